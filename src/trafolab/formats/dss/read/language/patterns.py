"""The regular expressions of BatchEdit, restricted to those that cannot take long to match."""

import math
import re
import warnings
from collections import Counter
from collections.abc import Collection

from trafolab.errors import InputError

MAX_PATTERN_STEPS = 200_000_000
"""The most steps that a pattern could need over all the names."""

_ESCAPES_AND_SETS = re.compile(r"\\[^1-9]|\[\^?\]?(?:\\.|[^\]\\])*+\]")


def matching(pattern: str, names: Collection[str]) -> list[str]:
    """Return the `names` in which `pattern` is found, ignoring case."""
    # A leading or trailing ".*" cannot change whether the pattern is found.
    core = re.sub(r"^(?:\.\*(?![?+*{]))+", "", pattern)
    skeleton = _ESCAPES_AND_SETS.sub("x", core).replace("(?:", "(").removesuffix(".*")
    repeats = len(re.findall(r"[*+{]", skeleton))
    choices = 2 ** min(skeleton.count("?"), 64)
    for alternatives in re.split(r"[()]", skeleton):
        choices *= alternatives.count("|") + 1
    if skeleton.count("(") > 1:
        choices = 2 ** min(skeleton.count("?") + skeleton.count("|"), 64)
    steps = choices * sum(
        count * math.comb(length + min(repeats, 64) + 1, length)
        for length, count in Counter(map(len, names)).items()
    )
    can_backtrack = re.search(r"\)[*+{]|\\\d|\(\?", skeleton)
    if len(pattern) > 1000 or can_backtrack or steps > MAX_PATTERN_STEPS:
        raise InputError(
            f"the pattern '{pattern[:60]}' could take very long; write it without repeated groups "
            "and back-references, and with fewer of * + ? and |."
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            compiled = re.compile(core, re.IGNORECASE)
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(
            f"'{pattern}' is not a regular expression ({error}); .* means all."
        ) from None
    return [name for name in names if compiled.search(name)]

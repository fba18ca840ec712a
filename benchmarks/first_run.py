"""A command's first run on a machine against its second, for `everyday.py`."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import Any

REPEATS = 3
COMMANDS = (
    "inrush example:inrush",
    "transient example:rns699",
    "series example:solar-day",
    "fault example:ieee13 --all",
)


def against_second(command: str) -> tuple[float, float, float]:
    """Return the best times of both runs, and how far their reports are from that of compiled kernels.

    Each run is a fresh process, and each first run has an empty cache of kernels.
    """
    runs = []
    for _ in range(REPEATS):
        with tempfile.TemporaryDirectory() as cache:
            runs += [_run(command, cache), _run(command, cache)]
    with tempfile.TemporaryDirectory() as cache:
        _, compiled = _run(command, cache, always_compiles=True)
    seconds, reports = zip(*runs, strict=True)
    apart = max(max(_differences(report, compiled)) for report in reports)
    return min(seconds[0::2]), min(seconds[1::2]), apart


def _run(command: str, cache: str, *, always_compiles: bool = False) -> tuple[float, Any]:
    settings = {"NUMBA_CACHE_DIR": cache, "TRAFOLAB_COMPILE": str(int(always_compiles))}
    program = [sys.executable, "-m", "trafolab", *command.split(), "--json"]
    start = time.perf_counter()
    done = subprocess.run(program, env=os.environ | settings, capture_output=True, check=True)
    return time.perf_counter() - start, json.loads(done.stdout)


def _differences(one: Any, other: Any) -> Iterator[float]:
    """Of each number, relative to its size or to 1. Anything else that differs counts as 1."""
    if isinstance(one, dict) and isinstance(other, dict):
        one, other = list(one.items()), list(other.items())
    if isinstance(one, list | tuple) and type(one) is type(other) and len(one) == len(other):
        for pair in zip(one, other, strict=True):
            yield from _differences(*pair)
    elif isinstance(one, float) and isinstance(other, float):
        yield abs(one - other) / max(abs(other), 1.0)
    else:
        yield float(one != other)

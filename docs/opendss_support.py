"""Renews opendss-support.md from the tables that drive the reader of OpenDSS scripts.

Run it after changing one of them: python docs/opendss_support.py
"""

from collections.abc import Iterable
from pathlib import Path

from trafolab.formats.dss import classes
from trafolab.formats.dss.commands import COMMANDS
from trafolab.formats.dss.objects import DssObject, Support
from trafolab.formats.dss.options import Options

PAGE = Path(__file__).with_name("opendss-support.md")

_OPENING = """# What is read of an OpenDSS script

<!-- Written by docs/opendss_support.py from the reader's tables. Edit those, not this page. -->

- **Supported** means read as OpenDSS reads it. Each such property and option is in a test that
  compares the voltages with OpenDSS's, but for two that crash dss-python: `XYCurve.points` is compared
  with `xarray` and `yarray`, and `Fuse.action` with `state`.
- **Ignored** means accepted and passed over, since it does not change the power flow.
- **Refused** means an error with file and line. So is any name that is not on this page.

Names may be in any case and cut short, and a value without a name sets the next property in
OpenDSS's order. [Coming from OpenDSS](opendss.md#what-is-refused) lists the values that are refused.
"""


def support_page() -> str:
    kinds = {
        "Supported": [kind.KIND for kind in classes.SUPPORTED],
        "Ignored": classes.IGNORED.split(),
        "Refused, or left out by `--lenient`": classes.UNMODELLED_CONTROLS.split(),
        "Refused": classes.REFUSED.split(),
    }
    parts = [
        _OPENING,
        "## Classes\n\nA disabled object is never refused.\n",
        _bullets(kinds),
        "## Commands\n",
        _by_support(COMMANDS.items()),
        "## Options of Set and Solve\n",
        _properties(Options),
        "## Properties\n",
    ]
    for kind in classes.SUPPORTED:
        parts += [f"### {kind.KIND}\n", _properties(kind)]
    return "\n".join(parts)


def _properties(kind: type[DssObject]) -> str:
    text = _by_support((entry.name, entry.support) for entry in kind.table)
    return text + _bullets({"Also by their former names": list(kind.FORMER_NAMES)})


def _by_support(entries: Iterable[tuple[str, Support]]) -> str:
    groups: dict[str, list[str]] = {support.name.capitalize(): [] for support in Support}
    for name, support in entries:
        groups[support.name.capitalize()].append(name)
    return _bullets(groups)


def _bullets(groups: dict[str, list[str]]) -> str:
    return "".join(
        f"- **{title}:** {', '.join(f'`{name}`' for name in names)}\n"
        for title, names in groups.items()
        if names
    )


if __name__ == "__main__":
    PAGE.write_text(support_page(), encoding="utf-8")

"""The list of the formats of a case, which `read`, `write`, the commands and a batch all follow.

It holds names only, so that importing it loads no reader. To add a format, add a line to `FORMATS`.
"""

import os
import re
from collections.abc import Callable, Iterable
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from trafolab.errors import InputError

SEPARATOR = "::"
"""Stands between a file and one of its parts, as in "base.gdb.zip::FEEDER"."""
_HEAD_BYTES = 4096


class Format(NamedTuple):
    """Where the code of one format is. Each function is given by its name under `trafolab`."""

    title: str
    suffixes: tuple[str, ...]
    """The usual one first."""
    reader: str = ""
    """`inspect(path, part, lenient)`, which returns the network, or None if it is unusable, and the
    `Problems`. Native cases have none, since `cases` follows their `extends`."""
    writer: str = ""
    """`write(network, path)`, which returns a warning for each thing that the format cannot express."""
    parts: str = ""
    """For a file of several cases: `parts(path)`, which returns their names."""
    identity: str = ""
    """For a file too large to hash: `identity(path)`, which returns bytes that change when it does."""
    signature: bytes = b""
    """A pattern at the start of a file, which tells it from a later format with the same suffix."""
    marker: str = ""
    """For a format that may be a folder: a file that such a folder always has."""
    holds_one_element: bool = False
    """Whether its writer takes the name of an element as a third argument."""


NATIVE = Format("trafolab", (".toml", ".json"), writer="cases._write_native")
SCRIPT = Format("OpenDSS", (".dss",), "cases._inspect_script", "cases._write_script")
DECK = Format("ATP", (".atp",), "cases._inspect_deck", "cases._write_deck")
PANDAPOWER = Format(
    "pandapower",
    (".json",),
    "formats.pandapower.reader.inspect_pandapower",
    signature=rb'"_class"\s*:\s*"pandapowerNet"|"_module"\s*:\s*"panda(power|s)\b|^\W*"_object"'
    rb"|^\W*gAAAA",  # An encrypted file starts so.
)
BDGD = Format(
    "BDGD",
    (".gdb.zip", ".gdb", ".zip"),
    "formats.bdgd.reader.inspect_bdgd",
    parts="formats.bdgd.base.feeders_in",
    identity="formats.bdgd.archive.identity_of",
    marker="a00000001.gdbtable",
)
FORMATS = (
    PANDAPOWER,
    NATIVE,
    SCRIPT,
    SCRIPT._replace(suffixes=(".txt",), writer=""),
    DECK,
    DECK._replace(suffixes=(".dat",), writer=""),
    BDGD,
    Format("SPICE", (".cir", ".lib"), writer="formats.spice.writer.write_spice"),
    Format(
        "ATP", (".pch",), writer="formats.atp.write.module.write_module", holds_one_element=True
    ),
)
_READ = tuple(format for format in FORMATS if format.reader or format is NATIVE)

CASES = (
    "a .toml, .json, .dss or .atp file, a pandapower .json, BASE.gdb.zip::FEEDER of a BDGD, or "
    "example:NAME"
)
"""What a case may be, for messages and for the help of the commands."""


def function_named(name: str) -> Callable[..., Any]:
    """Import a function that a format names."""
    module, _, attribute = name.rpartition(".")
    function: Callable[..., Any] = getattr(import_module(f"trafolab.{module}"), attribute)
    return function


def split_case(case: str) -> tuple[str, str | None]:
    """Return the file of a case and its part, if it names one.

    The part is all that follows the separator, whatever characters it has. A file or a folder may
    have the separator in its own name.
    """
    if SEPARATOR not in case or os.path.lexists(case):
        return case, None
    starts = [match.start() for match in re.finditer(f"(?={SEPARATOR})", case)]
    splits = [(case[:k].rstrip("/\\"), case[k + len(SEPARATOR) :]) for k in starts]
    file, part = next((split for split in splits if _by_suffix(split[0], _READ)), splits[-1])
    is_one_path = not _by_suffix(file, _READ) and _by_suffix(case, _READ)
    return (case, None) if is_one_path else (file, part or None)


def is_case_name(path: Path) -> bool:
    """Whether its suffix is that of a format that is read."""
    return bool(_by_suffix(path.name, _READ))


def reader_of(path: Path) -> Format | None:
    """Return the format in which a file or a folder is read, by its suffix and then by its content."""
    formats = _by_suffix(path.name, _READ)
    if os.path.isdir(path):  # noqa: PTH112  (Path.is_dir raises on a name that is too long.)
        return next((format for format in formats if format.marker), None)
    return next(
        (f for f in formats if not f.signature or re.search(f.signature, _head(path))), None
    )


def container_of(path: Path) -> Format | None:
    """Return the format of a file or a folder whose name says that it holds several cases."""
    return next((format for format in _by_suffix(path.name, _READ) if format.parts), None)


def writer_of(path: Path) -> Format:
    """Return the format in which a file is written, by its suffix."""
    written = [format for format in FORMATS if format.writer]
    if found := _by_suffix(path.name, written):
        return found[0]
    raise InputError(
        f"{path}: a case is saved as .toml, .json or .dss, or as .cir or .lib for SPICE, or as "
        ".atp or .pch for ATP."
    )


def enclosing_case(path: Path) -> Path | None:
    """Return the folder that is itself a case, such as a geodatabase, if `path` lies in one."""
    markers = [format.marker for format in FORMATS if format.marker]
    folders = Path(os.path.realpath(path.parent), path.name).parents
    return next((f for f in folders if any(os.path.lexists(f / m) for m in markers)), None)


def _by_suffix(name: str, formats: Iterable[Format]) -> list[Format]:
    return [format for format in formats if name.lower().endswith(format.suffixes)]


def _head(path: Path) -> bytes:
    """Return the start of a file without the zero bytes of UTF-16, or nothing if it is unreadable."""
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(_HEAD_BYTES).replace(b"\0", b"")
    except (OSError, ValueError):
        return b""

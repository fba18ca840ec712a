"""The cases that files, folders and patterns stand for."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from trafolab.batch.inputs import absolute_path
from trafolab.batch.store import RECEIPTS
from trafolab.errors import InputError
from trafolab.examples import PREFIX
from trafolab.formats import registry
from trafolab.formats.text import read_text

_NEW_CIRCUIT = re.compile(
    r"^\s*new\s+(object\s*=\s*)?[\"']?circuit\.", re.IGNORECASE | re.MULTILINE
)
_BEFORE_A_DECK = re.compile(r"C( |$)|\s*(\{|$)|\$(?!EOF)", re.IGNORECASE)
"""Matches a comment, an empty line or a command."""


def find_cases(arguments: Iterable[str], skipped: Path) -> dict[str, str]:
    """Return the absolute path of each case by its name as written, leaving out the folder `skipped`.

    Two spellings of a path count once, and a name that leads through a link counts on its own. A
    file that is missing stays in, to be reported in its row.
    """
    cases: dict[tuple[str, str], str] = {}
    skipped = skipped.resolve()
    for argument in arguments:
        if argument.startswith(PREFIX):
            cases.setdefault((argument, argument), argument)
            continue
        file, part = registry.split_case(argument)
        is_pattern = bool(re.search(r"[*?[]", file)) and not os.path.lexists(file)
        matches = sorted(glob.glob(file, recursive=True)) if is_pattern else [file]  # noqa: PTH207
        paths = [path for match in matches for path in _cases_at(Path(match))]
        found = [(absolute_path(path), str(path)) for path in paths]
        found = [(case, name) for case, name in found if skipped not in Path(case).parents]
        if not found:
            raise InputError(
                f"there is no case in {argument}. A case is a .toml or .json file, a .dss file "
                "that is called Master or holds New Circuit, an .atp file that starts with BEGIN "
                "NEW DATA CASE, or a feeder of a .gdb.zip or .gdb."
            )
        for case, name in found:
            spelling = os.path.abspath(name)  # noqa: PTH100  (Links stay.)
            for ending in _endings(Path(case), part):
                cases.setdefault((case + ending, spelling), name + ending)
    return {name: case for (case, _), name in cases.items()}


def _endings(path: Path, part: str | None) -> list[str]:
    """Return what follows the path in the name of each case of a file: "::FEEDER", or nothing."""
    if part is not None:
        return [registry.SEPARATOR + part]
    if format := registry.container_of(path):
        with suppress(InputError):  # Its row will say why it cannot be read.
            parts = registry.function_named(format.parts)(path)
            return [registry.SEPARATOR + part for part in parts]
    return [""]


def _is_base(path: Path) -> bool:
    """Whether a search takes it for a file or a folder of several cases. Any .zip is not one."""
    return registry.container_of(path) is not None and not (
        path.suffix.lower() == ".zip" and not registry.container_of(path.with_suffix(""))
    )


def _cases_at(path: Path) -> Iterator[Path]:
    if not os.path.isdir(path) or _is_base(path):  # noqa: PTH112  (Path.is_dir raises on a long name.)
        yield path
        return
    for folder, folders, names in os.walk(path, followlinks=True):
        if RECEIPTS in folders or _leads_back(Path(folder), path):  # RECEIPTS marks results.
            folders.clear()
            continue
        visible = [name for name in sorted([*folders, *names]) if not name.startswith(".")]
        bases = [name for name in visible if _is_base(Path(name))]
        yield from (Path(folder, name) for name in bases)
        folders[:] = sorted(
            name for name in folders if not name.startswith(".") and name not in bases
        )
        files = [Path(folder, name) for name in sorted(names) if not name.startswith(".")]
        yield from (file for file in files if file.suffix.lower() in registry.NATIVE.suffixes)
        scripts = [file for file in files if file.suffix.lower() in registry.SCRIPT.suffixes]
        masters = [file for file in scripts if "master" in file.stem.lower()]
        yield from masters or filter(_holds_circuit, scripts)
        decks = (file for file in files if file.suffix.lower() in registry.DECK.suffixes)
        yield from filter(_is_deck, decks)


def _leads_back(folder: Path, top: Path) -> bool:
    """Whether a folder is a link to one that the search from `top` came through, or above that."""
    if folder == top:
        return False
    real, passed = folder.resolve(), folder.relative_to(top).parents
    return any((top / step).resolve().is_relative_to(real) for step in passed)


def _holds_circuit(script: Path) -> bool:
    try:
        return bool(_NEW_CIRCUIT.search(read_text(script)))
    except InputError:
        return True  # Its row will say why it cannot be read.


def _is_deck(file: Path) -> bool:
    """Whether its first card begins a data case. An include file may end with that card."""
    try:
        cards = (line for line in read_text(file).splitlines() if not _BEFORE_A_DECK.match(line))
    except InputError:
        return True  # Its row will say why it cannot be read.
    return next(cards, "").lstrip().upper().startswith("BEGIN NEW DATA CASE")

"""Atomic writing of output files: each is written completely or not at all."""

import csv
import errno
import itertools
import os
import secrets
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from trafolab.errors import InputError
from trafolab.formats.registry import enclosing_case

PathLike = str | os.PathLike[str]

_FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r")
_inputs: ContextVar[set[Path] | None] = ContextVar("inputs", default=None)
_refusals: ContextVar[list[str] | None] = ContextVar("refusals", default=None)
_PAUSES_S = (0, 0.02, 0.08, 0.3)
"""The pause before each attempt to replace a file, which a virus scanner may lock briefly."""


class FileInUseError(InputError):
    """A file could not be replaced, as happens on Windows while Excel has it open."""


@contextmanager
def scoped(variable: ContextVar[Any], value: object) -> Iterator[None]:
    """Set a context variable for the duration of the block."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def protecting_inputs() -> AbstractContextManager[None]:
    """Within the block, refuse to overwrite any file that has been read."""
    return scoped(_inputs, set())


def note_input(path: Path) -> None:
    if (inputs := _inputs.get()) is not None:
        inputs.add(path)


def check_not_input(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse to write to one of `inputs`, to a protected file, or into a geodatabase."""
    target = Path(path)
    if folder := enclosing_case(target):
        raise InputError(f"{target} lies in the geodatabase {folder}; write to another folder.")
    known = (Path(file) for file in (*inputs, *(_inputs.get() or ())))
    if target.exists() and any(file.exists() and target.samefile(file) for file in known):
        raise InputError(f"{target} is an input of this study; write to another file.")


@contextmanager
def writing_all() -> Iterator[None]:
    """Within the block, carry on writing the other files when one is locked by another program.

    The outermost block then raises one `FileInUseError` that names all the locked files.
    """
    if _refusals.get() is not None:
        yield
        return
    with scoped(_refusals, []):
        yield
        if message := files_in_use():
            raise FileInUseError(message)


def files_in_use() -> str:
    """Return the message that `writing_all` will raise, or "" if no file was locked."""
    return " ".join(_refusals.get() or ())


@contextmanager
def replacing(path: PathLike, *, keep: bool = True) -> Iterator[Path]:
    """Yield a temporary file, which replaces `path` only if the block succeeds.

    If `path` is locked, the new content is saved beside it and `writing_all` raises the error.
    Without `keep`, the new content is discarded and the error is raised at once.
    """
    target = Path(path)
    scratch = target.with_name(f".{target.stem}.{secrets.token_hex(4)}{target.suffix}")
    try:
        check_not_input(target)
        target.parent.mkdir(parents=True, exist_ok=True)
        with writing_all():
            try:
                yield scratch
                if not _replace(scratch, target):
                    _refuse(target, scratch.rename(_spare_name(target)) if keep else None)
            finally:
                scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{target} cannot be written: {error.strerror or error}.") from error


def _replace(scratch: Path, target: Path) -> bool:
    """Move `scratch` to `target`, and return False if the file that is there is in use."""
    for pause_s in _PAUSES_S:
        time.sleep(pause_s)
        try:
            scratch.replace(target)
            return True
        except OSError as error:
            # A Windows share mounted on another system reports the file as busy.
            is_refused = isinstance(error, PermissionError) or error.errno == errno.EBUSY
            if not (is_refused and target.is_file()):
                raise
    return False


def _spare_name(target: Path) -> Path:
    """Return the first unused name among name.new.csv, name.new2.csv and so on."""
    numbers = itertools.chain([""], itertools.count(2))
    names = (target.with_stem(f"{target.stem}.new{number}") for number in numbers)
    return next(name for name in names if not os.path.lexists(name))


def _refuse(target: Path, spare: Path | None) -> None:
    cause = f"{target} is open in another program, such as Excel, or is write-protected"
    refusals = _refusals.get()
    if spare is None or refusals is None:
        raise FileInUseError(f"{cause}.")
    refusals.append(f"{cause}, so it keeps its old content. The new content is in {spare}.")


def write_text(path: PathLike, text: str) -> None:
    try:
        with replacing(path) as scratch:
            scratch.write_text(text, encoding="utf-8")
    except UnicodeEncodeError as error:
        excerpt = text[max(error.start - 30, 0) : error.end]
        raise InputError(f"{path} was not written: {excerpt!r} is not valid Unicode.") from None


def write_csv(
    path: PathLike, header: Sequence[str], rows: Iterable[Sequence[object]], *, keep: bool = True
) -> None:
    """Write a CSV file that spreadsheets open as UTF-8, without treating any text as a formula."""
    with (
        replacing(path, keep=keep) as scratch,
        scratch.open("w", encoding="utf-8-sig", errors="replace", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, str) and value.startswith(_FORMULA_SIGNS):
        return f"'{value}"
    return None if value != value else value  # NaN is an empty cell.

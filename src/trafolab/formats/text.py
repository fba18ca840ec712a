"""Find and read text files, whatever their encoding, line endings and path style."""

import codecs
import os
import re
import stat
from contextlib import AbstractContextManager
from contextvars import ContextVar
from io import IncrementalNewlineDecoder
from pathlib import Path
from typing import Protocol

from trafolab.errors import InputError, suggestion
from trafolab.formats.output import PathLike, note_input, scoped

MAX_FILE_BYTES = 2**30
"""The largest file that is read: 1 GiB."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LINE_END = re.compile(r"\r{1,2}\n|\r")
_AS_SLASHES = str.maketrans({"\\": "/", "\b": "/b", "\f": "/f", "\n": "/n", "\r": "/r", "\t": "/t"})
"""Maps to "/" a backslash, and the control characters that a backslash escape in a string produces."""
_NOT_UTF8 = re.compile("[\udc80-\udcff]+")


class Watcher(Protocol):
    """An observer of every file lookup and read."""

    def looked_up(self, path: str, folder: str, found: Path | None) -> None:
        """Record the result of `find_file`, or None if it raised."""

    def read(self, path: Path, content: bytes | None) -> None:
        """Record the result of `read_bytes`, or None if it raised."""


_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def watched_by(watcher: Watcher) -> AbstractContextManager[None]:
    """Within the block, report each file lookup and read to `watcher`."""
    return scoped(_watcher, watcher)


def read_text(path: PathLike) -> str:
    """Return the text of a file, with "\\n" for every line end.

    It may be UTF-8 or UTF-16, with or without a BOM, or Windows-1252. The path is looked up as
    `find_file` does. A file that is missing, unreadable or too large raises `InputError`.
    """
    return decode(read_bytes(path), str(path))


def read_bytes(path: PathLike) -> bytes:
    """Return the content of a regular file of at most `MAX_FILE_BYTES`."""
    found, content = find_file(path), None
    try:
        status = found.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or a pipe"
            raise InputError(f"{found} is {kind}; name a file.")
        if status.st_size > MAX_FILE_BYTES:
            raise InputError(
                f"{found} has {status.st_size:,} bytes, and the limit is {MAX_FILE_BYTES:,}; "
                "split it."
            )
        note_input(found)
        content = found.read_bytes()
        return content
    except OSError as error:
        may_be_open = os.name == "nt" and isinstance(error, PermissionError)
        hint = " If another program has it open, such as Excel, close it." if may_be_open else ""
        raise InputError(f"{found} cannot be read: {error.strerror or error}.{hint}") from error
    finally:
        note_read(found, content)


def note_read(path: Path, content: bytes | None) -> None:
    """Tell the watcher of a read. For a format with an `identity`, that stands for the content."""
    if watcher := _watcher.get():
        watcher.read(path, content)


def decode(data: bytes, name: str) -> str:
    """Decode `data`, with every line ending normalised. `name` identifies the file in messages."""
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding not in (None, "utf-8-sig"):
            raise InputError(
                f"{name} begins as {str(encoding).upper()} text, but byte {error.start} is invalid; it "
                "is damaged or is not a text file. Save it again as UTF-8."
            ) from None
        # Byte by byte, since a file may be joined from others or edited on two systems.
        text = _NOT_UTF8.sub(_as_windows_1252, data.decode("utf-8", "surrogateescape"))
    if "\r" in text:
        # This decoder is quicker than `replace`, but takes "\r\r\n" for two line ends.
        decoder = IncrementalNewlineDecoder(None, translate=True)
        unix = decoder.decode(text, final=True)
        has_lone_return = decoder.newlines not in ("\r\n", ("\n", "\r\n"))
        text = _LINE_END.sub("\n", text) if has_lone_return else unix
    # Concatenated files keep their byte-order marks, and old editors end a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a")


def _as_windows_1252(escaped: re.Match[str]) -> str:
    """Decode bytes as Windows-1252. Its five undefined bytes stay distinct, so names cannot merge."""
    data = escaped[0].encode("ascii", "surrogateescape")
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in data)


def _marked_encoding(data: bytes) -> str | None:
    """Return the encoding given by a byte-order mark, or by the zero bytes typical of UTF-16."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:1024:2], data[1:1024:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) and 10 * letters.count(0) < len(letters):
            return encoding
    return None


def find_file(path: PathLike, folder: PathLike = "") -> Path:
    """Find a file or folder relative to `folder`, as Windows would.

    Backslashes are separators. If a name does not exist, one that differs only in case or Unicode
    normalisation is accepted. No match, or more than one, raises `InputError`.
    """
    found = None
    try:
        found = _search(os.fspath(path), folder)
        return found
    finally:
        if watcher := _watcher.get():
            watcher.looked_up(os.fspath(path), os.fspath(folder), found)


def _search(written: str, folder: PathLike) -> Path:
    try:
        if Path(folder, written).exists():
            return Path(folder, written)
        wanted = Path(folder, written.translate(_AS_SLASHES))
        found = Path(wanted.anchor)
        for part in wanted.parts[bool(wanted.anchor) :]:
            found = found / part if (found / part).exists() else _match_name(found, part, wanted)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{written[:200]!r} cannot be read: {cause}.") from error
    return found


def _match_name(folder: Path, name: str, wanted: Path) -> Path:
    from unicodedata import normalize

    names = [entry.name for entry in folder.iterdir()] if folder.is_dir() else []
    plain = normalize("NFC", name).casefold()
    matches = sorted(other for other in names if normalize("NFC", other).casefold() == plain)
    if len(matches) > 1:
        raise InputError(
            f"{wanted} could be {' or '.join(matches)}; write the name in its exact case."
        )
    if not matches:
        hint = suggestion(name, names)
        raise InputError(f"{wanted} does not exist.{hint if 'Did you mean' in hint else ''}")
    return folder / matches[0]

"""The files of a geodatabase, in a zip or in a folder.

GDAL never sees the user's path, which it might take for an address or for another format. It gets
a scratch folder that holds only the tables, which are unpacked or linked there one at a time.
"""

import hashlib
import re
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from trafolab.errors import InputError
from trafolab.messages import listing

MAX_MEMBERS = 10_000
MAX_UNPACKED_BYTES = 100 * 10**9
MAX_RATIO = 200
"""The limit of a member's unpacked size over its packed size, beyond `_RATIO_FROM_BYTES`."""
_RATIO_FROM_BYTES = 10**7

CATALOG = "a00000001.gdbtable"
_TABLE_FILE = re.compile(r"a[0-9a-f]{8}\.gdbtabl[ex]")
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError, OverflowError)


class ContentsError(InputError):
    """The base itself is at fault, so reading it again would end the same way."""


class Archive:
    """The table files of one geodatabase, by their names in lower case."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._members: dict[str, zipfile.ZipInfo] = {}
        self._files: dict[str, Path] = {}
        with self._reading():
            if path.is_dir():
                self._files = _files_in_folder(path)
                stats = {name: file.stat() for name, file in self._files.items()}
                self.sizes = {name: stat.st_size for name, stat in stats.items()}
                marks = {
                    name: f"{path.resolve()} {stat.st_mtime_ns}" for name, stat in stats.items()
                }
            else:
                self._members = _members_in_zip(path)
                self.sizes = {name: member.file_size for name, member in self._members.items()}
                marks = {name: str(member.CRC) for name, member in self._members.items()}
        listed = [(name, self.sizes[name], marks[name]) for name in sorted(marks)]
        self.identity = hashlib.sha256(ascii(listed).encode()).hexdigest()
        """Changes with any table: by the checksums of a zip, or the sizes and times of files."""

    def put(self, name: str, target: Path) -> None:
        """Make the file `name` appear as `target`."""
        folder = target.parent
        if (
            self.sizes[name] > 10**8
            and self._members
            and self.sizes[name] > shutil.disk_usage(folder).free
        ):
            raise InputError(
                f"{self.path}: unpacking a table needs {self.sizes[name] / 1e9:.1f} GB, and {folder} "
                "has less room. Set TMPDIR to a folder on a larger disk, or unzip the base."
            )
        with self._reading():
            if self._members:
                with (
                    zipfile.ZipFile(self.path) as archive,
                    archive.open(self._members[name]) as source,
                    target.open("wb") as file,
                ):
                    shutil.copyfileobj(source, file, 2**20)
                return
            try:
                target.symlink_to(self._files[name].resolve())
            except OSError:  # Windows allows links only to some users.
                shutil.copyfile(self._files[name], target)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except _ZIP_ERRORS as error:
            raise ContentsError(
                f"{self.path}: the zip is damaged, incomplete or encrypted ({error}). Download it again."
            ) from None
        except OSError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror or error}.") from None


def identity_of(path: Path) -> bytes:
    """Return a digest that changes when the base does, without reading its tables."""
    return Archive(path).identity.encode()


def _files_in_folder(path: Path) -> dict[str, Path]:
    def tables(folder: Path) -> dict[str, Path]:
        files = {file.name.lower(): file for file in folder.iterdir()}
        return {
            name: file
            for name, file in files.items()
            if _TABLE_FILE.fullmatch(name) and file.is_file()
        }

    if CATALOG in (found := tables(path)):
        return found
    inner = {folder.name: tables(folder) for folder in sorted(path.iterdir()) if folder.is_dir()}
    return inner[_only_base(path, [name for name, files in inner.items() if CATALOG in files])]


def _members_in_zip(path: Path) -> dict[str, zipfile.ZipInfo]:
    if path.exists() and not path.is_file():
        raise InputError(f"Cannot read {path}: it is neither a file nor a folder.")
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    _check_limits(path, members)
    folders: dict[str, dict[str, zipfile.ZipInfo]] = {}
    for member in members:
        place = PurePosixPath(member.filename.replace("\\", "/"))
        if _TABLE_FILE.fullmatch(place.name.lower()):
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(
                    f"{path}: the zip uses a compression other than Deflate. Unzip it, and open the folder."
                )
            folders.setdefault(str(place.parent), {})[place.name.lower()] = member
    return folders[_only_base(path, [name for name, files in folders.items() if CATALOG in files])]


def _only_base(path: Path, bases: list[str]) -> str:
    if not bases:
        raise InputError(
            f"{path} holds no file geodatabase: a BDGD is a folder NAME.gdb with the file {CATALOG}."
        )
    if len(bases) > 1:
        raise InputError(
            f"{path} holds {len(bases)} geodatabases ({listing(bases)}). Open the folder of one of them."
        )
    return bases[0]


def _check_limits(path: Path, members: list[zipfile.ZipInfo]) -> None:
    """Check the sizes that the zip declares. `zipfile` never unpacks more than those."""
    if len(members) > MAX_MEMBERS:
        raise InputError(f"{path}: the zip holds {len(members)} files; the limit is {MAX_MEMBERS}.")
    size = sum(member.file_size for member in members)
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path}: the zip unpacks to {size / 1e9:.0f} GB; the limit is "
            f"{MAX_UNPACKED_BYTES / 1e9:.0f} GB. Unzip it, and open the folder."
        )
    sizes = [(member.file_size, member.compress_size) for member in members]
    for unpacked, packed in [(size, path.stat().st_size), *sizes]:
        if unpacked > max(_RATIO_FROM_BYTES, MAX_RATIO * packed):
            raise InputError(
                f"{path}: the zip has contents that unpack to {unpacked / max(packed, 1):.0f} times "
                f"their size; the limit is {MAX_RATIO} times. If you trust it, unzip it and open the folder."
            )

"""What decides the result of a case besides its flags: the files that it reads, and trafolab."""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path

import msgspec

import trafolab as tl
from trafolab.errors import InputError
from trafolab.formats import registry
from trafolab.formats.text import find_file

_PACKAGE = Path(tl.__file__).parent
_EXAMPLES = _PACKAGE / "examples"
_CHANGED_WHILE_READ = "changed while it was read"


class Inputs(msgspec.Struct):
    """The files that a case looked for and read.

    Paths stay as they were asked for, so that a link is followed anew each time they are checked.
    """

    lookups: set[tuple[str, str, str | None]] = set()
    """Each name that was looked for, the folder, and what was found, if anything."""
    digests: dict[str, str | None] = {}
    """The digest of the bytes that were read from each file, or None if it was unreadable."""

    def looked_up(self, path: str, folder: str, found: Path | None) -> None:
        if not _is_shipped(found):
            self.lookups.add((path, folder, None if found is None else str(found)))

    def read(self, path: Path, content: bytes | None) -> None:
        digest = None if content is None else hashlib.sha256(content).hexdigest()
        if not _is_shipped(path) and self.digests.setdefault(str(path), digest) != digest:
            self.digests[str(path)] = _CHANGED_WHILE_READ

    def first_change(self, digest: Callable[[str], str | None]) -> str | None:
        """Return a path that now leads to another file or content, or None if all is as it was."""
        for path, folder, found in self.lookups:
            if _found(path, folder) != found:
                return str(Path(folder, path))
        for path, known in self.digests.items():
            if digest(path) != known:
                return path
        return None


def _is_shipped(path: Path | None) -> bool:
    """Whether it is an example, whose path differs between machines and whose content `build` covers."""
    return path is not None and path.parent == _EXAMPLES and path.suffix == ".toml"


def _found(path: str, folder: str) -> str | None:
    try:
        return str(find_file(path, folder))
    except InputError:
        return None


def digest_of(path: str | Path) -> str | None:
    """Return the digest of a file or a base, or None for what is not readable."""
    try:
        if (format := registry.container_of(Path(path))) and format.identity:
            return hashlib.sha256(registry.function_named(format.identity)(Path(path))).hexdigest()
        if not Path(path).is_file():
            return None
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError, InputError):
        return None


def absolute_path(path: str | Path) -> str:
    """Return the absolute path of a file, with links followed up to its folder but no further.

    A link to a file is not that file: what it includes is looked for beside the link.
    """
    return str(Path(os.path.realpath(Path(path).parent), Path(path).name))


@cache
def build(package: Path = _PACKAGE) -> str:
    """Return the version with a digest of the code and examples, which may change within a version."""
    digest = hashlib.sha256()
    files = (file for pattern in ("[!.]*.py", "[!.]*.toml") for file in package.rglob(pattern))
    for name in sorted(file.relative_to(package).as_posix() for file in files):
        digest.update(os.fsencode(name) + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return f"{tl.__version__}+{digest.hexdigest()[:12]}"

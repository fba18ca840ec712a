"""A disk cache of compiled kernels, each valid only for the sources that it was compiled from.

Numba's cache watches one file, although a kernel also contains functions, constants and tuples from
others. Here the sources of a kernel are its module and everything that it imports from the package,
directly or indirectly. An entry is one file that is written atomically and checked when read, so
processes share the folder without a lock. Finding whether a kernel has entries needs no Numba.
"""

import hashlib
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from trafolab.numerics.user_cache import user_cache

_PACKAGE = __name__.partition(".")[0]
_ROOT = Path(__file__).parents[__name__.count(".")]
# Ruff forbids relative imports. Parsing the modules would cost more than loading their kernels.
_IMPORT = re.compile(rf"\n *(?:from|import) ({_PACKAGE}[\w.]*)(?: import (\([^)]*\)|.*))?")
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache:
    """The cache entries of one kernel. It replaces Numba's cache in the kernel's dispatcher."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = function.__qualname__
        # Taken on import, since an upgrade may replace the files while this process lives.
        self._prefix = _prefix(function.__module__)

    @property
    def folder(self) -> Path | None:
        """Where the entries are, or None if there is no place to write them."""
        return _folder() if self._prefix else None

    cache_path = folder

    def has_entries(self) -> bool:
        """Whether the kernel has been compiled from these sources, for any types and compiler."""
        with suppress(OSError):
            if self.folder:
                return any(self.folder.glob(f"{self._prefix}-*-{_digest(self._name)}-*.nbc"))
        return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load the kernel for these types, or return None so that Numba compiles it."""
        from numba.core.compiler import CompileResult

        context.refresh()
        if self.folder is None:
            return None
        with suppress(Exception):  # Unpickling can raise anything; compiling again recovers.
            content = (self.folder / self._entry(signature, context.codegen())).read_bytes()
            checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if hashlib.sha256(payload).digest() == checksum:
                return CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Save a compiled kernel, unless it contains addresses of this process or cannot be written."""
        from numba.core.serialize import dumps

        if self.folder is None or compiled.library.has_dynamic_globals:
            return
        entry = self.folder / self._entry(signature, compiled.codegen)
        draft = entry.with_suffix(f".{uuid.uuid4().hex[:8]}")
        payload = dumps(compiled._reduce())
        with suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
            try:
                draft.write_bytes(hashlib.sha256(payload).digest() + payload)
                draft.replace(entry)
            finally:
                draft.unlink(missing_ok=True)
                _remove_stale(self.folder)

    def _entry(self, signature: Any, codegen: Any) -> str:
        version = _digest(signature, codegen.magic_tuple())
        return f"{self._prefix}-{_compilers()}-{_digest(self._name)}-{version}.nbc"


@cache
def _folder() -> Path | None:
    """Return the folder for all kernels, in the first place that can be written."""
    name = f"kernels.{sys.implementation.cache_tag}"
    in_shared = f"{_PACKAGE}-{_digest(str(_ROOT))}/{name}"
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    places = [Path(chosen, in_shared)] if chosen else []
    places.append(Path(__file__).with_name("__pycache__") / name)
    with suppress(RuntimeError):  # The user may have no home.
        places.append(user_cache() / "numba" / in_shared)
    for folder in places:
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            probe = folder.with_name(uuid.uuid4().hex)
            probe.touch()
            probe.unlink()
            if os.access(folder, os.W_OK):
                return folder.absolute()
    return None


@cache
def _compilers() -> str:
    import llvmlite
    import numba
    import numpy as np

    return _digest(numba.__version__, llvmlite.__version__, np.__version__)


def _remove_stale(folder: Path) -> None:
    """Delete the entries of modules that have changed, moved or gone, and of other compilers."""
    current = cache(_prefix)
    for entry in folder.iterdir():
        if not entry.name.startswith(f"{current(entry.name.partition('-')[0])}-{_compilers()}-"):
            with suppress(OSError):
                entry.unlink()


def _prefix(module: str) -> str | None:
    """Return the prefix of the names of a module's entries, or None if its source is unavailable."""
    sources = source_digests(module)
    return f"{module}-{_digest(sorted(sources.items()))}" if sources else None


def source_digests(module: str) -> dict[str, str]:
    """Digest a module of the package and each one that it imports, however indirectly."""
    digests, seen, waiting = {}, set(), {module}
    while waiting:
        name = waiting.pop()
        seen.add(name)
        stem = f"{_ROOT}/{name.replace('.', '/')}"
        for file in (f"{stem}/__init__.py", f"{stem}.py"):
            with suppress(OSError):
                status = os.stat(file)  # noqa: PTH116 (Paths would double the time.)
                digests[name], imported = _read(file, status.st_mtime_ns, status.st_size)
                waiting |= imported - seen
                break
    return digests


@cache
def _read(file: str, *version: int) -> tuple[str, set[str]]:
    """Return the digest of a source file, and the names that it imports, which may be modules."""
    text = Path(file).read_text("utf-8")
    imported = set()
    for module, names in _IMPORT.findall("\n" + text):
        imported |= {module, *(f"{module}.{name}" for name in re.findall(r"\w+", names))}
    return _digest(text), imported


def _digest(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:16]

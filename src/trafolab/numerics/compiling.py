"""How kernels are compiled: once, into a cache on disk, and with a word to the user."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they need no reference counts, which would cost more than a row.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_announced = False


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It runs without the interpreter lock."""
    try:
        compiled = njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder for the cache can be written.
        compiled = njit(nogil=True, **_OPTIONS)(function)
    compiled.announces_compilation = True
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Compile a function into the kernels that call it."""
    wrapperless = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, njit(forceinline=True, **wrapperless, **_OPTIONS)(function))


class _Announcer(event.Listener):  # type: ignore[misc]
    """Numba reports a compilation only when its cache has nothing to load."""

    def on_start(self, compilation: Any) -> None:
        global _announced
        if not _announced and hasattr(compilation.data["dispatcher"], "announces_compilation"):
            _announced = True
            print("Compiling kernels for this machine; later runs skip this.", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        return


event.register("numba:compile", _Announcer())

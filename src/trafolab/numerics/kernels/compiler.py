"""Compiles kernels with Numba, and tells the user while it does.

Numba would optimise each function that a kernel calls and make machine code of it, and do both again
in each caller. Here that is done once, for the whole kernel.
"""

import gc
import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from typing import Any

from numba import njit, types
from numba.core import compiler, event
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from trafolab.numerics.kernels import lane_instructions
from trafolab.numerics.kernels.cache import KernelCache

_ONCE = "Compiling kernels for this machine; later runs skip this."
_EVERY_RUN = (
    "Compiling kernels. To skip this in later runs, set NUMBA_CACHE_DIR to a writable folder."
)


def dispatcher(function: Callable[..., Any], entries: KernelCache, allocates: bool) -> Any:
    """Return what compiles a kernel for the types of each call, or loads it from the cache."""
    # Without allocations there is no need for reference counts, which would cost more than a row.
    options = {"error_model": "numpy", "_nrt": allocates, "no_cfunc_wrapper": True}
    compiled = njit(nogil=True, **options)(function)
    compiled._cache = entries
    return compiled


def register_inlined(function: Callable[..., Any], choose: Callable[[Any], Any]) -> None:
    """Let kernels call a function. `choose` gives the source to compile, from the arguments' types."""

    def part(kinds: tuple[Any, ...]) -> Any:
        return _part(choose(kinds), kinds)

    class Typing(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, kinds: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            # A constant is not given a version of its own, since inlining propagates it anyway.
            return None if keywords else part(tuple(map(types.unliteral, kinds))).signature

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = part(signature.args)
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, signature, values)

    infer_global(function, types.Function(Typing))
    lower_builtin(function, types.VarArg(types.Any))(call)


@cache
def _part(function: Callable[..., Any], kinds: tuple[Any, ...]) -> Any:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.forceinline = True
    flags.error_model, flags.nrt = "numpy", False
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library = _PartLibrary(target.codegen(), function.__qualname__)
    return compiler.compile_extra(typing, target, function, kinds, None, flags, {}, library)


class _PartLibrary(JITCodeLibrary):  # type: ignore[misc]
    """The LLVM code of an inlined function, which never runs alone."""

    def _optimize_final_module(self) -> None:
        return

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Announcer(event.Listener):  # type: ignore[misc]
    """Prints a notice at the first compilation, and on a terminal shows each one while it lasts.

    Numba compiles only when the cache has no entry, and in one thread at a time.
    """

    def __init__(self) -> None:
        self._has_announced, self._outermost, self._at_end = False, None, ExitStack()

    def on_start(self, compilation: Any) -> None:
        compiled = compilation.data["dispatcher"]
        entries = getattr(compiled, "_cache", None)
        if self._outermost is not None or not isinstance(entries, KernelCache):
            return
        if not self._has_announced:
            print(_ONCE if entries.folder else _EVERY_RUN, file=sys.stderr)
        self._has_announced, self._outermost = True, compiled
        if gc.isenabled():  # Collecting would take a tenth of the time, and free little.
            gc.disable()
            self._at_end.callback(gc.enable)
        if sys.stderr and sys.stderr.isatty():
            self._at_end.enter_context(_spinner(compiled.py_func.__name__.strip("_")))

    def on_end(self, compilation: Any) -> None:
        if compilation.data["dispatcher"] is self._outermost:
            self._outermost = None
            self._at_end.close()


def _spinner(name: str) -> Any:
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    spinner = progress.Progress(
        progress.SpinnerColumn("line"),
        f"Compiling the kernel '{name}'",
        progress.TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
        disable=not console.is_interactive,
    )
    spinner.add_task(name, total=None)
    return spinner


lane_instructions.register()
event.register("numba:compile", _Announcer())

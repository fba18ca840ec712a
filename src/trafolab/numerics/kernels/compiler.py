"""Compiles kernels with Numba, and tells the user while it does.

Numba would optimise each function that a kernel calls and make machine code of it, and do both again
in each caller. Here that is done once, for the whole kernel.
"""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from typing import Any

from numba import njit, types
from numba.core import compiler, config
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
_is_compiling = False


def dispatcher(function: Callable[..., Any], entries: KernelCache, allocates: bool) -> Any:
    """Return what compiles a kernel for the types of each call, or loads it from the cache."""
    # Without allocations there is no need for reference counts, which would cost more than a row.
    options = {"error_model": "numpy", "_nrt": allocates, "no_cfunc_wrapper": True}
    compiled = njit(nogil=True, **options)(function)
    compiled._cache = entries
    compiled._compiler.compile = partial(_compile, compiled._compiler.compile, function, entries)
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

    def _optimize_functions(self, module: Any) -> None:
        with _optimising_at(1):
            super()._optimize_functions(module)

    def _optimize_final_module(self) -> None:
        return

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _compile(
    compile_: Callable[..., Any],
    function: Callable[..., Any],
    entries: KernelCache,
    *signature: Any,
) -> Any:
    """Numba calls this when the cache has no entry, and in one thread at a time."""
    global _is_compiling
    if _is_compiling:
        return compile_(*signature)
    _announce(_ONCE if entries.folder else _EVERY_RUN)
    with ExitStack() as stack:
        if sys.stderr and sys.stderr.isatty():
            stack.enter_context(_spinner(function.__name__.strip("_")))
        if gc.isenabled():  # Collecting would take a tenth of the time, and free little.
            gc.disable()
            stack.callback(gc.enable)
        stack.enter_context(_optimising_at(2))
        _is_compiling = True
        try:
            return compile_(*signature)
        finally:
            _is_compiling = False


# CPython maps and unmaps memory each time that its stack crosses the end of a 16 kB chunk, which can
# add a second to Numba's deep calls. A frame of just over 512 kB gets a chunk of twice that size.
_compile.__code__ = _compile.__code__.replace(co_stacksize=2**16)


@contextmanager
def _optimising_at(level: int) -> Iterator[None]:
    """Lower LLVM's level of optimisation. The default of 3 makes these kernels no faster."""
    before = config.OPT
    config.OPT = min(before, type(before)(level))
    try:
        yield
    finally:
        config.OPT = before


@cache
def _announce(notice: str) -> None:
    print(notice, file=sys.stderr)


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

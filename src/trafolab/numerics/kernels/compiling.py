"""The decorators of kernels, and the choice between compiling one and running it as plain Python.

Numba is imported only when a kernel is to be loaded or compiled.
"""

import os
import threading
import time
from collections.abc import Callable, Mapping
from functools import update_wrapper
from typing import Any, TypeVar, cast

import numpy as np

from trafolab.numerics.kernels.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

MOST_INTERPRETED_BYTES = 200_000
"""A call whose arrays are larger is compiled, since it cannot be interrupted if it takes long."""
INTERPRETED_S = 2.0
"""The processor time that a process may spend in kernels as plain Python before it compiles them.

It is about half the time to compile a series, since each later run pays it again.
"""

_IS_DISABLED = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")

_remaining_s = INTERPRETED_S
_unregistered: list[tuple[Callable[..., Any], Callable[[Any], Any]]] = []
_lock = threading.Lock()


class _Thread(threading.local):
    is_interpreting = False


_thread = _Thread()


class _Kernel:
    def __init__(self, function: Callable[..., Any], allocates: bool, is_optional: bool) -> None:
        update_wrapper(self, function)
        self._function, self._allocates = function, allocates
        self._cache = KernelCache(function)
        self._interprets: bool | None = None if is_optional else False
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if _thread.is_interpreting:
            return self._function(*arguments)
        if _IS_DISABLED:
            return self._interpreted(arguments)
        if self._interprets is None:
            self._interprets = not (
                os.environ.get("TRAFOLAB_COMPILE") == "1" or self._cache.has_entries()
            )
        if self._interprets:
            if _may_interpret(arguments):
                return self._interpreted(arguments)
            self._interprets = False
        return (self._dispatcher or self._compiled())(*arguments)

    @property
    def _numba_type_(self) -> Any:
        """Lets one kernel call another."""
        return self._compiled()._numba_type_

    def _interpreted(self, arguments: tuple[Any, ...]) -> Any:
        global _remaining_s
        start, _thread.is_interpreting = time.thread_time(), True
        try:
            with np.errstate(all="ignore"):
                return self._function(*arguments)
        finally:
            _thread.is_interpreting = False
            with _lock:
                _remaining_s -= time.thread_time() - start

    def _compiled(self) -> Any:
        from trafolab.numerics.kernels import compiler

        with _lock:
            while _unregistered:
                compiler.register_inlined(*_unregistered.pop())
            if self._dispatcher is None:
                self._dispatcher = compiler.dispatcher(self._function, self._cache, self._allocates)
        return self._dispatcher


def _may_interpret(arguments: tuple[Any, ...]) -> bool:
    """One large call ends all interpreting, so that the cache gets every kernel of a large case."""
    global _remaining_s
    with _lock:
        if _bytes_in(arguments) > MOST_INTERPRETED_BYTES:
            _remaining_s = 0.0
        return _remaining_s > 0


def _bytes_in(value: Any) -> int:
    return sum(map(_bytes_in, value)) if isinstance(value, tuple) else getattr(value, "nbytes", 0)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It runs without the interpreter lock."""
    return cast(Function, _Kernel(function, allocates=False, is_optional=False))


def optional_kernel(function: Function) -> Function:
    """A `kernel` that runs as plain Python while its work is small and it is not in the cache.

    The work of one call must be small whenever its arrays are.
    """
    return cast(Function, _Kernel(function, allocates=False, is_optional=True))


def allocating_kernel(function: Function) -> Function:
    """An `optional_kernel` that allocates arrays."""
    return cast(Function, _Kernel(function, allocates=True, is_optional=True))


def inlined(function: Function) -> Function:
    """Let kernels call a function, with positional arguments. It is compiled into them."""
    return compiled_as(function)(function)


def compiled_as(loops: Callable[..., Any]) -> Callable[[Function], Function]:
    """Let kernels call a function that is written for NumPy. Compiled ones inline `loops` in its place."""

    def register(function: Function) -> Function:
        _unregistered.append((function, lambda kinds: loops))
        return function

    return register


def by_type(functions: Mapping[type, Any]) -> Callable[..., Any]:
    """Return a function for kernels that dispatches on the named-tuple type of its first argument.

    The choice is made when the kernel is compiled, so a run compiles only what it uses.
    """

    def chosen(*arguments: Any) -> Any:
        return functions[type(arguments[0])](*arguments)

    _unregistered.append((chosen, lambda kinds: functions[kinds[0].instance_class]))
    return chosen

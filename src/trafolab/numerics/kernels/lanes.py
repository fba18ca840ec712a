"""A SIMD vector type for kernels. Each of its `WIDTH` lanes holds a number of a separate problem.

Arithmetic acts on all lanes at once and stays in vector registers; LLVM maps it onto whichever
vector instructions the machine has. A plain number is broadcast to every lane, and a
comparison gives a bit mask in which bit k belongs to lane k.
"""

import math

import numpy as np

from trafolab.numerics.arrays import Reals
from trafolab.numerics.kernels.compiling import inlined
from trafolab.numerics.kernels.lane_operations import (
    BIAS,
    LOW_BITS,
    WIDTH,
    Index,
    Lanes,
    count,
    exponent_field,
    larger,
    largest,
    load,
    nearest,
    smaller,
    smallest,
    spread,
    sqrt,
    store,
    total,
    two_to_the,
    where,
)

__all__ = [
    "ALL",
    "WIDTH",
    "Index",
    "Lanes",
    "count",
    "exp",
    "first_lane",
    "lane_array",
    "larger",
    "largest",
    "load",
    "load_complex",
    "log",
    "power",
    "smaller",
    "smallest",
    "spread",
    "sqrt",
    "store",
    "store_complex",
    "total",
    "where",
]

ALL = 2**WIDTH - 1
"""The mask of every lane."""

_CACHE_LINE = 64
_LN2 = math.log(2)
_LN2_HEAD = round(_LN2 * 2**32) / 2**32
_LN2_TAIL = _LN2 - _LN2_HEAD
"""The head has so few bits that its product with an exponent is exact (Cody and Waite)."""


def lane_array(*shape: int) -> Reals:
    """Return zeros of this shape × `WIDTH`, aligned so that no load straddles two cache lines."""
    count = WIDTH * int(np.prod(shape))
    spare = np.zeros(count + _CACHE_LINE // 8)
    first = -spare.ctypes.data % _CACHE_LINE // 8
    return spare[first : first + count].reshape(*shape, WIDTH)


@inlined
def first_lane(mask: int) -> int:
    return int(count((mask & -mask) - 1))


@inlined
def load_complex(array: Reals, row: Index) -> tuple[Lanes, Lanes]:
    """The real and imaginary part of a row of a `lane_array(rows, 2)`."""
    return load(array, 2 * row), load(array, 2 * row + 1)


@inlined
def store_complex(array: Reals, row: Index, real: Lanes, imaginary: Lanes) -> None:
    store(array, 2 * row, real)
    store(array, 2 * row + 1, imaginary)


@inlined
def exp(value: Lanes) -> Lanes:
    """e^value, as 2^n times Taylor's series of the rest. It stays between e^−708 and e^709."""
    value = smaller(larger(value, -708.0), 709.0)
    whole = nearest(value * (1 / _LN2))
    rest = value - whole * _LN2_HEAD - whole * _LN2_TAIL
    series = spread(1.0)
    for order in range(12, 0, -1):
        series = series * (rest * (1.0 / order)) + 1.0
    return series * two_to_the(whole)


@inlined
def log(value: Lanes) -> Lanes:
    """ln value = n·ln 2 + 2·artanh((m − 1)/(m + 1)), with m near 1. It is −708 for zero."""
    value = larger(value, 3.3e-308)
    whole = exponent_field(value * math.sqrt(2)) - (LOW_BITS + BIAS)
    mantissa = value * two_to_the(0.0 - whole)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    series = spread(0.0)
    for odd in range(19, 0, -2):
        series = series * (ratio * ratio) + 2.0 / odd
    return whole * _LN2_HEAD + (ratio * series + whole * _LN2_TAIL)


@inlined
def power(base: Lanes, exponent: float) -> Lanes:
    """base^exponent, to rounding error, without leaving the registers."""
    return exp(exponent * log(base))

"""The elementary operations on lanes, in NumPy. `lane_instructions` has their compiled forms."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from trafolab.numerics.arrays import Reals

WIDTH = 16

Lanes = Any
"""The annotation for a number in each lane."""

Index = int | np.uint64
"""The type of an index. If it is unsigned, Numba skips the check for a negative index."""

BIAS = 1023.0
LOW_BITS = 2.0**52
"""An integer that is added to this appears in the lowest bits of the sum."""

_BITS = 1 << np.arange(WIDTH)


class _Vector(np.ndarray[Any, Any]):
    """Lanes in plain Python. Their comparisons give masks."""

    __array_priority__ = 1.0

    def __gt__(self, other: Any) -> Any:
        return int(_BITS.dot(np.greater(self, other)))

    def __lt__(self, other: Any) -> Any:
        return int(_BITS.dot(np.less(self, other)))

    def __le__(self, other: Any) -> Any:
        return int(_BITS.dot(np.less_equal(self, other)))


def spread(value: float) -> Lanes:
    lanes = _Vector(WIDTH)
    lanes.fill(value)
    return lanes


def load(array: Reals, place: Index) -> Lanes:
    """The lanes at a place of a `lane_array`, counted as if it were flat."""
    return _Vector(WIDTH, float, array, 8 * WIDTH * int(place)).copy()


def store(array: Reals, place: Index, value: Lanes) -> None:
    np.ndarray(WIDTH, float, array, 8 * WIDTH * int(place))[:] = value


def _picked(flags: NDArray[Any], chosen: Reals, other: Reals) -> Lanes:
    return np.where(flags, chosen, other).view(_Vector)


def where(mask: int, chosen: Lanes, other: Lanes) -> Lanes:
    return _picked(_BITS & mask, chosen, other)


def count(mask: int) -> int:
    """The number of lanes in a mask."""
    return int(mask).bit_count()


def larger(old: Lanes, new: Lanes) -> Lanes:
    """The larger of two values in each lane. A NaN in the second is ignored."""
    return _picked(np.greater(new, old), new, old)


def smaller(old: Lanes, new: Lanes) -> Lanes:
    return _picked(np.less(new, old), new, old)


def total(value: Lanes) -> float:
    return np.asarray(value).sum()  # type: ignore[no-any-return]


def largest(value: Lanes) -> float:
    """The largest of lanes that hold no NaN."""
    return np.asarray(value).max()  # type: ignore[no-any-return]


def smallest(value: Lanes) -> float:
    return np.asarray(value).min()  # type: ignore[no-any-return]


def sqrt(value: Lanes) -> Lanes:
    return np.sqrt(value)


def nearest(value: Lanes) -> Lanes:
    return np.rint(value)


def two_to_the(whole: Lanes) -> Lanes:
    """2^n, for a whole n from −1022 to 1023."""
    return ((whole + (LOW_BITS + BIAS)).view(np.uint64) << 52).view(float)


def exponent_field(value: Lanes) -> Lanes:
    """⌊log₂ x⌋ + `BIAS` + `LOW_BITS`, for x ≥ 0."""
    return (value.view(np.uint64) >> 52) + LOW_BITS

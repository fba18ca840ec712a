"""Array type aliases, and small helpers for arrays."""

from collections import defaultdict
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trafolab.numerics.copies import copied

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
Sparse = Any
"""A SciPy sparse array. SciPy ships no types for these."""


def array_of(given: Any) -> NDArray[Any]:
    """Return values as an array with NaN where masked, or an array of None if they cannot be converted."""
    try:
        return np.asarray(np.ma.filled(given, np.nan) if np.ma.is_masked(given) else given)
    except (ValueError, TypeError):
        return np.array(None)


def starts_of(counts: Indices | Flags) -> Indices:
    """Return the start of each of consecutive runs of these lengths, followed by their total."""
    starts = np.zeros(len(counts) + 1, np.intp)
    counts.cumsum(out=starts[1:])
    return starts


def spans(firsts: Indices, counts: Indices) -> tuple[Indices, Indices]:
    """Return the concatenated ranges with these starts and lengths, and the range number of each entry."""
    which = np.arange(len(counts)).repeat(counts)
    return np.arange(len(which)) + (firsts - starts_of(counts)[:-1])[which], which


def runs(flags: Flags) -> list[list[int]]:
    """Return the start and the stop of each run of true flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return list(edges.reshape(-1, 2).tolist())


def numbered(items: list[Any]) -> tuple[list[Any], Indices]:
    """Return the distinct items in the order of their first appearance, and which one each item is."""
    numbers = defaultdict[Any, int](count().__next__)
    which = np.fromiter(map(numbers.__getitem__, items), np.intp, len(items))
    return list(numbers), which


def appearances(keys: Indices) -> tuple[Indices, Indices]:
    """Return where each distinct key first appears, in order, and which of those each key is.

    No key may be negative.
    """
    if keys.max(initial=0) > 8 * len(keys):
        keys = np.unique(keys, return_inverse=True)[1]
    places = np.arange(len(keys))
    table = np.full(keys.max(initial=0) + 1, len(keys))
    np.minimum.at(table, keys, places)
    firsts = (table[keys] == places).nonzero()[0]
    table[keys[firsts]] = places[: len(firsts)]
    return firsts, table[keys]


def windows(values: NDArray[Any], width: int) -> NDArray[Any]:
    """Return a writable view of a contiguous vector, whose row k is values[k : k + width]."""
    return np.ndarray((len(values) - width + 1, width), values.dtype, values, 0, values.strides * 2)


def with_data(matrix: Sparse, data: Any) -> Sparse:
    """Return a sparse array with new values, which shares the index arrays of `matrix`."""
    return copied(matrix, data=data)

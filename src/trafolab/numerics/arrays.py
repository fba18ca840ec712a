"""The array types that the package passes around, and the way from a user's values to an array."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
Sparse = Any
"""A SciPy sparse array. SciPy ships no types for these."""


def array_of(given: Any) -> NDArray[Any]:
    """Return values as an array with NaN where they are masked, or an array of None if they form none."""
    try:
        return np.asarray(np.ma.filled(given, np.nan) if np.ma.is_masked(given) else given)
    except (ValueError, TypeError):
        return np.array(None)

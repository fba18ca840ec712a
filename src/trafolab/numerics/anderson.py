"""Anderson's acceleration of a fixed-point iteration."""

import numpy as np

from trafolab.numerics.arrays import Reals


class Anderson:
    """Remembers the last `memory` + 1 points of an iteration, and what each missed by."""

    def __init__(self, memory: int) -> None:
        self._memory = memory
        self._past: list[tuple[Reals, Reals]] = []

    @property
    def has_mixed(self) -> bool:
        return len(self._past) > 1

    def mixed(self, point: Reals, miss: Reals) -> Reals:
        """The mix of the points, with shares that add up to one, whose mix of misses is least."""
        self._past = [*self._past[-self._memory :], (point, miss)]
        points, misses = (np.diff(column, axis=0) for column in zip(*self._past, strict=True))
        return np.asarray(point - np.linalg.lstsq(misses.T, miss, rcond=1e-8)[0] @ points)

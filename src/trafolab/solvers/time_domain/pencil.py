"""The matrix K + a·E of a time step, for any coefficient a."""

import numpy as np

from trafolab.numerics.arrays import Sparse, with_data
from trafolab.numerics.entries import Entries, sum_of
from trafolab.solvers.time_domain.equations import Equations
from trafolab.solvers.time_domain.kernel import arrays


class Pencil:
    """K and E on one sparsity pattern, so that a new length of step needs no sparse algebra."""

    def __init__(self, equations: Equations, static: Sparse) -> None:
        size, of_static, stored = equations.size, Entries.of(static), Entries.of(equations.storage)
        both = Entries.joined([of_static, stored.times(1j)])
        self._both = sum_of([both.taken(both.row < size)], (size, equations.width)).tocsc()
        """The rows of the equations, as K + j·E."""
        self._scales = equations.row_scale[self._both.indices]
        self._stored = arrays.entries_of(equations.storage)
        self.readings = arrays.entries_of(static[size:])
        """The rows of K for the signals."""
        self.storing = np.unique(stored.row[stored.row < size])
        """The equations that have a history."""
        read = np.concatenate([stored.column, self.readings.column, equations.departing.indices])
        self.read = np.unique(read[read < size])
        """The unknowns that the next step or a signal needs."""

    def matrix(self, coefficient: float) -> Sparse:
        """Return the equations times their `row_scale`, in CSC format."""
        both = self._both.data
        return with_data(self._both, self._scales * (both.real + coefficient * both.imag))

    def charges(self, coefficient: float) -> arrays.Entries:
        """Return a·E, with all its rows."""
        return self._stored._replace(value=coefficient * self._stored.value)

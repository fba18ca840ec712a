"""The equations of a large network, with its linear parts replaced by small passive equivalents.

The poles, the iron, the arresters and the ends of distributed lines keep their own unknowns and
equations, so that any switching and any saturation act as in the whole network. Every signal stays.
"""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from trafolab.errors import NoSolutionError
from trafolab.numerics.arrays import Flags, Indices, Reals, Sparse
from trafolab.numerics.null_space import selection
from trafolab.solvers.time_domain.equations import Condition, Equations
from trafolab.solvers.time_domain.krylov import Band, basis_of
from trafolab.solvers.time_domain.stepper import Snapshot, Stepper

LEAST_UNKNOWNS = 1000
"""A smaller network is quick enough as it is."""
_LEAST_IN_PART = 40
"""A smaller part of a network keeps its unknowns."""
_MOST_UNKNOWNS = 400
_DENSE_ENTRIES_PER_UNKNOWN = 16
"""An equivalent is dense, and saves no time with more entries than this for each unknown it replaces."""
_PORT_SIEMENS = 1e-3
"""Ends each port while the basis is built, so that a part without a path to ground can be solved.
It is no part of the equivalent."""


class ReducedEquations(Equations):
    """Equations whose unknowns are the `kept` ones of the `whole`, and then the weights of a `basis`.

    The arrays by branch are those of the whole. Only kept branches have a current or an integral.
    """

    is_dense = True

    def __init__(self, whole: Equations, condition: Condition, kept: Indices, basis: Reals) -> None:
        """`basis` has a row for each entry of z of the whole, and E must be diagonal on it."""
        vars(self).update(vars(whole))
        self.whole, self._kept, self._basis = whole, kept, basis
        self._weights_of_rows = _passive_form(whole)
        self.size = len(kept) + basis.shape[1]
        saved = whole.size - self.size
        self.first_wave, self.first_source = whole.first_wave - saved, whole.first_source - saved
        self.width = whole.width - saved
        places = np.full(whole.size + 1, -1)
        places[kept] = np.arange(len(kept))
        self.current_of, self.integral_of = places[whole.current_of], places[whole.integral_of]
        self.row_scale = np.append(whole.row_scale[kept], np.ones(basis.shape[1]))
        self.arriving, self.departing = (
            sparse.csr_array(self._of_columns(waves)) for waves in (whole.arriving, whole.departing)
        )
        storage, own = self._projected(whole.storage), slice(len(kept), self.size)
        storage[own, own] = np.diag(np.maximum(storage[own, own].diagonal(), 0))
        self.storage = sparse.csr_array(storage)
        self._first = whole.static(condition), self._projected(whole.static(condition))
        self._is_used = np.ones((len(storage), 1), bool)

    def static(self, condition: Condition) -> Sparse:
        of_whole, projected = self._first
        projected = projected + self._projected(self.whole.static(condition) - of_whole)
        return sparse.csr_array(projected * self._is_used[: len(projected)])

    def without_signals(self, signals: Indices) -> Self:
        """Return a copy in which some signals read zero. Each of the others costs a dense row."""
        other = copy.copy(self)
        other._is_used = self._is_used.copy()
        other._is_used[self.size + signals] = False
        other.storage = sparse.csr_array(self.storage.toarray() * other._is_used)
        return other

    def hand_over(self, stepper: Stepper, of_whole: Stepper) -> None:
        """Put a stepper of the whole in the state of one of these equations. It must then restart."""
        time_s, (z, _, *iron_and_waves) = stepper.snapshot()
        spread = self._basis @ z[len(self._kept) : self.size]
        spread[self._kept], spread[self.whole.size :] = z[: len(self._kept)], z[self.size :]
        of_whole.restore(Snapshot(time_s, [spread, 0 * of_whole.rates, *iron_and_waves]))

    def place_of(self, unknown: int) -> str:
        if unknown >= self.size:
            return self.whole.place_of(unknown + self.whole.size - self.size)
        if unknown < len(self._kept):
            return self.whole.place_of(int(self._kept[unknown]))
        return self.whole.place_of(int(np.abs(self._basis[:, unknown - len(self._kept)]).argmax()))

    def _of_columns(self, matrix: Sparse) -> Reals:
        """Return a matrix on z of the whole as one on the reduced z."""
        kept, inputs = matrix[:, self._kept].toarray(), matrix[:, self.whole.size :].toarray()
        return np.hstack([kept, matrix @ self._basis, inputs])

    def _projected(self, matrix: Sparse) -> Reals:
        """Return K or E of the whole, with its further rows, for the reduced z."""
        size = self.whole.size
        weighed = sparse.csr_array(self._weights_of_rows @ matrix[:size])
        used = np.flatnonzero(np.diff(weighed.indptr))
        basis, weighed = self._basis[used], weighed[used]
        kept, inputs = ((part.T @ basis).T for part in (weighed[:, self._kept], weighed[:, size:]))
        own = np.hstack([kept, basis.T @ (weighed @ self._basis), inputs])
        return np.vstack(
            [self._of_columns(matrix[self._kept]), own, self._of_columns(matrix[size:])]
        )


def reduced(
    whole: Equations, condition: Condition, highest_order: float
) -> ReducedEquations | None:
    """Return an equivalent for any state of the poles, with the sources of `condition`.

    It holds from dc to `highest_order` times the power frequency.

    Returns None if it would save little, or if the network has dc, harmonic sources or a reactor
    with a V-I characteristic.
    """
    if whole.size < LEAST_UNKNOWNS or len(whole.orders) > 1:
        return None
    is_kept = _must_stay(whole)
    most = min(_MOST_UNKNOWNS, math.isqrt(_DENSE_ENTRIES_PER_UNKNOWN * whole.size))
    if whole.dc.any() or whole.reactor_legs.any() or is_kept.sum() > most:
        return None
    condition = replace(condition, closed=np.ones_like(condition.closed))
    try:
        weights, size = _passive_form(whole), whole.size
        static, storage = (weights @ m[:size] for m in (whole.static(condition), whole.storage))
        drive = static[:, whole.first_source :] @ np.array([-1, 1j, 0])
        blocks = []
        for inside, ports in _parts(abs(static[:, :size]) + abs(storage[:, :size]), is_kept.copy()):
            both, at_ports = np.append(ports, inside), np.arange(len(ports))
            ends = sparse.diags_array(_PORT_SIEMENS * (np.arange(len(both)) < len(ports)))
            matrices = static[both][:, both] + ends, storage[both][:, both]
            basis = basis_of(
                *matrices, at_ports, drive[both], Band(whole.omega, highest_order), most
            )
            if basis is None:
                return None
            blocks.append((inside, basis))
    except (np.linalg.LinAlgError, NoSolutionError):
        return None
    is_kept[:], first = True, 0
    vectors = np.zeros((whole.width, sum(basis.shape[1] for _, basis in blocks)))
    for inside, basis in blocks:
        is_kept[inside], vectors[inside, first : first + basis.shape[1]] = False, basis
        first += basis.shape[1]
    if not blocks or is_kept.sum() + first > most:
        return None
    return ReducedEquations(whole, condition, np.flatnonzero(is_kept), vectors)


def _must_stay(whole: Equations) -> Flags:
    """Return the unknowns and the nodes of the elements that switch, saturate or carry waves."""
    special = np.concatenate([whole.poles, whole.cores.rows, whole.lines.rows])
    rows = np.flatnonzero(np.isin(whole.owner, whole.owner[special]))
    is_kept = np.zeros(whole.size + 1, bool)
    for places in (whole.incidence[rows].indices, whole.current_of[rows], whole.integral_of[rows]):
        is_kept[places] = True
    return is_kept[:-1]


def _parts(coupling: Sparse, is_kept: Flags) -> Iterator[tuple[Indices, Indices]]:
    """Yield the unknowns of each large part of the rest, and the kept ones that it touches.

    The parts that touch no kept unknown count as one.
    """
    row, column = sparse.coo_array(coupling).coords
    is_inside = ~(is_kept[row] & is_kept[column])
    edges = np.ones(is_inside.sum()), (row[is_inside], column[is_inside])
    labels = connected_components(sparse.csr_array(edges, coupling.shape), directed=False)[1]
    labels[~np.isin(labels, labels[is_kept])] = labels.max() + 1
    for label in np.flatnonzero(np.bincount(labels[~is_kept]) >= _LEAST_IN_PART):
        yield (
            np.flatnonzero((labels == label) & ~is_kept),
            np.flatnonzero((labels == label) & is_kept),
        )


def _passive_form(whole: Equations) -> Sparse:
    """Return the sums of the equations in which z·E·z is twice the stored energy, and z·K·z the loss."""
    signs, integral = np.ones(whole.size), selection(whole.integral_of, whole.size)
    signs[whole.current_of[whole.current_of >= 0]] = -1
    signs[whole.integral_of[whole.integral_of >= 0]] = 0
    return sparse.csr_array(sparse.diags_array(signs) + integral.T @ whole._falling @ integral)

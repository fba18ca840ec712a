"""A small basis for the states that a large passive network takes when it is driven at a few ports.

It spans a rational Krylov space. Projecting E·z′ + K·z onto it by congruence keeps the network
passive, and so stable with any passive load (Odabasioglu, Celik and Pileggi 1998).
"""

from typing import NamedTuple

import numpy as np

from trafolab.numerics.arrays import Complexes, Indices, Reals, Sparse
from trafolab.numerics.factors import Factors

_SLOW, _FAST = 0.02, 1 / 3
"""The real expansion points: for the decay of an offset as a share of the power frequency, and for
resonances as a share of the highest frequency."""
_MOMENTS_PER_ROUND = 3
_LEAST_PER_PORT = 11
"""The vectors of each port after two rounds, when convergence is first tested."""
_LOW_ORDERS, _HIGH_ORDERS = [0.01, 0.1, 0.5, *range(2, 20)], 12
"""The multiples of the power frequency at which the response must converge, and how many more."""
_TOLERANCE = 1e-3
"""The change of the state in one round, in the norm of its energy. The error of an impedance at the
ports goes with the square of that."""
_DEPENDENT = 1e-9
"""A vector adds nothing to a basis that holds all but this share of it."""


class Band(NamedTuple):
    """The power frequency in radians per second, and its highest multiple that matters."""

    omega: float
    highest_order: float

    @property
    def tested_omegas(self) -> Reals:
        high = np.geomspace(_LOW_ORDERS[-1] + 1, self.highest_order, _HIGH_ORDERS)
        return np.asarray(self.omega * np.append(_LOW_ORDERS, high))


class _Basis:
    """Vectors that are orthonormal once divided by `scale`, and the projections of K and E on them."""

    def __init__(self, static: Sparse, storage: Sparse, scale: Reals) -> None:
        self._matrices, self.scale = (static, storage), scale
        self.rows = np.zeros((0, len(scale)))
        """The vectors over `scale`."""
        self._room = self.rows
        self.projected = np.zeros((2, 0, 0))

    def add(self, columns: Reals) -> Reals:
        """Add the part of some columns that is new, and return that."""
        known, new = self.rows, np.ascontiguousarray(columns.T) / self.scale
        sizes = np.linalg.norm(new, axis=1)
        new = new[sizes > 0] / sizes[sizes > 0, None]
        new -= (new @ known.T) @ known
        count = 0
        for row in new:
            for _ in range(2):
                row -= (new[:count] @ row) @ new[:count]
            if (size := np.linalg.norm(row)) > _DEPENDENT:
                new[count], count = row / size, count + 1
        # A second pass removes the rounding errors of the first, which dividing by `size` magnifies.
        new = new[:count]
        new -= (new @ known.T) @ known
        if (total := len(known) + count) > len(self._room):
            self._room = np.empty((4 * total + 32, len(self.scale)))
            self._room[: len(known)] = known
        self._room[len(known) : total], self.rows = new, self._room[:total]
        return np.asarray((new * self.scale).T)

    def project(self) -> Reals:
        """Return K and E in this basis."""
        done, count = self.projected.shape[1], len(self.rows)
        new = (self.rows[done:] * self.scale).T
        projected = np.pad(self.projected, [(0, 0), (0, count - done), (0, count - done)])
        for small, matrix in zip(projected, self._matrices, strict=True):
            small[:, done:] = self.rows @ (self.scale[:, None] * (matrix @ new))
            small[done:] = (self.scale[:, None] * (matrix.T @ new)).T @ self.rows.T
        self.projected = projected
        return projected


def basis_of(
    static: Sparse, storage: Sparse, ports: Indices, drive: Complexes, band: Band, most: int
) -> Reals | None:
    """Return vectors over the unknowns but the `ports`, on which E is diagonal.

    They hold the steady state with the phasor `drive` as the rhs, and the response to any rhs at the
    ports. Returns None if that takes more than `most` vectors. K + Kᵀ and E must be positive
    semidefinite.
    """
    if _LEAST_PER_PORT * len(ports) > most:
        return None
    points = _FAST * band.highest_order, _SLOW, 1j
    fast, slow, steady = (Factors(static + k * band.omega * storage) for k in points)
    basis, inputs = _Basis(static, storage, fast.scale), np.zeros((len(drive), len(ports)))
    inputs[ports, np.arange(len(ports))] = 1
    at_rated = steady.solve(np.column_stack([inputs, drive]))
    basis.add(np.hstack([at_rated[:, :-1].real, at_rated[:, :-1].imag]))
    basis.add(slow.solve(storage @ basis.add(slow.solve(inputs))))
    last, before = basis.add(fast.solve(inputs)), None
    while last.shape[1]:
        for _ in range(_MOMENTS_PER_ROUND):
            last = basis.add(fast.solve(storage @ last)) if last.shape[1] else last
        if len(basis.rows) > most:
            return None
        now = _responses(basis, ports, band.tested_omegas)
        if before is not None and _change(before, now, basis.projected[1]) <= _TOLERANCE:
            break
        before = now
    # The derivative covers the slightly higher frequency that the trapezoidal rule sees.
    driven = np.column_stack([at_rated[:, -1], steady.solve(storage @ at_rated[:, -1])])
    basis.add(np.hstack([driven.real, driven.imag]))
    return _without_ports(basis, ports, storage)


def _responses(basis: _Basis, ports: Indices, omegas: Reals) -> Complexes:
    """Return frequencies × vectors × ports: the states of the projected network."""
    static, storage = basis.project()
    matrices = static + 1j * omegas[:, None, None] * storage
    return np.asarray(np.linalg.solve(matrices, basis.rows[None, :, ports] + 0j))


def _change(before: Complexes, now: Complexes, storage: Reals) -> float:
    """Return the largest relative change of a state, in the norm of its energy."""
    change = now.copy()
    change[:, : before.shape[1]] -= before
    moved, whole = (np.abs((x.conj() * (storage @ x)).sum(axis=1)) for x in (change, now))
    return float(np.sqrt(moved / np.maximum(whole, np.finfo(float).tiny)).max())


def _without_ports(basis: _Basis, ports: Indices, storage: Sparse) -> Reals:
    rows = basis.rows
    rows[:, ports] = 0
    squares, turn = np.linalg.eigh(rows @ rows.T)
    is_left = squares > 1e-12
    turn, vectors = turn[:, is_left] / np.sqrt(squares[is_left]), (rows * basis.scale).T
    turn = turn @ np.linalg.eigh(turn.T @ (vectors.T @ (storage @ vectors)) @ turn)[1]
    return np.asarray(np.delete(vectors @ turn, ports, axis=0))

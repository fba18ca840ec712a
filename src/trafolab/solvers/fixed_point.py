"""Fixed-point iteration on the load currents, and the check that a state is a solution."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from trafolab.network.circuit import ROUNDING, Circuit, LegOhms
from trafolab.network.leg_table import LegLaw
from trafolab.numerics.anderson import Anderson
from trafolab.numerics.arrays import Complexes, Reals

LinearSolve = Callable[[Complexes], Complexes]

MAX_ITERATIONS = 200
_MEMORY = 6
_NEAR_PU = 2e-2
_MISMATCH = 100
_SLOW_RATE, _SAFE_RATE = 0.3, 0.8


class Attempt(NamedTuple):
    state: Complexes
    iterations: int
    converged: bool
    rate: float = 1.0
    """The worst observed rate of convergence: the fraction of the error that one iteration left."""


class SparseSolver:
    """Solves the linear system for the currents that the legs draw in `excess` of `leg_shunt`."""

    def __init__(self, circuit: Circuit, solve: LinearSolve) -> None:
        self.circuit, self._solve = circuit, solve

    def leg_volts(self, excess: Complexes) -> Complexes:
        self._state = self._solve(self.circuit.rhs - self.circuit.into_nodes @ excess)
        return np.asarray(self.circuit.legs @ self._state)

    def last_state(self) -> Complexes:
        return self._state

    def is_solved(
        self, state: Complexes, va: Complexes, tolerance: float, excess: Complexes
    ) -> bool:
        """Return whether the last state `is_balanced`, if the legs draw this `excess` in it."""
        return is_balanced(self.circuit, state, va, tolerance, excess)


class DenseSolver(SparseSolver):
    """Does the same with dense transfer impedances, which is faster for a small circuit that is
    solved many times. Its states are `with_floating_voltages` already."""

    def __init__(self, circuit: Circuit, ohms: LegOhms) -> None:
        self.circuit, self._ohms = circuit, ohms

    def leg_volts(self, excess: Complexes) -> Complexes:
        self._excess = excess
        drops: Complexes = self._ohms.to_legs.dot(excess)
        return self._ohms.open_volts - drops

    def last_state(self) -> Complexes:
        return np.asarray(self._ohms.no_load - self._ohms.to_state.dot(self._excess))

    def is_solved(
        self, state: Complexes, va: Complexes, tolerance: float, excess: Complexes
    ) -> bool:
        # The impedances are known to meet the linear equations. So it is enough that each leg
        # draws the current that was solved for.
        allowed = np.abs(va) * self.circuit.loads.per_volt * (_MISMATCH * tolerance)
        are_close = np.abs(excess - self._excess) <= allowed
        return np.count_nonzero(are_close) == len(va) or super().is_solved(
            state, va, tolerance, excess
        )


def iterate_currents(
    solver: SparseSolver,
    va: Complexes,
    start: Complexes | None,
    tolerance: float,
    slowest: float = 1.0,
) -> Attempt:
    """Iterate x ← matrix⁻¹·(rhs − load currents at x), from `start` or from the no-load solution.

    It stops when the error in every leg's voltage, estimated from the rate of convergence, is below
    `tolerance` per unit. It gives up if it diverges or stalls, or if the rate exceeds `slowest`.
    Slow convergence is accelerated by Anderson's method, but only so near a solution that it cannot
    jump to another.
    """
    circuit, changes, rate, worst = solver.circuit, [np.inf], 0.0, 0.0
    per_volt, shunt, law = circuit.loads.per_volt, circuit.leg_shunt, LegLaw(circuit.loads, va)
    leg_volts = solver.leg_volts(0 * shunt) if start is None else circuit.legs @ start
    anderson = Anderson(_MEMORY)
    for iteration in range(1, MAX_ITERATIONS + 1):
        previous = leg_volts
        leg_volts = solver.leg_volts((law.admittance(previous) - shunt) * previous)
        change = _largest(np.abs(leg_volts - previous) * per_volt)
        if not anderson.has_mixed:
            worst = max(worst, rate := min(change / changes[-1], 0.99))
        error = change * max(1, rate / (1 - rate))
        if error <= tolerance:
            state, excess = solver.last_state(), (law.admittance(leg_volts) - shunt) * leg_volts
            converged = solver.is_solved(state, va, tolerance, excess)
            return Attempt(state, iteration, converged, worst)
        has_stalled = iteration > 12 and change > 0.9 * max(changes[-12:-9])
        if not change < 1e3 or rate > slowest or has_stalled:
            break
        if error < _NEAR_PU and _SLOW_RATE < rate < _SAFE_RATE:
            # A load's current is not analytic in its voltage, so the coefficients must be real.
            step = (leg_volts - previous) * per_volt
            leg_volts = anderson.mixed(leg_volts.view(float), step.view(float)).view(complex)
        changes.append(change)
    return Attempt(solver.last_state(), iteration, False)


def _largest(sizes: Reals) -> float:
    """Return the largest value, or NaN if there is one. `max` is slower on short arrays."""
    return float(sizes.item(sizes.argmax())) if len(sizes) else 0.0


def mismatch(
    circuit: Circuit, state: Complexes, va: Complexes, excess: Complexes | None = None
) -> Complexes:
    """Return the residual of each equation: amperes at the nodes, then volts across stiff branches.

    `excess` is the current that the legs draw beyond that of `leg_shunt`, if it is already known.
    """
    if excess is None:
        excess = circuit.leg_amps(state, va) - circuit.leg_shunt * (circuit.legs @ state)
    return np.asarray(circuit.rhs - circuit.matrix @ state - circuit.into_nodes @ excess)


def is_balanced(
    circuit: Circuit,
    state: Complexes,
    va: Complexes,
    tolerance: float,
    excess: Complexes | None = None,
) -> bool:
    """Return whether the currents add up to zero at every node.

    The mismatch at a node may be 100·`tolerance` of the rated current of the loads there, whose
    current can change faster than their voltage, plus the rounding error of the linear solution.
    """
    (matrix, into_nodes), sizes = circuit.sizes, np.abs(state)
    rated_amps = into_nodes @ (np.abs(va) * circuit.loads.per_volt)
    rounding = ROUNDING * (matrix @ (sizes + 1e-2 * sizes[: len(circuit.nodes)].max()))
    residual = np.abs(mismatch(circuit, state, va, excess))
    return bool((residual <= _MISMATCH * tolerance * rated_amps + rounding).all())

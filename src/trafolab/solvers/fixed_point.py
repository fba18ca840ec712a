"""Iteration on the load currents, and the test that a state is a solution."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from trafolab.network.circuit import Circuit
from trafolab.network.leg_table import LegLaw
from trafolab.numerics.anderson import Anderson
from trafolab.numerics.arrays import Complexes

LinearSolve = Callable[[Complexes], Complexes]

MAX_ITERATIONS = 200
_MEMORY = 6
_NEAR_PU = 2e-2
_SLOW_RATE, _SAFE_RATE = 0.3, 0.8


class Attempt(NamedTuple):
    state: Complexes
    iterations: int
    converged: bool
    rate: float = 1.0
    """The largest share of the error that one iteration was seen to leave."""


class SparseSolver:
    """A sparse solver finds the state in which the legs draw some `excess` over `leg_shunt`."""

    def __init__(self, circuit: Circuit, solve: LinearSolve) -> None:
        self.circuit, self._solve = circuit, solve

    def leg_volts(self, excess: Complexes) -> Complexes:
        self._state = self._solve(self.circuit.rhs - self.circuit.into_nodes @ excess)
        return np.asarray(self.circuit.legs @ self._state)

    def last_state(self) -> Complexes:
        return self._state


class DenseSolver(SparseSolver):
    """A dense solver does so by the impedances among the legs, which is quicker for a small circuit
    that is solved many times."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit, (self._to_state, self._to_legs, self._open_volts) = circuit, circuit.leg_ohms

    def leg_volts(self, excess: Complexes) -> Complexes:
        self._excess = excess
        return self._open_volts - self._to_legs @ excess

    def last_state(self) -> Complexes:
        return self.circuit.no_load - self._to_state @ self._excess


def iterate_currents(
    solver: SparseSolver,
    va: Complexes,
    start: Complexes | None,
    tolerance: float,
    slowest: float = 1.0,
) -> Attempt:
    """x ← matrix⁻¹·(rhs − load currents at x), from `start` or from the no-load solution.

    Stops when the error left in the voltage of every leg, as the rate of convergence predicts it,
    is below `tolerance` per unit. Gives up as soon as that rate shows no hope, or passes `slowest`.
    An iteration that creeps towards a solution is sped up once it is so near that no other can
    draw it away.
    """
    circuit, changes, rate, worst = solver.circuit, [np.inf], 0.0, 0.0
    per_volt, shunt, law = circuit.loads.per_volt, circuit.leg_shunt, LegLaw(circuit.loads, va)
    leg_volts = solver.leg_volts(0 * shunt) if start is None else circuit.legs @ start
    anderson = Anderson(_MEMORY)
    for iteration in range(1, MAX_ITERATIONS + 1):
        previous, leg_volts = (
            leg_volts,
            solver.leg_volts((law.admittance(leg_volts) - shunt) * leg_volts),
        )
        step = (leg_volts - previous) * per_volt
        change = float(np.abs(step).max(initial=0))
        if not anderson.has_mixed:
            worst = max(worst, rate := min(change / changes[-1], 0.99))
        error = change * max(1, rate / (1 - rate))
        if error <= tolerance:
            state, excess = solver.last_state(), (law.admittance(leg_volts) - shunt) * leg_volts
            return Attempt(
                state, iteration, is_balanced(circuit, state, va, tolerance, excess), worst
            )
        if (
            not change < 1e3
            or rate > slowest
            or (iteration > 12 and change > 0.9 * max(changes[-12:-9]))
        ):
            break
        if error < _NEAR_PU and _SLOW_RATE < rate < _SAFE_RATE:
            # A load's current is no analytic function of its voltage, so the mix must be real.
            leg_volts = anderson.mixed(leg_volts.view(float), step.view(float)).view(complex)
        changes.append(change)
    return Attempt(solver.last_state(), iteration, False)


def mismatch(
    circuit: Circuit, state: Complexes, va: Complexes, excess: Complexes | None = None
) -> Complexes:
    """The residual of each equation: amperes at the nodes, then volts across the stiff branches.

    `excess` is what the legs draw in this state beyond `leg_shunt`, if that is at hand.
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
    """Whether the currents add up to zero at every node.

    The mismatch at a node may be 100·`tolerance` of the rated current of its own loads, whose current
    can change faster than their voltage, plus the rounding error of the linear solution.
    """
    (matrix, into_nodes), sizes = circuit.sizes, np.abs(state)
    rated_amps = into_nodes @ (np.abs(va) * circuit.loads.per_volt)
    rounding = 1e-11 * (matrix @ (sizes + 1e-2 * sizes[: len(circuit.nodes)].max()))
    residual = np.abs(mismatch(circuit, state, va, excess))
    return bool((residual <= 100 * tolerance * rated_amps + rounding).all())

"""Generators that control their voltage within reactive power limits (PV buses)."""

from collections.abc import Collection
from itertools import compress

import numpy as np
from scipy import sparse

from trafolab.equipment.loads.load import Generator
from trafolab.errors import NoSolutionError
from trafolab.network.circuit import Circuit
from trafolab.numerics.arrays import Complexes, Flags, Reals
from trafolab.solvers.newton import voltage_response_to
from trafolab.solvers.solve import Method, Solution, solve

MAX_ROUNDS = 60
_FIRST_RAMP_STEP, _LEAST_RAMP_STEP, _MAX_RAMP_STEPS = 0.1, 0.002, 60


def voltage_holders(circuit: Circuit) -> dict[int, Generator]:
    """Return the live generators under voltage control, by their position in the network."""
    holders = {circuit.position_of(g): g for g in circuit.network.all(Generator) if g.voltage_pu}
    if not holders:
        return holders
    loads = circuit.loads
    live = np.isin(list(holders), loads.owner[~np.append(circuit.is_cut_off, False)[loads.start]])
    return dict(compress(holders.items(), live))


def var_limits(generators: Collection[Generator]) -> tuple[Reals, Reals]:
    """Return the lowest and the highest reactive power of each generator, in var."""
    lowest = [-np.inf if g.min_kvar is None else g.min_kvar for g in generators]
    highest = [np.inf if g.max_kvar is None else g.max_kvar for g in generators]
    return 1e3 * np.array(lowest), 1e3 * np.array(highest)


def solve_with_generators(
    circuit: Circuit,
    va: Complexes,
    method: Method,
    tolerance: float,
    start: Complexes | None = None,
    is_trial: bool = False,
) -> Solution:
    """Call `solve`, with the reactive power of voltage-controlling generators found by Newton's method.

    Each regulates the mean voltage of its legs, with equal reactive power in all of them. One that
    reaches a limit stays there as long as the voltage error pushes it against that limit.
    """
    holders = voltage_holders(circuit)
    if not holders:
        return solve(circuit, va, method, tolerance, start, is_trial)
    try:
        return _regulated(circuit, holders, va, method, tolerance, start, is_trial)
    except NoSolutionError:
        may_ramp = not is_trial and method in ("auto", "newton")
        if may_ramp and (solution := _ramped(circuit, holders, va, tolerance)):
            return solution
        raise


def _ramped(
    circuit: Circuit, holders: dict[int, Generator], va: Complexes, tolerance: float
) -> Solution | None:
    """Raise all powers from zero while the generators hold their voltages, or return None.

    A transmission network may have no solution at full load with any first guess of their vars.
    """
    is_held = np.isin(circuit.loads.owner, list(holders))
    state, held = _held_at_no_load(circuit, holders)
    share, step, slope, iterations = 0.0, 0.0, 0 * va, 0
    for _ in range(_MAX_RAMP_STEPS):
        trial = min(share + step, 1.0)
        guess = (held + (trial - share) * slope).imag
        powers = np.where(is_held, trial * va.real + 1j * guess, trial * va)
        try:
            found = _regulated(circuit, holders, powers, "newton", tolerance, state, bool(step))
        except NoSolutionError:
            if (step := step / 2) < _LEAST_RAMP_STEP:
                return None
            continue
        iterations += found.iterations
        if trial == 1:
            return found._replace(iterations=iterations)
        if step:
            slope = (found.va - held) / (trial - share)
        share, held, state, step = trial, found.va, found.state, 1.5 * step or _FIRST_RAMP_STEP
    return None


def _held_at_no_load(
    circuit: Circuit, holders: dict[int, Generator]
) -> tuple[Complexes, Complexes]:
    """Return the state and the powers of the legs if only the generators act, with reactive currents.

    Without them, the charging of long lines may raise the voltages without limit.
    """
    loads = circuit.loads
    held = np.flatnonzero(np.isin(loads.owner, list(holders)))
    legs, va = circuit.legs[held], np.zeros(len(loads.owner), complex)
    wanted = loads.volts[held] * [holders[k].voltage_pu for k in loads.owner[held]]
    response = circuit.factors.solve(-legs.T.toarray().astype(complex))
    idle, ohms = legs @ circuit.no_load, legs @ response
    # Reactors in their place lower the voltages, but leave the angles nearly as they will be.
    siemens = -0.1j * np.abs(np.linalg.pinv(ohms, rcond=1e-10).diagonal())
    turn = np.exp(1j * np.angle(np.linalg.solve(np.eye(len(held)) - ohms * siemens, idle)))
    amps = np.linalg.lstsq(ohms, wanted * turn - idle, rcond=1e-10)[0]
    va[held] = 1j * (wanted * turn * amps.conj()).imag
    return circuit.no_load + response @ amps, va


def _regulated(
    circuit: Circuit,
    holders: dict[int, Generator],
    va: Complexes,
    method: Method,
    tolerance: float,
    start: Complexes | None,
    is_trial: bool,
) -> Solution:
    loads = circuit.loads
    members = np.array([loads.owner == k for k in holders], float)
    mean = sparse.csr_array(members / members.sum(axis=1, keepdims=True))
    target = np.array([generator.voltage_pu for generator in holders.values()])
    lowest, highest = var_limits(holders.values())
    others = np.where(members.any(axis=0), va.real, va)

    def solved(var: Reals, state: Complexes | None) -> Solution:
        powers = others - 1j * (mean.T @ var)
        try:
            return solve(circuit, powers, method, tolerance / 10, state, is_trial)
        except NoSolutionError as error:
            raise NoSolutionError(
                f"{error} That is with a guess of the reactive power of the generators that hold a "
                "voltage, so a transmission network may have a solution that this solver does not find."
            ) from None

    var = np.clip(-members @ va.imag, lowest, highest)
    try:
        solution = solved(var, start)
    except NoSolutionError:
        # The network may need the generators' support to have any solution at all.
        support = -va.real.clip(max=0) @ members.T / 2 + va.imag.sum() / len(var)
        var = np.clip(support, lowest, highest)
        solution = solved(var, start)
    iterations = solution.iterations
    for _ in range(MAX_ROUNDS):
        residual = target - mean @ (np.abs(circuit.legs @ solution.state) / loads.volts)
        free = ~((var >= highest) & (residual > 0) | (var <= lowest) & (residual < 0))
        if np.all(np.abs(residual[free]) <= tolerance):
            return solution._replace(iterations=iterations)
        one_var = -1j * mean.T.toarray()
        gain = mean @ voltage_response_to(circuit, solution.state, solution.va, one_var)
        var = _newton_step(gain, residual, var, free, lowest, highest)
        solution = solved(var, solution.state)
        iterations += solution.iterations
    failed = np.array(list(holders))[free & (np.abs(residual) > tolerance)]
    raise NoSolutionError(
        f"{circuit.names_of(failed)} cannot hold voltage_pu, since a source or another generator "
        "holds that bus at another voltage. Give min_kvar and max_kvar, or a fixed kvar."
    )


def _newton_step(
    gain: Reals, residual: Reals, var: Reals, free: Flags, lowest: Reals, highest: Reals
) -> Reals:
    """Return the reactive powers that cancel `residual` in the linear model, within their limits."""
    free, new = free.copy(), var.copy()
    # A generator on a stiff bus cannot change the voltage, so it goes to its limit.
    ineffective = free & (np.abs(gain.diagonal()) < 1e-16)
    limit = np.where(residual > 0, highest, lowest)
    new[ineffective] = np.where(np.isfinite(limit), limit, var)[ineffective]
    free &= ~ineffective
    while free.any():
        left = residual[free] - gain[np.ix_(free, ~free)] @ (new - var)[~free]
        unlimited = var[free] + np.linalg.lstsq(gain[np.ix_(free, free)], left, rcond=1e-10)[0]
        new[free] = np.clip(unlimited, lowest[free], highest[free])
        if np.array_equal(new[free], unlimited):
            break
        free[free] = new[free] == unlimited
    return new

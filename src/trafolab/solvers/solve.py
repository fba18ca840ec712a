"""One power flow at fixed taps: the choice of solver, and the diagnosis if there is no solution."""

from typing import Literal, NamedTuple, NoReturn

import numpy as np
from scipy import sparse

from trafolab.equipment.parts import Role
from trafolab.errors import NoSolutionError
from trafolab.messages import tr
from trafolab.network.bases import base_volts
from trafolab.network.circuit import Circuit
from trafolab.network.clock_hours import clash_warnings
from trafolab.network.grounding import support
from trafolab.network.open_conductors import open_conductors
from trafolab.numerics.arrays import Complexes, Flags
from trafolab.numerics.null_space import exact_product, selection
from trafolab.solvers.fixed_point import Attempt, DenseSolver, SparseSolver, iterate_currents
from trafolab.solvers.newton import MAX_ITERATIONS, newton
from trafolab.solvers.sweep import Sweep

Method = Literal["auto", "sweep", "nodal", "newton"]

_MIN_LOAD_STEP = 2e-3
_PART_LOAD_PU = 1e-4
_MAX_RAMP_ITERATIONS = 300
"""The limit on Newton iterations while the load is ramped up, which bounds the cost of a failure."""
_TRIAL_ITERATIONS = 10
_COLLAPSED_PU = 0.5
_NO_VOLTAGE_PU = 1e-7
_HEAVY_PU = 0.7
_MAX_WARM_RATE = 0.85
_MAX_DENSE_ENTRIES = 100_000


class Solution(NamedTuple):
    circuit: Circuit
    state: Complexes
    va: Complexes
    """The rated power of each leg that it was solved for."""
    method: str
    iterations: int
    rate: float = 1.0
    """The `Attempt.rate` of the plain fixed-point iteration, or 1 if another method was needed."""


def solve(
    circuit: Circuit,
    va: Complexes,
    method: Method,
    tolerance: float,
    start: Complexes | None = None,
    is_trial: bool = False,
) -> Solution:
    """Solve for legs rated `va`, or raise `NoSolutionError` with the electrical cause.

    With `is_trial`, give up early if there is no solution from `start`, because the caller can try
    a shorter step.
    """
    if start is not None and len(start) != circuit.size:
        start = None
    attempt, used = Attempt(np.zeros(0, complex), 0, False), "nodal" if method == "auto" else method
    if method != "newton":
        attempt = _iterated(circuit, va, method, tolerance, start)
    iterations = attempt.iterations
    if not attempt.converged:
        _check_zero_voltage(circuit, circuit.no_load, va)
        limit = _TRIAL_ITERATIONS if is_trial else MAX_ITERATIONS
        attempt = newton(circuit, va, start, tolerance, limit)
        if not attempt.converged and is_trial:
            raise NoSolutionError("there is no solution near the previous one.")
        if not attempt.converged:
            attempt = _raise_load_gradually(circuit, va, tolerance)
        if method in ("sweep", "nodal"):
            raise NoSolutionError(
                f"the {method} method does not converge at this loading, but a solution exists. "
                "Use the method newton or auto."
            )
        used, iterations = "newton", iterations + attempt.iterations
    return _solution(circuit, va, used, attempt._replace(iterations=iterations))


def solve_warm(
    circuit: Circuit, va: Complexes, tolerance: float, known: Solution
) -> Solution | None:
    """Iterate from the solution of a similar circuit. Return None if a cold start might end elsewhere.

    A network has two stable solutions only if a load's power is discontinuous, if loads alone set a
    star point, or if one solution lies beyond the nose of the P-V curve, where the iteration is
    slow or diverges. If only the loads differ, the LU factors of `known` are reused, and the
    solution refers to its circuit.
    """
    is_unique = circuit.loads.is_continuous and not circuit.grounding.has_tying_legs
    if known.rate > _MAX_WARM_RATE or not is_unique:
        return None
    ohms = None
    if known.circuit.branches is circuit.branches and known.circuit.grounding is circuit.grounding:
        circuit = known.circuit
        ohms = circuit.leg_ohms if circuit.size * len(va) <= _MAX_DENSE_ENTRIES else None
    elif len(known.state) != circuit.size:
        return None
    solver = DenseSolver(circuit, ohms) if ohms else SparseSolver(circuit, circuit.factors.solve)
    attempt = iterate_currents(solver, va, known.state, tolerance, _MAX_WARM_RATE)
    if not attempt.converged or attempt.rate > _MAX_WARM_RATE:
        return None
    return _solution(circuit, va, "nodal", attempt, is_corrected=ohms is not None)


def _iterated(
    circuit: Circuit, va: Complexes, method: Method, tolerance: float, start: Complexes | None
) -> Attempt:
    """Iterate on the load currents. If that fails, or `start` shows that it would, iterate with the
    load admittances in the matrix."""

    def attempt_on(system: Circuit) -> Attempt:
        linear = Sweep(system) if method == "sweep" else system.factors
        return iterate_currents(SparseSolver(system, linear.solve), va, start, tolerance)

    loads, iterations = circuit.loads, 0
    limited = loads.is_limited & (va.real > 0)
    if start is None or not _is_heavily_loaded(circuit, start, limited):
        if (attempt := attempt_on(circuit)).converged or not limited.any():
            return attempt
        iterations = attempt.iterations
    is_rated = np.array_equal(va, loads.va)
    attempt = attempt_on(circuit.for_heavy_load if is_rated else circuit.with_load_admittances(va))
    return Attempt(attempt.state, iterations + attempt.iterations, attempt.converged)


def _is_heavily_loaded(circuit: Circuit, state: Complexes, legs: Flags) -> bool:
    """Return whether any of these legs is live, but so far below its limit that the load is heavy."""
    pu = np.abs(circuit.legs @ state) * circuit.loads.per_volt
    is_low = pu < np.minimum(circuit.loads.lower_pu, _HEAVY_PU)
    return bool((legs & (pu > _NO_VOLTAGE_PU) & is_low).any())


def _solution(
    circuit: Circuit, va: Complexes, method: str, attempt: Attempt, is_corrected: bool = False
) -> Solution:
    """Check a converged attempt, and correct its floating voltages unless it `is_corrected`."""
    _check_zero_voltage(circuit, attempt.state, va)
    if circuit.grounding.has_tying_legs and (no_return := legs_without_return(circuit)).any():
        _check_return_paths(circuit, attempt.state, no_return)
    state = attempt.state if is_corrected else circuit.with_floating_voltages(attempt.state)
    return Solution(circuit, state, va, method, attempt.iterations, attempt.rate)


def voltageless_legs(circuit: Circuit, state: Complexes, va: Complexes) -> Flags:
    """Return the legs that would have to draw a constant power or current at zero voltage."""
    loads = circuit.loads
    at_zero = np.abs(circuit.legs @ state) < _NO_VOLTAGE_PU * loads.volts
    return np.asarray(at_zero & loads.is_firm & (va != 0))


def _check_zero_voltage(circuit: Circuit, state: Complexes, va: Complexes) -> None:
    if not circuit.loads.has_firm or not (legs := voltageless_legs(circuit, state, va)).any():
        return
    if (no_return := legs & legs_without_return(circuit)).any():
        _raise_no_return(circuit, no_return)
    cause = "Look for a source at 0 pu, a short circuit, or both ends on one conductor."
    raise NoSolutionError(
        f"no solution: {circuit.names_of(circuit.loads.owner[legs])} has no voltage, so it cannot "
        f"draw its power. {' '.join(clash_warnings(circuit)) or cause}"
    )


def legs_without_return(circuit: Circuit) -> Flags:
    """Return the legs from a live phase to a ground or neutral that has no return path."""
    loads, nodes = circuit.loads, circuit.nodes
    if not circuit.grounding.has_tying_legs:
        return circuit.grounding.tying_legs
    cut_off = np.append(circuit.is_cut_off, False)
    device_star = np.append(nodes.is_device_star, False)
    is_phase = np.append(nodes.is_phase, False)
    to_return = (is_phase[loads.start] != is_phase[loads.end]) & ~device_star[loads.end]
    is_fed = ~cut_off[loads.start] & ~cut_off[loads.end]
    # An open phase ahead of a delta frees two secondary phases to move oppositely, which loads to a
    # grounded star point may well decide. Any other mode moves a whole bus against its return.
    modes, by_bus = (
        circuit.modes,
        selection(np.where(nodes.is_phase, nodes.bus, -1), len(nodes.buses)).T,
    )
    by_bus = sparse.csr_array(by_bus)[np.flatnonzero((nodes.by_bus[:, :3] >= 0).all(axis=1))]
    is_opposed = 1e-9 * (by_bus @ abs(modes)) > abs(by_bus @ modes)
    floating = np.flatnonzero(is_opposed.sum(axis=0) == 0)
    is_loose = support(exact_product(circuit.legs, sparse.csr_array(modes)[:, floating]))
    return np.asarray(circuit.grounding.tying_legs & to_return & is_fed & is_loose)


def _check_return_paths(circuit: Circuit, state: Complexes, no_return: Flags) -> None:
    """Raise if a leg without a return path has lost its voltage, unless only its neutral floats.

    Such legs are otherwise allowed, because their currents may return through each other.
    """
    loads, nodes = circuit.loads, circuit.nodes
    bases = base_volts(circuit, circuit.no_load[: len(nodes)])
    usual = np.fmin(loads.volts, bases[nodes.bus[np.maximum(loads.start, loads.end)]])
    collapsed = no_return & (np.abs(circuit.legs @ state) < _COLLAPSED_PU * usual)
    is_floating_phase = np.append(support(circuit.modes) & nodes.is_phase, False)
    collapsed &= is_floating_phase[loads.start] | is_floating_phase[loads.end]
    if collapsed.any():
        _raise_no_return(circuit, collapsed)


def no_return_message(circuit: Circuit, legs: Flags) -> str:
    loads = circuit.loads
    return tr(
        "{loads}: connected from phase to ground or neutral at bus {buses}, in a floating section "
        "that has no return path for that current",
        loads=circuit.names_of(loads.owner[legs]),
        buses=circuit.nodes.bus_listing(np.maximum(loads.start, loads.end)[legs]),
    )


def _raise_no_return(circuit: Circuit, legs: Flags) -> NoReturn:
    raise NoSolutionError(
        f"{no_return_message(circuit, legs)}. Connect the load between phases, or give the section "
        "a return: a grounded star point with a delta or a grounded primary, or an earthing transformer."
    )


def _raise_load_gradually(circuit: Circuit, va: Complexes, tolerance: float) -> Attempt:
    """Follow the solution from a light load up to the full load, or to the point of collapse.

    The fixed-point iteration gets near that point cheaply, and Newton's method continues from
    there. A partial load only serves as the next start, so it is solved roughly.
    """
    reached, state = _part_load_by_currents(circuit, va)
    step, growth, iterations = 0.25 if state is None else 2 * _MIN_LOAD_STEP, 2.0, 0
    while step >= _MIN_LOAD_STEP and iterations < _MAX_RAMP_ITERATIONS:
        share = min(reached + step, 1.0)
        attempt = newton(circuit, share * va, state, _PART_LOAD_PU if share < 1 else tolerance)
        iterations += attempt.iterations
        if not attempt.converged and share == 1:
            attempt = _iterated(circuit, va, "nodal", tolerance, state)
        if attempt.converged and share == 1:
            return Attempt(attempt.state, iterations, True)
        if attempt.converged:
            reached, state, step, growth = share, attempt.state, min(growth * step, 0.25), 2.0
        else:
            step, growth = (share - reached) / 2, 1.0
    if (no_return := legs_without_return(circuit)).any():
        _raise_no_return(circuit, no_return)
    raise NoSolutionError(_collapse_message(circuit, va, reached, state))


def _part_load_by_currents(circuit: Circuit, va: Complexes) -> tuple[float, Complexes | None]:
    """Bisect for the largest load fraction at which the fixed point converges; return it and its state."""
    solver, reached, step, state = SparseSolver(circuit, circuit.factors.solve), 0.0, 0.5, None
    while step >= _MIN_LOAD_STEP / 2:
        attempt = iterate_currents(solver, (reached + step) * va, state, _PART_LOAD_PU)
        if attempt.converged:
            reached, state = reached + step, attempt.state
        step /= 2
    return reached, state


def _collapse_message(
    circuit: Circuit, va: Complexes, reached: float, state: Complexes | None
) -> str:
    loads, no_load = circuit.loads, circuit.no_load
    live = np.abs(circuit.legs @ no_load) > 0
    if state is None:
        # The first correction of the iteration shows where the voltage drop is largest.
        drop = circuit.factors.solve(circuit.legs.T @ circuit.leg_amps(no_load, va))
        worst = int(np.argmax(np.abs(circuit.legs @ drop) / loads.volts))
        extent = f"The network carries less than {100 * _MIN_LOAD_STEP * 2:g} % of its load."
    else:
        pu = np.where(live & (va != 0), np.abs(circuit.legs @ state) / loads.volts, np.inf)
        worst = int(np.argmin(pu))
        percent, lowest = min(100 * reached, 99), pu[worst]
        extent = (
            f"The network carries about {percent:.0f} % of its load, with {lowest:.2f} pu there."
        )
    node = loads.start[worst] if loads.start[worst] >= 0 else loads.end[worst]
    bus, conductor = circuit.nodes.names[node]
    cause = " ".join(clash_warnings(circuit)) or _impedance_advice(circuit, worst)
    return (
        f"no solution: the voltage collapses at bus '{bus}', conductor {conductor} "
        f"({circuit.names_of(loads.owner[[worst]])}). {extent} {cause}"
    )


def _impedance_advice(circuit: Circuit, leg: int) -> str:
    """Return advice that names the element with most of the impedance in the supply path of a leg."""
    table = circuit.branches
    response = circuit.factors.solve(circuit.legs[[leg]].toarray()[0].astype(complex))
    ohms = (circuit.stamp.volts @ response) * (circuit.stamp.amps @ response).conj()
    shares = np.zeros((len(circuit.elements), len(Role)), complex)
    np.add.at(shares, (table.owner, table.role), ohms)
    owner, role = np.unravel_index(np.abs(shares).argmax(), shares.shape)
    name = circuit.network._place(circuit.elements[owner])
    if role == Role.CORE and (opened := open_conductors(circuit.network)):
        return (
            f"It is fed back through the magnetising impedance of {name}. {opened} Close it, or give "
            'the loads behind it model = "impedance" or voltage limits.'
        )
    if role == Role.CORE:
        return (
            f"Its neutral current flows through the magnetising impedance of {name}, as no other winding "
            'balances it, as in a Yyn bank. Set core = "three-limb" or z0_percent, ground the other '
            "star point, add a delta winding, or balance the load."
        )
    advice = "Check the units of loads and lengths, reduce the load, or strengthen the supply."
    if abs(shares[owner, role]) > 0.5 * abs(shares.sum()):
        return f"Most of the impedance of its supply path is in {name}. {advice}"
    return advice

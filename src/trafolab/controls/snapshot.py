"""One power flow under the control loop."""

import numpy as np

from trafolab.controls.controller import Positions
from trafolab.controls.loop import ROUGH_PU, ControlLoop
from trafolab.controls.sensor_terms import SensorTerms
from trafolab.controls.wiring import Controls
from trafolab.errors import NoSolutionError
from trafolab.network.assembly import edited, recompiled
from trafolab.network.cache import CacheEntry
from trafolab.network.circuit import Circuit
from trafolab.network.network import Network
from trafolab.numerics.arrays import Complexes
from trafolab.solvers.generators import voltage_holders
from trafolab.solvers.inverters import solve_with_inverters
from trafolab.solvers.solve import Method, Solution, solve_warm

Settings = tuple[Method, float, bool]
"""The method, the tolerance, and whether the automatic controls act."""

_MAX_WARM_START_PU = 1e-6
"""With a looser tolerance, a warm start would visibly affect the result."""
_LAST_POWER_FLOW: "CacheEntry[ControlledPowerFlow]" = CacheEntry(survives_replace=True)
"""The power flow that was solved last. Its controls are reused if the changed elements do not affect
them, and its solution is a warm start if the nodes and the solver's settings are the same."""


def solve_with_controls(
    network: Network, method: Method, tolerance: float, automatic: bool
) -> "ControlledPowerFlow":
    """Solve a network under its controls, reusing what is still valid of the cached power flow."""
    last, settings = network._cache.get(_LAST_POWER_FLOW), (method, tolerance, automatic)
    circuit, changes = recompiled(network, last.controls.circuit if last else None)
    warm_start = None
    if last is None or changes is None:
        controls = Controls(circuit)
    else:
        controls = last.controls.updated(circuit, changes)
        if method == "auto" and tolerance <= _MAX_WARM_START_PU and settings == last.settings:
            # Repeating a power flow uses the same start, and so gives exactly the same result.
            warm_start = last.first if changes else last.warm_start
    solved = ControlledPowerFlow(controls, settings, warm_start, last.terms if last else None)
    return network._cache.put(_LAST_POWER_FLOW, solved)


class ControlledPowerFlow:
    """A power flow solved with its controls acting. It is the `Plant` of the control loop.

    Each control iteration starts from the state of the previous one, and the solution counts the
    solver's iterations in all of them. The first may start from `warm_start`, the solution of a
    similar circuit. `terms` are those of the sensors in an earlier power flow.
    """

    def __init__(
        self,
        controls: Controls,
        settings: Settings,
        warm_start: Solution | None,
        terms: SensorTerms | None = None,
    ) -> None:
        self.controls, self.settings = controls, settings
        self.terms = terms or SensorTerms(controls.sensors, controls.circuit)
        method, _, automatic = settings
        self.acting = controls.acting(automatic, 0.0)
        self.circuit = circuit = controls.circuit
        """The circuit at the final positions. Its legs are rated at the requested power."""
        self.solution = Solution(circuit, np.zeros(0, complex), circuit.loads.va, method, 0, 0.0)
        self.positions, self.warm_start = controls.start, warm_start
        self.first = self.solution
        """The solution at the initial positions, with the circuit whose factors produced it."""
        ControlLoop(controls, self.acting, 0.0).run(self, 1)

    def solve(self, positions: Positions, step: int, precisely: bool) -> tuple[Complexes, bool]:
        controls, inverters, tolerance = self.controls, self.controls.inverters, self.settings[1]
        circuit, warm_start = self._circuit_at(positions), self.warm_start
        is_first = not len(self.solution.state)
        solution = self._solved_warm(warm_start) if warm_start and is_first else None
        is_rough = solution is None and bool(self.acting) and not precisely and tolerance < ROUGH_PU
        if solution is None or len(inverters) or voltage_holders(circuit):
            last = solution or self.solution
            solution = self._solved_from(last, circuit, ROUGH_PU if is_rough else tolerance)
        if circuit is controls.circuit:
            self.first = solution
        if warm_start and solution.circuit is warm_start.circuit:
            solution = solution._replace(circuit=circuit)
        self.solution, self.circuit, self.positions = solution, circuit, positions
        self.terms = self.terms.updated(controls.sensors, circuit)
        self._readings = self.terms.read(solution.state)[:, None]
        if controls.input_signals:
            watts = np.zeros(0)
            if controls.reads_outputs:
                watts = inverters.at_terminals(circuit, solution.state, solution.va).real
            input_signals = np.full((len(controls.input_signals), 1), np.nan)
            self._readings = controls.joined(self._readings, input_signals, watts[:, None])
        return self._readings, is_rough

    def keep(self, step: int, count: int) -> None:
        """Do nothing, because the last solution is already stored."""

    def give_up(self, step: int, error: NoSolutionError) -> None:
        raise error

    @property
    def readings(self) -> list[Complexes]:
        """The final readings of each controller, as phasors × 1."""
        return self.controls.split(self._readings)

    def _circuit_at(self, positions: Positions) -> Circuit:
        if positions == self.positions:
            return self.circuit
        controls, circuit = self.controls, self.circuit
        may_float = any(item.floats_at(controls.movers) for item in (controls.circuit, circuit))
        return edited(circuit, controls.elements_at(positions), retapped=not may_float)

    def _solved_from(self, last: Solution, circuit: Circuit, tolerance: float) -> Solution:
        """Solve from the state of `last`, and add its count of iterations."""
        inverters, method, requested = self.controls.inverters, self.settings[0], circuit.loads.va
        # Voltage-controlling generators keep the reactive power that they have reached.
        va = np.where(requested == self.circuit.loads.va, self.solution.va, requested)
        va[inverters.legs] = requested[inverters.legs]
        found = solve_with_inverters(circuit, inverters, va, method, tolerance, last.state)
        iterations = last.iterations + found.iterations
        return found._replace(iterations=iterations, rate=max(last.rate, found.rate))

    def _solved_warm(self, warm_start: Solution) -> Solution | None:
        """Solve from `warm_start`, with the inverters at the outputs that they have in it."""
        va, legs = self.circuit.loads.va, self.controls.inverters.legs
        if len(legs):
            va = va.copy()
            va[legs] = warm_start.va[legs]
        return solve_warm(self.circuit, va, self.settings[1], warm_start)

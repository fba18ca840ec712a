"""One power flow under the control loop."""

import numpy as np

from trafolab.controls.controller import Positions
from trafolab.controls.loop import ROUGH_PU, ControlLoop
from trafolab.controls.wiring import Controls
from trafolab.errors import NoSolutionError
from trafolab.network.assembly import edited
from trafolab.numerics.arrays import Complexes
from trafolab.solvers.inverters import solve_with_inverters
from trafolab.solvers.solve import Method, Solution


class Settling:
    """A settling is the plant of a snapshot. Once made, it holds the solution at rest.

    Each round starts from the state of the one before, and the solution counts the iterations of all.
    """

    def __init__(
        self, controls: Controls, method: Method, tolerance: float, automatic: bool
    ) -> None:
        self.controls, self._method, self._tolerance = controls, method, tolerance
        self.acting = controls.acting(automatic, 0.0)
        self._rough = max(tolerance, ROUGH_PU) if self.acting else tolerance
        self.circuit = circuit = controls.circuit
        """The circuit at rest, whose legs are rated at what is asked of them."""
        self.solution = Solution(circuit, np.zeros(0, complex), circuit.loads.va, method, 0)
        ControlLoop(controls, self.acting, 0.0).run(self, 1)

    def solve(self, positions: Positions, step: int, precisely: bool) -> tuple[Complexes, bool]:
        last, controls, inverters = self.solution, self.controls, self.controls.inverters
        may_float = bool(controls.circuit.modes.shape[1] or self.circuit.modes.shape[1])
        circuit = edited(self.circuit, controls.elements_at(positions), retapped=not may_float)
        # The generators that hold their voltage keep the reactive power that they have reached.
        va = np.where(circuit.loads.va == self.circuit.loads.va, last.va, circuit.loads.va)
        va[inverters.legs] = circuit.loads.va[inverters.legs]
        aim = self._tolerance if precisely else self._rough
        solution = solve_with_inverters(circuit, inverters, va, self._method, aim, last.state)
        self.solution = solution._replace(iterations=last.iterations + solution.iterations)
        self.circuit, self.positions = circuit, positions
        watts = np.zeros(0)
        if controls.reads_outputs:
            watts = inverters.at_terminals(circuit, solution.state, solution.va).real
        self._readings = controls.joined(
            controls.sensors.read(circuit, solution.state)[:, None],
            np.full((len(controls.cues), 1), np.nan),
            watts[:, None],
        )
        return self._readings, aim > self._tolerance

    def keep(self, step: int, count: int) -> None:
        self.readings = self.controls.split(self._readings)
        """What each controller reads at rest, as phasors × 1."""

    def give_up(self, step: int, error: NoSolutionError) -> None:
        raise error

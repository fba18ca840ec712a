"""One power flow under the control loop."""

import numpy as np

from trafolab.controls.controller import Positions
from trafolab.controls.loop import ROUGH_PU, ControlLoop
from trafolab.controls.wiring import Controls
from trafolab.errors import NoSolutionError
from trafolab.network.assembly import edited, recompiled
from trafolab.network.circuit import Circuit
from trafolab.network.network import Network
from trafolab.numerics.arrays import Complexes
from trafolab.solvers.generators import voltage_holders
from trafolab.solvers.inverters import solve_with_inverters
from trafolab.solvers.solve import Method, Solution, solve_near

_LOOSEST_NEAR_PU = 1e-6
"""With a looser tolerance, where the iteration starts would show in the answer."""


def settled(network: Network, method: Method, tolerance: float, automatic: bool) -> "Settling":
    """Solve a network, with what the last power flow of its family has found that still holds."""
    last: Settling | None = network._family.settling
    settings, base = (method, tolerance, automatic), last and last.controls.circuit
    circuit, changes = recompiled(network, base or network._family.circuit)
    if last is None or changes is None:
        controls, near = Controls(circuit), None
    else:
        # The same question again starts where it did before, and so gives the same digits.
        controls, near = (
            last.controls.on(circuit, changes),
            last.first if changes else last.started_near,
        )
        if settings != last.settings or method != "auto" or tolerance > _LOOSEST_NEAR_PU:
            near = None
    network._family.settling = settling = Settling(controls, *settings, near)
    return settling


class Settling:
    """A settling is the plant of a snapshot. Once made, it holds the solution at rest.

    Each round starts from the state of the one before, and the solution counts the iterations of all.
    The first may start `near` the solution of a like circuit.
    """

    def __init__(
        self,
        controls: Controls,
        method: Method,
        tolerance: float,
        automatic: bool,
        near: Solution | None = None,
    ) -> None:
        self.controls, self.settings = controls, (method, tolerance, automatic)
        self.acting = controls.acting(automatic, 0.0)
        self.circuit = circuit = controls.circuit
        """The circuit at rest, whose legs are rated at what is asked of them."""
        self.solution = Solution(circuit, np.zeros(0, complex), circuit.loads.va, method, 0, 0.0)
        self.positions, self.started_near = controls.start, near
        self.first = self.solution
        """The solution at the positions that the controllers start from, and the circuit whose
        factors gave it."""
        ControlLoop(controls, self.acting, 0.0).run(self, 1)

    def solve(self, positions: Positions, step: int, precisely: bool) -> tuple[Complexes, bool]:
        last, controls, inverters = self.solution, self.controls, self.controls.inverters
        (method, tolerance, _), circuit = self.settings, self._circuit_at(positions)
        solution, aim, start = None, tolerance, last.state
        if self.started_near and not len(start):
            solution = self._solved_near(self.started_near)
        if solution is None or len(inverters) or voltage_holders(circuit):
            # The generators that hold their voltage keep the reactive power that they have reached.
            va = np.where(circuit.loads.va == self.circuit.loads.va, last.va, circuit.loads.va)
            va[inverters.legs] = circuit.loads.va[inverters.legs]
            aim = (
                tolerance if precisely or solution or not self.acting else max(tolerance, ROUGH_PU)
            )
            last = solution or last
            solution = solve_with_inverters(circuit, inverters, va, method, aim, last.state)
            solution = solution._replace(
                iterations=last.iterations + solution.iterations, rate=max(last.rate, solution.rate)
            )
        if circuit is controls.circuit:
            self.first = solution
        if self.started_near and solution.circuit is self.started_near.circuit:
            solution = solution._replace(circuit=circuit)
        self.solution, self.circuit, self.positions = solution, circuit, positions
        self.branch_phasors = circuit.branch_phasors(solution.state)
        self._readings = controls.sensors.read(circuit, solution.state, self.branch_phasors)[
            :, None
        ]
        if controls.cues:
            watts = np.zeros(0)
            if controls.reads_outputs:
                watts = inverters.at_terminals(circuit, solution.state, solution.va).real
            cues = np.full((len(controls.cues), 1), np.nan)
            self._readings = controls.joined(self._readings, cues, watts[:, None])
        return self._readings, aim > tolerance

    def keep(self, step: int, count: int) -> None:
        """The last solution is the one at rest."""

    def give_up(self, step: int, error: NoSolutionError) -> None:
        raise error

    @property
    def readings(self) -> list[Complexes]:
        """What each controller reads at rest, as phasors × 1."""
        return self.controls.split(self._readings)

    def _circuit_at(self, positions: Positions) -> Circuit:
        if positions == self.positions:
            return self.circuit
        controls, circuit = self.controls, self.circuit
        may_float = any(own.floats_at(controls.movers) for own in (controls.circuit, circuit))
        return edited(circuit, controls.elements_at(positions), retapped=not may_float)

    def _solved_near(self, near: Solution) -> Solution | None:
        """Solve from `near`, with the inverters at the outputs that they have there."""
        va, legs = self.circuit.loads.va, self.controls.inverters.legs
        if len(legs):
            va = va.copy()
            va[legs] = near.va[legs]
        return solve_near(self.circuit, va, self.settings[1], near)

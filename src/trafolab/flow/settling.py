"""Lets the controls act, the quickest first, until none wants to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from trafolab.equipment.parts import Element
from trafolab.errors import NoSolutionError
from trafolab.flow.controls import Control
from trafolab.flow.generators import solve_with_generators
from trafolab.flow.solve import Method, Solution
from trafolab.network.circuit import Circuit
from trafolab.numerics.arrays import Complexes, Sparse
from trafolab.numerics.null_space import selection

MAX_ROUNDS = 2000
_DEAD_VOLTS = 1e-3

Positions = tuple[float, ...]


class Settled(NamedTuple):
    solution: Solution
    """With the iterations of all rounds."""
    positions: Positions
    readings: list[Complexes]
    """Of each control, as phasors × 1."""


class Panel:
    """The sensors of all controls of one network, whatever the positions."""

    def __init__(self, circuit: Circuit, controls: Sequence[Control]) -> None:
        self.controls = controls
        table, numbers = circuit.branches, circuit.nodes.numbers
        starts: list[int] = []
        ends: list[int] = []
        rows, terminals = [], []
        for sensors in (control.sensors for control in controls):
            starts += [numbers.get(start, -1) for start, _ in sensors.volts]
            ends += [numbers.get(end, -1) for _, end in sensors.volts]
            own = np.flatnonzero(table.terminal_owner == sensors.element)
            for node in sensors.amps:
                matches = [k for k in own if table.terminals[k] == node]
                rows += [len(starts)] * len(matches)
                terminals += matches
                starts.append(-1)
                ends.append(-1)
        self._starts, self._ends = np.array(starts, np.intp), np.array(ends, np.intp)
        shape = len(starts), len(table.terminals)
        self._terminals = sparse.csr_array((np.ones(len(rows)), (rows, terminals)), shape)
        self._splits = np.cumsum([len(c.sensors.volts) + len(c.sensors.amps) for c in controls])[
            :-1
        ]

    def sensing(self, circuit: Circuit) -> tuple[Sparse, Complexes]:
        """(S, s) such that the readings of all controls in turn are S·x + s."""
        volts = selection(self._starts, circuit.size) - selection(self._ends, circuit.size)
        of_branches = (circuit.branches.to_terminals @ self._terminals.T).T
        return volts + of_branches @ circuit.flows[0], of_branches @ circuit.flows[1]

    def split(self, readings: Complexes) -> list[Complexes]:
        """The readings of each control, from those of all (phasors × cases)."""
        return np.split(readings, self._splits) if self.controls else []

    def read(self, solution: Solution) -> list[Complexes]:
        if not self.controls:
            return []
        matrix, offset = self.sensing(solution.circuit)
        return self.split((matrix @ solution.state + offset)[:, None])

    def next_positions(
        self, readings: Sequence[Complexes], positions: Positions, fallen: frozenset[int]
    ) -> Positions:
        """The positions after the controls with the shortest delay have acted.

        `fallen` holds the controls that have stepped down in this solution. One without voltage
        has no supply to move with.
        """
        moves = {}
        for k, (control, own, position) in enumerate(
            zip(self.controls, readings, positions, strict=True)
        ):
            wanted = float(control.wanted(own, position)[0])
            if wanted != position and np.abs(own).max() > _DEAD_VOLTS:
                moves[k] = control.delay_s(position, wanted, k in fallen), wanted
        first = min((delay for delay, _ in moves.values()), default=0)
        acting = {k: wanted for k, (delay, wanted) in moves.items() if delay == first}
        return tuple(acting.get(k, position) for k, position in enumerate(positions))

    def moved(self, circuit: Circuit, before: Positions, after: Positions) -> Circuit:
        """`circuit`, which stands at `before`, at the positions `after`."""
        elements: dict[int, Element] = {}
        for control, old, new in zip(self.controls, before, after, strict=True):
            if new != old:
                element = elements.get(control.element, circuit.elements[control.element])
                elements[control.element] = control.moved(element, new)
        return circuit.changed(elements) if elements else circuit


def settle(
    circuit: Circuit,
    panel: Panel,
    positions: Positions,
    va: Complexes,
    method: Method,
    tolerance: float,
    *,
    automatic: bool = True,
) -> Settled:
    """Solve `circuit`, which stands at `positions`, and follow the controls to rest."""
    history: list[tuple[Positions, frozenset[int]]] = []
    fallen: frozenset[int] = frozenset()
    state, iterations = None, 0
    while (positions, fallen) not in history and len(history) < MAX_ROUNDS:
        history.append((positions, fallen))
        solution = solve_with_generators(circuit, va, method, tolerance, state)
        state, va, iterations = solution.state, solution.va, iterations + solution.iterations
        readings = panel.read(solution)
        after = panel.next_positions(readings, positions, fallen) if automatic else positions
        if after == positions:
            return Settled(solution._replace(iterations=iterations), positions, readings)
        fallen |= {k for k, position in enumerate(positions) if after[k] < position}
        circuit, positions = panel.moved(circuit, positions, after), after
    first = history.index((positions, fallen)) if (positions, fallen) in history else -10
    raise NoSolutionError(hunting_message(panel.controls, [past for past, _ in history[first:]]))


def hunting_message(controls: Sequence[Control], cycle: Sequence[Positions]) -> str:
    visited = [sorted(set(own)) for own in zip(*cycle, strict=True)]
    hunters = [
        f"{control.label} hunts between positions {' and '.join(f'{p:g}' for p in own)}"
        for control, own in zip(controls, visited, strict=True)
        if len(own) > 1
    ]
    return (
        f"the controls do not settle: {'; '.join(hunters)}. Widen the band, or the gap between "
        "the on and off settings, beyond the effect of one step; or solve with the controls off."
    )

"""The control loop: in each step the controllers act, shortest delay first, until none wants to move.

A power flow is one step. A time series runs the same loop over many, with another `Plant`.
"""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from trafolab.controls.controller import Controller, Position, Positions, State
from trafolab.controls.wiring import Controls
from trafolab.errors import NoSolutionError
from trafolab.numerics.arrays import Complexes, Flags, Reals

MAX_ROUNDS = 2000
ROUGH_PU = 1e-5
"""The tolerance of a rough solution, which is enough when the next move is clear within that error."""
_TRIAL_ERRORS = 3 * ROUGH_PU * np.array([0, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])
_WIDEN_BAND = (
    "Widen the band, or the gap between the on and off settings, beyond the effect of one step."
)

States = tuple[State, ...]


def trial_factors(controls: Controls) -> Complexes:
    """Return readings × trials: 1, and then factors for the errors that a rough solution may have.

    The angle of a current matters to the kvar, which can be a small part of the kVA.
    """
    return np.asarray(
        1 + _TRIAL_ERRORS.real + 1j * np.outer(controls.is_current, _TRIAL_ERRORS.imag)
    )


class Plant(Protocol):
    """The controlled system: it solves steps at given positions, and stores the final solutions."""

    def solve(self, positions: Positions, step: int, precisely: bool) -> tuple[Complexes, bool]:
        """Return the readings (phasors × steps) of `step` and of any solved steps after it, and
        whether they are one rough solution. Raise `NoSolutionError` if `step` has no solution."""

    def keep(self, step: int, count: int) -> None:
        """Accept the last solutions of `count` steps as final."""

    def give_up(self, step: int, error: NoSolutionError) -> None:
        """Record that a step has no solution, or raise the error."""


class ControlLoop:
    """The control loop, which keeps the states of the controllers from one run to the next."""

    def __init__(self, controls: Controls, acting: Mapping[int, Controller], step_s: float) -> None:
        self._controls, self._acting, self._step_s = controls, acting, step_s
        self.accept(tuple(acting.get(k, c).start for k, c in enumerate(controls.controllers)))

    def run(self, plant: Plant, steps: int, first: int = 0, until_move: bool = False) -> int:
        """Iterate each step until no controller moves. A step that fails leaves the states unchanged.

        Return the step that is next: `steps`, or with `until_move` the first that needs a move.
        """
        step, precisely = first, False
        while step < steps:
            try:
                readings, is_rough = plant.solve(self.positions, step, precisely)
                readings = readings[:, : steps - step]
                trials = readings * trial_factors(self._controls) if is_rough else readings
                targets = self._targets(trials)
                firsts = {k: int(moves.argmax()) for k, (_, moves) in targets.items()}
                done = min(firsts.values(), default=readings.shape[1])
                is_sure = not is_rough or all((row == row[0]).all() for row, _ in targets.values())
                if precisely := is_rough and not (targets and is_sure):
                    continue
                if done:
                    plant.keep(step, done)
                    self.accept(self._states_after(readings[:, :done]))
                    step += done
                if targets and until_move:
                    break
                if targets:
                    movers = (k for k in firsts if firsts[k] == done)
                    self._act({k: _as_position(targets[k][0][done]) for k in movers})
            except NoSolutionError as error:
                plant.give_up(step, error)
                self.accept(self.accepted)
                step += 1
        return step

    def _targets(self, readings: Complexes) -> dict[int, tuple[Reals, Flags]]:
        """Return, for each controller that moves, its target in each step and whether that is a move."""
        moving = {}
        within_deadband = self._controls.within_deadband(readings) if self._acting else []
        for k, controller in self._acting.items():
            if within_deadband[k] and controller is self._controls.controllers[k]:
                continue
            sensed = self._controls.readings_of(k, readings)
            target = controller.target_position(sensed, self._states[k], self._step_s)
            if (moves := target != self.positions[k]).any():
                moving[k] = target, moves.reshape(len(moves), -1).any(axis=1)
        return moving

    def _states_after(self, readings: Complexes) -> States:
        states, sensed = list(self._states), self._controls.split(readings) if self._acting else []
        for k, controller in self._acting.items():
            states[k] = controller.state_after_steps(sensed[k], states[k], self._step_s)
        return tuple(states)

    def accept(self, states: States) -> None:
        """Begin the next step in these states."""
        self._states = self.accepted = states
        self.positions: Positions = tuple([state.position for state in states])
        self._history: list[States] = []

    def _act(self, targets: dict[int, Position]) -> None:
        """Move the controllers with the shortest delay. Raise if the states repeat, which is hunting."""
        states = list(self._states)
        delays = {k: self._acting[k].delay_s(states[k], target) for k, target in targets.items()}
        shortest_s = min(delays.values())
        for k, delay_s in delays.items():
            if delay_s == shortest_s:
                states[k] = self._acting[k].state_after_move(states[k], targets[k])
        self._history.append(self._states)
        self._states, self.positions = tuple(states), tuple([state.position for state in states])
        if self._states in self._history:
            raise self._hunting_error(self._history[self._history.index(self._states) :])
        if len(self._history) >= MAX_ROUNDS:
            raise self._hunting_error(self._history[-10:])

    def _hunting_error(self, cycle: Sequence[States]) -> NoSolutionError:
        visited = {k: sorted({states[k].position for states in cycle}) for k in self._acting}
        hunting = {k: c for k, c in self._acting.items() if len(visited[k]) > 1}
        moves = "; ".join(
            f"{c.label} hunts between positions {' and '.join(map(c._format_position, visited[k][:4]))}"
            for k, c in hunting.items()
        )
        remedies = (c._hunting_remedy(self._controls.circuit) for c in hunting.values())
        return NoSolutionError(
            f"the controls did not converge: {moves}. {next(filter(None, remedies), _WIDEN_BAND)} "
            "Alternatively, solve with the controls off."
        )


def _as_position(row: Reals) -> Position:
    return tuple(row.tolist()) if row.ndim else row.item()

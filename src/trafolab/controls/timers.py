"""Delays as timers that keep running across the steps of a series, as in OpenDSS's time control mode."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from trafolab.controls.controller import Controller, Position, State
from trafolab.network.circuit import Circuit
from trafolab.numerics.arrays import Complexes, Reals

_ROUNDING_S = 1e-6


class Timer(NamedTuple):
    left_s: float | None = None
    """The time until it expires, or None if it is not running."""
    lowered_s: float = math.inf
    """The time since the last move down."""
    is_initial: bool = False
    """Whether the controller is still finding its initial position, which it does without delay."""
    inner: Any = None
    """The memory of the controller that it delays."""


@dataclass(frozen=True)
class Timed(Controller):
    """A controller that moves once `inner` has wanted to move in every step throughout its delay.

    The timer starts in the first step that needs a move, and is reset by any step that does not.
    """

    inner: Controller

    def target_position(self, readings: Complexes, state: State, step_s: float) -> Reals:
        position, timer = state.position, state.memory
        goals = self.inner.target_position(readings, State(position, timer.inner), step_s)
        targets = np.full(len(goals), float(position))
        if (goals == position).all():
            return targets
        for step, goal in enumerate(goals.tolist()):
            timer = self._updated_timer(timer, position, goal)
            if timer.left_s is not None and timer.left_s <= _ROUNDING_S:
                at_once = timer.is_initial
                targets[step:] = goal if at_once else self.inner._timed_move(position, goal)[0]
                break
            timer = _advanced(timer, step_s)
        return targets

    def delay_s(self, state: State, target: Position) -> float:
        if state.memory.is_initial:
            return self.inner.delay_s(State(state.position), target)
        return 0.0

    def state_after_move(self, state: State, position: Position) -> State:
        timer = state.memory
        if timer.is_initial:
            return State(position, timer)
        again_s = self.inner._timed_move(state.position, position)[1]
        lowered_s = 0.0 if position < state.position else timer.lowered_s
        return State(position, Timer(again_s, lowered_s, inner=timer.inner))

    def state_after_steps(self, readings: Complexes, state: State, step_s: float) -> State:
        position, timer = state.position, state.memory
        inner = State(position, timer.inner)
        for goal in self.inner.target_position(readings, inner, step_s).tolist():
            timer = _advanced(self._updated_timer(timer, position, goal), step_s)
        memory = self.inner.state_after_steps(readings, inner, step_s).memory
        return State(position, Timer(timer.left_s, timer.lowered_s, inner=memory))

    def _hunting_remedy(self, circuit: Circuit) -> str | None:
        return self.inner._hunting_remedy(circuit)

    def _updated_timer(self, timer: Timer, position: float, goal: float) -> Timer:
        left_s = timer.left_s
        if goal == position:
            left_s = None
        elif timer.is_initial:
            left_s = 0.0
        elif left_s is None:
            left_s = self.inner._timed_delay_s(position, goal, timer.lowered_s)
        return Timer(left_s, timer.lowered_s, timer.is_initial)


def _advanced(timer: Timer, step_s: float) -> Timer:
    return Timer(None if timer.left_s is None else timer.left_s - step_s, timer.lowered_s + step_s)


def timed(controller: Controller, step_s: float, requested: bool) -> Controller:
    """Return the controller with timers, if its settings or the series (`requested`) call for them.

    If only the series does, the controller first finds its initial position without delay, because
    the network does not say where it was.
    """
    setting = controller._timers
    is_timed = setting == "always" or (setting == "series" and step_s > 0)
    if setting is None or not (is_timed or requested):
        return controller
    start = State(controller.start.position, Timer(is_initial=not is_timed))
    return Timed(
        controller.name, controller.label, controller.element, start, controller.sensors, controller
    )

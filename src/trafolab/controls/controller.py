"""The `Controller` base class, with its state and its sensors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from trafolab.controls.laws import DEAD_VOLTS, CapacitorLaw, TapLaw
from trafolab.equipment.controls import Timers
from trafolab.equipment.parts import Element, Node
from trafolab.network.circuit import Circuit
from trafolab.numerics.arrays import Complexes, Flags, Reals

Position = Any
"""What a controller sets: one number such as a tap, or a tuple of them such as (kW, kvar)."""
Positions = tuple[Position, ...]
"""The position of each controller of a circuit."""

_MOST_SINGLE_STEPS = 5
"""Up to this many steps, a law is quicker on plain numbers than on arrays."""


class State(NamedTuple):
    """The position and the memory of a controller."""

    position: Position
    memory: Any = None
    """Any other hashable state, such as a timer or a charge. The circuit does not depend on it."""


class InputSignal(NamedTuple):
    """A real input that varies from step to step. It is NaN if the study does not provide it."""

    kind: Literal["hour", "profile", "shape", "command", "output"]
    """"hour" is the hours since the first midnight, and "profile" the value of the profile named
    `of`. For the element at position `of`, "shape" is the value of its daily, yearly or duty profile,
    "command" the kW that a table requests of its storage, and "output" the kW that it delivers."""
    of: int | str = 0


HOUR = InputSignal("hour")


class Deadband(NamedTuple):
    """The range of |Σ weights[k]·readings[k]|, ends excluded, in which a controller never moves."""

    weights: Mapping[int, complex]
    lowest: float
    highest: float


@dataclass(frozen=True)
class Sensors:
    """What a controller reads: these voltages and currents as rms phasors, and then these signals."""

    volts: Sequence[tuple[Node, Node]] = ()
    element: int = 0
    amps: Sequence[Node] = ()
    """The currents flow from these nodes into the element at position `element` of the network."""
    input_signals: Sequence[InputSignal] = ()


@dataclass(frozen=True)
class Controller:
    """The base class of discrete controls, such as tap changers and capacitor switching.

    A controller reads its sensors and moves one element to a *position*: a number such as a tap,
    or a tuple of numbers such as (kW, kvar). After each solution, the control loop asks every
    controller for its target position, moves those with the shortest delay, and solves again
    until none wants to move. The same controller works in a power flow and in a time series.

    Subclass it as a frozen dataclass and implement `target_position` and `apply_position`.
    Override `delay_s` to order its moves, and `state_after_move` and `state_after_steps` if it
    has a memory. A controller must not modify itself: the loop keeps its `State`.

    Parameters
    ----------
    name : str
        The name of the controller.
    label : str
        How messages refer to it, such as "capacitor 'c1'".
    element : int
        The index in `Network.elements` of the element that it moves.
    start : State
        Its position and memory in the network as given.
    sensors : Sensors
        The voltages, currents and input signals that it reads.

    Notes
    -----
    `State` and `Sensors` are in `trafolab.controls.controller`. "Adding a controller" in
    docs/architecture.md has a complete example, which also shows how to register a controller.
    """

    _KIND: ClassVar[str] = ""
    """"tap" or "capacitor" if results list its operations under that name."""

    name: str
    label: str
    """How messages refer to it."""
    element: int
    """The position in the network of the element that it moves."""
    start: State
    """Its state in the network as given."""
    sensors: Sensors

    @property
    def _elements(self) -> Sequence[int]:
        """The positions in the network of all the elements that it moves."""
        return (self.element,)

    def _element_position(self, position: Position, number: int) -> Position:
        """Return the part of a position that applies to one of its `_elements`."""
        return position

    def _for_run(self, automatic: bool, step_s: float) -> "Controller | None":
        """Return the controller to use with the controls on or off, or None if it does not act."""
        return self if automatic else None

    @property
    def _timers(self) -> Timers | None:
        """In which studies its delays run as timers, or None if it has no delays."""
        return None

    @property
    def _longest_delay_s(self) -> float:
        """The longest time that the real device waits before it moves."""
        return 0.0

    @property
    def _deadband(self) -> Deadband | None:
        """Its deadband, if that is the same in every state. The loop checks all deadbands at once."""
        return None

    @property
    def _law(self) -> TapLaw | CapacitorLaw | None:
        """The settings from which a kernel can run it, or None if only its methods can."""
        return None

    @property
    def _has_own_parts(self) -> bool:
        """Whether the parts that it changes depend on no other controller of the same element."""
        return False

    def target_position(self, readings: Complexes, state: State, step_s: float) -> Reals:
        """Return the position that the controller wants in each of some consecutive steps.

        Subclasses must implement it. For each step, assume that the controller has not moved in
        the earlier ones: the loop acts on the first move only, and then asks again.

        Parameters
        ----------
        readings : numpy.ndarray of complex, shape (sensors, steps)
            The rms voltages in V, the rms currents in A, and the input signals, in that order.
        state : State
            The position and memory at the start of the first step.
        step_s : float
            The time between steps, in seconds. It is zero in a power flow, which has one step.

        Returns
        -------
        numpy.ndarray, shape (steps,), or (steps, n) if a position is a tuple of n numbers
            The target in each step. It equals ``state.position`` where no move is wanted.
        """
        raise NotImplementedError

    def apply_position(self, element: Element, position: Position) -> Element:
        """Return the controlled element set to a position.

        Subclasses must implement it, usually with `Element.replace`.

        Parameters
        ----------
        element : Element
            The element to move.
        position : float or tuple of float
            A position that `target_position` has returned.

        Returns
        -------
        Element
            A copy with another tap, step, power or switch state, connected to the same nodes.
        """
        raise NotImplementedError

    def delay_s(self, state: State, target: Position) -> float:
        """Return the delay of a move, which decides the order in which controllers act.

        Within a step, the controllers with the shortest delay move first. No time passes.

        Parameters
        ----------
        state : State
            The present position and memory.
        target : float or tuple of float
            The position that the controller wants to move to.

        Returns
        -------
        float
            The delay in seconds. It is zero by default.
        """
        return 0.0

    def state_after_move(self, state: State, position: Position) -> State:
        """Return the state after a move within a step.

        Parameters
        ----------
        state : State
            The state before the move.
        position : float or tuple of float
            The new position.

        Returns
        -------
        State
            By default, the new position with the memory unchanged.
        """
        return State(position, state.memory)

    def state_after_steps(self, readings: Complexes, state: State, step_s: float) -> State:
        """Return the state after some steps at one position, such as with a timer advanced.

        Parameters
        ----------
        readings : numpy.ndarray of complex, shape (sensors, steps)
            The final readings of those steps, as in `target_position`.
        state : State
            The state in the first of those steps, after any moves in it.
        step_s : float
            The length of each step, in seconds. It is zero in a power flow.

        Returns
        -------
        State
            The state at the start of the next step. By default it is unchanged.
        """
        return state

    def _timed_move(self, position: Position, target: Position) -> tuple[Position, float | None]:
        """Return the position after its timer expires, and the time to the next move if that follows
        without the full delay."""
        return target, None

    def _timed_delay_s(self, position: Position, target: Position, lowered_s: float) -> float:
        """Return the delay that its timer starts with, `lowered_s` after its last move down."""
        return self.delay_s(State(position), target)

    def _format_position(self, position: Position) -> str:
        """Return a position as text for a message."""
        return "/".join(f"{value:g}" for value in np.ravel(position))

    def _hunting_remedy(self, circuit: Circuit) -> str | None:
        """Return advice on hunting, if the circuit shows a cause other than a narrow band."""
        return None


def targets_by_law(
    target: Callable[..., Any],
    law: TapLaw | CapacitorLaw,
    readings: Complexes,
    position: float,
    *modes: Flags,
) -> Reals:
    """Return the `target` of a law in the steps where its relay has a supply, and `position` elsewhere.

    Each of `modes` is a further argument of `target`, with a value for each step.
    """
    if readings.shape[1] <= _MOST_SINGLE_STEPS:
        steps = zip(readings.T.tolist(), *modes, strict=True)
        targets = np.array([target(law, step, position, *mode) for step, *mode in steps], float)
    else:
        targets = np.asarray(target(law, readings, position, *modes), float)
    if (targets == position).all():
        return targets
    is_supplied = np.abs(readings[: _phasor_count(law)]).max(axis=0) > DEAD_VOLTS
    return np.where(is_supplied, targets, position)


def _phasor_count(law: TapLaw | CapacitorLaw) -> int:
    """Return how many of the readings of a law are phasors."""
    return law.phases * (3 if isinstance(law, TapLaw) else 4)

"""Runs the control loop of a time series in a kernel, while taps and capacitors keep acting."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from trafolab.controls.controller import Controller, Positions, State
from trafolab.controls.laws import CapacitorLaw, TapLaw
from trafolab.controls.loop import ROUGH_PU, States, trial_factors
from trafolab.controls.loop_kernel import UNKNOWN_POSITION, Relays, Rounds, Stamps, run_steps
from trafolab.controls.wiring import Controls
from trafolab.numerics.arrays import Reals, starts_of
from trafolab.numerics.kernels.lanes import WIDTH
from trafolab.solvers.blocks.generator_control import GeneratorControl
from trafolab.solvers.blocks.kernel import Block
from trafolab.solvers.blocks.layout import BlockLayout
from trafolab.solvers.blocks.single_step import SingleStep, start_from
from trafolab.solvers.blocks.spot_check import Sample


def can_compile(controls: Controls, acting: Mapping[int, Controller], layout: BlockLayout) -> bool:
    """Return whether a kernel can run these controllers: each has a law, and what each adds to the
    equations depends on its own position alone."""

    def is_independent(controller: Controller) -> bool:
        is_alone = len(controls.movers[controller.element]) == 1 or controller._has_own_parts
        return is_alone and layout.changes_only_branches(controller.element)

    has_laws = bool(acting) and all(controller._law for controller in acting.values())
    return has_laws and layout.suits_kernel and all(map(is_independent, acting.values()))


class CompiledLoop:
    """The arrays of `run_steps` for one block, and the stamps that it has asked for."""

    def __init__(
        self,
        controls: Controls,
        acting: Mapping[int, Controller],
        layout: BlockLayout,
        solver: tuple[SingleStep, GeneratorControl | None, Block],
    ) -> None:
        self._controls, self._layout, self._solver = controls, layout, solver
        taps = {k: c._law for k, c in acting.items() if isinstance(c._law, TapLaw)}
        capacitors = {k: c._law for k, c in acting.items() if k not in taps}
        self._numbers = [*taps, *capacitors]
        self._controllers = [acting[k] for k in self._numbers]
        every_row = np.arange(len(controls.is_current))
        rows = [controls.readings_of(k, every_row) for k in self._numbers]
        source, count = np.concatenate(rows), len(rows)
        self._relays = Relays(
            _records(TapLaw, list(taps.values())),
            _records(CapacitorLaw, list(capacitors.values())),
            starts_of(np.array([len(sensed) for sensed in rows])),
            source,
            layout.rows(controls.sensors),
            np.ascontiguousarray(trial_factors(controls)[source, 1:].T),
        )
        first_entry = [self._layout.updates.first_entry[c.element] for c in self._controllers]
        numbers, values = np.zeros(0, np.intp), np.zeros(0, complex)
        sizes = np.zeros(count, np.intp)
        self._stamps = Stamps(np.array(first_entry), sizes, numbers, np.zeros(0), numbers, values)
        self._known: set[tuple[int, float]] = set()
        self._used = 0
        """How many of the values of the stamps are filled."""
        self._rounds = Rounds(
            np.zeros(count),
            np.zeros(count, bool),
            np.zeros(count, bool),
            np.full(count, -1),
            np.zeros(2 * count),
            np.zeros(count),
            np.zeros(2 * len(source), complex),
            np.zeros((WIDTH, count)),
            np.zeros((WIDTH, count), bool),
        )

    def start(self, states: States, lane: int) -> None:
        """Start from the states at the end of a step, and from the solution in a lane of the block."""
        self._rounds.positions[:] = [states[k].position for k in self._numbers]
        self._rounds.is_reversed[:] = [bool(states[k].memory) for k in self._numbers]
        self._rounds.has_opened[:] = False
        start_from(self._solver[0], self._solver[2], lane)

    def run(self, signals: Reals, first: int, end: int, tolerance: float) -> list[Positions]:
        """Solve the lanes from `first`, up to `end` or to one that is left to `ControlLoop`.

        Return the final positions in each. `signals` are the input signals × lanes.
        """
        arrays, lane = (*self._solver, np.ascontiguousarray(signals), self._relays), first
        while self._add_stamps():
            span, tolerances = (lane, end), (ROUGH_PU, float(tolerance))
            lane, why = run_steps(*arrays, self._stamps, self._rounds, span, tolerances)
            if why != UNKNOWN_POSITION:
                break
        final = np.tile(np.array(self._controls.start, object), (lane - first, 1))
        final[:, self._numbers] = self._rounds.final[first:lane]
        return list(map(tuple, final.tolist()))

    def states_after(self, lane: int) -> States:
        """Return the states of all controllers at the end of a lane that the last run has solved."""
        states = [controller.start for controller in self._controls.controllers]
        final = self._rounds.final[lane].tolist(), self._rounds.final_reversed[lane].tolist()
        for k, position, is_reversed in zip(self._numbers, *final, strict=True):
            states[k] = State(position, is_reversed or None)
        return tuple(states)

    def sample_at(self, positions: Positions) -> Sample:
        """Return what the spot check reads at some positions, from whole elements and not from stamps."""
        update = self._layout.updates.of(self._controls.elements_at(positions))
        return self._layout.spot_check.of(self._layout.system.at(update))

    def _add_stamps(self) -> bool:
        """Add the stamps of the present positions. Return False if one of them needs other unknowns."""
        for key in sorted({*enumerate(self._rounds.positions.tolist())} - self._known):
            k, position = key
            controller, stamps = self._controllers[k], self._stamps
            element = self._controls.circuit.elements[controller.element]
            if position != controller.start.position:
                element = controller.apply_position(element, position)
            if (values := self._layout.updates.of_one(controller.element, element)) is None:
                return False
            first, self._used, stamps.size[k] = self._used, self._used + len(values), len(values)
            if self._used > len(stamps.values):
                stamps = stamps._replace(values=np.resize(stamps.values, 2 * self._used))
            stamps.values[first : self._used] = values
            self._stamps = stamps._replace(
                controller=np.append(stamps.controller, k),
                position=np.append(stamps.position, position),
                first_value=np.append(stamps.first_value, first),
            )
            self._known.add(key)
        return True


def _records(kind: type, laws: Sequence[Any]) -> Any:
    return np.array(laws, list(kind.__annotations__.items()))

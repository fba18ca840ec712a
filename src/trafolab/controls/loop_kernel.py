"""The rounds of `ControlLoop` in a kernel, for taps and capacitors without timers.

It runs the laws of `laws` in the same order as that loop does. A step that does not converge, or in
which the positions repeat, is left to that loop, which has the other solvers and the messages.
"""

from typing import Any, NamedTuple

import numpy as np

from trafolab.controls import laws
from trafolab.numerics.arrays import Complexes, Flags, Indices, Reals
from trafolab.numerics.kernels.compiling import inlined, kernel
from trafolab.numerics.kernels.lane_rows import Rows
from trafolab.solvers.blocks.generator_control import GeneratorControl
from trafolab.solvers.blocks.kernel import Block
from trafolab.solvers.blocks.single_step import (
    SingleStep,
    added_to,
    begin_step,
    converge,
    copy_to_lane,
    follow_update,
)

DONE, UNKNOWN_POSITION, UNSETTLED = range(3)
_MAX_ROUNDS = 1000


class Relays(NamedTuple):
    """The controllers: first the taps and then the capacitors, as records of their laws."""

    taps: Any
    capacitors: Any
    first_reading: Indices
    """The first reading of each controller, and the total at the end."""
    source: Indices
    """For each reading, its row of `sensors`, or of the input signals after those."""
    sensors: Rows
    trials: Complexes
    """Trials × readings: the factors on a rough solution that must all give the same actions."""


class Stamps(NamedTuple):
    """What each controller adds to an update, at each position that it has had."""

    first_entry: Indices
    """For each controller, where its entries begin in an update."""
    size: Indices
    controller: Indices
    """For each stamp, like `position` and `first_value`."""
    position: Reals
    first_value: Indices
    values: Complexes


class Rounds(NamedTuple):
    """The state of the loop, with an entry for each controller unless another is stated."""

    positions: Reals
    has_opened: Flags
    is_reversed: Flags
    """Whether it ended the last step in reverse mode."""
    stamp: Indices
    """The stamp that it had last, or −1."""
    targets: Reals
    """The positions after the next round, for the readings and then for one trial of them."""
    landmark: Reals
    """Earlier positions of this step. If they come again, the controls hunt."""
    readings: Complexes
    """The readings, and then one trial of them."""
    final: Reals
    """Lanes × controllers: the positions at the end of each step."""
    final_reversed: Flags


@kernel
def run_steps(
    step: SingleStep,
    control: GeneratorControl | None,
    block: Block,
    signals: Reals,
    relays: Relays,
    stamps: Stamps,
    rounds: Rounds,
    span: tuple[int, int],
    tolerances: tuple[float, float],
) -> tuple[int, int]:
    """Solve the lanes in `span` one after another. Return the first that is left, and why.

    After `UNKNOWN_POSITION`, add the stamps and call again, which goes on within that step.
    `tolerances` are those of a rough and of a final solution.
    """
    has_moved = True
    for lane in range(span[0], span[1]):
        begin_step(step, control, block, lane)
        precisely, actions = False, 0
        for number in range(_MAX_ROUNDS):
            if has_moved:
                if not _stamped(stamps, rounds, step.equations.changes.values):
                    return lane, UNKNOWN_POSITION
                follow_update(step.equations)
            if not converge(step, control, tolerances[1 if precisely else 0], number == 0):
                return lane, UNSETTLED
            _read(relays, step.state, signals, lane, rounds.readings)
            has_moved = _is_action_clear(relays, rounds, 0 if precisely else len(relays.trials))
            if precisely and not has_moved:
                break
            precisely = not has_moved
            if has_moved:
                actions += 1
                if _move(rounds, actions):
                    return lane, UNSETTLED
        else:
            return lane, UNSETTLED
        copy_to_lane(step, control, block, lane)
        for k in range(len(rounds.positions)):
            rounds.final[lane, k], rounds.has_opened[k] = rounds.positions[k], False
        for k in range(len(relays.taps)):
            sensed = rounds.readings[relays.first_reading[k] :]
            mode = _is_reversed(relays.taps[k], sensed, rounds.is_reversed[k])
            rounds.is_reversed[k] = rounds.final_reversed[lane, k] = mode
    return span[1], DONE


@inlined
def _stamped(stamps: Stamps, rounds: Rounds, update: Complexes) -> bool:
    """Set the update for the present positions. Return whether they all have a stamp."""
    for entry in range(len(update)):
        update[entry] = 0
    for k in range(len(rounds.positions)):
        stamp = rounds.stamp[k]
        if stamp < 0 or stamps.position[stamp] != rounds.positions[k]:
            for stamp in range(len(stamps.position)):
                if stamps.controller[stamp] == k and stamps.position[stamp] == rounds.positions[k]:
                    break
            else:
                return False
            rounds.stamp[k] = stamp
        first, first_value = np.uint64(stamps.first_entry[k]), np.uint64(stamps.first_value[stamp])
        for entry in range(np.uint64(stamps.size[k])):
            update[first + entry] += stamps.values[first_value + entry]
    return True


@inlined
def _read(relays: Relays, state: Complexes, signals: Reals, lane: int, readings: Complexes) -> None:
    phasors = len(relays.sensors.offset)
    for k in range(len(relays.source)):
        row = relays.source[k]
        if row < phasors:
            readings[k] = added_to(
                relays.sensors.offset[row], relays.sensors, np.uint64(row), state
            )
        else:
            readings[k] = signals[row - phasors, lane]


@inlined
def _is_action_clear(relays: Relays, rounds: Rounds, trials: int) -> bool:
    """Set the targets. Return whether a controller moves, and in the same way in so many trials."""
    count, size = len(rounds.positions), len(relays.source)
    readings, targets = rounds.readings, rounds.targets
    for trial in range(-1, trials):
        if trial >= 0:
            for k in range(size):
                readings[size + k] = readings[k] * relays.trials[trial, k]
        half = 0 if trial < 0 else 1
        if not _decide(relays, rounds, readings[half * size :], targets[half * count :]):
            return False
        for k in range(count * half):
            if targets[count + k] != targets[k]:
                return False
    return True


@inlined
def _decide(relays: Relays, rounds: Rounds, readings: Complexes, targets: Reals) -> bool:
    """Set the positions after those with the shortest delay have moved. Return whether any does."""
    shortest_s, taps = np.inf, len(relays.taps)
    for k in range(len(rounds.positions)):
        position = targets[k] = rounds.positions[k]
        sensed = readings[relays.first_reading[k] : relays.first_reading[k + 1]]
        if k < taps:
            mode = _is_reversed(relays.taps[k], sensed, rounds.is_reversed[k])
            target, phasors = laws.tap_target(relays.taps[k], sensed, position, mode), len(sensed)
            delay_s = relays.taps[k].delay_s
        else:
            law, lowered_s = relays.capacitors[k - taps], 0.0 if rounds.has_opened[k] else np.inf
            target, phasors = laws.capacitor_target(law, sensed, position), len(sensed) - 1
            delay_s = laws.capacitor_delay_s(law, position, target, lowered_s)
        if target != position and delay_s <= shortest_s and _has_supply(sensed, phasors):
            for earlier in range(k if delay_s < shortest_s < np.inf else 0):
                targets[earlier] = rounds.positions[earlier]
            targets[k], shortest_s = target, delay_s
    return bool(shortest_s < np.inf)


@inlined
def _is_reversed(law: laws.TapLaw, readings: Complexes, was_reversed: bool) -> bool:
    back, forth = laws.direction(law, readings)
    return bool(back or (was_reversed and not forth))


@inlined
def _has_supply(readings: Complexes, phasors: int) -> bool:
    is_supplied = False
    for k in range(phasors):
        is_supplied = is_supplied or abs(readings[k]) > laws.DEAD_VOLTS
    return is_supplied


@inlined
def _move(rounds: Rounds, actions: int) -> bool:
    """Move to the targets. Return whether the positions repeat, by Brent's test for a cycle."""
    is_repeated, is_landmark = actions > 1, actions & (actions - 1) == 0
    for k in range(len(rounds.positions)):
        target = rounds.targets[k]
        rounds.has_opened[k] |= target < rounds.positions[k]
        rounds.positions[k] = target
        is_repeated = is_repeated and target == rounds.landmark[k]
        if is_landmark:
            rounds.landmark[k] = target
    return is_repeated

"""The iteration of `kernel` for one step, on factors that a kernel can update for each tap or step.

Control actions follow one another, so only one state is known at a time. Its legs, and not steps,
then fill the lanes. The functions here are compiled into the kernel of the control loop.
"""

from typing import NamedTuple

import numpy as np

from trafolab.numerics.arrays import Complexes, Flags, Indices, Reals
from trafolab.numerics.kernels import lanes
from trafolab.numerics.kernels.compiling import inlined
from trafolab.numerics.kernels.elimination import eliminate, eliminate_again
from trafolab.numerics.kernels.lane_rows import Places, Rows
from trafolab.numerics.kernels.lanes import WIDTH, Index, Lanes, lane_array, load, spread, store
from trafolab.numerics.kernels.lu import LUFactors
from trafolab.solvers.blocks.generator_control import (
    GeneratorControl,
    start_control,
    update_control,
)
from trafolab.solvers.blocks.kernel import (
    Block,
    Demand,
    Floating,
    Legs,
    band_of,
    excess_amps,
    progress,
    unsigned,
)
from trafolab.solvers.blocks.layout import BlockLayout
from trafolab.solvers.fixed_point import MAX_ITERATIONS

_G, _B, _SHUNT_G, _SHUNT_B, _PER_SQUARE, _MIN_SQUARE, _VOLTS, _, _AMPS, _, _ROWS = range(11)
"""The rows of a group of legs. Volts and amps each have a real and an imaginary row."""
_TRACE = 1e-100
"""It keeps an entry in the pattern of the factors, and changes no value."""


class LegGroups(NamedTuple):
    """The legs in groups of `WIDTH` with one response. A short group repeats its last leg."""

    response: Indices
    leg: Places
    """Groups × lanes, like `start` and `end`."""
    start: Places
    end: Places
    values: Reals
    """Groups × `_ROWS` × lanes."""


class Equations(NamedTuple):
    """A `System` with its factors, which follow the update that is in the values of `changes`."""

    changes: Rows
    system: Rows
    slots: Places
    entries: Places
    slot_rows: Places
    lu: LUFactors
    is_stale: Flags
    scratch: Complexes


class SingleStep(NamedTuple):
    equations: Equations
    floating: Floating
    legs: Legs
    groups: LegGroups
    demand: Demand
    state: Complexes
    """One lane of the vector of a block."""
    alike: Block
    """The multipliers, and the voltages that controlled generators sense, in all lanes alike."""


def single_step(layout: BlockLayout, demand: Demand, block: Block) -> SingleStep | None:
    """Return the working arrays for the steps of a block, or None if the pivots are unstable."""
    system, changes = layout.system, layout.changes
    changes = changes._replace(values=np.full(len(changes.values), _TRACE, complex))
    rows = system.at(changes.values)
    if (lu := eliminate(rows, layout.pivots)) is None:
        return None
    places = unsigned(system.slots), unsigned(system.entries), unsigned(system.slot_rows)
    scratch, state = np.zeros((2, layout.length), complex)
    equations = Equations(changes, rows, *places, lu, np.zeros(layout.length, bool), scratch)
    sensed = lane_array(layout.length if layout.generators.rows else 0, 2)
    alike = Block(sensed, lane_array(len(block.multipliers)), block.levels)
    groups = _groups_of(layout.legs)
    return SingleStep(equations, layout.floating, layout.legs, groups, demand, state, alike)


def _groups_of(legs: Legs) -> LegGroups:
    first = legs.first.astype(np.intp)
    counts = -(-np.diff(first) // WIDTH)
    response = np.repeat(np.arange(len(counts)), counts)
    within = np.arange(len(response)) - (np.cumsum(counts) - counts)[response]
    leg = (first[response] + WIDTH * within)[:, None] + np.arange(WIDTH)
    leg = np.minimum(leg, first[response + 1, None] - 1)
    values = lane_array(len(leg), _ROWS)
    values[:, _SHUNT_G], values[:, _SHUNT_B] = legs.shunt.real[leg], legs.shunt.imag[leg]
    values[:, _PER_SQUARE], values[:, _MIN_SQUARE] = legs.per_square[leg], legs.min_square[leg]
    return LegGroups(response, unsigned(leg), legs.start[leg], legs.end[leg], values)


def start_from(step: SingleStep, block: Block, lane: int) -> None:
    """Take the solution in a lane as the first guess."""
    step.state.real, step.state.imag = block.vector[:, :, lane].T
    step.alike.multipliers[:] = block.multipliers[:, lane, None]


@inlined
def follow_update(equations: Equations) -> None:
    """Put the update into the system, and renew the rows of the factors that depend on it."""
    system, update = equations.system, equations.changes.values
    for k in range(len(equations.slots)):
        value = update[equations.entries[k]]
        if value != system.values[equations.slots[k]]:
            system.values[equations.slots[k]] = value
            equations.is_stale[equations.slot_rows[k]] = True
    eliminate_again(system, equations.lu, equations.is_stale, equations.scratch)


@inlined
def begin_step(step: SingleStep, control: GeneratorControl | None, block: Block, lane: int) -> None:
    """Take the multipliers of a lane, and draw its currents at the voltages of the last solution."""
    rows = step.alike.multipliers
    for row in range(len(rows) if control is None else control.first_row):
        store(rows, row, spread(block.multipliers[row, lane]))
    if control is not None:
        start_control(control, rows)
    _rate_legs(step)


@inlined
def converge(
    step: SingleStep, control: GeneratorControl | None, tolerance: float, is_new: bool
) -> bool:
    """Iterate as `solve_block` does, and return whether the step has converged.

    In a step that `is_new`, the currents are first drawn at the voltages of the last one.
    """
    last, checkpoint = spread(np.inf), spread(np.inf)
    for iteration in range(-1 if is_new else 0, MAX_ITERATIONS):
        off_curve = spread(0.0)
        if iteration >= 0:
            _substitute(step.equations.lu, step.state)
            if control is not None:
                off_curve = _update_generators(step, control)
        mismatch = lanes.larger(_draw_currents(step), off_curve)
        if iteration >= 0:
            converged, failed, checkpoint = progress(
                iteration, mismatch, last, checkpoint, tolerance
            )
            if converged or failed:
                _complete(step)
                return bool(converged)
            last = mismatch
    return False


@inlined
def copy_to_lane(
    step: SingleStep, control: GeneratorControl | None, block: Block, lane: int
) -> None:
    for place in range(len(step.state)):
        value = step.state[place]
        block.vector[place, 0, lane], block.vector[place, 1, lane] = value.real, value.imag
    if control is not None:
        for row in range(control.first_row, len(block.multipliers)):
            block.multipliers[row, lane] = step.alike.multipliers[row, 0]


@inlined
def added_to(total: complex, rows: Rows, row: Index, state: Complexes) -> complex:
    """Return `total` plus one row of the matrix times `state`."""
    for entry in range(rows.first[row], rows.first[np.uint64(row + 1)]):
        total += rows.values[entry] * state[rows.columns[entry]]
    return total


@inlined
def _substitute(lu: LUFactors, state: Complexes) -> None:
    count = len(lu.reciprocals)
    for k in range(count):
        row = np.uint64(k)
        state[row] = added_to(lu.lower.offset[row], lu.lower, row, state)
    for k in range(count - 1, -1, -1):
        row = np.uint64(k)
        state[row] = added_to(state[row], lu.upper, row, state)


@inlined
def _update_generators(step: SingleStep, control: GeneratorControl) -> Lanes:
    vector, sensing = step.alike.vector, control.sensing
    for row in range(len(sensing.start)):
        for place in (sensing.start[row], sensing.end[row]):
            volts = step.state[place]
            lanes.store_complex(vector, place, spread(volts.real), spread(volts.imag))
    off_curve = update_control(control, vector, step.alike.multipliers)
    _rate_legs(step)
    return off_curve


@inlined
def _rate_legs(step: SingleStep) -> None:
    groups, demand, rows = step.groups, step.demand, step.alike.multipliers
    for group in range(len(groups.response)):
        for lane in range(WIDTH):
            leg = groups.leg[group, lane]
            rated = demand.siemens[leg]
            groups.values[group, _G, lane] = rated.real * rows[demand.g_column[leg], 0]
            groups.values[group, _B, lane] = rated.imag * rows[demand.b_column[leg], 0]


@inlined
def _draw_currents(step: SingleStep) -> Lanes:
    """Set the excess currents from the voltages. Return their largest change, per unit, in all lanes."""
    groups, values, legs, state = step.groups, step.groups.values, step.legs, step.state
    for group in range(len(groups.response)):
        for lane in range(WIDTH):
            volts = state[groups.start[group, lane]] - state[groups.end[group, lane]]
            values[group, _VOLTS, lane], values[group, _VOLTS + 1, lane] = volts.real, volts.imag
    worst, nan_check = spread(0.0), spread(0.0)
    for group in range(len(groups.response)):
        response, at = groups.response[group], _ROWS * group
        real, imag, change = excess_amps(
            legs,
            response,
            legs.is_polynomial[response],
            band_of(legs, response),
            _pair(values, at + _G) + _pair(values, at + _SHUNT_G) + _pair(values, at + _PER_SQUARE),
            _pair(values, at + _VOLTS),
            _pair(values, at + _AMPS),
        )
        store(values, at + _AMPS, real)
        store(values, at + _AMPS + 1, imag)
        worst, nan_check = lanes.larger(worst, change), nan_check + change
    currents = np.uint64(legs.first_current)
    for group in range(len(groups.response)):
        for lane in range(WIDTH):
            amps = complex(values[group, _AMPS, lane], values[group, _AMPS + 1, lane])
            state[currents + groups.leg[group, lane]] = amps
    return lanes.sqrt(spread(lanes.largest(worst) + 0.0 * lanes.total(nan_check)))


@inlined
def _pair(values: Reals, row: int) -> tuple[Lanes, Lanes]:
    return load(values, row), load(values, row + 1)


@inlined
def _complete(step: SingleStep) -> None:
    """Set the floating sections of a solution, and its changes."""
    state, levels, changes = step.state, step.equations.scratch, step.equations.changes
    for mode in range(len(step.floating.levels.offset)):
        levels[mode] = added_to(0j, step.floating.levels, np.uint64(mode), state)
    for row in range(len(step.floating.lift.offset)):
        state[row] = added_to(state[row], step.floating.lift, np.uint64(row), levels)
    first = len(state) - len(changes.offset)
    for row in range(len(changes.offset)):
        state[first + row] = added_to(0j, changes, np.uint64(row), state)

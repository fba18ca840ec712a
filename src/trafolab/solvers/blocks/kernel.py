"""The fixed-point iteration on load currents, for a block of steps at once.

Each step is one lane of a SIMD vector. A block has one complex vector: the unknowns in the order of
their pivots, a zero for ground, the current of each leg in excess of its shunt in the matrix, and then
the changes of `Updates`.
"""

from typing import NamedTuple

import numpy as np

from trafolab.equipment.voltage_response import BAND, CUTOFF_STEEPNESS
from trafolab.numerics.arrays import Complexes, Flags, Indices, Reals
from trafolab.numerics.kernels import lanes
from trafolab.numerics.kernels.compiling import inlined, optional_kernel
from trafolab.numerics.kernels.elimination import substitute
from trafolab.numerics.kernels.lane_rows import Places, Rows, added, applied
from trafolab.numerics.kernels.lanes import (
    ALL,
    WIDTH,
    Lanes,
    load_complex,
    spread,
    store_complex,
    where,
)
from trafolab.numerics.kernels.lu import LUFactors
from trafolab.solvers.blocks.generator_control import (
    GeneratorControl,
    start_control,
    update_control,
)
from trafolab.solvers.fixed_point import MAX_ITERATIONS

_MIN_SQUARE = 1e-24
_MIN_RATE = 0.2
"""The lowest convergence rate assumed, since the observed rate may understate the voltage error."""
_STALL_ITERATIONS = 10
"""The number of iterations in which the mismatch must fall by 10 %."""
_CUTOFF_WIDTH = 20 / CUTOFF_STEEPNESS
"""This far above its cutoff voltage, a load draws its full power to within rounding error."""

Band = tuple[float, float, tuple[float, float, float], tuple[float, float, float]]
"""The squared edges of the normal band of a response, and its terms there for P and for Q."""


class Legs(NamedTuple):
    """The `LegTable` of a circuit, in the order of the block."""

    first_current: int
    """The place of the excess current of the first leg."""
    start: Places
    end: Places
    per_square: Reals
    """The reciprocal of the square of each leg's rated voltage."""
    shunt: Complexes
    min_square: Reals
    """The square of the smallest admittance by which a change of each leg's current is normalised."""
    first: Places
    """The first leg of each response. Legs with the same response are contiguous."""
    squared_edges: Reals
    """Responses × 5: region k lies above column k, up to column k + 1."""
    terms: Reals
    exponents: Reals
    cutoff: Reals
    is_polynomial: Flags
    """Whether each response has neither an exponent nor a cutoff."""


class Demand(NamedTuple):
    """The rated admittance of a leg is g·m[g_column] + j·b·m[b_column], for multipliers m."""

    siemens: Complexes
    g_column: Places
    b_column: Places


class Floating(NamedTuple):
    """x ← x + lift(levels(x)) sets floating sections from their stray admittances alone."""

    levels: Rows
    lift: Rows


class Block(NamedTuple):
    """The lane arrays that one thread works in."""

    vector: Reals
    multipliers: Reals
    """A row for each column of the schedule, the rows of the controlled generators, and a row of ones."""
    levels: Reals


@optional_kernel
def solve_block(
    lu: LUFactors,
    floating: Floating,
    legs: Legs,
    demand: Demand,
    control: GeneratorControl | None,
    block: Block,
    needed: int,
    tolerance: float,
) -> tuple[int, int]:
    """Iterate until the `needed` lanes have converged or failed, and return the mask of each.

    Each linear solution balances the currents of the previous iteration, so the change of a leg's
    current is the mismatch at its nodes. A lane has converged when the error estimated from the
    largest mismatch and the rate of convergence is below `tolerance` per unit.
    """
    if control is not None:
        start_control(control, block.multipliers)
    _draw_currents(legs, demand, block)
    last, checkpoint = spread(np.inf), spread(np.inf)
    solved = failed = 0
    for iteration in range(MAX_ITERATIONS):
        substitute(lu, block.vector)
        off_curve = spread(0.0)
        if control is not None:
            off_curve = update_control(control, block.vector, block.multipliers)
        mismatch = lanes.larger(_draw_currents(legs, demand, block), off_curve)
        converged, lost, checkpoint = progress(iteration, mismatch, last, checkpoint, tolerance)
        # A converged lane iterates on into rounding error, where its rate is only noise.
        solved = converged | solved & (mismatch <= tolerance)
        failed |= lost
        if (solved | failed) & needed == needed:
            break
        last = mismatch
    _correct_floating(floating, block)
    return solved, failed


@inlined
def progress(
    iteration: int, mismatch: Lanes, last: Lanes, checkpoint: Lanes, tolerance: float
) -> tuple[int, int, Lanes]:
    """Return the lanes that have converged, those that diverge or stall, and the next `checkpoint`."""
    rate = lanes.smaller(lanes.larger(_MIN_RATE, mismatch / last), 0.99)
    rate = rate if iteration else spread(0.9)
    failed = ALL & ~(mismatch < 1e6)
    if iteration % _STALL_ITERATIONS == 0:
        failed |= mismatch > 0.9 * checkpoint
        checkpoint = mismatch
    return mismatch * rate <= tolerance * (1.0 - rate), failed, checkpoint


@inlined
def _draw_currents(legs: Legs, demand: Demand, block: Block) -> Lanes:
    """Set the excess currents from the voltages; return their largest change, per unit."""
    worst = spread(0.0)
    for response in range(len(legs.cutoff)):
        # Each call compiles to a loop of its own, and the first keeps all it needs in registers.
        if legs.is_polynomial[response]:
            worst = _draw_response(legs, demand, block, response, worst, True)
        else:
            worst = _draw_response(legs, demand, block, response, worst, False)
    return lanes.sqrt(worst)


@inlined
def _draw_response(
    legs: Legs, demand: Demand, block: Block, response: int, worst: Lanes, is_polynomial: bool
) -> Lanes:
    """Set the excess currents of the legs of one response, and return their largest change,
    squared. NaN in any leg makes the answer NaN."""
    vector, nan_check = block.vector, spread(0.0)
    currents, band = np.uint64(legs.first_current), band_of(legs, response)
    for leg in range(legs.first[response], legs.first[response + 1]):
        start_real, start_imag = load_complex(vector, legs.start[leg])
        end_real, end_imag = load_complex(vector, legs.end[leg])
        volts, rated = (start_real - end_real, start_imag - end_imag), demand.siemens[leg]
        g = rated.real * lanes.load(block.multipliers, demand.g_column[leg])
        b = rated.imag * lanes.load(block.multipliers, demand.b_column[leg])
        shunt, old = legs.shunt[leg], load_complex(vector, currents + leg)
        ratings = g, b, shunt.real, shunt.imag, legs.per_square[leg], legs.min_square[leg]
        real, imag, change = excess_amps(legs, response, is_polynomial, band, ratings, volts, old)
        store_complex(vector, currents + leg, real, imag)
        worst, nan_check = lanes.larger(worst, change), nan_check + change
    return worst + 0.0 * nan_check


@inlined
def band_of(legs: Legs, response: int) -> Band:
    edges = legs.squared_edges
    p, q = _terms(legs, response, BAND, 0), _terms(legs, response, BAND, 1)
    return edges[response, BAND], edges[response, BAND + 1], p, q


@inlined
def excess_amps(
    legs: Legs,
    response: int,
    is_polynomial: bool,
    band: Band,
    ratings: tuple[Lanes, ...],
    volts: tuple[Lanes, Lanes],
    old: tuple[Lanes, Lanes],
) -> tuple[Lanes, Lanes, Lanes]:
    """Return both parts of a leg's excess current, and the square of its change from `old`, per unit.

    `ratings` are its rated conductance and susceptance, those of its shunt, and its `per_square` and
    `min_square`. The lanes may be steps of one leg, or legs in one step.
    """
    g, b, shunt_g, shunt_b, per_square, min_square = ratings
    (real, imag), (lower, upper, p, q) = volts, band
    square = lanes.larger((real * real + imag * imag) * per_square, _MIN_SQUARE)
    size = g * g + (b * b + min_square)
    both = 1.0 / (square * size)  # One division gives both reciprocals.
    inverse, weight = both * size, both * square * per_square
    if not is_polynomial:
        active, reactive = _any_shares(legs, response, square, inverse)
    elif (square > lower) & (square <= upper) != ALL:
        active, reactive = _polynomial_shares(legs, response, square, inverse)
    else:
        active, reactive = p[0] + p[2] * inverse, q[0] + q[2] * inverse
        if p[1] != 0 or q[1] != 0:
            root = lanes.sqrt(inverse)
            active, reactive = active + p[1] * root, reactive + q[1] * root
    g, b = g * active - shunt_g, b * reactive - shunt_b
    amps_real, amps_imag = g * real - b * imag, g * imag + b * real
    step_real, step_imag = amps_real - old[0], amps_imag - old[1]
    return amps_real, amps_imag, (step_real * step_real + step_imag * step_imag) * weight


@inlined
def _terms(legs: Legs, response: int, region: int, side: int) -> tuple[float, float, float]:
    terms = legs.terms
    return (
        terms[response, region, side, 0],
        terms[response, region, side, 1],
        terms[response, region, side, 2],
    )


@inlined
def _polynomial_shares(
    legs: Legs, response: int, square: Lanes, inverse: Lanes
) -> tuple[Lanes, Lanes]:
    """Return z + i/u + p/u² for P and for Q, with the terms of the region that contains u = √square."""
    root, active, reactive = lanes.sqrt(inverse), spread(0.0), spread(0.0)
    for region in range(4):
        reached = square > legs.squared_edges[response, region]
        p, q = _terms(legs, response, region, 0), _terms(legs, response, region, 1)
        active = where(reached, p[0] + p[1] * root + p[2] * inverse, active)
        reactive = where(reached, q[0] + q[1] * root + q[2] * inverse, reactive)
    return active, reactive


@inlined
def _any_shares(legs: Legs, response: int, square: Lanes, inverse: Lanes) -> tuple[Lanes, Lanes]:
    """Return conductance and susceptance per unit, including e·u^(exponent − 2) and a cutoff."""
    active, reactive = _polynomial_shares(legs, response, square, inverse)
    edges, cutoff, u = legs.squared_edges, legs.cutoff[response], lanes.sqrt(square)
    for region in range(4):
        p, q = legs.terms[response, region, 0, 3], legs.terms[response, region, 1, 3]
        inside = (square > edges[response, region]) & (square <= edges[response, region + 1])
        if inside and (p != 0 or q != 0):
            u_p = lanes.power(u, legs.exponents[response, 0] - 2)
            u_q = lanes.power(u, legs.exponents[response, 1] - 2)
            active = where(inside, active + p * u_p, active)
            reactive = where(inside, reactive + q * u_q, reactive)
    if cutoff > 0 and u < cutoff + _CUTOFF_WIDTH:
        fading = 1.0 / (1.0 + lanes.exp(2 * CUTOFF_STEEPNESS * (cutoff - u)))
        fading = where(square > edges[response, 1], fading, 1.0)
        active, reactive = active * fading, reactive * fading
    return active, reactive


@inlined
def _correct_floating(floating: Floating, block: Block) -> None:
    for mode in range(len(floating.levels.offset)):
        real, imag = applied(floating.levels, mode, block.vector)
        store_complex(block.levels, mode, real, imag)
    for row in range(len(floating.lift.offset)):
        real, imag = load_complex(block.vector, row)
        real, imag = added(floating.lift, row, block.levels, real, imag)
        store_complex(block.vector, row, real, imag)


@optional_kernel
def load_multipliers(table: Reals, block: Block) -> None:
    """Put each row of `table` into a lane; its last row fills any that are left over."""
    for column in range(table.shape[1]):
        for lane in range(WIDTH):
            block.multipliers[column, lane] = table[np.uint64(min(lane, len(table) - 1)), column]


@optional_kernel
def fill_lanes(state: Complexes, places: Places, mask: int, vector: Reals) -> None:
    """Put one state into all the lanes of `mask`."""
    for entry in range(len(places)):
        real, imag = load_complex(vector, places[entry])
        real, imag = where(mask, state[entry].real, real), where(mask, state[entry].imag, imag)
        store_complex(vector, places[entry], real, imag)


@optional_kernel
def read_out(changes: Rows, rows: Rows, vector: Reals, first_lane: int, phasors: Complexes) -> None:
    """Set the changes at the end of `vector`, and phasors[:, k] to `rows` in lane `first_lane` + k."""
    for row in range(len(changes.offset)):
        real, imag = applied(changes, row, vector)
        store_complex(vector, len(vector) - len(changes.offset) + row, real, imag)
    for row in range(len(phasors)):
        real, imag = applied(rows, row, vector)
        for step in range(phasors.shape[1]):
            mask = 1 << (first_lane + step)
            parts = lanes.total(where(mask, real, 0.0)), lanes.total(where(mask, imag, 0.0))
            phasors[row, step] = complex(*parts)


@optional_kernel
def copy_out(vector: Reals, places: Places, first_lane: int, states: Complexes) -> None:
    """Set states[k] to the entries of `vector` at `places`, in lane `first_lane` + k."""
    for tile in range(0, len(places), 64):
        for step in range(len(states)):
            lane = np.uint64(first_lane + step)
            for column in range(np.uint64(tile), np.uint64(min(tile + 64, len(places)))):
                place = places[column]
                states[step, column] = complex(vector[place, 0, lane], vector[place, 1, lane])


@optional_kernel
def copy_in(states: Complexes, places: Places, first_lane: int, vector: Reals) -> None:
    """The reverse of `copy_out`."""
    for column in range(len(places)):
        for step in range(len(states)):
            vector[places[column], 0, first_lane + step] = states[step, column].real
            vector[places[column], 1, first_lane + step] = states[step, column].imag


def unsigned(indices: Indices) -> Places:
    return indices.astype(np.uint32)

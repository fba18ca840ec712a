"""Inverters and voltage-controlling generators inside the iteration of a block.

Their legs are rated at 1 pu, and are scaled by rows of the block's multipliers, which this module
writes. The law of an inverter is that of `equipment/loads/inverter_law.py`.
"""

from typing import Any, NamedTuple

import numpy as np

from trafolab.equipment.loads import inverter_law as law
from trafolab.network.inverter_table import HIGHEST, LOWEST, Sensing
from trafolab.numerics.arrays import Complexes, Reals
from trafolab.numerics.kernels import lanes
from trafolab.numerics.kernels.compiling import inlined, optional_kernel
from trafolab.numerics.kernels.lane_rows import Places
from trafolab.numerics.kernels.lanes import (
    ALL,
    Lanes,
    larger,
    load,
    load_complex,
    smaller,
    spread,
    store,
    where,
)

ASKED, WATTS, VARS, SENSED, ROWS = range(5)
"""The rows of each generator: its requested power, its output, and the voltage for that output."""
_MAX_TRIES = 40
_MAX_SWEEPS = 200
_OFF_CURVE_WEIGHT = 0.1
"""The voltage error that is equivalent to an output 1 pu away from its curve."""


class GeneratorControl(NamedTuple):
    """The data of the controlled generators: the inverters, and then the voltage-controlling ones."""

    first_row: int
    sensing: Sensing
    """Its nodes are given by their places in the block."""
    settings: Any
    curves: Reals
    gain: Complexes
    """The sensitivity of each inverter's voltage to active power, plus j times that to reactive power."""
    asked: Complexes
    columns: Places
    """(watts, vars) × inverters: the multipliers of `asked`."""
    holders: Reals
    """Voltage-controlling generators × (voltage set point, lowest and highest reactive power)."""
    coupling: Reals
    """The sensitivity of the voltage of each of `holders` to the reactive power of each."""


@optional_kernel
def start_control(control: GeneratorControl, rows: Reals) -> None:
    """Set the outputs for new multipliers, at the voltages of the previous solution."""
    for k in range(len(control.asked)):
        row = control.first_row + ROWS * k
        p, q = _requested(control, k, rows)
        watts, vars_ = _output(control, k, p, q, load(rows, row + SENSED))
        store(rows, row + ASKED, p)
        store(rows, row + WATTS, watts)
        store(rows, row + VARS, vars_)


@optional_kernel
def update_control(control: GeneratorControl, vector: Reals, rows: Reals) -> Lanes:
    """Update the outputs for the voltages in `vector`, and return their largest error before that."""
    worst = spread(0.0)
    for k in range(len(control.asked)):
        u = _sensed(control.sensing, k, vector)
        if control.settings[k].follows_voltage:
            worst = larger(worst, _follow_curves(control, k, u, rows))
        else:
            store(rows, control.first_row + ROWS * k + SENSED, u)
    return larger(_OFF_CURVE_WEIGHT * worst, _control_voltages(control, vector, rows))


@inlined
def _follow_curves(control: GeneratorControl, k: int, u: Lanes, rows: Reals) -> Lanes:
    """Solve x = u + gain·(law(x) − law(w)) roughly, by regula falsi in its Illinois form.

    On a falling curve the root lies between the last voltage w and the present one u.
    """
    row, gain = control.first_row + ROWS * k, control.gain[k]
    p, q = _requested(control, k, rows)
    w, old_p, old_q = load(rows, row + SENSED), load(rows, row + WATTS), load(rows, row + VARS)
    x, kept, kept_error = u, w, w - u
    watts, vars_, off_curve, last, last_error = old_p, old_q, spread(0.0), u, spread(0.0)
    enough, done = 0.02 * _abs(u - w) + 1e-15, 0
    for tries in range(_MAX_TRIES):
        watts, vars_ = _output(control, k, p, q, x)
        error = x - u - gain.real * (watts - old_p) - gain.imag * (vars_ - old_q)
        if tries == 0:
            off_curve = _abs(watts - old_p) + _abs(vars_ - old_q)
            done = ALL & ~(error * kept_error < 0.0)
        else:
            crossed = error * last_error < 0.0
            kept, kept_error = (
                where(crossed, last, kept),
                where(crossed, last_error, 0.5 * kept_error),
            )
        done |= ALL & ~(_abs(error) > enough)
        if done == ALL or tries == _MAX_TRIES - 1:
            break
        last, last_error = x, error
        x = where(done, x, x - error * (x - kept) / (error - kept_error))
    store(rows, row + SENSED, x)
    store(rows, row + WATTS, watts)
    store(rows, row + VARS, vars_)
    return off_curve


@inlined
def _control_voltages(control: GeneratorControl, vector: Reals, rows: Reals) -> Lanes:
    """Set the reactive power of the voltage-controlling generators by projected Gauss-Seidel sweeps
    on their linear model. Return the largest change of voltage in the first sweep."""
    count, inverters = len(control.holders), len(control.asked)
    first, worst = control.first_row + ROWS * inverters, spread(0.0)
    for k in range(count):
        store(rows, first + ROWS * k + SENSED, _sensed(control.sensing, inverters + k, vector))
    for sweep in range(_MAX_SWEEPS):
        moved = spread(0.0)
        for k in range(count):
            row, gain = first + ROWS * k, control.coupling[k, k]
            old = load(rows, row + VARS)
            new = old + (control.holders[k, 0] - load(rows, row + SENSED)) / gain
            new = _clipped(new, spread(control.holders[k, 1]), spread(control.holders[k, 2]))
            store(rows, row + VARS, new)
            moved = larger(moved, _abs(new - old) * gain)
            for other in range(count):
                place = first + ROWS * other + SENSED
                store(rows, place, load(rows, place) + control.coupling[other, k] * (new - old))
        if sweep == 0:
            worst = moved
        if not moved > 0.01 * worst + 1e-15:
            break
    return worst


@inlined
def _requested(control: GeneratorControl, k: int, rows: Reals) -> tuple[Lanes, Lanes]:
    asked, columns = control.asked[k], control.columns
    return asked.real * load(rows, columns[0, k]), asked.imag * load(rows, columns[1, k])


@inlined
def _sensed(sensing: Sensing, k: int, vector: Reals) -> Lanes:
    total, highest, lowest = spread(0.0), spread(0.0), spread(np.inf)
    for row in range(sensing.first[k], sensing.first[k + 1]):
        start_real, start_imag = load_complex(vector, sensing.start[row])
        end_real, end_imag = load_complex(vector, sensing.end[row])
        real, imag = start_real - end_real, start_imag - end_imag
        size = lanes.sqrt(real * real + imag * imag) * sensing.per_volt[row]
        total, highest, lowest = total + size, larger(highest, size), smaller(lowest, size)
    if sensing.pick[k] == HIGHEST:
        return highest
    if sensing.pick[k] == LOWEST:
        return lowest
    return total * (1.0 / (sensing.first[k + 1] - sensing.first[k]))


@inlined
def _output(control: GeneratorControl, k: int, p: Lanes, q: Lanes, u: Lanes) -> tuple[Lanes, Lanes]:
    settings, curves = control.settings[k], control.curves
    is_idle = _abs(p - settings.idle) <= law.ROUNDING
    base = spread(settings.watt_base) if settings.watt_base > 0 else _abs(p)
    most = smaller(larger(_curve_at(curves, k, law.WATTS, u), 0.0) * base, settings.most_watts)
    least = larger(_curve_at(curves, k, law.CHARGING, u), 0.0) * base
    active = where(is_idle, p, _clipped(p, 0.0 - least, most))
    wanted = _wanted_vars(control, k, p, q, active, u)

    size = where(is_idle, settings.idle_size, _abs(active))
    is_ramped = size < settings.full_vars_from
    ramp = where(is_ramped, size / settings.full_vars_from, 1.0) if is_ramped else spread(1.0)
    reactive = _clipped(wanted, -settings.most_absorbed * ramp, settings.most_given * ramp)
    if settings.priority == law.PF_FIRST:
        is_cut = (_abs(reactive) < _abs(wanted)) & ~is_ramped & ~is_idle
        active = where(is_cut, active * reactive / wanted, active)
    reactive = where(size < settings.no_vars_below, 0.0, reactive)

    square = active * active + reactive * reactive
    if settings.priority == law.NO_LIMIT or not square > 1.0:
        return active, reactive
    one = spread(1.0)
    held_p, held_q = _clipped(active, 0.0 - one, one), _clipped(reactive, 0.0 - one, one)
    if settings.priority == law.VAR_FIRST:
        watts, vars_ = _clipped(active, 0.0 - _headroom(held_q), _headroom(held_q)), held_q
    else:
        excess = lanes.sqrt(larger(square, 1.0))
        watts, vars_ = active / excess, reactive / excess
    watt_first = ALL if settings.priority == law.WATT_FIRST else is_idle
    left = _clipped(reactive, 0.0 - _headroom(held_p), _headroom(held_p))
    return where(watt_first, held_p, watts), where(watt_first, left, vars_)


@inlined
def _wanted_vars(
    control: GeneratorControl, k: int, p: Lanes, q: Lanes, active: Lanes, u: Lanes
) -> Lanes:
    settings = control.settings[k]
    if settings.mode == law.FIXED_VARS:
        return q
    if settings.mode == law.FIXED_PF:
        return where(_abs(p) > 0.0, q * active / p, q)
    if settings.mode == law.WATT_PF:
        y = _curve_at(control.curves, k, law.VARS, _abs(active) * settings.per_rated)
        pf = larger(1.0 - _abs(y), law.LEAST_PF)
        return active * where(y < 0.0, -1.0, 1.0) * _headroom(pf) / pf
    y = _curve_at(
        control.curves,
        k,
        law.VARS,
        u if settings.mode == law.VOLT_VAR else active * settings.per_rated,
    )
    if settings.given_base < 0:
        return _clipped(y, spread(-1.0), spread(1.0)) * _headroom(active)
    return y * where(y > 0.0, settings.given_base, settings.absorbed_base)


@inlined
def _curve_at(curves: Reals, k: int, curve: int, x: Lanes) -> Lanes:
    y = spread(curves[k, curve, 0, 1])
    for point in range(curves.shape[2] - 1):
        slope = curves[k, curve, point, 3]
        if slope != 0:
            along = larger(x - curves[k, curve, point, 0], 0.0)
            y = y + slope * smaller(along, curves[k, curve, point, 2])
    return y


@inlined
def _abs(value: Lanes) -> Lanes:
    return larger(value, 0.0 - value)


@inlined
def _clipped(value: Lanes, least: Lanes, most: Lanes) -> Lanes:
    return smaller(larger(value, least), most)


@inlined
def _headroom(kept: Lanes) -> Lanes:
    return lanes.sqrt(larger(1.0 - kept * kept, 0.0))

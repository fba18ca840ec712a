"""The laws of tap and capacitor controls, as functions of plain numbers.

The rules are those of OpenDSS's static control mode, so that the same file gives the same positions.
Each is written once. A reading is a phasor or an array of steps in Python, and a phasor in the
kernel of `compiled_loop`, which compiles the same source.
"""

from typing import Any, NamedTuple

import numpy as np

from trafolab.equipment.controls import is_on_at
from trafolab.numerics.kernels.compiling import compiled_as, inlined

Values = Any
"""A number, or an array of one for each step."""
Readings = Any
"""The `Values` that the sensors of one controller read."""

HIGHEST, LOWEST, MEAN = PICKS = -1, -2, -3
"""What a control may sense in place of one phase, which is counted from 0."""
FORWARD_ONLY, OUTPUT, INPUT, NEUTRAL = range(4)
"""What a tap holds while the power is reversed."""
VOLTS, AMPS, KVAR, PF, HOUR, PROFILE = range(6)
"""What a capacitor control measures."""
DEAD_VOLTS = 1e-3
"""A relay has no supply, and does not act, unless one of its phasors exceeds this."""

_FRACTION_PER_MOVE = 0.7
"""One move makes this fraction of the needed steps, so that regulators in series do not overshoot."""


class TapLaw(NamedTuple):
    """The settings of a tap's relay. It reads the output voltage of each of `phases`, then each
    regulated voltage, then each current."""

    phases: int
    sensed: int
    pt_ratio: float
    per_ct_amps: float
    volts: float
    band_volts: float
    drop: complex
    z_volts: float
    limit_volts: float
    holds: int
    threshold_kw: float
    reverse_volts: float
    reverse_band_volts: float
    reverse_drop: complex
    reverse_z_volts: float
    turn: int
    """If it reads the sides of a delta: how far on is the side that ends where each one starts."""
    volts_per_step: float
    middle_ratio: float
    ratio_per_step: float
    max_steps: int
    reach: float
    delay_s: float


class CapacitorLaw(NamedTuple):
    """The settings of a capacitor control. It reads `phases` voltages to ground, across the bank and
    at the override bus, then the currents, and then the hour or its profile."""

    phases: int
    measures: int
    on: float
    off: float
    voltage_phase: int
    current_phase: int
    min_volts: float
    max_volts: float
    min_kvar: float
    steps: int
    on_delay_s: float
    off_delay_s: float
    dead_time_s: float


def phase_code(phase: int | str) -> int:
    """Return a phase that is counted from 1, or "max", "min" or "mean", as the laws take it."""
    return phase - 1 if isinstance(phase, int) else PICKS[("max", "min", "mean").index(phase)]


def _either_number(condition: bool, chosen: Any, other: Any) -> Any:
    return chosen if condition else other


@compiled_as(_either_number)
def _either(condition: Values, chosen: Values, other: Values) -> Values:
    if isinstance(condition, np.ndarray):
        return np.where(condition, chosen, other)
    return chosen if condition else other


@inlined
def _clipped(value: Values, least: float, most: float) -> Values:
    return _either(value < least, least, _either(value > most, most, value))


@inlined
def relay_volts(law: TapLaw, readings: Readings, is_reversed: Values) -> tuple[Values, Values]:
    """Return the voltage that the relay compares with its band, and the output voltage."""
    count, first = law.phases, max(law.sensed, 0)
    output, volts, amps = readings[first], readings[count + first], readings[2 * count + first]
    for k in range(1, count if law.sensed < 0 else 0):
        excess = abs(readings[count + k]) - abs(volts)
        is_picked = excess > 0 if law.sensed == HIGHEST else excess < 0
        output = _either(is_picked, readings[k], output)
        volts = _either(is_picked, readings[count + k], volts)
        amps = _either(is_picked, readings[2 * count + k], amps)
    volts, amps = volts / law.pt_ratio, amps * -law.per_ct_amps
    seen = _compensated(volts, amps, law.drop, law.z_volts)
    if law.holds != FORWARD_ONLY:
        backwards = _compensated(volts, amps, law.reverse_drop, law.reverse_z_volts)
        seen = _either(is_reversed, backwards, seen)
    return seen, abs(output) / law.pt_ratio


@inlined
def _compensated(volts: Values, amps: Values, drop: complex, z_volts: float) -> Values:
    return abs(volts) - z_volts * abs(amps) if z_volts else abs(volts - drop * amps)


@inlined
def direction(law: TapLaw, readings: Readings) -> tuple[Values, Values]:
    """Return whether the power puts a relay into reverse mode, and whether into forward mode.

    Between its two thresholds it keeps the mode that it has.
    """
    watts = 0.0
    for k in range(law.phases if law.holds != FORWARD_ONLY else 0):
        volts = readings[k]
        if law.turn:
            # From the sides of a delta to its phases: (V_ab − V_ca)/3.
            volts = (volts - readings[(k + law.turn) % 3]) / 3
        watts = watts + (volts * readings[2 * law.phases + k].conjugate()).real
    return watts > 1e3 * law.threshold_kw, watts <= -1e3 * law.threshold_kw


@inlined
def steps_needed(law: TapLaw, readings: Readings, position: float, is_reversed: Values) -> Values:
    """Return the number of steps to the centre of the band, or zero within the band."""
    seen, output = relay_volts(law, readings, is_reversed)
    forwards = _deviation(law, seen, output, law.volts, law.band_volts) / law.volts_per_step
    if law.holds == FORWARD_ONLY:
        return forwards
    if law.holds == NEUTRAL:
        return _either(is_reversed, -position, forwards)
    per_step = law.volts_per_step
    if law.holds == INPUT:
        ratio = law.middle_ratio + position * law.ratio_per_step
        seen, per_step = seen / (ratio if ratio else 1.0), -abs(per_step)
    backwards = _deviation(law, seen, output, law.reverse_volts, law.reverse_band_volts) / per_step
    return _either(is_reversed, backwards, forwards)


@inlined
def _deviation(law: TapLaw, seen: Values, output: Values, centre: float, band: float) -> Values:
    deviation = _either(abs(centre - seen) > band / 2, centre - seen, 0.0)
    if law.limit_volts < np.inf:
        deviation = _either(output > law.limit_volts, law.limit_volts - output, deviation)
    return deviation


@inlined
def tap_target(law: TapLaw, readings: Readings, position: float, is_reversed: Values) -> Values:
    """Return the position that a tap's relay wants, if it has a supply."""
    needed = np.rint(steps_needed(law, readings, position, is_reversed))
    steps = _clipped(np.trunc(_FRACTION_PER_MOVE * abs(needed)), 1.0, 1.0 * law.max_steps)
    moved = _clipped(position + np.sign(needed) * steps, -law.reach, law.reach)
    return _either(needed == 0, position, moved)


@inlined
def capacitor_target(law: CapacitorLaw, readings: Readings, position: float) -> Values:
    """Return the number of steps that a capacitor control wants on, if it has a supply."""
    on, off = _switching(law, readings, position)
    if position > 0 and law.max_volts < np.inf:
        off = off | (_picked(law, readings, 2, law.voltage_phase) > law.max_volts)
    elif position <= 0 and law.min_volts > 0:
        on = on | (_picked(law, readings, 2, law.voltage_phase) < law.min_volts)
    raised = _either(on, min(position + 1.0, law.steps), position)
    return _either(off, max(position - 1.0, 0.0), raised) if position > 0 else raised


@inlined
def _switching(law: CapacitorLaw, readings: Readings, position: float) -> tuple[Values, Values]:
    """Return whether the measurement calls for a step on, and whether for a step off."""
    if law.measures == VOLTS:
        level = _picked(law, readings, 1, law.voltage_phase)
        return level < law.on, level > law.off
    level = readings[4 * law.phases].real
    if law.measures == HOUR:
        on = is_on_at(level, law.on, law.off)
        return on, _either(on, False, np.isfinite(level))
    if law.measures == AMPS:
        level = _picked(law, readings, 3, law.current_phase)
    elif law.measures != PROFILE:
        kva = 0j
        for k in range(law.phases):
            kva = kva + readings[k] * readings[3 * law.phases + k].conjugate()
        kva = kva / 1e3
        level = kva.imag
        if law.measures == PF:
            # From 0 (lagging) through 1 to 2 (leading), so that more capacitance raises it.
            is_idle = abs(kva) == 0
            factor = (abs(kva.real) + is_idle) / (abs(kva) + is_idle)
            factor = _either(level < 0, 2 - factor, factor)
            needed_kvar = law.min_kvar / (law.steps if position else 1)
            return (factor < law.on % 2) & (level > needed_kvar), factor > law.off % 2
    return level > law.on, level < law.off


@inlined
def _picked(law: CapacitorLaw, readings: Readings, group: int, phase: int) -> Values:
    """Return the magnitude of one phase in a group of readings, or one of their `PICKS`."""
    first = group * law.phases
    level = abs(readings[first + max(phase, 0)])
    for k in range(1, law.phases if phase < 0 else 0):
        size = abs(readings[first + k])
        if phase == MEAN:
            level = level + size
        else:
            level = _either(size > level if phase == HIGHEST else size < level, size, level)
    return level / law.phases if phase == MEAN else level


@inlined
def capacitor_delay_s(law: CapacitorLaw, position: float, target: float, lowered_s: float) -> float:
    """Return the delay of a move, `lowered_s` after the last move down."""
    if target < position:
        return law.off_delay_s
    return law.on_delay_s + max(law.dead_time_s - lowered_s, 0.0)

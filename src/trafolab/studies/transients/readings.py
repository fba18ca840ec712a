"""The tables that are read from the cycles of a run: harmonics, powers and the areas of loops."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from trafolab.equipment.parts import PHASES
from trafolab.network.signals import Signal
from trafolab.results.result import Columns, columns_of
from trafolab.studies.transients.spectrum import Cycle

_ORDERS = range(2, 14)
_MOST_GAP = 2e-3
"""The largest gap between the ends of a loop that counts as closed, as a share of its height."""
_LOOP_AXES = {"b": "h", "flux": "mmf"}


def cycle_table(
    cycles: Mapping[int, Cycle], names: Sequence[str], origin_s: float, frequency_hz: float
) -> Columns:
    """Return a row for each signal and cycle. An order that the step cannot resolve is NaN."""
    titles = ["peak", "rms", "mean", "fundamental_rms", "thd_percent"]
    titles += [f"h{order}_percent" for order in _ORDERS]
    values = np.full((len(titles), len(names), len(cycles)), np.nan)
    for k, own in enumerate(cycles.values()):
        rows = [own.peak, own.rms, own.mean, np.abs(own.phasors[0]), own.thd_percent]
        rows += list(own.percent[1 : _ORDERS[-1]])
        values[: len(rows), :, k] = rows
    numbers = np.tile(np.array(list(cycles), int), len(names))
    return {
        "signal": np.repeat(names, len(cycles)),
        "cycle": numbers,
        "start_s": origin_s + (numbers - 1) / frequency_hz,
        **dict(zip(titles, values.reshape(len(titles), len(numbers)), strict=True)),
    }


def power_table(signals: Sequence[Signal], cycle: Cycle) -> Columns:
    """Return P = mean(Σ v·i) and Q = Im Σ V₁·I₁* over the probed conductors of each element.

    The dc is the sum over its phases, which returns through its neutral.
    """
    to_ground = {
        (signal.place, signal.phase): column
        for column, signal in enumerate(signals)
        if signal.quantity == "voltage" and list(signal.weights.values()) == [1.0]
    }
    ports: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    for column, signal in enumerate(signals if len(cycle.phasors) else ()):
        if signal.terminal:
            ports[signal.place, signal.terminal[1][0]][signal.phase] = column
    rows = []
    for (element, bus), own in ports.items():
        amps, volts = list(own.values()), [to_ground.get((f"bus {bus}", c), -1) for c in own]
        if min(volts) >= 0:
            watts = (cycle.wave[:, volts] * cycle.wave[:, amps]).sum(axis=1).mean()
            va = cycle.phasors[0, volts] @ cycle.phasors[0, amps].conj()
            dc = sum(cycle.mean[column] for c, column in own.items() if c in PHASES)
            dc *= abs(dc) > 1e-9 * cycle.peak[amps].max()
            rows.append((element, bus, " ".join(own), watts / 1e3, va.imag / 1e3, dc))
    return columns_of(("element", "bus", "conductors", "kw", "kvar", "dc_amps"), rows)


def loop_pairs(signals: Sequence[Signal]) -> list[tuple[Signal, Signal]]:
    """Return (b, h) or (flux, mmf) of each branch that has both probes."""
    by_place = {(signal.place, str(signal.quantity)): signal for signal in signals}
    return [
        (signal, by_place[place, _LOOP_AXES[quantity]])
        for (place, quantity), signal in by_place.items()
        if (place, _LOOP_AXES.get(quantity)) in by_place
    ]


def loop_table(signals: Sequence[Signal], cycle: Cycle, frequency_hz: float) -> Columns:
    """Return the area ∮ H·dB of each loop and its loss, which are NaN if it does not close."""
    rows = []
    for flux, mmf in loop_pairs(signals) if len(cycle.phasors) else ():
        y, x = (cycle.wave[:, signals.index(signal)] for signal in (flux, mmf))
        area = float((x + np.roll(x, 1)) / 2 @ (y - np.roll(y, 1)))
        if abs(y[0] - 2 * y[-1] + y[-2]) > _MOST_GAP * np.ptp(y):
            area = np.nan
        assert flux.path is not None
        volume = (flux.path.area_m2 or np.nan) * (flux.path.length_m or np.nan)
        joules = area * volume if flux.quantity == "b" else area
        rows.append((flux.place, joules / volume, joules, joules * frequency_hz))
    return columns_of(("branch", "joules_per_m3", "joules", "watts"), rows)

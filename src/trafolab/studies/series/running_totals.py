"""Running extremes, counts and sums over the steps, so that no state needs to be kept."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from trafolab.network.accounts import Account
from trafolab.numerics import ties
from trafolab.numerics.arrays import Indices, Reals
from trafolab.numerics.collection import without_collection
from trafolab.numerics.kernels import lanes
from trafolab.numerics.kernels.compiling import inlined, optional_kernel
from trafolab.numerics.kernels.lane_rows import applied
from trafolab.numerics.kernels.lanes import Index, Lanes, spread, where
from trafolab.results.measurements import Measurements
from trafolab.results.network_checks import FULL_LOAD_PU
from trafolab.studies.series.meters import Gauges, Meters, Wattmeters

TRACES = {
    "min_pu": 1, "max_pu": 1, "unbalance_percent": 100, "loading_percent": 100, "line_loading_percent": 100,
    "load_loss_kw": 1e-3, "no_load_loss_kw": 1e-3, "source_kw": 1e-3, "source_kvar": 1e-3,
}  # fmt: skip
"""What is recorded at every step, with the factor from the kernel's units: per unit, W and var."""

_ACCOUNTS, _SUPPLY = len(Account), int(Account.SUPPLY)
_TIE, _NOISE = 2 * ties.TIE, 1e-20
"""A later step takes the place of an extreme if its square exceeds it by this share, plus this much."""
_OVERLOAD = np.array([[0, 0, FULL_LOAD_PU**2, np.inf]])
_NO_LIMITS = np.array([[0, 0, np.inf, np.inf]])
_NO_SUMS = np.zeros(0)


class Extremes(NamedTuple):
    """The extremes of each gauge over some steps, as squares."""

    least: Reals
    least_step: Indices
    most: Reals
    most_step: Indices
    most_row: Indices
    """Which of the gauge's rows gave the most."""
    beyond: Indices
    """Gauges × 4: the steps below each of the two lower limits, and above the two upper ones."""

    @classmethod
    def blank(cls, count: int) -> Self:
        least, rows = np.full(count, np.inf), np.zeros(count, np.intp)
        return cls(least, rows - 1, -least, rows - 1, rows, np.zeros((count, 4), np.intp))

    def merge(self, later: Self) -> None:
        is_higher = later.most > self.most * (1 + _TIE) + _NOISE
        np.copyto(self.least_step, later.least_step, where=later.least < self.least * (1 - _TIE))
        np.copyto(self.most_step, later.most_step, where=is_higher)
        np.copyto(self.most_row, later.most_row, where=is_higher)
        np.minimum(self.least, later.least, out=self.least)
        np.maximum(self.most, later.most, out=self.most)
        self.beyond[:] += later.beyond


@dataclass(frozen=True)
class RunningTotals:
    """The extremes and sums of all meters over some steps."""

    voltage: Extremes
    unbalance: Extremes
    loading: Extremes
    lines: Extremes
    devices: Extremes
    watts: Reals
    """Elements × `Account`: the active power, summed over the steps."""
    loadings: Reals
    """The loading of each transformer, summed over the steps."""

    @classmethod
    @without_collection()
    def blank(cls, measured: Measurements) -> Self:
        gauges = measured.phases, measured.three_phase_buses, measured.coils.owners
        voltage, unbalance, loading = (Extremes.blank(len(rows)) for rows in gauges)
        watts = np.zeros((len(measured.circuit.elements), len(Account)))
        lines = Extremes.blank(len(measured.lines.owners))
        devices = Extremes.blank(measured.pickups.count)
        return cls(voltage, unbalance, loading, lines, devices, watts, np.zeros(len(loading.most)))

    def merge(self, later: Self) -> None:
        self.voltage.merge(later.voltage)
        self.unbalance.merge(later.unbalance)
        self.loading.merge(later.loading)
        self.lines.merge(later.lines)
        self.devices.merge(later.devices)
        self.watts[:] += later.watts
        self.loadings[:] += later.loadings

    def record(self, meters: Meters, limits: Reals, vector: Reals, step: int, mask: int) -> Reals:
        """Add the lanes in `mask` of a block that begins at `step`. Returns `TRACES` × lanes.

        `limits` are the squares of the four limits of each voltage gauge.
        """
        seen = np.empty((len(TRACES), lanes.WIDTH))
        block = vector, step, mask
        if meters.devices is not None:
            _read_gauges(meters.devices, _NO_LIMITS, *block, self.devices, seen[3:5], _NO_SUMS)
        _read_gauges(meters.lines, _OVERLOAD, *block, self.lines, seen[3:5], _NO_SUMS)
        _read_gauges(meters.loading, _OVERLOAD, *block, self.loading, seen[2:4], self.loadings)
        _read_gauges(meters.unbalance, _NO_LIMITS, *block, self.unbalance, seen[1:3], _NO_SUMS)
        _read_gauges(meters.voltage, limits, *block, self.voltage, seen[0:2], _NO_SUMS)
        _read_wattmeters(meters.power, vector, mask, self.watts.ravel(), seen[5:])
        return seen


@optional_kernel
def _read_gauges(
    gauges: Gauges,
    limits: Reals,
    vector: Reals,
    step: int,
    mask: int,
    seen: Extremes,
    span: Reals,
    sums: Reals,
) -> None:
    """Update `seen`, and put the least and the most of all gauges in the two rows of `span`.

    `limits` has a row for each gauge, or one for all. `sums`, unless it is empty, gains the readings.
    """
    least, most = spread(np.inf), spread(-np.inf)
    for number in range(len(seen.least)):
        gauge = np.uint64(number)
        square = _reading(gauges, gauge, vector)
        least, most = lanes.smaller(least, square), lanes.larger(most, square)
        if len(sums):
            sums[gauge] += lanes.total(where(mask, lanes.sqrt(square), 0.0))
        if (square < seen.least[gauge]) & mask:
            low = lanes.smallest(where((square < np.inf) & mask, square, np.inf))
            if low < seen.least[gauge] * (1 - _TIE):
                lane = lanes.first_lane((square <= low * (1 + _TIE)) & mask)
                seen.least_step[gauge] = step + lane
            seen.least[gauge] = low
        if (square > seen.most[gauge]) & mask:
            high = lanes.largest(where((square > -1.0) & mask, square, -1.0))
            if high > seen.most[gauge] * (1 + _TIE) + _NOISE:
                nearly = high * (1 - _TIE) - _NOISE
                lane = lanes.first_lane((square > nearly) & mask)
                seen.most_step[gauge] = step + lane
                seen.most_row[gauge] = _first_row_above(gauges, gauge, vector, 1 << lane, nearly)
            seen.most[gauge] = high
        row = np.uint64(min(number, len(limits) - 1))
        if ((square < limits[row, 1]) | (square > limits[row, 2])) & mask:
            for side in range(2):
                seen.beyond[gauge, side] += lanes.count((square < limits[row, side]) & mask)
                seen.beyond[gauge, 2 + side] += lanes.count((square > limits[row, 2 + side]) & mask)
    lanes.store(span, 0, where(least < np.inf, lanes.sqrt(least), np.nan))
    lanes.store(span, 1, lanes.sqrt(most))


@inlined
def _reading(gauges: Gauges, gauge: Index, vector: Reals) -> Lanes:
    square = spread(0.0)
    for row in range(gauges.first_row[gauge], gauges.first_row[gauge + 1]):
        real, imag = applied(gauges.rows, row, vector)
        square = lanes.larger(square, real * real + imag * imag)
    if len(gauges.denominator.offset):
        real, imag = applied(gauges.denominator, gauge, vector)
        square = square / (real * real + imag * imag)
    return square


@inlined
def _first_row_above(gauges: Gauges, gauge: Index, vector: Reals, mask: int, square: float) -> int:
    """Return the first of a gauge's rows that reads more than `square` in the lane of `mask`."""
    first, last = np.int64(gauges.first_row[gauge]), np.int64(gauges.first_row[gauge + 1]) - 1
    for row in range(first, last):
        real, imag = applied(gauges.rows, np.uint64(row), vector)
        if (real * real + imag * imag > square) & mask:
            return int(row - first)
    return int(last - first)


@optional_kernel
def _read_wattmeters(
    meters: Wattmeters, vector: Reals, mask: int, watts: Reals, totals: Reals
) -> None:
    """Add the power to each account. `totals` receives both losses, then the active and reactive supply."""
    for kind in range(4):
        lanes.store(totals, kind, spread(0.0))
    for number in range(len(meters.account)):
        active, reactive = spread(0.0), spread(0.0)
        for row in range(meters.first_row[number], meters.first_row[number + 1]):
            volts_real, volts_imag = applied(meters.volts, row, vector)
            amps_real, amps_imag = applied(meters.amps, row, vector)
            active = active + volts_real * amps_real + volts_imag * amps_imag
            reactive = reactive + volts_imag * amps_real - volts_real * amps_imag
        kind = meters.account[number] % _ACCOUNTS
        if kind == _SUPPLY:
            active = 0.0 - active
            lanes.store(totals, _SUPPLY + 1, lanes.load(totals, _SUPPLY + 1) - reactive)
        lanes.store(totals, kind, lanes.load(totals, kind) + active)
        watts[meters.account[number]] += lanes.total(where(mask, active, 0.0))

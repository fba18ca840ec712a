"""The voltage dip that an inrush causes at a bus, checked against a tolerance curve."""

import math
from functools import cache, partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from trafolab.equipment.parts import PHASES
from trafolab.equipment.phasors import BALANCED
from trafolab.messages import tr
from trafolab.numerics import ties
from trafolab.numerics.arrays import Reals
from trafolab.results.checks import Check, Criterion
from trafolab.results.curve_checks import curve_check
from trafolab.standards.tolerance_curves import EventLimits, ToleranceCurve
from trafolab.studies.faults.sag_types import fit_sags
from trafolab.studies.inrush.decay import LEAST_S
from trafolab.studies.inrush.margins import Margins
from trafolab.studies.inrush.search import Closing
from trafolab.studies.inrush.simulator import EnergisationSimulator

DIP_VOLTAGE = Criterion("dip_voltage", "dip voltage", "pu", 3, is_maximum=False, tolerance=0)
SWELL_VOLTAGE = Criterion("swell_voltage", "swell voltage", "pu", 3, tolerance=0)
SAG_PU = EventLimits().sag_pu
LEAST_LIVE_PU = 0.1
_LEAST_DIP_PU = 0.01
"""A dip shallower than this is given no type."""


class Dip(NamedTuple):
    """The rms voltage of one bus over a sliding cycle, in the closing that lowers it most."""

    bus: str
    before_pu: float
    lowest_pu: float
    highest_pu: float
    sag_s: float
    type: str | None
    phase: str | None
    is_over: bool
    """Whether the run ends at a voltage that the curve allows indefinitely."""
    checks: list[Check]
    phases: list[str]
    time_s: Reals
    pu: Reals
    """Times × phases."""
    closings: tuple[Closing, ...]
    """The closings that its checks rest on."""
    crest_pu: float = math.nan
    """The highest peak of any closing over the nominal crest, if the network resonates."""

    @property
    def leaves_curve(self) -> bool:
        return any(check.verdict == "fail" for check in self.checks)

    @property
    def rides_through(self) -> bool:
        return all(check.verdict == "pass" for check in self.checks)


def sliding_rms(samples: Reals, window: float) -> Reals:
    """Return the rms of every run of `window` samples, which need not be a whole number."""
    sums = np.cumsum(np.vstack([0 * samples[0], samples**2]), axis=0)
    whole, share = int(window + 1e-9), window - int(window + 1e-9)
    ends = sums[whole:]
    if share >= 1e-9:
        ends = (1 - share) * ends[:-1] + share * ends[1:]
    return np.asarray(np.sqrt(np.maximum(ends - sums[: len(ends)], 0) / window))


def deepest_dip(
    simulator: EnergisationSimulator,
    bus: str,
    closing: Closing,
    cycles: int,
    curve: ToleranceCurve,
    margins: Margins,
    resonant_cycles: int = 0,
) -> Dip:
    """Simulate a closing until the bus is back within all limits, or for at most `cycles`, and check it.

    In a network that resonates, it runs for at least `resonant_cycles`.
    """
    columns, steps, step_s = simulator.volts(bus), simulator.steps, simulator.step_s
    base, pieces = simulator.case.bases[bus], []
    recovered_volts = base * max(SAG_PU, *(pu for _, pu in curve.lower))
    for samples in islice(simulator.cycles(*closing), cycles):
        pieces.append(samples[:, columns])
        rms = np.sqrt(np.mean(pieces[-1] ** 2, axis=0))
        has_recovered = rms.min() > recovered_volts and rms.max() <= base * curve.highest_pu(
            math.inf
        )
        if has_recovered and len(pieces) >= max(
            LEAST_S * simulator.case.network.frequency_hz, resonant_cycles
        ):
            break
    before_pu = float(sliding_rms(simulator.before[:, columns], steps).min() / base)
    was_live = before_pu > LEAST_LIVE_PU

    def with_past(each: EnergisationSimulator) -> Reals:
        """Return the voltages of the closing, from this simulator or from one of a shorter step."""
        step = closing.step * each.steps // steps
        again = (samples[:, columns] for samples in each.cycles(step, closing.pattern))
        after = pieces if each is simulator else list(islice(again, len(pieces)))
        before = np.roll(each.before[:, columns], -step - 1, axis=0)
        return np.vstack([before, *after] if was_live else after)

    @cache
    def rms_pu(each: EnergisationSimulator) -> Reals:
        return sliding_rms(with_past(each), each.steps) / base

    volts, pu = with_past(simulator), rms_pu(simulator)
    lowest, phases = pu.min(axis=1), [simulator.setup.signals[k].phase for k in columns]
    kind: tuple[str | None, str | None] = None, None
    if set(PHASES) <= set(phases) and before_pu - pu.min() >= _LEAST_DIP_PU:
        first, abc = ties.smallest(lowest), [phases.index(phase) for phase in PHASES]
        turns = np.exp(-2j * np.pi * np.arange(len(volts)) / steps)
        then, now = (turns[k : k + steps] @ volts[k : k + steps, abc] for k in (0, first))
        fit = fit_sags((BALANCED * now / then)[None])[0]
        kind = fit.type, fit.phase
    is_live = pu.max(axis=0) > LEAST_LIVE_PU
    live = np.where(is_live, pu, np.nan)
    low, high = np.fmin.reduce(live, axis=1), np.fmax.reduce(live, axis=1)
    is_over = curve.lowest_pu(math.inf) <= low[-1] and high[-1] <= curve.highest_pu(math.inf)

    def checked(criterion: Criterion) -> list[Check]:
        sign = -1 if criterion.is_maximum else 1
        judge = partial(curve_check, criterion, bus, curve=curve, step_s=step_s)
        if not is_live.all() or not is_over:
            return judge(sign * np.sort(sign * (high if criterion.is_maximum else low)))

        def levels(each: EnergisationSimulator) -> Reals:
            return np.asarray(sign * np.sort((sign * rms_pu(each)).min(axis=1)))

        def fails(found: Reals) -> bool:
            return any(check.verdict == "fail" for check in judge(sign * np.sort(sign * found)))

        steady_pu = sign * (sign * np.abs(simulator.steady[columns])).min() / (math.sqrt(2) * base)
        return [
            check.doubted(margins.of_voltage(check, levels, steady_pu, fails, resonant_cycles > 0))
            for check in judge(levels(simulator))
        ]

    checks = checked(DIP_VOLTAGE) + checked(SWELL_VOLTAGE)
    if not (is_live.all() and is_over):
        template = (
            "The voltage at bus {bus} has not recovered when the run ends."
            if is_live.all()
            else "Bus {bus} has no supply on some or all of its phases."
        )
        checks = [check.doubted(tr(template, bus=bus)) for check in checks]
    time_s = step_s * (np.arange(len(pu), dtype=float) + (0 if was_live else steps))
    figures = before_pu, float(pu.min()), float(pu.max()), step_s * int((lowest < SAG_PU).sum())
    return Dip(bus, *figures, *kind, bool(is_over), checks, phases, time_s, pu, (closing,))

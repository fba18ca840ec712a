"""The rms voltages of a network that resonates at a harmonic of the inrush current.

They build up over several cycles, and a few degrees or a little flux change them much. The highest
swell and the longest dip seldom come from the deepest first cycle, so each has a search of its own.
"""

import math
from functools import cache, partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from trafolab.messages import tr
from trafolab.numerics import ties
from trafolab.numerics.arrays import Reals
from trafolab.results.checks import SEVERITY, Check
from trafolab.standards.tolerance_curves import ToleranceCurve
from trafolab.studies.inrush.dips import (
    DIP_VOLTAGE,
    LEAST_LIVE_PU,
    SWELL_VOLTAGE,
    Dip,
    deepest_dip,
    sliding_rms,
)
from trafolab.studies.inrush.margins import Margins
from trafolab.studies.inrush.search import Closing, Search
from trafolab.studies.inrush.simulator import EnergisationSimulator

_CYCLES = 30
_FIRST_CYCLES = 6
_CLOSINGS = 60
"""So many closings are followed for `_CYCLES`, and all others of the search for `_LEAST_CYCLES`."""
_LEAST_CYCLES = 4
_CLIMBS = 4
_SIGN_OF_RESONANCE = 1.1
"""Peaks this far above those before the closing, after its first cycle, call for a wider search."""


class _Extreme(NamedTuple):
    height: float
    cycles: int
    """How long a climb from it follows each closing."""


def with_swells(
    simulator: EnergisationSimulator,
    search: Search,
    dips: list[Dip],
    cycles: int,
    curve: ToleranceCurve,
    margins: Margins,
) -> list[Dip]:
    """Return the dips with the highest voltage, and with each check from the closing that is worst for it."""
    if not simulator.setup.equations.has_capacitance:
        return dips
    buses = [simulator.volts(dip.bus) for dip in dips]

    def followed(closing: Closing, count: int) -> Reals:
        return np.vstack(list(islice(simulator.cycles(*closing), count)))

    def peaks(samples: Reals) -> Reals:
        return np.array([np.abs(samples[:, columns]).max() for columns in buses])

    normal = np.maximum(peaks(simulator.before), peaks(np.abs(simulator.steady)[None]))
    closings = list(dict.fromkeys([search.worst, *search.worst_of_each]))
    later = [peaks(followed(closing, _FIRST_CYCLES)[simulator.steps :]) for closing in closings]
    if (np.max(later, axis=0) <= _SIGN_OF_RESONANCE * normal).all():
        return dips
    ranked = sorted(search.tried, key=search.peak, reverse=True)
    closings += ranked[: len(ranked) // 2 : max(len(ranked) // (2 * _CLOSINGS), 1)]
    crests, steps = [], simulator.steps

    @cache
    def extremes(closing: Closing, count: int) -> list[tuple[_Extreme, _Extreme]]:
        """Return the dip and the swell of each bus."""
        samples, found = followed(closing, count), []
        crests.append(peaks(samples))
        volts = np.vstack([np.roll(simulator.before, -closing.step - 1, axis=0), samples])
        for dip, columns in zip(dips, buses, strict=True):
            pu = sliding_rms(volts[:, columns], steps) / simulator.case.bases[dip.bus]
            low, high = (
                pu[0 if dip.before_pu > LEAST_LIVE_PU else steps :].min(axis=1),
                pu.max(axis=1),
            )
            cycle = ties.largest(high) // steps
            swell = _Extreme(float(high.max()), max(min(cycle + 3, _CYCLES), _LEAST_CYCLES))
            found.append(
                (
                    _Extreme(
                        _depth(low[: _LEAST_CYCLES * steps], curve, simulator.step_s), _LEAST_CYCLES
                    ),
                    swell,
                )
            )
        return found

    def worst_closing(bus: int, kind: int) -> Closing:
        def height(count: int, closing: Closing) -> float:
            return extremes(closing, count)[bus][kind].height

        counts = dict.fromkeys(search.tried, _LEAST_CYCLES) | dict.fromkeys(closings, _CYCLES)
        tops = sorted(counts, key=lambda c: -round(height(counts[c], c), 3))[:_CLIMBS]
        tops += [
            search.climb(top, partial(height, extremes(top, _CYCLES)[bus][kind].cycles))
            for top in tops
        ]
        return tops[ties.largest([height(_CYCLES, top) for top in tops])]

    found = []
    for bus, dip in enumerate(dips):
        for kind, criterion in enumerate((DIP_VOLTAGE, SWELL_VOLTAGE)):
            closing = worst_closing(bus, kind)
            other = deepest_dip(
                simulator, dip.bus, closing, max(cycles, _CYCLES), curve, margins, _CYCLES
            )
            checks = [
                max(own, new, key=_severity) if own.criterion is criterion else own
                for own, new in zip(dip.checks, other.checks, strict=True)
            ]
            highest_pu = max(dip.highest_pu, other.highest_pu)
            dip = dip._replace(
                highest_pu=highest_pu, checks=checks, closings=(*dip.closings, closing)
            )
        found.append(dip)
    return [
        dip._replace(crest_pu=float(crest / (2**0.5 * simulator.case.bases[dip.bus])))
        for dip, crest in zip(found, np.max(crests, axis=0), strict=True)
    ]


def _depth(low_pu: Reals, curve: ToleranceCurve, step_s: float) -> float:
    """Return a positive figure that rises as a dip nears any step of the curve that a climb can see."""
    levels, starts_s = np.sort(low_pu), [0.0, *(end_s for end_s, _ in curve.lower)]
    rows = [
        (int(start_s / step_s), pu) for start_s, (_, pu) in zip(starts_s, curve.lower, strict=False)
    ]
    return math.exp(max(pu - levels[row] for row, pu in rows if row < len(levels)))


def _severity(check: Check) -> tuple[int, float]:
    """Of two closings with one verdict, the higher swell is the worse, and the dip nearer its limit."""
    return SEVERITY[check.verdict], check.value if check.criterion.is_maximum else check.excess


def resonance_warnings(dips: list[Dip]) -> list[str]:
    template = (
        "The network resonates with the inrush: bus {bus} reaches {rms:.2f} pu rms, and {crest:.2f} times "
        "its nominal crest. That peak was not checked against insulation or arresters."
    )
    found = [dip for dip in dips if dip.crest_pu > _SIGN_OF_RESONANCE]
    worst = sorted(found, key=lambda dip: -dip.crest_pu)[:1]
    return [tr(template, bus=dip.bus, rms=dip.highest_pu, crest=dip.crest_pu) for dip in worst]

"""The overvoltage of a network that resonates at a harmonic of the inrush current.

It builds up over several cycles, and its worst closing is seldom that of the deepest dip.
"""

from itertools import islice

import numpy as np

from trafolab.messages import tr
from trafolab.numerics import ties
from trafolab.numerics.arrays import Reals
from trafolab.standards.tolerance_curves import ToleranceCurve
from trafolab.studies.inrush.dips import SWELL_VOLTAGE, Dip, deepest_dip, sliding_rms
from trafolab.studies.inrush.search import Closing, Search
from trafolab.studies.inrush.simulator import EnergisationSimulator

_CYCLES = 30
_FIRST_CYCLES = 6
_CLOSINGS = 60
_SIGN_OF_RESONANCE = 1.1
"""Peaks this far above those before the closing, after its first cycle, call for a wider search."""


def with_swells(
    simulator: EnergisationSimulator,
    search: Search,
    dips: list[Dip],
    cycles: int,
    curve: ToleranceCurve,
) -> list[Dip]:
    """Return the dips with the highest voltage and the swell check of the closing that raises each most."""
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
    rms, crests = [], []
    for closing in closings:
        samples = followed(closing, _CYCLES)
        rms.append([sliding_rms(samples[:, columns], simulator.steps).max() for columns in buses])
        crests.append(peaks(samples))
    found = []
    for dip, of_bus, crest in zip(dips, np.transpose(rms), np.max(crests, axis=0), strict=True):
        swell = deepest_dip(
            simulator, dip.bus, closings[ties.largest(of_bus)], max(cycles, _CYCLES), curve, _CYCLES
        )
        if swell.highest_pu > dip.highest_pu:
            checks = [check for check in dip.checks if check.criterion is not SWELL_VOLTAGE]
            checks += [check for check in swell.checks if check.criterion is SWELL_VOLTAGE]
            both = dip.closings + swell.closings
            dip = dip._replace(highest_pu=swell.highest_pu, checks=checks, closings=both)
        found.append(dip._replace(crest_pu=float(crest / (2**0.5 * simulator.case.bases[dip.bus]))))
    return found


def resonance_warnings(dips: list[Dip]) -> list[str]:
    template = (
        "The network resonates with the inrush: bus {bus} reaches {rms:.2f} pu rms, and {crest:.2f} times "
        "its nominal crest. That peak was not checked against insulation or arresters."
    )
    found = [dip for dip in dips if dip.crest_pu > _SIGN_OF_RESONANCE]
    worst = sorted(found, key=lambda dip: -dip.crest_pu)[:1]
    return [tr(template, bus=dip.bus, rms=dip.highest_pu, crest=dip.crest_pu) for dip in worst]

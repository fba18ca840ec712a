"""The highest rms current of an inrush against its duration, as a time-current plot shows it."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from trafolab.network.network import Network
from trafolab.numerics.arrays import Reals
from trafolab.studies.inrush.decay import MOST_S, decay_of
from trafolab.studies.inrush.dips import sliding_rms
from trafolab.studies.inrush.energising import energising
from trafolab.studies.inrush.equivalent import Decisive, on_equivalent
from trafolab.studies.inrush.residuals import DEFAULT_RESIDUAL_PU, Residuals
from trafolab.studies.inrush.search import Search
from trafolab.studies.inrush.simulator import STEPS_PER_CYCLE, EnergisationSimulator
from trafolab.studies.inrush.winding import Unit
from trafolab.studies.transients.setup import Setup

LEAST_DURATION_S = 0.01
"""Time-current curves begin here."""
_PER_DECADE = 24


class InrushRms(NamedTuple):
    """The highest rms current of each pole over any window of each duration, in any closing."""

    conductors: list[str]
    durations_s: Reals
    amps: Reals
    """Durations × poles. Beyond `simulated_s` it is an upper bound."""
    simulated_s: float
    is_over: bool
    """Whether the peaks had decayed to the crest of the rated current by then."""


def durations_to(longest_s: float) -> Reals:
    """Return durations from 10 ms to at least `longest_s`, in equal ratios that meet each decade."""
    count = math.ceil(_PER_DECADE * math.log10(longest_s / LEAST_DURATION_S) - 1e-9)
    return np.asarray(LEAST_DURATION_S * 10 ** (np.arange(count + 1) / _PER_DECADE))


def highest_rms(amps: Reals, step_s: float, durations_s: Reals, later_amps: Reals) -> Reals:
    """Return durations × columns: the highest rms of samples × columns over any window.

    A window longer than the samples continues with the rms `later_amps` of each column.
    """
    simulated_s, heat = len(amps) * step_s, (amps**2).sum(axis=0) * step_s
    return np.array(
        [
            sliding_rms(amps, s / step_s).max(axis=0)
            if s < simulated_s - step_s
            else np.sqrt((heat + max(s - simulated_s, 0) * later_amps**2) / s)
            for s in durations_s.tolist()
        ]
    )


def inrush_rms(
    network: Network,
    unit: Unit,
    *,
    winding: int | None = None,
    unloaded: bool = False,
    longest_s: float = MOST_S,
) -> InrushRms:
    """Search for the closings of one unit that heat each pole most, without its dips and remedies."""
    case = energising(network, unit, winding, (), unloaded=unloaded)
    whole = EnergisationSimulator(case, Setup(case.network, case.probes), STEPS_PER_CYCLE)
    return on_equivalent(whole, partial(_searched, durations_s=durations_to(longest_s)))


def _searched(
    simulator: EnergisationSimulator, durations_s: Reals
) -> tuple[InrushRms, list[Decisive]]:
    case = simulator.case
    search = Search(
        simulator,
        Residuals.of(case.closed[0].unit, DEFAULT_RESIDUAL_PU),
        lambda done: None,
        lambda samples: np.mean(samples[:, simulator.amps] ** 2, axis=0),
    )
    closings = search.worst_for_gauge()
    decays = [decay_of(simulator, closing, None) for closing in closings]
    curves = []
    for decay in decays:
        amps = decay.samples[:, simulator.amps]
        last_cycle = np.sqrt(np.mean(amps[-simulator.steps :] ** 2, axis=0))
        curves.append(highest_rms(amps, simulator.step_s, durations_s, last_cycle))
    found = InrushRms(
        simulator.lines,
        durations_s,
        np.max(curves, axis=0),
        min(len(decay.samples) for decay in decays) * simulator.step_s,
        all(decay.envelope[-1] <= math.sqrt(2) * case.rated_amps for decay in decays),
    )
    return found, [Decisive(c, len(d.envelope)) for c, d in zip(closings, decays, strict=True)]

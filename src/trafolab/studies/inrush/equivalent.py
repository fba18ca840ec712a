"""Runs the many closings of a large network on a reduced equivalent, and the worst again on all of it."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np

from trafolab.errors import NoSolutionError
from trafolab.messages import tr
from trafolab.numerics.arrays import Reals
from trafolab.solvers.time_domain.reduction import ReducedEquations, reduced
from trafolab.studies.inrush.search import Closing
from trafolab.studies.inrush.simulator import EnergisationSimulator

_RMS_TOLERANCE, _SAMPLE_TOLERANCE, _UNREAD_SAMPLE_TOLERANCE = 2e-4, 1e-3, 1e-2
"""The most by which a signal of the equivalent may differ from the whole network's, per unit of its
peak. No check reads the samples of a voltage, or of a current outside the path of the inrush. They
ring at frequencies that no step follows."""
CURRENT_ERROR, VOLTAGE_ERROR = 1e-2, 2e-3
"""What a check allows for an equivalent, as a share of a device's limit and in pu of an rms voltage.
It is ten times the tolerances, which count against the highest peak and skip the middle cycles."""
_BANDS = 0.5, 1.5, 4.5
"""The highest frequency of each equivalent that is tried, as a multiple of the rate of steps. The
trapezoidal rule folds all higher frequencies below half of that rate."""
_LEAST_PEAK = 1e-2
"""A signal's peak counts as at least this share of the breaker's current, or of the largest like it."""

Answer = TypeVar("Answer")


class Decisive(NamedTuple):
    """A closing on which an answer rests, and the cycles for which it was followed."""

    closing: Closing
    cycles: int
    unread: tuple[int, ...] = ()
    """The columns of the currents that no check reads."""


def on_equivalent(
    whole: EnergisationSimulator,
    work: Callable[[EnergisationSimulator], tuple[Answer, Iterable[Decisive]]],
) -> Answer:
    """Return the answer of `work` on an equivalent, if the network has one that proves right in the
    decisive closings. Otherwise return its answer on the whole network."""
    setup, known = whole.setup, list[Decisive]()

    def holds(small: EnergisationSimulator) -> bool:
        return not small.warnings and all(error_of(small, whole, *each) <= 1 for each in known)

    for band in () if whole.warnings else _BANDS:
        if not (equations := reduced(setup.equations, setup.condition, band * whole.steps)):
            break
        with suppress(NoSolutionError):
            small = EnergisationSimulator(whole.case, setup, whole.steps, equations)
            if holds(small):  # In the closings of the last try, which is quicker than the work.
                answer, decisive = work(small)
                known = list(dict.fromkeys(decisive))
                if holds(small):
                    return answer
    return work(whole)[0]


def equivalent_notes(simulator: EnergisationSimulator) -> list[str]:
    """Return the line that says that an answer of `on_equivalent` is that of an equivalent."""
    if not isinstance(simulator.equations, ReducedEquations):
        return []
    template = (
        "an equivalent in place of the linear network; in the first and the last cycle of the worst "
        "closings, the whole network gives the same currents and rms voltages within {percent:g} %"
    )
    return [tr(template, percent=100 * _SAMPLE_TOLERANCE)]


def error_of(
    small: EnergisationSimulator,
    whole: EnergisationSimulator,
    closing: Closing,
    cycles: int,
    unread: tuple[int, ...] = (),
) -> float:
    """Return the largest error of any signal over its tolerance, in the first and the last cycle of a
    closing and in the steady state after it.

    For the first cycle, each starts from its own steady state. For the last, the whole network takes
    over the state of the equivalent, which must then be a solution of its equations too.
    """
    assert isinstance(small.equations, ReducedEquations)
    run = small.cycles(*closing)
    first = next(run), next(whole.cycles(*closing))
    for _ in islice(run, max(cycles - 2, 0)):
        pass
    small.equations.hand_over(small.closed, whole.closed)
    last = small.restarted_cycle(), whole.restarted_cycle()
    steady = tuple(each.wave(each.steady, 0, each.steps) for each in (small, whole))
    ours, right = np.swapaxes([first, last, steady], 0, 1)
    is_voltage = [signal.quantity == "voltage" for signal in whole.setup.signals]
    tolerances = np.where(is_voltage, _UNREAD_SAMPLE_TOLERANCE, _SAMPLE_TOLERANCE)
    tolerances[list(unread)] = _UNREAD_SAMPLE_TOLERANCE
    of_rms = np.sqrt(np.mean(ours**2, axis=1)) - np.sqrt(np.mean(right**2, axis=1))
    errors = np.vstack([*(ours - right) / tolerances, of_rms / _RMS_TOLERANCE])
    return float((np.abs(errors) / _peaks(whole, np.vstack([whole.before, *right]))).max())


def _peaks(simulator: EnergisationSimulator, samples: Reals) -> Reals:
    peaks = np.abs(samples).max(axis=0)
    quantities = np.array([signal.quantity for signal in simulator.setup.signals])
    least = np.zeros(len(peaks))
    for quantity in set(quantities):
        is_like = quantities == quantity
        least[is_like] = peaks[simulator.amps if quantity == "current" else is_like].max()
    return np.asarray(np.maximum(peaks, _LEAST_PEAK * least + np.finfo(float).tiny))

"""Whether a check passes by more than the error of the time step, of an equivalent, and of the search.

Only a pass that is near its limit costs anything: its closings are repeated at half the step.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from trafolab.errors import NoSolutionError
from trafolab.messages import tr
from trafolab.numerics.arrays import Reals
from trafolab.results.checks import Check
from trafolab.solvers.time_domain.reduction import ReducedEquations
from trafolab.studies.inrush.decay import Decay
from trafolab.studies.inrush.equivalent import CURRENT_ERROR, VOLTAGE_ERROR
from trafolab.studies.inrush.relay import RESTRAINT, Relay, compensated_readings, relay_readings
from trafolab.studies.inrush.search import Closing, Search
from trafolab.studies.inrush.simulator import EnergisationSimulator

_MOST_PEAK_CHANGE = 0.02
_ERROR_PER_CHANGE = 3
"""The error of a figure over its change at half the step. It tends to 4/3 for the trapezoidal rule,
and to 2 for the first steps after a closing."""
_NEAR_SHARE = 0.2
"""A device is near its limit, and a relay near its pickup, within this share of it."""
_NEAR_DISTURBANCE, _NEAR_PU = 0.5, 0.005
"""A voltage is near its limit if this much more of its dip or swell, and this many pu, pass it."""
_MISSED_SHARE = 0.1
"""The share of a dip or a swell that the search may miss in a network that resonates."""

Judge = Callable[[EnergisationSimulator, float], list[Check]]
"""Makes the same checks with another simulator, or with a gain on the currents."""


class Margins:
    """Gives the reasons why passes are too narrow. A pass that holds has the reason ""."""

    def __init__(self, simulator: EnergisationSimulator, worst: Closing) -> None:
        self._simulator, self._worst = simulator, worst
        self._is_reduced = isinstance(simulator.equations, ReducedEquations)

    @cached_property
    def _finer(self) -> EnergisationSimulator:
        given = self._simulator
        return EnergisationSimulator(given.case, given.setup, 2 * given.steps, given.equations)

    @cached_property
    def _peaks(self) -> list[float]:
        """The worst peak at the step, and at half of it."""
        step, pattern = self._worst
        return [
            np.abs(each.run([each.all_at(k * step)], pattern, 3)[:, each.amps]).max()
            for k, each in ((1, self._simulator), (2, self._finer))
        ]

    def step_warnings(self) -> list[str]:
        """Run the worst closing again at half the step, if a capacitance may ring."""
        if not self._simulator.setup.equations.has_capacitance:
            return []
        try:
            coarse, fine = self._peaks
        except NoSolutionError as error:
            return [_unchecked(error)]
        if abs(coarse / fine - 1) <= _MOST_PEAK_CHANGE:
            return []
        template = (
            "At half the step of {us:.3g} µs, the worst peak is {amps:.4g} A. A capacitance rings faster "
            "than the step can follow: shorten it until this warning goes."
        )
        return [tr(template, us=1e6 * self._simulator.step_s, amps=fine)]

    def of_devices(self, checks: list[Check], judge: Judge) -> list[str]:
        """Return a reason for each of the checks that `judge` makes."""
        raised = checks
        if any(check.criterion is RESTRAINT and check.verdict == "pass" for check in checks):
            raised = judge(self._simulator, 1 + _NEAR_SHARE)
        if not any(
            check.verdict == "pass" and np.fmax(check.excess, other.excess) > -_NEAR_SHARE
            for check, other in zip(checks, raised, strict=True)
        ):
            return [""] * len(checks)
        share = CURRENT_ERROR * self._is_reduced
        try:
            finer = judge(self._finer, 1)
            if raised is not checks:
                # The error of a current also decides in which cycles a relay picks up.
                change = abs(self._peaks[0] / self._peaks[1] - 1)
                raised = judge(self._finer, 1 + _ERROR_PER_CHANGE * change + share)
        except NoSolutionError as error:
            return [_unchecked(error)] * len(checks)
        reasons = []
        for check, fine, other in zip(checks, finer, raised, strict=True):
            excess = check.excess + _ERROR_PER_CHANGE * abs(fine.excess - check.excess)
            if check.criterion is RESTRAINT:
                excess = np.fmax(excess, other.excess)
            by_step = fine.verdict != "pass" or excess > check.criterion.tolerance
            reasons.append(self._reason(check, by_step, share > 0 and excess > -share))
        return reasons

    def of_voltage(
        self,
        check: Check,
        levels: Callable[[EnergisationSimulator], Reals],
        steady_pu: float,
        fails: Callable[[Reals], bool],
        resonates: bool,
    ) -> str:
        """`levels` gives the rms voltages of a closing, worst first, and `fails` judges those."""
        sign, coarse = 1 if check.criterion.is_maximum else -1, levels(self._simulator)
        near = _NEAR_DISTURBANCE * np.abs(coarse - steady_pu) + _NEAR_PU
        if check.verdict != "pass" or not fails(coarse + sign * near):
            return ""
        try:
            fine = levels(self._finer)[::2]
        except NoSolutionError as error:
            return _unchecked(error)
        worst = coarse + sign * _ERROR_PER_CHANGE * np.abs(fine - coarse)
        by_equivalent = self._is_reduced and fails(worst + sign * VOLTAGE_ERROR)
        reason = self._reason(check, fails(worst), by_equivalent)
        missed = sign * _MISSED_SHARE * np.abs(coarse - steady_pu)
        if resonates and fails((coarse if reason else worst) + missed):  # No step settles that.
            template = (
                "The network resonates, and the check of {subject} passes by less than the search of "
                "the closings may miss. Allow a wider margin, or close with a remedy."
            )
            return tr(template, subject=check.subject)
        return reason

    def _reason(self, check: Check, by_step: bool, by_equivalent: bool) -> str:
        if not (by_step or by_equivalent):
            return ""
        template = (
            "The check of {subject} passes by less than the error of the time step of {us:.3g} µs, so "
            "run again with a shorter one."
            if by_step
            else "The check of {subject} passes by less than the error of the equivalent network. Allow a "
            "wider margin, or run the saved closing as a transient, which uses the whole network."
        )
        return tr(template, subject=check.subject, us=1e6 * self._simulator.step_s)


def line_relay_doubt(
    search: Search, decay: Decay, simulator: EnergisationSimulator, relay: Relay, margins: Margins
) -> str:
    """Return why a relay that reads the line currents, compensated or not, holds too narrowly."""
    tried = {
        closing: [
            np.hstack(pair) for pair in zip(c.relay_readings, c.compensated_readings, strict=True)
        ]
        for closing, c in search.tried.items()
    }

    def judge(each: EnergisationSimulator, gain: float) -> list[Check]:
        def lowest(readings: Sequence[Reals]) -> float:
            return float(np.nanmin(relay.measured(gain * readings[0], readings[1]), initial=np.inf))

        least, found = min(tried, key=lambda closing: lowest(tried[closing])), []
        for closing, cycles in (least, 1), (search.worst, len(decay.envelope)):
            step = closing.step * each.steps // simulator.steps
            is_known = each is simulator and cycles > 1
            samples = (
                decay.samples
                if is_known
                else each.run([each.all_at(step)], closing.pattern, cycles)
            )
            found += [
                lowest(read(each, step, samples)) for read in (relay_readings, compensated_readings)
            ]
        percent = min(found) if min(found) < math.inf else math.nan
        return [relay.check(simulator.case.subject.label, np.array([[percent]]))]

    return margins.of_devices(judge(simulator, 1), judge)[0]


def _unchecked(error: NoSolutionError) -> str:
    return tr("The worst closing could not be checked at half the step: {error}", error=error)

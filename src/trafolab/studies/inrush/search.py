"""The search over closing angles and residual fluxes, by the first cycle of each closing."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from trafolab.numerics import ties
from trafolab.numerics.arrays import Reals
from trafolab.results.tables import Columns
from trafolab.studies.inrush.group import GroupResiduals
from trafolab.studies.inrush.relay import Relay, compensated_readings, relay_readings
from trafolab.studies.inrush.residuals import Pattern, Residuals, opposite
from trafolab.studies.inrush.simulator import ANGLES, EnergisationSimulator

RANDOM_CLOSINGS = 256
_CLIMBS = 3
"""The highest closings of the grid from which the search climbs further."""


class Closing(NamedTuple):
    """A simultaneous closing of all poles: its time step, and the residual flux."""

    step: int
    pattern: Pattern


class FirstCycle(NamedTuple):
    """The measurements of the first cycle after a closing."""

    peak_amps: float
    rms_volts: Reals
    """The lowest phase of each bus."""
    relay_readings: tuple[Reals, Reals]
    compensated_readings: tuple[Reals, Reals]
    heights: Reals
    """What the gauge of the search reads."""


class Search:
    """Finds the closing with the highest peak: a grid, then quasi-random samples, then hill climbing."""

    def __init__(
        self,
        simulator: EnergisationSimulator,
        residuals: Residuals | GroupResiduals,
        report: Callable[[int], None],
        gauge: Callable[[Reals], Reals] = lambda samples: np.zeros(0),
    ) -> None:
        """`gauge` reads further heights from the samples of a first cycle, whatever their sign."""
        self._gauge = gauge
        self._simulator, self._residuals, self._report = simulator, residuals, report
        self._volts = [simulator.volts(bus) for bus in simulator.case.buses]
        self.tried: dict[Closing, FirstCycle] = {}
        self._grid = range(0, simulator.steps, simulator.steps // ANGLES)
        # Without dc, the opposite flux half a cycle later gives the opposite current.
        self._is_odd = not simulator.setup.equations.dc.any()
        self.patterns = list(dict.fromkeys(q for p in residuals.extremes for q in (p, opposite(p))))
        self.worst_of_each = [
            self._highest([Closing(step, pattern) for step in self._grid])
            for pattern in (residuals.extremes if self._is_odd else self.patterns)
        ]
        random = residuals.sample(RANDOM_CLOSINGS)
        self.random_peaks = [self.peak(Closing(int(s * simulator.steps), p)) for s, p in random]
        starts = sorted({*self.worst_of_each, self._highest(list(self.tried))}, key=self._rank)
        # The extremes of several cores are only some of their combinations, so each starts a climb.
        is_group = isinstance(residuals, GroupResiduals)
        tops = list(map(self.climb, starts if is_group else starts[:_CLIMBS]))
        self.worst = min(tops, key=self._rank)
        if is_group:
            found = (pattern for _, top in tops for pattern in (top, opposite(top)))
            self.patterns = list(dict.fromkeys([*self.patterns, *found]))
        self.angles = self._by_angle()

    def peak(self, closing: Closing) -> float:
        return self._read(closing).peak_amps

    def lower_second_harmonic(self, relay: Relay) -> None:
        """With several cores, also try the closings in which their second harmonics cancel.

        Those lie far from the highest peaks, so they need a climb of their own.
        """
        if not isinstance(self._residuals, GroupResiduals):
            return

        risk = partial(self._risk, relay)
        opposed = [Closing(*pair) for pair in product(self._grid[::3], self._residuals.opposed)]
        for closings in (list(self.tried), opposed):
            for start in sorted(closings, key=risk, reverse=True)[: 2 * _CLIMBS]:
                self.climb(start, risk)

    def least_restrained(self, relay: Relay) -> Closing:
        """Return the closing with the lowest second harmonic above the pickup of a relay."""
        return max([self.worst, *self.tried], key=partial(self._risk, relay))

    def worst_for_gauge(self) -> list[Closing]:
        """Return the closing with the highest peak, and those that give each height its highest value."""

        def height(k: int, closing: Closing) -> float:
            return float(self._read(closing).heights[k])

        found = [self.worst]
        for k in range(len(self._read(self.worst).heights)):
            closings = [*found, *self.tried]
            start = closings[ties.largest([height(k, closing) for closing in closings])]
            found.append(self.climb(start, partial(height, k)))
        return list(dict.fromkeys(found))

    def deepest(self, bus: int) -> Closing:
        """Return the closing with the lowest voltage at a bus, given by its place among the buses."""
        return min([self.worst, *self.tried], key=lambda c: round(self._read(c).rms_volts[bus], 3))

    def _risk(self, relay: Relay, closing: Closing) -> float:
        measured = relay.measured(*self._read(closing).relay_readings)
        return 1 / (1 + float(np.nanmin(measured, initial=np.inf)))

    def _highest(self, closings: list[Closing]) -> Closing:
        return closings[ties.largest([self.peak(closing) for closing in closings])]

    def _rank(self, closing: Closing) -> tuple[float, int, Pattern]:
        """Rank the highest peak first, and of equal peaks the earliest."""
        peak = float(f"{self.peak(closing):.5g}")
        return -peak, closing.step % (self._simulator.steps // 2), opposite(closing.pattern)

    def _read(self, closing: Closing) -> FirstCycle:
        simulator, steps = self._simulator, self._simulator.steps
        twin = Closing((closing.step + steps // 2) % steps, opposite(closing.pattern))
        if self._is_odd and twin in self.tried:
            return self.tried[twin]
        if closing not in self.tried:
            samples = next(simulator.cycles(*closing))
            rms = np.sqrt(np.mean(samples[:, : simulator.fluxes[0]] ** 2, axis=0))
            self.tried[closing] = FirstCycle(
                float(np.abs(samples[:, simulator.amps]).max()),
                np.array([rms[columns].min() for columns in self._volts]),
                relay_readings(simulator, closing.step, samples),
                compensated_readings(simulator, closing.step, samples),
                self._gauge(samples),
            )
            self._report(len(self.tried))
        return self.tried[closing]

    def climb(self, closing: Closing, height: Callable[[Closing], float] | None = None) -> Closing:
        """Move to the highest neighbour in angle or flux while the peak, or another `height`, rises, in
        ever smaller moves."""
        steps, height = self._simulator.steps, height or self.peak
        for reach, share in ((self._grid.step // 2, 0.25), (max(steps // 180, 1), 0.125)):
            while True:
                step, pattern = closing
                near = [Closing((step + k) % steps, pattern) for k in (reach, -reach)]
                near += [Closing(step, p) for p in self._residuals.neighbours(pattern, share)]
                best = near[ties.largest([height(each) for each in near])]
                if height(best) <= height(closing) * (1 + 1e-5):
                    break
                closing = best
        return closing

    def _by_angle(self) -> Columns:
        none, steps = (0.0,) * self._residuals.limbs, sorted({*self._grid, self.worst.step})
        choices = {
            "highest_amps": [*self.patterns, self.worst.pattern],
            "worst_flux_amps": [self.worst.pattern],
            "no_flux_amps": [none],
        }
        return {"closing_angle_deg": [360 * step / self._simulator.steps for step in steps]} | {
            title: [max(self.peak(Closing(step, p)) for p in patterns) for step in steps]
            for title, patterns in choices.items()
        }

"""The distortion at one bus, held against its limits."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trafolab.equipment.phasors import SQRT3
from trafolab.errors import InputError, listing
from trafolab.numerics.arrays import Complexes, Indices, Reals
from trafolab.results.digits import significant
from trafolab.studies.harmonics.distortion import Distortion, rss
from trafolab.studies.harmonics.limits import HIGHEST_ORDER, Limits, is_of_current

_LEAST_SHARE = 0.2
"""An element supplies the bus if it carries this share of what the largest gives to a fault there."""
_LEAST_AMPS = 1e-3
_WORDS = {
    "thd": "the voltage THD",
    "tdd": "the current TDD",
    "dttp": "DTTp",
    "dtti": "DTTi",
    "dtt3": "DTT3",
}
_IN_FULL = {
    "tdd": "the total distortion of the current (TDD)",
    "dttp": "the distortion by even orders (DTTp)",
    "dtti": "the distortion by odd orders (DTTi)",
    "dtt3": "the distortion by multiples of three (DTT3)",
}


class Check(NamedTuple):
    """A check holds one index of the worst phase against its limit."""

    name: str
    conductor: str
    value_percent: float
    limit_percent: float
    within: bool

    @property
    def use(self) -> float:
        return self.value_percent / self.limit_percent

    @property
    def words(self) -> str:
        what = "voltage" if self.name[0] == "v" else "current"
        return _WORDS.get(self.name, f"order {self.name[1:]} of the {what}")

    @property
    def is_of_current(self) -> bool:
        return is_of_current(self.name)

    @property
    def figures(self) -> str:
        """The value against the limit, with the digits that tell the two apart."""
        value, limit = self.value_percent, self.limit_percent
        digits = next((n for n in range(3, 7) if float(f"{value:.{n}g}") != limit), 3)
        return f"{percent_words(value, digits)} against {limit:g} %"

    def __str__(self) -> str:
        return f"{self.words} is {self.figures}"


def percent_words(value: float, digits: int = 3) -> str:
    """Return a distortion in per cent, without the digits of one that no meter would show."""
    return f"{significant(value, digits) if value >= 0.1 else format(value, '.2f')} %"


class Supply(NamedTuple):
    """The supply of a bus is what would feed a fault there."""

    owners: Indices
    amps: Complexes
    """Orders × phases: its current into the bus."""
    fault_amps: float


class Verdict:
    """A verdict is on the voltage of a bus, and on the current of its supply if it `is_chosen`."""

    def __init__(
        self, distortion: Distortion, limits: Limits, bus: str | None, demand_amps: float | None
    ) -> None:
        self._distortion, self.limits, self.is_chosen = distortion, limits, bus is not None
        wiring, nodes = distortion.wiring, distortion.circuit.nodes
        if bus is None:
            if not len(wiring.phases):
                raise InputError("the network has no live conductor a, b or c to measure on.")
            bus = nodes.buses[int(np.nanargmax((distortion.bus_thd / self.thd_limits).round(9)))]
        self.bus, self._demand_amps = nodes.find_bus(bus), demand_amps
        number = nodes.bus_numbers[self.bus]
        self._phases = np.flatnonzero(nodes.bus[wiring.phases] == number)
        if not len(self._phases):
            raise InputError(f"bus '{self.bus}' has no live phase to measure on; choose another.")
        self.conductors = [nodes.names[node][1] for node in wiring.phases[self._phases]]
        self.kv = float(SQRT3 * wiring.bases[number] / 1e3)
        self.volts = distortion.service_volts[:, self._phases]
        self.volts_percent = distortion.service_percent[:, self._phases]

    @cached_property
    def thd_limits(self) -> Reals:
        """The limit of the THD at each bus."""
        levels, level = np.unique(np.nan_to_num(self._distortion.wiring.bases), return_inverse=True)
        return np.array(
            [self.limits.of_voltage("thd", SQRT3 * own / 1e3) for own in levels.tolist()]
        )[level]

    @cached_property
    def supply(self) -> Supply:
        """A balanced fault without loads tells which elements feed the bus, and how strongly."""
        distortion, wiring = self._distortion, self._distortion.wiring
        circuit = distortion.circuit.with_fixed_legs(0 * distortion.circuit.loads.va)
        across = circuit.widened(wiring.service_volts.of_nodes)[self._phases]
        pattern = np.exp(1j * np.angle(self.volts[0]))
        state = circuit.factors.solve(injected := across.T @ pattern)
        ohms, lines = abs(pattern.conj() @ (across @ state)), wiring.phases[self._phases]
        driven = np.abs(self.volts[0]).sum() * np.abs(injected[lines]).max()
        terminals = wiring.terminals
        here = np.flatnonzero(np.isin(terminals.node, lines))
        shares = np.abs(terminals.amps(circuit, circuit.stamp.amps @ state))[here]
        shares = np.bincount(terminals.owner[here], shares)
        owners = np.flatnonzero(shares >= _LEAST_SHARE * shares.max())
        feeds = np.isin(terminals.owner[here], owners)[:, None] & (
            terminals.node[here, None] == lines
        )
        amps = -distortion.terminal_amps[:, here] @ feeds
        return Supply(owners, amps, float(driven / ohms) if ohms > 1e-12 else math.inf)

    @property
    def supply_names(self) -> str:
        return listing(
            (self._distortion.circuit.elements[k].label for k in self.supply.owners), most=3
        )

    @cached_property
    def demand_amps(self) -> float:
        """I_L: that which is given, or the largest fundamental. Zero if no current is judged."""
        if not self.is_chosen:
            return 0.0
        amps = self._demand_amps or float(np.abs(self.supply.amps[0]).max())
        return amps * (amps > _LEAST_AMPS)

    @cached_property
    def amps_percent(self) -> Reals:
        return np.asarray(100 * np.abs(self.supply.amps) / self.demand_amps)

    @cached_property
    def checks(self) -> list[Check]:
        """The totals and then each whole order up to 50, of the voltage and then of the current."""
        orders, limits, volts = self._distortion.orders, self.limits, self.volts_percent
        counts = (orders != 1) & (orders <= HIGHEST_ORDER)
        is_whole, is_triplen = counts & (orders % 1 == 0), orders % 3 == 0
        totals = {
            "thd": counts,
            "dttp": is_whole & ~is_triplen & (orders % 2 == 0),
            "dtti": is_whole & ~is_triplen & (orders % 2 == 1),
            "dtt3": is_whole & is_triplen,
        }
        each = {f"{orders[k]:g}": k for k in np.flatnonzero(is_whole)}
        values = {name: rss(volts[rows]) for name, rows in totals.items()}
        values |= {f"v{order}": volts[k] for order, k in each.items()}
        found = [(name, own, limits.of_voltage(name, self.kv)) for name, own in values.items()]
        if self.demand_amps:
            amps, ratio = self.amps_percent, self.supply.fault_amps / self.demand_amps
            values = {"tdd": rss(amps[counts])} | {
                f"i{order}": amps[k] for order, k in each.items()
            }
            found += [
                (name, own, limits.of_current(name, self.kv, ratio)) for name, own in values.items()
            ]
        return [
            Check(
                name,
                self.conductors[own.round(9).argmax()],
                top := float(own.max()),
                limit,
                top <= limit,
            )
            for name, own, limit in found
            if limit is not None
        ]

    @property
    def failures(self) -> list[Check]:
        """The checks that fail, the worst first."""
        failed = [check for check in self.checks if not check.within]
        return sorted(failed, key=lambda check: -check.use)

    @property
    def judges_current(self) -> bool:
        return any(check.is_of_current for check in self.checks)

    def sentence(self) -> str:
        """Say what was judged at the bus, and which index is furthest above its limit or nearest to it."""
        worst, count = max(self.checks, key=lambda check: check.use), len(self.failures)
        what = "the voltage and the supply current" if self.judges_current else "the voltage"
        ending, limits = "s" * (not self.judges_current), self.limits.words
        index = _IN_FULL.get(worst.name, worst.words)
        rest = "." if self.judges_current else "; no current was judged."
        place = f"At bus {self.bus}" + ", the worst for its limit of THD" * (not self.is_chosen)
        if not count:
            return (
                f"{place}, {what} keep{ending} within {limits}, and {index} comes "
                f"nearest, with {worst.figures}{rest}"
            )
        how = f"one of {limits} is exceeded, by"
        how = how if count == 1 else f"{count} of {limits} are exceeded, most of all by"
        return f"{place}, {how} {index}, with {worst.figures}{rest}"

    def __str__(self) -> str:
        place = f"{'' if self.judges_current else 'the voltage of '}bus {self.bus}"
        place += "" if self.is_chosen else ", the worst,"
        if not (failures := self.failures):
            nearest = max(self.checks, key=lambda check: check.use)
            return f"{place} is within {self.limits.words}; at the nearest, {nearest}"
        rest = f", and {len(failures) - 2} more" * (len(failures) > 2)
        return f"{place} is outside {self.limits.words}: {', '.join(map(str, failures[:2]))}{rest}"

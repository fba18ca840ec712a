"""Secondary faults against the damage curve: the current in each coil, and that in each device."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from trafolab.messages import tr
from trafolab.network.readout import Readout
from trafolab.network.stamps import Quantity
from trafolab.numerics.arrays import Flags, Indices, Reals
from trafolab.results.checks import Check, Criterion
from trafolab.results.number_formats import significant
from trafolab.standards.damage_curves import SOURCE, THERMAL_PU, DamageCurve
from trafolab.studies.faults.device_currents import Faults, Meters, Readings, joined_faults
from trafolab.studies.faults.duty import loop_power
from trafolab.studies.protection.feeder import NO_FAULT, FaultName, Feeder
from trafolab.studies.protection.timing import least_of, span_text, within_band
from trafolab.studies.protection.units import RatedUnit, Units

DAMAGE = Criterion("damage_curve", "through-fault clearing time", "s", 2)
STEP = 0.95
"""The least ratio of one current to the last, on the way down the curve."""


class Exposure(NamedTuple):
    """A row for each fault and each unit that feeds it."""

    unit: Indices
    fault: Indices
    coil_pu: Reals
    """The highest current of a coil, in multiples of its rating."""
    line_amps: Reals
    line_pu: Reals
    """The highest current in a primary line, and the highest multiple of a rated one."""
    allowed_s: Reals
    clearing_s: Reals
    """Rows × (earliest, latest), until the first device locks out."""
    secondary_s: Reals
    """The same for the devices on its secondary alone."""
    device: Indices
    """The one that is surely first, or −1."""

    def taken(self, which: Indices | Flags) -> "Exposure":
        return Exposure._make(column[which] for column in self)

    @property
    def shares(self) -> Reals:
        """(earliest, latest) × rows: the clearing time over the allowed one."""
        is_limited = np.isfinite(self.allowed_s)
        allowed_s = np.where(is_limited, self.allowed_s, 1)
        return np.where(is_limited, self.clearing_s.T / allowed_s, 0)


class Withstood(NamedTuple):
    """The fault that comes nearest to the damage curve of one unit."""

    check: Check
    fault: FaultName = NO_FAULT
    coil_pu: float = math.nan
    protected_from_pu: float = math.nan
    shift: float = math.nan
    """The least ratio of the multiple in a primary line to that in a coil, in bolted faults."""
    line_amps: float = math.nan
    """The highest current of the fault in a primary line."""


class ThroughFaults:
    """Every bolted fault that a unit feeds, and those at its terminals through rising resistances."""

    def __init__(self, feeder: Feeder, units: Units) -> None:
        self._feeder, self._units, currents = feeder, units.rated, feeder.currents
        number = {unit.owner: k for k, unit in enumerate(self._units)}
        pairs = [
            (site, number[owner])
            for site, zone in enumerate(currents.site_zones)
            for owner in zone.transformers
            if owner in number
        ]
        sites, groups = np.array(pairs, np.intp).reshape(-1, 2).T
        width = max((len(unit.coils) for unit in self._units), default=1)
        self._coils = np.full((len(self._units), width, 3), [0, 1, np.inf])
        for k, unit in enumerate(self._units):
            self._coils[k, : len(unit.coils)] = unit.coils
        self._rated = np.reshape([unit.line_amps for unit in self._units], (-1, 3))
        meters = self._meters(units, width)
        self._readings = Readings(feeder.duty, meters, currents.site_bus[sites], sites, groups)
        bolted = feeder.bolted.taken(np.isin(feeder.bolted.site, sites))
        near = bolted.taken(np.isin(bolted.site, self._terminal_sites()))
        self.terminal_faults, self.at_terminals = near, self._exposure(near)
        lowest = feeder.options.value("down_to_percent") / 100
        shares = np.geomspace(1, lowest, 1 + math.ceil(math.log(lowest, STEP)))[1:]
        self.faults = joined_faults([bolted, *(self._reduced(near, share) for share in shares)])
        self.judged = self._exposure(self.faults)
        self._unprotected_pu = self._highest_unprotected(near, lowest)

    def _meters(self, units: Units, width: int) -> Meters:
        """Return for each unit its three primary lines, and then its coils."""
        circuit, count = self._feeder.circuit, len(self._units)
        table, nodes = circuit.branches, circuit.nodes
        number, primary = np.full((2, len(circuit.elements)), -1)
        owners = [unit.owner for unit in self._units]
        number[owners], primary[owners] = range(count), [unit.primary for unit in self._units]
        node, owner = table.terminal_node, table.terminal_owner
        at = np.flatnonzero(
            (node >= 0) & nodes.is_phase[node] & (nodes.bus[node] == primary[owner])
        )
        entries = np.ones(len(at)), (3 * number[owner[at]] + nodes.phase[node[at]], at)
        lines = Readout(
            None, Quantity.TERMINAL_AMPS, sparse.csr_array(entries, (3 * count, len(node)))
        )
        matrices, offsets = zip(
            *(r.linear(circuit) for r in (lines, units.coils.per_unit)), strict=True
        )
        rows = np.full((count, 3 + width), -1)
        rows[:, :3] = np.where(self._rated > 0, np.arange(3 * count).reshape(-1, 3), -1)
        for k, unit in enumerate(self._units):
            rows[k, 3 : 3 + len(unit.coils)] = (
                3 * count + unit.first_coil + np.arange(len(unit.coils))
            )
        return Meters(sparse.vstack(matrices, format="csr"), np.concatenate(offsets), rows)

    def _terminal_sites(self) -> list[int]:
        """Return the sites at the secondary bushings, which lie before any main on that terminal."""
        currents, numbers = self._feeder.currents, self._feeder.circuit.nodes.bus_numbers
        keys = zip(currents.site_owner.tolist(), currents.site_bus.tolist(), strict=True)
        sites = {key: site for site, key in enumerate(keys)}
        return [
            sites.get((unit.owner, bus), sites.get((-1, bus), -1))
            for unit in self._units
            for winding in unit.element.windings
            if (bus := numbers[winding.bus]) != unit.primary
        ]

    def _reduced(self, bolted: Faults, share: float) -> Faults:
        """Return the faults through the resistance that leaves about this share of their current."""
        duty, loop = self._feeder.duty, np.zeros(len(bolted.site), complex)
        for number, batch in enumerate(duty.batches):
            rows = bolted.row[chosen := bolted.batch == number]
            squares = (np.abs(batch.amps[rows]) ** 2).sum(axis=1) / (1 + (batch.kind == "ll"))
            loop[chosen] = loop_power(batch.volts[rows], batch.amps[rows]) / squares
        ohms = np.sqrt(np.abs(loop / share) ** 2 - loop.imag**2) - loop.real
        return self._feeder.currents.through(bolted, ohms)

    def _exposure(self, faults: Faults) -> Exposure:
        feeder, count = self._feeder, len(faults.site)
        fault, pair, phasors = self._readings.read(faults)
        unit, amps = self._readings.groups[pair], np.abs(phasors)
        scale, highest, mechanical = self._coils[unit].transpose(2, 0, 1)
        multiples, lines, rated = amps[:, 3:] * scale, amps[:, :3], self._rated[unit]
        allowed_s = DamageCurve(highest, mechanical).seconds(multiples).min(axis=1)
        line_pu = (lines / np.where(rated > 0, rated, np.inf)).max(axis=1)
        response = feeder.response_to(faults)
        total_s, level = response.times.total.T, feeder.site_level[faults.site[response.fault]]
        is_secondary = feeder.device_level[response.device] == level
        clearing_s, secondary_s = np.full((2, count, 2), np.inf)
        np.minimum.at(clearing_s, response.fault, total_s)
        np.minimum.at(secondary_s, response.fault[is_secondary], total_s[is_secondary])
        device, first = (
            np.full(count, -1),
            least_of(response.fault, total_s[:, 1], ~response.is_nearest),
        )
        device[response.fault[first]] = response.device[first]
        currents = multiples.max(axis=1), lines.max(axis=1), line_pu
        times = clearing_s[fault], secondary_s[fault]
        return Exposure(unit, fault, *currents, allowed_s, *times, device[fault])

    def _highest_unprotected(self, near: Faults, share: float) -> Reals:
        """Return the highest multiple at which each unit may be damaged, on the way down its curve."""
        highest, exposure = np.zeros(len(self._units)), self.judged
        while True:
            is_late = exposure.shares[1] > 1
            np.maximum.at(highest, exposure.unit[is_late], exposure.coil_pu[is_late])
            if exposure is not self.judged:
                goes_on = exposure.coil_pu > np.maximum(highest[exposure.unit], THERMAL_PU[0])
                near = near.taken(np.unique(exposure.fault[goes_on]))
            if not len(near.site) or share < 1e-3:
                return highest
            share *= STEP
            exposure = self._exposure(self._reduced(near, share))

    def withstood(self) -> list[Withstood]:
        """Return the outcome for each unit."""
        judged, near, count = self.judged, self.at_terminals, len(self._units)
        earliest, latest = judged.shares
        is_bolted = self.faults.ohms[judged.fault] == 0
        # A bolted fault that fails tells more than a worse one through a resistance.
        keys = ~((earliest > 1) & is_bolted), earliest <= 1, -latest, -judged.coil_pu
        rows, shift, most = np.full(count, -1), np.full(count, np.nan), np.zeros(count)
        worst = least_of(judged.unit, *keys)
        rows[judged.unit[worst]] = worst
        near = near.taken(near.coil_pu >= THERMAL_PU[0])
        np.fmin.at(shift, near.unit, near.line_pu / near.coil_pu)
        np.maximum.at(most, near.unit, near.coil_pu)
        lowest = np.maximum(self._unprotected_pu / STEP, THERMAL_PU[0])
        lowest[lowest > most] = np.nan
        found = []
        for k, (unit, row) in enumerate(zip(self._units, rows.tolist(), strict=True)):
            if reason := self._why_not_judged(unit, row, most[k]):
                found.append(
                    Withstood(DAMAGE.undecided(unit.element.label, reason), shift=shift[k])
                )
                continue
            fault = self._feeder.name_of(self.faults, judged.fault[row])
            check = self._check(unit, row, fault)
            found.append(Withstood(check, fault, judged.coil_pu[row], lowest[k], shift[k]))
        amps = np.append(judged.line_amps, np.nan)[rows].tolist()
        return [one._replace(line_amps=a) for one, a in zip(found, amps, strict=True)]

    def _why_not_judged(self, unit: RatedUnit, row: int, most_pu: float) -> str:
        label = unit.element.label
        if unit.zone.is_shared:
            return tr("The devices that feed {unit} lie in a loop.", unit=label)
        if not unit.zone.upstream:
            return tr("The case has no device between the source and {unit}.", unit=label)
        if row < 0 or not most_pu:
            template = "No fault on the phases of the secondary of {unit} reaches its damage curve."
            return tr(template, unit=label)
        return ""

    def _check(self, unit: RatedUnit, row: int, fault: FaultName) -> Check:
        feeder, judged, label = self._feeder, self.judged, unit.element.label
        (earliest_s, latest_s), allowed_s = judged.clearing_s[row].tolist(), judged.allowed_s[row]
        assumes = feeder.options.assumes("down_to_percent")
        if unit.category in ("II", "III"):
            assumes += feeder.options.assumes("faults", "frequency of faults")
        assumes += tuple(n for k in unit.zone.nearest for n in feeder.devices[k]._pickup_assumes)
        check = DAMAGE.check(label, latest_s, allowed_s, tr(SOURCE), assumes=assumes)
        if check.verdict != "pass":
            fields = {
                "fault": fault.text,
                "unit": label,
                "allowed": significant(allowed_s),
                "cleared": span_text(earliest_s, latest_s),
            }
            failure = tr(
                "The devices do not protect {unit}: {fault} is cleared {cleared}, "
                "and {allowed} s is allowed.",
                **fields,
            )
            if math.isinf(earliest_s):
                template = "The devices do not protect {unit}: {fault} is never cleared."
                failure = tr(template, **fields)
            doubt = feeder.timing.lacking_data(*unit.zone.nearest) or tr(
                "The devices may not protect {unit}: {fault} is cleared {cleared}, "
                "and {allowed} s is allowed.",
                **fields,
            )
            is_shared = feeder.currents.site_zones[self.faults.site[judged.fault[row]]].is_shared
            if is_shared:
                doubt = tr("The devices behind {unit} lie in a loop.", unit=label)
            fails = earliest_s > allowed_s and not is_shared
            return within_band(check, surely_fails=fails, failure=failure, doubt=doubt)
        check = check.doubted(feeder.timing.doubt(*unit.zone.nearest, *unit.devices))
        for zone in feeder.generators:
            is_beside = zone.transformers == unit.zone.transformers
            if is_beside and not unit.zone.nearest.keys().isdisjoint(zone.upstream):
                template = "A generator goes on feeding {unit} after its primary device opens."
                return check.doubted(tr(template, unit=label))
        return check

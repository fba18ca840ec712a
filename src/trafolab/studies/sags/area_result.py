"""The result of an area of vulnerability."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from trafolab.equipment.caveats import Study
from trafolab.equipment.parts import Role
from trafolab.messages import joined, listing, tr, trn
from trafolab.numerics import ties
from trafolab.numerics.arrays import Flags, Reals
from trafolab.results.basis import Basis
from trafolab.results.checks import Check, Criterion
from trafolab.results.network_checks import unmeasured_checks
from trafolab.results.number_formats import duration, significant
from trafolab.results.result import Finding
from trafolab.results.tables import Columns, taken
from trafolab.standards.tolerance_curves import SAG_PU
from trafolab.studies.faults.equations import impedance_label
from trafolab.studies.faults.prefault import Prefault
from trafolab.studies.faults.scan import ideal_source_warnings
from trafolab.studies.faults.sensing import RIDE_THROUGH, Connection, missing_supply
from trafolab.studies.sags import frequency
from trafolab.studies.sags.area_tables import BY_KIND, AreaTables, FaultData
from trafolab.studies.sags.protected import METHOD, Protection

_MOST_ROWS = 5
_DEAD = "Faults on the phases without supply at {places} count as no sag."
INTERRUPTIONS = Criterion("supply_interruptions", "interruptions", "a year", 3, tolerance=0)


class SensitiveLoad(NamedTuple):
    bus: str
    connection: Connection
    tolerance: str
    """The source of its limit, such as "the ITIC curve"."""
    before_pu: float
    """Its lowest voltage without a fault."""
    is_unlike_its_bus: bool
    """Whether its connection is a default, and every load at its bus has the other one."""


class VulnerableArea(AreaTables):
    """The faults that trip one load, and the sags that it can expect a year.

    The verdict is "fail" if the sag of a fault on any line or at any bus trips the load, whatever its
    rate, or if interruptions that trip it are expected.

    Attributes
    ----------
    bus : str
        The bus of the load.
    faults_per_year : float
        The expected number of faults a year in the whole network.
    trips_per_year : float
        The expected number of faults a year that trip the load, by their sag or by an interruption.
        A fault that does both counts once.
    interruptions_per_year : float
        The expected number of faults a year after which the load is without supply: the sum of the
        next two.
    momentary_interruptions_per_year : float
        Those that end when a device recloses.
    sustained_interruptions_per_year : float
        Those that last until a repair or a switching by hand.
    sarfi : dict of int to float
        SARFI-X by X: the sags a year that leave the load less than X % of its voltage.
    starting_state : str
        How loads and generators were modelled.
    """

    _title = "Area of vulnerability"
    _key_values = ("trips_per_year",)

    def __init__(
        self,
        before: Prefault,
        load: SensitiveLoad,
        data: FaultData,
        along: frequency.Places,
        at: frequency.Places,
        assumed: dict[str, str],
        protection: Protection | None = None,
    ) -> None:
        """`assumed` maps the short name of each default to the line that states it."""
        super().__init__(before)
        self._load, self._data, self._along, self._at = load, data, along, at
        self._protection = protection
        self.bus, self._defaults = load.bus, list(assumed)
        self._km = np.array([line._length_km for line in data.lines])
        self.faults_per_year = float(along.faults.sum() + at.faults.sum())
        self.trips_per_year = float(along.trips.sum() + at.trips.sum())
        hertz = before.circuit.network.frequency_hz
        momentary, sustained = np.hstack([along.interruptions, at.interruptions]).sum(axis=(1, 2))
        self.momentary_interruptions_per_year = float(momentary)
        self.sustained_interruptions_per_year = float(sustained)
        self.interruptions_per_year = float(momentary + sustained)
        self._counts = frequency.Counts.joined([along.counts, at.counts])
        self.sarfi = frequency.sarfi(self._counts, hertz)
        self._is_ideal = (np.isnan(at.lowest_pu) & (at.weights > 0)).any(axis=1)
        study = Study.FAULTS | Study.PROTECTION if protection else Study.FAULTS
        notes, self._basis = before.scan_notes(study), Basis(before.circuit.network, study)
        ideal = ideal_source_warnings(before, np.flatnonzero(self._is_ideal).tolist())
        uncleared = [reason for reason, _ in self._uncleared()]
        self.warnings = (*self._input_warnings(hertz), *uncleared, *ideal, *notes.warnings)
        self.assumptions = (*assumed.values(), *notes.assumptions)

    def _input_warnings(self, hertz: float) -> list[str]:
        pu, times, warnings = self._load.before_pu, self._data.times_s, []
        if pu < max(SAG_PU, self._data.thresholds.max()):
            template = "The load has only {pu:.3f} pu, so any fault counts as a sag."
            if pu < self._data.thresholds.max():
                template = "The load has only {pu:.3f} pu, and trips without any fault."
            warnings.append(tr(template, pu=pu))
        if self._load.is_unlike_its_bus:
            template = (
                "The sensitive load was taken as a {taken}, but every load at bus {bus} sees the voltages "
                "of a {other}. Give its connection (--connection), since that changes the trips."
            )
            taken = self._load.connection
            other = "delta" if taken == "wye" else "wye"
            warnings.append(tr(template, taken=tr(taken), other=tr(other), bus=self.bus))
        if len(odd := times[~frequency.is_sag_duration(times, hertz)]):
            template = (
                "SARFI leaves out the faults that last {times} s, since a sag lasts from half a cycle to "
                "a minute. Clearing times are in seconds."
            )
            warnings.append(tr(template, times=listing(f"{time:g}" for time in odd)))
        return warnings

    def _uncleared(self) -> list[tuple[str, list[str]]]:
        """Return the places whose faults the devices were not found to clear, with the reason."""
        found = []
        for template, rows in self._protection.doubts.items() if self._protection else ():
            if places := [self._place(row) for row in np.flatnonzero(rows).tolist()]:
                assert self._protection
                fields = {"places": listing(places, most=3), "devices": self._protection.unknown}
                found.append((tr(template, **fields), places))
        return found

    @cached_property
    def _exposed_km(self) -> Reals:
        """The length of each line on which the worst kind of fault trips the load."""
        return np.asarray(self._km * self._along.exposed.max(axis=1))

    def _place(self, row: int) -> str:
        """Return the name of a place, where the lines are numbered first and then the buses."""
        lines = self._data.lines
        if row < len(lines):
            return tr("line {line}", line=lines[row].name)
        return tr("bus {bus}", bus=self._before.circuit.nodes.buses[row - len(lines)])

    def _extent(self, lines: Any = slice(None), buses: Any = slice(None)) -> str:
        """Return how much of the given lines and buses lies in the area of vulnerability."""
        km, count = self._exposed_km[lines].sum(), self._at.exposed[buses].any(axis=1).sum()
        parts = [tr("{km} km of line", km=significant(km))] if km or not count else []
        return joined([*parts, trn("{count:,} bus", "{count:,} buses", count)] if count else parts)

    def _left_out(self) -> dict[str, Flags]:
        """Return the places where the sag of some fault is missing, by the template that says why."""
        circuit, nodes = self._before.circuit, self._before.circuit.nodes
        is_dead, every = np.append(circuit.is_dead, False), (self._along, self._at)
        dead = np.concatenate([is_dead[places.nodes].any(axis=1) for places in every])
        has_phase = np.bincount(nodes.bus, nodes.phase != 3, len(nodes.buses)) > 0
        has_phase[0] = False  # The nodes inside devices.
        unsolved = np.append(
            np.isnan(self._along.deepest_pu), np.isnan(self._at.deepest_pu) & has_phase
        )
        ideal = np.append(np.zeros(len(self._km), bool), self._is_ideal)
        return {
            _DEAD: dead,
            "The area leaves out {places}, where an ideal source allows no finite fault current.": ideal,
            "The area leaves out {places}, which lacks the phases for these faults.": unsolved
            & ~dead
            & ~ideal,
        }

    def _make_checks(self) -> list[Check]:
        def subject(row: int) -> str:
            return tr("bus {bus} in a fault at {place}", bus=self.bus, place=self._place(row))

        lowest, limits = np.hstack([self._along.nearest, self._at.nearest])
        limits[np.isnan(lowest)], source = np.nan, self._load.tolerance
        checks = RIDE_THROUGH.check_all(subject, lowest, limits, source, assumes=self._defaults)
        doubt = missing_supply(self._before, self.bus)
        doubt = doubt or (self._protection.doubt if self._protection else "")
        failure = tr("The area in which a fault trips the load has {size}.", size=self._extent())
        checks = [
            c._replace(reason=failure) if c.verdict == "fail" else c.doubted(doubt) for c in checks
        ]
        checks += self._interruption_checks(failure)
        for reason, places in self._uncleared():
            checks += [RIDE_THROUGH.undecided(place, reason) for place in places]
        # A spare line that is switched off has no faults, but lost loads may mean that it should be on.
        is_complete = not unmeasured_checks(self._before.circuit, RIDE_THROUGH)
        for template, rows in self._left_out().items():
            places = [self._place(row) for row in np.flatnonzero(rows).tolist()]
            reason = tr(template, places=listing(places, most=2))
            if template != _DEAD or not is_complete:
                checks += [RIDE_THROUGH.undecided(place, reason) for place in places]
        return [*checks, *super()._make_checks()]

    def _interruption_checks(self, failure: str) -> list[Check]:
        """A fault at the load's own bus always interrupts it, so only those that have a rate can fail."""
        along, subject = self._along, tr("bus {bus}", bus=self.bus)
        per_year = sum((places.faults * places.cut[2]).sum() for places in (along, self._at))
        if per_year:
            source = self._load.tolerance
            check = INTERRUPTIONS.check(subject, per_year, 0, source, assumes=self._defaults)
            return [check._replace(reason=failure)]
        template = "A fault at {places} interrupts the load, but its rate was taken as zero."
        rows = np.flatnonzero(along.cut[2].any(axis=1)).tolist()
        reason = tr(template, places=listing(map(self._place, rows), most=2))
        return [INTERRUPTIONS.undecided(subject, reason)] if rows else []

    def _summary(self) -> list[str]:
        circuit, table = self._before.circuit, self._before.circuit.branches
        sources = np.unique(table.owner[(table.role == Role.SOURCE) & table.is_impedance])
        template = (
            "The load at bus {bus} can expect {trips} trips a year, and {sags} sags below 90 %, "
            "{deep} of them below 70 %; sags from the network upstream of {sources} are not included."
        )
        if self.interruptions_per_year:
            template = (
                "Bus {bus} can expect {trips} trips a year, {interruptions} interruptions, and {sags} "
                "sags below 90 % ({deep} below 70 %); faults upstream of {sources} are not included."
            )
        expected = tr(
            template,
            bus=self.bus,
            trips=significant(self.trips_per_year),
            interruptions=significant(self.interruptions_per_year),
            sags=significant(self.sarfi[90]),
            deep=significant(self.sarfi[70]),
            sources=listing((circuit.elements[owner].label for owner in sources), most=3),
        )
        trips = np.append(self._along.trips.sum(axis=1), self._at.trips.sum(axis=1))
        if not trips.any():
            return [expected]
        fields = {"trips": significant(trips.max()), "place": self._place(ties.largest(trips))}
        return [expected, tr("The most trips, {trips} a year, come from {place}.", **fields)]

    def _omissions(self) -> list[str]:
        lines, buses = (p.exposed.any(axis=1) & (p.per_year == 0) for p in (self._along, self._at))
        template = "The trips leave out {extent} of that area, whose fault rate was taken as zero."
        uncounted = tr(template, extent=self._extent(lines, buses))
        protection = tr(
            "Without protective devices, a fault on the load's only supply is taken as a sustained "
            "interruption, and any other as a sag alone."
        )
        dead = listing(map(self._place, np.flatnonzero(self._left_out()[_DEAD]).tolist()), most=2)
        return [
            *([uncounted] if lines.any() or buses.any() else []),
            *([tr(_DEAD, places=dead)] if dead else []),
            tr(METHOD) if self._protection else protection,
        ]

    def _clearing(self) -> str:
        """Return the clearing times, with their shares of all faults."""
        counts = self._counts
        if self._protection and self._protection.is_timed:
            times_s = counts.time_s[counts.per_year[0] > 0]
            if not len(times_s := times_s[np.isfinite(times_s)]):
                return tr("by no device")
            template = "in {low:.3g} to {high:.3g} s, by the protective devices where they apply"
            return tr(template, low=times_s.min(), high=times_s.max())
        faults = counts.per_year[0] @ (counts.time_s[:, None] == self._data.times_s)
        times = [duration(time / 3600) for time in self._data.times_s[(faults > 0) | ~faults.any()]]
        if len(times) == 1 or not faults.any():
            return listing(times)
        shares = zip(100 * faults[faults > 0] / faults.sum(), times, strict=True)
        return listing(tr("{share:.3g} % in {time}", share=s, time=time) for s, time in shares)

    def _findings(self) -> list[Finding]:
        data, load, trips = self._data, self._load, significant(self.trips_per_year)
        total_km = significant(self._km.sum())
        rates = listing((f"{rate:.3g}" for rate in np.unique(data.per_km_year)), most=3) or "0"
        indices = (tr("{n} below {x} %", n=significant(n), x=x) for x, n in self.sarfi.items())
        faults = tr(
            "{total} a year, {impedance}, at {rates} per km and {per_bus:.3g} per bus",
            total=significant(self.faults_per_year),
            impedance=impedance_label(data.ohms),
            rates=rates,
            per_bus=data.per_bus_year,
        )
        tolerance = tr(
            "{load} at bus {bus}, which trips below {levels} pu ({curve})",
            load=tr(load.connection),
            bus=self.bus,
            levels=" / ".join(f"{level:g}" for level in np.unique(self._data.thresholds)),
            curve=load.tolerance,
        )
        interruptions = tr(
            "{total} a year: {momentary} momentary and {sustained} sustained",
            total=significant(self.interruptions_per_year),
            momentary=significant(self.momentary_interruptions_per_year),
            sustained=significant(self.sustained_interruptions_per_year),
        )
        return [
            (tr("Expected trips"), tr("{trips} a year", trips=trips)),
            (tr("Interruptions"), interruptions),
            (tr("SARFI"), tr("sags a year: {indices}", indices=", ".join(indices))),
            (tr("Faults"), faults),
            (tr("Load"), tolerance),
            (tr("Area"), tr("{size}, of {km} km in all", size=self._extent(), km=total_km)),
            (tr("Cleared"), self._clearing()),
            (tr("Started from"), self.starting_state),
        ]

    def _highlights(self) -> dict[str, Columns]:
        tables = self._tables()
        depths, times, faults, trips = frequency.sag_grid(tables["sags"])
        counts = dict(zip(times, faults.T, strict=True))
        if len(times) > 1:
            counts["all"] = faults.sum(axis=1)
        counts["of which trip"] = trips.sum(axis=1)
        if self.interruptions_per_year:
            counts["of which interrupt"] = frequency.by_depth(
                tables["sags"], "interruptions_per_year"
            )
        grid = {name: list(map(significant, values)) for name, values in counts.items()}
        by_line, kinds = self._along.trips.sum(axis=1), tables["kinds"]
        worst = ties.descending(by_line)[: min(_MOST_ROWS, np.count_nonzero(by_line))]
        severe = np.flatnonzero(tables["buses"]["lowest_pu"][:_MOST_ROWS] < SAG_PU)
        figures = ("faults_per_year", "exposed_km", "trips_per_year")
        return {
            tr("Faults a year, by residual voltage and duration"): (
                {"voltage left": depths, **grid} if times else {}
            ),
            tr("Lines that cause the most trips"): {
                "line": [self._data.lines[k].name for k in worst],
                "from_bus": [self._data.lines[k].from_bus for k in worst],
                "to_bus": [self._data.lines[k].to_bus for k in worst],
                "exposed_km": list(map(significant, self._exposed_km[worst])),
                "trips_per_year": list(map(significant, by_line[worst])),
            },
            tr("By kind of fault"): {
                "kind": list(map(tr, kinds["kind"])),
                **{name: list(map(significant, kinds[name])) for name in figures},
            },
            tr("Residual voltage for a fault at the most severe buses"): taken(
                tables["buses"], severe, ["bus", *BY_KIND]
            ),
        }

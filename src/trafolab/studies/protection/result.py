"""The result of a protection study."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from trafolab.equipment.caveats import Study
from trafolab.equipment.record import kind_of
from trafolab.messages import joined, listing, tr, trn
from trafolab.results.basis import Basis
from trafolab.results.checks import EVERY_SUBJECT, Check, worst_verdict
from trafolab.results.number_formats import quantity, significant
from trafolab.results.result import Finding
from trafolab.results.tables import Column, Columns, Table, Values, columns_of, taken
from trafolab.studies.faults.prefault import PrefaultResult
from trafolab.studies.protection.assessment import Assessment, JudgedUnit, urgency
from trafolab.studies.protection.damage import DAMAGE
from trafolab.studies.protection.options import ESTIMATES
from trafolab.studies.protection.ride_through import COLD_LOAD, SIMULATED, STANDARD, Carried

_MOST_ROWS = 6
_FAULT: dict[str, Any] = {
    "fault_bus": "The bus of that fault.",
    "fault_kind": "Its kind: 3ph, slg, ll or llg.",
    "fault_phases": "Its conductors.",
}
_OHMS = Column("Its resistance.", title="fault resistance")
_VERDICT = "pass, fail or undecided."


class Protection(PrefaultResult):
    """The protection of transformers, and the coordination of devices. Unknown numbers are NaN.

    Attributes
    ----------
    least_margin_s : float
        The least margin of a pair of devices that must be selective.
    damage_percent : float
        The latest clearing of a secondary fault, in per cent of the time that the damage curve allows.
    undetected_count : int
        The number of places at which some fault is never cleared.
    """

    _title = "Protection"
    _key_values = ("damage_percent", "least_margin_s", "undetected_count")

    def __init__(self, found: Assessment) -> None:
        super().__init__(found.before)
        self._found, network = found, found.before.circuit.network
        self._basis = Basis(network, Study.FAULTS | Study.PROTECTION)
        self._needed = sorted(
            (pair for pair in found.margins if pair.is_needed), key=lambda p: urgency(p.check)
        )
        self._ranked = sorted(found.units, key=lambda unit: min(map(urgency, unit.checks)))
        damage = [unit.withstood.check for unit in found.units]
        shares = [100 * check.value / check.limit for check in damage]
        self.damage_percent = max((s for s in shares if not math.isnan(s)), default=math.nan)
        self.least_margin_s = min((pair.check.value for pair in self._needed), default=math.nan)
        self.undetected_count = sum(missed.is_sure for missed in found.missed)
        warnings, assumed = found.before.scan_notes(self._basis.study)
        self.warnings = (*found.warnings, *warnings)
        self.assumptions = (
            *(found.options.for_transformers() if found.units else ()),
            *self._demand_assumptions(),
            *(found.options.for_pairs() if found.margins else ()),
            *assumed,
        )

    _totals = Values(
        damage_percent=Column(
            "The latest clearing of a secondary fault, over the time that the damage curve allows.",
            title="share of the damage time",
        ),
        least_margin_s="The least margin of a pair of devices that must be selective.",
        undetected_count=Column(
            "The number of places at which some fault is never cleared.",
            title="places with an undetected fault",
        ),
    )

    @Table(
        "A row per transformer or bank, with the secondary fault that comes nearest to its damage curve.",
        "kind name",
        kva="Its self-cooled rating.",
        category="Its category in IEEE C57.109.",
        rated_amps=Column("The primary line current at that rating.", title="rated current"),
        devices="The last devices before its primary.",
        shift_percent="The least ratio of the current in a primary line to that in a coil, both "
        "per unit, in bolted faults.",
        protected_from_pu=Column(
            "The multiple of the rated coil current from which every fault is surely cleared in "
            "time, rounded up by at most 5 %.",
            decimals=1,
        ),
        **_FAULT,
        fault_ohm=_OHMS,
        coil_pu=Column("The highest multiple of its rated current in a coil.", decimals=2),
        clearing_s="The latest clearing of that fault; blank if it may never be cleared.",
        allowed_s="The time that the damage curve allows.",
        inrush="standard if only the standard points are judged, or simulated if that is too.",
        verdict="The worst of its damage curve, inrush, cold load and overload.",
        suggested_link="The smallest standard link that passes all four, or else that may pass; "
        "blank if each one fails, or if such a unit is not fused.",
        suggested_verdict="pass, or undecided if its typical band cannot tell.",
        cause="The check that gives the verdict, unless that is pass.",
    )
    def transformers(self) -> Columns:
        rows = []
        for unit in self._found.units:
            check, fault, coil_pu, lowest_pu, shift, _ = unit.withstood
            methods = {row.method for row in unit.carried}
            inrush = next((method for method in (SIMULATED, STANDARD) if method in methods), "")
            link, is_sure = unit.choice or ("", False)
            rows.append(
                (
                    *(kind_of(type(unit.element)), unit.element.name, unit.kva, unit.category),
                    *(unit.rated_amps, unit.devices, 100 * shift, lowest_pu, *fault[:4], coil_pu),
                    *(check.value, check.limit, inrush, self._verdict_of(unit), link),
                    ("pass" if is_sure else "undecided") if link else "",
                    self._cause_of(unit),
                )
            )
        return columns_of(list(type(self).transformers.columns), rows)

    @Table(
        "A row per transformer and bolted fault at its secondary terminals.",
        "name",
        **_FAULT,
        coil_pu=Column("The highest multiple of its self-cooled rating in a coil.", decimals=2),
        primary_amps=Column("The highest current in a primary line.", title="primary current"),
        shift=Column("The highest multiple in a primary line, over that in a coil.", decimals=3),
        allowed_s="The time that the damage curve allows.",
        earliest_s="The earliest clearing, with all shots added up; blank for never.",
        latest_s="The latest clearing.",
        device="The device that gives it.",
    )
    def through_faults(self) -> Columns:
        return columns_of(list(type(self).through_faults.columns), self._found.through_faults)

    @Table(
        "A row per inrush, cold load, overload and motor start, where it is nearest to operating a device.",
        name="The transformer or the motor.",
        check="The name of the check.",
        method="standard or simulated.",
        device="That device.",
        duration_s="The time for which the current flows.",
        amps="Its rms value in the device.",
        operating_amps=Column(
            "The least current that may operate the device in that time.", title="operating current"
        ),
        verdict=_VERDICT,
    )
    def ride_through(self) -> Columns:
        rows = [
            (row.element, row.check.criterion.name, *row[1:6], self._as_reported(row.check).verdict)
            for row in self._carried
        ]
        return columns_of(list(type(self).ride_through.columns), rows)

    @Table(
        "A row per pair of devices in series, at the fault in the downstream zone with the least margin.",
        downstream="The device that should clear it.",
        upstream="The device that should not operate, or not lock out.",
        margin_s="The earliest time of the upstream device, less the latest of the downstream one; "
        "blank if either may never operate.",
        required_s="The margin that is required.",
        clearing_s="The latest time of the downstream device.",
        upstream_s="The earliest time of the upstream device, in its slowest shot.",
        **_FAULT,
        fault_ohm=_OHMS,
        beyond="Whether the fault has less current than that: it is further on, or has more resistance.",
        amps="The highest phase current in the downstream device.",
        upstream_amps=Column("That in the upstream device.", title="upstream current"),
        saved_to_amps=Column(
            "The highest current at which a fast first shot upstream saves a fuse.",
            title="fuse saved up to",
        ),
        verdict="pass, fail or undecided; blank for a primary device and its only secondary main.",
    )
    def margins(self) -> Columns:
        names = self._found.device_names
        rows = [
            (
                *(names[pair.downstream], names[pair.upstream], pair.check.value, pair.check.limit),
                *(pair.clearing_s, pair.upstream_s, *pair.fault[:4], pair.is_beyond, pair.amps),
                *(pair.upstream_amps, pair.saved_to_amps),
                self._as_reported(pair.check).verdict if pair.is_needed else "",
            )
            for pair in (*self._needed, *(p for p in self._found.margins if not p.is_needed))
        ]
        return columns_of(list(type(self).margins.columns), rows)

    @Table(
        "A row per place at which some fault may never be cleared, with the least detected one.",
        **_FAULT,
        fault_ohm=_OHMS,
        amps="Its current.",
        device="The device in whose zone it is.",
        pickup_multiple="The highest multiple of its sure pickup that a device upstream measures.",
        verdict="fail, or undecided within the band of a device.",
    )
    def undetected(self) -> Columns:
        rows = [
            (*missed.fault[:4], *missed[1:4], "fail" if missed.is_sure else "undecided")
            for missed in self._found.missed
        ]
        return columns_of(list(type(self).undetected.columns), rows)

    @Table(
        "The points of the time-current charts of the two worst transformers and pairs.",
        json=False,
        chart="What the chart is of.",
        kv=Column("The voltage between lines that its currents are referred to.", title="voltage"),
        role="earliest or latest for a device; damage, shifted_damage, inrush, point or motor; or "
        "rated, faults, damaging, missed or least_margin, which have no time.",
        curve="The name of the curve.",
        amps="The current.",
        time_s="The time; blank where the device does not operate.",
    )
    def curves(self) -> Columns:
        rows = [
            (chart.title, chart.kv, curve.role, curve.label, amps, seconds)
            for chart in self._found.charts
            for curve in chart.curves
            for amps, seconds in zip(curve.amps.tolist(), curve.seconds.tolist(), strict=True)
        ]
        return columns_of(list(type(self).curves.columns), rows)

    @property
    def _carried(self) -> list[Carried]:
        return [*(row for unit in self._found.units for row in unit.carried), *self._found.starts]

    def _assumed_values(self) -> Sequence[str]:
        """The estimates come first, so that the conclusion always names them."""
        return sorted(super()._assumed_values(), key=lambda kind: kind not in ESTIMATES.values())

    def _demand_assumptions(self) -> Iterator[str]:
        cold = [row.check for row in self._carried if row.check.criterion is COLD_LOAD]
        if cold and cold[0].assumes:
            yield tr("a fuse above 1 kV carries a cold load of {points}", points=cold[0].source)
        if any(row.method == SIMULATED for unit in self._found.units for row in unit.carried):
            yield tr(
                "a simulated inrush leaves out the motors behind the unit, and has the residual flux "
                "of the inrush study, and its default saturation unless the unit states one; that "
                "study lists and varies them"
            )

    def _verdict_of(self, unit: JudgedUnit) -> str | None:
        return worst_verdict(map(self._as_reported, unit.checks))

    def _cause_of(self, unit: JudgedUnit) -> str:
        worst = min(map(self._as_reported, unit.checks), key=urgency)
        if worst.verdict == "pass":
            return ""
        return tr("damage curve" if worst.criterion is DAMAGE else worst.criterion.quantity)

    def _make_checks(self) -> Sequence[Check]:
        """Return each check that does not pass, and of each criterion the pass nearest to its limit."""
        checks = [
            *(unit.withstood.check for unit in self._found.units),
            *(row.check for row in self._carried),
            *(check for unit in self._found.units for check in unit.others),
            *(pair.check for pair in self._needed),
            *self._found.other_checks,
        ]
        found, passed = [], set()
        for check in sorted(checks, key=urgency):
            if check.verdict != "pass" or check.criterion not in passed or EVERY_SUBJECT.get():
                found.append(check)
            if check.verdict == "pass":
                passed.add(check.criterion)
        return found

    def _summary(self) -> Sequence[str]:
        return [*self._excused(), *self._found.left_upstream[:1], *self._unit_summary()]

    def _excused(self) -> Iterator[str]:
        pairs = [p.check for p in self._found.margins if not p.is_needed and p.check.reason]
        if pairs:
            template = (
                "Selectivity is not assured for {pairs}, which is accepted for a primary device "
                "and its only main, unless the case omits other feeders."
            )
            yield tr(template, pairs=listing([check.subject for check in pairs], most=2))

    def _unit_summary(self) -> Sequence[str]:
        if not self._ranked:
            return ()
        unit, sentences = self._ranked[0], []
        label, lowest_pu = unit.element.label, unit.withstood.protected_from_pu
        verdict, (link, is_sure) = self._verdict_of(unit), unit.choice or ("", False)
        if worst_verdict(map(self._as_reported, unit.others)) not in (None, "pass"):
            return ()
        if verdict != "pass" and is_sure:
            template = (
                "A fuse with link {link} would protect {unit}, and carry its inrush and load."
            )
            sentences.append(tr(template, link=link, unit=label))
        elif verdict == "fail" and unit.choice:
            template = "No standard fuse both protects {unit} and carries its inrush and load."
            if link:
                template = (
                    "A fuse with link {link} may protect {unit}, and carry its inrush and load."
                )
            sentences.append(tr(template, link=link, unit=label))
        carried = worst_verdict(map(self._as_reported, unit.checks[1:]))
        if len(self._ranked) == 1 and carried == "pass":
            loads = joined(
                list(dict.fromkeys(tr(c.check.criterion.quantity) for c in unit.carried))
            )
            template = (
                "The primary devices of {unit} carry its {loads}; no secondary device was checked "
                "for that."
            )
            if not math.isnan(lowest_pu):
                template = (
                    "The devices protect {unit} from {multiple:.1f} times its rated current upward, and "
                    "those on its primary carry its {loads}; no secondary device was checked for that."
                )
            sentences.append(tr(template, unit=label, loads=loads, multiple=lowest_pu))
        return sentences

    def _omissions(self) -> Sequence[str]:
        return self._found.omissions

    def _findings(self) -> Sequence[Finding]:
        found = self._found
        examined = trn("{count:,} fault", "{count:,} faults", found.fault_count)
        findings = [(tr("Examined"), examined)]
        if len(found.units) == 1:
            findings += self._of_unit(found.units[0])
        elif found.units:
            findings.append((tr("Transformers"), _tally(list(map(self._verdict_of, found.units)))))
        if methods := [{row.method for row in unit.carried} for unit in found.units]:
            count = sum(SIMULATED in of_unit for of_unit in methods)
            text = tr(
                "the standard points for {total:,}, and simulated too for {count:,}",
                total=sum(STANDARD in of_unit for of_unit in methods),
                count=count,
            )
            findings += [(tr("Inrush of units"), text)] if len(methods) > 1 else []
        if self._needed:
            verdicts = [self._as_reported(pair.check).verdict for pair in self._needed]
            findings.append((tr("Pairs"), _tally(verdicts)))
        same = [p.check.subject for p in found.margins if not p.is_needed and p.check.reason]
        if same:
            template = "{pairs} may not be selective, but both cut off the same load"
            findings.append((tr("Same load"), tr(template, pairs=listing(same, most=2))))
        if left := found.left_upstream:
            more = trn("There is {count:,} more.", "There are {count:,} more.", len(left) - 3)
            findings.append((tr("Left upstream"), " ".join(left[:3] + [more] * (len(left) > 3))))
        if buses := [missed.fault.bus for missed in found.missed if missed.is_sure]:
            findings.append((tr("Undetected at"), listing(dict.fromkeys(buses), most=4)))
        return findings

    def _of_unit(self, unit: JudgedUnit) -> Iterator[Finding]:
        check, fault, _, lowest_pu, shift, _ = unit.withstood
        if not math.isnan(shift):
            text = tr(
                "category {category}, at {percent:.0f} % for the primary lines",
                category=unit.category,
                percent=100 * shift,
            )
            yield tr("Damage curve"), text
        if np.isfinite(check.value):
            text = tr(
                "cleared within {latest} s, and {allowed} s is allowed, for {fault}",
                latest=significant(check.value),
                allowed=significant(check.limit),
                fault=fault.text,
            )
            yield tr("Nearest to it"), text
        if not math.isnan(lowest_pu):
            text = tr("{multiple:.1f} times the rated current in a coil", multiple=lowest_pu)
            yield tr("Protected from"), text
        for row in unit.carried:
            if row.method == SIMULATED:
                text = tr(
                    "at most {percent:.0f} % of what may operate {device}: {amps} for {seconds:.2g} s",
                    percent=row.check.value,
                    device=row.device,
                    amps=quantity(row.amps, "A"),
                    seconds=row.seconds,
                )
                yield tr("Simulated inrush"), text

    def _highlights(self) -> dict[str, Columns]:
        cls, found = type(self), self._found
        places = {id(unit): k for k, unit in enumerate(found.units)}
        units = [places[id(unit)] for unit in self._ranked[:_MOST_ROWS]]
        carried = self._carried
        loads = sorted(range(len(carried)), key=lambda k: urgency(carried[k].check))[:_MOST_ROWS]
        shown = (
            (
                tr("Transformers"),
                cls.transformers,
                units if len(units) > 1 else [],
                "name devices clearing_s allowed_s verdict cause suggested_link",
            ),
            (
                tr("Currents to carry"),
                cls.ride_through,
                sorted(loads),
                "check name method device duration_s amps verdict",
            ),
            (
                tr("Least margins"),
                cls.margins,
                range(min(len(self._needed), _MOST_ROWS)),
                "downstream upstream margin_s required_s fault_kind fault_bus verdict",
            ),
        )
        return {
            caption: taken(table.data(self) or {}, rows, names.split())
            for caption, table, rows, names in shown
            if len(rows)
        }

    def _inputs(self) -> list[Finding]:
        options = self._found.options
        curve = tr("frequent faults") if options.is_frequent else tr("infrequent faults")
        reach = tr(
            "{curve}, down to {percent:g} % of the bolted current",
            curve=curve,
            percent=options.value("down_to_percent"),
        )
        ohms = tr(
            "up to {ohms:g} Ω above 1 kV, and {low:g} Ω at low voltage",
            ohms=options.ohms,
            low=options.low_voltage_ohms,
        )
        return [
            *super()._inputs(),
            (tr("Damage curves"), reach),
            (tr("Fault resistance"), ohms),
            (tr("Starting state"), self.starting_state),
        ]


def _tally(verdicts: Sequence[str | None]) -> str:
    return tr(
        "{passed:,} pass, {undecided:,} undecided, {failed:,} fail",
        passed=verdicts.count("pass"),
        undecided=verdicts.count("undecided"),
        failed=verdicts.count("fail"),
    )

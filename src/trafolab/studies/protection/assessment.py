"""Runs the checks of a protection study, and keeps what its result reports."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from trafolab.equipment.parts import Element
from trafolab.messages import listing, tr, trn
from trafolab.results.checks import SEVERITY, Check
from trafolab.studies.faults.prefault import Prefault
from trafolab.studies.flow.study import power_flow
from trafolab.studies.protection import coverage
from trafolab.studies.protection.charts import Chart, pair_chart, unit_chart
from trafolab.studies.protection.damage import DAMAGE, ThroughFaults, Withstood
from trafolab.studies.protection.detection import Detection, Missed
from trafolab.studies.protection.feeder import Feeder
from trafolab.studies.protection.fuse_choice import Choice, fuse_choices, is_fused
from trafolab.studies.protection.margins import Margin, margins, unexamined
from trafolab.studies.protection.options import Options
from trafolab.studies.protection.ride_through import (
    Carried,
    carried_by_unit,
    demands_of,
    differential_checks,
)
from trafolab.studies.protection.starts import motor_starts
from trafolab.studies.protection.units import Units

_MOST_CHARTS = 2
"""Of transformers, and again of pairs."""


class JudgedUnit(NamedTuple):
    element: Element
    withstood: Withstood
    carried: list[Carried]
    kva: float = np.nan
    category: str = ""
    rated_amps: float = np.nan
    devices: str = ""
    choice: Choice | None = None
    others: Sequence[Check] = ()
    """Those of its differential relays and its stated withstand, which no fuse changes."""

    @property
    def checks(self) -> list[Check]:
        return [self.withstood.check, *(row.check for row in self.carried), *self.others]


class Assessment(NamedTuple):
    before: Prefault
    options: Options
    device_names: list[str]
    units: list[JudgedUnit]
    through_faults: list[tuple[Any, ...]]
    margins: list[Margin]
    missed: list[Missed]
    starts: list[Carried]
    other_checks: list[Check]
    charts: list[Chart]
    fault_count: int
    warnings: list[str]
    omissions: list[str]
    left_upstream: list[str]


def assess(feeder: Feeder) -> Assessment:
    units, detection, pairs = Units(feeder), Detection(feeder), margins(feeder)
    through, (demands, warnings) = ThroughFaults(feeder, units), demands_of(feeder, units.rated)
    names, started = [device.name for device in feeder.devices], list(motor_starts(feeder))
    choices = fuse_choices(feeder, units.rated, demands, through.judged)
    ratings = coverage.rating_checks(feeder)
    relays = differential_checks(feeder, units.rated)
    through_worst = through.withstood()
    judged = [
        JudgedUnit(
            unit.element,
            withstood,
            carried_by_unit(feeder, unit, of_unit) if unit.zone.upstream else [],
            unit.kva,
            unit.category,
            float(unit.line_amps.max()),
            ", ".join(names[k] for k in unit.zone.nearest),
            choice if is_fused(feeder, unit) and not np.isnan(withstood.shift) else None,
            [*differential, *ratings.pop(unit.element.label, ())],
        )
        for unit, withstood, of_unit, choice, differential in zip(
            units.rated, through_worst, demands, choices, relays, strict=True
        )
    ]
    if (feeder.options.ohms or feeder.options.low_voltage_ohms) and not feeder.faults.ohms.any():
        template = (
            "No fault has the resistance: ohms applies above 1 kV, and low_voltage_ohms below."
        )
        warnings.append(tr(template))
    near, charts = through.at_terminals, []
    worst = sorted(range(len(judged)), key=lambda k: min(map(urgency, judged[k].checks)))
    # A feeder has many units alike, which would give the same chart.
    of_size = {judged[k].kva: k for k in reversed(worst)}
    for k in sorted(of_size.values(), key=worst.index)[:_MOST_CHARTS]:
        unit = units.rated[k]
        starts = [
            start
            for start, _ in sorted(started, key=lambda found: urgency(found[1].check))
            if start and unit.owner in feeder.zones.buses[start.bus].transformers
        ]
        bolted, missed = near.taken(near.unit == k), detection.least_detected(unit.owner)
        charts.append(
            unit_chart(feeder, unit, demands[k], bolted, starts, missed, through_worst[k])
        )
    needed = sorted((pair for pair in pairs if pair.is_needed), key=lambda p: urgency(p.check))
    charts += [pair_chart(feeder, pair) for pair in needed[:_MOST_CHARTS]]
    rows = [
        (
            units.rated[unit].element.name,
            *feeder.name_of(through.terminal_faults, fault)[:3],
            *(coil_pu, amps, line_pu / coil_pu, allowed_s, *clearing_s),
            names[device] if device >= 0 else "",
        )
        for unit, fault, coil_pu, amps, line_pu, allowed_s, clearing_s, _, device in zip(
            *(column.tolist() for column in near.taken(np.argsort(near.unit, kind="stable"))),
            strict=True,
        )
        if coil_pu >= 1
    ]
    judged += [
        JudgedUnit(element, Withstood(DAMAGE.undecided(element.label, reason)), [])
        for element, reason in units.others
    ]
    return Assessment(
        feeder.before,
        feeder.options,
        names,
        judged,
        rows,
        pairs,
        detection.missed(),
        [carried for _, carried in started],
        [
            *detection.checks(),
            *unexamined(feeder),
            *_load_checks(feeder),
            *(check for checks in ratings.values() for check in checks),
        ],
        charts,
        len(feeder.faults.site),
        warnings,
        [*coverage.switched_off(feeder, units), *_omissions(feeder, has_units=bool(judged))],
        list(coverage.left_upstream(feeder)),
    )


def _load_checks(feeder: Feeder) -> list[Check]:
    """Return the checks of the power flow that the devices carry their load."""
    checks = power_flow(feeder.circuit.network)._state.pickup_checks()
    labels = {feeder.devices[k].label for k in np.unique(feeder.response.device).tolist()}
    return [check for check in checks if feeder.is_whole or check.subject in labels]


def urgency(check: Check) -> tuple[int, float]:
    """Return the key that sorts the worst check first, whatever the rounding error."""
    excess = check.excess
    return -SEVERITY[check.verdict], np.inf if np.isnan(excess) else -round(excess, 6)


def _omissions(feeder: Feeder, *, has_units: bool) -> Iterator[str]:
    options, circuit = feeder.options, feeder.circuit
    is_low = feeder.is_low_voltage(feeder.currents.site_bus[feeder.bolted.site])
    if not feeder.faults.ohms.any():
        yield tr("Detection and selectivity are judged for bolted faults only.")
    elif is_low.any() and not options.low_voltage_ohms:
        yield tr("At low voltage, detection and selectivity are judged for bolted faults only.")
    elif not is_low.all() and not options.ohms:
        yield tr("Above 1 kV, detection and selectivity are judged for bolted faults only.")
    if feeder.timing.is_fuse.any():
        yield tr(
            "A fault counts as cleared when its first fuse opens; fault --protection shows what the "
            "other phases still feed."
        )
    if has_units:
        yield tr(
            "Inrush, cold load and overload are those of one unit at a time, against the phase "
            "elements at its primary voltage; secondary devices are checked only against the load "
            "of the case and its motor starts."
        )
        if options.cold_load_percent is None and not feeder.timing.is_fuse.all():
            yield tr("Cold load is checked only for fuses above 1 kV; give cold_load_percent.")
    yield from coverage.unrated(feeder)
    if len(feeder.floating_buses):
        yield tr(
            "No overcurrent device can detect a single ground fault at the ungrounded {buses}.",
            buses=listing([circuit.nodes.buses[k] for k in feeder.floating_buses], most=3),
        )
    regulators = {k for k in feeder.zones.fed_from if circuit.elements[k]._rated_coils()}
    count = sum(not circuit.elements[k]._transformers() for k in regulators) + feeder.stand_in_count
    if count and feeder.is_whole:
        yield trn(
            "{count} regulator, or unit below 0.5 % of reactance, has no damage curve here.",
            "{count} regulators, or units below 0.5 % of reactance, have no damage curve here.",
            count,
        )

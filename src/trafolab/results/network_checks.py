"""The checks of voltage, loading and supply that the studies of a network share."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from trafolab.equipment.caveats import UNKNOWN_LOAD
from trafolab.equipment.record import kind_of
from trafolab.messages import listing, tr, trn
from trafolab.network.bases import base_volts
from trafolab.network.caveats import caveats_of_file
from trafolab.network.circuit import Circuit
from trafolab.network.repairs import unsupplied_sentence
from trafolab.numerics import ties
from trafolab.numerics.arrays import Flags, Reals
from trafolab.results.checks import Check, Criterion
from trafolab.results.measurements import Measurements
from trafolab.results.number_formats import beside
from trafolab.results.result import Finding
from trafolab.results.tables import Columns
from trafolab.standards.voltage_bands import Band

LOW_VOLTAGE = Criterion("low_voltage", "voltage", "pu", 3, is_maximum=False)
HIGH_VOLTAGE = Criterion("high_voltage", "voltage", "pu", 3)
TRANSFORMER_LOADING = Criterion("transformer_loading", "transformer loading", "%", 0)
LINE_LOADING = Criterion("line_loading", "line loading", "%", 0)
FULL_LOAD_PU = 1 + TRANSFORMER_LOADING.tolerance
"""A loading above this is an overload. The margin covers the tolerance of the solvers."""
_MOST_NAMED = 4
_FAR_PU = 0.75, 1.3
_NO_RATING = "transformer winding rating"
_OF_THE_NETWORK = ("low_voltage", "high_voltage", "drp", "drc", "line_loading")
"""The checks that do not read the rating of a transformer."""

Time = Callable[[int], str]
"""Gives the time at which the value of a row occurs."""


def _no_time(row: int) -> str:
    return ""


def is_overloaded(percent: Reals | float) -> Flags:
    return TRANSFORMER_LOADING.is_outside(percent, 100)


def band_limits(measurements: Measurements, band: Band) -> Reals:
    """Return the four limits of a band for each live phase, which are NaN without a base."""
    known, limits = measurements.has_base, np.full((len(measurements.phases), 4), np.nan)
    buses = measurements.circuit.nodes.bus[measurements.phases[known]]
    limits[known] = band.limits(measurements.nominal_volts[known], measurements.bases[buses])
    return limits


def voltage_checks(
    measurements: Measurements,
    band: Band,
    lowest_pu: Reals,
    highest_pu: Reals,
    times: tuple[Time, Time] = (_no_time, _no_time),
) -> list[Check]:
    """Check the extremes of each live phase against a band, and that all equipment was examined."""
    names, phases = measurements.circuit.nodes.names, measurements.phases
    low, high = band_limits(measurements, band)[:, 1:3].T
    assumes = [tr("voltage band")] if band.is_default else []

    def place(row: int) -> str:
        bus, phase = names[phases[row]]
        return tr("bus {bus}, phase {phase}", bus=bus, phase=phase)

    misfits = _buses_without_a_base(measurements, lowest_pu, highest_pu)
    low, high = (np.where(misfits, np.nan, limits) for limits in (low, high))
    return [
        *base_checks(measurements, misfits),
        *LOW_VOLTAGE.check_all(place, lowest_pu, low, band.source, time=times[0], assumes=assumes),
        *HIGH_VOLTAGE.check_all(
            place, highest_pu, high, band.source, time=times[1], assumes=assumes
        ),
        *supply_checks(measurements.circuit, LOW_VOLTAGE),
    ]


def base_checks(measurements: Measurements, misfits: Flags) -> list[Check]:
    """Return an undecided check for each bus of the live phases that no base fits."""
    names = measurements.circuit.nodes.names
    buses = dict.fromkeys(names[node][0] for node in measurements.phases[misfits])
    template = "No voltage base of the case fits bus {names}, so its voltage was not checked."
    reason = tr(template, names=listing(buses, most=2))
    return [LOW_VOLTAGE.undecided(tr("bus {bus}", bus=bus), reason) for bus in buses]


def _buses_without_a_base(measurements: Measurements, lowest_pu: Reals, highest_pu: Reals) -> Flags:
    """Return the live phases of the buses that are far from their listed base even without load, or
    whose base is neither given nor can be derived."""
    circuit = measurements.circuit
    bus = circuit.nodes.bus[measurements.phases]
    if not measurements.has_base.all():
        return ~measurements.has_base
    is_far = (lowest_pu < _FAR_PU[0]) | (highest_pu > _FAR_PU[1])
    if not (circuit.network.voltage_bases_kv and is_far.any()):
        return np.zeros(len(bus), bool)
    unlisted = circuit.copy_with(network=replace(circuit.network, voltage_bases_kv=()))
    ratio = base_volts(unlisted, circuit.no_load[: len(circuit.nodes)]) / measurements.bases
    return np.asarray(is_far & ((ratio < _FAR_PU[0]) | (ratio > _FAR_PU[1]))[bus])


def withheld(checks: Sequence[Check], circuit: Circuit) -> list[Check]:
    """Withdraw the passes that the state of a network, or a gap in its file, does not support.

    With part of the load cut off, every voltage and loading is better than it will be. And a loading
    means nothing against a rating that a script has left at its default, or without its load.
    """
    lost = (
        next((check.reason for check in unmeasured_checks(circuit, LOW_VOLTAGE)), "")
        if circuit.is_cut_off.any()
        else ""
    )
    unrated = [e.label for c, e in caveats_of_file(circuit.network) if _NO_RATING in c.assumed]
    template = "The rating of {names} is not stated, and OpenDSS's default was taken."
    reason = tr(template, names=listing(unrated, most=2)) if unrated else ""
    unloaded = [
        f"{kind_of(type(e))} {e.name}"
        for c, e in caveats_of_file(circuit.network)
        if UNKNOWN_LOAD in c.assumed
    ]
    if unloaded and any(check.criterion == TRANSFORMER_LOADING for check in checks):
        template = "The loading of {names} is not assessed, because the data leave out some load."
        unknown = tr(template, names=listing(unloaded, most=2))
        checks = [
            *(c for c in checks if c.verdict != "pass" or c.subject.split(",")[0] not in unloaded),
            *(TRANSFORMER_LOADING.undecided(label, unknown) for label in unloaded),
        ]
    return [
        check.doubted(lost or (reason if check.criterion.name not in _OF_THE_NETWORK else ""))
        for check in checks
    ]


def reduced_loads(measurements: Measurements, lowest_pu: Reals) -> list[str]:
    """Return the sentence on loads whose model draws less below a voltage limit, if any is below it."""
    loads, pu = measurements.circuit.loads, np.full(len(measurements.circuit.nodes) + 1, np.nan)
    pu[measurements.phases] = lowest_pu
    is_reduced = loads.is_limited & (loads.va.real > 0) & (pu[loads.start] < loads.lower_pu)
    if not (count := len(np.unique(loads.owner[is_reduced]))):
        return []
    return [
        trn(
            "{count:,} load is below its minimum voltage (vminpu), so its full power was not checked.",
            "{count:,} loads are below their minimum voltage (vminpu), so their full power was not checked.",
            count,
        )
    ]


def supply_checks(circuit: Circuit, criterion: Criterion) -> list[Check]:
    """Return an undecided check for each load, generator and transformer whose voltage is not measured,
    and one for all the customers that an import has left out."""
    checks = unmeasured_checks(circuit, criterion)
    if reason := unsupplied_sentence(circuit.network._repairs):
        checks.append(criterion.undecided(tr("disconnected customers"), reason))
    return checks


def unmeasured_checks(circuit: Circuit, criterion: Criterion) -> list[Check]:
    """Return those of the `supply_checks` that concern the elements of the circuit."""
    loads, table, nodes = circuit.loads, circuit.branches, circuit.nodes
    is_dead, is_phase = np.append(circuit.is_cut_off, False), np.append(nodes.is_phase, False)
    start, end = circuit.leg_sites
    has_coils = np.isin(table.terminal_owner, table.coil_owner)
    unsupplied = np.union1d(
        loads.owner[is_dead[start] | is_dead[end]],
        table.terminal_owner[has_coils & (is_dead & is_phase)[table.terminal_node]],
    )
    unmeasured = np.setdiff1d(loads.owner[~is_phase[start] & ~is_phase[end]], unsupplied)
    checks = []
    for owners, template in (
        (unsupplied, "The supply is lost on some or all phases of {names}."),
        (unmeasured, "Only phases a, b and c are measured, which leaves out {names}."),
    ):
        labels = [circuit.elements[owner].label for owner in owners.tolist()]
        reason = tr(template, names=listing(labels, most=2))
        checks += [criterion.undecided(label, reason) for label in labels]
    return checks


def loading_checks(
    criterion: Criterion, table: Columns, percent: Reals, time: Time = _no_time
) -> list[Check]:
    """Check the loading of each row of a table of elements against its rating."""
    return criterion.check_all(
        lambda row: element_name(table, row), percent, 100.0, tr("its rating"), time=time
    )


def unrated_lines(measurements: Measurements) -> list[str]:
    """Return the sentence on the lines that have no rated current, if there are any."""
    if not (count := measurements.unrated_line_count):
        return []
    return [
        trn(
            "The loading of {count:,} line was not checked, because it has no rating.",
            "The loading of {count:,} lines was not checked, because they have no rating.",
            count,
        )
    ]


def element_name(table: Columns, row: int) -> str:
    """Name an element of a table of loadings, with the unit of a bank or a third winding."""
    name = f"{table['kind'][row].replace('_', ' ')} {table['name'][row]}"
    if "unit" in table and table["unit"][row]:
        return tr("{name}, unit {unit}", name=name, unit=table["unit"][row])
    if "winding" in table and table["winding"][row] > 2:
        return tr("{name}, winding {winding}", name=name, winding=table["winding"][row])
    return name


def loading_findings(table: Columns, percent: Reals, time: str = "") -> list[Finding]:
    """Return the highest loading in a table of elements, and the names of those above 100 %."""
    order = ties.descending(percent)
    if not len(order) or np.isnan(percent[order[0]]):
        return []
    overloaded = order[is_overloaded(percent[order])]
    name = element_name(table, order[0])
    highest = tr(
        "{percent} % in {place}; {count} overloaded",
        percent=beside(percent[order[0]], 100, 0),
        place=f"{name}, {time}" if time else name,
        count=len(overloaded),
    )
    findings = [(tr("Highest loading"), highest)]
    if len(overloaded) > 1:
        # Transformers come first, so that many overloaded lines cannot hide them.
        rows = sorted(overloaded, key=lambda row: "winding" in table and table["winding"][row] == 0)
        names = (f"{element_name(table, row)} ({percent[row]:.0f} %)" for row in rows)
        findings.append((tr("Overloaded"), listing(names, most=_MOST_NAMED)))
    return findings

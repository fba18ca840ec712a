"""The comparison of two results of one study."""

import numpy as np

from trafolab.equipment.loads.load import PowerDevice
from trafolab.equipment.phasors import SQRT3
from trafolab.errors import InputError
from trafolab.messages import listing, tr
from trafolab.results.measurements import Measurements
from trafolab.results.result import Result
from trafolab.studies.comparison.result import Comparison
from trafolab.studies.comparison.sides import Side, side_of
from trafolab.studies.flow.result import PowerFlow
from trafolab.studies.notes import note_on
from trafolab.studies.series.result import TimeSeries

_SAME_BASE = 5e-4
"""Bases within this share differ by the rounding of a kv, such as 7.2 for 12.47 over √3."""


def compare(before: Result, after: Result) -> Comparison:
    """Put two results of the same study side by side.

    Checks are matched by name and subject, elements by kind and name, and nodes by bus and conductor.

    Parameters
    ----------
    before : Result
        The result of any study on the case as it is.
    after : Result
        The result of the same study on the case as it would be. Two time series need the same steps.

    Returns
    -------
    Comparison
        The checks and main values before and after, and for power flows and time series also the
        transformers, voltages and losses. Its verdict is that of `after`.

    Raises
    ------
    InputError
        If the results are of different studies, of different steps, or have no live bus in common.
    """
    for name, given in (("before", before), ("after", after)):
        if not isinstance(given, Result) or isinstance(given, Comparison):
            raise InputError(
                f"compare takes the results of a study, such as power_flow, and {name} is of "
                f"another kind: {type(given).__name__}."
            )
    if type(before) is not type(after):
        raise InputError(
            f"the results are of different studies, '{before._title}' and '{after._title}'. Run the "
            "same study on both cases."
        )
    warnings = []
    if isinstance(before, TimeSeries) and isinstance(after, TimeSeries):
        _check_series(before, after)
        warnings = _series_warnings(before, after)
    if isinstance(before, PowerFlow | TimeSeries) and isinstance(after, PowerFlow | TimeSeries):
        warnings += _differing(
            "The bands differ: {old}, then {new}.", before._band.title, after._band.title
        )
    first, second = side_of(before), side_of(after)
    warnings += _edits_without_effect(first, second)
    return Comparison(first, second, [*_compare_bases(first, second), *warnings])


def _edits_without_effect(before: Side, after: Side) -> list[str]:
    """Warn of devices of which `kw` or `monthly_kwh` was changed, while the study reads the other."""
    if not (before.network and after.network):
        return []
    is_series = isinstance(after.result, TimeSeries)
    earlier = {d.label: d for d in before.network.all(PowerDevice) if d.monthly_kwh}
    labels = [
        new.label
        for new in after.network.all(PowerDevice)
        if (old := earlier.get(new.label))
        and (old.kw != new.kw) == is_series
        and (old.monthly_kwh == new.monthly_kwh) == is_series
    ]
    of_kw = (
        "{names}: kw was changed, which has no effect on a profile that has a start. Change "
        "monthly_kwh too."
    )
    of_energy = "{names}: monthly_kwh was changed, which has an effect only in a time series. Change kw too."
    return note_on(labels, of_kw if is_series else of_energy)


def _compare_bases(before: Side, after: Side) -> list[str]:
    """Warn of buses at which 1 pu is another voltage in each case, and of another frequency."""
    warnings = []
    if before.measurements and after.measurements:
        old, new = _bases_kv(before.measurements), _bases_kv(after.measurements)
        if old.keys().isdisjoint(new):
            raise InputError(
                f"'{before.result._subject}' and '{after.result._subject}' cannot be compared, since "
                "they have no live bus in common. Compare a network with a variant of itself."
            )
        if places := [
            tr("{bus} ({old:.4g} kV, then {new:.4g} kV)", bus=bus, old=kv, new=new[bus])
            for bus, kv in old.items()
            if abs(new.get(bus, kv) / kv - 1) > _SAME_BASE
        ]:
            template = (
                "The voltage bases differ at bus {places}, so the per-unit voltages there cannot be "
                "compared. Give each bus the same kv in both cases."
            )
            warnings.append(tr(template, places=listing(places, most=3)))
    if before.network and after.network:
        hertz = before.network.frequency_hz, after.network.frequency_hz
        warnings += _differing("The frequencies differ: {old:g} Hz, then {new:g} Hz.", *hertz)
    return warnings


def _differing(template: str, old: object, new: object) -> list[str]:
    return [] if old == new else [tr(template, old=old, new=new)]


def _bases_kv(measurements: Measurements) -> dict[str, float]:
    """Return the line-to-line base of each bus that has a live phase."""
    nodes = measurements.circuit.nodes
    live = np.unique(nodes.bus[measurements.phases]).tolist()
    return {nodes.buses[bus]: SQRT3 * measurements.bases[bus] / 1e3 for bus in live}


def _check_series(before: TimeSeries, after: TimeSeries) -> None:
    spans = [
        f"{series._schedule.steps:,} steps of {3600 * series._schedule.clock.step_h:g} s"
        for series in (before, after)
    ]
    if spans[0] != spans[1]:
        raise InputError(
            f"a series of {spans[0]} cannot be compared with one of {spans[1]}. Give both the same "
            "--profiles, --steps and --step."
        )
    if (before._run.fleet is None) != (after._run.fleet is None):
        raise InputError(
            "the two series cannot be compared, since only one has an ambient. Give both one, or neither."
        )
    for series in (before, after):
        series._require_a_solution()


def _series_warnings(before: TimeSeries, after: TimeSeries) -> list[str]:
    """Warn of what differs between two series besides their networks."""
    warnings = []
    if unshared := int(np.sum(before._run.converged != after._run.converged)):
        template = (
            "{count:,} of the steps have a solution in only one of the two, so their energies, hours "
            "and lives cover different times."
        )
        warnings.append(tr(template, count=unshared))
    old, new = before._run.fleet, after._run.fleet
    if old and new and (old.ambient.celsius != new.ambient.celsius).any():
        template = "The ambients differ: {old}, then {new}."
        warnings.append(tr(template, old=old.ambient.range, new=new.ambient.range))
    if old and new and old.max_stage != new.max_stage:
        stages = [fleet.max_stage or tr("the top") for fleet in (old, new)]
        template = "The highest stage of cooling that can run differs: {old}, then {new}."
        warnings += _differing(template, *stages)
    first, second = before._schedule.clock, after._schedule.clock
    if first.first_time != second.first_time:
        template = "The series begin at {old} and at {new}."
        warnings.append(tr(template, old=first.label(0), new=second.label(0)))
    return warnings

"""The curves of time-current charts, each referred to one voltage."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from trafolab.equipment.phasors import SQRT3
from trafolab.messages import tr
from trafolab.numerics.arrays import Reals
from trafolab.standards.damage_curves import THERMAL_PU, DamageCurve
from trafolab.studies.protection.damage import Exposure, Withstood
from trafolab.studies.protection.feeder import Feeder
from trafolab.studies.protection.margins import Margin
from trafolab.studies.protection.ride_through import SIMULATED, Demand, devices_under
from trafolab.studies.protection.starts import Start
from trafolab.studies.protection.timing import opening_times
from trafolab.studies.protection.units import RatedUnit

_MOST_PER_SIDE = 2


class Curve(NamedTuple):
    role: str
    label: str
    amps: Reals
    seconds: Reals


class Chart(NamedTuple):
    title: str
    kv: float
    """The voltage between lines that its currents are referred to."""
    curves: list[Curve]


def unit_chart(
    feeder: Feeder,
    unit: RatedUnit,
    demands: Sequence[Demand],
    bolted: Exposure,
    starts: Sequence[Start],
    missed: tuple[int, float] | None,
    withstood: Withstood,
) -> Chart:
    """Return the chart of a transformer at its primary voltage.

    `bolted` has its faults at terminals, and `missed` a device and its current in a fault that may stay.
    """
    rated, bases = float(unit.line_amps.max()), feeder.before.bases
    bolted = bolted.taken(bolted.coil_pu >= THERMAL_PU[0])
    secondary = [
        k
        for k in np.flatnonzero(feeder.device_level == unit.owner).tolist()
        if k not in feeder.zones.meshed
    ]
    secondary.sort(key=lambda k: -feeder.timing.pickups[k, 0, 0])
    highest = max(60 * rated, *(4 * bolted.line_amps), 0)
    pickups = feeder.timing.pickups[:, 0, 0]
    primary = [k for k in reversed(unit.devices) if k in unit.zone.nearest or pickups[k] < highest]
    # A secondary device ends at the highest current that the unit lets through.
    ends = dict.fromkeys(primary[:_MOST_PER_SIDE], highest)
    ends |= dict.fromkeys(secondary[:_MOST_PER_SIDE], rated * max(bolted.coil_pu, default=25.0))
    for start in starts[:_MOST_PER_SIDE]:
        ends.setdefault(start.device, rated * max(bolted.coil_pu, default=25.0))
    curves = [curve for k, end in ends.items() for curve in _bands(feeder, k, unit.primary, end)]
    _, highest_pu, mechanical_pu = unit.coils[unit.coils[:, 2].argmin()]
    end = max(bolted.coil_pu, default=25.0)
    corners = [pu for pu in (*THERMAL_PU, mechanical_pu * (1 - 1e-9), mechanical_pu) if pu < end]
    pu = np.unique([*corners, end])
    seconds = DamageCurve(highest_pu, mechanical_pu).seconds(pu)
    label = tr("damage curve, category {category}", category=unit.category)
    curves.append(Curve("damage", label, rated * pu, seconds))
    if (shift := min(bolted.line_pu / bolted.coil_pu, default=1.0)) < 0.98:
        label = tr("the same at {percent:.0f} %", percent=100 * shift)
        curves.append(Curve("shifted_damage", label, shift * rated * pu, seconds))
    for demand in demands:
        if demand.is_for_fuses and not devices_under(feeder, unit, demand):
            continue
        role, label = "point", tr(demand.criterion.quantity)
        if demand.method == SIMULATED:
            role, label = "inrush", tr("simulated inrush, rms")
        curves.append(Curve(role, label, demand.amps.max(axis=1), demand.seconds))
    for start in starts[:_MOST_PER_SIDE]:
        amps = start.amps * bases[feeder.device_bus[start.device]] / bases[unit.primary]
        device = feeder.devices[start.device].name
        label = tr("start of {motor} and load, in {device}", motor=start.motor.name, device=device)
        curves.append(Curve("motor", label, amps, start.seconds))
    curves.append(_upright("rated", tr("full load"), [rated]))
    if len(bolted.unit):
        amps = [bolted.line_amps.min(), bolted.line_amps.max()]
        curves.append(_upright("faults", tr("bolted secondary faults"), amps))
    if withstood.check.verdict == "fail":
        curves.append(_upright("damaging", tr("fault that damages it"), [withstood.line_amps]))
    if missed:
        referred = missed[1] * bases[feeder.device_bus[missed[0]]] / bases[unit.primary]
        curves.append(_upright("missed", tr("fault that may not be cleared"), [referred]))
    return Chart(unit.element.label, SQRT3 * bases[unit.primary] / 1e3, curves)


def pair_chart(feeder: Feeder, margin: Margin) -> Chart:
    """Return the chart of two devices, at the voltage of the upstream one."""
    response, bases, bus = feeder.response, feeder.before.bases, feeder.device_bus[margin.upstream]
    ratio = bases[feeder.device_bus[margin.downstream]] / bases[bus]
    amps = ratio * response.amps[0, response.is_nearest & (response.device == margin.downstream)]
    curves = [
        *_bands(feeder, margin.upstream, bus, 2 * amps.max()),
        *_bands(feeder, margin.downstream, bus, 2 * amps.max()),
        _upright("faults", tr("faults in the zone"), [amps.min(), amps.max()]),
        _upright("least_margin", tr("least margin"), [ratio * margin.amps]),
    ]
    return Chart(margin.check.subject, SQRT3 * bases[bus] / 1e3, curves)


def _upright(role: str, label: str, amps: Sequence[float]) -> Curve:
    return Curve(role, label, np.array(amps), np.full(len(amps), np.nan))


def _bands(feeder: Feeder, device: int, bus: int, highest: float) -> Iterator[Curve]:
    """Yield both edges of each distinct shot, phase and ground, up to a current referred to a bus."""
    bases, name = feeder.before.bases, feeder.devices[device].label
    ratio, shots = bases[feeder.device_bus[device]] / bases[bus], feeder.timing.shots(device)
    for is_ground in (False, True):
        of_side = [tuple(e for e in shot if e.is_ground == is_ground) for shot in shots]
        distinct = [shot for shot in dict.fromkeys(of_side) if shot]
        for elements in distinct:
            pickups = [amps for e in elements for amps in e.pickup_amps if np.isfinite(amps)]
            grid = np.geomspace(min(pickups), max(highest / ratio, 2 * min(pickups)), 150)
            amps = np.unique([*grid, *np.outer(pickups, [0.9999, 1.0001]).flat])
            amps = amps[amps <= grid[-1]]
            label = tr("{device}, ground", device=name) if is_ground else name
            if len(distinct) > 1:
                shot = of_side.index(elements) + 1
                label = tr("{device}, from shot {shot}", device=label, shot=shot)
            edges = opening_times(elements, np.array([amps, amps]))
            for role, seconds in zip(("earliest", "latest"), edges, strict=True):
                yield Curve(role, label, ratio * amps, seconds)

"""The customers, street lights and generators of a BDGD feeder, and the hour that a power flow shows."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from trafolab.equipment.caveats import Study
from trafolab.equipment.loads.inverter import Inverter
from trafolab.equipment.loads.load import Generator, Load, PowerDevice
from trafolab.equipment.voltage_response import VoltageLimits
from trafolab.formats.bdgd.base import FeederData
from trafolab.formats.bdgd.curves import Curve, Curves
from trafolab.formats.bdgd.doubts import doubt_loadings
from trafolab.formats.bdgd.meters import LONGEST_MONTH_H, Meter, Meters
from trafolab.formats.bdgd.places import Places
from trafolab.formats.importing import ImportBuilder
from trafolab.formats.problems import AbandonedError
from trafolab.messages import tr, tr_noop, trn
from trafolab.numerics import ties
from trafolab.numerics.arrays import Reals

_LOAD: dict[str, Any] = {
    "pf": 0.92,
    "model": "zip",
    "zip_shares": (0.5, 0.0, 0.5, 1.0, 0.0, 0.0),
    "limits": VoltageLimits(min_pu=0.5, max_pu=1.5, low_pu=0.5),
}
_GENERATOR_LIMITS = VoltageLimits(min_pu=0.5, max_pu=1.5)
_INVERTER = Inverter()
_MOST_SOLAR_SHARE = 0.35
"""The highest mean output of a solar plant over a month, per unit of its rating."""
_OTHER_PLANTS = ("CGH", "PCH", "UHE", "UTE", "EOL")
"""How the registration codes of hydro, thermal and wind plants begin."""
_ASSUMED_LATITUDE_DEG = -15.0
_AT_ONE_TIME = Study.FLOW | Study.FAULTS | Study.HARMONICS | Study.TRANSIENT | Study.READING
_IN_SERIES = Study.SERIES | Study.READING


class _Device(NamedTuple):
    kind: type[PowerDevice]
    meter: Meter
    curve: Curve
    fields: dict[str, Any]


def add_customers(builder: ImportBuilder, data: FeederData, places: Places) -> None:
    """Add the loads and generators, with their profiles and the assumptions about them."""
    curves = Curves(builder, data.year, data.rows("CRVCRG"))
    meters = Meters(builder, data, places)
    loads = list(_loads(builder, meters, curves))
    devices = [*loads, *_generators(builder, data, meters, curves)]
    doubt_loadings(builder, data, [d.meter for d in loads], curves.flat.full_load_h, _LOAD["pf"])
    if meters.idle:
        one = "{count:,} customer or generator without energy in any month is left out"
        many = "{count:,} customers and generators without energy in any month are left out"
        builder.assume(trn(one, many, meters.idle), studies=Study.READING)
    if not devices:
        return
    day, hour = _peak_hour(devices, curves)
    month = curves.months[day]
    followed = {curve: curves.profiles(curve) for _, _, curve, _ in devices}
    per_kwh = {c: float(c.values[c.days[day], hour] / c.full_load_h[month]) for c in followed}
    for kind, meter, curve, fields in devices:
        builder.add(
            kind,
            meter.origin,
            name=meter.name,
            kw=round(meter.kwh[month] * per_kwh[curve], 9),
            monthly_kwh=tuple(meter.kwh),
            **meter.connection,
            **followed[curve],
            **fields,
        )
    _state_conventions(builder, curves, day, hour)


def _loads(builder: ImportBuilder, meters: Meters, curves: Curves) -> Iterator[_Device]:
    found = [
        (meter, curves.by_name.get(meter.row.get("TIP_CC") or ""))
        for meter in meters.of("UCMT", "UCBT", "PIP")
    ]
    if found and not curves.by_name:
        text = tr(
            "it has no valid load curve, so the peaks of the customers are unknown, and constant "
            "loads would understate every loading and voltage drop. Add the curves that TIP_CC names "
            "to a copy of the base."
        )
        builder.refuse(f"{builder.path.name}: CRVCRG", text)
        raise AbandonedError
    ranked = Counter((meter.layer, curve) for meter, curve in found if curve).most_common()
    usual = {layer: curve for (layer, curve), _ in reversed(ranked)}
    if found and not ranked:
        text = tr("no customer names a curve of CRVCRG, so the peaks of the feeder are a guess")
        builder.warn(builder.path.name, text)
    for meter, curve in found:
        if curve is None:
            if curve := usual.get(meter.layer):
                done = tr_noop("it follows {name}, the commonest curve of its layer")
            elif ranked:
                curve, done = (
                    ranked[0][0][1],
                    tr_noop("it follows {name}, the commonest of the feeder"),
                )
            else:
                curve = curves.most_peaked
                done = tr_noop("it follows {name}, the most peaked curve and so the cautious one")
            template = "its load curve '{name}' is missing from CRVCRG, or has no valid values"
            meter.repair(
                tr(template, name=meter.row.get("TIP_CC") or ""), tr(done, name=curve.name)
            )
        yield _Device(Load, meter, curve, _LOAD)


def _generators(
    builder: ImportBuilder, data: FeederData, meters: Meters, curves: Curves
) -> list[_Device]:
    latitude = _latitude_deg(data)
    solar = curves.solar(_ASSUMED_LATITUDE_DEG if latitude is None else latitude)
    devices = [_generator(meter, solar, curves.flat) for meter in meters.of("UGMT", "UGBT")]
    if devices:
        text = tr(
            "a generator's ENE is the energy that it injects, at unity power factor, and a customer's "
            "is what it draws; the energy that is generated and used behind one meter is in neither"
        )
        builder.assume(text, studies=Study.ALL | Study.READING)
    if any(device.curve is solar for device in devices):
        template = (
            "solar generators follow the sine of the sun's elevation at latitude {latitude:.0f}°, with "
            "noon at 12:00. All days of a month are alike, so a clear day injects more than any here"
        )
        text = tr(template, latitude=_ASSUMED_LATITUDE_DEG if latitude is None else latitude)
        builder.assume(text, studies=Study.ALL | Study.READING)
    return devices


def _generator(meter: Meter, solar: Curve, flat: Curve) -> _Device:
    """Return a solar inverter, or a machine of constant power if it is evidently not solar.

    At low voltage, or if it is registered as solar (UFV), too much energy for the rating more likely
    means that the rating is wrong.
    """
    given = meter.row.get("POT_INST")
    rated = float(given) if given and 0 < given < 1e7 else 0.0
    share = max(meter.kwh) / LONGEST_MONTH_H / rated if rated else 0.0
    code, reason = str(meter.row.get("CEG_GD") or "")[:3].upper(), ""
    if code in _OTHER_PLANTS:
        reason = tr("it is registered as {code}, which is not solar", code=code)
    elif code != "UFV" and meter.layer == "UGMT" and share > _MOST_SOLAR_SHARE:
        template = "it runs at {percent:.0f} % of its {kw:g} kW for a month, so it is not solar"
        reason = tr(template, percent=100 * share, kw=rated)
    if reason:
        meter.repair(reason, tr("a rotating machine, with constant power within each month"))
    curve = flat if reason else solar
    peaks = curve.values.max(axis=1)
    peak_kw = float((meter.kwh / curve.full_load_h * peaks).max())
    if peak_kw > rated:
        template = "its energy needs {needed:.3g} kW, and POT_INST is {kw:g} kW"
        found, rated = tr(template, needed=peak_kw, kw=rated), float(f"{1.01 * peak_kw:.3g}")
        meter.repair(found, tr("rated {kva:g} kVA, so that it injects that energy", kva=rated))
    fields = {"kva": rated, "limits": _GENERATOR_LIMITS, "inverter": None if reason else _INVERTER}
    return _Device(Generator, meter, curve, fields)


def _latitude_deg(data: FeederData) -> float | None:
    """Return the latitude of the feeder, if it has coordinates that can lie in Brazil."""
    rows = (row for layer in ("UNTRMT", "SSDMT") for row in data.rows(layer))
    latitudes = (row["geometry"][0][1] for row in rows if row.get("geometry"))
    return next((round(latitude) for latitude in latitudes if -35 <= latitude <= 6), None)


def _peak_hour(devices: list[_Device], curves: Curves) -> tuple[int, int]:
    """Return the first day and hour, from 0, at which demand less generation is highest."""
    energies: defaultdict[tuple[Curve, int], list[list[float]]] = defaultdict(list)
    for kind, meter, curve, _ in devices:
        energies[curve, -1 if kind is Generator else 1].append(meter.kwh)
    kw: Reals = np.zeros((len(curves.dates), 24))
    for (curve, sign), kwh in energies.items():
        factors = sign * np.sum(kwh, axis=0) / curve.full_load_h
        kw += factors[curves.months, None] * curve.values[curve.days]
    return divmod(int(ties.largest(kw.ravel())), 24)


def _state_conventions(builder: ImportBuilder, curves: Curves, day: int, hour: int) -> None:
    text = tr(
        "customers have a power factor of 0.92; half of their active power and all of their reactive "
        "power is a constant impedance, and the rest is constant from 0.5 to 1.5 pu"
    )
    builder.assume(text, studies=Study.ALL | Study.READING, kinds=["load model"])
    text = tr(
        "a customer on one phase is connected to the neutral, one on two phases between them, and "
        "one on three is a balanced delta"
    )
    builder.assume(text, studies=Study.ALL | Study.READING)
    template = (
        "loads and generators have their power of {date} from {start:02}:00 to {end:02}:00, the hour "
        "of the year with the highest demand less generation"
    )
    text = tr(template, date=curves.dates[day].isoformat(), start=hour, end=hour + 1)
    builder.assume(text, studies=_AT_ONE_TIME)
    template = (
        "customers follow the hourly means of their typical working day, Saturday and Sunday, scaled "
        "to each month's energy at rated voltage. National holidays, Carnival Tuesday and Corpus "
        "Christi count as Sundays. The daily profiles are those of {date}"
    )
    text = tr(template, date=curves.dates[curves.working_day].isoformat())
    builder.assume(text, studies=_IN_SERIES)
    text = tr(
        "all customers with one curve peak together and no day is extreme, so the peak of a small "
        "transformer may be far from its real one"
    )
    builder.assume(text, studies=Study.FLOW | _IN_SERIES, kinds=["load curves"])

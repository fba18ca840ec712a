"""Loads, static generators, storage, motors, shunts and wards."""

import math
from collections import defaultdict
from collections.abc import Hashable
from typing import Any

from trafolab.equipment.caveats import Caveat, Study
from trafolab.equipment.compensation import Capacitor, Reactor
from trafolab.equipment.loads.inverter import Inverter
from trafolab.equipment.loads.load import Generator, Load
from trafolab.equipment.motors.motor import Motor
from trafolab.equipment.parts import Element
from trafolab.equipment.phasors import SQRT3
from trafolab.errors import InputError
from trafolab.formats.pandapower.tables import Row
from trafolab.formats.pandapower.taps import step_of
from trafolab.formats.pandapower.translation import Place, Translation
from trafolab.messages import tr

_NETWORK = Study.PHASOR | Study.TRANSIENT
_NEARLY_ONE = 1 - 1e-15


def _kva(case: Translation, row: Row, p: str = "p_mw", q: str = "q_mvar") -> complex:
    return 1e3 * case.filled(row, "scaling", 1) * complex(row.number(p), case.filled(row, q, 0))


def _wiring(case: Translation, row: Row, place: Place) -> dict[str, Any]:
    """Return the bus and connection of a balanced device. Where nothing earths the bus, it is a delta."""
    is_delta = row.text("type").lower() == "delta" or not case.is_earthed(place)
    return {"bus": place.name, "kv": place.kv, "connection": "delta" if is_delta else "wye"}


def _note_wiring(case: Translation, row: Row, place: Place, element: Element) -> None:
    if row.text("type").lower() != "delta" and not case.is_earthed(place):
        text = tr("connected in delta, since no source or winding earths its bus")
        case.builder.assume(text, element, studies=_NETWORK)


def _zip_shares(case: Translation, row: Row) -> tuple[float, ...] | None:
    if row.table != "load" or not case.tables.options.flag("voltage_depend_loads", True):
        return None
    shares: list[float] = []
    for power in "pq":
        z, i = (
            row.number(f"const_{k}_{power}_percent", row.number(f"const_{k}_percent", 0))
            for k in "zi"
        )
        if z + i > 100:
            raise InputError(
                "its shares of constant impedance and current add up to more than 100 %."
            )
        shares += z / 100, i / 100, 1 - (z + i) / 100
    return None if shares == [0, 0, 1] * 2 else tuple(shares)


def _add_load(case: Translation, row: Row, place: Place, kva: complex, **fields: Any) -> Load:
    load = case.make(Load, row, kw=kva.real, kvar=kva.imag, **_wiring(case, row, place), **fields)
    _note_wiring(case, row, place, load)
    return load


def add_load(case: Translation, row: Row) -> None:
    if (place := case.place(row)).in_service:
        shares = _zip_shares(case, row)
        _add_load(
            case, row, place, _kva(case, row), model="zip" if shares else "power", zip_shares=shares
        )


def warn_of_mixed_loads(case: Translation) -> None:
    """Warn where pandapower's mean of the ZIP shares at a bus is not what its devices draw."""
    found: defaultdict[Hashable, set[Any]] = defaultdict(set)
    for element in case.builder.elements:
        if isinstance(element, Load | Generator | Motor):
            found[case.fused.root(element.bus)].add(getattr(element, "zip_shares", None))
    if buses := [bus for bus, shares in found.items() if len(shares) > 1]:
        text = tr(
            "Each load keeps its own voltage dependence. pandapower applies the mean of the loads at "
            "a bus to all power there, so its answer differs at buses such as '{bus}'.",
            bus=buses[0],
        )
        case.builder.warn(case.file, text)


def warn_of_unbalanced_flow(case: Translation) -> None:
    """In an unbalanced network, warn of what `runpp_3ph` leaves out or gets wrong."""

    def rows(*tables: str) -> list[Row]:
        found = (row for table in tables for row in case.tables.rows(table))
        return [row for row in found if row.flag("in_service", True)]

    if not (unbalanced := rows("asymmetric_load", "asymmetric_sgen")):
        return
    for row in (*rows("load", "sgen"), *unbalanced):
        if row.text("type") not in ("wye", "delta"):
            text = tr(
                "its type is neither wye nor delta. It is included here, but pandapower's "
                "runpp_3ph leaves out such a device."
            )
            case.warn(row, text)
    for row in rows("storage", "motor", "ward", "xward"):
        case.warn(row, tr("its power is included here, but pandapower's runpp_3ph leaves it out."))
    for row in rows("trafo"):
        if row.number("rn_ohm", 0) or row.number("xn_ohm", 0):
            text = tr(
                "its rn_ohm and xn_ohm count in full here. pandapower's runpp_3ph takes a third of "
                "them, as part of the leakage impedance, so its unbalanced voltages differ."
            )
            case.warn(row, text)


def add_storage(case: Translation, row: Row) -> None:
    if (place := case.place(row)).in_service:
        load = _add_load(case, row, place, _kva(case, row), fixed="all")
        text = tr(
            "storage at a fixed power, with no state of charge and no fault current, as in pandapower"
        )
        case.builder.assume(text, load, studies=_NETWORK)


def _phase_kva(case: Translation, row: Row) -> list[complex]:
    return [_kva(case, row, f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc"]


def add_asymmetric_load(case: Translation, row: Row) -> None:
    if (place := case.place(row)).in_service:
        powers, is_delta = _phase_kva(case, row), row.text("type").lower() == "delta"
        kw, kvar = [s.real for s in powers], [s.imag for s in powers]
        case.make(
            Load,
            row,
            bus=place.name,
            kv=place.kv,
            kw=kw,
            kvar=kvar,
            connection="delta" if is_delta else "wye",
        )


def _add_inverter(
    case: Translation, row: Row, kva: complex, rating: float | None, suffix: str = "", **wiring: Any
) -> Element:
    if kva.real < 0:
        load = case.make(Load, row, suffix, kw=-kva.real, kvar=-kva.imag, **wiring)
        if not rating:
            text = tr("no fault current, since it draws power and has no rating (set sn_mva)")
            case.builder.assume(text, load, studies=Study.FAULTS)
            return load
        kva = 0j  # An idle inverter beside the load feeds a fault.
    size = rating or abs(kva) or None
    inverter = (
        Inverter(priority="none", current_limit_pu=row.optional("k") or None) if size else None
    )
    unit = case.make(
        Generator, row, suffix, kw=kva.real, kvar=kva.imag, kva=size, inverter=inverter, **wiring
    )
    if size and not rating:
        text = tr("a rating equal to its output (set sn_mva)")
        case.builder.assume(text, unit, studies=Study.FAULTS, kinds=["generator rating"])
    return unit


def add_static_generator(case: Translation, row: Row) -> None:
    if not (place := case.place(row)).in_service:
        return
    kva, wiring = _kva(case, row), _wiring(case, row, place)
    rating = 1e3 * row.number("sn_mva", 0) or None
    if case.tables.options.flag("enforce_q_lims"):
        low, high = reactive_limits(case, row)
        mvar = min(
            max(row.number("q_mvar", 0), -math.inf if low is None else low),
            math.inf if high is None else high,
        )
        kva = complex(kva.real, 1e3 * row.number("scaling", 1) * mvar)
    if row.flag("current_source", True) and row.text("generator_type") in ("", "current_source"):
        _note_wiring(case, row, place, _add_inverter(case, row, kva, rating, **wiring))
        return
    fields, ratio = {}, row.number("rx", 0)
    if row.text("generator_type") == "async" and row.optional("lrc_pu"):
        x = 100 / row.positive("lrc_pu") / math.hypot(1, ratio)
        fields = {"subtransient_percent": x, "r_percent": ratio * x}
    wiring["connection"] = "delta"
    unit = case.make(Generator, row, kw=kva.real, kvar=kva.imag, kva=rating, **wiring, **fields)
    text = tr(
        "it is no current source, and feeds faults as a synchronous machine, unlike in pandapower."
    )
    case.builder.note(Caveat(text, Study.FAULTS, is_warning=True), unit)


def reactive_limits(case: Translation, row: Row) -> tuple[float | None, float | None]:
    """Return the limits in Mvar, for a network whose options enforce them."""
    if row.flag("reactive_capability_curve"):
        case.builder.problems.unmodelled(case.origin(row), "reactive_capability_curve")
    return row.optional("min_q_mvar"), row.optional("max_q_mvar")


def add_asymmetric_generator(case: Translation, row: Row) -> None:
    """Add a single-phase inverter for each phase that has power."""
    if not (place := case.place(row)).in_service:
        return
    is_delta = row.text("type").lower() == "delta"
    legs, kv = (("ab", "bc", "ca"), place.kv) if is_delta else ("abc", place.kv / SQRT3)
    for leg, kva in zip(legs, _phase_kva(case, row), strict=True):
        if kva:
            rating, connection = (
                1e3 * row.number(f"sn_{leg[0]}_mva", 0),
                "delta" if is_delta else "wye",
            )
            _add_inverter(
                case,
                row,
                kva,
                rating,
                leg,
                bus=place.name,
                kv=kv,
                conductors=leg,
                connection=connection,
            )


def add_motor(case: Translation, row: Row) -> None:
    """Add a motor with its rated data, and a load for any reactive power that those do not give."""
    if not (place := case.place(row)).in_service:
        return
    pf, efficiency = row.positive("cos_phi"), row.positive("efficiency_percent", 100)
    if pf > 1:
        raise InputError(f"cos_phi is {pf:g}, and must be at most 1.")
    rated_efficiency, ratio = row.positive("efficiency_n_percent", efficiency), row.optional("rx")
    load_percent = case.filled(row, "loading_percent", 100) * case.filled(row, "scaling", 1)
    motor = case.make(
        Motor,
        row,
        bus=place.name,
        kv=row.positive("vn_kv", place.kv),
        shaft_kw=1e3 * row.positive("pn_mech_mw"),
        pf=min(row.positive("cos_phi_n", pf), _NEARLY_ONE),
        efficiency_percent=rated_efficiency,
        # A motor without load would be stopped, but in pandapower it still feeds a fault.
        load_percent=load_percent * rated_efficiency / efficiency or 1e-9,
        locked_rotor_pu=row.optional("lrc_pu"),
        starting_pf=ratio / math.hypot(1, ratio) if ratio else None,
    )
    if not load_percent:
        text = tr("running without load, so that it feeds a fault, as in pandapower")
        case.builder.assume(text, motor, studies=_NETWORK)
    kva = motor._running_va / 1e3
    if abs(kvar := kva.real * math.tan(math.acos(pf)) - kva.imag) > 1e-9 * abs(kva):
        wiring = {"bus": place.name, "kv": place.kv, "connection": "delta"}
        load = case.make(Load, row, "kvar", kw=0, kvar=kvar, **wiring)
        text = tr("the reactive power that brings its motor to the stated cos_phi")
        case.builder.assume(text, load, studies=_NETWORK)


def add_admittance(
    case: Translation, row: Row, place: Place, siemens: complex, suffix: str = ""
) -> None:
    """Add a balanced shunt with this admittance per phase.

    As in pandapower, that of a line or an impedance has no zero sequence, and any other is a wye.
    """
    is_of_branch = row.table in ("line", "impedance")
    is_delta = is_of_branch or not case.is_earthed(place)
    wiring = {"bus": place.name, "connection": "delta" if is_delta else "wye"}
    kvar, ohm_factor = 1e3 * siemens.imag * place.kv**2, 3 if is_delta else 1
    made: list[Element] = []
    if kvar:
        kind = Capacitor if kvar > 0 else Reactor
        made.append(case.make(kind, row, suffix, kv=place.kv, kvar=abs(kvar), **wiring))
    if siemens.real:
        name = f"{suffix} loss".strip() if kvar else suffix
        made.append(case.make(Reactor, row, name, r_ohm=ohm_factor / siemens.real, **wiring))
    if is_of_branch:
        text = tr("connected in delta, so that it has no zero sequence, as in pandapower")
    elif is_delta:
        text = tr("connected in delta, since no source or winding earths its bus")
    else:
        text = tr("connected in an earthed wye, as in pandapower's runpp_3ph")
    for element in made:
        case.builder.assume(text, element, studies=_NETWORK)
        if not is_delta:
            warning = tr("its earthed star point bears on earth faults, but calc_sc leaves it out.")
            case.builder.note(Caveat(warning, Study.FAULTS, is_warning=True), element)


def add_shunt(case: Translation, row: Row) -> None:
    if not (place := case.place(row)).in_service:
        return
    powers, steps = row, row.number("step", 1)
    if row.flag("step_dependency_table"):
        powers, steps = step_of(case, row, "shunt_characteristic_table", "step"), 1
    mva = steps * complex(powers.number("p_mw", 0), -powers.number("q_mvar"))
    add_admittance(case, row, place, mva / row.positive("vn_kv", place.kv) ** 2)


def add_ward(case: Translation, row: Row) -> None:
    if not (place := case.place(row)).in_service:
        return
    load = _add_load(case, row, place, _kva(case, row, "ps_mw", "qs_mvar"), fixed="all")
    mva = complex(row.number("pz_mw", 0), -row.number("qz_mvar", 0))
    add_admittance(case, row, place, mva / place.kv**2)
    text = tr(
        "it is a ward equivalent for power flows, and its contribution to a fault is left out."
    )
    case.builder.note(Caveat(text, Study.FAULTS, is_warning=True), load)

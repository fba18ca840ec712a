"""Switches, lines and impedances."""

import math
from typing import Any

from trafolab.equipment.caveats import Study
from trafolab.equipment.compensation import Reactor
from trafolab.equipment.lines.line import Line, LineCode, Switch
from trafolab.equipment.phasors import phase_matrix
from trafolab.equipment.transformers.transformer import Transformer, Winding
from trafolab.errors import InputError
from trafolab.formats.pandapower import ranges
from trafolab.formats.pandapower.injections import add_admittance
from trafolab.formats.pandapower.tables import Row
from trafolab.formats.pandapower.translation import Place, Translation
from trafolab.messages import tr

_ENDS = "from_bus", "to_bus"
_SWITCHED = {
    "l": ("line", _ENDS),
    "t": ("trafo", ("hv_bus", "lv_bus")),
    "t3": ("trafo3w", ("hv_bus", "mv_bus", "lv_bus")),
}
_NETWORK = Study.PHASOR | Study.TRANSIENT


def _check_voltages(one: Place, other: Place) -> None:
    if not math.isclose(one.kv, other.kv, rel_tol=1e-9):
        raise InputError(
            f"it joins a bus of {one.kv:g} kV to one of {other.kv:g} kV, which pandapower takes as "
            "an ideal transformer. Correct vn_kv, or put a transformer there."
        )


class Switches:
    """Adds a switch between buses, or notes one that opens the end of a branch."""

    def __init__(self, case: Translation) -> None:
        tables = {et: case.tables.rows(table) for et, (table, _) in _SWITCHED.items()}
        self._branches = {(et, row.index): row for et, rows in tables.items() for row in rows}

    def __call__(self, case: Translation, row: Row) -> None:
        et, closed = row.text("et"), row.flag("closed", True)
        if et == "b":
            _add_coupler(case, row, closed)
        elif et not in _SWITCHED:
            raise InputError(f"et is '{et[:20]}', and must be b, l, t or t3.")
        elif not closed:
            (table, ends), index, bus = _SWITCHED[et], row.number("element"), row.number("bus")
            branch = self._branches.get((et, index))
            if branch is None or bus not in map(branch.optional, ends):
                raise InputError(f"there is no {table} {index:.15g} at bus {bus:.15g} to open.")
            case.open_switches[et, index][bus] = row


def _add_coupler(case: Translation, row: Row, closed: bool) -> None:
    one, other = case.place(row), case.place(row, "element")
    if not (one.in_service and other.in_service) or one == other:
        return
    start, amps = one, 1e3 * row.number("in_ka", 0) or None
    if (ohms := row.number("z_ohm", 0)) > 0:
        start, ratio = (
            case.inner_place(row, "contacts", one.kv),
            case.tables.options.number("switch_rx_ratio", 2),
        )
        x_ohm = ohms / math.hypot(1, ratio)
        reactor = case.make(
            Reactor, row, bus=one.name, to_bus=start.name, r_ohm=ratio * x_ohm, x_ohm=x_ohm
        )
        text = tr("R/X = {ratio:g} for the z_ohm of the switch, as in pandapower", ratio=ratio)
        case.builder.assume(text, reactor, studies=_NETWORK)
        case.link(row, one.name, start.name)
    case.make(Switch, row, from_bus=start.name, to_bus=other.name, closed=closed, amps=amps)
    if closed:
        _check_voltages(one, other)
        case.link(row, start.name, other.name)
        case.fused.join(start.name, other.name)


class Lines:
    """Adds a line for each parallel circuit. Lines with the same constants share one code."""

    def __init__(self) -> None:
        self._codes: dict[tuple[Any, ...], str] = {}

    def __call__(self, case: Translation, row: Row) -> None:
        places = [case.place(row, end) for end in _ENDS]
        if not any(place.in_service for place in places):
            return
        _check_voltages(*places)
        count, km = case.copies(row), row.number("length_km")
        siemens, opened = 1e-6 * row.number("g_us_per_km", 0) * km * count, {}
        for k, (end, field) in enumerate(zip(_ENDS, ("open_at_from", "open_at_to"), strict=True)):
            if siemens or not places[k].in_service:
                places[k] = case.terminal(row, "l", end)
            elif case.opening(row, "l", end):
                opened[field] = "abc"
        amps = 1e3 * row.number("max_i_ka", 0) * row.number("df", 1) or None
        start, finish = (place.name for place in places)
        fields = {"code": self._code(case, row), "length_km": km, "amps": amps, **opened}
        fields["end_temperature_c"] = _end_temperature(case, row)
        for _ in range(count):
            case.make(Line, row, from_bus=start, to_bus=finish, **fields)
        if not opened:
            case.link(row, start, finish)
        for place, end in zip(places, _ENDS, strict=True) if siemens else ():
            add_admittance(case, row, place, siemens / 2, f"leakage at {end}")

    def _code(self, case: Translation, row: Row) -> str:
        z1 = row.number("r_ohm_per_km"), row.number("x_ohm_per_km")
        r0, x0 = row.optional("r0_ohm_per_km"), row.optional("x0_ohm_per_km")
        c1, c0 = row.number("c_nf_per_km", 0), row.optional("c0_nf_per_km")
        key = row.text("std_type"), z1, r0, x0, c1, c0
        if key not in self._codes:
            if not (r0 or x0):  # Converters write zeros for data that they lack.
                r0 = x0 = None
            given = zip((r0, x0), z1, strict=True)
            z0 = [ranges.LINE_ZERO_RATIO * one if zero is None else zero for zero, one in given]
            name = key[0] or case.name_of(row)
            code = case.builder.make(
                LineCode,
                case.origin(row),
                name=name,
                z1_ohm=z1,
                z0_ohm=z0,
                c1_nf=c1,
                c0_nf=c0,
            )
            if r0 is None or x0 is None:
                text = tr(
                    "a zero-sequence impedance of {ratio:g} times the positive-sequence one (set "
                    "r0_ohm_per_km and x0_ohm_per_km)",
                    ratio=ranges.LINE_ZERO_RATIO,
                )
                case.builder.assume(
                    text, code, studies=_NETWORK, ranges=[ranges.line_zero_sequence]
                )
            if c1 and c0 is None:
                text = tr("the same capacitance in the zero sequence (set c0_nf_per_km)")
                case.builder.assume(text, code, studies=_NETWORK)
            self._codes[key] = code.name
        return self._codes[key]


def _end_temperature(case: Translation, row: Row) -> float | None:
    celsius = row.optional("endtemp_degree")
    if celsius is None or 20 <= celsius <= 400:
        return celsius
    case.warn(row, tr("endtemp_degree is not between 20 and 400, so it is left out."))
    return None


def _series_pu(row: Row, zero: str = "") -> complex:
    forward = complex(row.number(f"rft{zero}_pu"), row.number(f"xft{zero}_pu"))
    back = complex(
        row.number(f"rtf{zero}_pu", forward.real), row.number(f"xtf{zero}_pu", forward.imag)
    )
    if abs(forward - back) > 1e-9 * abs(forward):
        raise InputError(
            f"rtf{zero}_pu and xtf{zero}_pu differ from rft{zero}_pu and xft{zero}_pu. An impedance "
            "that depends on the direction is not supported."
        )
    return forward


def add_impedance(case: Translation, row: Row) -> None:
    """Add a series reactor, or between two nominal voltages a transformer of their ratio."""
    one, other = places = [case.place(row, end) for end in _ENDS]
    if not (one.in_service and other.in_service):
        return
    mva, z1 = row.positive("sn_mva"), _series_pu(row)
    z0 = _series_pu(row, "0") if row.optional("rft0_pu") or row.optional("xft0_pu") else None
    element: Reactor | Transformer
    if one.kv == other.kv:
        ohms = phase_matrix(z1, z0 or z1, 3) * one.kv**2 / mva
        r, x = (part.tolist() if z0 else part[0, 0] for part in (ohms.real, ohms.imag))
        element = case.make(Reactor, row, bus=one.name, to_bus=other.name, r_ohm=r, x_ohm=x)
    else:
        element = case.make(
            Transformer,
            row,
            group="YNyn0",
            windings=[Winding(bus=p.name, kv=p.kv) for p in sorted(places, key=lambda p: -p.kv)],
            kva=1e3 * mva,
            r_percent=100 * z1.real,
            x_percent=100 * z1.imag,
            z0_star_percent=z0 and [(50 * z0.real, 50 * z0.imag)] * 2,
        )
        case.warn(
            row,
            tr(
                "it joins two nominal voltages, so it is a YNyn0 transformer rated at its sn_mva. "
                "IEC 60909 gives that a correction factor, which pandapower does not."
            ),
        )
    if z0 is None:
        text = tr("the same impedance in the zero sequence (set rft0_pu and xft0_pu)")
        case.builder.assume(text, element, studies=_NETWORK, kinds=["impedance zero sequence"])
    case.link(row, one.name, other.name)
    for place, end in zip(places, "ft", strict=True):
        per_unit = complex(row.number(f"g{end}_pu", 0), row.number(f"b{end}_pu", 0))
        add_admittance(case, row, place, per_unit * mva / place.kv**2, f"shunt {end}")
        if row.number(f"g{end}0_pu", 0) or row.number(f"b{end}0_pu", 0):
            case.builder.problems.unmodelled(case.origin(row), f"g{end}0_pu or b{end}0_pu")

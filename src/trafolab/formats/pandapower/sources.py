"""External grids, and the generators that hold a voltage."""

import math
from collections import defaultdict
from collections.abc import Hashable
from typing import Any

from trafolab.equipment.caveats import Study
from trafolab.equipment.compensation import Reactor
from trafolab.equipment.loads.load import Generator
from trafolab.equipment.sources.source import ASSUMED_X_OVER_R, Source
from trafolab.errors import InputError
from trafolab.formats.pandapower.injections import add_ward, reactive_limits
from trafolab.formats.pandapower.tables import Row
from trafolab.formats.pandapower.translation import EARTH, Place, Translation
from trafolab.messages import tr

_C_MAX = 1.1
_NETWORK = Study.PHASOR | Study.TRANSIENT


class Sources:
    """Adds slacks and regulating generators. Of those at one bus, the first holds its voltage."""

    def __init__(self) -> None:
        self._held: dict[Hashable, tuple[Row, float]] = {}
        self._regulators: defaultdict[Hashable, list[tuple[Row, Place]]] = defaultdict(list)
        self._step_ups: set[float] = set()
        self.slack_buses: list[str] = []
        self.transformers: dict[Any, list[str]] = {}
        """The names of the units of each row of `trafo`."""

    def _hold(self, case: Translation, row: Row, place: Place) -> bool:
        """Return whether this row is the first to hold the voltage of its bus."""
        pu = row.positive("vm_pu", 1)
        first, held = self._held.setdefault(case.fused.root(place.name), (row, pu))
        if not math.isclose(pu, held, rel_tol=1e-8):
            raise InputError(
                f"its vm_pu of {pu:g} contradicts that of {first} at the same bus, {held:g}."
            )
        return first is row

    def _add_slack(self, case: Translation, row: Row, place: Place, **fields: Any) -> Source:
        if not self._hold(case, row, place):
            raise InputError("its bus has a slack already, and two at one bus are not supported.")
        pu, angle = row.positive("vm_pu", 1), row.number("va_degree", 0)
        # pandapower's slack has no positive-sequence impedance in a power flow, but has one in a fault.
        fields["regulated"] = "z1_ohm" in fields
        source = case.make(
            Source, row, bus=place.name, kv=place.kv, pu=pu, angle_deg=angle, **fields
        )
        self.slack_buses.append(place.name)
        if source.neutral != "open":
            case.zero_paths.join(place.name, EARTH)
        return source

    def add_grid(self, case: Translation, row: Row) -> None:
        if not (place := case.place(row)).in_service:
            return
        if row.optional("s_sc_max_mva") is None:
            self._add_slack(case, row, place)
            return
        mva, ratio = row.positive("s_sc_max_mva"), row.number("rx_max", 1 / ASSUMED_X_OVER_R)
        x = _C_MAX * place.kv**2 / mva / math.hypot(1, ratio)
        x0 = x * row.number("x0x_max", 0)
        z0 = (x0 * row.number("r0x0_max", ratio), x0) if x0 else None
        least = row.optional("s_sc_min_mva")
        source = self._add_slack(
            case, row, place, z1_ohm=(ratio * x, x), z0_ohm=z0, min_short_circuit_mva=least
        )
        assume = case.builder.assume
        if row.optional("rx_max") is None:
            text = tr("X/R = {ratio:g} (set rx_max)", ratio=ASSUMED_X_OVER_R)
            assume(text, source, studies=_NETWORK, kinds=["source X/R"])
        if z0 is None:
            text = tr("zero-sequence impedance equal to the positive-sequence one (set x0x_max)")
            assume(text, source, studies=_NETWORK)
        if any(
            row.optional(f"{k}_min") not in (None, row.optional(f"{k}_max"))
            for k in ("rx", "x0x", "r0x0")
        ):
            text = tr("the ratios rx_max, x0x_max and r0x0_max for the minimum currents too")
            assume(text, source, studies=Study.FAULTS)
        if place.kv <= 1:
            text = tr("an impedance from s_sc_max_mva with c = 1.1, whatever the voltage tolerance")
            assume(text, source, studies=Study.FAULTS)

    def add_slack_generator(self, case: Translation, row: Row) -> None:
        """Add a source, behind the subtransient impedance with the factor K_G if that is given."""
        if not row.flag("slack") or not (place := case.place(row)).in_service:
            return
        if not (row.optional("xdss_pu") and row.optional("sn_mva")):
            self._add_slack(case, row, place)
            return
        kv, x, pf = (
            row.positive("vn_kv", place.kv),
            row.positive("xdss_pu"),
            row.number("cos_phi", 0.85),
        )
        factor = place.kv / kv / (1 + row.number("pg_percent", 0) / 100)
        factor *= _C_MAX / (1 + x * math.sqrt(max(1 - pf**2, 0)))
        ohms = factor * row.number("rdss_ohm", 0), factor * x * kv**2 / row.positive("sn_mva")
        source = self._add_slack(case, row, place, z1_ohm=ohms, neutral="open")
        text = tr(
            "a slack generator as an unearthed source behind its subtransient impedance times K_G = "
            "{factor:.4g}, with no decay and no factor of a power station unit",
            factor=factor,
        )
        case.builder.assume(text, source, studies=_NETWORK)

    def note_generator(self, case: Translation, row: Row) -> None:
        if not row.flag("slack") and (place := case.place(row)).in_service:
            self._regulators[case.fused.root(place.name)].append((row, place))

    def add_generator(self, case: Translation, row: Row) -> None:
        if row.flag("slack") or not (place := case.place(row)).in_service:
            return
        kv, mva = row.positive("vn_kv", place.kv), row.optional("sn_mva") or None
        fields: dict[str, Any] = {}
        enforces = case.tables.options.flag("enforce_q_lims")
        if holds := self._hold(case, row, place):
            fields["voltage_pu"] = row.positive("vm_pu", 1) * place.kv / kv
        if holds and enforces:
            limits = [
                reactive_limits(case, other)
                for other, _ in self._regulators[case.fused.root(place.name)]
            ]
            margin = case.tables.options.number("delta_q", 0)
            sides = zip(("min_kvar", "max_kvar"), (-1, 1), zip(*limits, strict=True), strict=True)
            for field, sign, values in sides:
                if None not in values:
                    fields[field] = 1e3 * sum(mvar + sign * margin for mvar in values)
        if mva and (ohms := row.optional("rdss_ohm")) is not None:
            fields["r_percent"] = 100 * ohms * mva / kv**2
        if (index := row.optional("power_station_trafo")) is not None:
            fields |= self._power_station(case, index)
        if not fields.get("on_load_taps"):
            fields["voltage_range_percent"] = row.optional("pg_percent") or None
        unit = case.make(
            Generator,
            row,
            bus=place.name,
            kv=kv,
            connection="delta",
            kw=1e3 * row.number("p_mw") * case.filled(row, "scaling", 1),
            kva=mva and 1e3 * mva,
            subtransient_percent=100 * row.number("xdss_pu", 0) or None,
            rated_pf=row.optional("cos_phi"),
            **fields,
        )
        if not holds:
            text = tr(
                "no reactive power, since another source or generator holds the voltage of its bus"
            )
            case.builder.assume(text, unit, studies=_NETWORK)
        elif not enforces and {"min_q_mvar", "max_q_mvar"} & row.values.keys():
            text = tr(
                "no limit to its reactive power, as in pandapower (set enforce_q_lims in user_pf_options)"
            )
            case.builder.assume(text, unit, studies=_NETWORK, kinds=["reactive limits"])

    def _power_station(self, case: Translation, index: float) -> dict[str, Any]:
        if len(names := self.transformers.get(index, [])) != 1:
            raise InputError(
                f"power_station_trafo is {index:g}, which is no single transformer in service."
            )
        row = next(row for row in case.tables.rows("trafo") if row.index == index)
        if not row.flag("oltc") and (
            row.number("pt_percent", 0) or row.number("tap_step_percent", 0)
        ):
            text = tr("the IEC 60909 factor of its power station unit leaves out its tap range.")
            case.warn(row, text)
        self._step_ups.add(index)
        return {"unit_transformer": names[0], "on_load_taps": row.flag("oltc")}

    def check_power_station(self, case: Translation, row: Row) -> None:
        """Warn of a row of `trafo` whose power_station_unit contradicts the generators."""
        is_marked = row.flag("power_station_unit")
        if not self.transformers.get(row.index) or is_marked == (row.index in self._step_ups):
            return
        if is_marked:
            text = tr(
                "power_station_unit is set, but no regulating gen in service names it as its "
                "power_station_trafo. In IEC 60909 it has the factor K_T, which pandapower leaves out."
            )
        else:
            text = tr(
                "a gen names it as its power_station_trafo, but power_station_unit is not set. In "
                "IEC 60909 it has the factor of the unit alone, whereas pandapower applies K_T too."
            )
        case.warn(row, text)


def add_extended_ward(case: Translation, row: Row) -> None:
    """Add a ward, and a voltage without active power behind an impedance."""
    if not (place := case.place(row)).in_service:
        return
    add_ward(case, row)
    inner = case.inner_place(row, "emf", place.kv)
    ohms = {"r_ohm": row.number("r_ohm"), "x_ohm": row.number("x_ohm")}
    case.make(Reactor, row, "series", bus=place.name, to_bus=inner.name, **ohms)
    case.make(
        Generator,
        row,
        bus=inner.name,
        kv=place.kv,
        connection="delta",
        kw=0,
        voltage_pu=row.positive("vm_pu"),
    )

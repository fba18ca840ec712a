"""A transformer site as one element: a transformer, or a bank of single-phase units."""

from collections.abc import Sequence
from itertools import permutations
from typing import Any, NamedTuple

from trafolab.equipment.caveats import Study
from trafolab.equipment.compensation import Reactor
from trafolab.equipment.phasors import BALANCED, SQRT3
from trafolab.equipment.transformers.bank import Bank, BankUnit
from trafolab.equipment.transformers.transformer import Transformer, Winding
from trafolab.formats.bdgd import ranges, voltages
from trafolab.formats.bdgd.domains import KV, OWNERS, TRANSFORMER_KINDS
from trafolab.formats.bdgd.nameplates import (
    Plate,
    has_reactance,
    in_parallel,
    installed,
    is_customers,
    read_plates,
)
from trafolab.formats.bdgd.places import Place
from trafolab.formats.bdgd.rows import Row, fitted, phases_of
from trafolab.formats.bdgd.switches import add_fuse
from trafolab.formats.bdgd.topology import Branch
from trafolab.messages import tr

_EARTH = (ranges.EARTH_OHM, 0.0)
_DELTA = ("ab", "bc", "ac")
_DELTA_KV = (0.23, 0.24, 0.254)
"""The voltages of four-wire deltas, which no wye has."""


class Unit(NamedTuple):
    """The phases of a unit's windings. One phase means a coil to neutral."""

    primary: str
    secondary: str
    is_centre_tapped: bool
    plate: Plate


def star_phasors(kv: float, phases: str = "abc") -> dict[str, complex]:
    return {p: kv / SQRT3 * complex(BALANCED["abc".index(p)]) for p in phases_of(phases)}


def _stated_primaries(site: Row, units: Sequence[Row]) -> list[str]:
    """Return the phases of the primary by EQTRMT and by UNTRMT, where they give any."""
    of_units = "".join(unit.conductors("LIG_FAS_P") for unit in units)
    return list(filter(None, map(phases_of, (of_units, site.conductors("FAS_CON_P")))))


def primary_phases(site: Row, units: Sequence[Row]) -> str:
    """Return the phases that must reach a site. A three-phase kind needs all unless a field says less."""
    stated = _stated_primaries(site, units)
    if site.code("TIP_TRAFO", TRANSFORMER_KINDS) in ("T", "DF") and len(units) < 2:
        return min(stated, key=len, default="abc")
    return stated[0] if stated else ""


class Site:
    """Builds the element of one row of UNTRMT, and says what it supplies."""

    def __init__(
        self, branch: Branch, units: Sequence[Row], supply: Place, customers: voltages.Supplies
    ) -> None:
        self.branch, self.row, self.supply, self.customers = branch, branch.row, supply, customers
        self.units = installed(self.row, units)
        self.kind = self.row.code("TIP_TRAFO", TRANSFORMER_KINDS)
        self.primary_kv = round(SQRT3 * supply.kv_to_neutral(supply.phases[0]), 6)

    def add(self) -> Place | None:
        """Add the element and its fuse, and return its secondary; None if it cannot be connected."""
        row, builder, units = self.row, self.row.builder, self._wired_units()
        if units is None:
            return None
        self.kv, self.tap = self._voltages(units)
        row.is_unknown("POS", OWNERS, tr("its losses are counted, as for the utility's own"))
        if row.number("MRT") and (len(units) > 1 or len(units[0].primary) > 1):
            row.repair(
                tr("MRT marks an earth return, but it is on several phases"), tr("no earth return")
            )
        element: Transformer | Bank
        if len(units) > 1:
            element, phasors = self._bank(units)
        elif len(units[0].primary) == 3:
            element, phasors = self._three_phase(units[0])
        else:
            element, phasors = self._single_phase(units[0])
        is_single = isinstance(element, Transformer)
        if self.branch.steps_to_low:
            text = tr("a neutral that is earthed only here, through {ohms:g} Ω", ohms=_EARTH[0])
            builder.assume(
                text, element, studies=Study.FAULTS, ranges=[ranges.earthing] * is_single
            )
        if is_customers(row):
            builder.assume(
                tr("no losses, and so no resistance, since it belongs to a customer"), element
            )
        if not all(map(has_reactance, self.units or [row])):
            kinds = ["transformer reactance" if is_single else "bank reactance"]
            builder.assume(tr("a typical reactance, since it has no XHL"), element, kinds=kinds)
        if row.is_out_of_service:
            row.repair(tr("SIT_ATIV marks it as out of service"), tr("kept, since it is connected"))
        add_fuse(row, element, is_expected=True)
        if self.branch.steps_to_low:
            return Place(self.branch.far, phasors, "n", row.name)
        return Place(self.branch.far, phasors, "g")

    def _voltages(self, units: Sequence[Unit]) -> tuple[float, float]:
        """Return the line voltage of the side away from the source, and its tap."""
        row, tap = self.row, self.row.number("TAP")
        if len(units) > 1 or len(units[0].primary) == 3:
            ratio = 2 if len(units) > 1 and self._is_delta(units) else SQRT3
        else:
            ratio = 2 if self.kind == "MT" or len(units[0].secondary) > 1 else 1
        kv = voltages.secondary_kv(row, self.units, ratio, self.customers)
        if not 0.8 <= tap <= 1.2:
            row.repair(tr("TAP = {tap:g} is not between 0.8 and 1.2", tap=tap), tr("a tap of 1"))
            tap = 1.0
        if self.branch.is_reversed:
            row.repair(tr("PAC_1 does not face the source"), tr("supplied from PAC_2"))
            if voltages.is_near(kv, self.primary_kv):
                for high in filter(None, (unit.code("TEN_PRI", KV) for unit in self.units)):
                    return voltages.line_kv(high), 1 / tap
        voltages.report_other_voltages(row, self.units, "TEN_PRI", self.primary_kv)
        voltages.report_other_voltages(row, self.units, "TEN_SEC", kv)
        return kv, tap

    # Wiring

    def _declared_units(self) -> list[Unit]:
        """Return the units as the base has them, and those of its kind if it lists only one."""
        row, plates = self.row, read_plates(self.row, self.units)
        units = []
        for unit, plate in zip(self.units or [row], plates, strict=True):
            first, second, third = (unit.conductors(f"LIG_FAS_{side}") for side in "PST")
            if not (first and second):
                first = first or row.conductors("FAS_CON_P")
                second, third = row.conductors("FAS_CON_S"), row.conductors("FAS_CON_T")
            low = phases_of(second + third)
            units.append(
                Unit(phases_of(first), low, "n" in second + third and len(low) == 2, plate)
            )
            if self.kind == "B" and len(first) == 3 and "n" in first and len(low) == 2:
                pairs = zip(units.pop().primary, low, strict=True)
                units += [Unit(high, phase, False, plate.share(2)) for high, phase in pairs]
        if len(units) == 1 and self.kind in ("T", "DF") and (fewer := self._on_fewer(units[0])):
            return fewer
        if len(units) == 1 and self.kind in ("DA", "DF"):
            count, (phases, *_, plate) = 2 if self.kind == "DA" else 3, units[0]
            row.repair(
                tr("TIP_TRAFO is {kind}, but EQTRMT does not list its units", kind=self.kind),
                tr("{count} equal units, the first with the centre tap", count=count),
            )
            highs = list(phases) if len(phases) == count == 2 else _DELTA[:count]
            pairs = zip(highs, _DELTA, strict=False)
            return [Unit(high, low, low == "ab", plate.share(count)) for high, low in pairs]
        return units

    def _on_fewer(self, unit: Unit) -> list[Unit]:
        """Return what a three-phase kind can be on one or two phases; nothing if it has three."""
        stated, supplied = _stated_primaries(self.row, self.units), self.supply.phases
        phases = max(stated, key=len, default="abc")
        if len(supplied) < 3:
            phases = supplied
        elif len(phases) != 2:
            return []
        template = "TIP_TRAFO is {kind}, but its primary has only {phases}"
        found = tr(template, kind=self.kind, phases=phases.upper())
        if len(phases) == 1:
            self.kind = "MT"
            self.row.repair(
                found, tr("a centre-tapped unit, since adding phases would hide unbalance")
            )
            return [Unit(phases, "ab", True, unit.plate)]
        self.kind = "DA"
        self.row.repair(found, tr("an open delta, since adding a phase would hide unbalance"))
        pairs = zip(phases, _DELTA, strict=False)
        return [Unit(high, low, low == "ab", unit.plate.share(2)) for high, low in pairs]

    def _is_delta(self, units: Sequence[Unit]) -> bool:
        """Whether the secondaries of a bank make a delta."""
        sizes = {len(unit.secondary) for unit in units}
        if sizes == {1}:
            is_delta_kv = voltages.stated_kv(self.row, self.units) in _DELTA_KV
            return self.kind == "DA" or (self.kind == "DF" and is_delta_kv)
        return self.kind in ("DA", "DF") or len(sizes) == 1

    def _wired_units(self) -> list[Unit] | None:
        """Return the units on the phases of the supply, with those in parallel as one."""
        row, supplied, units = self.row, self.supply.phases, self._declared_units()
        is_whole = (
            all(len(unit.primary) != 1 for unit in units) and len({u.primary for u in units}) == 1
        )
        if self.kind == "T" and (is_whole or len(units) == 1):
            if any(unit.primary != "abc" for unit in units):
                row.repair(tr("a three-phase unit is not on three phases"), tr("put on ABC"))
            units = [unit._replace(primary="abc") for unit in units]
        if not all(unit.primary for unit in units):
            phases = supplied if self.kind is None else supplied[: 1 + (self.kind == "B")]
            row.repair(
                tr("its primary has no phases"), tr("put on {phases}", phases=phases.upper())
            )
            units = [unit._replace(primary=unit.primary or phases) for unit in units]
        declared = phases_of("".join(unit.primary for unit in units))
        if (phases := fitted(declared, supplied)) != declared:
            found = tr(
                "it is on {wanted}, but its supply has {phases}",
                wanted=declared.upper(),
                phases=supplied.upper(),
            )
            if len(phases) < len(declared):
                row.repair(found, tr("left out"))
                return None
            row.repair(found, tr("moved to {phases}", phases=phases.upper()))
            moves = str.maketrans(declared, phases)
            units = [u._replace(primary=phases_of(u.primary.translate(moves))) for u in units]
        return self._merged(units)

    def _merged(self, units: Sequence[Unit]) -> list[Unit]:
        groups: dict[str, list[Unit]] = {}
        for unit in units:
            groups.setdefault(unit.primary, []).append(unit)
        if len(set(map(len, groups))) > 1:
            found = tr("its units are partly in wye, in delta or three-phase, and make no bank")
            self.row.repair(found, tr("one three-phase unit of their total rating"))
            groups = {"abc": list(units)} if len(self.supply.phases) == 3 else groups
            if len(groups) > 1:
                raise self.row.error(f"{found}.")
        elif len(groups) < len(units):
            found = tr("several of its {count} units are in parallel", count=len(units))
            self.row.repair(found, tr("modelled as one, of their total rating"))
        return [
            group[0]._replace(primary=primary, plate=in_parallel([unit.plate for unit in group]))
            for primary, group in groups.items()
        ]

    # Elements

    def _secondary(self, kv: float, **wiring: Any) -> Winding:
        return Winding(bus=self.branch.far, kv=kv, tap=self.tap, **wiring)

    @property
    def _star(self) -> dict[str, Any]:
        """The fields of a secondary wye."""
        return {"neutral": "n", "grounding_ohm": _EARTH} if self.branch.steps_to_low else {}

    def _group(self, primary: str, secondary: str) -> str:
        """Return the vector group of two connections, "d" or "yn". The low side lags, if at all."""
        hour = int(primary != secondary)
        if self.kv > self.primary_kv:
            return f"{primary}{hour}{secondary.upper()}"
        return f"{primary.upper()}{secondary}{hour}"

    def _three_phase(self, unit: Unit) -> tuple[Transformer, dict[str, complex]]:
        first = self.units[0] if self.units else self.row
        high, low = (
            first.conductors(f"LIG_FAS_{side}") or self.row.conductors(f"FAS_CON_{side}")
            for side in "PS"
        )
        if "n" not in low:
            self.row.repair(tr("its secondary has no neutral"), tr("an earthed wye"))
        windings = (
            Winding(bus=self.branch.near, kv=self.primary_kv),
            self._secondary(self.kv, **self._star),
        )
        group = self._group("yn" if "n" in high else "d", "yn")
        element = self.row.add(Transformer, group=group, windings=windings, **unit.plate._asdict())
        return element, star_phasors(self.kv)

    def _single_phase(self, unit: Unit) -> tuple[Transformer, dict[str, complex]]:
        row, is_between = self.row, len(unit.primary) == 2
        has_electrode = row.number("MRT") > 0 and not is_between
        primary = Winding(
            bus=self.branch.near,
            kv=self.primary_kv if is_between else self.primary_kv / SQRT3,
            conductors=unit.primary,
            grounding_ohm=_EARTH if has_electrode else None,
        )
        if not self.branch.steps_to_low:
            phases = unit.secondary[:2] or unit.primary
            kv = self.kv if len(phases) == 2 else self.kv / SQRT3
            secondary, phasors = (
                self._secondary(kv, conductors=phases),
                star_phasors(self.kv, phases),
            )
        elif len(phases := self._low_phases(unit)) == 2:
            secondary = self._secondary(
                self.kv, conductors=phases, centre_tap="n", grounding_ohm=_EARTH
            )
            phasors = {phases[0]: complex(self.kv / 2), phases[1]: complex(-self.kv / 2)}
        else:
            secondary = self._secondary(self.kv, conductors=f"{phases}n", grounding_ohm=_EARTH)
            phasors = {phases: complex(self.kv)}
        element = row.add(Transformer, windings=(primary, secondary), **unit.plate._asdict())
        if has_electrode:
            row.builder.assume(tr("an earth return through {ohms:g} Ω", ohms=_EARTH[0]), element)
        return element, phasors

    def _low_phases(self, unit: Unit) -> str:
        """Return the one or two phases of a single-phase unit's low-voltage side."""
        row, phases = self.row, unit.secondary
        wanted = 2 if self.kind == "MT" or len(phases) > 1 else 1
        if len(phases) != wanted:
            of_site = phases_of(row.conductors("FAS_CON_S") + row.conductors("FAS_CON_T"))
            choices = dict.fromkeys(phases + of_site + unit.primary + "abc")
            phases = phases_of("".join(choices)[:wanted])
            found = tr("the phases of its secondary do not suit a single-phase unit of its kind")
            row.repair(found, tr("put on {phases}", phases=f"{phases}n".upper()))
        elif wanted == 2 and not unit.is_centre_tapped:
            row.repair(tr("its secondary has no neutral"), tr("an earthed centre tap"))
        return phases

    def _bank(self, units: Sequence[Unit]) -> tuple[Bank, dict[str, complex]]:
        row, lows = self.row, [unit.secondary for unit in units]
        is_delta = self._is_delta(units)
        places = _DELTA if is_delta else tuple("abc")
        if len(set(lows) & set(places)) < len(units):
            spare = [place for place in places if place not in lows]
            lows = [
                p if p in places and p not in lows[:k] else spare.pop(0) for k, p in enumerate(lows)
            ]
            found = tr("the secondaries of its units make neither a delta nor a wye")
            row.repair(found, tr("put on {phases}", phases=", ".join(lows).upper()))
        phasors, tapped = star_phasors(self.kv, "".join(lows)), None
        if is_delta and self.branch.steps_to_low:
            tapped = max(
                range(len(units)), key=lambda k: (units[k].is_centre_tapped, units[k].plate.kva)
            )
            if sum(unit.is_centre_tapped for unit in units) != 1:
                done = tr("an earthed centre tap on {phases}", phases=lows[tapped].upper())
                row.repair(tr("its delta has no centre tap, or several"), done)
            middle = sum(phasors[phase] for phase in lows[tapped]) / 2
            phasors = {phase: phasor - middle for phase, phasor in phasors.items()}
        is_wye = len(units[0].primary) == 1
        group = self._group("yn" if is_wye else "d", "d" if is_delta else "yn")
        records = [
            BankUnit(
                name=unit.primary, centre_tap="n" if k == tapped else None, **unit.plate._asdict()
            )
            for k, unit in enumerate(units)
        ]
        primary = Winding(bus=self.branch.near, kv=self.primary_kv)
        for order in map("".join, permutations("abc")):
            windings = (
                primary,
                self._secondary(self.kv, conductors=order, **({} if is_delta else self._star)),
            )
            trial = Bank(name=row.name, group=group, windings=windings, units=tuple(records))
            ends = (unit.windings[1].conductors or () for unit in trial._transformers())
            if ["".join(sorted(set(pair) & set("abc"))) for pair in ends] == lows:
                break
        bank = row.add(Bank, group=group, windings=windings, units=records)
        if tapped is not None:
            row.add(
                Reactor,
                name=f"{row.name}_earth",
                bus=self.branch.far,
                conductors="n",
                r_ohm=_EARTH[0],
            )
        if is_wye and is_delta and len(units) == 3:
            row.builder.assume(tr("a primary star point that is earthed"), bank)
        return bank, phasors

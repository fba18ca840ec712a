"""The electrical model of one feeder, built outwards from its source."""

from collections import defaultdict
from collections.abc import Iterator

from trafolab.equipment.bus import Bus
from trafolab.equipment.caveats import Study
from trafolab.equipment.lines.line import Switch
from trafolab.equipment.sources.source import Source
from trafolab.formats.bdgd import ranges, topology
from trafolab.formats.bdgd.base import FeederData
from trafolab.formats.bdgd.capacitors import add_capacitor
from trafolab.formats.bdgd.coordinates import bus_points
from trafolab.formats.bdgd.domains import IS_CLOSED, KV
from trafolab.formats.bdgd.lines import Lines
from trafolab.formats.bdgd.places import Place, Places
from trafolab.formats.bdgd.regulators import add_regulator
from trafolab.formats.bdgd.rows import Row, fitted, phases_of
from trafolab.formats.bdgd.switches import add_switch
from trafolab.formats.bdgd.topology import Branch
from trafolab.formats.bdgd.transformers import Site, primary_phases, star_phasors
from trafolab.formats.bdgd.voltages import HIGHEST_LOW_KV, stated_kv, supplies_by_site
from trafolab.formats.importing import ImportBuilder
from trafolab.messages import tr, tr_noop

_LOW_LAYERS = ("SSDBT", "RAMLIG", "UNSEBT")
_CONVENTIONS = (
    tr_noop("a conductor's resistance is R1, but at most that of R_REGUL, and its rating is CNOM"),
    tr_noop(
        "a low-voltage neutral is a wire like the phases, earthed only at its transformer, through "
        "15 Ω; a medium-voltage neutral is earthed all along"
    ),
    tr_noop(
        "a transformer is rated for the voltage of its feeder and TEN_LIN_SE, with TAP on its "
        "secondary, the reactance XHL and the load loss PER_TOT − PER_FER; a delta-wye is Dyn1"
    ),
    tr_noop("switches are in their normal position, and ties to other feeders are left out"),
)


def _through_capacitors(rows: list[Row], branches: list[Branch], head: str) -> list[Branch]:
    """Return a branch for each capacitor that has the network at both of its points."""
    points = {end for b in branches if not b.is_low for end in (b.near, b.far)} | {head}
    found = (Branch(row, "capacitor", row.text("PAC_1"), row.text("PAC_2"), "") for row in rows)
    return [b for b in found if len({b.near, b.far} & points - {""}) == 2]


class Feeder:
    """Adds everything but the customers and generators."""

    def __init__(self, builder: ImportBuilder, data: FeederData) -> None:
        self._builder, self._data = builder, data
        self._units = self._grouped("EQTRMT", "UNI_TR_MT")
        self._supplies = supplies_by_site(data)
        self._regulators = self._grouped("EQRE", "UN_RE")
        self._aliases = {
            third: site.text("PAC_2")
            for site in self._rows("UNTRMT")
            if (third := site.text("PAC_3")) and site.text("PAC_2") and third != site.key("PAC_1")
        }
        """The second half of a secondary may have a point of its own, which is the same bus."""
        self._places: dict[str, Place] = {}
        self._sections: dict[str, Branch | None] = {}
        """The last transformer or regulator before each point."""
        self._switched: dict[str, str] = {}
        """For a point that closed switches join to an earlier one, that one."""

    def build(self) -> Places:
        """Add the elements, and return the places that have supply."""
        feeder = self._rows("CTMT")[0]
        branches = topology.without_defects(self._branches())
        capacitors = self._rows("UNCRMT")
        branches += _through_capacitors(capacitors, branches, feeder.text("PAC_INI"))
        head = topology.source_point(feeder, branches)
        topology.open_bypasses(branches)
        tree = topology.trace(head, branches)
        source = self._add_source(feeder, head)
        self._lines = Lines(self._rows("SEGCON"), branches)
        needed = topology.needed_phases(tree.branches)
        for branch in tree.branches:
            if branch.near in self._places:
                self._extend(branch, needed.get(branch, ""), source)
            elif branch.kind in ("transformer", "regulator"):
                branch.row.repair(tr("what supplies it is left out"), tr("left out"))
        for branch in tree.ties:
            if branch.kind != "capacitor" and {branch.near, branch.far} <= self._places.keys():
                self._add_tie(branch)
        for bus, (x, y) in bus_points(tree.branches).items():
            if bus in self._places:
                self._builder.make(Bus, feeder.origin, name=bus, x=x, y=y)
        places = {a: self._places[p] for a, p in self._aliases.items() if p in self._places}
        places |= self._places
        in_line = {branch.row for branch in tree.branches if branch.kind == "capacitor"}
        for row in capacitors:
            add_capacitor(row, places, is_in_line=row in in_line)
            ends = [point for point in map(row.text, ("PAC_1", "PAC_2")) if point]
            if place := next(filter(None, map(places.get, ends)), None):
                places = dict.fromkeys(ends, place) | places
        for text in _CONVENTIONS:
            self._builder.assume(tr(text))
        return places

    def _rows(self, layer: str) -> list[Row]:
        return [Row(self._builder, layer, fields) for fields in self._data.rows(layer)]

    def _grouped(self, layer: str, field: str) -> defaultdict[str, list[Row]]:
        """Return the units of each site, without those that repeat another."""
        groups, seen = defaultdict[str, list[Row]](list), set()
        for row in self._rows(layer):
            key = tuple(map(row.key, (field, "COD_ID", "LIG_FAS_P", "POT_NOM")))
            if key in seen and row.key("COD_ID"):
                row.repair(tr("it repeats {name}", name=row.name), tr("left out"))
            else:
                groups[row.key(field)].append(row)
            seen.add(key)
        return groups

    def _branches(self) -> Iterator[Branch]:
        def ends(row: Row) -> tuple[str, str]:
            first, second = row.text("PAC_1"), row.text("PAC_2")
            return self._aliases.get(first, first), self._aliases.get(second, second)

        for layer in ("SSDMT", "SSDBT", "RAMLIG"):
            for row in self._rows(layer):
                yield Branch(
                    row, "span", *ends(row), row.conductors("FAS_CON"), layer in _LOW_LAYERS
                )
        for layer in ("UNSEMT", "UNSEBT"):
            for row in self._rows(layer):
                if (is_closed := row.code("P_N_OPE", IS_CLOSED)) is None:
                    row.repair(tr("P_N_OPE is blank"), tr("closed"))
                conductors, is_low = row.conductors("FAS_CON"), layer in _LOW_LAYERS
                yield Branch(
                    row, "switch", *ends(row), conductors, is_low, is_closed=is_closed is not False
                )
        for row in self._rows("UNREMT"):
            yield Branch(row, "regulator", *ends(row), row.conductors("FAS_CON"))
        for row in self._rows("UNTRMT"):
            (near, far), units = ends(row), self._units[row.name]
            if near and (not row.text("PAC_2") or far == near):
                far = f"{row.name}_secondary"
                row.repair(
                    tr("PAC_2 is blank, or the same as PAC_1"),
                    tr("a secondary that supplies nothing"),
                )
            is_low = stated_kv(row, units) <= HIGHEST_LOW_KV
            yield Branch(
                row, "transformer", near, far, primary_phases(row, units), steps_to_low=is_low
            )

    def _add_source(self, feeder: Row, bus: str) -> float:
        """Add the source, and return its voltage per unit."""
        if not (kv := feeder.code("TEN_NOM", KV)):
            raise feeder.error(tr("TEN_NOM is blank, so the feeder has no voltage."))
        if not 0.8 <= (pu := feeder.number("TEN_OPE")) <= 1.2:
            found = tr("TEN_OPE = {value:g} is not between 0.8 and 1.2 pu", value=pu)
            pu = pu / kv if 0.8 <= pu / kv <= 1.2 else 1.0
            feeder.repair(found, tr("set to {pu:g} pu", pu=pu))
        mva = ranges.SOURCE_MVA
        source = feeder.add(
            Source, name="source", bus=bus, kv=kv, pu=pu, short_circuit_mva=mva, regulated=True
        )
        text = tr(
            "a short-circuit power of {mva:g} MVA, solidly earthed. A BDGD has no source impedance, "
            "so fault currents and the unbalance of its bus rest on this; give the real one in a case "
            "that extends this one",
            mva=mva,
        )
        studies = Study.PHASOR | Study.TRANSIENT
        self._builder.assume(text, source, studies=studies, ranges=[ranges.source_strength])
        self._places[bus], self._sections[bus] = Place(bus, star_phasors(kv), "g"), None
        return pu

    def _extend(self, branch: Branch, needed: str, source_pu: float) -> None:
        """Add a branch that brings supply to its far end."""
        supply, name, far = self._places[branch.near], branch.row.name, branch.far
        place: Place | None
        self._sections[far] = branch
        if branch.kind == "transformer":
            place = Site(branch, self._units[name], supply, self._supplies[name]).add()
        elif branch.kind == "regulator":
            add_regulator(branch, self._regulators[name], supply, source_pu)
            place = supply._replace(bus=far)
        elif branch.kind == "capacitor":
            self._sections[far], self._switched[far] = (
                self._sections[branch.near],
                self._joint(branch.near),
            )
            ends = {"from_bus": branch.near, "to_bus": far}
            branch.row.add(Switch, name=f"UNCRMT_{name}", **ends, conductors=supply.phases)
            branch.row.repair(
                tr("the feeder continues from its other PAC"), tr("its two points are joined")
            )
            place = supply._replace(bus=far)
        else:
            self._sections[far] = self._sections[branch.near]
            place = self._add_link(branch, supply, needed)
            if branch.kind == "switch":
                self._switched[far] = self._joint(branch.near)
        if place is not None:
            self._places[far] = place

    def _joint(self, point: str) -> str:
        while point in self._switched:
            point = self._switched[point]
        return point

    def _add_link(self, branch: Branch, supply: Place, needed: str) -> Place | None:
        row, declared, supplied = branch.row, phases_of(branch.conductors), supply.phases
        if not (declared or needed) and branch.conductors:
            row.repair(tr("it has only a neutral, and leads to no other span"), tr("left out"))
            return None
        phases = phases_of(fitted(phases_of(declared + needed) or supplied, supplied))
        if phases != declared:
            found = tr(
                "its phases do not continue: it has {wanted}, and its supply has {phases}",
                wanted=branch.conductors.upper() or tr("none"),
                phases=supplied.upper(),
            )
            is_widened = set(phases) > set(declared) and needed
            done = tr("{phases}, as needed beyond it", phases=phases.upper())
            row.repair(found, done if is_widened else tr("put on {phases}", phases=phases.upper()))
        self._connect(branch, phases)
        phasors = supply.phasors_kv
        if phases != supplied:
            phasors = {phase: phasors[phase] for phase in phases}
        return Place(branch.far, phasors, supply.neutral, supply.transformer)

    def _connect(self, branch: Branch, phases: str) -> None:
        conductors = f"{phases}n" if branch.is_low else phases
        if branch.kind == "switch":
            add_switch(branch, conductors)
            return
        if branch.is_low and "n" not in branch.conductors:
            branch.row.repair(tr("a low-voltage span has no neutral"), tr("given one"))
        self._lines.add(branch, conductors)

    def _add_tie(self, branch: Branch) -> None:
        """Add a branch between two points that have supply already."""
        row, near, far = branch.row, self._places[branch.near], self._places[branch.far]
        if branch.kind in ("transformer", "regulator"):
            self._add_parallel(branch, near)
            return
        declared = branch.conductors or "abc"
        phases = "".join(p for p in near.phases if p in far.phases and p in declared)
        is_level = (near.neutral, far.neutral) == ("n" if branch.is_low else "g",) * 2
        if not is_level or not (phases or (branch.is_low and declared == "n")):
            if branch.is_closed:
                row.repair(tr("its ends differ in voltage or share no phase"), tr("left out"))
            return
        joints = self._joint(branch.near), self._joint(branch.far)
        if branch.is_closed and phases:
            if self._sections[branch.near] is not self._sections[branch.far]:
                branch.is_closed = False
                found = tr("it ties the networks of different transformers or regulators")
                row.repair(found, tr("opened"))
            elif branch.kind == "switch" and joints[0] == joints[1]:
                branch.is_closed = False
                row.repair(tr("it closes a loop of switches alone"), tr("opened"))
            else:
                row.repair(tr("it closes a loop"), tr("kept, and solved as a mesh"))
        if branch.kind == "switch" and branch.is_closed and joints[0] != joints[1]:
            self._switched[joints[1]] = joints[0]
        if branch.is_closed or branch.kind == "switch":
            self._connect(branch, phases)

    def _add_parallel(self, branch: Branch, near: Place) -> None:
        """Add a transformer beside one of the same connection and ratio, and leave out any other."""
        row, other = branch.row, self._sections[branch.far]
        if (
            other is not None
            and other.kind == branch.kind == "transformer"
            and (other.far, other.conductors) == (branch.far, branch.conductors)
            and near.neutral == "g"
            and near.phases == self._places[other.near].phases
            and self._design(other.row) == self._design(row)
        ):
            found = tr("it shares its secondary with {name}", name=other.row.name)
            row.repair(found, tr("kept in parallel"))
            Site(branch, self._units[row.name], near, self._supplies[other.row.name]).add()
        else:
            row.repair(tr("both its sides have supply without it"), tr("left out"))

    def _design(self, site: Row) -> list[str]:
        fields = ("TIP_TRAFO", "TEN_LIN_SE", "TAP", "FAS_CON_P", "FAS_CON_S", "FAS_CON_T")
        coils = [unit.key(f"LIG_FAS_{side}") for unit in self._units[site.name] for side in "PST"]
        return [*map(site.key, fields), *coils]

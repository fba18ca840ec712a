"""The network of a ferroresonance study, and its variants with a remedy."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self, TypeVar

import numpy as np

from trafolab.equipment.circuit_elements import RlcBranch
from trafolab.equipment.lines.line import Line, Link, Switch
from trafolab.equipment.lines.line_type import LineType
from trafolab.equipment.loads.load import Generator, Load
from trafolab.equipment.loads.profile import Profile
from trafolab.equipment.parts import GROUND, PHASES, Element
from trafolab.equipment.simulation import Event, Probe, Simulation, Switching
from trafolab.equipment.sources.source import Source
from trafolab.equipment.sources.spectrum import Spectrum
from trafolab.equipment.transformers.bank import Bank, BankUnit
from trafolab.equipment.transformers.transformer import Transformer
from trafolab.errors import InputError
from trafolab.messages import listing, tr
from trafolab.network.network import Network, find_element, key_of
from trafolab.network.switched_section import SwitchedSection, phase_poles, with_open
from trafolab.network.transformers import is_stand_in
from trafolab.studies.faults.prefault import frozen
from trafolab.studies.flow.study import power_flow
from trafolab.studies.inrush.winding import Unit, closed_from, winding_notes
from trafolab.studies.notes import note_on
from trafolab.studies.transients.schedule import schedule_of, unique_name

_Plate = TypeVar("_Plate", Transformer, BankUnit)

_MOST_NODES_UNREDUCED = 30
_MOST_SWITCHES_TRIED = 200
_CORE_LOSS_PERCENT = 0.15
"""The no-load loss of a unit that states none. It is our estimate, at the low end of distribution units."""


@dataclass(frozen=True)
class Case:
    """A unit behind a switch whose poles are all closed."""

    network: Network
    unit: Unit
    switch: Switch
    link: Link
    """The switch or the line that the user knows it by."""
    winding: int
    """The winding that the switch feeds, counted from 0."""

    @cached_property
    def section(self) -> SwitchedSection:
        return SwitchedSection.of(self.network, self.switch)

    @property
    def bus(self) -> str:
        return self.unit.windings[self.winding].bus

    @property
    def cables(self) -> list[Line]:
        """All lines behind the switch on the unit's side of the transformers, also those beyond it."""
        section = self.section
        lines = (element for element in section.elements if isinstance(element, Line))
        return [line for line in lines if section.are_joined(line.to_bus, self.bus)]

    @property
    def cable_m(self) -> float:
        return 1e3 * sum(line._length_km for line in self.cables)

    @property
    def ringing_hz(self) -> float:
        """About the highest frequency at which the capacitance rings against the saturated unit."""
        unit, hz = self.unit, self.network.frequency_hz
        ohms = 1e3 * unit.windings[self.winding].kv ** 2 / sum(t.kva for t in unit._transformers())
        leakage = min(tank._model().circuit.pairs[0].imag for tank in unit._transformers())
        henries = 2 * max(leakage, 0.01) * ohms / (math.tau * hz)
        return (
            1 / (math.tau * math.sqrt(henries * (self.section.farads(self.bus) or math.inf))) or hz
        )

    def with_load(self, kw: float) -> Self:
        """Return the case with a balanced resistance on the secondary in place of all its loads."""
        loads = (e for e in self.section.elements if e._legs() and not e._has_iron)
        return replace(self, network=_without(self.network, loads).replace(*self._load(kw)))

    def _load(self, kw: float) -> list[Load]:
        number = int(self.winding == 0)
        if not kw:
            return []
        secondary, unit = self.unit.windings[number], self.unit
        is_single = isinstance(unit, Transformer) and unit._phases == 1
        lines = secondary.conductors or ("a" if is_single else PHASES)
        name = unique_name("damping", [load.name for load in self.network.all(Load)])
        load = Load(
            name=name,
            bus=secondary.bus,
            conductors=lines,
            kv=secondary.kv,
            kw=kw,
            model="impedance",
        )
        if len(lines) > 1 and (is_single or not unit._connections()[number].has_neutral):
            return [load.replace(connection="delta")]
        return [load.replace(neutral=secondary.neutral or GROUND)]

    def with_cable(self, metres: float) -> Self:
        """Return the case with all its cables scaled to this total length."""
        share = metres / self.cable_m
        lines = [
            line.replace(length_km=share * line._length_km, length_m=None, length_ft=None)
            for line in self.cables
        ]
        return replace(self, network=self.network.replace(*lines))

    def grounded(self) -> Self | None:
        """Return the case with a grounded wye as the high side, or None if that is no change or has no
        obvious form."""
        match = re.fullmatch(r"(?:D|Y)([dyz]n?)\d*", self.unit.group or "")
        if not match or self.winding or len(self.unit._transformers()) == 2:
            return None
        fields: dict[str, str | None] = {"group": f"YN{match[1]}{int('y' not in match[1])}"}
        if isinstance(self.unit, Transformer):
            fields |= {"z0_percent": None, "z0_star_percent": None, "shift_deg": None}
        windings = [self.unit.windings[0].replace(neutral=None), *self.unit.windings[1:]]
        unit = self.unit.replace(windings=windings, **fields)
        return replace(self, network=self.network.replace(unit), unit=unit)


class Preparation(NamedTuple):
    case: Case
    whole: Network
    """The whole network as it is studied."""
    assumed: list[str]
    lossless: list[Unit]
    """The units that were given a core loss."""
    generators: list[Generator]
    """Those behind the switch, which are left out."""
    motors: list[Element]
    """The running motors behind the switch. They are left out too, since their emf would never decay."""
    switches_ahead: list[Switch]
    """Those that feed the unit too, if the switch was not named."""


def prepare(network: Network, unit: Unit, switch: str | None, *, controls: bool) -> Preparation:
    """Find the switch, give the units behind it a core that saturates, and reduce the supply."""
    assumed = list(note_on((event.label for event in network.all(Event)), "{names}: left out"))
    kept = [e for e in network.elements if not isinstance(e, Event | Probe | Simulation)]
    network = replace(network, elements=kept)
    ahead = [] if switch else _feeding_switches(network, unit)
    link = _find_link(network, switch) if switch else ahead.pop(0)
    section = SwitchedSection.of(network, link)
    winding = _fed_winding(section, unit, link)
    linear = [u for u in section.elements if isinstance(u, Transformer | Bank) and not u._has_iron]
    if any(is_stand_in(other) and key_of(other) == key_of(unit) for other in linear):
        raise InputError(
            f"{network._place(unit)} has too little reactance for the default saturation. Give it a "
            "saturation with air_core_percent."
        )
    linear = [other for other in linear if not is_stand_in(other)]
    assumed += note_on(
        (u.label for u in linear), "{names}: the default saturation (set saturation)"
    )
    whole = network.replace(with_open(link, ()), *(other._saturated() for other in linear))
    units = [
        whole.get(type(u), u.name)
        for u in section.elements
        if isinstance(u, Unit) and not is_stand_in(u)
    ]
    lossless = [other for other in units if _with_core_loss(other) != other]
    template = "{names}: a no-load loss of up to {percent:g} % of the rating (set no_load_loss_kw)"
    assumed += note_on((u.label for u in lossless), template, percent=_CORE_LOSS_PERCENT)
    whole = whole.replace(*map(_with_core_loss, lossless))
    assumed += winding_notes(winding, unit)
    generators = [element for element in section.elements if isinstance(element, Generator)]
    motors = [e for e in section.elements if e._has_emf and not e._is_generator]
    network = _without(whole, [*generators, *motors]).replace(
        closed_from(winding, whole.get(type(unit), unit.name))
    )
    switch = link.name
    if isinstance(link, Line):
        supply = (
            link.from_bus
            if section.are_joined(link.to_bus, unit.windings[winding].bus)
            else link.to_bus
        )
        schedule = schedule_of(
            network.replace(Switching(name="o", element=key_of(link), action="open", bus=supply))
        )
        switch = schedule.poles[0].switch
        network = replace(
            schedule.network,
            elements=[e for e in schedule.network.elements if not isinstance(e, Event)],
        )
    network = power_flow(network, controls=controls).network
    closed = network.get(Switch, switch)
    case = Case(network, network.get(type(unit), unit.name), closed, link, winding)
    if not case.section.farads():
        raise InputError(
            f"there is no capacitance behind {whole._place(link)}, so nothing can resonate with "
            f"{unit.label}. Give the cable's code its c1_nf, or add the capacitance of the windings and the "
            "leads, some nF, as a capacitor."
        )
    if reduced := _with_equivalent_supply(case):
        assumed.append(tr("the network ahead of the switch as a source behind its impedance"))
    return Preparation(reduced or case, whole, assumed, lossless, generators, motors, ahead)


def _without(network: Network, elements: Iterable[Element]) -> Network:
    gone = set(map(key_of, elements))
    return replace(network, elements=[e for e in network.elements if key_of(e) not in gone])


def _with_core_loss(unit: Unit) -> Unit:
    """Return the unit with a typical core loss where it has none, since nothing else damps it."""

    def changed(plate: _Plate, tank: Transformer) -> _Plate:
        has_steel = tank.saturation is not None and tank.saturation.steel is not None
        if (
            has_steel
            or tank._model().circuit.no_load.real
            or tank.open_circuit_test
            or tank.no_load_tests
        ):
            return plate
        percent = min(_CORE_LOSS_PERCENT, (plate.excitation_percent or math.inf) / 2)
        current = plate.excitation_percent or None
        return plate.replace(no_load_loss_kw=percent * plate.kva / 100, excitation_percent=current)

    if isinstance(unit, Transformer):
        return changed(unit, unit)
    return unit.replace(units=list(map(changed, unit.units, unit._transformers())))


def _find_link(network: Network, name: str) -> Link:
    links = [
        link
        for link in network.all(Link)
        if name.lower() in (link.name.lower(), key_of(link).lower())
    ]
    found = find_element(links or network.elements, name)
    if not isinstance(found, Link):
        raise InputError(
            f"{network._place(found)} is no switch or line, so it has no poles to open."
        )
    return found


def _feeding_switches(network: Network, unit: Unit) -> list[Switch]:
    """Return the switches of several poles that feed the unit, the nearest first."""
    switches = [switch for switch in network.all(Switch) if len(phase_poles(switch)) > 1]
    if len(switches) > _MOST_SWITCHES_TRIED:
        raise InputError(f"the case has {len(switches):,} switches; name one with --switch.")
    sections = {switch: SwitchedSection.of(network, switch) for switch in switches}
    feeding = [
        s for s, section in sections.items() if key_of(unit) in map(key_of, section.elements)
    ]
    if not feeding:
        raise InputError(
            f"no switch of two or three poles feeds {network._place(unit)} alone. If a line of two or three "
            "phases does, name it with --switch. Behind a single pole no phase stays live, so nothing "
            "resonates."
        )
    return sorted(feeding, key=lambda switch: sections[switch].is_behind.sum())


def _fed_winding(section: SwitchedSection, unit: Unit, link: Link) -> int:
    network = section.circuit.network
    if len(phase_poles(link)) < 2:
        raise InputError(
            f"{network._place(link)} has only the conductors {listing(link.conductors)}, so no phase stays "
            "live while another is open. Name a switch or a line of two or three phases."
        )
    if key_of(unit) not in map(key_of, section.elements):
        raise InputError(
            f"{network._place(link)} does not feed {unit.label}: with all its poles open, the unit keeps "
            "the supply that it had. Name the switch or the line between the unit and its only source."
        )
    if (winding := section.fed_winding(unit, link)) is None:
        raise InputError(
            f"{network._place(link)} feeds {unit.label} only through another transformer. Study that one, "
            "or name a switch between the two."
        )
    if len(unit.windings) < 2:
        raise InputError(
            f"{network._place(unit)} has one winding; use `trafolab transient` for it."
        )
    return winding


def _with_equivalent_supply(case: Case) -> Case | None:
    """Return the case with a large supply as its Thévenin equivalent, if that is an R and an L.

    The switched currents are small, so the resonances of the supply hardly matter.
    """
    section, switch = case.section, case.switch
    nodes, table = section.circuit.nodes, section.circuit.branches
    if np.count_nonzero(~section.is_behind) <= _MOST_NODES_UNREDUCED:
        return None
    inside = {key_of(element) for element in section.elements}
    is_inside = np.array([key_of(element) in inside for element in section.circuit.elements])
    shared = np.intersect1d(
        *(table.terminal_node[is_inside[table.terminal_owner] == side] for side in (True, False))
    )
    ports = [nodes.names[node] for node in shared[shared >= 0]]
    if len(ports) != len(phase_poles(switch)) or any(
        conductor not in PHASES for _, conductor in ports
    ):
        return None
    before = frozen(power_flow(section.circuit.network, controls=False), "impedance")
    places = [before.circuit.nodes.find(*port) for port in ports]
    injected = np.zeros((before.circuit.size, len(ports)), complex)
    injected[places, range(len(ports))] = 1
    ohms, volts = before.circuit.factors.solve(injected)[places], before.state[places]
    ohms = (ohms + ohms.T) / 2
    if min(np.linalg.eigvalsh(part)[0] for part in (ohms.real, ohms.imag)) < 0:
        return None
    bus, lines = unique_name("supply", nodes.buses), "".join(conductor for _, conductor in ports)
    source = Source(
        name="supply", bus=bus, conductors=lines, kv=1, angle_deg=tuple(np.angle(volts, deg=True))
    )
    base = before.bases[before.circuit.nodes.bus[places[0]]]
    source = source.replace(kv=base / source._phase_volts, pu=np.abs(volts) / base)
    behind = RlcBranch(
        name="supply",
        from_nodes=tuple([f"{bus}.{line}" for line in lines]),
        to_nodes=tuple([".".join(port) for port in ports]),
        r_ohm=ohms.real.tolist(),
        l_mh=(1e3 * ohms.imag / (math.tau * case.network.frequency_hz)).tolist(),
    )
    kept: list[Element] = [
        element
        for element in case.network.elements
        if key_of(element) in inside or isinstance(element, LineType | Profile | Spectrum)
    ]
    return replace(case, network=replace(case.network, elements=[source, behind, *kept]))

"""A network with its devices, their zones, and the faults that a protection study examines."""

from collections import Counter
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trafolab.equipment.lines.line import Switch
from trafolab.equipment.transformers.bank import Bank
from trafolab.equipment.transformers.transformer import Transformer
from trafolab.messages import tr
from trafolab.network.assembly import compile_network
from trafolab.network.device_places import Terminal, device_places
from trafolab.network.protection_zones import ProtectionZones, Zone
from trafolab.network.transformers import is_stand_in, transformers_of
from trafolab.numerics.arrays import Flags, Indices, Reals
from trafolab.studies.faults.device_currents import DeviceCurrents, Faults, joined_faults
from trafolab.studies.faults.duty import Duty
from trafolab.studies.faults.equations import (
    KINDS,
    NO_AMPS,
    TO_NEUTRAL,
    kind_name,
    phase_choices,
)
from trafolab.studies.faults.prefault import Prefault
from trafolab.studies.protection.options import LOW_VOLTAGE_VOLTS, Options
from trafolab.studies.protection.timing import Times, Timing, measured


class FaultName(NamedTuple):
    bus: str
    kind: str
    phases: str
    ohms: float
    text: str
    """As a sentence names it."""


NO_FAULT = FaultName("", "", "", np.nan, "")


class Response(NamedTuple):
    """A row for each fault and each device upstream of it."""

    fault: Indices
    device: Indices
    amps: Reals
    """(phase, ground) × rows."""
    is_nearest: Flags
    times: Times


class Feeder:
    """What all checks share. With a `chosen` unit, it has only the faults that concern that one."""

    def __init__(
        self, before: Prefault, options: Options, chosen: Transformer | Bank | None
    ) -> None:
        self.before, self.options, self.circuit = before, options, before.circuit
        circuit, choices = self.circuit, {kind: phase_choices(kind) for kind in KINDS}
        if (circuit.nodes.by_bus[1:, 3] >= 0).any():
            choices["ll"] += TO_NEUTRAL
        self.duty, self.places = Duty(before, choices, 0, each=True), device_places(circuit)
        self.devices = [place.device for place in self.places.places]
        self.timing = Timing(self.devices, self.places.curves)
        units = transformers_of(circuit.network)
        rated = [circuit.position_of(u) for u in units if u is chosen or not is_stand_in(u)]
        self.stand_in_count = len(units) - len(rated)
        self.currents = currents = DeviceCurrents(self.duty, self.places, rated)
        self.zones, self.is_whole = currents.zones, chosen is None
        self.owners = rated if chosen is None else [circuit.position_of(chosen)]
        """The positions of the transformers that are judged."""
        self.site_level = np.array([level_of(zone) for zone in currents.site_zones], np.intp)
        self.is_studied = np.ones(len(self.site_level), bool)
        if chosen is not None:
            is_fed = [self.owners[0] in zone.transformers for zone in currents.site_zones]
            self.is_studied = np.array(is_fed, bool) | (currents.site_owner == self.owners[0])
        self.bolted, self.floating_buses = self._flowing(currents.faults())

    def _flowing(self, faults: Faults) -> tuple[Faults, Indices]:
        """Return the faults that draw a current, and the buses whose ground faults have no return."""
        faults = faults.taken(self.is_studied[faults.site])
        circuit, buses = self.circuit, self.currents.site_bus[faults.site]
        floats = (
            np.bincount(circuit.nodes.bus, circuit.grounding.is_floating & circuit.nodes.is_phase)
            > 0
        )
        is_floating = floats[buses] & self.is_kind(faults, "slg")
        flows = np.abs(faults.amps).max(axis=1) >= NO_AMPS
        return faults.taken(flows & ~is_floating), np.unique(buses[is_floating])

    def is_kind(self, faults: Faults, kind: str) -> Flags:
        return np.array([batch.kind == kind for batch in self.duty.batches])[faults.batch]

    def is_low_voltage(self, buses: Indices) -> Flags:
        return self.before.bases[buses] <= LOW_VOLTAGE_VOLTS

    def is_through_earth(self, faults: Faults) -> Flags:
        """Return the low-voltage faults to ground that the earthing of the neutral limits, as in a TT
        system: they draw less than half of what a fault to the neutral conductor draws there."""
        bolted, count = self.bolted, len(self.site_level)
        metallic = bolted.taken(self._is_to_neutral[bolted.batch])
        to_ground = bolted.taken(self.is_kind(bolted, "slg"))
        neutral_amps, ground_amps = np.zeros((2, count))
        np.maximum.at(neutral_amps, metallic.site, np.abs(metallic.amps).max(axis=1))
        np.maximum.at(ground_amps, to_ground.site, np.abs(to_ground.amps).max(axis=1))
        is_limited = (ground_amps < neutral_amps / 2) & self.is_low_voltage(self.currents.site_bus)
        return np.asarray(is_limited[faults.site] & self.is_kind(faults, "slg"))

    @cached_property
    def faults(self) -> Faults:
        """The bolted faults, and then those from one line to ground through the stated resistance."""
        bolted, options = self.bolted, self.options
        is_low = self.is_low_voltage(self.currents.site_bus[bolted.site])
        ohms = np.where(is_low, float(options.low_voltage_ohms), float(options.ohms))
        chosen = (ohms > 0) & (self.is_kind(bolted, "slg") | self._is_to_neutral[bolted.batch])
        return joined_faults([bolted, self.currents.through(bolted.taken(chosen), ohms[chosen])])

    @property
    def _is_to_neutral(self) -> Flags:
        return np.array([batch.conductors in TO_NEUTRAL for batch in self.duty.batches])

    @cached_property
    def response(self) -> Response:
        return self.response_to(self.faults)

    def response_to(self, faults: Faults) -> Response:
        fault, device, phasors, is_nearest = self.currents.upstream(faults)
        amps = measured(phasors)
        return Response(fault, device, amps, is_nearest, self.timing.times(device, amps))

    def bus_of(self, terminal: Terminal) -> int:
        return self.circuit.nodes.bus_numbers[terminal.bus]

    @cached_property
    def device_bus(self) -> Indices:
        """The bus at which each device measures."""
        return np.array([self.bus_of(place.measured) for place in self.places.places], np.intp)

    @cached_property
    def device_level(self) -> Indices:
        """The `level_of` that bus."""
        zones = map(self.zones.buses.get, self.device_bus.tolist())
        return np.array([level_of(zone) if zone else -2 for zone in zones], np.intp)

    def device_zone(self, device: int) -> Zone | None:
        """Return the zone on the element's side of where a device opens, or None if that is dead."""
        opened = self.places.places[device].opened
        return self.zones.at(opened.position, self.bus_of(opened))

    @cached_property
    def switched_off(self) -> set[str]:
        """The buses that are dead only because switches are open. None counts if no device is live."""
        network, names = self.circuit.network, self.circuit.nodes.buses
        dead = set(names[1:]) - {names[bus] for bus in self.zones.buses}
        closed = [s.replace(closed=True) for s in network.all(Switch) if not all(s._poles_closed)]
        if not (dead and closed and any(map(self.device_zone, range(len(self.devices))))):
            return set()
        joined = compile_network(network.replace(*closed))
        return dead & {joined.nodes.buses[bus] for bus in ProtectionZones(joined, []).buses}

    @cached_property
    def leg_zones(self) -> dict[int, Zone]:
        """The zone of each live load, motor and generator, by its position."""
        circuit = self.circuit
        buses = np.append(circuit.nodes.bus, 0)[circuit.leg_sites].max(axis=0)
        at = dict(zip(circuit.rated_legs.owner.tolist(), buses.tolist(), strict=True))
        return {owner: zone for owner, bus in at.items() if (zone := self.zones.at(owner, bus))}

    @cached_property
    def generators(self) -> list[Zone]:
        """The zones of the rotating generators, which go on feeding a fault."""
        elements = self.circuit.elements
        zones = self.leg_zones.items()
        return [z for k, z in zones if elements[k]._is_generator and elements[k]._has_emf]

    @cached_property
    def backfed(self) -> set[int]:
        """The devices that have a rotating generator behind them."""
        return {device for zone in self.generators for device in zone.upstream}

    def cut_off_same_load(self, one: int, other: int) -> bool:
        """Return whether two devices in series have the same loads and ends of lines behind them."""
        loads, ends = self._behind
        return loads[one] == loads[other] > 0 and ends[one] == ends[other]

    def are_primary_and_main(self, upstream: int, downstream: int) -> bool:
        """Return whether two devices are the last before a transformer, and its secondary main.

        A main is the first device behind it: at low voltage anywhere, and above that at its own bus
        and not on an outgoing line.
        """
        zone, opened = self.device_zone(downstream), self.places.places[downstream].opened
        if zone is None or len(zone.transformers) != 1:
            return False
        [owner], elements = zone.transformers, self.circuit.elements
        unit, primary = elements[owner], self.zones.at(owner, self.zones.fed_from[owner])
        assert isinstance(unit, Transformer | Bank)
        assert primary is not None
        behind = {self.places.places[k].opened[:2] for k in zone.upstream.keys() - primary.upstream}
        is_at_unit = any(winding.bus == opened.bus for winding in unit.windings)
        is_main = is_at_unit and not elements[opened.position]._is_line
        is_low = self.before.bases[self.bus_of(opened)] <= LOW_VOLTAGE_VOLTS
        return upstream in primary.nearest and behind <= {opened[:2]} and bool(is_main or is_low)

    @cached_property
    def _behind(self) -> list[Counter[int]]:
        ends = [self.zones.buses[bus] for bus in self.zones.ends()]
        return [
            Counter(device for zone in zones for device in zone.upstream)
            for zones in (self.leg_zones.values(), ends)
        ]

    def name_of(self, faults: Faults, number: int, *, is_beyond: bool = False) -> FaultName:
        """Return the description of a fault, or of one that lies a little further or has more resistance."""
        site, batch = faults.site[number], self.duty.batches[faults.batch[number]]
        bus, owner = self.currents.site_bus[site], self.currents.site_owner[site]
        name, phases = self.circuit.nodes.buses[bus], "".join(batch.conductors)
        place, ohms = tr("bus {bus}", bus=name), float(faults.ohms[number])
        if owner >= 0:
            label = self.circuit.elements[owner].label
            place = tr("the terminal of {element} at bus {bus}", element=label, bus=name)
        fields = {"kind": kind_name(batch.kind, phases), "place": place}
        if is_beyond:
            text = tr("a {kind} fault of less current than at {place}", **fields)
        elif ohms:
            text = tr("a {kind} fault through {ohms:.3g} Ω at {place}", ohms=ohms, **fields)
        else:
            text = tr("a {kind} fault at {place}", **fields)
        return FaultName(name, batch.kind, phases, ohms, text)


def level_of(zone: Zone) -> int:
    """Return a number that the places between the same transformers share."""
    return min(zone.transformers, default=-1)

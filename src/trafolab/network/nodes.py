"""The nodes of a network, by bus and conductor."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from trafolab.equipment.parts import GROUND, INNER, PHASES, Node
from trafolab.errors import InputError, suggestion
from trafolab.messages import listing
from trafolab.numerics.arrays import Flags, Indices, appearances
from trafolab.numerics.collection import without_collection


@dataclass(frozen=True)
class NodeNames:
    """The name of node k is (buses[bus[k]], conductors[conductor[k]])."""

    buses: list[str]
    conductors: list[str]
    bus: Indices
    conductor: Indices

    def __len__(self) -> int:
        return len(self.bus)

    def __getitem__(self, which: slice | Indices) -> list[Node]:
        buses = map(self.buses.__getitem__, self.bus[which].tolist())
        conductors = map(self.conductors.__getitem__, self.conductor[which].tolist())
        return list(zip(buses, conductors, strict=True))

    def taken(self, which: slice | Indices | Flags) -> Self:
        return replace(self, bus=self.bus[which], conductor=self.conductor[which])

    def of_conductor(self, value: Callable[[str], Any], dtype: type) -> Any:
        """Return for each node a function of the name of its conductor."""
        return np.array([value(name) for name in self.conductors], dtype)[self.conductor]


@dataclass(frozen=True)
class Nodes:
    """The numbered nodes. Node k is `names[k]`; ground is −1, a zero appended to the voltages."""

    _named: NodeNames
    _grounds: NodeNames
    buses: list[str]
    """Bus 0 holds the nodes inside devices."""
    bus: Indices
    """The bus number of each node."""

    @classmethod
    def of(cls, ends: NodeNames) -> tuple[Self, Indices]:
        """Return the nodes in the order of their first appearance among `ends`, and the node of each."""
        firsts, which = appearances(ends.bus * len(ends.conductors) + ends.conductor)
        distinct = ends.taken(firsts)
        is_ground = distinct.of_conductor(GROUND.__eq__, bool)
        named = distinct.taken(~is_ground)
        inner = ends.buses.index(INNER) if INNER in ends.buses else len(ends.buses)
        firsts, bus = appearances(np.append(inner, named.bus))
        buses = [INNER, *map(ends.buses.__getitem__, named.bus[firsts[1:] - 1].tolist())]
        node = np.where(is_ground, -1, np.cumsum(~is_ground) - 1)[which]
        return cls(named, distinct.taken(is_ground), buses, bus[1:]), node

    def __len__(self) -> int:
        return len(self.bus)

    @cached_property
    def names(self) -> list[Node]:
        with without_collection():
            return self._named[:]

    @cached_property
    def numbers(self) -> dict[Node, int]:
        numbers = dict(zip(self.names, range(len(self)), strict=True))
        numbers.update(dict.fromkeys(self._grounds[:], -1))
        return numbers

    @cached_property
    def bus_numbers(self) -> dict[str, int]:
        return dict(zip(self.buses, range(len(self.buses)), strict=True))

    @cached_property
    def phase(self) -> Indices:
        """0, 1, 2 for a, b, c; 3 for n; 4 for any other conductor."""
        order = {name: k for k, name in enumerate((*PHASES, "n"))}
        return np.asarray(self._named.of_conductor(lambda name: order.get(name, 4), np.intp))

    @cached_property
    def is_phase(self) -> Flags:
        return self.phase < 3

    @cached_property
    def is_device_star(self) -> Flags:
        """Whether each node is the ungrounded star point of a single device."""
        return np.asarray(self._named.of_conductor(lambda name: name.endswith(":n"), bool))

    @cached_property
    def by_bus(self) -> Indices:
        """Buses × (a, b, c, n): the node, or −1 where the bus has none."""
        table = np.full((len(self.buses), 5), -1)
        table[self.bus, self.phase] = np.arange(len(self))
        return table[:, :4]

    @cached_property
    def visible(self) -> Indices:
        """The nodes that results show, bus by bus."""
        order = np.lexsort((self.phase, self.bus))
        return order[self.bus[order] > 0]

    @cached_property
    def visible_names(self) -> list[Node]:
        with without_collection():
            return self._named[self.visible]

    def numbers_of(self, names: Sequence[Node]) -> Indices:
        """Return the number of each node, or −1 if there is none, without naming all the others."""
        buses = np.array([self.bus_numbers.get(bus, -1) for bus, _ in names], np.intp)
        is_wanted = np.zeros(len(self.buses) + 1, bool)
        is_wanted[buses] = True
        near = is_wanted[self.bus].nonzero()[0]
        numbers = dict(zip(self._named[near], near.tolist(), strict=True))
        return np.array([numbers.get(name, -1) for name in names], np.intp)

    def find_bus(self, name: str) -> str:
        """Return the name of a bus. Case is ignored if that is unambiguous."""
        if name and name in self.bus_numbers:
            return name
        alike = [bus for bus in self.buses[1:] if bus.lower() == name.lower()]
        if len(alike) > 1:
            raise InputError(f"'{name}' may mean the buses {listing(alike)}, which differ in case.")
        if not alike:
            raise InputError(f"there is no bus '{name}'.{suggestion(name, self.buses[1:])}")
        return alike[0]

    def find(self, bus: str, conductor: str) -> int:
        bus = self.find_bus(bus)
        if conductor == GROUND:
            return -1
        if (bus, conductor) not in self.numbers:
            present = listing(sorted(other for name, other in self.names if name == bus), most=12)
            raise InputError(f"bus '{bus}' has no conductor '{conductor}', only {present}.")
        return self.numbers[bus, conductor]

    def bus_listing(self, which: Flags | Indices) -> str:
        """Return the names of the buses of some nodes, for a message."""
        return listing(self.buses[bus] for bus in self.bus[which] if bus)

"""The point of common coupling: which current is the customer's, and how strong the supply is."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from trafolab.equipment.parts import Element, Role
from trafolab.equipment.record import kind_of
from trafolab.errors import InputError
from trafolab.messages import listing, tr
from trafolab.network.regulated_sources import behind_source_impedance
from trafolab.numerics.arrays import Complexes, Indices
from trafolab.numerics.ties import descending
from trafolab.studies.harmonics.distortion import Distortion

_LEAST_SHARE = 1e-4
"""A path to a source is open if it carries less than this share of a fault at the bus."""
_LEAST_EXPORT = 0.05
"""A site exports if this share of its apparent power, or more, is active power towards the supply."""


class Coupling:
    """A point of common coupling. The customer's current is that of the named elements, or else that
    of the supply."""

    def __init__(self, distortion: Distortion, phases: Indices, names: Sequence[str]) -> None:
        """`phases` are the places of the live phases of the bus among those of the network."""
        self._distortion, self._phases = distortion, phases
        self._lines = distortion.wiring.phases[phases]
        circuit, terminals = distortion.circuit, distortion.wiring.terminals
        legs = circuit.loads
        self._owners = np.concatenate([terminals.owner, legs.owner, legs.owner])
        self._nodes = np.concatenate([terminals.node, legs.start, legs.end])
        self._connected = np.unique(self._owners[np.isin(self._nodes, self._lines)])
        self._named = np.unique([self._find(name) for name in names]).astype(np.intp)
        self.is_named = bool(names)

    def _find(self, name: str) -> int:
        """Return the element at the bus with this name, which may follow its kind and a dot."""
        circuit = self._distortion.circuit
        here: dict[int, Element] = {k: circuit.elements[k] for k in self._connected.tolist()}
        in_full = {k: f"{kind_of(type(element))}.{element.name}" for k, element in here.items()}
        found = [k for k, element in here.items() if name in (element.name, in_full[k])] or [
            k
            for k, element in here.items()
            if name.lower() in (element.name.lower(), in_full[k].lower())
        ]
        bus = circuit.nodes.names[self._lines[0]][0]
        if not found:
            raise InputError(
                f"no element '{name}' is connected to a live phase of bus '{bus}'. Connected "
                f"there: {listing((element.label for element in here.values()), most=12)}."
            )
        if len(found) > 1:
            raise InputError(
                f"several elements at bus '{bus}' are named '{name}'. Write "
                f"{' or '.join(in_full[k] for k in found)}."
            )
        return found[0]

    @cached_property
    def _fault(self) -> tuple[Complexes, float]:
        """The share of each element in a balanced fault at the bus without loads, and its current."""
        distortion, wiring = self._distortion, self._distortion.wiring
        circuit = behind_source_impedance(distortion.circuit, None)
        circuit = circuit.with_fixed_legs(0 * circuit.loads.va)
        across = circuit.widened(wiring.service_volts.of_nodes)[self._phases]
        volts = distortion.service_volts[0, self._phases]
        pattern = np.exp(1j * np.angle(volts))
        state = circuit.factors.solve(injected := across.T @ pattern)
        ohms = abs(pattern.conj() @ (across @ state))
        driven = np.abs(volts).sum() * np.abs(injected[self._lines]).max()
        terminals = wiring.terminals
        here = np.flatnonzero(np.isin(terminals.node, self._lines))
        amps = terminals.amps(circuit, circuit.stamp.amps @ state)[here]
        shares = np.zeros(len(circuit.elements), complex)
        np.add.at(shares, terminals.owner[here], injected[terminals.node[here]].conj() * amps)
        shares /= np.square(np.abs(injected[self._lines])).sum()
        return shares, float(driven / ohms) if ohms > 1e-12 else math.inf

    @property
    def fault_amps(self) -> float:
        """The short-circuit current Isc, without the contribution of the customer's sources."""
        shares, amps = self._fault
        if self._measures_supply:
            return amps
        at_customer = np.intersect1d(self._measured, self._supplies)
        return amps * float(abs(1 - shares[at_customer].sum()))

    def _islands(self, joined: Indices) -> Indices:
        """Return the island of each element, and last of the bus, with only `joined` left on the bus."""
        circuit = self._distortion.circuit
        count, buses = len(circuit.elements), circuit.nodes.bus
        is_tie = (self._nodes >= 0) & np.isin(self._nodes, circuit.nodes.visible)
        owners, bus = self._owners[is_tie], buses[self._nodes[is_tie]]
        kept = (bus != buses[self._lines[0]]) | np.isin(owners, joined)
        size = count + len(circuit.nodes.buses)
        ties = sparse.coo_array(
            (np.ones(kept.sum()), (owners[kept], count + bus[kept])), shape=(size, size)
        )
        islands = connected_components(ties, directed=False)[1]
        return np.append(islands[:count], islands[count + buses[self._lines[0]]])

    @cached_property
    def _sides(self) -> Indices:
        """The island of each element once the bus is taken away."""
        return self._islands(np.zeros(0, np.intp))[:-1]

    @cached_property
    def _supplies(self) -> Indices:
        """The elements at the bus that have a voltage source behind them, from the strongest."""
        table, shares = self._distortion.circuit.branches, np.abs(self._fault[0])
        sources = table.owner[(table.role == Role.SOURCE) & table.is_impedance]
        ranked = self._connected[descending(shares[self._connected])]
        is_fed = np.isin(self._sides[ranked], self._sides[sources]) & (
            shares[ranked] > _LEAST_SHARE
        )
        return np.asarray(ranked[is_fed] if is_fed.any() else ranked[:1])

    @cached_property
    def _measures_supply(self) -> bool:
        """Whether the checked current is that of the strongest supply, or of a branch beside it."""
        if not self.is_named:
            return True
        main = self._supplies[self._sides[self._supplies] == self._sides[self._supplies[0]]]
        named, fed = np.intersect1d(self._named, main), np.setdiff1d(self._named, self._supplies)
        if len(named) and len(fed):
            raise InputError(
                f"{self._labels(named)} supplies the bus, and {self._labels(fed)} is fed from it, "
                "so their currents cannot be added. Name only the elements of the customer."
            )
        return bool(len(named))

    @property
    def _measured(self) -> Indices:
        """The elements whose current is checked."""
        return self._named if self.is_named else np.sort(self._supplies)

    def ambiguous_supplies(self, distorting: Sequence[Element]) -> str:
        """Return the labels of the apparent supplies that may be a customer with a local source.

        In the sum over all supplies, that customer's harmonic current would cancel the utility's.
        """
        sides = self._sides[self._supplies]
        if self.is_named or len(set(sides.tolist())) < 2:
            return ""
        circuit = self._distortion.circuit
        owners = [circuit.position_of(device) for device in distorting if not device._is_source]
        return self._labels(self._supplies[np.isin(sides, self._sides[owners])])

    def _labels(self, owners: Indices) -> str:
        return listing((self._distortion.circuit.elements[k].label for k in owners), most=3)

    @property
    def names(self) -> str:
        """Where the current is measured, such as "from source 'grid'" or "into load 'mill'"."""
        names = self._labels(self._measured)
        if self._measures_supply:
            return tr("from {names}", names=names)
        return tr("into {names}", names=names)

    @property
    def shared_by(self) -> str:
        """The elements whose currents add up to the checked one, if there are several to choose from."""
        fed = np.setdiff1d(self._connected, self._supplies)
        return self._labels(fed) if len(fed) > 1 and not self.is_named else ""

    @cached_property
    def amps(self) -> Complexes:
        """Orders × phases: the current from the supply towards the customer."""
        distortion = self._distortion
        into = np.hstack([distortion.terminal_amps, distortion.leg_amps, -distortion.leg_amps])
        here = np.flatnonzero(np.isin(self._owners, self._measured))
        amps = into[:, here] @ (self._nodes[here, None] == self._lines)
        return np.asarray(-amps if self._measures_supply else amps)

    @property
    def exports(self) -> bool:
        va = self._distortion.service_volts[0, self._phases] * self.amps[0].conj()
        return bool(va.sum().real < -_LEAST_EXPORT * np.abs(va).sum())

    @cached_property
    def site(self) -> list[Element]:
        """The elements on the customer's side of the checked current."""
        elements = self._distortion.circuit.elements
        is_measured = np.isin(np.arange(len(elements)), self._measured)
        islands = self._islands(np.flatnonzero(is_measured != self._measures_supply))
        return [elements[k] for k in np.flatnonzero(islands[:-1] == islands[-1]).tolist()]

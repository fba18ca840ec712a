"""Currents and powers at the terminals of elements, in any solved state."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trafolab.equipment.parts import GROUND, INNER, PHASES, Node
from trafolab.network.circuit import Circuit
from trafolab.network.nodes import NodeNames
from trafolab.numerics.arrays import Complexes, Flags, Indices, Reals, Sparse, appearances
from trafolab.numerics.null_space import selection


@dataclass(frozen=True)
class Terminals:
    """One entry for each element and each conductor of a bus that its linear parts touch."""

    owner: Indices
    _named: NodeNames
    node: Indices
    gather: Sparse
    """Adds up the terminals of parts into these."""
    rated_amps: Reals
    """The rated current of each terminal; NaN where the element has none, and for ground."""
    by_bus: tuple[Indices, list[str], Indices]
    """The element and the bus of each group of terminals, and the group of each terminal."""

    @cached_property
    def names(self) -> list[Node]:
        return self._named[:]

    @cached_property
    def is_phase(self) -> Flags:
        return np.asarray(self._named.of_conductor(lambda c: c in PHASES, bool))

    @cached_property
    def is_neutral(self) -> Flags:
        """Whether each is a neutral, a star point or ground."""
        return np.asarray(
            self._named.of_conductor(lambda c: c in (GROUND, "n") or c.endswith(":n"), bool)
        )

    def returning(self, amps: Complexes) -> Complexes:
        """Return what each group takes of `amps` in its neutral, and in its phases together."""
        owners, _, group = self.by_bus
        sums = np.zeros((2, len(owners), *amps.shape[1:]), complex)
        for total, members in zip(sums, (self.is_neutral, self.is_phase), strict=True):
            np.add.at(total, group[members], amps[members])
        return sums

    def amps(self, circuit: Circuit, branch_amps: Complexes) -> Complexes:
        """The current that flows from the bus into the element."""
        return np.asarray(self.gather @ (circuit.branches.to_terminals.T @ branch_amps))


def terminals_of(circuit: Circuit) -> Terminals:
    """Return the terminals of a circuit, which are the same at every tap and step."""
    table, ends = circuit.branches, circuit.branches.terminals
    outer = np.flatnonzero(ends.bus != (ends.buses.index(INNER) if INNER in ends.buses else -1))
    owner, bus = table.terminal_owner[outer], ends.bus[outer]
    heads, group = appearances(owner * len(ends.buses) + bus)
    firsts, entry = appearances(group * len(ends.conductors) + ends.conductor[outer])
    numbers = np.full(len(ends), -1)
    numbers[outer] = entry
    named, buses = ends.taken(outer[firsts]), [ends.buses[k] for k in bus[heads].tolist()]
    ratings = [element._rated_amps(circuit.setting) for element in circuit.elements]
    pairs = zip(owner[heads].tolist(), buses, strict=True)
    rated = np.array([ratings[k].get(name, np.nan) for k, name in pairs], float)
    return Terminals(
        owner[firsts],
        named,
        table.terminal_node[outer[firsts]],
        selection(numbers, len(firsts)).T.tocsr(),
        np.where(named.of_conductor(GROUND.__eq__, bool), np.nan, rated[group[firsts]]),
        (owner[heads], buses, group[firsts]),
    )

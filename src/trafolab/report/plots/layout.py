"""Where the buses of a network stand on a plot: on a map, and by distance from the source."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve

from trafolab.equipment.bus import Bus
from trafolab.equipment.parts import Role
from trafolab.equipment.phasors import SQRT3
from trafolab.messages import tr
from trafolab.network.circuit import Circuit
from trafolab.network.geography import aspect_at, geographic_points
from trafolab.network.grounding import conducting_rows, support
from trafolab.numerics.arrays import Flags, Indices, Reals, Sparse

MOST_MARKED_BUSES = 150
_TOUCHING_KM = 1e-9
"""The length of a transformer or a switch. A sparse graph cannot hold zero."""


@dataclass(frozen=True)
class Layout:
    """The buses as a graph. Bus 0, which holds the nodes inside devices, is the root of all."""

    circuit: Circuit

    @cached_property
    def links(self) -> tuple[Indices, Indices, Indices]:
        """(element, first bus, other bus) for each bus of an element after its first."""
        table, nodes = self.circuit.branches, self.circuit.nodes
        bus = np.append(nodes.bus, 0)[table.terminal_node]
        pairs = dict.fromkeys(zip(table.terminal_owner[bus > 0], bus[bus > 0], strict=True))
        owner, at = np.array(list(pairs), np.intp).reshape(-1, 2).T
        first = np.searchsorted(owner, owner)
        later = first != np.arange(len(owner))
        return owner[later], at[first][later], at[later]

    @cached_property
    def is_closed(self) -> Flags:
        """Whether current can pass each link."""
        table = self.circuit.branches
        passing = support(conducting_rows(table)) & (table.role == Role.SERIES)
        return np.isin(self.links[0], table.owner[passing])

    @cached_property
    def sources(self) -> Indices:
        table, nodes = self.circuit.branches, self.circuit.nodes
        return np.unique(nodes.bus[support(table.incidence[table.role == Role.SOURCE].T)])

    @cached_property
    def distance(self) -> tuple[Reals, str]:
        """The distance of each bus from the nearest source, and the label of its axis."""
        elements = (self.circuit.elements[owner] for owner in self.links[0])
        km = np.array([element._length_km for element in elements])
        source = tr("the nearest source") if len(self.sources) > 1 else tr("the source")
        if not km.any():
            return self._reach(np.ones(len(km)))[0], tr("Branches from {source}", source=source)
        return self._reach(km + _TOUCHING_KM)[0], tr("Distance from {source} (km)", source=source)

    @cached_property
    def fed_ends(self) -> Indices:
        """The bus that each link feeds; for one that closes a loop, either."""
        _, first, second = self.links
        return np.where(self.parents[first] == second, first, second)

    def low_voltage(self, bases: Reals) -> Flags:
        """The buses below 1 kV of a large network with others above, whose crowd would hide those."""
        is_low = bases <= 1e3 / SQRT3
        return is_low & bool(len(bases) > MOST_MARKED_BUSES and is_low[1:].mean() < 0.95)

    @cached_property
    def is_automatic(self) -> bool:
        """Whether most buses lack coordinates, so that the map is a one-line diagram."""
        return bool(np.isnan(self._given[1:, 0]).mean() > 0.75 or len(self._placed) < 2)

    @cached_property
    def aspect(self) -> float:
        """The length of a unit of y over that of a unit of x: 1, unless they are degrees."""
        points = geographic_points(self.circuit.network).values()
        return aspect_at(float(np.mean([y for _, y in points]))) if points else 1.0

    @cached_property
    def positions(self) -> Reals:
        """Buses × (x, y)."""
        if self.is_automatic:
            return _tree_positions(self.parents)
        # A bus without coordinates stands at the mean of its neighbours.
        positions, (_, first, second) = self._given.copy(), self.links
        missing = np.flatnonzero(np.isnan(positions[:, 0]))
        graph = bus_graph(first, second, np.ones(len(first)), len(positions))
        laplacian = sparse.csr_array(csgraph.laplacian(graph + graph.T))[missing]
        pull = 1e-9 * positions[self._placed].mean(axis=0)
        positions[missing] = spsolve(
            sparse.csc_array(laplacian[:, missing] + 1e-9 * sparse.eye_array(len(missing))),
            pull - laplacian[:, self._placed] @ positions[self._placed],
        )
        return positions

    def paths(self, first: Indices, second: Indices) -> Reals:
        """Links × (start, corner, end) × (x, y). A one-line diagram leaves a bus up or down."""
        start, end = self.positions[first], self.positions[second]
        corner = (start + end) / 2
        if self.is_automatic:
            outwards, inwards = self.parents[second] == first, self.parents[first] == second
            corner[outwards] = np.column_stack([start[:, 0], end[:, 1]])[outwards]
            corner[inwards] = np.column_stack([end[:, 0], start[:, 1]])[inwards]
        return np.stack([start, corner, end], axis=1)

    @cached_property
    def _given(self) -> Reals:
        numbers = self.circuit.nodes.bus_numbers
        given = np.full((len(numbers), 2), np.nan)
        for bus in self.circuit.network.all(Bus):
            if bus.x is not None and bus.y is not None and bus.name in numbers:
                given[numbers[bus.name]] = bus.x, bus.y
        return given

    @cached_property
    def _placed(self) -> Indices:
        return np.flatnonzero(~np.isnan(self._given[:, 0]))

    @cached_property
    def parents(self) -> Indices:
        """The bus from which each is fed."""
        return self._reach(np.ones(len(self.is_closed)))[1]

    def _reach(self, lengths: Reals) -> tuple[Reals, Indices]:
        """Shortest paths from the sources. An open link, or a jump, is taken only if need be."""
        (_, first, second), count = self.links, len(self.circuit.nodes.buses)
        detour = lengths.sum() + 1
        entries = np.full(count - 1, detour * (count + 1))
        entries[self.sources - 1] = _TOUCHING_KM
        # The first bus of an island is its root, since each later one costs a little more.
        entries[entries > 1] *= np.arange(1, np.count_nonzero(entries > 1) + 1)
        graph = bus_graph(
            np.concatenate([first, np.zeros(count - 1, np.intp)]),
            np.concatenate([second, np.arange(1, count)]),
            np.concatenate([lengths + detour * ~self.is_closed, entries]),
            count,
        )
        far, parents = csgraph.dijkstra(graph, directed=False, indices=0, return_predecessors=True)
        return np.where(far < detour, far, np.nan), parents


def bus_graph(first: Indices, second: Indices, lengths: Reals, count: int) -> Sparse:
    """Return the graph of the buses. Of parallel links it keeps the shortest."""
    order = np.argsort(lengths)
    kept = order[np.unique((first.astype(np.intp) * count + second)[order], return_index=True)[1]]
    # SciPy 1.14 finds paths only with 32-bit indices.
    ends = first[kept].astype(np.intc), second[kept].astype(np.intc)
    return sparse.csr_array((lengths[kept], ends), (count, count))


def _tree_positions(parents: Indices) -> Reals:
    """A tree from left to right without crossings: the longest branch runs straight on, and each
    lateral lies above or below, as near as the outlines of what is already there allow."""
    children: list[list[int]] = [[] for _ in parents]
    for bus, parent in enumerate(parents.tolist()[1:], 1):
        children[parent].append(bus)
    order = [0]
    for bus in order:
        order += children[bus]
    rise = np.zeros(len(parents))
    outlines: dict[int, list[list[int]]] = {}
    """For each subtree, column by column from its far end: how far it reaches up and down."""
    for bus in reversed(order):
        laterals = sorted(children[bus], key=lambda child: -len(outlines[child][0]))
        outline = outlines.pop(laterals[0]) if laterals else [[], []]
        for side in outline:
            side.append(0)
        for child in laterals[1:]:
            lateral = [[*side, 0] for side in outlines.pop(child)]
            near = slice(-len(lateral[0]), None)
            gaps = [1 + max(np.add(outline[k][near], lateral[1 - k])) for k in (0, 1)]
            k = int(gaps[1] < gaps[0])
            outline[k][near] = np.add(lateral[k], gaps[k]).tolist()
            rise[child] = gaps[k] * (1 - 2 * k)
        outlines[bus] = outline
    positions = np.zeros((len(parents), 2))
    for bus in order[1:]:
        positions[bus] = positions[parents[bus]] + (1, rise[bus])
    return positions


def polyline(paths: Reals) -> Reals:
    """(x, y) of one curve that lifts the pen between `paths`, which keeps a drawing's file small."""
    gaps = np.full((len(paths), 1, 2), np.nan)
    return np.concatenate([paths, gaps], axis=1).reshape(-1, 2).T

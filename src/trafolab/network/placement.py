"""Places the parts and legs of all elements on numbered nodes, as arrays.

Most elements of a feeder differ only in their buses, length and power. Only the first element with
each `TemplateKey` builds its parts and legs, and the others reuse them as a template.
"""

from collections.abc import Callable, Hashable, Sequence
from math import nan
from typing import Any, NamedTuple

import numpy as np

from trafolab.equipment.parts import Branches, Element, Leg, Node, Part
from trafolab.equipment.voltage_response import VoltageResponse
from trafolab.network.nodes import NodeNames, Nodes
from trafolab.numerics.arrays import Complexes, Indices, Reals, numbered, spans, starts_of

Pieces = Callable[[Element], tuple[Sequence[Part], Sequence[Leg]]]
"""A function that builds the parts and the legs of an element."""


class PlacedParts(NamedTuple):
    """The parts of all elements, in the order of the elements."""

    first: Indices
    """The first part of each element, and the total at the end."""
    kinds: list[Branches]
    kind: Indices
    """Which of `kinds` each part has."""
    scale: Reals
    first_coil: Indices
    terminals: NodeNames
    terminal_node: Indices


class PlacedLegs(NamedTuple):
    """The legs of all elements, in the order of the elements."""

    owner: Indices
    start: Indices
    end: Indices
    va: Complexes
    volts: Reals
    responses: list[VoltageResponse]
    response: Indices
    """Which of `responses` each leg has."""


class _Templates:
    """Parts and legs whose nodes are given as (index among the element's buses, conductor)."""

    def __init__(self) -> None:
        self.parts, self.legs = list[Part](), list[Leg]()
        self.terminals, self.leg_ends = list[int](), list[int]()
        self.counts: list[tuple[int, int, int]] = []
        """The parts, terminals and legs of each template."""
        self.conductors: dict[str, int] = {}

    def add(self, parts: Sequence[Part], legs: Sequence[Leg], buses: Sequence[str]) -> int:
        """Add a template for elements on these buses, and return its number."""
        conductors, before = self.conductors, len(self.terminals)
        for flat, nodes in (
            (self.terminals, [node for part in parts for node in part.nodes]),
            (self.leg_ends, [node for leg in legs for node in leg[:2]]),
        ):
            for bus, conductor in nodes:
                flat += buses.index(bus), conductors.setdefault(conductor, len(conductors))
        self.parts += parts
        self.legs += legs
        self.counts.append((len(parts), (len(self.terminals) - before) // 2, len(legs)))
        return len(self.counts) - 1


def placed(elements: Sequence[Element], pieces: Pieces) -> tuple[Nodes, PlacedParts, PlacedLegs]:
    """Return the nodes, parts and legs. Nodes are numbered by first appearance, in parts before legs."""
    templates, shared = _Templates(), dict[Hashable, int]()
    empty = templates.add((), (), ())
    rows: list[float] = []
    buses, va = list[str](), list[complex]()
    for element in elements:
        key, its_buses, scale, powers = element._template_key() or (None, (), nan, ())
        if (number := shared.get(key)) is None:
            parts, legs = pieces(element)
            nodes = {n for p in parts for n in p.nodes} | {n for leg in legs for n in leg[:2]}
            if key is not None and all(_is_shareable(node, its_buses) for node in nodes):
                number = shared[key] = templates.add(parts, legs, its_buses)
            else:
                its_buses, powers = list({bus for bus, _ in nodes}), [leg.va for leg in legs]
                number = templates.add(parts, legs, its_buses) if nodes else empty
        rows += number, len(buses), scale
        buses += its_buses
        va += powers
    *columns, scales = np.fromiter(rows, float, len(rows)).reshape(-1, 3).T
    template, first_bus = np.array(columns, np.intp)
    counts = np.array(templates.counts).T
    (part, part_owner), (terminal, terminal_owner), (leg, leg_owner) = (
        spans(starts_of(count)[template], count[template]) for count in counts
    )
    # Each end is a bus and a conductor; a leg has two ends.
    leg_end = len(templates.terminals) // 2 + (2 * leg[:, None] + (0, 1)).ravel()
    of_ends = np.array(templates.terminals + templates.leg_ends, np.intp).reshape(-1, 2).T
    slot, conductor = of_ends.take(np.concatenate([terminal, leg_end]), axis=1)
    names, bus = numbered(buses)
    owner = np.concatenate([terminal_owner, np.repeat(leg_owner, 2)])
    ends = NodeNames(names, list(templates.conductors), bus[first_bus[owner] + slot], conductor)
    all_nodes, node = Nodes.of(ends)
    kinds, kind = numbered([item.branches for item in templates.parts])
    responses, response = numbered([item.response for item in templates.legs])
    part_scale = _column(templates.parts, "scale", float)[part]
    placed_parts = PlacedParts(
        starts_of(counts[0][template]),
        kinds,
        kind[part],
        np.where(np.isnan(scales[part_owner]), part_scale, scales[part_owner]),
        _column(templates.parts, "first_coil", np.intp)[part],
        ends.taken(slice(len(terminal))),
        node[: len(terminal)],
    )
    start, end = node[len(terminal) :].reshape(-1, 2).T.copy()
    rated = np.array(va, complex), _column(templates.legs, "volts", float)[leg]
    placed_legs = PlacedLegs(leg_owner, start, end, *rated, responses, response[leg])
    return all_nodes, placed_parts, placed_legs


def _is_shareable(node: Node, buses: Sequence[str]) -> bool:
    """Return whether a node is on one of these buses, and is not named after its element."""
    return node[0] in buses and not node[1].endswith(":n")


def _column(pieces: Sequence[Part | Leg], field: str, dtype: type) -> Any:
    return np.array([getattr(piece, field) for piece in pieces], dtype)

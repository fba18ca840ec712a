"""Compiles a network into a circuit, and derives edited circuits from that.

An edit renews only what it bears on. Other injections keep the branches, and mostly the LU factors.
Other taps, steps or switch states put new numbers into the same branch table. Only an
element that is wired differently has the network compiled again.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from itertools import compress
from operator import is_not
from typing import TypeVar

import numpy as np

from trafolab.equipment.lines.line import LineType
from trafolab.equipment.parts import Element, Setting
from trafolab.equipment.sources.source import PhasorSource
from trafolab.errors import InputError
from trafolab.network.branch_table import branch_table
from trafolab.network.circuit import PATTERN, Circuit
from trafolab.network.leg_table import leg_table
from trafolab.network.network import LastCompiled, Network
from trafolab.network.nodes import Nodes
from trafolab.numerics.arrays import Complexes
from trafolab.numerics.collection import without_collection

Piece = TypeVar("Piece")

_MOST_EDITED_SHARE = 0.25
"""With more than this share of many elements changed, compiling anew is quicker than editing."""


def compile_network(network: Network) -> Circuit:
    """Return the circuit of a network: an edit of the last one of its family, if that can be."""
    # The circuit holds a twin of the network that does not hold the circuit in turn, so that the
    # memory of both is free as soon as the caller lets go.
    twin = copy(network)
    object.__setattr__(twin, "_family", LastCompiled())
    elements, last = tuple(network.elements), network._family.circuit
    changes = _changes(last, twin) if last else None
    if changes is None:
        circuit = _compiled(twin, elements)
    else:
        circuit = edited(last.derived(vars(last).keys() - {"network"}, network=twin), changes)
    network._family.circuit = circuit
    return circuit


def edited(circuit: Circuit, elements: Mapping[int, Element], *, retapped: bool = False) -> Circuit:
    """Return the circuit with other elements at some positions, as if it were compiled with them.

    With `retapped`, the caller knows that no turns ratio leaves a section floating. Stiff branches
    then stay stiff, and the structure is sought again only if a branch starts or stops conducting.
    """
    changes = {k: new for k, new in elements.items() if new is not circuit.elements[k]}
    if not changes:
        return circuit
    standing = list(circuit.elements)
    for position, element in changes.items():
        standing[position] = element
    va = rated_va(circuit, changes)
    own = _pieces(circuit.network, list(changes.values()), circuit.parts_of)
    parts = dict(zip(changes, own, strict=True))
    has_new_code = any(isinstance(element, LineType) for element in changes.values())
    if va is None or has_new_code or not all(map(circuit.branches.has_room, parts, own)):
        return _compiled(circuit.network, tuple(standing))
    if parts := {position: own for position, own in parts.items() if own}:
        branches = circuit.branches.with_parts(parts, keeps_stiff=retapped)
        keeps = retapped and np.array_equal(branches.conducts, circuit.branches.conducts)
        is_alike = np.array_equal(branches.is_stiff, circuit.branches.is_stiff)
        kept = ("modes", "is_cut_off", "loads") * keeps + PATTERN * is_alike
        circuit = circuit.derived(kept, branches=branches)
    if va is not circuit.rated_legs.va:
        circuit = circuit.with_injections(va)
    return circuit.derived(vars(circuit).keys() - {"elements", "wired"}, elements=tuple(standing))


def rated_va(circuit: Circuit, elements: Mapping[int, Element]) -> Complexes | None:
    """Return the rated power of each leg with these elements; None if more than that changes."""
    table = circuit.rated_legs
    va = table.va
    for position, element in elements.items():
        old, new = circuit.elements[position]._legs(), element._legs()
        if [leg._replace(va=0) for leg in old] != [leg._replace(va=0) for leg in new]:
            return None
        if old != new:
            va = va.copy() if va is table.va else va
            va[np.searchsorted(table.owner, position) + np.arange(len(new))] = [
                leg.va for leg in new
            ]
    return va


@without_collection()
def _compiled(network: Network, elements: tuple[Element, ...]) -> Circuit:
    if not any(isinstance(element, PhasorSource) for element in elements):
        raise InputError(
            "the network has no source. Add one, such as the supply of the substation."
        )
    codes: dict[str, LineType] = {}
    for code in (element for element in elements if isinstance(element, LineType)):
        if codes.setdefault(code.name, code) is not code:
            raise InputError(f"{network._place(code)} has the name of {codes[code.name].label}.")
    setting = Setting(float(network.frequency_hz), codes)
    parts = _pieces(network, elements, lambda element: element._parts(setting))
    legs = _pieces(network, elements, lambda element: element._legs())
    branches, index = branch_table(parts, (n for own in legs for leg in own for n in leg[:2]))
    if not index.nodes:
        raise InputError("every conductor of the network is ground; there is nothing to solve.")
    nodes = Nodes(index.nodes, dict(index))
    return Circuit(network, elements, setting, nodes, branches, leg_table(legs, index))


def _changes(last: Circuit, network: Network) -> dict[int, Element] | None:
    """Return the elements by which a network differs from a circuit; None if no edit will do."""
    elements = tuple(network.elements)
    if len(elements) != len(last.elements) or network.frequency_hz != last.setting.frequency_hz:
        return None
    changes = dict(compress(enumerate(elements), map(is_not, last.elements, elements)))
    is_alike = all(type(new) is type(last.elements[k]) for k, new in changes.items())
    return changes if is_alike and len(changes) <= 8 + _MOST_EDITED_SHARE * len(elements) else None


def _pieces(
    network: Network, elements: Sequence[Element], of: Callable[[Element], Sequence[Piece]]
) -> list[Sequence[Piece]]:
    """Return the parts or legs of each element. An error gains the element's file and line."""
    pieces = []
    for element in elements:
        try:
            pieces.append(of(element))
        except InputError as error:
            raise InputError(
                str(error).replace(element.label, network._place(element), 1)
            ) from None
    return pieces

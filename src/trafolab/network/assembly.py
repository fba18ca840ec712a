"""Compiles a network into a circuit, and derives edited circuits from it.

An edit recomputes only what it affects. New load or generator powers keep the branches, and usually
the LU factors. New taps, steps or switch states put new numbers into the same branch table. The
network is compiled again only if an element is connected differently.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import compress, count
from operator import is_not, ne

import numpy as np

from trafolab.equipment.lines.line_type import LineType
from trafolab.equipment.parts import Element, Leg, Part, Setting
from trafolab.equipment.sources.source import PhasorSource
from trafolab.errors import InputError
from trafolab.network.branch_table import branch_table
from trafolab.network.cache import CacheEntry
from trafolab.network.circuit import GROUNDING, PATTERN, STRUCTURE, Circuit
from trafolab.network.leg_table import leg_table
from trafolab.network.network import Network
from trafolab.network.placement import placed
from trafolab.numerics.arrays import Complexes
from trafolab.numerics.collection import without_collection

_MAX_EDITED_FRACTION = 0.25
"""If more than this fraction of the elements has changed, compiling is faster than editing."""


_LAST_CIRCUIT: CacheEntry[Circuit] = CacheEntry(survives_replace=True)
"""The circuit that was compiled last. `recompiled` compares its elements and frequency with those
of the network at hand."""


def compile_network(network: Network) -> Circuit:
    """Return the circuit of a network, by editing the cached circuit where that is possible."""
    return recompiled(network)[0]


def recompiled(
    network: Network, last: Circuit | None = None
) -> tuple[Circuit, dict[int, Element] | None]:
    """Return the circuit of a network, and the elements in which it differs from `last`.

    `last` defaults to the cached circuit. The elements are None if the two have different nodes.
    """
    last = last or network._cache.get(_LAST_CIRCUIT)
    # The circuit refers to a copy of the network with an empty cache. That avoids a reference
    # cycle, so the memory of both is released as soon as the caller drops them.
    twin, changes = network.__copy__(), _changed_elements(last, network) if last else None
    if last is None or changes is None:
        circuit = _compiled(twin, tuple(network.elements))
    else:
        circuit = edited(last.copy_with(network=twin), changes)
    network._cache.put(_LAST_CIRCUIT, circuit)
    return circuit, changes if last and circuit.nodes is last.nodes else None


def edited(circuit: Circuit, elements: Mapping[int, Element], *, retapped: bool = False) -> Circuit:
    """Return the circuit with the elements at some positions replaced, as if compiled with them.

    With `retapped`, the caller guarantees that no turns ratio affects a floating section. Stiff
    branches then stay stiff, and floating and dead sections are searched for again only if a branch
    starts or stops conducting.
    """
    changes = {k: new for k, new in elements.items() if new is not circuit.elements[k]}
    if not changes:
        return circuit
    updated = list(circuit.elements)
    for position, element in changes.items():
        updated[position] = element
    va, rebuilt = _changed_powers(circuit, changes)
    new_parts = [_parts_and_legs(circuit.network, circuit.setting, changes[k])[0] for k in rebuilt]
    has_new_code = any(isinstance(changes[k], LineType) for k in rebuilt)
    same_layouts = map(circuit.branches.has_same_layout, rebuilt, new_parts)
    if va is None or has_new_code or not all(same_layouts):
        return _compiled(circuit.network, tuple(updated))
    if parts := {k: parts for k, parts in zip(rebuilt, new_parts, strict=True) if parts}:
        old = circuit.branches
        new = old.with_parts(parts, keeps_stiff=retapped)
        has_same_unknowns = np.array_equal(new.is_stiff, old.is_stiff)
        kept = list(PATTERN) if has_same_unknowns else []
        if retapped and np.array_equal(new.conducts, old.conducts):
            kept += *STRUCTURE, *GROUNDING, "loads", "is_dead", "leg_shunt"
            is_driven = (old.drive != 0) | (new.drive != 0)
            if has_same_unknowns and parts.keys().isdisjoint(old.owner[is_driven].tolist()):
                kept += "driven_amps", "rhs"
        circuit = circuit.derived(kept, branches=new)
    if va is not circuit.rated_legs.va:
        circuit = circuit.with_injections(va)
    return circuit.copy_with("wired", "for_heavy_load", elements=tuple(updated))


def rated_va(circuit: Circuit, elements: Mapping[int, Element]) -> Complexes | None:
    """Return the rated power of each leg with these elements, or None if a leg changes otherwise."""
    changes = {k: new for k, new in elements.items() if new is not circuit.elements[k]}
    return _changed_powers(circuit, changes)[0]


def _changed_powers(
    circuit: Circuit, elements: Mapping[int, Element]
) -> tuple[Complexes | None, list[int]]:
    """Return `rated_va`, and the positions of the elements whose parts may have changed."""
    table = circuit.rated_legs
    va, rebuilt = table.va, []
    for position, new in elements.items():
        old = circuit.elements[position]
        was, now = old._template_key(), new._template_key()
        if was and now and was[:3] == now[:3] and old.name == new.name:
            powers = now[3]
        else:
            rebuilt.append(position)
            wiring = ([leg._replace(va=0) for leg in item._legs()] for item in (old, new))
            if ne(*wiring):
                return None, rebuilt
            powers = [leg.va for leg in new._legs()]
        if powers:
            va, first = va.copy() if va is table.va else va, table.owner.searchsorted(position)
            va[first : first + len(powers)] = powers
    return va, rebuilt


@without_collection()
def _compiled(network: Network, elements: tuple[Element, ...]) -> Circuit:
    # A source behind an open pole is a source only among the network's own elements.
    if not any(isinstance(element, PhasorSource) for element in (*elements, *network.elements)):
        raise InputError(
            "the network has no source. Add one, such as the supply of the substation. A generator "
            "cannot supply an island: enter a generator set as a source behind its reactance, with "
            "short_circuit_mva = its MVA over X'd in per unit for a motor's start."
        )
    codes: dict[str, LineType] = {}
    for code in (element for element in elements if isinstance(element, LineType)):
        if codes.setdefault(code.name, code) is not code:
            raise InputError(f"{network._place(code)} has the name of {codes[code.name].label}.")
    setting = Setting(float(network.frequency_hz), codes)
    nodes, parts, legs = placed(elements, partial(_parts_and_legs, network, setting))
    if not len(nodes):
        raise InputError("every conductor of the network is ground; there is nothing to solve.")
    branches = branch_table(parts, len(nodes))
    return Circuit(network, elements, setting, nodes, branches, leg_table(legs))


def _changed_elements(last: Circuit, network: Network) -> dict[int, Element] | None:
    """Return the elements in which a network differs from a circuit, or None if it must be compiled."""
    elements = tuple(network.elements)
    if len(elements) != len(last.elements) or network.frequency_hz != last.setting.frequency_hz:
        return None
    changes = {k: elements[k] for k in compress(count(), map(is_not, last.elements, elements))}
    has_same_types = all(type(new) is type(last.elements[k]) for k, new in changes.items())
    are_few = len(changes) <= 8 + _MAX_EDITED_FRACTION * len(elements)
    return changes if has_same_types and are_few else None


def _parts_and_legs(
    network: Network, setting: Setting, element: Element
) -> tuple[Sequence[Part], Sequence[Leg]]:
    """Return the parts and the legs of an element, adding its file and line to any error."""
    try:
        return element._parts(setting), element._legs()
    except InputError as error:
        raise InputError(str(error).replace(element.label, network._place(element), 1)) from None

"""What a result must say about the network: its dead and floating sections, and what was assumed."""

from collections import Counter, defaultdict

import numpy as np

from trafolab.equipment.bus import Bus
from trafolab.equipment.record import kind_of
from trafolab.errors import listing
from trafolab.flow.solve import legs_without_return, no_return_message
from trafolab.network.circuit import Circuit
from trafolab.network.nodes import Nodes
from trafolab.numerics.arrays import Flags, Reals
from trafolab.numerics.null_space import components

_MOST_SECTIONS = 8


def structural_warnings(circuit: Circuit) -> list[str]:
    """What is known before solving."""
    nodes, loads = circuit.nodes, circuit.loads
    warnings = list(circuit.network.warnings)
    if (dead := circuit.is_dead & (nodes.bus > 0)).any():
        text = f"Dead section, which no source reaches: {_places(nodes, dead)}."
        padded = np.append(dead, False)
        if (unserved := padded[loads.start] | padded[loads.end]).any():
            text += f" Not served: {circuit.names_of(loads.owner[unserved])}."
        warnings.append(text)
    floating = circuit.grounding.is_floating & ~circuit.is_dead & (nodes.bus > 0)
    if floating.any():
        section = components(circuit.grounding.floating.T)
        labels = np.unique(section[floating])
        places = [
            _places(nodes, floating & (section == label)) for label in labels[:_MOST_SECTIONS]
        ]
        places += [f"and {len(labels) - _MOST_SECTIONS} more"] * (len(labels) > _MOST_SECTIONS)
        warnings.append(
            f"Floating section{'s' * (len(labels) > 1)}, with no path to ground but stray capacitance: "
            f"{'; '.join(places)}. Use line-to-line voltages there."
        )
    if (stranded := legs_without_return(circuit)).any():
        warnings.append(
            f"{no_return_message(circuit, stranded)}; the loads alone set its voltages to ground."
        )
    if unused := [
        b.name for b in circuit.network.all(Bus) if b.kv and b.name not in nodes.bus_numbers
    ]:
        warnings.append(f"No element stands on bus {listing(unused)}, so its kv is not used.")
    return warnings


def rating_warnings(circuit: Circuit, no_load_leg_volts: Reals) -> list[str]:
    """Loads whose rated voltage does not fit the place they are connected to."""
    loads, dead = circuit.loads, np.append(circuit.is_dead, False)
    ratio = no_load_leg_volts / loads.volts
    misfit = ((ratio < 0.7) | (ratio > 1.4)) & ~dead[loads.start] & ~dead[loads.end]
    if not misfit.any():
        return []
    return [
        f"{circuit.names_of(loads.owner[misfit])}: the voltage is {ratio[misfit][0]:.2f} times the rated "
        "one even without load. kv is line to line, except for a single leg, where it is the leg's own."
    ]


def assumptions(circuit: Circuit) -> list[str]:
    """Each assumed default once, with the elements that it was assumed for."""
    labels = defaultdict(list)
    for element in circuit.elements:
        for assumed in element._assumptions():
            labels[assumed].append(element.label)
    return [f"{listing(names, most=3)}: {assumed}" for assumed, names in labels.items()]


def inventory(circuit: Circuit) -> list[tuple[str, str]]:
    """(label, value) for what the network is and holds."""
    network, nodes = circuit.network, circuit.nodes
    counts = Counter(kind_of(type(element)).replace("_", " ") for element in circuit.elements)
    return [
        *([("Description", network.description)] if network.description else []),
        (
            "Network",
            f"{len(nodes.buses) - 1} buses, {len(nodes.visible)} nodes, {network.frequency_hz:g} Hz",
        ),
        ("Elements", ", ".join(f"{kind}: {count}" for kind, count in counts.items())),
    ]


def _places(nodes: Nodes, which: Flags) -> str:
    """Whole buses by their name, and single conductors as bus.conductor."""
    whole = np.bincount(nodes.bus, ~which) == 0
    return listing(
        nodes.names[k][0] if whole[nodes.bus[k]] else ".".join(nodes.names[k])
        for k in np.flatnonzero(which)
    )

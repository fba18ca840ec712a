"""The voltages that a wye or a delta load sees at a bus."""

from typing import Literal

import numpy as np
from scipy import sparse

from trafolab.equipment.phasors import SQRT3
from trafolab.errors import InputError, counted
from trafolab.network.bases import service_partners
from trafolab.numerics.arrays import Indices, Sparse
from trafolab.numerics.null_space import selection
from trafolab.studies.faults.prefault import Prefault

Connection = Literal["wye", "delta"]

SAG_PU = 0.9
"""A voltage below this is a sag."""
SWELL_PU = 1.1
"""A voltage above this is a swell."""


def live_phases(before: Prefault, bus: str) -> Indices:
    """Return the nodes of the live phases of a bus, of which there must be one."""
    circuit = before.circuit
    phases = circuit.nodes.by_bus[circuit.nodes.bus_numbers[bus], :3]
    live = np.array([node for node in phases if node >= 0 and not circuit.is_dead[node]], np.intp)
    if not len(live):
        raise InputError(
            f"bus '{bus}' has no live phase, so there is no voltage to lose. "
            "Look for an open switch or a missing line between it and the source."
        )
    return live


def sensing_rows(
    before: Prefault, bus: str, connection: Connection | None
) -> tuple[Sparse, Connection]:
    """Rows that give the voltages of the sensitive load per unit, and how it is connected.

    Unless told, it is a wye, or a delta where the bus floats or is a four-wire delta.
    """
    circuit, number = before.circuit, before.circuit.nodes.bus_numbers[bus]
    live, neutral = live_phases(before, bus), circuit.nodes.by_bus[number, 3]
    is_delta_bus = len(live) > 1 and (service_partners(circuit)[1][live] > 1).all()
    connection = connection or ("delta" if is_delta_bus else "wye")
    if connection not in ("wye", "delta") or (connection == "delta" and len(live) < 2):
        raise InputError(
            f"bus '{bus}' has {counted(len(live), 'live phase')} and cannot feed a '{connection}' load."
        )
    others = np.full(len(live), neutral) if connection == "wye" else np.roll(live, -1)
    rows = selection(live, circuit.size) - selection(others, circuit.size)
    base = np.full(len(live), before.bases[number])
    if connection == "delta":
        # The two lines of a centre-tapped service are opposed, not 120° apart.
        opposed = (
            len(live) == 2 and abs(np.angle(before.state[live[0]] / before.state[live[1]])) > 2.7
        )
        base *= 2 if opposed and not is_delta_bus else SQRT3
    elif is_delta_bus and not circuit.grounding.is_floating[live].any():
        base *= np.where(np.abs(rows @ before.state) > 1.2 * base, 1.5, SQRT3 / 2)  # The high leg.
    return sparse.diags_array(1 / base) @ rows, connection

"""The voltages that a wye or a delta load sees at a bus, and the check for a sag."""

from typing import Literal

import numpy as np
from scipy import sparse

from trafolab.equipment.phasors import SQRT3
from trafolab.errors import InputError
from trafolab.messages import tr
from trafolab.network.bases import is_between_phases
from trafolab.numerics.arrays import Indices, Sparse
from trafolab.numerics.null_space import selection
from trafolab.results.checks import Check, Criterion
from trafolab.standards.tolerance_curves import SAG_PU
from trafolab.studies.faults.prefault import Prefault

Connection = Literal["wye", "delta"]

SAG = Criterion("sag_voltage", "residual voltage", "pu", 3, is_maximum=False)
RIDE_THROUGH = Criterion("sag_ride_through", "residual voltage", "pu", 3, False, tolerance=0)
SAG_SOURCE = "the sag threshold of IEC 61000-4-30"


def sag_check(subject: str, pu: float) -> Check:
    """Return a check that fails if the voltage is a sag."""
    return SAG.check(subject, pu, SAG_PU, tr(SAG_SOURCE))


def missing_supply(before: Prefault, bus: str) -> str:
    """Return the reason to doubt a check at a bus that has a phase without supply, or else ""."""
    nodes = before.circuit.nodes
    phases = nodes.by_bus[nodes.bus_numbers[bus], :3]
    is_whole = len(live_phases(before, bus)) == np.sum(phases >= 0)
    return "" if is_whole else tr("Bus {bus} has a phase without supply.", bus=bus)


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


def load_connections(before: Prefault, bus: str) -> set[Connection]:
    """Return how the loads of a bus are connected. A motor sees the line voltages, as a delta does."""
    circuit, nodes = before.circuit, before.circuit.nodes
    sites, owner = circuit.leg_sites, circuit.rated_legs.owner
    is_here = np.append(nodes.is_phase & (nodes.bus == nodes.bus_numbers[bus]), False)[sites]
    return {
        "delta" if is_here[:, leg].all() else "wye"
        for leg in np.flatnonzero(is_here.any(axis=0))
        if not circuit.elements[owner[leg]]._is_generator
    }


def sensing_rows(
    before: Prefault, bus: str, connection: Connection | None
) -> tuple[Sparse, Connection]:
    """Return the matrix that maps a state to the per-unit voltages of a load, and its connection.

    By default the load is a wye, or a delta where the bus floats or is a four-wire delta.
    """
    circuit, number = before.circuit, before.circuit.nodes.bus_numbers[bus]
    live, neutral = live_phases(before, bus), circuit.nodes.by_bus[number, 3]
    is_delta_bus = len(live) > 1 and is_between_phases(circuit)[live].all()
    connection = connection or ("delta" if is_delta_bus else "wye")
    if connection not in ("wye", "delta") or (connection == "delta" and len(live) < 2):
        phases = ", ".join(circuit.nodes.names[node][1] for node in live)
        raise InputError(f"bus '{bus}' is live on {phases} and cannot feed a '{connection}' load.")
    others = np.full(len(live), neutral) if connection == "wye" else np.roll(live, -1)
    rows = selection(live, circuit.size) - selection(others, circuit.size)
    base = np.full(len(live), before.bases[number])
    if connection == "delta":
        # The two lines of a centre-tapped service are opposed, not 120° apart.
        angle = np.angle(before.state[live[0]] / before.state[live[1]])
        opposed = len(live) == 2 and abs(angle) > 2.7
        base *= 2 if opposed and not is_delta_bus else SQRT3
    elif is_delta_bus and not circuit.grounding.is_floating[live].any():
        base *= np.where(np.abs(rows @ before.state) > 1.2 * base, 1.5, SQRT3 / 2)  # The high leg.
    return sparse.diags_array(1 / base) @ rows, connection

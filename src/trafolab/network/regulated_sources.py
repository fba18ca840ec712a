"""Sources that hold their bus in a steady state, and have their impedance in a disturbance."""

from trafolab.equipment.sources.source import Source
from trafolab.network.assembly import edited
from trafolab.network.circuit import Circuit
from trafolab.numerics.arrays import Complexes


def behind_source_impedance(circuit: Circuit, state: Complexes | None) -> Circuit:
    """Return the circuit with each regulated source as an emf behind its impedance.

    The emf is the one that keeps `state` a solution. Without a state, it is the voltage of the bus.
    """
    sources = {k: circuit.elements[k] for k in circuit.network._places_of(Source)}
    held = {k: s for k, s in sources.items() if isinstance(s, Source) and s.regulated}
    if not held:
        return circuit
    amps = 0 * circuit.branches.drive if state is None else circuit.branch_amps(state)
    rows = circuit.branches.rows_of
    changes = {k: source._behind_impedance(-amps[rows(k)[0]]) for k, source in held.items()}
    # As with a tap, the stiff branches stay stiff, so the unknowns are the same.
    return edited(circuit, changes, retapped=True)

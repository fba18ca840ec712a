"""One fault, with every voltage and current."""

from collections import defaultdict
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from trafolab.equipment.lines.line import Line
from trafolab.equipment.loads.load import Generator
from trafolab.equipment.parts import INNER, Node
from trafolab.errors import InputError, NoSolutionError
from trafolab.network.network import Network
from trafolab.numerics.arrays import Complexes
from trafolab.numerics.null_space import selection
from trafolab.results import diagnosis
from trafolab.results.result import Columns, Result, frame_of, records_of
from trafolab.results.state_tables import angles_deg
from trafolab.studies.faults.equations import (
    KIND_NAMES,
    Kind,
    check_fault,
    conductors_of,
    phase_choices,
    solve_faults,
)
from trafolab.studies.faults.prefault import METHOD, Loads, Prefault, prefault

if TYPE_CHECKING:
    import pandas as pd


def fault(
    network: Network,
    bus: str | None = None,
    kind: Kind = "3ph",
    *,
    line: str | None = None,
    fraction: float = 0.5,
    phases: str | tuple[str, ...] | None = None,
    ohms: complex = 0.0,
    loads: Loads = "impedance",
) -> "Fault":
    """A fault at a `bus`, or at a `fraction` of a `line` from its from_bus.

    `ohms` lies between each faulted conductor and ground, or for "ll" between the two. Without
    `phases` it takes a, bc or abc, or failing those the first that the bus has.
    """
    check_fault(kind, ohms)
    if (bus is None) == (line is None):
        raise InputError("give the place of the fault as a bus or as a line, not both or neither.")
    before = prefault(network, loads)
    if line is not None:
        before, bus = _with_line_split(before, network.get(Line, line), fraction)
    circuit, nodes = before.circuit, before.circuit.nodes
    bus = nodes.find_bus(str(bus))
    choices = phase_choices(kind) if phases is None else [conductors_of(kind, phases)]
    conductors = next(
        (c for c in choices if all((bus, name) in nodes.numbers for name in c)), choices[0]
    )
    touched = np.array([nodes.find(bus, conductor) for conductor in conductors])

    picks = selection(touched, circuit.size)
    response = circuit.factors.solve(picks.T.toarray().astype(complex))
    modes = circuit.grounding.free
    shifts = (modes @ (selection(touched, len(nodes)) @ modes).T).toarray()
    overlap = selection(touched, len(nodes)) @ shifts

    def faulted(state: Complexes) -> tuple[Complexes, Complexes]:
        """Return the state in the fault and its currents, from the state without it."""
        volts = (picks @ state)[None]
        solution = solve_faults(kind, (picks @ response)[None], volts, overlap[None], ohms)
        if not solution.is_finite[0]:
            raise NoSolutionError(
                f"bus '{bus}' is held by an ideal source, so a solid fault there draws an infinite "
                "current. Give the source its short_circuit_mva, or the fault some ohms."
            )
        state = state - response @ solution.amps[0]
        state[: len(nodes)] += shifts @ solution.shift[0]
        return state, solution.amps[0]

    before = before.with_limited_currents(lambda state: faulted(state)[0])
    state, amps = faulted(before.state)
    return Fault(
        before,
        state,
        bus,
        kind,
        dict(zip(conductors, amps.tolist(), strict=True)),
        ohms,
    )


def _with_line_split(before: Prefault, line: Line, fraction: float) -> tuple[Prefault, str]:
    """The line in two pieces, and the new bus between them."""
    if not 0 <= fraction <= 1:
        raise InputError(f"fraction = {fraction:g} must lie between 0 and 1.")
    bus = f"{line.name}@{fraction:g}"
    common = {"length_m": None, "length_ft": None}
    near = line.replace(
        to_bus=bus, to_conductors=None, open_at_to=None, length_km=fraction * line._km, **common
    )
    far = line.replace(
        name=bus, from_bus=bus, open_at_from=None, length_km=(1 - fraction) * line._km, **common
    )
    elements = [near if element is line else element for element in before.circuit.elements]
    split = before.rebuilt([*elements, far])
    numbers, bases = split.circuit.nodes.bus_numbers, split.bases.copy()
    bases[numbers[bus]] = bases[numbers[line.from_bus]]
    return replace(split, bases=bases), bus


class Fault(Result):
    """The network during one fault."""

    _title = "Fault"

    def __init__(
        self,
        before: Prefault,
        state: Complexes,
        bus: str,
        kind: Kind,
        amps: dict[str, complex],
        ohms: complex,
    ) -> None:
        self._before, self._state, self._ohms = before, before.tables(state), ohms
        self._subject = before.circuit.network.name
        self.bus, self.kind = bus, kind
        self.amps = amps
        """The phasor of the current from each faulted conductor into the fault."""
        self.starting_state = before.starting_state
        self.warnings, self.assumptions = before.notes(to_ground=kind in ("slg", "llg"), bus=bus)

    @cached_property
    def voltages(self) -> "pd.DataFrame":
        """A row per node, as in a power flow."""
        return frame_of(self._state.voltages)

    @cached_property
    def line_voltages(self) -> "pd.DataFrame":
        """A row per pair of phases of each bus."""
        return frame_of(self._state.line_voltages)

    @cached_property
    def branches(self) -> "pd.DataFrame":
        """A row per terminal of each element, generators too: current and power."""
        return frame_of(self._branches)

    @cached_property
    def _branches(self) -> Columns:
        state, circuit = self._state, self._state.circuit
        legs, amps = circuit.loads, circuit.leg_amps(state.state, state.va) + self._before.leg_amps
        into: dict[tuple[int, Node], complex] = defaultdict(complex)
        for owner, generator in enumerate(circuit.elements):
            if isinstance(generator, Generator):
                first = int(np.searchsorted(legs.owner, owner))
                for leg, (start, end) in enumerate(generator._pairs(), first):
                    into[owner, start] += amps[leg]
                    into[owner, end] -= amps[leg]
        ends = [key for key in into if key[1][0] != INNER]
        if not ends:
            return state.branches
        phasors = np.array([into[key] for key in ends])
        kva = state.volts[[circuit.nodes.numbers[node] for _, node in ends]] * phasors.conj() / 1e3
        rows = {
            **state.naming(np.array([owner for owner, _ in ends])),
            "bus": [bus for _, (bus, _) in ends],
            "conductor": [conductor for _, (_, conductor) in ends],
            "amps": np.abs(phasors),
            "angle_deg": angles_deg(phasors),
            "kw": kva.real,
            "kvar": kva.imag,
            "loading_percent": np.full(len(ends), np.nan),
        }
        return {name: [*state.branches[name], *own] for name, own in rows.items()}

    def _currents(self) -> Columns:
        amps = np.array(list(self.amps.values()))
        return {
            "conductor": list(self.amps),
            "amps": np.abs(amps),
            "angle_deg": angles_deg(amps),
        }

    def _tables(self) -> dict[str, Columns]:
        names = ("voltages", "line_voltages")
        return {
            "fault_currents": self._currents(),
            **{name: getattr(self._state, name) for name in names},
            "branches": self._branches,
        }

    def _json(self) -> dict[str, Any]:
        entry = fault_entry(self.bus, self.kind, self.amps)
        tables = {name: records_of(columns) for name, columns in self._tables().items()}
        return {"faults": [entry], "starting_state": self.starting_state, **tables}

    def _findings(self) -> list[tuple[str, str]]:
        state, nodes = self._state, self._state.circuit.nodes
        through = f"through {self._ohms:g} Ω" if self._ohms else "solid"
        own = np.flatnonzero(nodes.bus == nodes.bus_numbers[self.bus])
        pu = np.nan_to_num(np.abs(state.volts[:-1]) / state.bases[nodes.bus])
        live = np.isfinite(state.service_pu)
        sagged = np.unique(nodes.bus[state.service_pu < 0.9])
        highest = int(np.argmax(pu * live))
        return [
            (
                "Fault",
                f"{KIND_NAMES[self.kind]} on {''.join(self.amps)} at bus {self.bus}, {through}",
            ),
            (
                "Current",
                ", ".join(f"{name} {abs(amps):,.1f} A" for name, amps in self.amps.items()),
            ),
            ("To ground", f"{abs(sum(self.amps.values())):,.1f} A"),
            (
                "At the bus",
                ", ".join(
                    f"{nodes.names[node][1]} {pu[node]:.3f} pu"
                    for node in own[np.argsort(nodes.phase[own])][:6]
                ),
            ),
            ("Below 0.9 pu", f"{len(sagged)} of {len(np.unique(nodes.bus[live]))} buses"),
            ("Highest to ground", f"{pu[highest]:.3f} pu at {state.node_name(highest)}"),
            ("Started from", self.starting_state),
            METHOD,
        ]

    def _inputs(self) -> list[tuple[str, str]]:
        return diagnosis.inventory(self._state.circuit)


def fault_entry(bus: str, kind: str, amps: dict[str, complex]) -> dict[str, Any]:
    """One fault as the JSON has it."""
    return {
        "bus": bus,
        "kind": kind,
        "phases": "".join(amps),
        "amps": {conductor: abs(value) for conductor, value in amps.items()},
        "ground_amps": abs(sum(amps.values())),
    }

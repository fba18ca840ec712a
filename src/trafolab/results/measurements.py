"""The one definition of each measurement: per-unit voltage, unbalance, loading and losses.

Each is a `Readout`, which a power flow or a fault reads in one state and a time series in a kernel.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from trafolab.equipment.parts import Element, RatedCoil, Role
from trafolab.equipment.phasors import TO_SEQUENCE
from trafolab.equipment.record import kind_of
from trafolab.network.accounts import Account
from trafolab.network.bases import buses_without_base, service_partners
from trafolab.network.circuit import Circuit
from trafolab.network.readout import Readout
from trafolab.network.stamps import Quantity
from trafolab.numerics.arrays import Complexes, Flags, Indices, Reals
from trafolab.numerics.null_space import selection
from trafolab.results.pickups import Pickups
from trafolab.results.tables import Columns
from trafolab.results.terminals import Terminals, terminals_of


def booked_kva(circuit: Circuit, state: Complexes) -> list[complex]:
    """Return for each `Account` the power u·i* that all the branches of a circuit take in."""
    volts, amps = circuit.branch_phasors(state)
    totals = circuit.branches.is_booked @ (volts * amps.conj())
    return [total / 1e3 for total in totals.tolist()]


@dataclass(frozen=True)
class Coils:
    """The rated coils of a circuit, element by element. An element's loading is their highest."""

    coils: list[RatedCoil]
    owners: Indices
    """The positions of the elements that have coils."""
    first: Indices
    """The first coil of each of `owners`, and the total at the end."""
    per_unit: Readout
    """The current of each coil over its rated current."""

    @cached_property
    def owner(self) -> Indices:
        """The position of each coil's element."""
        return np.repeat(self.owners, np.diff(self.first))

    def most_loaded(self, per_unit: Reals) -> Indices:
        """Return the most loaded coil of each of `owners`; of equal ones, the first."""
        return np.lexsort((-per_unit.round(9), self.owner))[self.first[:-1]]

    def describe(self, circuit: Circuit, worst: Indices) -> dict[str, list[object]]:
        """Return table columns with the rating of each of `owners`, and where its `worst` coil lies."""
        return {
            "kva": [circuit.elements[owner]._rated_kva for owner in self.owners.tolist()],
            "unit": [self.coils[coil].unit for coil in worst.tolist()],
            "winding": [self.coils[coil].winding for coil in worst.tolist()],
        }


@dataclass(frozen=True)
class RatedLines:
    """The lines, switches and reactors that have a rated current. The loading of each is the highest
    among its conductors, at either end."""

    owners: Indices
    first: Indices
    """The first terminal of each of `owners`, and the total at the end."""
    terminals: Indices
    """Their places among all terminals."""
    per_unit: Readout
    """The current of each terminal over its rated current."""


@dataclass(frozen=True)
class Measurements:
    """The measurements of a circuit, which hold at every position of its taps and steps."""

    circuit: Circuit
    bases: Reals
    """The voltage to neutral that is 1 pu at each bus."""

    @cached_property
    def phases(self) -> Indices:
        """The live phase nodes, bus by bus."""
        nodes = self.circuit.nodes
        return nodes.visible[(nodes.is_phase & ~self.circuit.is_dead)[nodes.visible]]

    @cached_property
    def has_base(self) -> Flags:
        """Whether each of `phases` has a base that the case gives, or that follows from a rating."""
        return ~buses_without_base(self.circuit)[self.circuit.nodes.bus[self.phases]]

    @cached_property
    def _partners(self) -> tuple[Indices, Reals]:
        return service_partners(self.circuit)

    @cached_property
    def nominal_volts(self) -> Reals:
        """The voltage that is 1 pu for the equipment on each of `phases`."""
        return (self.bases[self.circuit.nodes.bus] * self._partners[1])[self.phases]

    @cached_property
    def service_volts(self) -> Readout:
        """The voltage that the equipment on each of `phases` sees. Over `nominal_volts`, it is per unit."""
        count, partners = len(self.circuit.nodes), self._partners[0][self.phases]
        return Readout(selection(self.phases, count) - selection(partners, count))

    @cached_property
    def three_phase_buses(self) -> Indices:
        """The buses on which all of a, b and c are live."""
        is_missing = np.append(self.circuit.is_dead, True)[self.circuit.nodes.by_bus[:, :3]]
        return np.flatnonzero(~is_missing.any(axis=1))

    @cached_property
    def sequence_volts(self) -> list[Readout]:
        """The zero, positive and negative sequence of those buses. Unbalance is |V2|/|V1|."""
        nodes = self.circuit.nodes
        columns = nodes.by_bus[self.three_phase_buses, :3]
        pattern, shape = (
            (columns.ravel(), 3 * np.arange(len(columns) + 1)),
            (len(columns), len(nodes)),
        )
        return [
            Readout(sparse.csr_array((np.tile(weights, len(columns)), *pattern), shape))
            for weights in TO_SEQUENCE
        ]

    @cached_property
    def coils(self) -> Coils:
        table = self.circuit.branches
        owners = np.unique(table.coil_owner)
        by_owner = [self.circuit.elements[owner]._rated_coils() for owner in owners.tolist()]
        coils = [coil for group in by_owner for coil in group]
        first = np.cumsum([0, *map(len, by_owner)])
        rows = first[np.searchsorted(owners, table.coil_owner)] + table.coil_number
        ratings = np.array([coil.rating for coil in coils], float)
        shape = len(coils), len(rows)
        weights = sparse.csr_array((1 / ratings[rows], (rows, np.arange(len(rows)))), shape)
        return Coils(coils, owners, first, Readout(None, Quantity.COIL_AMPS, weights))

    @cached_property
    def terminals(self) -> Terminals:
        return terminals_of(self.circuit)

    @cached_property
    def lines(self) -> RatedLines:
        terminals = self.terminals
        rated = np.flatnonzero(np.isfinite(terminals.rated_amps))
        rated = rated[np.argsort(terminals.owner[rated], kind="stable")]
        owners, first = np.unique(terminals.owner[rated], return_index=True)
        weights = sparse.diags_array(1 / terminals.rated_amps[rated]) @ terminals.gather[rated]
        per_unit = Readout(None, Quantity.TERMINAL_AMPS, sparse.csr_array(weights))
        return RatedLines(owners, np.append(first, len(rated)), rated, per_unit)

    @cached_property
    def pickups(self) -> Pickups:
        return Pickups(self.circuit)

    @cached_property
    def unrated_line_count(self) -> int:
        unrated = np.setdiff1d(self.lossy, self.lines.owners).tolist()
        return sum(self.circuit.elements[owner]._length_km > 0 for owner in unrated)

    @cached_property
    def accounts(self) -> Indices:
        """Where the power u·i* of each branch is booked, in a flat elements × `Account`; or −1."""
        table, account = self.circuit.branches, self.circuit.branches.account
        return np.where(account >= 0, len(Account) * table.owner + account, -1)

    @cached_property
    def lossy(self) -> Indices:
        """The positions of the elements that a table of losses lists."""
        table = self.circuit.branches
        return np.unique(table.owner[np.isin(table.role, (Role.SERIES, Role.CORE))])

    def naming(self, owners: Indices) -> Columns:
        """Return the table columns that name the elements at some positions."""
        elements: list[Element] = [self.circuit.elements[owner] for owner in owners.tolist()]
        return {
            "kind": [kind_of(type(element)) for element in elements],
            "name": [element.name for element in elements],
        }

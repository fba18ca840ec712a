"""Low-rank updates: what an edit of a few elements adds to the sparse maps that the kernels read."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from trafolab.equipment.parts import Element, Role
from trafolab.equipment.sources.source import PhasorSource
from trafolab.network.branch_table import admittances
from trafolab.network.circuit import Circuit
from trafolab.network.grounding import support
from trafolab.network.stamps import Quantity, Stamp
from trafolab.numerics.arrays import Complexes, Indices, Sparse, starts_of, with_data
from trafolab.numerics.dense import block_diagonal
from trafolab.numerics.kernels.lane_rows import Rows
from trafolab.numerics.null_space import selection

Update = Complexes
"""What an edit adds to the entries of `Updates.pattern`."""


class Footprint(NamedTuple):
    """The rows and the unknowns of the circuit's maps that the stamp of an element occupies."""

    branches: Indices
    terminals: Indices
    coils: Indices
    unknowns: Indices

    def rows(self, quantity: Quantity) -> Indices:
        return (self.branches, self.branches, self.terminals, self.coils, self.unknowns)[quantity]


class Updates:
    """The updates that edits of the `movable` elements make to a circuit.

    A *change* is what an update adds to one row of a `Quantity`, in some state. The vector of a block
    holds the changes of each lane, so that its meters are the same at every position.
    """

    def __init__(self, circuit: Circuit, movable: Iterable[int]) -> None:
        self._circuit = circuit
        found = {element: _footprint(circuit, element) for element in movable}
        sources = [k for k in found if isinstance(circuit.elements[k], PhasorSource)]
        self._sources = {k: found[k].branches for k in sources}
        """The branches of each movable source, of which only the emf or the current may change."""
        self._footprints = {k: f for k, f in found.items() if len(f.branches) and k not in sources}
        self.stamped = [*self._footprints, *self._sources]
        """The movable elements that have branches."""
        self._stamp = {
            k: lru_cache(256)(partial(_stamp, circuit, f)) for k, f in self._footprints.items()
        }
        groups = [(q, f) for f in self._footprints.values() for q in Quantity]
        counts, nothing = [len(f.rows(q)) for q, f in groups], [np.zeros(0, np.intp)]
        self._quantity = np.repeat([q for q, _ in groups], counts)
        self._row = np.concatenate([f.rows(q) for q, f in groups] + nothing)
        widths = np.repeat(np.array([len(f.unknowns) for _, f in groups], np.intp), counts)
        unknowns = [np.tile(f.unknowns, len(f.rows(q))) for q, f in groups]
        entries = np.zeros(widths.sum(), complex), np.concatenate(unknowns + nothing)
        self.pattern = sparse.csr_array((*entries, starts_of(widths)), (len(widths), circuit.size))
        """Changes × unknowns, with zeros for the entries of an update."""
        firsts = self.pattern.indptr[starts_of(np.array(counts, np.intp))[:: len(Quantity)]]
        self.first_entry = dict(zip(self._footprints, firsts.tolist(), strict=False))
        """Where the entries of each element with a stamp begin in an update."""

    def changes(self, quantity: Quantity, count: int) -> Sparse:
        """Return the matrix that adds the changes to the `count` rows of a quantity."""
        return selection(np.where(self._quantity == quantity, self._row, -1), count).T

    def equation_entries(self) -> tuple[Indices, Indices]:
        """Return the entries of an update that belong to the equations, and the equation of each."""
        change = np.repeat(np.arange(len(self._row)), np.diff(self.pattern.indptr))
        entries = np.flatnonzero(self._quantity[change] == Quantity.EQUATIONS)
        return entries, self._row[change[entries]]

    def of(self, elements: Mapping[int, Element]) -> Update | None:
        """Return the update to these movable elements; None if they change the structure."""
        found = [self.of_one(k, elements[k]) for k in self._footprints]
        parts = [part for part in found if part is not None]
        if not self.keeps_structure or len(parts) < len(found):
            return None
        return np.concatenate([np.zeros(0, complex), *parts])

    def of_one(self, position: int, element: Element) -> Update | None:
        """Return the entries of an update that belong to one element; None if it needs other unknowns."""
        stamp = self._stamp[position]
        new, old = stamp(element), stamp(self._circuit.elements[position])
        return None if new is None or old is None else new - old

    def driven(self, elements: Mapping[int, Element]) -> Circuit | None:
        """Return the circuit with the sources among these elements, or None if they are unchanged."""
        circuit, drive = self._circuit, None
        for k in self._sources:
            if elements[k] is not circuit.elements[k]:
                drive = circuit.branches.drive.copy() if drive is None else drive
                ((_, branches, *_),) = circuit.parts_of(elements[k])
                drive[self._sources[k]] = branches.drive
        return None if drive is None else circuit.with_drive(drive)

    @cached_property
    def keeps_structure(self) -> bool:
        """Whether no tap or step affects a floating or dead section, or a loop of ideal branches."""
        circuit, table = self._circuit, self._circuit.branches
        steps = np.isin(table.owner, list(self._footprints)) & ~table.is_impedance
        steps &= np.isin(table.role, (Role.SHUNT, Role.SERIES))
        if steps.any():
            # A product would drop the stored zeros, which are the ideal branches.
            is_kept = ~steps.repeat(np.diff(table.matrix.indptr))
            matrix = with_data(table.matrix, table.matrix.data * is_kept)
            circuit = replace(circuit, branches=replace(table, matrix=matrix))
            if support(table.incidence[steps].T)[circuit.is_cut_off].any():
                return False
        sensitive = np.concatenate([support(circuit.modes), support(self._circuit.ideal_loops)])
        return not any(sensitive[f.unknowns].any() for f in self._footprints.values())


def _footprint(circuit: Circuit, element: int) -> Footprint:
    table = circuit.branches
    branches, terminals, coils = (np.arange(s.start, s.stop) for s in table.rows_of(element))
    nodes = np.unique(table.terminal_node[terminals])
    currents = np.flatnonzero(table.owner[table.is_stiff] == element) + len(circuit.nodes)
    return Footprint(branches, terminals, coils, np.concatenate([nodes[nodes >= 0], currents]))


def _stamp(circuit: Circuit, footprint: Footprint, element: Element) -> Update | None:
    """Return the flat maps of one element; None if it needs other unknowns or other sources."""
    table, first, blocks = circuit.branches, footprint.branches[0], []
    for _, part, scale, _ in circuit.parts_of(element):
        matrix = np.asarray(part.matrix * scale, complex)
        rows = slice(first, first + len(matrix))
        was_stiff, is_impedance = table.is_stiff[first : first + 1], table.is_impedance[first]
        siemens, is_stiff = admittances(matrix[None], part.incidence[None], is_impedance, was_stiff)
        has_same_drive = part.drive is None or (part.drive == table.drive[rows]).all()
        if part.is_impedance != is_impedance or is_stiff != was_stiff or not has_same_drive:
            return None
        to_coils = matrix[:, :0] if part.to_coils is None else part.to_coils
        blocks.append((siemens[0], matrix, part.incidence, to_coils))
        first = rows.stop
    admittance, ohms, to_terminals, to_coils = map(block_diagonal, zip(*blocks, strict=True))
    unknowns = footprint.unknowns
    volts = to_terminals @ (table.terminal_node[footprint.terminals, None] == unknowns)
    currents = np.zeros(volts.shape)
    is_current = unknowns >= len(circuit.nodes)
    currents[table.is_stiff[footprint.branches]] = np.eye(len(unknowns))[is_current]
    stamp = Stamp(volts, currents, admittance, ohms, to_terminals, to_coils)
    return np.concatenate([stamp.map_to(quantity).ravel() for quantity in Quantity])


class System:
    """The residual matrix·x + offset of the equations in the form that a kernel reads, for any update.

    The terms of an update are stored as extra entries of the same rows, which a kernel sums like any
    others. Row k is the equation `equations[k]`.
    """

    def __init__(
        self, rows: tuple[Sparse, Complexes], place: Indices, equations: Indices, updates: Updates
    ) -> None:
        fixed, (entries, of_entry) = sparse.csr_array(rows[0]), updates.equation_entries()
        of_entry = np.argsort(equations)[of_entry]
        order = np.argsort(of_entry, kind="stable")
        self.entries, self.slot_rows = entries[order], of_entry[order]
        """The entry of an update that each of `slots` takes, and its row."""
        ends = fixed.indptr[1:][self.slot_rows]
        self.slots = ends + np.arange(len(ends))
        """The places of the extra entries among the values."""
        first = fixed.indptr + np.searchsorted(self.slot_rows, np.arange(len(fixed.indptr)))
        columns = np.insert(fixed.indices, ends, updates.pattern.indices[self.entries])
        self._rows = Rows(
            first.astype(np.uint32),
            place[columns].astype(np.uint32),
            np.insert(fixed.data.astype(complex), ends, 0),
            rows[1].astype(complex),
        )

    def at(self, update: Update | None) -> Rows:
        if update is None or not len(self.slots):
            return self._rows
        values = self._rows.values.copy()
        values[self.slots] = update[self.entries]
        return self._rows._replace(values=values)

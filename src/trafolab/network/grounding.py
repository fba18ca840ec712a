"""Which nodes are dead and which float, found from the structure before anything is solved.

A floating mode is a pattern of node voltages that puts no voltage across any branch, so that
nothing determines it: the common voltage of a delta secondary, or the star point of a Yy bank
together with the zero sequence behind it. The modes are the null space of the incidence.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from trafolab.equipment.parts import Role
from trafolab.network.branch_table import BranchTable
from trafolab.network.nodes import Nodes
from trafolab.numerics.arrays import Flags, Reals, Sparse, with_data
from trafolab.numerics.entries import Entries
from trafolab.numerics.null_space import components, exact_product, null_space, selection


@dataclass(frozen=True)
class Grounding:
    """What determines the ungrounded modes of a circuit. Modes are columns over the nodes."""

    tying_legs: Flags
    """The legs without which some mode would float."""
    floating: Sparse
    """The modes that are determined by stray capacitance alone, or by nothing."""
    free: Sparse
    """The modes that nothing determines."""
    references: Sparse
    """Rows r for which r·v = 0 is the convention that fixes the free modes. An admittance across them
    carries no current, so it makes Y nonsingular without changing the solution."""

    @cached_property
    def has_tying_legs(self) -> bool:
        return bool(self.tying_legs.any())

    @property
    def is_floating(self) -> Flags:
        return support(self.floating)


def support(columns: Sparse) -> Flags:
    """Return whether each row of a sparse array has a nonzero entry."""
    found = np.zeros(columns.shape[0], bool)
    is_by_column = columns.format == "csc"
    found[columns.indices[columns.data != 0] if is_by_column else Entries.of(columns).row] = True
    return found


def conducting_rows(table: BranchTable) -> Sparse:
    """Return a row r for each branch, such that no current flows only if r·v = 0 for all of them."""
    matrix = table.matrix
    row = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
    # Any mix of G and B keeps the null space of a passive admittance.
    mixed = matrix.data.real + np.e * matrix.data.imag
    weights = np.where(table.is_impedance[row], row == matrix.indices, mixed)
    return with_data(matrix, weights) @ table.incidence


def dead_nodes(table: BranchTable, rows: Sparse, nodes: Nodes, legs: Sparse | None = None) -> Flags:
    """Return whether each node is a phase with no path to a source through branches or `legs`, or any
    conductor of a bus without supply."""
    conducts = table.role != Role.STRAY
    if legs is not None:
        rows = sparse.vstack([rows, legs], format="csr")
        conducts = np.append(conducts, np.ones(legs.shape[0], bool))
    labels = components(rows, conducts)
    is_fed = np.zeros(len(labels), bool)
    is_fed[labels[table.incidence[table.role == Role.SOURCE].indices]] = True
    live_bus = np.bincount(nodes.bus, live := is_fed[labels]) > 0
    return np.asarray(~live & (nodes.is_phase | ~live_bus[nodes.bus]))


def grounding(
    table: BranchTable, rows: Sparse, modes: Sparse, legs: Sparse, draws: Flags, nodes: Nodes
) -> Grounding:
    """Find what fixes the ungrounded `modes`: a leg that `draws`, a stray admittance or a convention.

    The convention is that an ideal core has no zero-sequence flux and, if that is not enough, that
    the phase voltages add up to zero at the first bus of the section.
    """
    nothing = sparse.csr_array((0, len(nodes)))
    if not modes.shape[1]:
        return Grounding(np.zeros(legs.shape[0], bool), modes, modes, nothing)
    across = exact_product(legs, modes)
    tying_legs = support(across) & draws
    floating = _undetermined(modes, across, draws)
    free = left = _undetermined(floating, exact_product(rows, floating), table.role == Role.STRAY)
    if not free.shape[1]:
        return Grounding(tying_legs, floating, free, nothing)
    cores = table.role == Role.CORE
    identity = sparse.eye_array(len(nodes), format="csr")
    references = [nothing]
    for candidates, group in (
        (table.incidence[cores], table.owner[cores]),
        (identity[nodes.is_phase], nodes.bus[nodes.is_phase]),
        (identity, np.arange(len(nodes))),
    ):
        while left.shape[1] and (seen := exact_product(candidates, left).tocoo()).nnz:
            first_group = np.full(left.shape[1], group.max())
            np.minimum.at(first_group, seen.col, group[seen.row])
            seen.data[group[seen.row] != first_group[seen.col]] = 0
            references.append(_unit_rows(sparse.csr_array(seen.T @ candidates)))
            left = _undetermined(left, exact_product(references[-1], left))
    return Grounding(tying_legs, floating, free, sparse.vstack(references, format="csr"))


def reference_admittance(references: Sparse, node_siemens: Reals) -> Sparse:
    """Return an admittance across each reference, of the same size as those at its nodes."""
    size = abs(references) @ node_siemens
    return references.T @ sparse.diags_array(np.where(size > 0, size, 1.0)) @ references


def _undetermined(modes: Sparse, across: Sparse, chosen: Flags | None = None) -> Sparse:
    """Return the combinations of `modes` that are zero in some rows; `across` is rows·modes."""
    return exact_product(modes, null_space(across, chosen))


def _unit_rows(rows: Sparse) -> Sparse:
    lengths = np.sqrt(rows.multiply(rows).sum(axis=1))
    kept = np.flatnonzero(lengths)
    return sparse.diags_array(1 / lengths[kept]) @ selection(kept, len(lengths)) @ rows

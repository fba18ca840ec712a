"""Which nodes are dead and which float, found from the structure before anything is solved.

A floating mode is a pattern of node voltages that puts no voltage across any branch, so that
nothing sets its size: the common voltage of a delta secondary, or the star point of a Yy bank
together with the zero sequence behind it. The modes are the null space of the incidence.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from trafolab.equipment.parts import Role
from trafolab.network.branch_table import BranchTable
from trafolab.network.nodes import Nodes
from trafolab.numerics.arrays import Flags, Reals, Sparse
from trafolab.numerics.null_space import components, exact_product, null_space, selection


@dataclass(frozen=True)
class Grounding:
    """How the floating modes of a circuit are settled. Modes are columns over the nodes."""

    tying_legs: Flags
    """The legs without which some mode would float."""
    floating: Sparse
    """The modes that only stray capacitance opposes, if anything does."""
    free: Sparse
    """The modes that nothing opposes."""
    references: Sparse
    """Rows r for which r·v = 0 is the convention that fixes the free modes. An admittance across
    them carries no current, so it makes Y regular and changes no answer."""

    @property
    def is_floating(self) -> Flags:
        return support(self.floating)


def support(columns: Sparse) -> Flags:
    """The rows in which a sparse array has something."""
    return np.asarray(abs(columns).sum(axis=1) > 0)


def conducting_rows(table: BranchTable) -> Sparse:
    """Rows r, one per branch, such that no current flows only if r·v = 0 for all of them."""
    # Any mix of G and B keeps the null space of a passive admittance.
    weights = sparse.diags_array(1.0 * ~table.is_impedance) @ (
        table.matrix.real + np.e * table.matrix.imag
    )
    return sparse.csr_array(
        (weights + sparse.diags_array(1.0 * table.is_impedance)) @ table.incidence
    )


def ungrounded_modes(table: BranchTable, rows: Sparse) -> Sparse:
    """The modes that neither a source, a winding, a line nor a shunt device opposes."""
    return null_space(rows[table.role != Role.STRAY])


def dead_nodes(table: BranchTable, rows: Sparse, nodes: Nodes, *legs: Sparse) -> Flags:
    """Phases that no source reaches by conduction or through `legs`, and every conductor of a bus
    without supply."""
    labels = components(sparse.vstack([rows[table.role != Role.STRAY], *legs], format="csr"))
    fed = support(table.incidence[table.role == Role.SOURCE].T)
    live = np.isin(labels, labels[fed])
    live_bus = np.bincount(nodes.bus, live) > 0
    return np.asarray(~live & (nodes.is_phase | ~live_bus[nodes.bus]))


def grounding(
    table: BranchTable, rows: Sparse, modes: Sparse, legs: Sparse, nodes: Nodes
) -> Grounding:
    """Settle the ungrounded `modes`: by the `legs` that conduct, by strays, then by convention.

    The convention is that an ideal core has no zero-sequence flux, and failing that, that the
    phase voltages add up to zero at the first bus of the section.
    """
    nothing = sparse.csr_array((0, len(nodes)))
    if not modes.shape[1]:
        return Grounding(np.zeros(legs.shape[0], bool), modes, modes, nothing)
    tying_legs = support(exact_product(legs, modes))
    floating = _unopposed(modes, legs)
    free = left = _unopposed(floating, rows[table.role == Role.STRAY])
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
            left = _unopposed(left, references[-1])
    return Grounding(tying_legs, floating, free, sparse.vstack(references, format="csr"))


def reference_admittance(references: Sparse, own_siemens: Reals) -> Sparse:
    """An admittance across each reference, of the size of those at its nodes."""
    size = abs(references) @ own_siemens
    return references.T @ sparse.diags_array(np.where(size > 0, size, 1.0)) @ references


def _unopposed(modes: Sparse, rows: Sparse) -> Sparse:
    return exact_product(modes, null_space(exact_product(rows, modes)))


def _unit_rows(rows: Sparse) -> Sparse:
    lengths = np.sqrt(rows.multiply(rows).sum(axis=1))
    kept = np.flatnonzero(lengths)
    return sparse.diags_array(1 / lengths[kept]) @ selection(kept, len(lengths)) @ rows

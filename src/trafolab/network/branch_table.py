"""All the linear parts of a network as sparse arrays, one row per branch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from trafolab.equipment.frequency import FrequencyLaws
from trafolab.equipment.parts import GROUND, Branches, Node, Part
from trafolab.numerics.arrays import Complexes, Flags, Indices, Reals, Sparse
from trafolab.numerics.null_space import selection

STIFF_SIEMENS = 1e4
"""An impedance that would put more than this into Y keeps its current as an unknown instead."""


class NodeIndex(dict[Node, int]):
    """Numbers the nodes in the order they are first looked up. Ground is −1."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []

    def __missing__(self, node: Node) -> int:
        if node[1] == GROUND:
            return self.setdefault(node, -1)
        self.nodes.append(node)
        return self.setdefault(node, len(self.nodes) - 1)

    def add(self, nodes: Sequence[Node]) -> Indices:
        return np.fromiter(map(self.__getitem__, nodes), np.intp, len(nodes))


class _Batch(NamedTuple):
    """A batch holds the parts of one shape."""

    kinds: list[Branches]
    members: Indices
    """The numbers of the parts."""
    pick: Indices
    """Which of `kinds` each has."""


@dataclass(frozen=True)
class BranchTable:
    """Branch voltages are `incidence`·v. See `Branches` for the equation of each."""

    terminals: list[Node]
    """The nodes of each part in turn, ground included."""
    terminal_node: Indices
    terminal_owner: Indices
    """The position of its element in the network."""
    node_count: int
    to_terminals: Sparse
    """Branches × terminals."""
    to_coils: Sparse
    """Branches × the rated coils of each part in turn."""
    coil_owner: Indices
    coil_number: Indices
    """The place of each coil among the rated coils of its element."""
    matrix: Sparse
    """The block-diagonal matrix of all parts: ohms where `is_impedance`, siemens elsewhere."""
    admittance: Sparse
    """The block-diagonal admittance: siemens for every branch that is not stiff, zero for those that are."""
    drive: Complexes
    owner: Indices
    role: Indices
    is_impedance: Flags
    is_stiff: Flags
    """The current of the branch is an unknown of its own."""
    first_branch: Indices
    """The first branch of each part, and the total at the end."""
    first_part: Indices
    """The first part of each element, and the total at the end."""
    kinds: list[Branches]
    """The branches of each part, at the frequency of the network."""
    scales: Reals

    @cached_property
    def incidence(self) -> Sparse:
        """Branches × nodes."""
        return self.to_terminals @ selection(self.terminal_node, self.node_count)

    @property
    def conducts(self) -> Flags:
        """Whether each branch can carry a current: an impedance, or an admittance that is not zero."""
        return np.asarray(self.is_impedance | (self.matrix.diagonal() != 0))

    def rows_of(self, owner: int) -> tuple[slice, slice, slice]:
        """Return the branches, the terminals and the rated coils of one element."""
        owners = self.owner, self.terminal_owner, self.coil_owner
        branches, terminals, coils = (
            slice(*own.searchsorted([owner, owner + 1])) for own in owners
        )
        return branches, terminals, coils

    def has_room(self, owner: int, parts: Sequence[Part]) -> bool:
        """Whether `parts` have the nodes, shapes and roles of those that an element has here."""
        firsts = self.first_branch[self.first_part[owner] : self.first_part[owner + 1] + 1]
        sizes = (
            m.indptr[firsts[:-1] + 1] - m.indptr[firsts[:-1]]
            for m in (self.to_terminals, self.to_coils)
        )
        present = zip(np.diff(firsts), *sizes, self.role[firsts[:-1]], strict=True)
        wanted = [
            (*p.branches.incidence.shape, _coil_count(p.branches), p.branches.role) for p in parts
        ]
        nodes = [node for part in parts for node in part.nodes]
        return list(present) == wanted and nodes == self.terminals[self.rows_of(owner)[1]]

    def with_parts(self, changed: Mapping[int, Sequence[Part]], *, keeps_stiff: bool) -> Self:
        """Return a copy in which some elements have other parts, for which it `has_room`."""
        table = replace(
            self,
            to_terminals=self.to_terminals.copy(),
            to_coils=self.to_coils.copy(),
            matrix=self.matrix.copy(),
            admittance=self.admittance.copy(),
            drive=self.drive.copy(),
            is_impedance=self.is_impedance.copy(),
            kinds=self.kinds.copy(),
            scales=self.scales.copy(),
            is_stiff=self.is_stiff & (keeps_stiff | ~np.isin(self.owner, list(changed))),
        )
        numbers = [self.first_part[k] + np.arange(len(parts)) for k, parts in changed.items()]
        table._fill([part for parts in changed.values() for part in parts], np.concatenate(numbers))
        return table

    def at(self, order: float) -> Self:
        """Return the table at `order` times the frequency, in which no source drives anything.

        The same branches are stiff. Raises `numpy.linalg.LinAlgError` if another has no impedance.
        """
        matrix, admittance = self.matrix.copy(), self.admittance.copy()
        for laws, (kinds, members, pick), places, is_free in self._over_frequency:
            values, scales = laws.at(order), self.scales[members, None, None]
            matrix.data[places] = siemens = values[pick] * scales
            if kinds[0].is_impedance:
                used = np.bincount(pick[is_free], minlength=len(kinds)) > 0
                values[used] = np.linalg.inv(values[used])
                siemens = values[pick] * (1 / np.where(is_free[:, None, None], scales, np.inf))
            admittance.data[places] = siemens
        return self.with_values(matrix=matrix, admittance=admittance, drive=0 * self.drive)

    def with_values(self, **values: Any) -> Self:
        """Return the table with other matrices or drives on the same incidence."""
        table = replace(self, **values)
        vars(table)["incidence"] = self.incidence
        return table

    @cached_property
    def _over_frequency(self) -> list[tuple[FrequencyLaws, _Batch, Indices, Flags]]:
        """For each batch: its laws, where the data of `matrix` has its parts, and which are not stiff."""
        found = []
        for batch in self._batches(np.arange(len(self.kinds))):
            first, shape = self.first_branch[batch.members], batch.kinds[0].matrix.shape
            places = self.matrix.indptr[first, None, None] + np.arange(np.prod(shape)).reshape(
                shape
            )
            found.append((FrequencyLaws(batch.kinds), batch, places, ~self.is_stiff[first]))
        return found

    def _batches(self, numbers: Indices) -> list[_Batch]:
        """Group some parts by their shape."""
        kinds: dict[Branches, int] = {}
        kind_of_part = np.array(
            [kinds.setdefault(self.kinds[k], len(kinds)) for k in numbers.tolist()], np.intp
        )
        groups: dict[tuple[int, ...], list[Branches]] = {}
        for branches in kinds:
            shape = *branches.incidence.shape, _coil_count(branches), branches.is_impedance
            groups.setdefault(shape, []).append(branches)
        batches = []
        for group in groups.values():
            place = np.full(len(kinds), -1)
            place[[kinds[branches] for branches in group]] = np.arange(len(group))
            members = np.flatnonzero(place[kind_of_part] >= 0)
            batches.append(_Batch(group, numbers[members], place[kind_of_part[members]]))
        return batches

    def _fill(self, parts: Sequence[Part], numbers: Indices) -> None:
        """Write the values of `parts`, a whole batch of one shape at a time."""
        self.scales[numbers] = [part.scale for part in parts]
        for number, part in zip(numbers.tolist(), parts, strict=True):
            self.kinds[number] = part.branches
        for batch, members, pick in self._batches(numbers):
            (count, width), coils = batch[0].incidence.shape, _coil_count(batch[0])
            is_impedance, first = batch[0].is_impedance, self.first_branch[members]
            incidence = np.array([branches.incidence for branches in batch])[pick]
            matrix = np.array([branches.matrix for branches in batch], complex)[pick]
            matrix *= self.scales[members, None, None]
            rows = first[:, None] + np.arange(count)
            admittance, stiff = admittances(matrix, incidence, is_impedance, self.is_stiff[first])
            self.is_impedance[rows], self.is_stiff[rows] = is_impedance, stiff[:, None]
            self.drive[rows] = 0
            self.role[rows] = np.array([branches.role for branches in batch])[pick, None]
            if any(branches.drive is not None for branches in batch):
                drives = [np.zeros(count) if b.drive is None else b.drive for b in batch]
                self.drive[rows] = np.array(drives)[pick]
            shares = np.array([b.to_coils for b in batch])[pick] if coils else incidence[:, :0]
            for target, values, size in (
                (self.to_coils, shares, count * coils),
                (self.to_terminals, incidence, count * width),
                (self.matrix, matrix, count * count),
                (self.admittance, admittance, count * count),
            ):
                target.data[target.indptr[first, None] + np.arange(size)] = values.reshape(
                    len(first), size
                )


def branch_table(
    parts_by_element: Sequence[Sequence[Part]], index: NodeIndex, other_nodes: Sequence[Node]
) -> BranchTable:
    """The table of all parts. Their nodes, and then `other_nodes`, are added to `index`."""
    parts = [part for own in parts_by_element for part in own]
    terminals = [node for part in parts for node in part.nodes]
    terminal_node = index.add(terminals)
    index.add(other_nodes)
    part_counts = np.array([len(own) for own in parts_by_element], np.intp)
    heights = np.array([len(part.branches.matrix) for part in parts], np.intp)
    widths = np.array([len(part.nodes) for part in parts], np.intp)
    part_owner = np.repeat(np.arange(len(part_counts)), part_counts)
    coils = np.array([_coil_count(part.branches) for part in parts], np.intp)
    first_coils = np.array([part.first_coil for part in parts], np.intp) - _starts(coils)[:-1]
    count = heights.sum()
    table = BranchTable(
        terminals=terminals,
        terminal_node=terminal_node,
        terminal_owner=np.repeat(part_owner, widths),
        node_count=len(index.nodes),
        to_terminals=_blocks(heights, widths, float),
        to_coils=_blocks(heights, coils, float),
        coil_owner=np.repeat(part_owner, coils),
        coil_number=np.arange(coils.sum()) + np.repeat(first_coils, coils),
        matrix=_blocks(heights, heights, complex),
        admittance=_blocks(heights, heights, complex),
        drive=np.zeros(count, complex),
        owner=np.repeat(part_owner, heights),
        role=np.zeros(count, np.intp),
        is_impedance=np.zeros(count, bool),
        is_stiff=np.zeros(count, bool),
        first_branch=_starts(heights),
        first_part=_starts(part_counts),
        kinds=[part.branches for part in parts],
        scales=np.ones(len(parts)),
    )
    table._fill(parts, np.arange(len(parts)))
    return table


def _coil_count(branches: Branches) -> int:
    return 0 if branches.to_coils is None else branches.to_coils.shape[1]


def _starts(counts: Indices) -> Indices:
    return np.concatenate([[0], np.cumsum(counts)])


def _blocks(heights: Indices, widths: Indices, dtype: type) -> Sparse:
    """A block-diagonal array of stored zeros, whose data lie block after block."""
    row_widths = np.repeat(widths, heights)
    pointers = _starts(row_widths)
    shift = np.repeat(_starts(widths)[:-1], heights) - pointers[:-1]
    columns = np.arange(pointers[-1]) + np.repeat(shift, row_widths)
    return sparse.csr_array(
        (np.zeros(len(columns), dtype), columns, pointers), (heights.sum(), widths.sum())
    )


def admittances(
    matrices: Complexes, incidence: Reals, is_impedance: bool, was_stiff: Flags
) -> tuple[Complexes, Flags]:
    """Return the siemens that each of a stack of parts puts into Y, and whether it is stiff.

    A stiff part, which `was_stiff` or whose inverse is too large or does not exist, puts in zero.
    """
    if not is_impedance:
        return matrices, np.zeros(len(matrices), bool)
    singular = (
        np.abs(
            np.linalg.det(
                matrices / np.maximum(np.abs(matrices).max(axis=(1, 2), keepdims=True), 1e-100)
            )
        )
        == 0
    )
    singular |= np.abs(matrices).max(axis=(1, 2)) < 1e-100
    siemens = np.asarray(
        np.linalg.inv(np.where(singular[:, None, None], np.eye(matrices.shape[1]), matrices)),
        complex,
    )
    reach = np.abs(incidence).max(axis=2) ** 2 * np.abs(siemens).max(axis=2)
    stiff = was_stiff | singular | ~(reach.max(axis=1) <= STIFF_SIEMENS)
    siemens[stiff] = 0
    return siemens, stiff

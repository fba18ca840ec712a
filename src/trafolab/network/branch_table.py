"""All the linear parts of a network as sparse arrays, one row per branch."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import eq
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from trafolab.equipment.parts import Branches, FrequencyLaws, Part
from trafolab.network.accounts import Account, branch_accounts
from trafolab.network.nodes import NodeNames
from trafolab.network.placement import PlacedParts
from trafolab.numerics.arrays import (
    Complexes,
    Flags,
    Indices,
    Reals,
    Sparse,
    numbered,
    spans,
    starts_of,
    windows,
    with_data,
)
from trafolab.numerics.null_space import selection

STIFF_SIEMENS = 1e4
"""An impedance with a larger admittance is "stiff": its current is an unknown instead of part of Y."""
_BLOCKS = ("matrix", "admittance", "stamps", "to_terminals", "to_coils")
"""The fields of a table that hold a block for each part."""
_Shape = tuple[tuple[int, ...], int, bool]


class _Batch(NamedTuple):
    """Parts of the same shape, which are processed together."""

    kinds: list[Branches]
    members: Indices
    """The numbers of the parts."""
    pick: Indices
    """Which of `kinds` each has."""


@dataclass(frozen=True)
class BranchTable:
    """Branch voltages are `incidence`·v. See `Branches` for the equation of each."""

    terminals: NodeNames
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
    stamps: Sparse
    """Terminals × terminals: the block of each part in Y, which is to_terminalsᵀ·admittance·to_terminals."""
    drive: Complexes
    owner: Indices
    role: Indices
    is_impedance: Flags
    is_stiff: Flags
    """Whether the current of each branch is an unknown of the system."""
    first_branch: Indices
    """The first branch of each part, and the total at the end."""
    first_terminal: Indices
    first_part: Indices
    """The first part of each element, and the total at the end."""
    kinds: list[Branches]
    """The branches of each part, at the frequency of the network."""
    scales: Reals

    @cached_property
    def incidence(self) -> Sparse:
        """Branches × nodes."""
        return self.to_terminals @ selection(self.terminal_node, self.node_count)

    @cached_property
    def conducts(self) -> Flags:
        """Whether each branch can carry a current: an impedance, or an admittance that is not zero."""
        return np.asarray(self.is_impedance | (self.matrix.diagonal() != 0))

    @cached_property
    def stiff(self) -> Indices:
        """The stiff branches, in the order of their currents among the unknowns."""
        return np.flatnonzero(self.is_stiff)

    @cached_property
    def ideal(self) -> Indices:
        """The branches that have no impedance at all, by their number among the stiff ones."""
        stiff, first = self.stiff, self.matrix.indptr
        stored, row = spans(first[stiff], first[stiff + 1] - first[stiff])
        return np.flatnonzero(np.bincount(row, self.matrix.data[stored] != 0, len(stiff)) == 0)

    @cached_property
    def account(self) -> Indices:
        """The `Account` of each branch, or −1."""
        return branch_accounts(self.role, self.owner)

    @cached_property
    def is_booked(self) -> Complexes:
        """Accounts × branches: 1 where a branch is booked on an account, and 0 elsewhere."""
        return np.asarray(self.account == np.arange(len(Account))[:, None], complex)

    def rows_of(self, owner: int) -> tuple[slice, slice, slice]:
        """Return the branches, the terminals and the rated coils of one element."""
        parts = self.first_part[owner : owner + 2]
        return (
            slice(*self.first_branch[parts].tolist()),
            slice(*self.first_terminal[parts].tolist()),
            slice(*self.coil_owner.searchsorted((owner, owner + 1)).tolist()),
        )

    def part(self, number: int) -> Part:
        """Return a part as its element gave it, but with a `first_coil` of 0 if it has no coils."""
        nodes = self.terminals[slice(*self.first_terminal[number : number + 2])]
        coil = self.to_coils.indptr[self.first_branch[number]]
        kind = self.kinds[number]
        first_coil = self.coil_number[self.to_coils.indices[coil]] if _coil_count(kind) else 0
        return Part(tuple(nodes), kind, float(self.scales[number]), int(first_coil))

    def has_same_layout(self, owner: int, parts: Sequence[Part]) -> bool:
        """Return whether `parts` have the same nodes, shapes and roles as the element's present parts."""
        present = self.kinds[self.first_part[owner] : self.first_part[owner + 1]]
        shapes = (
            [(kind.incidence.shape, _coil_count(kind), kind.role) for kind in kinds]
            for kinds in (present, [part.branches for part in parts])
        )
        nodes = [node for part in parts for node in part.nodes]
        return eq(*shapes) and nodes == self.terminals[self.rows_of(owner)[1]]

    def with_parts(self, changed: Mapping[int, Sequence[Part]], *, keeps_stiff: bool) -> Self:
        """Return a copy in which some elements have new parts, which must have the same layout."""
        table = replace(
            self,
            **{name: with_data(old := getattr(self, name), old.data.copy()) for name in _BLOCKS},
            drive=self.drive.copy(),
            is_impedance=self.is_impedance.copy(),
            kinds=self.kinds.copy(),
            scales=self.scales.copy(),
            is_stiff=self.is_stiff.copy(),
        )
        for owner in () if keeps_stiff else changed:
            table.is_stiff[self.rows_of(owner)[0]] = False
        numbers: dict[_Shape, list[int]] = defaultdict(list)
        for owner, parts in changed.items():
            for number, part in enumerate(parts, int(self.first_part[owner])):
                table.kinds[number], table.scales[number] = part.branches, part.scale
                numbers[_shape(part.branches)].append(number)
        table._fill(
            _Batch([table.kinds[k] for k in members], np.array(members), np.arange(len(members)))
            for members in numbers.values()
        )
        return table

    def at(self, order: complex) -> Self:
        """Return the table at `order` times the frequency, with all sources set to zero.

        The same branches are stiff. Raises `numpy.linalg.LinAlgError` if any other has zero impedance.
        """
        matrices, siemens, stamps = [], [], []
        for laws, incidence, is_inverted in self._frequency_data[0]:
            matrices.append(values := laws.at(order))
            siemens.append(values := values.copy())
            values[is_inverted] = np.linalg.inv(values[is_inverted])
            stamps.append(_stamps(incidence, values))
        changes = {}
        for name, blocks, (source, factors) in zip(
            _BLOCKS, (matrices, siemens, stamps), self._frequency_data[1], strict=False
        ):
            data = np.concatenate(blocks, axis=None).take(source, mode="wrap")
            changes[name] = with_data(getattr(self, name), np.multiply(data, factors, out=data))
        return self.with_values(**changes, drive=np.zeros(len(self.drive), complex))

    def with_values(self, **values: Any) -> Self:
        """Return the table with other matrices or drives on the same incidence."""
        table = replace(self, **values)
        vars(table)["incidence"] = self.incidence
        return table

    @cached_property
    def _frequency_data(
        self,
    ) -> tuple[list[tuple[FrequencyLaws, Reals, Flags]], list[tuple[Indices, Reals]]]:
        """What `at` needs, computed once.

        First, for each batch: the frequency laws and incidences of its kinds, and which kinds are
        inverted for Y. Second, for each of `matrix`, `admittance` and `stamps`: the index of each
        stored entry among the values of the kinds, and its scale factor.
        """
        batches, firsts, count = [], self.first_branch[:-1], len(self.kinds)
        is_free = ~self.is_stiff[firsts]
        starts, totals = np.zeros((2, count), np.intp), np.zeros(2, np.intp)
        for kinds, members, pick in _batches(*numbered(self.kinds)):
            incidence = np.array([kind.incidence for kind in kinds])
            is_inverted = np.bincount(pick, is_free[members]) * kinds[0].is_impedance > 0
            batches.append((FrequencyLaws(kinds), incidence, is_inverted))
            sizes = np.square(incidence.shape[1:])
            starts[:, members] = totals[:, None] + sizes[:, None] * pick
            totals += sizes * len(kinds)
        inverse = 1 / np.where(is_free & self.is_impedance[firsts], self.scales, np.inf)
        siemens = np.where(self.is_impedance[firsts], inverse, self.scales)
        squares = np.diff(self.first_branch) ** 2, np.diff(self.first_terminal) ** 2
        sources = [spans(start, square)[0] for start, square in zip(starts, squares, strict=True)]
        scaled = (0, self.scales), (0, siemens), (1, siemens)
        return batches, [(sources[k], np.repeat(factors, squares[k])) for k, factors in scaled]

    def _fill(self, batches: Iterable[_Batch]) -> None:
        """Write the values of some parts, a whole batch of one shape at a time."""
        for batch, members, pick in batches:
            count, coils = len(batch[0].matrix), _coil_count(batch[0])
            is_impedance, first = batch[0].is_impedance, self.first_branch[members]
            incidence = np.array([branches.incidence for branches in batch])
            matrix = np.array([branches.matrix for branches in batch], complex)
            scales, rows = self.scales[members], first[:, None] + np.arange(count)
            siemens, factors, stiff = matrix, scales, np.zeros(len(members), bool)
            if is_impedance:
                siemens, largest_entry = _inverses(matrix, incidence)
                is_too_large = ~(largest_entry[pick] <= STIFF_SIEMENS * scales) | (scales == 0)
                stiff = self.is_stiff[first] | is_too_large
                factors = 1 / np.where(stiff, np.inf, scales)
            self.is_impedance[rows], self.is_stiff[rows] = is_impedance, stiff[:, None]
            self.drive[rows] = 0
            self.role[rows] = np.array([branches.role for branches in batch])[pick, None]
            if any(branches.drive is not None for branches in batch):
                drives = [np.zeros(count) if b.drive is None else b.drive for b in batch]
                self.drive[rows] = np.array(drives)[pick]
            shares = np.array([b.to_coils for b in batch]) if coils else incidence[:, :0]
            for target, top, values, factor in (
                (self.to_coils, first, shares, None),
                (self.to_terminals, first, incidence, None),
                (self.matrix, first, matrix, scales),
                (self.admittance, first, siemens, factors),
                (self.stamps, self.first_terminal[members], _stamps(incidence, siemens), factors),
            ):
                if values.size:
                    blocks = values.reshape(len(batch), -1).take(pick, axis=0)
                    blocks = blocks if factor is None else blocks * factor[:, None]
                    windows(target.data, blocks.shape[1])[target.indptr[top]] = blocks


def branch_table(parts: PlacedParts, node_count: int) -> BranchTable:
    shapes = [(*kind.incidence.shape, _coil_count(kind)) for kind in parts.kinds]
    heights, widths, coils = np.array(shapes, np.intp).T.take(parts.kind, axis=1)
    part_owner = np.repeat(np.arange(len(parts.first) - 1), np.diff(parts.first))
    count = heights.sum()
    table = BranchTable(
        terminals=parts.terminals,
        terminal_node=parts.terminal_node,
        terminal_owner=np.repeat(part_owner, widths),
        node_count=node_count,
        to_terminals=_blocks(heights, widths, float),
        to_coils=_blocks(heights, coils, float),
        coil_owner=np.repeat(part_owner, coils),
        coil_number=spans(parts.first_coil, coils)[0],
        matrix=(matrix := _blocks(heights, heights, complex)),
        admittance=with_data(matrix, np.zeros(len(matrix.data), complex)),
        stamps=_blocks(widths, widths, complex),
        drive=np.zeros(count, complex),
        owner=np.repeat(part_owner, heights),
        role=np.zeros(count, np.intp),
        is_impedance=np.zeros(count, bool),
        is_stiff=np.zeros(count, bool),
        first_branch=starts_of(heights),
        first_terminal=starts_of(widths),
        first_part=parts.first,
        kinds=list(map(parts.kinds.__getitem__, parts.kind.tolist())),
        scales=parts.scale,
    )
    table._fill(_batches(parts.kinds, parts.kind))
    return table


def _shape(branches: Branches) -> _Shape:
    return branches.incidence.shape, _coil_count(branches), branches.is_impedance


def _batches(kinds: list[Branches], kind: Indices) -> list[_Batch]:
    """Group all parts by their shape; `kind` says which of `kinds` each has."""
    _, shape = numbered(list(map(_shape, kinds)))
    batches, shape_of_part = [], shape[kind]
    for number in range(shape.max() + 1):
        group, members = (shape == number).nonzero()[0], (shape_of_part == number).nonzero()[0]
        batch = [kinds[k] for k in group.tolist()]
        batches.append(_Batch(batch, members, group.searchsorted(kind[members])))
    return batches


def _stamps(incidence: Reals, siemens: Complexes) -> Complexes:
    return np.asarray(incidence.transpose(0, 2, 1) @ siemens @ incidence)


def _coil_count(branches: Branches) -> int:
    return 0 if branches.to_coils is None else branches.to_coils.shape[1]


def _blocks(heights: Indices, widths: Indices, dtype: type) -> Sparse:
    """Return a block-diagonal array of explicit zeros, whose data are stored block after block."""
    row_widths = np.repeat(widths, heights)
    pointers = starts_of(row_widths)
    shift = np.repeat(starts_of(widths)[:-1], heights) - pointers[:-1]
    columns = shift.repeat(row_widths)
    columns += np.arange(len(columns))
    zeros: Any = np.zeros(len(columns), dtype)
    return sparse.csr_array((zeros, columns, pointers), (heights.sum(), widths.sum()))


def admittances(
    matrices: Complexes, incidence: Reals, is_impedance: bool, was_stiff: Flags
) -> tuple[Complexes, Flags]:
    """Return the admittance that each of a stack of parts adds to Y, and whether it is stiff.

    A part is stiff if it `was_stiff`, or if its inverse is too large or does not exist. It adds zero.
    """
    if not is_impedance:
        return matrices, np.zeros(len(matrices), bool)
    siemens, largest_entry = _inverses(matrices, incidence)
    stiff = was_stiff | ~(largest_entry <= STIFF_SIEMENS)
    siemens[stiff] = 0
    return siemens, stiff


def _inverses(ohms: Complexes, incidence: Reals) -> tuple[Complexes, Reals]:
    """Return the inverse of each of a stack of impedances, and the largest entry that it adds to Y.

    That entry is infinite for a singular impedance.
    """
    largest = np.abs(ohms).max(axis=(1, 2))
    singular = largest < 1e-100
    if ohms.shape[1] > 1:
        singular |= np.linalg.det(ohms / np.maximum(largest, 1e-100)[:, None, None]) == 0
        singular |= np.linalg.slogdet(ohms)[0] == 0
    if np.count_nonzero(singular):
        ohms = np.where(singular[:, None, None], np.eye(ohms.shape[1]), ohms)
    siemens = np.asarray(np.linalg.inv(ohms), complex)
    largest_entry = np.abs(incidence).max(axis=2) ** 2 * np.abs(siemens).max(axis=2)
    return siemens, np.where(singular, np.inf, largest_entry.max(axis=1))

"""LU refactorisation with known pivots, and forward and back substitution in lanes.

SuperLU chooses the pivots once. Eliminating with them takes a small fraction of its time, so a
matrix in which a few entries have changed is simply factored again.
"""

from typing import NamedTuple

import numpy as np

from trafolab.numerics.arrays import Complexes, Flags, Indices, Reals, Sparse
from trafolab.numerics.factors import Factors
from trafolab.numerics.kernels.compiling import inlined, optional_kernel
from trafolab.numerics.kernels.lane_rows import Places, Rows, added, applied
from trafolab.numerics.kernels.lanes import load_complex, store_complex
from trafolab.numerics.kernels.lu import LUFactors

_DONE, _NO_ROOM, _UNSTABLE = range(3)
_LARGEST_MULTIPLIER = 1e5
"""A pivot this much smaller than an entry below it would cost too many digits."""


class Pivots(NamedTuple):
    """An order of elimination."""

    equations: Indices
    """The row of the matrix that each pivot lies in."""
    place: Indices
    """The pivot that each unknown belongs to."""
    scale: Reals
    """The factor that scales the row of each pivot to a size near 1."""
    room: int
    """An estimate of the number of entries in each factor."""


def pivots_of(matrix: Sparse, factors: Factors) -> Pivots:
    """Return the pivots of `factors`, in a postorder of the elimination tree.

    The fill-in stays the same, and a row then mostly reads what the rows just before it wrote.
    """
    row_rank, column_rank = factors.ranks
    entries, count = matrix.tocoo(), matrix.shape[0]
    ends = np.array([row_rank[entries.row], column_rank[entries.col]])
    order = np.argsort(ends.max(axis=0), kind="stable")
    rank = np.empty(count, np.intp)
    _postorder(
        ends.min(axis=0)[order], ends.max(axis=0)[order], np.empty((3, count), np.intp), rank
    )
    equations = np.argsort(rank[row_rank])
    return Pivots(equations, rank[column_rank], factors.scale[equations], factors.lu.nnz)


def eliminate(system: Rows, pivots: Pivots) -> LUFactors | None:
    """Factor the equations system(x, inputs) = 0; return None if the pivots are unstable.

    Row k of `system` is that of pivot k. Its first columns are the unknowns, by their place, and
    any further ones are inputs. These and the offsets are the rhs, and stay in the lower factor.
    """
    count, room = len(pivots.equations), pivots.room + len(system.values)
    dtype = system.values.dtype
    while True:
        lower, upper = (
            Rows(
                np.zeros(count + 1, np.uint32),
                np.empty(room, np.uint32),
                np.empty(room, dtype),
                np.zeros(count, dtype),
            )
            for _ in range(2)
        )
        scratch = np.zeros(count, dtype), np.full(count, -1), np.empty(count, np.uint32)
        lu = LUFactors(lower, upper, pivots.equations, np.empty(count, dtype), pivots.place)
        status = _eliminate(system, pivots.scale, lu, np.empty(count), *scratch)
        if status != _NO_ROOM:
            return lu if status == _DONE else None
        room *= 2


@inlined
def eliminate_again(system: Rows, lu: LUFactors, is_stale: Flags, dense: Reals | Complexes) -> None:
    """Update the factors of a system in the stale rows, and in all that depend on them.

    The pattern of the system must be the one that `eliminate` saw. `is_stale` and `dense` have an entry
    for each unknown and input. No row is stale afterwards.
    """
    lower, upper, count = lu.lower, lu.upper, len(lu.reciprocals)
    for row in range(count):
        left, right = lower.first[row], lower.first[row + 1]
        for entry in range(left, right):
            is_stale[row] |= is_stale[lower.columns[entry]]
        if not is_stale[row]:
            continue
        dense[row] = 0
        for entry in range(left, right):
            dense[lower.columns[entry]] = 0
        for entry in range(upper.first[row], upper.first[row + 1]):
            dense[upper.columns[entry]] = 0
        for entry in range(system.first[row], system.first[row + 1]):
            dense[system.columns[entry]] += system.values[entry]
        for entry in range(left, right):
            column = lower.columns[entry]
            if column < count:
                for other in range(upper.first[column], upper.first[column + 1]):
                    dense[upper.columns[other]] += dense[column] * upper.values[other]
        pivot = dense[row]
        lu.reciprocals[row] = pivot.conjugate() * (1 / (pivot.real**2 + pivot.imag**2))
        lower.offset[row] = -system.offset[row] * lu.reciprocals[row]
        for entry in range(left, right):
            lower.values[entry] = -dense[lower.columns[entry]] * lu.reciprocals[row]
        for entry in range(upper.first[row], upper.first[row + 1]):
            upper.values[entry] = -dense[upper.columns[entry]] * lu.reciprocals[row]
    for row in range(count):
        is_stale[row] = False


@inlined
def substitute(lu: LUFactors, vector: Reals) -> None:
    """Solve in every lane. `vector` holds the unknowns, which are overwritten, then the inputs."""
    count = len(lu.lower.offset)
    for row in range(count):
        real, imag = applied(lu.lower, np.uint64(row), vector)
        store_complex(vector, row, real, imag)
    for row in range(count - 1, -1, -1):
        real, imag = load_complex(vector, row)
        real, imag = added(lu.upper, np.uint64(row), vector, real, imag)
        store_complex(vector, row, real, imag)


@optional_kernel
def _eliminate(
    system: Rows,
    scale: Reals,
    lu: LUFactors,
    pivot_size: Reals,
    dense: Complexes,
    seen_in: Indices,
    waiting: Places,
) -> int:
    """Crout's method, a row at a time. `waiting` lists the columns of the row that are left."""
    lower, upper = lu.lower, lu.upper
    count, in_lower, in_upper = len(scale), 0, 0
    for row in range(count):
        entries = range(system.first[row], system.first[row + 1])
        if max(in_lower, in_upper) + count + len(entries) > len(lower.values):
            return _NO_ROOM
        left = 0
        dense[row], seen_in[row] = 0, row
        for entry in entries:
            column, value = system.columns[entry], system.values[entry]
            if column >= count:
                lower.columns[in_lower], lower.values[in_lower] = column, value
                in_lower += 1
            elif value != 0:
                left = _add(dense, seen_in, waiting, left, row, column, value)
        while left:
            nearest = 0
            for k in range(1, left):
                nearest = k if waiting[k] < waiting[nearest] else nearest
            column = waiting[nearest]
            if column > row:
                break
            left -= 1
            waiting[nearest] = waiting[left]
            value = dense[column]
            if not _size(value) * scale[row] <= _LARGEST_MULTIPLIER * pivot_size[column]:
                return _UNSTABLE
            lower.columns[in_lower], lower.values[in_lower] = column, value
            in_lower += 1
            for entry in range(upper.first[column], upper.first[column + 1]):
                fill = value * upper.values[entry]
                left = _add(dense, seen_in, waiting, left, row, upper.columns[entry], fill)
        pivot = dense[row]
        pivot_size[row] = _size(pivot) * scale[row]
        if not pivot_size[row] > 0:
            return _UNSTABLE
        inverse = pivot.conjugate() * (-1 / (pivot.real**2 + pivot.imag**2))
        for entry in range(lower.first[row], in_lower):
            lower.values[entry] *= inverse
        lower.offset[row], lu.reciprocals[row] = system.offset[row] * inverse, -inverse
        for k in range(left):
            upper.columns[in_upper] = waiting[k]
            upper.values[in_upper] = dense[waiting[k]] * inverse
            in_upper += 1
        lower.first[row + 1], upper.first[row + 1] = in_lower, in_upper
    return _DONE


@inlined
def _add(
    dense: Complexes,
    seen_in: Indices,
    waiting: Places,
    left: int,
    row: int,
    column: int,
    value: complex,
) -> int:
    if seen_in[column] == row:
        dense[column] += value
        return left
    dense[column], seen_in[column], waiting[left] = value, row, column
    return left + 1


@inlined
def _size(value: complex) -> float:
    return abs(value.real) + abs(value.imag)


@optional_kernel
def _postorder(earlier: Indices, later: Indices, scratch: Indices, rank: Indices) -> None:
    """Rank the nodes of the elimination tree of these edges, which are sorted by `later`.

    The tree is found by Liu's method, with path compression.
    """
    count = len(rank)
    parent, ancestor, size = scratch[0], scratch[1], scratch[2]
    for node in range(count):
        parent[node], ancestor[node], size[node] = -1, -1, 1
    for edge in range(len(later)):
        node, top = earlier[edge], later[edge]
        while node != top and node >= 0:
            following, ancestor[node] = ancestor[node], top
            if following < 0:
                parent[node] = top
            node = following
    for node in range(count):
        if parent[node] >= 0:
            size[parent[node]] += size[node]
    highest_free, for_roots = ancestor, count - 1
    for node in range(count - 1, -1, -1):
        if parent[node] < 0:
            rank[node] = for_roots
            for_roots -= size[node]
        else:
            rank[node] = highest_free[parent[node]]
            highest_free[parent[node]] -= size[node]
        highest_free[node] = rank[node] - 1

"""The sparse matrices and the workspace that all parts of the kernel share."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from trafolab.numerics.arrays import Reals, Sparse
from trafolab.numerics.kernels.compiling import inlined
from trafolab.numerics.kernels.lane_rows import Places


class Entries(NamedTuple):
    """A sparse matrix, entry by entry."""

    row: Places
    column: Places
    value: Reals


class Workspace(NamedTuple):
    """The state, and room to work in."""

    z: Reals
    history: Reals
    rates: Reals
    response: Reals
    factored: Reals
    move: Reals
    column: Reals
    spare: Reals


def entries_of(matrix: Sparse) -> Entries:
    """Return the entries of a sparse matrix, column by column."""
    by_column = sparse.csc_array(matrix, copy=True)
    by_column.eliminate_zeros()
    found = by_column.tocoo()
    return Entries(found.row.astype(np.uint32), found.col.astype(np.uint32), found.data * 1.0)


@inlined
def accumulate(entries: Entries, source: Reals, target: Reals) -> None:
    for k in range(len(entries.value)):
        target[entries.row[k]] += entries.value[k] * source[entries.column[k]]

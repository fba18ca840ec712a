"""Sparse rows that kernels apply to a vector of complex lanes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from trafolab.numerics.arrays import Complexes, Indices, Reals, Sparse
from trafolab.numerics.kernels.compiling import compiled_as, inlined
from trafolab.numerics.kernels.lanes import WIDTH, Index, Lanes, load_complex, spread

Places = NDArray[np.uint32]
"""Indices for kernels."""


class Rows(NamedTuple):
    """The map x → matrix·x + offset, with the matrix in compressed rows."""

    first: Places
    columns: Places
    values: Complexes
    offset: Complexes


def rows_from(matrix: Sparse, place: Indices) -> Rows:
    """Return the rows of `matrix`, for a vector that keeps its entry k at `place[k]`."""
    matrix = sparse.csr_array(matrix)
    return Rows(
        matrix.indptr.astype(np.uint32),
        place[matrix.indices].astype(np.uint32),
        matrix.data.astype(complex),
        np.zeros(matrix.shape[0], complex),
    )


def _added(rows: Rows, row: Index, vector: Reals, real: Lanes, imag: Lanes) -> tuple[Lanes, Lanes]:
    for entry in range(rows.first[row], rows.first[row + 1]):
        value = rows.values[entry]
        x, y = load_complex(vector, rows.columns[entry])
        real = real + value.real * x - value.imag * y
        imag = imag + value.real * y + value.imag * x
    return real, imag


@compiled_as(_added)
def added(rows: Rows, row: Index, vector: Reals, real: Lanes, imag: Lanes) -> tuple[Lanes, Lanes]:
    """Return real + j·imag, plus one row of the matrix times `vector`."""
    first, end = rows.first[row], rows.first[row + 1]
    if first == end:
        return real, imag
    parts = vector.take(rows.columns[first:end], 0).reshape(-1, 2 * WIDTH)
    products = rows.values[first:end].dot(parts)
    sums = products[:WIDTH] + 1j * products[WIDTH:]
    return real + sums.real, imag + sums.imag


@inlined
def applied(rows: Rows, row: Index, vector: Reals) -> tuple[Lanes, Lanes]:
    """Return one entry of matrix·vector + offset."""
    offset = rows.offset[row]
    return added(rows, row, vector, spread(offset.real), spread(offset.imag))

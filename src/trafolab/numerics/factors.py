"""Sparse LU factors of a matrix whose rows differ by many orders of magnitude."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from trafolab.numerics.arrays import Indices, Reals, Sparse, starts_of, with_data
from trafolab.numerics.copies import copied

_PIVOT_THRESHOLD = 0.01
_MAX_WEAK_PIVOTS = 100
_MAX_WEAK_FRACTION = 0.05
_MAX_NORMAL_ENTRIES = 100_000
_MIN_ORDERED_SIZE = 100
"""The smallest size of matrix for which caching the ordering saves time."""
_MIN_TRANSPOSED_SIZE = 500
_MAX_CHANGE, _SMALL_ENTRY = 0.5, 0.2
"""A scale still suits a matrix if no entry has changed its magnitude by more than this share of
itself, or of a small entry. The largest of each row is then still near 1."""


def equilibrated(matrix: Sparse, start: Reals | None = None) -> tuple[Sparse, Reals]:
    """Return D·matrix·D and the diagonal of D, chosen so that each row's largest entry is near 1.

    This is Ruiz's iteration, for a matrix with a symmetric pattern. D holds powers of two, so
    scaling adds no rounding error. One sweep is enough when `start` is the scale of a similar
    matrix.
    """
    matrix = matrix.tocsc()
    counts, rows = np.diff(matrix.indptr), matrix.indices.astype(np.intp)
    sizes, filled = np.abs(matrix.data), counts.nonzero()[0]
    starts = matrix.indptr[filled]
    scale, sweeps = (np.ones(len(counts)), 3) if start is None else (start.copy(), 1)
    for _ in range(sweeps if len(filled) else 0):
        largest = np.maximum.reduceat(sizes * scale[rows], starts) * scale[filled]
        scale[filled] /= np.sqrt(np.where(largest > 0, largest, 1))
    scale = np.exp2(np.rint(np.log2(scale)))
    data = matrix.data * (scale[rows] * scale.repeat(counts))
    return copied(
        matrix, data=data, indices=matrix.indices.copy(), indptr=matrix.indptr.copy()
    ), scale


def _column_ordering(matrix: Sparse) -> str:
    """Minimum degree gives sparser factors than COLAMD, but it forms AᵀA, which can be large."""
    entries = np.square(np.bincount(matrix.indices)).sum()
    return "MMD_ATA" if entries <= _MAX_NORMAL_ENTRIES else "COLAMD"


class _KnownOrder:
    """The elimination order and the scale of the first matrix that had some sparsity pattern."""

    def __init__(self, matrix: Sparse, place: Indices, scale: Reals, is_transposed: bool) -> None:
        self._matrix, self._place, self._scale = matrix, place.astype(np.intp), scale
        self.order, self._is_transposed = np.empty_like(self._place), is_transposed
        self.order[place] = np.arange(len(place))

    def fits(self, matrix: Sparse) -> bool:
        """Return whether a matrix has the same pattern."""
        known = self._matrix
        return (known.indptr is matrix.indptr and known.indices is matrix.indices) or (
            np.array_equal(known.indptr, matrix.indptr)
            and np.array_equal(known.indices, matrix.indices)
        )

    def equilibrated(self, matrix: Sparse) -> tuple[Sparse, Reals]:
        """Return a matrix that `fits`, or its transpose, `equilibrated` and in this order."""
        places, factors, first, sizes, allowed = self._layout
        data, scale = matrix.data.take(places), self._scale[self.order]
        scaled = data * factors
        if (np.abs(np.abs(scaled) - sizes) <= allowed).all():
            return with_data(first, scaled), scale
        return equilibrated(with_data(first, data), scale)

    @cached_property
    def _layout(self) -> tuple[Indices, Reals, Sparse, Reals, Reals]:
        """For the entries of the first matrix in this order: the place and the scale of each, the
        scaled matrix, and the magnitude of each with the change that it may have."""
        matrix, size = self._matrix, len(self.order)
        rows, columns = np.arange(size).repeat(np.diff(matrix.indptr)), matrix.indices
        factors = self._scale[rows] * self._scale[columns]
        rows, columns = self._place[rows], self._place[columns]
        rows, columns = (columns, rows) if self._is_transposed else (rows, columns)
        places = (columns * size + rows).argsort()
        factors, starts = factors[places], starts_of(np.bincount(columns, minlength=size))
        stored = (
            matrix.data[places] * factors,
            rows[places].astype(np.int32),
            starts.astype(np.int32),
        )
        sizes = np.abs(stored[0])
        allowed = _MAX_CHANGE * np.maximum(sizes, _SMALL_ENTRY)
        return places, factors, sparse.csc_array(stored, matrix.shape), sizes, allowed


class Ordering:
    """A cache of the elimination order of the last sparsity pattern that was factored with it.

    That order depends on the pattern alone, so reusing it saves time and changes only rounding errors.
    """

    known: _KnownOrder | None = None
    """It is read once and replaced whole, so that threads may share an ordering."""


class Factors:
    """The LU factors `lu` of diag(scale)·matrix·diag(scale), with diagonal pivots where possible.

    Off-diagonal pivots undo a symmetric ordering, and many of them cause fill-in that grows with
    the square of the size. Such a matrix is ordered by the pattern of AᵀA, which bounds the fill-in
    for any row pivots. A matrix that comes with an `ordering` must be in CSR format, with a
    symmetric pattern. If it is large, `lu` factors its transpose, since SuperLU solves the
    transposed equations faster.

    Raises `numpy.linalg.LinAlgError` if the matrix is singular.
    """

    def __init__(self, matrix: Sparse, ordering: Ordering | None = None) -> None:
        ordering = ordering if matrix.shape[0] >= _MIN_ORDERED_SIZE else None
        known = ordering.known if ordering else None
        self._order = None
        self.is_transposed = ordering is not None and matrix.shape[0] >= _MIN_TRANSPOSED_SIZE
        if known and known.fits(matrix):
            self._order = known.order
            scaled, self._scale = known.equilibrated(matrix)
        else:
            scaled, self._scale = equilibrated(matrix.T if self.is_transposed else matrix)
        weak = np.abs(scaled.diagonal()) < _PIVOT_THRESHOLD
        is_symmetric = bool(weak.sum() <= _MAX_WEAK_PIVOTS + _MAX_WEAK_FRACTION * len(weak))
        method = "MMD_AT_PLUS_A" if self._order is None else "NATURAL"
        try:
            self.lu = splu(
                scaled,
                permc_spec=method if is_symmetric else _column_ordering(scaled),
                diag_pivot_thresh=_PIVOT_THRESHOLD,
                relax=1,
                panel_size=1,
                options={"SymmetricMode": is_symmetric},
            )
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from error
        if ordering and self._order is None and is_symmetric:
            ordering.known = _KnownOrder(matrix, self.lu.perm_c, self._scale, self.is_transposed)

    @property
    def scale(self) -> Reals:
        return np.asarray(self._unordered(self._scale))

    @property
    def ranks(self) -> tuple[Indices, Indices]:
        """The row of `lu` for each equation, and the column for each unknown."""
        rows, columns = (
            self._unordered(p).astype(np.intp) for p in (self.lu.perm_r, self.lu.perm_c)
        )
        return (columns, rows) if self.is_transposed else (rows, columns)

    @property
    def triangles(self) -> tuple[Sparse, Sparse]:
        """L, whose diagonal is 1, and U of the scaled matrix in those `ranks`."""
        lower, upper = self.lu.L, self.lu.U
        if not self.is_transposed:
            return lower, upper
        pivots = upper.diagonal()
        return upper.T @ sparse.diags_array(1 / pivots), sparse.diags_array(pivots) @ lower.T

    def solve(self, rhs: Any, *, transposed: bool = False) -> Any:
        """Return matrix⁻¹·rhs, for a vector or for columns."""
        scale = self._scale if rhs.ndim == 1 else self._scale[:, None]
        rhs = rhs if self._order is None else rhs[self._order]
        trans = "N" if transposed == self.is_transposed else "T"
        return self._unordered(scale * self.lu.solve(scale * rhs, trans))

    def _unordered(self, values: Any) -> Any:
        if self._order is None:
            return values
        found = np.empty_like(values)
        found[self._order] = values
        return found

"""Sparse LU factors of a matrix whose rows differ in size by many orders."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from trafolab.numerics.arrays import Reals, Sparse

_PIVOT_THRESHOLD = 0.01
_MOST_WEAK_PIVOTS = 100
_MOST_WEAK_SHARE = 0.05


def equilibrated(matrix: Sparse) -> tuple[Sparse, Reals]:
    """D·matrix·D and the diagonal of D, chosen so that each row's largest entry is near 1.

    Ruiz's iteration, for a matrix with a symmetric pattern. D holds powers of two, so scaling
    adds no rounding error.
    """
    scaled = sparse.csc_array(matrix, copy=True)
    counts = np.diff(scaled.indptr)
    columns = np.repeat(np.arange(len(counts)), counts)
    sizes, scale = np.abs(scaled.data), np.ones(len(counts))
    for _ in range(3 if scaled.nnz else 0):
        largest = np.ones(len(counts))
        entries = sizes * scale[scaled.indices] * scale[columns]
        largest[counts > 0] = np.maximum.reduceat(entries, scaled.indptr[:-1][counts > 0])
        scale /= np.sqrt(np.where(largest > 0, largest, 1))
    scale = np.exp2(np.round(np.log2(scale)))
    scaled.data *= scale[scaled.indices] * scale[columns]
    return scaled, scale


class Factors:
    """`lu` factors diag(scale)·matrix·diag(scale), with pivots on the diagonal where it can.

    Pivots off the diagonal undo a symmetric ordering, and many of them fill the factors with the
    square of the size. Such a matrix is ordered by COLAMD, whose bound holds for any row pivots.

    Raises `numpy.linalg.LinAlgError` if the matrix is singular.
    """

    def __init__(self, matrix: Sparse) -> None:
        scaled, self.scale = equilibrated(matrix)
        weak = np.abs(scaled.diagonal()) < _PIVOT_THRESHOLD
        is_symmetric = bool(weak.sum() <= _MOST_WEAK_PIVOTS + _MOST_WEAK_SHARE * len(weak))
        try:
            self.lu = splu(
                scaled,
                permc_spec="MMD_AT_PLUS_A" if is_symmetric else "COLAMD",
                diag_pivot_thresh=_PIVOT_THRESHOLD,
                relax=1,
                panel_size=1,
                options={"SymmetricMode": is_symmetric},
            )
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from error

    def solve(self, rhs: Any, *, transposed: bool = False) -> Any:
        """matrix⁻¹·rhs, for a vector or for columns."""
        scale = self.scale if rhs.ndim == 1 else self.scale[:, None]
        return scale * self.lu.solve(scale * rhs, "T" if transposed else "N")

"""Null spaces of sparse incidence-like matrices, found mostly by graph search."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from trafolab.numerics.arrays import Indices, Sparse

_CANCELLED = 1e-9
"""A sum this small beside its terms is a zero with rounding error."""


def exact_product(left: Sparse, right: Sparse) -> Sparse:
    """left·right, without the entries whose terms cancel."""
    product = left @ right
    return sparse.csr_array(product.multiply(abs(product) > _CANCELLED * (abs(left) @ abs(right))))


def null_space(rows: Sparse) -> Sparse:
    """A sparse basis, in columns, of the real vectors x with rows·x = 0.

    A row with one entry makes its unknown zero, and one with two opposite entries makes two
    unknowns equal. That settles nearly everything; the small clusters left go to an SVD.
    """
    basis = sparse.eye_array(rows.shape[1], format="csr")
    rows = sparse.csr_array(rows, copy=True)
    rows.eliminate_zeros()
    while rows.nnz and (merge := _merge(rows)) is not None:
        basis, rows = basis @ merge, exact_product(rows, merge)
    return exact_product(basis, _cluster_null_space(rows)) if rows.nnz else basis


def components(rows: Sparse) -> Indices:
    """A label for each column, equal for columns that a chain of rows joins."""
    pattern = sparse.coo_array(rows)
    present = pattern.data != 0
    height, width = rows.shape
    return _labels(pattern.col[present], width + pattern.row[present], height + width)[:width]


def selection(indices: Indices, width: int) -> Sparse:
    """Row k picks entry indices[k] of a vector, or zero where that index is negative."""
    present = indices >= 0
    first = np.concatenate([[0], np.cumsum(present)])
    return sparse.csr_array((np.ones(first[-1]), indices[present], first), (len(indices), width))


def _labels(first: Indices, second: Indices, count: int) -> Indices:
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), (count, count))
    return np.asarray(connected_components(graph, directed=False)[1], np.intp)


def _merge(rows: Sparse) -> Sparse | None:
    """Maps the unknowns that are left after the simple rows to the present ones."""
    zero = rows.shape[1]
    starts, counts = rows.indptr[:-1], np.diff(rows.indptr)
    singles, pairs = starts[counts == 1], starts[counts == 2]
    pairs = pairs[
        np.abs(rows.data[pairs] + rows.data[pairs + 1]) <= _CANCELLED * np.abs(rows.data[pairs])
    ]
    if not len(singles) and not len(pairs):
        return None
    first = rows.indices[np.concatenate([singles, pairs])]
    second = np.concatenate([np.full(len(singles), zero), rows.indices[pairs + 1]])
    labels = _labels(first, second, zero + 1)
    renumbered = np.where(labels == labels[zero], -1, labels - (labels > labels[zero]))
    return selection(renumbered[:zero], int(labels.max()))


def _cluster_null_space(rows: Sparse) -> Sparse:
    labels = components(rows)
    by_column = sparse.csc_array(rows)
    is_free = np.diff(by_column.indptr) == 0
    blocks = [selection(np.flatnonzero(is_free), len(labels)).T]
    for label in np.unique(labels[~is_free]):
        columns = np.flatnonzero(labels == label)
        cluster = by_column[:, columns].tocsr()
        dense = cluster[np.diff(cluster.indptr) > 0].toarray()
        dense /= np.abs(dense).max(axis=1, keepdims=True)
        scale = np.abs(dense).max(axis=0)
        _, sizes, vectors = np.linalg.svd(dense / scale, full_matrices=len(dense) < len(columns))
        vectors = vectors[np.count_nonzero(sizes > _CANCELLED * sizes[0]) :]
        vectors[np.abs(vectors) < _CANCELLED] = 0
        blocks.append(selection(columns, len(labels)).T @ sparse.csr_array((vectors / scale).T))
    return sparse.hstack(blocks, format="csr")

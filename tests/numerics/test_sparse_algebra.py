"""Selected inverses and null spaces against dense linear algebra."""

import numpy as np
import pytest
import scipy.linalg
from scipy import sparse

from trafolab.numerics.arrays import appearances
from trafolab.numerics.entries import Entries, sum_of
from trafolab.numerics.factors import Factors, Ordering
from trafolab.numerics.kernels.selected_inverse import selected_inverse
from trafolab.numerics.null_space import null_space


@pytest.mark.parametrize("seed", range(10))
def test_selected_inverse_of_an_unsymmetric_matrix_that_needs_pivoting(seed):
    random = np.random.default_rng(seed)
    dense = (random.random((40, 40)) < 0.06) * (random.normal(size=(40, 40)) + 1j)
    dense[np.arange(40), random.permutation(40)] += 3
    rows, columns = random.integers(0, 40, (2, 200))
    found = selected_inverse(Factors(sparse.csr_array(dense)), rows, columns)
    assert found == pytest.approx(np.linalg.inv(dense)[rows, columns], abs=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_null_space_of_incidence_like_rows(seed):
    random = np.random.default_rng(seed)
    dense = np.zeros((26, 30))
    for row in dense:
        values = [[1], [1, -1], [1, -1], [1, -1], [1, -30], [1, -1, -7, 7]][random.integers(6)]
        row[random.choice(30, len(values), replace=False)] = values
    basis = null_space(sparse.csr_array(dense)).toarray()
    assert np.abs(dense @ basis).max() < 1e-9
    assert np.linalg.matrix_rank(basis) == basis.shape[1] == scipy.linalg.null_space(dense).shape[1]


@pytest.mark.parametrize("size", [150, 600])
def test_factors_on_a_kept_ordering_solve_as_fresh_ones_do(size):
    """The second matrix has the pattern of the first, and the third has another."""
    random, ordering = np.random.default_rng(0), Ordering()
    for reach in (7, 7, 11):
        bands = [
            random.normal(size=(size - abs(k), 2)).view(complex)[:, 0] for k in (-reach, 0, reach)
        ]
        matrix = sparse.diags_array(bands, offsets=(-reach, 0, reach), format="csr")
        factors, rhs = Factors(matrix, ordering), random.normal(size=size) + 0j
        assert matrix @ factors.solve(rhs) == pytest.approx(rhs, abs=1e-8)
        assert matrix.T @ factors.solve(rhs, transposed=True) == pytest.approx(rhs, abs=1e-8)
        (lower, upper), (rows, columns), scale = factors.triangles, factors.ranks, factors.scale
        product = (lower @ upper).toarray()[np.ix_(rows, columns)]
        assert np.allclose(product, scale[:, None] * matrix.toarray() * scale)


@pytest.mark.parametrize("size", [150, 600])
@pytest.mark.parametrize(("change", "keeps_scale"), [(1.2, True), (1e6, False), (1e-6, False)])
def test_a_scale_is_kept_only_while_it_suits_the_matrix(size, change, keeps_scale):
    first = sparse.diags_array([-1, 4 + 1j, -2], offsets=(-1, 0, 1), shape=(size, size)).tocsr()
    weights = sparse.diags_array(np.where(np.arange(size) < 50, np.sqrt(change), 1))
    second, ordering = (weights @ first @ weights).sorted_indices(), Ordering()
    before, after = Factors(first, ordering), Factors(second, ordering)
    assert np.array_equal(before.scale, after.scale) == keeps_scale
    assert after.solve(second @ np.ones(size)) == pytest.approx(np.ones(size))


@pytest.mark.parametrize("highest", [20, 10**12])
def test_keys_are_numbered_by_their_first_appearance(highest):
    random = np.random.default_rng(0)
    keys = random.choice(random.integers(0, highest, 15), 60)
    firsts, which = appearances(keys)
    distinct = list(dict.fromkeys(keys.tolist()))
    assert firsts.tolist() == [keys.tolist().index(key) for key in distinct]
    assert which.tolist() == [distinct.index(key) for key in keys.tolist()]


def test_a_sum_of_moved_entries_is_that_of_the_dense_matrices():
    random = np.random.default_rng(0)
    dense = random.normal(size=(4, 6)) * (random.random((4, 6)) < 0.5)
    entries, places = Entries.of(sparse.csr_array(dense)), np.array([5, -1, 0, 5])
    picking = sum_of([Entries.picking(places)], (4, 6)).toarray()
    terms = [entries.in_rows(places), entries.transposed.in_columns(places).times(2j)]
    assert sum_of(terms, (6, 6)).toarray() == pytest.approx(
        picking.T @ dense + 2j * dense.T @ picking
    )


def test_a_sum_drops_only_what_cancels_exactly():
    one = Entries(np.arange(2), np.arange(2), np.ones(2))
    assert sum_of([one, one.times([-1, -1 + 2**-50])], (2, 2)).data.tolist() == [2**-50]
    assert sum_of([], (2, 2)).nnz == 0


def test_weak_pivots_beside_a_full_row_are_solved():
    """Small matrices are ordered by minimum degree, and those with a long row by COLAMD."""
    for size in (150, 600):
        matrix = np.roll(np.eye(size), 1, axis=1)
        matrix[0] += 1e-3
        rhs = np.arange(size, dtype=float)
        assert matrix @ Factors(sparse.csr_array(matrix)).solve(rhs) == pytest.approx(rhs, abs=1e-9)

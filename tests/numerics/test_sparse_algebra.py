"""Selected inverses and null spaces against dense linear algebra."""

import numpy as np
import pytest
import scipy.linalg
from scipy import sparse

from trafolab.numerics.factors import Factors, Ordering
from trafolab.numerics.kernels.lu import lu_of
from trafolab.numerics.kernels.selected_inverse import selected_inverse
from trafolab.numerics.null_space import null_space


@pytest.mark.parametrize("seed", range(10))
def test_selected_inverse_of_an_unsymmetric_matrix_that_needs_pivoting(seed):
    random = np.random.default_rng(seed)
    dense = (random.random((40, 40)) < 0.06) * (random.normal(size=(40, 40)) + 1j)
    dense[np.arange(40), random.permutation(40)] += 3
    rows, columns = random.integers(0, 40, (2, 200))
    found = selected_inverse(lu_of(Factors(sparse.csr_array(dense))), rows, columns)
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


def test_factors_on_a_kept_ordering_solve_as_fresh_ones_do():
    """The second matrix has the pattern of the first, and the third has another."""
    random, ordering, size = np.random.default_rng(0), Ordering(), 600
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

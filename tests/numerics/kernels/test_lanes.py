"""The lane kernels against SciPy and NumPy."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from trafolab.numerics.factors import Factors
from trafolab.numerics.kernels import lanes
from trafolab.numerics.kernels.compiling import kernel
from trafolab.numerics.kernels.elimination import eliminate, pivots_of, substitute
from trafolab.numerics.kernels.lane_rows import rows_from

COUNT = 60


@kernel
def solve(lu, vector):
    substitute(lu, vector)


@kernel
def raise_to(values, exponent):
    lanes.store(values, 0, lanes.power(lanes.load(values, 0), exponent))


def random_matrix(random):
    """With a symmetric pattern, and some zeros on its diagonal as ideal branches give."""
    pattern = random.random((COUNT, COUNT)) < 0.04
    pattern |= pattern.T | np.eye(COUNT, k=1, dtype=bool) | np.eye(COUNT, k=-1, dtype=bool)
    matrix = pattern * (
        random.normal(size=(COUNT, COUNT)) + 1j * random.normal(size=(COUNT, COUNT))
    )
    np.fill_diagonal(matrix, 5 * (np.arange(COUNT) % 7 > 0))
    return sparse.csr_array(matrix)


def lu_of(matrix, pivots):
    """Of matrix·x − inputs = 0."""
    system = sparse.hstack([matrix, -sparse.eye_array(COUNT)], "csr")[pivots.equations]
    return eliminate(rows_from(system, np.append(pivots.place, COUNT + np.arange(COUNT))), pivots)


@pytest.mark.parametrize("seed", range(5))
def test_known_pivots_solve_a_changed_matrix_in_every_lane(seed):
    random = np.random.default_rng(seed)
    matrix = random_matrix(random)
    pivots = pivots_of(matrix, Factors(matrix))._replace(room=1)
    matrix.data *= random.uniform(0.9, 1.1, matrix.nnz)
    vector = lanes.lane_array(2 * COUNT, 2)
    vector[COUNT:] = random.normal(size=vector[COUNT:].shape)
    solve(lu_of(matrix, pivots), vector)
    phasors = vector[:, 0] + 1j * vector[:, 1]
    assert phasors[pivots.place] == pytest.approx(
        spsolve(matrix.tocsc(), phasors[COUNT:]), abs=1e-9
    )


def test_a_pivot_that_has_vanished_is_refused():
    matrix = random_matrix(np.random.default_rng(0))
    pivots = pivots_of(matrix, Factors(matrix))
    matrix[pivots.equations[0], np.argmin(pivots.place)] = 1e-14
    assert lu_of(matrix, pivots) is None


@pytest.mark.parametrize("exponent", [-3.0, -1.2, 0.0, 0.6, 3.0, 7.0])
@pytest.mark.parametrize("span", [(0.701, 1.399), (1e-6, 5)])
def test_powers_are_right_to_rounding_error(span, exponent):
    values = np.linspace(*span, lanes.WIDTH)
    expected = values**exponent
    raise_to(values, exponent)
    assert values == pytest.approx(expected, rel=1e-14)

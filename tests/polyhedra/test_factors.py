"""Solves with the constraints' matrices, in each form that they take."""

import numpy as np
import pytest
import scipy.sparse as sp

from fastinexp.sets.polyhedral.gram import factored, gram_solver


@pytest.mark.parametrize("m", [0, 5, 300])
@pytest.mark.parametrize("has_full_column", [False, True])
def test_least_norm_step_with_a_repeated_row(m, has_full_column):
    random = np.random.default_rng(m)
    A = np.eye(m, m + 9) + np.eye(m, m + 9, 3) * random.uniform(-0.5, 0.5, m + 9)
    A[:, -1] = has_full_column * random.uniform(0.1, 1, m)
    A = np.vstack([A, A[:1]]) / 2
    miss = A @ random.normal(size=m + 9)
    step = gram_solver(sp.csr_array(A))(miss) @ A
    assert np.allclose(step, np.linalg.pinv(A) @ miss, rtol=0, atol=1e-6)


@pytest.mark.parametrize("n", [4, 300])
def test_columns_of_right_hand_sides(n):
    matrix = sp.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    columns = np.random.default_rng(0).normal(size=(n, 3))
    assert np.allclose(factored(matrix)(matrix @ columns), columns)


@pytest.mark.parametrize("n", [4, 300])
@pytest.mark.parametrize("pivots", [False, True])
@pytest.mark.parametrize("entry", [0.0, np.nan, np.inf])
def test_an_empty_row_or_an_overflow_is_an_error(n, pivots, entry):
    with pytest.raises(np.linalg.LinAlgError):
        factored(sp.csr_array(np.diag([entry, *range(1, n)])), pivots)

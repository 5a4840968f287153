"""The kernels of complementarity, each through the smallest problem that reaches it."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import fastinexp as fx


def residual(M, q, result, lb=0.0, ub=np.inf):
    assert result.success
    return np.abs(result.x - np.clip(result.x - (M @ result.x + q), lb, ub)).max() / np.abs(q).max()


@given(st.integers(0, 2**32), st.sampled_from([1, 2, 3, 50]))
def test_tridiagonal_problems_with_many_contact_intervals(seed, n):
    random = np.random.default_rng(seed)
    M = sp.dia_array((random.uniform(0.9, 1, (3, n)) * [[-1], [2.3], [-1]], [-1, 0, 1]), shape=(n, n)).tocsr()
    q = random.normal(size=n)
    assert residual(M, q, fx.solve_lcp(M, q, lb=-0.3, ub=1), -0.3, 1) < 1e-12


@pytest.mark.parametrize(
    ("problem", "kind"), [(fx.gallery.obstacle(25), "multigrid"), (fx.gallery.contact(4, 0), "pivoting")]
)
def test_multigrid_and_pivoting(problem, kind):
    result = fx.solve_lcp(*problem[:2])
    assert residual(*problem[:2], result) < 1e-9
    assert result.history[0].kind == kind

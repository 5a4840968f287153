"""Thousands of equal terms all round alike, which leaves their sum hundreds of ulp off at the very root."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import fastinexp as fx

N = 5000
TOTALS = np.random.default_rng(0).uniform(1, 2, 20)


def equal_shares(total):
    """A x = b says that the unknowns sum to the total, and that each is the same as the first."""
    A = sp.block_array([[np.ones((1, 1)), np.ones((1, N - 1))], [-np.ones((N - 1, 1)), sp.identity(N - 1)]])
    return sp.csr_array(A), total * np.eye(1, N)[0]


def by_solve(A, b, constraint=None):
    return fx.solve(lambda x: A @ x - b, np.linspace(0, 1, N) / N, jac=lambda x: A, constraint=constraint)


SOLVERS = {
    "solve": by_solve,
    "the set holds the sum too": lambda A, b: by_solve(A, b, fx.Simplex(b[0])),
    "solve_ave": lambda A, b: fx.solve_ave(5 * A, 5 * b - b[0] / N),
    "solve_lcp": lambda A, b: fx.solve_lcp(A, -b),
    "solve_mcp": lambda A, b: fx.solve_mcp(lambda x: A @ x - b, np.ones(N), lb=0, jac=lambda x: A),
}


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_budget_in_equal_shares(solver):
    for total in TOTALS:
        result = SOLVERS[solver](*equal_shares(total))
        assert result.success
        assert_allclose(result.x, total / N, rtol=1e-11)


def test_a_sum_that_the_set_rules_out():
    assert not by_solve(*equal_shares(1 + 1e-11), fx.Simplex(1.0)).success


def test_a_jump_in_a_long_sum():
    A, b = equal_shares(1.0)

    def steps_over_zero(x):
        f = A @ x - b
        f[0] += np.copysign(1e-10, f[0])
        return f

    assert not fx.solve(steps_over_zero, np.ones(N), jac=lambda x: A).success

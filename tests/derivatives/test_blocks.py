import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtr

import fastinexp as fx
from fastinexp.problems.blocks.chain import links
from fastinexp.problems.blocks.partition import Partition


def wiggle(x):
    return x + 0.1 * np.sin(90 * x)


def call_price(volatility, strike, years):
    spread = volatility * np.sqrt(years)
    d = -np.log(strike) / spread + spread / 2
    return ndtr(d) - strike * ndtr(d - spread)


@given(st.integers(0, 2**32), st.integers(1, 60), st.floats(0, 2))
def test_blocks_are_the_connected_parts(seed, n, mean):
    random = np.random.default_rng(seed)
    graph = sp.csr_array((random.random((n, n)) < mean / n) | np.eye(n, dtype=bool))
    rows = random.permutation(n)
    partition = Partition(graph[rows], np.ones(n, bool))
    labels = connected_components(graph, directed=False)[1]
    assert_array_equal(partition.of_column[:, None] == partition.of_column, labels[:, None] == labels)
    assert_array_equal(partition.of_row, partition.of_column[rows])


@pytest.mark.parametrize("solver", [fx.solve, fx.root])
@pytest.mark.parametrize("n", [35, 150, 3000])
def test_separate_equations_are_solved_as_each_is_alone(solver, n):
    result = solver(wiggle, np.linspace(-0.5, 0.5, n))
    assert result.success, result.message
    assert np.abs(wiggle(result.x)).max() < 1e-14


@pytest.mark.parametrize("form", [np.diag, sp.diags_array])
def test_the_users_jacobian_serves_the_blocks(form):
    calls = []

    def jac(x):
        calls.append(x)
        return form(1 + 9 * np.cos(90 * x))

    result = fx.solve(wiggle, np.linspace(-0.5, 0.5, 120), jac=jac)
    assert result.success, result.message
    assert np.abs(wiggle(result.x)).max() < 1e-14
    assert result.njev == len(calls) > 5


@pytest.mark.parametrize("constraint", [None, fx.Box(1e-3, 5)])
def test_implied_volatilities(constraint):
    random = np.random.default_rng(0)
    volatility, years = random.uniform(0.1, 1.5, 3000), random.uniform(0.02, 3, 3000)
    strike = np.exp(random.uniform(-2, 3, 3000) * volatility * np.sqrt(years))
    price = call_price(volatility, strike, years)

    def misprice(x):
        assert constraint is None or 1e-3 <= x.min() <= x.max() <= 5
        return call_price(x, strike, years) - price

    result = fx.solve(misprice, np.full(3000, 0.2), constraint=constraint)
    assert result.success, result.message
    assert_allclose(result.x, volatility, rtol=1e-9)


def test_shuffled_blocks_of_several_sizes():
    random = np.random.default_rng(0)
    blocks = [sp.coo_array(random.normal(size=(k, k)) + 3 * np.eye(k)) for k in [1, 2, 3, 5] * 60]
    A = sp.csr_array(sp.block_diag(blocks))
    A, root = A[random.permutation(660)][:, random.permutation(660)], random.uniform(-3, 3, 660)
    result = fx.solve(lambda x: A @ np.arctan(x - root), np.zeros(660))
    assert result.success, result.message
    assert_allclose(result.x, root, atol=1e-10)
    assert result.history[0].kind == "blocks"


def test_blocks_with_no_root_leave_the_others_solved():
    squares = np.where(np.arange(1000) % 50 == 0, -1.0, np.arange(1000.0))
    result = fx.solve(lambda x: x**2 - squares, np.full(1000, 3.0))
    assert result.status == fx.Status.NO_ROOT_FOUND
    assert_allclose(np.abs(result.x[squares > 0]), np.sqrt(squares[squares > 0]), rtol=1e-12)
    assert_allclose(result.fun[squares < 0], 1, atol=1e-2)


def test_one_block_that_only_fades_is_a_failure():
    levels = np.append(np.linspace(-0.9, 0.9, 199), 1.0)
    assert not fx.solve(lambda x: np.tanh(x) - levels, np.zeros(200)).success


def test_many_multiple_roots():
    root = np.linspace(1, 2, 400)
    result = fx.solve(lambda x: (x - root) ** 2, np.zeros(400))
    assert result.success, result.message
    assert_allclose(result.x, root, rtol=1e-7)


def test_hard_equations_beside_a_large_block():
    plate = fx.gallery.bratu(15)

    def fun(x):
        return np.append(plate.fun(x[:225]), wiggle(x[225:]))

    result = fx.solve(fun, np.append(plate.x0, np.linspace(-0.5, 0.5, 35)))
    assert result.success, result.message
    assert np.abs(fun(result.x)).max() < 1e-13


def test_limits_and_callbacks_hold():
    start, seen = np.linspace(-0.5, 0.5, 300), []
    result = fx.solve(wiggle, start, maxiter=3, callback=lambda state: seen.append(state.residual))
    assert result.status == fx.Status.MAX_ITERATIONS
    assert result.nit == len(seen) <= 3
    assert result.residual == pytest.approx(np.linalg.norm(wiggle(result.x)))
    assert result.residual < np.linalg.norm(wiggle(start))
    assert np.linalg.norm(wiggle(fx.solve(wiggle, start, tol=1e-6).x)) <= 1e-6


def test_a_shuffled_recursion_is_solved_link_by_link():
    """Newton's method on the whole doubles each error down the chain."""
    random, n = np.random.default_rng(0), 120
    rows, columns = random.permutation(n), random.permutation(n)

    def fun(y):
        x = y[columns]
        return (x - np.append(0.3, 3.9 * x[:-1] * (1 - x[:-1])))[rows]

    result = fx.solve(fun, np.full(n, 0.5))
    assert result.success, result.message
    assert np.abs(fun(result.x)).max() < 1e-14
    assert_allclose(result.x[columns[:2]], [0.3, 3.9 * 0.3 * 0.7])


def test_a_chain_with_a_broken_link_is_a_failure():
    def fun(x):
        return np.append(x[0] - 1, x[1:] ** 2 - x[:-1] + 50 * np.eye(1, 19, 12)[0] * (1 + x[:-1] ** 2))

    assert not fx.solve(fun, np.full(20, 2.0), restarts=1).success


@given(st.integers(0, 10**6))
def test_each_link_needs_only_earlier_ones(seed):
    random, n = np.random.default_rng(seed), 30
    pattern = np.tril(random.random((n, n)) < 0.1) | np.kron(np.eye(10), np.ones((3, 3))).astype(bool)
    pattern = pattern[random.permutation(n)][:, random.permutation(n)]
    known = np.zeros(n, bool)
    for rows, columns in links(sp.csr_array(pattern), np.ones(n, bool)):
        known[columns] = True
        assert rows.size == columns.size == 3
        assert not pattern[rows][:, ~known].any()
    assert known.all()

"""Degenerate, singular and badly scaled monotone problems, and what may be called infeasible."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linear_sum_assignment, nnls

import fastinexp as fx
from benchmarks.monotone_problems import blurred_signal, support_vectors
from benchmarks.public_data import data_module

PROGRAMS = data_module("convex_programs")
# Maros and Mészáros's optimal values.
OPTIMA = {
    "CVXQP1_S": 1.1590718e04,
    "DUALC1": 6.1552508e03,
    "HS118": 6.6482045e02,
    "LISWET1": 3.6122402e01,
    "QADLITTL": 4.8031886e05,
    "QAFIRO": -1.5907818e00,
    "QBEACONF": 1.6471206e05,
    "QFORPLAN": 7.4566315e09,
    "QRECIPE": -2.6661600e02,
    "QSCSD1": 8.6666667e00,
    "YAO": 1.9770426e02,
}


def error(M, q, x, lb=0.0, ub=np.inf):
    assert (lb <= x).all() and (x <= ub).all()
    return np.abs(np.clip(M @ x + q, x - ub, x - lb)).max() / np.abs(q).max()


def kinds(result):
    return {step.kind for step in result.history}


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # The loader that comes with the data asks for matrices.
@pytest.mark.parametrize("name", OPTIMA if PROGRAMS else [])
@pytest.mark.parametrize("disguised", [False, True])
def test_quadratic_programs(name, disguised):
    program = PROGRAMS.load(name)
    M, q, lb, ub = problem = PROGRAMS.kkt(*program)
    random = np.random.default_rng(0)
    order = random.permutation(q.size) if disguised else np.arange(q.size)
    units = 10 ** random.uniform(-disguised, disguised, q.size)
    scaled = sp.diags_array(units) @ sp.csr_array(M)[order][:, order] @ sp.diags_array(units)
    result = fx.solve_lcp(scaled, units * q[order], lb=lb[order] / units, ub=ub[order] / units)
    assert result.success
    errors = PROGRAMS.judge(program, problem, (units * result.x)[np.argsort(order)])
    assert max(errors["primal"], errors["dual"], errors["gap"]) < 1e-7
    assert errors["obj"] == pytest.approx(OPTIMA[name], rel=1e-6)


def assignment(k, excess=0.0):
    """A linear program with redundant equations, many optimal vertices and free multipliers."""
    costs = np.random.default_rng(k).integers(1, 6, (k, k)).astype(float)
    sums = sp.vstack([sp.kron(sp.eye_array(k), np.ones((1, k))), sp.kron(np.ones((1, k)), sp.eye_array(k))])
    M = sp.block_array([[None, -sums.T], [sums, None]], format="csr")
    q = np.r_[costs.ravel(), -np.ones(2 * k - 1), -1 - excess]
    return costs, M, q, np.r_[np.zeros(k * k), np.full(2 * k, -np.inf)]


@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.parametrize("cap", [np.inf, 1e20, 1.0])
def test_a_linear_program_with_either_sign_of_its_equations(sign, cap):
    costs, M, q, lb = assignment(15)
    rows = np.where(lb == 0, 1.0, sign)
    result = fx.solve_lcp(sp.diags_array(rows) @ M, rows * q, lb=lb, ub=np.where(lb == 0, cap, np.inf))
    assert result.success and kinds(result) == {"interior"}
    assert costs.ravel() @ result.x[: costs.size] == pytest.approx(costs[linear_sum_assignment(costs)].sum(), rel=1e-12)


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.booleans(), st.booleans())
def test_degenerate_singular_problems_with_any_bounds(seed, is_dense, is_skew):
    random, n = np.random.default_rng(seed), 130
    factor, skew = random.normal(size=(2, n, n)) * (is_dense | (random.random((2, n, n)) < 0.02))
    M = factor[:, : n // 4] @ factor[:, : n // 4].T + is_skew * (skew - skew.T)
    x, place = random.normal(size=n), random.integers(4, size=n)  # Inside, at lb, at ub, fixed.
    room = np.where(random.random((2, n)) < 0.5, np.inf, 0.1 + random.random((2, n)))
    lb, ub = np.where(place % 2 == 1, x, x - room[0]), np.where(place >= 2, x, x + room[1])
    q = np.choose(place, [0, 1, -1, 2]) * random.integers(2, size=n) - M @ x
    result = fx.solve_lcp(M if is_dense else sp.csr_array(M), q, lb=lb, ub=ub)
    assert result.success
    assert error(M, q, result.x, lb, ub) < 1e-9


@pytest.mark.parametrize("width", [1.5, 8])
def test_deblurring_agrees_with_nnls(width):
    A, b = blurred_signal(300, width)
    result = fx.solve_lcp(A.T @ A, -A.T @ b)
    assert result.success and result.x.min() == 0
    assert np.linalg.norm(A @ result.x - b) == pytest.approx(nnls(A, b, maxiter=10_000)[1], rel=1e-9)


@pytest.mark.parametrize(("bias", "kind"), [(False, "active set"), (True, "interior")])
def test_support_vectors(bias, kind):
    M, q, lb, ub = support_vectors(300, bias=bias)
    result = fx.solve_lcp(M, q, lb=lb, ub=ub)
    assert result.success and kind in kinds(result)
    assert error(M, q, result.x, lb, ub) < 1e-11
    assert_array_equal(fx.solve_lcp(M, q, lb=lb, ub=ub).x, result.x)


def test_independent_parts_are_each_solved_in_their_own_units():
    _, M, q, lb = assignment(9)
    result = fx.solve_lcp(sp.block_diag([M, M]), np.r_[q, 1e-15 * q], lb=np.tile(lb, 2))
    assert result.success
    assert max(error(M, q, x, lb) for x in (result.x[: q.size], 1e15 * result.x[q.size :])) < 1e-10


@pytest.mark.parametrize("excess", [1.0, 1e-4, 1e-7])
def test_an_infeasible_program(excess):
    _, M, q, lb = assignment(12, excess)
    result = fx.solve_lcp(M, q, lb=lb)
    assert not result.success and "infeasible" in result.message


@pytest.mark.parametrize("large", [1e9, 1e14, 1e20])
def test_large_data_does_not_hide_an_infeasible_row(large):
    assert not fx.solve_lcp([[1, 0, 1], [0, 0, -1], [-1, 1, 0]], [-large, -1, large]).success
    assert not fx.solve_lcp([[1, 0], [0, 0]], [-large, -1]).success
    assert not fx.solve_lcp([[0, 1], [-1, 0]], [large, -1]).success


@pytest.mark.parametrize("large", [1e10, 1e15, 1e25])
@pytest.mark.parametrize("options", [{}, {"linear_solver": "direct"}, {"callback": lambda state: None}])
def test_a_wide_range_is_not_called_infeasible(large, options):
    M = np.array([[0, 1], [-large, 1]])
    result = fx.solve_lcp(M, [0, -1], **options)
    assert result.success
    assert_allclose(result.x, [0, 1], atol=1e-15)


def test_the_time_limit_is_a_status():
    _, M, q, lb = assignment(15)
    assert fx.solve_lcp(M, q, lb=lb, time_limit=1e-6).status == fx.Status.TIME_LIMIT
    assert fx.solve_lcp([[1, -3], [2, -1]], [-1, -1], time_limit=1e-6).status == fx.Status.TIME_LIMIT


@given(st.integers(0, 2**32), st.sampled_from([0, 3]), st.sampled_from([np.inf, 1.0]))
@settings(max_examples=6)
def test_a_sparse_fit_whose_factor_would_fill_in_needs_none(seed, decades, top):
    random, m, n = np.random.default_rng(seed), 6000, 3000
    # The last columns are empty, which puts zeros on the diagonal.
    places = np.repeat(np.arange(m), 5), random.integers(n - 3, size=5 * m)
    A = sp.csr_array((random.normal(size=5 * m), places), shape=(m, n))
    M, q = A.T @ A, A.T @ random.normal(size=m)
    rows, columns = 10 ** (decades * random.uniform(-1, 1, (2, n)))
    result = fx.solve_lcp(sp.diags_array(rows) @ M @ sp.diags_array(columns), rows * q, ub=top / columns)
    assert result.success
    assert kinds(result) == {"relaxation"}
    assert error(M, q, np.minimum(columns * result.x, top), ub=top) < 1e-12

import itertools
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator

import fastinexp as fx
from benchmarks.baselines import binomial_put
from benchmarks.public_data import data_files

FILES = {path.stem: path for path in data_files("lcp/*.npz")}
SOLVABLE = [name for name, path in FILES.items() if "z" in np.load(path)]


def load(name):
    with np.load(FILES[name]) as data:
        return data["M"], data["q"]


def error(M, q, x, lb=0.0, ub=np.inf):
    assert (lb <= x).all() and (x <= ub).all()
    return np.abs(np.clip(M @ x + q, x - ub, x - lb)).max() / np.abs(q).max()


@pytest.mark.parametrize("name", SOLVABLE)
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_public_problems(name, form):
    M, q = load(name)
    result = fx.solve_lcp(form(M), q)
    assert result.success
    assert error(M, q, result.x) <= 1e-8
    assert_allclose(result.F, M @ result.x + q, atol=1e-13 * (np.abs(M) @ result.x + np.abs(q)).max())


@pytest.mark.parametrize("name", SOLVABLE)
@pytest.mark.parametrize(("x_unit", "F_unit", "spread"), [(1, 1, 0), (1e8, 1e-6, 0), (1e-9, 1e5, 0), (1, 1, 3)])
def test_public_problems_permuted_and_in_other_units(name, x_unit, F_unit, spread):
    M, q = load(name)
    random = np.random.default_rng(int(x_unit) + spread)
    order = random.permutation(q.size)
    M, q = M[np.ix_(order, order)], q[order]
    columns, rows = [[x_unit], [F_unit]] * 10 ** random.uniform(-spread, spread, (2, q.size))
    result = fx.solve_lcp(rows[:, None] * M / columns, rows * q)
    assert result.success
    assert error(M, q, result.x / columns) <= 1e-8


@pytest.mark.parametrize("name", sorted(FILES.keys() - SOLVABLE))
def test_public_infeasible_problems(name):
    result = fx.solve_lcp(*load(name))
    assert not result.success
    assert "infeasible" in result.message
    assert result.nit < 20


def test_zero_diagonal():
    M = [[0, 0, -1, -1], [0, 0, 1, -2], [1, -1, 2, -2], [1, 2, -2, 4]]
    assert_allclose(fx.solve_lcp(M, [2, 2, -2, -6]).x, [2.8, 0, 0.8, 1.2], atol=1e-13)


def planted(seed, n, rank):
    """A monotone problem with every kind of bound, built around a solution."""
    random = np.random.default_rng(seed)
    factor, skew = random.normal(size=(n, rank)), random.normal(size=(n, n))
    M = factor @ factor.T + random.integers(2) * (skew - skew.T)
    x, place = random.normal(size=n), random.integers(4, size=n)  # Inside, at lb, at ub, fixed.
    room = np.where(random.random((2, n)) < 0.5, np.inf, 0.1 + random.random((2, n)))
    lb, ub = np.where(place % 2 == 1, x, x - room[0]), np.where(place >= 2, x, x + room[1])
    F = np.choose(place, [0, 1, -1, 2]) * (0.1 + random.random(n))
    return M, F - M @ x, lb, ub, x


@given(st.integers(0, 2**32), st.integers(1, 60), st.sampled_from([0.3, 2.0]))
def test_monotone_problems_with_any_bounds(seed, n, rank):
    M, q, lb, ub, x = planted(seed, n, int(rank * n) + 1)
    result = fx.solve_lcp(M, q, lb=lb, ub=ub)
    assert result.success
    assert error(M, q, result.x, lb, ub) < 1e-9
    if rank > 1:
        assert_allclose(result.x, x, atol=1e-8)


@given(st.integers(0, 2**32), st.integers(1, 5))
def test_verdict_on_any_small_matrix_agrees_with_enumeration(seed, n):
    random = np.random.default_rng(seed)
    M, q = random.normal(size=(n, n)), random.normal(size=n)

    def is_solution(basis):
        basis, x = np.array(basis), np.zeros(n)
        x[basis] = np.linalg.solve(M[np.ix_(basis, basis)], -q[basis])
        return x.min() >= 0 and (M @ x + q).min() > -1e-9

    result = fx.solve_lcp(M, q)
    assert result.success == any(map(is_solution, itertools.product([False, True], repeat=n)))
    assert not result.success or error(M, q, result.x) < 1e-9


@pytest.mark.parametrize("form", [np.ndarray.tolist, sp.coo_array, aslinearoperator, fx.prepare])
@pytest.mark.parametrize("solver", ["auto", "direct", "lsqr", "gmres"])
def test_forms_of_matrix_and_linear_solvers(form, solver):
    M, q, lb, ub, x = planted(0, 40, 80)
    result = fx.solve_lcp(form(M), q, lb=lb, ub=ub, linear_solver=solver)
    assert result.success
    assert_allclose(result.x, x, atol=1e-9)
    assert_array_equal(pickle.loads(pickle.dumps(result)).F, result.F)


@pytest.mark.parametrize("m", [1, 7, 63])
@pytest.mark.parametrize("shuffled", [False, True])
def test_obstacle(m, shuffled):
    problem = fx.gallery.obstacle(m)
    order = np.random.default_rng(0).permutation(m * m) if shuffled else np.arange(m * m)
    M, q = problem.M[order][:, order], problem.q[order]
    result = fx.solve_lcp(M, q)
    assert result.success
    assert error(M, q, result.x) < 1e-12
    assert result.nit < 40
    assert np.abs(result.x - (problem.membrane - problem.height).ravel()[order]).max() < (1e-3 if m > 50 else 0.1)


@pytest.mark.parametrize("m", [5, 25])
def test_singular_contact(m):
    M, q = fx.gallery.contact(m, seed=m)
    result = fx.solve_lcp(M, q)
    assert result.success
    assert error(M, q, result.x) < 1e-8


@pytest.mark.parametrize("problem", [fx.gallery.obstacle(40), planted(1, 200, 400)])
def test_a_warm_start_saves_work(problem):
    M, q = problem[:2]
    near = q * (1 + 1e-4 * np.random.default_rng(0).normal()) + 1e-7 * np.abs(q).mean()
    first = fx.solve_lcp(M, q)
    cold, warm = (fx.solve_lcp(M, near, x0=x0) for x0 in (None, first.x))
    assert cold.success and warm.success
    assert error(M, near, warm.x) < 1e-9
    cold_work, warm_work = (r.nit + sum(step.inner_iterations for step in r.history) for r in (cold, warm))
    assert warm_work < cold_work
    assert fx.solve_lcp(M, q, x0=first.x).nit == 0


def test_american_put_agrees_with_a_binomial_tree():
    put = fx.gallery.american_put(2000, 500)
    M, values = fx.prepare(put.M), put.payoff
    for _ in range(put.steps):
        result = fx.solve_lcp(M, -(put.B @ values), lb=put.payoff, x0=values)
        assert result.success
        values = result.x
    for spot in (85.0, 100.0, 120.0):
        assert np.interp(spot, put.prices, values) == pytest.approx(binomial_put(spot, 4000), abs=2e-3)


def test_limits():
    problem = fx.gallery.obstacle(40)
    assert fx.solve_lcp(problem.M, problem.q, maxiter=2).status == fx.Status.MAX_ITERATIONS
    assert fx.solve_lcp(problem.M, problem.q, time_limit=0).status == fx.Status.TIME_LIMIT
    loose = fx.solve_lcp(problem.M, problem.q, tol=1e-3)
    assert loose.success
    assert 1e-9 < np.linalg.norm(np.minimum(loose.x, problem.M @ loose.x + problem.q)) <= 1e-3


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"M": np.ones((2, 3))}, "M must be square"),
        ({"M": [[1, np.nan], [0, 1]]}, r"M\[0, 1\]"),
        ({"q": [1, 2, 3]}, "q must have 2"),
        ({"q": [np.inf, 1]}, r"q\[0\]"),
        ({"lb": [0, 2], "ub": 1}, r"lb\[1\]"),
        ({"ub": [np.nan, 1]}, r"ub\[0\]"),
        ({"lb": np.inf}, "lb"),
        ({"lb": [0, 0, 0]}, "lb must"),
        ({"x0": [1]}, "x0"),
    ],
)
def test_bad_input_is_named(changes, named):
    with pytest.raises(ValueError, match=named):
        fx.solve_lcp(**{"M": np.eye(2), "q": [1, -1], **changes})

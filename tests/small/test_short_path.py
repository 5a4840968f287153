"""The compiled loop behind `solve` and `solve_ave`."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fastinexp as fx
from benchmarks.small_systems import python_calls
from fastinexp.problems import absolute_value, equations

SETS = {"none": None, "box": fx.Box(0, 1), "budget": fx.Budget(1.5), "tight": fx.Budget(1.0), "simplex": fx.Simplex()}


@pytest.fixture
def short_only(monkeypatch):
    """Makes it an error to reach the general loop."""
    monkeypatch.setattr(equations, "Equations", None)
    monkeypatch.setattr(absolute_value, "AbsoluteValue", None)


def planted(seed, n, extra=0):
    """A strongly monotone f, so its one root is the planted point of the simplex."""
    random = np.random.default_rng(seed)
    root, turn = random.dirichlet(np.full(n, 3.0)), random.normal(size=(n, n))
    A = np.vstack([2 * np.eye(n) + 0.3 * (turn - turn.T), random.normal(size=(extra, n))])
    cubes = np.eye(n + extra, n)
    return root, (lambda x: A @ (x - root) + cubes @ (x**3 - root**3)), (lambda x: A + cubes * 3 * x**2)


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("has_jacobian", [False, True])
@pytest.mark.parametrize(("n", "extra"), [(2, 0), (3, 2), (9, 0)])
def test_ordinary_problems_end_in_the_compiled_loop_and_inside_the_set(short_only, name, has_jacobian, n, extra):
    root, fun, jac = planted(n, n, extra)
    seen = []
    result = fx.solve(
        lambda x: seen.append(x) or fun(x), np.eye(n)[0], jac=jac if has_jacobian else None, constraint=SETS[name]
    )
    assert result.success
    assert_allclose(result.x, root, rtol=1e-10)
    assert_array_equal(result.fun, fun(result.x))
    assert name == "none" or all(SETS[name].contains(x) for x in seen)
    assert (result.nfev, result.nit) == (len(seen), len(result.history))
    assert result.history[-1].residual == result.residual == pytest.approx(np.linalg.norm(result.fun))
    assert result.initial_residual == pytest.approx(np.linalg.norm(fun(seen[0])))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(1, 8), st.floats(0, 8))
def test_units_do_not_matter(seed, n, decades):
    root, fun, _ = planted(seed, n)
    x_unit, f_unit = 10 ** np.random.default_rng(seed).uniform(-decades, decades, (2, n))
    result = fx.solve(lambda x: f_unit * fun(x / x_unit), 2 * x_unit, constraint=fx.Box(0))
    assert result.success
    assert_allclose(result.x, root * x_unit, rtol=1e-9)


@pytest.mark.parametrize(
    ("fun", "x0", "constraint", "root"),
    [
        (lambda x: [np.sin(x[0]) + x[0] * x[1], x[1] ** 2 - 4], [0.5, 1], None, [0, 2]),
        (lambda x: (x + 100) ** 2 - 100.01**2, [0.5], None, [0.01]),
        (lambda x: np.log(x) + 20, [1], fx.Box(0), [np.exp(-20)]),
        (lambda x: x**2 - 1, [3], fx.Box(1, 5), [1]),
        (lambda x: [x[0] - 3 * x[1], x[2] - 0.2], [1, 0, 0], fx.Simplex(), [0.6, 0.2, 0.2]),
    ],
    ids=["a zero", "large hidden terms", "next to a bound", "on a bound", "the sum is an equation"],
)
def test_roots_that_are_not_quite_plain(short_only, fun, x0, constraint, root):
    assert_allclose(fx.solve(fun, x0, constraint=constraint).x, root, rtol=1e-9, atol=1e-14)


def test_a_tiny_jump_is_not_taken_for_noise():
    assert not fx.solve(lambda x: x - 1000 + np.where(x < 1000, -2e-9, 2e-9), 1001.0).success


def test_same_fields_as_the_general_loop():
    _, fun, _ = planted(0, 3)
    short, general = fx.solve(fun, np.ones(3)), fx.solve(fun, np.ones(3), linear_solver="direct")
    assert {key: type(value) for key, value in short.items()} == {key: type(value) for key, value in general.items()}
    assert list(map(type, short.history[0])) == list(map(type, general.history[0]))


def test_what_it_cannot_finish_is_not_lost():
    calls = []
    result = fx.solve(lambda x: calls.append(0) or x**3 - 2 * x + 2, 0.9)
    assert_allclose(result.x, [-1.7692923542])
    assert result.nfev == len(calls)
    assert fx.solve(lambda x: (x - 1) ** 2, 3.0).success


@pytest.mark.parametrize("watching", [{"verbose": True}, {"time_limit": 1e3}, {"callback": lambda state: None}])
@pytest.mark.parametrize("maxiter", [None, 3, 30, 80, 500])
@pytest.mark.parametrize(
    ("fun", "x0"),
    [
        (planted(1, 4)[1], np.ones(4)),
        (lambda x: (x - 1) ** 2, 3.0),
        (lambda x: x**3 - 2 * x + 2, 0.9),
        (lambda x: [x[0] ** 2 + x[1] ** 2 + 1, x[0] - x[1]], [1.0, 2.0]),
    ],
    ids=["plain root", "double root", "local minimum", "no root"],
)
def test_watching_changes_no_bit(fun, x0, maxiter, watching):
    plain, watched = fx.solve(fun, x0, maxiter=maxiter), fx.solve(fun, x0, maxiter=maxiter, **watching)
    assert_array_equal(watched.x, plain.x)
    for field in ("status", "history", "nit", "njev", "initial_residual"):
        assert watched[field] == plain[field]
    assert plain.nfev - watched.nfev in (0, 1)  # Unwatched, the general loop evaluates the start again.
    assert maxiter is None or plain.nit <= maxiter


def test_a_watched_solve_is_handed_over_too():
    seen = []
    result = fx.solve(lambda x: (x - 1) ** 2, 3.0, callback=seen.append)
    assert_array_equal(result.x, fx.solve(lambda x: (x - 1) ** 2, 3.0).x)
    assert result.success
    assert len(seen) == result.nit


def test_time_limit_keeps_the_best_point(monkeypatch):
    calls = []
    monkeypatch.setattr("fastinexp.watch.monotonic", lambda: float(len(calls)))
    result = fx.solve(lambda x: calls.append(0) or np.exp(x) - 2, 5.0, time_limit=6)
    assert result.status == fx.Status.TIME_LIMIT
    assert result.residual == min(step.residual for step in result.history) < result.initial_residual


def test_machines_are_not_shared_by_nested_or_concurrent_solves():
    def cube_root(a):
        return fx.solve(lambda y: time.sleep(0) or y**3 - a, 1.0).x

    assert_allclose(fx.solve(lambda x: cube_root(x) - 2, 5.0).x, [8])
    with ThreadPoolExecutor(4) as pool:
        assert_allclose(np.ravel(list(pool.map(cube_root, range(1, 200)))) ** 3, range(1, 200))


def test_a_value_that_changes_shape_or_type_is_checked():
    values = iter([np.ones(2), np.ones(2), np.ones(1)])
    with pytest.raises(ValueError, match="2 values at every point"):
        fx.solve(lambda x: next(values), [1, 2])
    with pytest.raises(TypeError, match="complex"):
        fx.solve(lambda x: [float(x[0]) ** 0.5 + 1], 1.0)


@pytest.mark.parametrize("solver", [fx.solve, fx.fsolve])
def test_few_python_calls(solver):
    _, fun, _ = planted(0, 2)
    assert python_calls(lambda: solver(fun, np.ones(2))) <= 40


@pytest.mark.parametrize("n", [1, 5, 40])
@pytest.mark.parametrize("has_B", [False, True])
def test_absolute_value_equations(short_only, n, has_B):
    random = np.random.default_rng(n)
    A, x = 4 * np.eye(n) + random.normal(size=(n, n)) / n, random.normal(size=n)
    B = random.uniform(-1, 1, (n, n)) / n if has_B else None
    result = fx.solve_ave(A, A @ x - (B @ np.abs(x) if has_B else np.abs(x)), B=B)
    assert_allclose(result.x, x, rtol=1e-11)
    assert result.nit == len(result.history) > 0
    positive = fx.solve_ave(A, (A - (B if has_B else np.eye(n))) @ np.abs(x), B=B, constraint=fx.Budget(9.0 * n))
    assert_allclose(positive.x, np.abs(x), rtol=1e-11)


def test_absolute_value_equation_with_no_root_in_the_set():
    assert not fx.solve_ave([[0.5]], [1.0]).success
    assert not fx.solve_ave(3 * np.eye(2), [2.0, 2.0], constraint=fx.Budget(1)).success

"""Success must mean a root, and a root must mean success, in any units."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastinexp as fx

ROOTLESS = {
    "parabola": (lambda x: x**2 + 1, lambda x: 2 * x, 1.0),
    "parabola from afar": (lambda x: x**2 + 1, lambda x: 2 * x, 1e12),
    "near miss": (lambda x: (x - 1) ** 2 + 1e-20, lambda x: 2 * (x - 1), 3.0),
    "near miss far out": (lambda x: (x - 1e12) ** 2 + 1, lambda x: 2 * (x - 1e12), 1.0),
    "kink": (lambda x: abs(x) + 1e-12, np.sign, 1.0),
    "decay": (lambda x: np.exp(-x), lambda x: -np.exp(-x), 1.0),
    "underflow": (lambda x: np.exp(-(x**2)), lambda x: -2 * x * np.exp(-(x**2)), 1e-3),
    "hyperbola": (lambda x: 1 / x, lambda x: -1 / x**2, 1.0),
    "wave": (lambda x: np.sin(x) + 1.001, np.cos, np.pi / 2),
    "wave far out": (lambda x: np.sin(x) + 2, np.cos, 1e17),
    "jump": (lambda x: x - 1 + np.where(x > 1, 0.5, -1.0), np.ones_like, 3.0),
    "pole": (lambda x: 1 / (x - 1), lambda x: -1 / (x - 1) ** 2, 1 + 1e-15),
    "constant": (np.ones_like, np.zeros_like, 1.0),
}

ROOTS = {
    "at zero": (lambda x: np.exp(x) - 1, 1.0, 0.0, 1e-15),
    "double at zero": (lambda x: x**2, 1.0, 0.0, 1e-15),
    "triple": (lambda x: (x - 2) ** 3, 5.0, 2.0, 1e-9),
    "double with cancellation": (lambda x: x**2 - 2.2 * x + 1.21, 30.0, 1.1, 1e-7),
    "small beside hidden terms": (lambda x: np.exp(x) - 1 - 1e-9, 1.0, 1e-9, 1e-15),
    "large hidden terms": (lambda x: (x + 1e6) - 1e6 - 0.1, 1.0, 0.1, 1e-9),
    "at a kink": (lambda x: np.maximum(x - 0.3, 0.01 * (x - 0.3)), 4.0, 0.3, 1e-14),
    "infinite slope": (np.cbrt, 1.0, 0.0, 1e-15),
    "far away": (lambda x: x - 1e20, 1.0, 1e20, 1e5),
    "far along a logarithm": (lambda x: np.log(x) - 50, 1.0, np.exp(50), 1e9),
    "tiny along a logarithm": (lambda x: np.log(x) + 50, 1.0, np.exp(-50), 1e-34),
    "down an exponential": (lambda x: np.exp(x) - 2, 200.0, np.log(2), 1e-14),
    "from a tiny start": (lambda x: np.exp(x) - 2, 1e-25, np.log(2), 1e-14),
    "saturated": (lambda x: np.arctan(x - 3), 1e4, 3.0, 1e-14),
}


@pytest.mark.parametrize("name", ROOTLESS)
@pytest.mark.parametrize("with_jacobian", [False, True])
@pytest.mark.parametrize("f_unit", [1.0, 1e-10])
def test_no_root_is_a_failure(name, with_jacobian, f_unit):
    fun, jac, start = ROOTLESS[name]
    result = fx.solve(lambda x: f_unit * fun(x), start, jac=(lambda x: f_unit * jac(x)) if with_jacobian else None)
    assert not result.success
    assert result.status != fx.Status.WRONG_JACOBIAN
    assert result.nfev < 15000


@pytest.mark.parametrize("name", ROOTS)
@pytest.mark.parametrize(("x_unit", "f_unit"), [(1.0, 1.0), (1e10, 1e-10), (1e-10, 1e10)])
def test_awkward_roots_succeed(name, x_unit, f_unit):
    fun, start, root, accuracy = ROOTS[name]
    result = fx.solve(lambda x: f_unit * fun(x / x_unit), start * x_unit, restarts=0)
    assert result.success, result.message
    assert abs(result.x[0] / x_unit - root) <= accuracy


@pytest.mark.parametrize("name", ["double with cancellation", "at a kink"])
def test_awkward_roots_do_not_depend_on_luck(name):
    fun, start, root, accuracy = ROOTS[name]
    for unit, shift in 10 ** np.random.default_rng(0).uniform([-10, -0.1], [10, 0.1], (40, 2)):
        result = fx.solve(lambda x, unit: fun(x / unit), start * shift * unit, args=(unit,), restarts=0)
        assert result.success
        assert abs(result.x[0] / unit - root) <= 10 * accuracy


@pytest.mark.parametrize("with_jacobian", [False, True])
def test_inconsistent_singular_system_is_not_solved_by_running_away(with_jacobian):
    A = np.array([[0.1, 0.3], [0.2, 0.6]])
    result = fx.solve(lambda x: A @ x - [1, 3], [1, 1], jac=(lambda x: A) if with_jacobian else None)
    assert not result.success
    assert_allclose(result.residual, np.sqrt(0.2), rtol=1e-6)


def test_best_point_of_an_overdetermined_system_is_the_least_squares_point():
    random = np.random.default_rng(0)
    A, b = random.normal(size=(6, 2)) * [[1], [10], [1], [0.1], [1], [5]], random.normal(size=6)
    result = fx.solve(lambda x: A @ x - b, [0, 0])
    assert not result.success
    assert_allclose(result.x, np.linalg.lstsq(A, b, rcond=None)[0], rtol=1e-4)


def test_an_equation_in_small_units_is_not_hidden_by_a_large_one():
    result = fx.solve(lambda x: [x[0] - 1e10, 1e-10 * ((1e10 * x[1]) ** 2 + 1)], [1, 1e-10])
    assert not result.success


def test_solution_that_decays_to_nothing_in_a_large_system():
    n = 3000
    A = sp.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    b = np.eye(1, n)[0]
    for solver in ("auto", "gmres", "lsqr"):
        result = fx.solve(
            lambda x: A @ x + x**3 - b, np.ones(n), jac=lambda x: A + sp.diags_array(3 * x**2), linear_solver=solver
        )
        assert result.success
        assert np.linalg.norm(A @ result.x + result.x**3 - b) < 1e-13


def test_tolerance_below_the_floor_gets_the_precision_status():
    result = fx.solve(lambda x: x**2 - 2, 1, tol=1e-30)
    assert result.status == fx.Status.PRECISION_LIMIT
    assert_allclose(result.x, np.sqrt(2), rtol=1e-15)
    assert result.nit < 2 * 15  # The compiled loop and the general one each reach the floor.


def test_a_float_tolerance_bounds_the_residual_and_saves_steps():
    loose, tight = (fx.solve(lambda x: np.exp(x) - 2, 5, tol=tol) for tol in (1e-2, None))
    assert loose.success
    assert 1e-12 < abs(np.exp(loose.x[0]) - 2) <= 1e-2
    assert loose.nit < tight.nit


def test_a_root_is_accepted_as_a_start():
    first = fx.solve(lambda x: np.cos(x) - x, 1)
    again = fx.solve(lambda x: np.cos(x) - x, first.x)
    assert again.success
    assert again.nit == 0


def test_single_precision_function():
    result = fx.solve(lambda x: np.exp(x.astype(np.float32)) - np.float32([2.1, 3.3]), [0, 0])
    assert result.success
    assert_allclose(result.x, np.log([2.1, 3.3]), rtol=1e-5)


@given(st.integers(0, 2**32), st.integers(1, 8), st.floats(-10, 10), st.floats(-10, 10), st.booleans())
def test_monotone_systems_are_solved_to_full_precision_in_any_units(seed, n, x_power, f_power, zero_start):
    random = np.random.default_rng(seed)
    skew = random.normal(size=(n, n))
    A, root = skew - skew.T + 2 * np.eye(n), np.maximum(random.normal(size=n), 0)
    x_unit, f_unit = 10**x_power, 10**f_power

    def shape(x):
        return A @ x + x**3 + np.abs(x - 0.5)

    start = np.zeros(n) if zero_start else random.uniform(0, 5, n) * x_unit
    result = fx.solve(lambda x: f_unit * (shape(x / x_unit) - shape(root)), start, constraint=fx.Box(0, np.inf))
    assert result.success
    assert_allclose(result.x / x_unit, root, atol=1e-12)


def test_a_root_behind_a_tail_is_found_by_a_restart():
    result = fx.solve(lambda x: x * np.exp(-x * x), 2.0)
    assert result.success
    assert abs(result.x[0]) < 1e-12

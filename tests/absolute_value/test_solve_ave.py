import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator

import fastinexp as fx
from benchmarks.paper import published_options


def instance(n, seed=0):
    """‖A⁻¹‖ = 1/4, so the solution is unique. It has both signs and zeros."""
    random = np.random.default_rng(seed)
    A = random.normal(size=(n, n)) * (random.random((n, n)) < 5 / n) + 3 * np.eye(n)
    A *= 4 / np.linalg.svd(A, compute_uv=False)[-1]
    x = random.normal(size=n) * (np.arange(n) % 5 != 4)
    return A, A @ x - np.abs(x), x


FORMS = [np.array, np.ndarray.tolist, np.asfortranarray, aslinearoperator, fx.prepare, sp.csc_matrix]
FORMS += [sp.csr_array, sp.coo_array, sp.bsr_array, sp.lil_array, sp.dok_array, sp.dia_array]


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_matrix(form):
    A, b, x = instance(30)
    result = fx.solve_ave(form(A), b)
    assert result.success
    assert_allclose(result.x, x, atol=1e-11)
    assert_allclose(result.fun, A @ result.x - np.abs(result.x) - b, atol=1e-12)


@pytest.mark.parametrize("solver", ["auto", "lsqr", "gmres", "direct"])
@pytest.mark.parametrize("preconditioner", ["auto", None])
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_linear_solvers(solver, preconditioner, form):
    A, b, x = instance(120)
    result = fx.solve_ave(form(A), b, linear_solver=solver, preconditioner=preconditioner)
    assert result.success
    assert_allclose(result.x, x, atol=1e-10)


@given(st.integers(0, 2**32), st.integers(1, 40), st.floats(-10, 10), st.sampled_from(["none", "box", "budget"]))
def test_known_solution_with_every_iterate_feasible(seed, n, power, kind):
    A, _, x = instance(n, seed)
    x = 10**power * (np.abs(x) if kind == "budget" else x)
    total, iterates = x.sum(), []
    constraint = {"none": None, "box": fx.Box(x.min(), x.max()), "budget": fx.Budget(max(total, 0))}[kind]
    result = fx.solve_ave(sp.csr_array(A), A @ x - np.abs(x), constraint=constraint, callback=iterates.append)
    assert result.success
    assert_allclose(result.x, x, atol=1e-9 * 10**power)
    for state in iterates:
        assert kind != "box" or x.min() <= state.x.min() <= state.x.max() <= x.max()
        assert kind != "budget" or (state.x.min() >= 0 and state.x.sum() <= total * (1 + 1e-14))


@pytest.mark.parametrize("n", [1, 2, 3, 80])
@pytest.mark.parametrize("form", [np.array, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("diagonal", [False, True])
def test_matrix_on_the_absolute_value(n, form, diagonal):
    random = np.random.default_rng(n)
    B, z = random.normal(size=(n, n)) * (np.eye(n) if diagonal else 1), random.normal(size=n)
    B *= 0.9 / np.linalg.norm(B, 2)
    for A in (np.eye(n), sp.eye_array(n)):
        result = fx.solve_ave(A, z - B @ np.abs(z), B=form(B))
        assert result.success
        assert_allclose(result.x, z, atol=1e-11)


def test_scalars_and_a_zero_right_hand_side():
    assert fx.solve_ave(4, -10).x.tolist() == [-2]
    A, _, x = instance(20)
    result = fx.solve_ave(sp.csr_array(A), np.zeros(20), x0=x)
    assert result.success
    assert np.abs(result.x).max() < 1e-15


@pytest.mark.parametrize("method", ["auto", "local"])
@pytest.mark.parametrize("solver", ["auto", "lsqr", "gmres", "direct"])
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize(
    "A", [0.5 * np.eye(3), np.eye(3), np.zeros((3, 3)), np.eye(3) + np.outer([1, 1, -2], [1, 3, 7]) / 10]
)
def test_no_solution_is_a_failure(A, form, solver, method):
    result = fx.solve_ave(form(A), np.ones(3), constraint=fx.Box(0, np.inf), linear_solver=solver, method=method)
    assert not result.success
    assert result.residual == pytest.approx(np.linalg.norm(A @ result.x - np.abs(result.x) - 1))


def test_budget_too_small_for_the_solution():
    problem = fx.gallery.cave(300, density=0.02, seed=0)
    result = fx.solve_ave(problem.A, problem.b, constraint=fx.Budget(0.9 * problem.d))
    assert not result.success
    assert result.x.min() >= 0 and result.x.sum() <= 0.9 * problem.d * (1 + 1e-14)


@pytest.mark.parametrize("family", [fx.Budget, fx.Simplex])
@pytest.mark.parametrize("form", [np.array, sp.csr_array, aslinearoperator])
def test_ill_conditioned_root_on_the_boundary(family, form):
    for seed in range(6):
        random = np.random.default_rng(seed)
        A = instance(250, seed)[0] * 10 ** random.uniform(0, 6, 250)
        x = random.random(250) * (random.random(250) < 0.8)
        result = fx.solve_ave(form(A), A @ x - x, constraint=family(x.sum()))
        assert result.success and result.nit < 12
        assert_allclose(result.x, x, atol=1e-8)


def test_budget_too_small_by_a_hair():
    A, _, x = instance(200)
    assert not fx.solve_ave(
        sp.csr_array(A), A @ abs(x) - abs(x), constraint=fx.Budget(abs(x).sum() * (1 - 1e-8))
    ).success


def test_inputs_are_left_alone_and_bits_repeat():
    A, b, x = instance(60)
    rows, columns = (np.tile(index[::-1], 2) for index in np.nonzero(A))
    duplicated = sp.coo_array((A[rows, columns] / 2, (rows, columns)), shape=A.shape)
    saved = duplicated.data.copy()
    for array in (b, x, duplicated.data):
        array.flags.writeable = False
    first, second = (fx.solve_ave(duplicated, b, x0=x[::-1]) for _ in range(2))
    assert first.success
    assert_array_equal(first.x, second.x)
    assert_array_equal(duplicated.data, saved)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"A": np.ones((2, 3))}, "A must be square"),
        ({"A": [[4, np.inf], [0, 4]]}, r"A\[0, 1\]"),
        ({"b": [1, 2, 3]}, "b must have 2"),
        ({"b": [1, np.nan]}, r"b\[1\]"),
        ({"B": np.eye(3)}, "B must"),
        ({"x0": [1]}, "x0"),
        ({"theta": 0.5}, "theta"),
    ],
)
def test_bad_input_is_named(changes, named):
    with pytest.raises(ValueError, match=named):
        fx.solve_ave(**{"A": 4 * np.eye(2), "b": [1, 2], **changes})


@pytest.mark.parametrize("theta", [0.1, 1e-8])
def test_published_algorithm(theta):
    steps = []
    for seed in range(8):
        problem = fx.gallery.cave(1000, seed=seed)
        result = fx.solve_ave(problem.A, problem.b, **published_options(problem, theta))
        residual = np.linalg.norm(problem.A @ result.x - np.abs(result.x) - problem.b)
        if 2.2e-16 * np.linalg.norm(problem.b) < 1e-6:
            assert result.success
            assert residual < 1.5e-6
            steps.append(result.nit)
        else:
            assert result.status in (fx.Status.CONVERGED, fx.Status.PRECISION_LIMIT)
        assert all(step.projection != "uncertified" for step in result.history)
    assert len(steps) >= 5
    assert np.mean(steps) <= 5.5


def test_published_tolerance_below_the_floor():
    problem = fx.gallery.cave(1000, seed=0)
    A = problem.A * 1e7
    result = fx.solve_ave(A, A @ problem.x - problem.x, **published_options(problem, 0.1))
    assert result.status == fx.Status.PRECISION_LIMIT
    assert result.nit < 15
    assert_allclose(result.x, problem.x, rtol=1e-7)

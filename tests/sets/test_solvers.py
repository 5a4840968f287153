"""Every solver on every set, with the root inside, on a face and at a vertex."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint

import fastinexp as fx
from benchmarks.projections import spectrahedron, traffic
from fastinexp.sets import active_vertices
from tests.sets.catalogue import CASES, N, assignment_oracle, budget_oracle

MIXING = 4 * np.eye(N) + 0.4 * np.random.default_rng(0).normal(size=(N, N))


def solve_with(solver, root, constraint, start, holds, **options):
    def fun(x):
        assert holds(x)
        return MIXING @ (x - root) + np.sin(x) - np.sin(root)

    def check(state):
        assert holds(state.x)

    if solver == "ave":
        b = MIXING @ root - np.abs(root)
        return fx.solve_ave(MIXING, b, constraint=constraint, x0=start, callback=check, **options)
    jac = (lambda x: MIXING + np.diag(np.cos(x))) if solver == "jacobian" else None
    return fx.solve(fun, start, jac=jac, constraint=constraint, **options)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("place", ["inside", "face", "vertex"])
@pytest.mark.parametrize("solver", ["ave", "jacobian", "differences"])
@pytest.mark.parametrize("projection", ["auto", "inexact"])
def test_grid(name, place, solver, projection):
    case = CASES[name]
    root, start = case.root(place), case.root("vertex" if place == "inside" else "inside")
    result = solve_with(solver, root, case.build(1.0), start, case.holds, projection=projection)
    assert result.success, result.message
    assert case.holds(result.x)
    assert_allclose(result.x, root, atol=1e-10)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("solver", ["ave", "differences"])
def test_a_root_just_outside_is_a_failure(name, solver):
    case = CASES[name]
    outside = next(y for y in case.face + np.random.default_rng(0).normal(size=(50, N)) if not case.holds(y))
    nearest = case.nearest(outside)
    root = nearest + 1e-3 * (outside - nearest)
    result = solve_with(solver, root, case.build(1.0), case.inside, case.holds, restarts=1)
    assert not result.success
    assert case.holds(result.x)
    assert np.linalg.norm(result.x - nearest) < 0.02


@pytest.mark.parametrize("solver", ["ave", "jacobian", "differences"])
@pytest.mark.parametrize("zeros", [0, 12])
def test_thirty_unknowns_in_a_budget_known_only_by_its_oracle(solver, zeros):
    random = np.random.default_rng(zeros)
    A, root = 5 * np.eye(30) + 0.4 * random.normal(size=(30, 30)), random.uniform(0.1, 3, 30) * (np.arange(30) >= zeros)
    total = root.sum()

    def fun(x):
        assert x.min() >= 0 and x.sum() <= total * (1 + 1e-14)
        return A @ (x - root) + x**2 - root**2

    region, start = fx.OracleSet(budget_oracle(total)), np.full(30, total / 60)
    if solver == "ave":
        result = fx.solve_ave(A, A @ root - root, constraint=region, x0=start)
    else:
        jac = (lambda x: A + np.diag(2 * x)) if solver == "jacobian" else None
        result = fx.solve(fun, start, jac=jac, constraint=region)
    assert result.success
    assert_allclose(result.x, root, atol=1e-10)
    assert sum(step.oracle_calls for step in result.history) < 3000


def test_an_oracle_set_keeps_a_bounded_number_of_vertices(monkeypatch):
    monkeypatch.setattr(active_vertices, "_STORED_NUMBERS", 36 * 12)
    active = active_vertices.ActiveVertices(assignment_oracle(1.0), 36, None)
    y = np.full(36, 1 / 6) + 0.03 * np.random.default_rng(0).normal(size=36)
    active.aim(y, np.eye(6).ravel())
    for _ in range(300):
        if active.gap(0.0) > 0:
            active.improve()
    assert len(active._atoms) == 12
    margins = np.vstack([np.kron(np.eye(6), np.ones(6)), np.kron(np.ones(6), np.eye(6))])
    assert_allclose(active.point, fx.project(y, fx.Polyhedron(A_eq=margins, b_eq=1, lb=0)), atol=1e-6)


def test_a_large_oracle_set_is_not_explored_when_there_is_a_jacobian():
    calls, oracle, root = [], budget_oracle(1.0), np.eye(1, 5000, 7)[0]
    region = fx.OracleSet(lambda c: calls.append(1) or oracle(c))
    result = fx.solve_ave(4 * sp.eye_array(5000), 3 * root, constraint=region)
    assert_allclose(result.x, root, atol=1e-14)
    assert len(calls) < 50


@pytest.mark.parametrize("projection", ["exact", "inexact"])
def test_flows_on_a_degenerate_network(projection):
    solve, root = traffic(50)
    result = solve(projection)
    assert result.success
    assert_allclose(result.x, root, atol=1e-8)


def test_a_large_simplex_with_no_jacobian():
    n = 1500
    root = np.random.default_rng(0).dirichlet(np.ones(n))

    def fun(x):
        assert x.min() >= 0 and abs(x.sum() - 1) < 1e-14
        return n * (x - root) + (np.sin(n * x) - np.sin(n * root)) / 2

    result = fx.solve(fun, np.full(n, 1 / n), constraint=fx.Simplex())
    assert_allclose(result.x, root, atol=1e-15)
    assert result.nfev < n


def test_mixture_moments():
    moments = np.array([2.25, 9.675, 57.2625, 427.21875, 3836.109375, 40234.8515625])

    def fun(x):
        assert x.min() >= 0 and abs(x[4:].sum() - 1) < 1e-15
        shape, scale, weight = x.reshape(3, 2)
        return np.cumprod(scale * (shape + np.arange(6)[:, None]), axis=0) @ weight - moments

    result = fx.solve(fun, np.full(6, 0.5), constraint=fx.Product([fx.Box(lb=0), fx.Simplex()], [4, 2]))
    assert result.success
    found = result.x.reshape(3, 2)
    assert_allclose(found[:, found[0].argsort()], [[0.5, 2], [1, 1.5], [0.3, 0.7]], rtol=1e-6)


def test_scipys_linear_constraint():
    constraint = LinearConstraint([[1, 1], [1, -1]], [-np.inf, 0], [3, np.inf])
    result = fx.solve(lambda x: [x[0] * x[1] - 2, x[0] + x[1] - 3], [0, 5], constraint=constraint)
    assert_allclose(result.x, [2, 1])


@pytest.mark.parametrize("projection", ["auto", "exact", "inexact"])
def test_low_rank_root_in_a_large_spectrahedron(projection):
    solve, root = spectrahedron(160)
    result = solve(projection)
    assert result.success
    assert_allclose(result.x, root, atol=1e-9)
    assert any(step.oracle_calls for step in result.history) == (projection != "exact")

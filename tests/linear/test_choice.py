import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator, spilu

import fastinexp as fx
from benchmarks.matrices import FAMILIES, convection_diffusion, equation_on, public_matrices, random_sparse, read_matrix
from benchmarks.public_data import data_files
from fastinexp.cli import main
from fastinexp.linear.direct import pivoted
from fastinexp.linear.direct.rowwise import Rowwise
from fastinexp.linear.krylov import aggregation, multigrid, preconditioners
from fastinexp.linear.lsqr import solver as lsqr
from fastinexp.linear.matrix import as_matrix
from fastinexp.linear.operator import Operator
from fastinexp.linear.solver import LinearSolver
from fastinexp.linear.step import Inverse
from fastinexp.watch import Watch

SOLVERS = ["auto", "lsqr", "gmres", "direct"]


def methods(result):
    assert result.success
    return {step.linear_solver for step in result.history}


def inner_iterations(result):
    assert result.success
    return sum(step.inner_iterations for step in result.history)


@pytest.mark.parametrize("path", public_matrices(square=True), ids=lambda path: getattr(path, "name", None))
def test_public_matrices_from_the_command_line(path, tmp_path):
    equation = equation_on(read_matrix(path))
    sp.save_npz(tmp_path / "A.npz", equation.A)
    np.save(tmp_path / "b.npy", equation.b)
    assert main(["ave", str(tmp_path / "A.npz"), str(tmp_path / "b.npy"), "-o", str(tmp_path / "x.txt")]) == 0
    x = np.loadtxt(tmp_path / "x.txt")
    assert equation.backward_error(x) < 1e-14
    assert_allclose(x, equation.x, atol=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("solver", ["auto", "lsqr", "direct"])
def test_families(family, solver):
    equation = equation_on(FAMILIES[family][0](700))
    result = fx.solve_ave(equation.A, equation.b, linear_solver=solver)
    assert result.success
    assert_allclose(result.x, equation.x, atol=1e-7)


@pytest.mark.parametrize(
    ("build", "expected"),
    [
        (lambda: fx.gallery.cave(4000, seed=0).A, "lsqr+ichol"),
        (lambda: 10 * random_sparse(20_000, 8, 4.0), "gmres+jacobi"),
        (lambda: 1e3 * convection_diffusion(27_000, 3, 0.5), "gmres+aggregation"),
        (lambda: 1e3 * convection_diffusion(8000, 3, 0.5), "gmres+aggregation"),
        (lambda: 1e3 * (convection_diffusion(27_000, 3, 0.5) + 2 * sp.eye_array(27_000)), "gmres+ilu"),
        (lambda: 1e4 * convection_diffusion(2_500, 2, 0.0), "multifrontal"),
        (lambda: 1e4 * convection_diffusion(500, 1, 0.5), "band"),
        (lambda: 1e4 * convection_diffusion(1000, 3, 0.0).toarray(), "multifrontal"),
        (lambda: 1e4 * np.random.default_rng(0).normal(size=(300, 300)), "lapack"),
    ],
)
def test_the_history_names_the_choice(build, expected):
    A = build()
    x = np.random.default_rng(0).normal(size=A.shape[0])
    result = fx.solve_ave(A, A @ x - np.abs(x))
    assert result.history[0].linear_solver == expected
    assert_allclose(result.x, x, atol=1e-7)


def test_a_stalled_iteration_gives_way_to_a_factor():
    # Its diagonal nearly dominates, but it is indefinite.
    A = 1e5 * (convection_diffusion(21_952, 3, 0.0) - sp.eye_array(21_952))
    x = np.random.default_rng(0).normal(size=21_952)
    result = fx.solve_ave(A, A @ x - np.abs(x))
    assert result.history[0].linear_solver == "multifrontal"
    assert 3 < result.history[0].inner_iterations < 200
    assert_allclose(result.x, x, atol=1e-7)


def test_a_preconditioner_that_failed_is_not_built_again(monkeypatch):
    builds = []
    for module, name in ((aggregation, "aggregation"), (multigrid, "multigrid"), (preconditioners, "ilu")):
        useless = Inverse(name, lambda rhs: 0 * rhs)
        monkeypatch.setattr(module, name, lambda V, watch, useless=useless: builds.append(useless.name) or useless)
    solver, rhs = LinearSolver("gmres", "auto", 900, Watch()), np.ones(900)
    for shift in (1.0, 2.0, 3.0):
        A = convection_diffusion(900, 2, 0.0) + shift * sp.eye_array(900)
        step = solver.solve(Operator(as_matrix(A, "A")), rhs, 1e-8)
        assert np.linalg.norm(A @ step.s - rhs) <= 1e-8 * 30
    assert sorted(builds) == ["aggregation", "ilu", "multigrid"]


def test_equations_in_another_order_keep_their_quick_solver():
    A = convection_diffusion(2_500, 2, 0.3)
    equation = equation_on(A[np.random.default_rng(0).permutation(2_500)])
    result = fx.solve_ave(equation.A, equation.b)
    assert result.history[0].linear_solver == "multifrontal"
    assert_allclose(result.x, equation.x, atol=1e-9)


def test_an_old_factor_serves_where_a_new_pattern_would_fill():
    # A has no fill at all, but with the diagonal of A − diag(sgn x) its graph is a random one.
    random = np.random.default_rng(0)
    A = sp.tril(convection_diffusion(8000, 3, 1.0), format="csr")[random.permutation(8000)][:, random.permutation(8000)]
    equation = equation_on(A)
    result = fx.solve_ave(equation.A, equation.b)
    assert inner_iterations(result) < 60
    assert_allclose(result.x, equation.x, atol=1e-9)


def test_a_large_singular_system_fails_after_bounded_work():
    A = convection_diffusion(10_000, 2, 0.0)
    insulated = A - sp.diags_array(A.sum(axis=1) - 1)
    result = fx.solve_ave(insulated, np.linspace(1, 2, 10_000), constraint=fx.Box(lb=0))
    assert not result.success
    assert sum(step.inner_iterations for step in result.history) < 20_000


def test_a_dense_row_does_not_fill_the_preconditioner():
    problem = fx.gallery.cave(4000, seed=1)
    A = problem.A + sp.csr_array((np.full(4000, 1e3), (np.zeros(4000, int), np.arange(4000))), shape=(4000, 4000))
    result = fx.solve_ave(A, A @ problem.x - problem.x, constraint=fx.Budget(problem.d), linear_solver="lsqr")
    assert methods(result) == {"lsqr+ichol"}
    assert inner_iterations(result) < 200


@given(
    st.integers(0, 2**32),
    st.sampled_from(SOLVERS),
    st.sampled_from([np.array, sp.csr_array, aslinearoperator]),
    st.sampled_from([(30, 30), (30, 12), (12, 30)]),
    st.sampled_from([0, 4]),
)
def test_steps_of_any_shape_and_rank_are_least_squares(seed, solver, form, shape, lost_rank):
    random = np.random.default_rng(seed)
    left, _, right = np.linalg.svd(random.normal(size=shape), full_matrices=False)
    A = left * random.uniform(1, 3, min(shape)) * (np.arange(min(shape)) >= lost_rank) @ right
    rhs = random.normal(size=shape[0])
    step = LinearSolver(solver, "auto", shape[1], Watch()).solve(Operator(as_matrix(form(A), "A")), rhs, 1e-10)
    least = np.linalg.norm(rhs - A @ np.linalg.lstsq(A, rhs, rcond=1e-10)[0]) / np.linalg.norm(rhs)
    assert (step.outcome == "solved") == (least < 1e-8)
    if solver != "gmres" or not lost_rank:
        assert np.linalg.norm(rhs - A @ step.s) / np.linalg.norm(rhs) == pytest.approx(least, abs=1e-8)
        assert step.ratio == pytest.approx(least, abs=1e-8)
        assert np.linalg.norm(step.s) < 100


@pytest.mark.parametrize("solver", ["auto", "gmres", "lsqr"])
@pytest.mark.parametrize("form", ["factor", "operator", "matrix", "function"])
def test_a_users_preconditioner(solver, form):
    A, b, x = equation_on(convection_diffusion(400, 2, 0.3))
    factor = spilu(A.tocsc())
    operator = LinearOperator(A.shape, factor.solve, lambda y: factor.solve(y, "T"))
    given = {"factor": factor, "operator": operator, "matrix": factor.solve(np.eye(400)), "function": factor.solve}[
        form
    ]
    if (solver, form) == ("lsqr", "function"):
        with pytest.raises(TypeError, match="transpose"):
            fx.solve_ave(A, b, linear_solver=solver, preconditioner=given)
        return
    result = fx.solve_ave(aslinearoperator(A), b, linear_solver=solver, preconditioner=given)
    assert methods(result) == {"lsqr+user" if solver == "lsqr" else "gmres+user"}
    assert inner_iterations(result) < 60
    assert_allclose(result.x, x, atol=1e-10)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_operator_without_a_transpose(solver):
    A, b, x = equation_on(convection_diffusion(400, 2, 0.3))
    assert_allclose(fx.solve_ave(LinearOperator(A.shape, A.dot), b, linear_solver=solver).x, x, atol=1e-10)


def test_no_preconditioner_means_none():
    A, b, _ = equation_on(convection_diffusion(400, 2, 0.3))
    for solver in ("lsqr", "gmres"):
        assert methods(fx.solve_ave(A, b, linear_solver=solver, preconditioner=None)) == {solver}
    assert methods(fx.solve_ave(A, b, linear_solver="direct")) <= {"rowwise", "multifrontal"}


def test_a_newton_solve_says_that_it_met_the_iteration_limit(monkeypatch):
    monkeypatch.setattr(lsqr, "_iteration_limit", lambda V: 2)
    A, b, _ = equation_on(convection_diffusion(900, 2, 0.0))
    result = fx.solve_ave(A, b, linear_solver="lsqr", preconditioner=None)
    assert not result.success
    assert "iteration limit" in result.message


@pytest.mark.parametrize(("n", "builder"), [(1000, (Rowwise, "factor")), (4000, (lsqr, "preconditioner"))])
def test_prepare_keeps_its_factor_and_changes_no_bit(n, builder, monkeypatch):
    problem, builds, build = fx.gallery.cave(n, seed=0), [], getattr(*builder)
    prepared, budget = fx.prepare(problem.A), fx.Budget(problem.d)
    plain = fx.solve_ave(problem.A, problem.b, constraint=budget)
    monkeypatch.setattr(*builder, lambda *arguments: builds.append(1) or build(*arguments))
    assert fx.solve_ave(prepared, problem.b / 2, constraint=budget).success
    assert_array_equal(fx.solve_ave(prepared, problem.b, constraint=budget).x, plain.x)
    assert len(builds) == 1
    assert_array_equal(fx.solve_ave(pickle.loads(pickle.dumps(prepared)), problem.b, constraint=budget).x, plain.x)


def test_more_than_65536_columns_with_64_bit_indices():
    problem = fx.gallery.cave(70_000, 10 / 70_000, seed=0)
    A = problem.A.copy()
    A.indices, A.indptr = A.indices.astype(np.int64), A.indptr.astype(np.int64)
    assert_allclose(fx.solve_ave(A, problem.b, constraint=fx.Budget(problem.d)).x, problem.x, atol=1e-6)


@pytest.mark.parametrize(
    ("part", "place", "value"),
    [("indices", 1, 3), ("indices", 0, -1), ("indptr", 1, 9), ("indptr", 0, 1), ("indptr", 3, 4)],
)
@pytest.mark.parametrize("solver", [fx.solve_ave, fx.solve_lcp, fx.lsqr])
def test_corrupt_indices_are_refused(part, place, value, solver):
    A = sp.csr_array(4 * np.eye(3))
    getattr(A, part)[place] = value
    with pytest.raises(ValueError, match="corrupt"):
        solver(A, np.ones(3))


@given(st.integers(0, 2**32), st.integers(0, 4), st.integers(0, 4))
def test_a_dense_band_is_solved_exactly_with_exchanges(seed, lower, upper):
    random = np.random.default_rng(seed)
    A = np.triu(np.tril(random.uniform(-1, 1, (90, 90)), upper), -lower) + 10 * np.eye(90)
    A *= 10 ** random.uniform(-2, 2, (90, 1))
    x = random.normal(size=90)
    assert_allclose(pivoted.dense_lu(Operator(as_matrix(A, "A"))).apply(A @ x), x, atol=1e-9)
    A[:, 7] = 0
    assert pivoted.dense_lu(Operator(as_matrix(A, "A"))) is None


def test_a_prepared_matrix_keeps_the_factor_of_its_sparse_form(monkeypatch):
    problem, builds, build = fx.gallery.cave(1000, seed=0), [], Rowwise.factor
    monkeypatch.setattr(Rowwise, "factor", lambda *arguments: builds.append(1) or build(*arguments))
    prepared = fx.prepare(problem.A.toarray())
    for load in (0.5, 1.0):
        assert fx.solve_ave(prepared, load * problem.b, constraint=fx.Budget(problem.d)).success
    assert len(builds) == 1


@pytest.mark.parametrize("path", data_files("large_matrices/add32.mtx.gz"))
def test_a_circuit_is_not_taken_for_a_solid_mesh(path):
    A, b, _ = equation_on(read_matrix(path))
    assert "rowwise" in methods(fx.solve_ave(A, b))

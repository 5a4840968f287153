import _thread
import itertools
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastinexp as fx
from benchmarks.sweeps import MODELS
from benchmarks.timing import allocated
from fastinexp.batch.rows import sweep


def square(x, p):
    return x * x - p


compiled_square = numba.njit(square)
KINDS = {"plain": (square, False), "vectorised": (square, True), "compiled": (compiled_square, False)}
each_kind = pytest.mark.parametrize(("fun", "vectorized"), KINDS.values(), ids=KINDS)
P = np.linspace(0.5, 50, 1200)[:, None]


@pytest.mark.parametrize("name", MODELS)
def test_real_models_end_in_the_compiled_loop(name, monkeypatch):
    model, handed = MODELS[name], []
    monkeypatch.setattr(sweep, "solve", lambda *args, **more: handed.append(0) or fx.solve(*args, **more))
    params = model.draw(np.random.default_rng(0), 1000)
    result = fx.solve_batch(model.many_rows, model.x0, params, constraint=model.constraint, vectorized=True)
    assert_array_equal(result.success, np.hypot(*params.T) < 1.8 if "arm" in name else True)
    assert np.abs(model.many_rows(result.x, params))[result.success].max() < 1e-10
    assert_allclose(result.fun, model.many_rows(result.x, params), atol=1e-12)
    assert len(handed) <= 3


@each_kind
def test_rows_are_those_of_solve_whatever_their_neighbours(fun, vectorized):
    params = np.array([[4.0], [-1], [np.nan], [9], [0], [1e-8]])
    result = fx.solve_batch(fun, 1.0, params, constraint=fx.Box(-5, 5), vectorized=vectorized)
    alone = [fx.solve(square, 1.0, args=(p,), constraint=fx.Box(-5, 5)) for p in params]
    assert result.status.tolist() == [row.status for row in alone]
    assert result.success.tolist() == [True, False, False, True, True, True]
    assert_array_equal(result.x[result.success], [row.x for row in alone if row.success])
    assert_allclose(result.residual[1], 1, rtol=1e-3)
    assert result.nfev[1] < 500
    assert "4 of 6" in repr(result)
    assert_array_equal(pickle.loads(pickle.dumps(result)).x, result.x)


@each_kind
def test_a_start_for_each_row_and_no_input_changed(fun, vectorized):
    x0, params = np.where(np.arange(len(P)) % 2, -9.0, 9.0)[:, None], P.copy()
    result = fx.solve_batch(fun, x0, params, constraint=fx.Box(-8, 8), vectorized=vectorized)
    assert_allclose(result.x, np.sign(x0) * np.sqrt(P), rtol=1e-14)
    assert_array_equal(np.abs(x0), 9)
    assert_array_equal(params, P)


def test_jacobians():
    def fun(x, p):
        return x**3 - p

    params = np.hstack([P, 2 * P])[:40]
    for given, jac, vectorized in [
        (fun, lambda x, p: np.diag(3 * x**2), False),
        (lambda x, p: (fun(x, p), np.diag(3 * x**2)), True, False),
        (fun, lambda x, p: 3 * x[:, :, None] ** 2 * np.eye(2), True),
        (numba.njit(fun), numba.njit(lambda x, p: np.array([[3 * x[0] ** 2, 0], [0, 3 * x[1] ** 2]])), False),
    ]:
        result = fx.solve_batch(given, [1, 1], params, jac=jac, vectorized=vectorized)
        assert_allclose(result.x, np.cbrt(params), rtol=1e-14)
        assert np.median(result.nfev - result.nit) <= 4


@pytest.mark.parametrize(
    "fun",
    [
        numba.njit(lambda x, p: x[0] * x[0] - p),
        numba.njit(lambda x, p: (x[0] * x[0] - p,)),
        numba.njit("float64[:](float64[:], float64)")(square),
    ],
    ids=["number", "tuple", "declared"],
)
def test_numba_functions_of_a_vector_of_parameters(fun):
    assert_allclose(fx.solve_batch(fun, 1.0, P.ravel()).x, np.sqrt(P), rtol=1e-14)


@pytest.mark.parametrize(
    "constraint", [fx.Simplex(), fx.Budget(2), fx.Ball(2.0), fx.Polyhedron([[1, 1, 1]], [2], lb=0)]
)
def test_any_set(constraint):
    def fun(x, p):
        assert all(map(constraint.contains, x))
        return np.exp(x) - np.exp(p)

    params = np.random.default_rng(0).dirichlet([3, 3, 3], 6)
    assert_allclose(fx.solve_batch(fun, [5, 0, 0], params, constraint=constraint, vectorized=True).x, params)


def test_options_apply_to_each_row():
    loose, short = fx.solve_batch(square, 1.0, P[:50], tol=1e-2), fx.solve_batch(square, 1.0, P[-5:], maxiter=1)
    assert loose.success.all()
    assert 1e-6 < loose.residual.max() <= 1e-2
    assert (short.status == fx.Status.MAX_ITERATIONS).all()
    assert fx.solve_batch(square, 1.0, P[:0]).x.shape == (0, 1)


def raising(x, p):
    if p.max() > 40:
        raise KeyError("mine")
    return x * x - p


@pytest.mark.parametrize(("fun", "vectorized"), [(raising, False), (raising, True), (numba.njit(raising), False)])
def test_an_exception_in_f_passes_through(fun, vectorized):
    with pytest.raises(KeyError, match="mine"):
        fx.solve_batch(fun, 1.0, P, vectorized=vectorized)


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"x0": np.ones((7, 1))}, ValueError, "x0 must have shape"),
        ({"x0": np.ones(len(P))}, ValueError, r"x0\[:, None\]"),
        ({"x0": [np.nan]}, ValueError, "x0 must be finite"),
        ({"params": 3.0}, ValueError, "params"),
        ({"params": [[1], [1, 2]]}, ValueError, "params"),
        ({"fun": None}, TypeError, "fun"),
        ({"fun": lambda x, p: np.array([x[:, 0], x[:, 0]]), "vectorized": True}, ValueError, "a row for each row"),
        ({"jac": lambda x, p: np.eye(2)}, ValueError, "jac must return"),
        ({"constraint": fx.Box([0, 0], 1)}, ValueError, "constraint"),
        ({"executor": 4}, TypeError, "executor"),
        ({"max_iter": 3}, TypeError, "maxiter"),
    ],
)
def test_bad_input_is_named(changes, error, words):
    with pytest.raises(error, match=words):
        fx.solve_batch(**{"fun": square, "x0": 1.0, "params": P} | changes)


def test_a_numba_function_that_changes_its_length():
    """With Numba 0.60 it is called as a plain function, and has the message of one."""
    with pytest.raises(ValueError, match="at every point" if numba.version_info.short >= (0, 61) else "no values"):
        fx.solve_batch(numba.njit(lambda x, p: (x * x - p)[: int(p[0] < 40)]), 1.0, P)


def test_time_limit_keeps_the_rows_that_are_done(monkeypatch):
    monkeypatch.setattr("fastinexp.watch.monotonic", itertools.count().__next__)
    result = fx.solve_batch(square, 1.0, P, time_limit=2000)
    assert 50 < result.success.sum() < 500
    assert_allclose(result.x[result.success], np.sqrt(P[result.success]))
    assert (result.status[~result.success] == fx.Status.TIME_LIMIT).all()
    assert not fx.solve_batch(compiled_square, 1.0, P, time_limit=0).success.any()


def test_ctrl_c_keeps_them_too():
    def fun(x, p):
        if p[0] > 10:
            _thread.interrupt_main()
        return x * x - p

    with pytest.raises(KeyboardInterrupt) as caught:
        fx.solve_batch(fun, 1.0, P)
    result = caught.value.result
    assert result.success[:200].all()
    assert (result.status[300:] == fx.Status.STOPPED).all()


def test_progress(capsys):
    fx.solve_batch(square, 1.0, [[4.0], [-1.0]], verbose=True)
    shown = capsys.readouterr().err
    assert "2/2" in shown
    assert "1 not solved" in shown
    fx.solve_batch(square, 1.0, [[4.0]])
    assert not capsys.readouterr().err


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, lambda size: ProcessPoolExecutor(1, get_context("spawn"))])
def test_executors_give_the_same_bits(pool):
    with pool(2) as executor:
        spread = fx.solve_batch(lambda x, p: x * x - p, 1.0, P, vectorized=True, executor=executor)
        with pytest.raises(ZeroDivisionError):
            fx.solve_batch(lambda x, p: x - 1 / int(p[0] < 40), 0.0, P, executor=executor)
    here = fx.solve_batch(compiled_square, 1.0, P)
    for field in ("x", "fun", "status", "nit", "nfev"):
        assert_array_equal(spread[field], here[field])


def test_working_memory_does_not_grow_with_the_rows():
    def beyond_the_result(k):
        params, results = np.full((k, 1), 2.0), []
        peak = allocated(lambda: results.append(fx.solve_batch(square, 1.4, params, vectorized=True)))
        return peak - sum(value.nbytes for value in results[0].values() if isinstance(value, np.ndarray))

    beyond_the_result(10)
    assert beyond_the_result(400_000) < 1.2 * beyond_the_result(100_000)


def test_a_second_process_compiles_nothing_of_ours():
    fx.solve_batch(compiled_square, 1.0, P)
    script = """
import numba, numpy as np, fastinexp as fx
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    assert fx.solve_batch(numba.njit(lambda x, p: x * x - p), 1.0, np.full((9, 1), 2.0)).success.all()
print(*{record.data["dispatcher"].py_func.__module__ for _, record in recorder.buffer})
"""
    compiled = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "__main__" in compiled
    assert "fastinexp" not in compiled

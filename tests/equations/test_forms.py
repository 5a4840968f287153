"""Unknowns of any shape, real or complex."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import Bounds
from scipy.sparse.linalg import aslinearoperator

import fastinexp as fx

SQUARE = np.array([[7.0, 10.0], [15.0, 22.0]])


def test_square_root_of_a_matrix():
    seen = []
    result = fx.solve(lambda X: X @ X - SQUARE, [[1, 1], [1, 3]], callback=seen.append)
    assert result.success
    assert result.x.shape == result.fun.shape == seen[0].x.shape == seen[0].fun.shape == (2, 2)
    assert_allclose(result.x @ result.x, SQUARE)


@pytest.mark.parametrize("family", [fx.Box, Bounds, lambda *bounds: pickle.loads(pickle.dumps(fx.Box(*bounds)))])
@pytest.mark.parametrize("signs", [[1, -1, 1], [[1], [-1]], [[1, -1, -1], [-1, 1, -1]], -1])
def test_bounds_broadcast_to_the_start(family, signs):
    lb = np.where(np.array(signs) > 0, 0.0, -9.0)
    result = fx.solve(lambda X: X**2 - 4, np.ones((2, 3)), constraint=family(lb, lb + 9))
    assert result.success
    assert_allclose(result.x, np.broadcast_to(2 * np.array(signs), (2, 3)))


def test_other_sets_see_the_flattened_unknowns():
    target = np.array([[0.1, 0.2], [0.3, 0.4]])
    assert_allclose(fx.solve(lambda X: X**2 - target**2, np.ones((2, 2)), constraint=fx.Simplex()).x, target)


@pytest.mark.parametrize("shape", [(6, 6), (2, 3, 2, 3)])
@pytest.mark.parametrize("together", [False, True])
def test_jacobian_of_shaped_unknowns(shape, together):
    def jac(X):
        assert X.shape == (2, 3)
        return np.diag(np.exp(X).ravel()).reshape(shape)

    fun = (lambda X: (np.exp(X) - 2, jac(X))) if together else (lambda X: np.exp(X) - 2)
    assert_allclose(fx.solve(fun, np.zeros((2, 3)), jac=together or jac).x, np.full((2, 3), np.log(2)))


@pytest.mark.parametrize("shape", [(3, 1), (1, 3), (1, 3, 1)])
def test_rows_and_columns_stay_plain_vectors(shape):
    def fun(x):
        assert x.shape == (3,)
        return x - [1, 2, 3]

    assert fx.solve(fun, np.zeros(shape), constraint=fx.Box(np.zeros((3, 1)), np.full(3, 9))).x.shape == (3,)


@pytest.mark.parametrize("form", [None, np.array, sp.csr_array, aslinearoperator])
def test_complex_roots(form):
    jac = form and (lambda z: form(np.diag(3 * z**2)))
    result = fx.solve(lambda z: z**3 - 1, [-1 + 1j, -1 - 1j], jac=jac)
    assert result.success
    assert_allclose(result.x, np.exp([2j * np.pi / 3, -2j * np.pi / 3]))
    assert result.fun.dtype == np.complex128


def test_complex_function_that_is_not_analytic():
    result = fx.solve(lambda z: z * np.abs(z) + z.conj() - (18 + 16j), 1j)
    assert result.success
    assert_allclose(result.x, [3 + 4j])


@pytest.mark.parametrize(
    ("x0", "constraint", "named"),
    [
        ([1j], fx.Box(0, 1), "constraint needs real"),
        (np.ones((2, 3)), fx.Box([0, 0], 1), "lb has shape"),
        ([[1, np.nan], [1, 1]], None, "x0"),
    ],
)
def test_bad_input_is_named(x0, constraint, named):
    with pytest.raises(ValueError, match=named):
        fx.solve(lambda x: x, x0, constraint=constraint)


def test_messages_about_complex_input_name_the_argument():
    with pytest.raises(ValueError, match=r"x0\[1\] is nan"):
        fx.solve(lambda z: z, [1j, np.nan])
    with pytest.raises(TypeError, match="jac"):
        fx.solve(lambda z: z * z + 4, 1j, jac=lambda z: None)

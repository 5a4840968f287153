import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import fastinexp as fx


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: fx.Box([0, 2], [1, 1]), "empty: coordinate 1"),
        (lambda: fx.Budget(-1), "total"),
        (lambda: fx.Simplex(np.nan), "total"),
        (lambda: fx.Ball(-1), "radius"),
        (lambda: fx.L1Ball(1, [0, np.inf]), "center"),
        (lambda: fx.Spectrahedron(2, -1), "trace"),
        (lambda: fx.Polyhedron([[1, 1], [-1, -1]], [1, -2]), "empty"),
        (lambda: fx.Polyhedron(A_eq=[[1, 1]], b_eq=[-1], lb=0), "empty"),
        (lambda: fx.Polyhedron([[1, 1]], [1, 2]), "1 rows, but b_ub has 2"),
        (lambda: fx.Polyhedron([[1, 1]], [1], lb=[0, 0, 0]), "numbers of unknowns differ"),
        (lambda: fx.Product([fx.Simplex(), fx.Ball()], [[0, 1], [1, 2]]), "overlap"),
        (lambda: fx.Product([fx.Simplex(), fx.Ball()], [[0, 1], [3, 4]]), "unknown 2"),
        (lambda: fx.Product([fx.Box([0, 0], 1)], [3]), "dimension 2"),
    ],
)
def test_a_malformed_set_names_the_cause(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


@pytest.mark.parametrize(
    ("constraint", "cause"),
    [
        (fx.Box([0, 0], 1), "dimension 2, but there are 3"),
        (fx.Spectrahedron(2), "dimension 4, but there are 3"),
        (fx.Polyhedron([[1, 1]], [1]), "dimension 2"),
        (fx.OracleSet(lambda c: np.zeros(2)), r"lmo.* must have 3 entries"),
        (fx.OracleSet(lambda c: np.zeros((3, 3))), r"lmo.* must be a vector"),
        (fx.OracleSet(lambda c: c * np.nan), r"lmo.* is nan"),
    ],
)
def test_a_set_that_does_not_fit_names_the_cause(constraint, cause):
    for call in (
        lambda: fx.project([5, 6, 7], constraint),
        lambda: fx.solve(lambda x: x - 9, np.zeros(3), constraint=constraint),
        lambda: fx.solve_ave(4 * np.eye(3), np.ones(3), constraint=constraint),
    ):
        with pytest.raises(ValueError, match=cause):
            call()


@pytest.mark.parametrize("constraint", [[(0, 1), (0, 1)], fx.Simplex, np.argmin, fx.ConvexSet()])
def test_what_is_not_a_set(constraint):
    with pytest.raises(TypeError, match="constraint"):
        fx.project([1, 2], constraint)


@pytest.mark.parametrize("options", [{"theta": 0.5, "x": [0, 0]}, {"theta": -1, "x": [0, 0]}, {"theta": 0.1}])
def test_theta(options):
    with pytest.raises(ValueError, match="theta"):
        fx.project([1, 2], fx.Budget(1), **options)


def test_a_polyhedron_takes_a_prepared_matrix_but_no_operator():
    assert np.allclose(fx.Polyhedron(fx.prepare([[1, 1]]), 1).project([1, 1]), 0.5)
    with pytest.raises(TypeError, match=r"A_eq .* not a LinearOperator"):
        fx.Polyhedron(A_eq=aslinearoperator(np.ones((1, 2))), b_eq=1)

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import fastinexp as fx


class Chain:
    """A tridiagonal system on [0, 2] whose root has a third of its unknowns on the lower bound."""

    def __init__(self, n):
        self.A = sp.diags_array([-1.0, 3.0, -0.5], offsets=[-1, 0, 1], shape=(n, n), format="csr")
        self.root = np.random.default_rng(n).uniform(0.1, 2, n) * (np.arange(n) % 3 > 0)
        self.b = self.A @ self.root + self.root**3
        self.calls = 0

    def fun(self, x):
        assert x.min() >= 0 and x.max() <= 2
        self.calls += 1
        return self.A @ x + x**3 - self.b

    def jac(self, x):
        assert x.min() >= 0 and x.max() <= 2
        return self.A + sp.diags_array(3 * x**2)

    def check(self, fun=None, start=2.0, constraint=None, **options):
        result = fx.solve(
            fun or self.fun, np.full(self.b.size, start), constraint=constraint or fx.Box(0, 2), **options
        )
        assert result.success, result.message
        assert_allclose(result.x, self.root, atol=1e-11)
        assert result.nfev == self.calls
        return result


FORMS = {
    "dense": lambda V: V.toarray(),
    "list": lambda V: V.toarray().tolist(),
    "csr": sp.csr_matrix,
    "coo": sp.coo_array,
    "lil": sp.lil_array,
    "operator": aslinearoperator,
    "operator without a transpose": lambda V: LinearOperator(V.shape, V.__matmul__),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("n", [5, 250])
def test_every_form_of_jacobian(form, n):
    chain = Chain(n)
    chain.check(jac=lambda x: FORMS[form](chain.jac(x)))


@pytest.mark.parametrize("solver", ["lsqr", "gmres", "direct"])
@pytest.mark.parametrize("given", ["jac", "jac_sparsity", None])
def test_every_linear_solver(solver, given):
    chain = Chain(40)
    chain.check(linear_solver=solver, **({given: chain.jac if given == "jac" else chain.A} if given else {}))


def test_function_that_returns_its_jacobian():
    chain = Chain(6)
    chain.check(lambda x: (chain.fun(x), chain.jac(x)), jac=True)


@pytest.mark.parametrize("start", [0.0, 2.0])
def test_a_pattern_makes_differences_cheap(start):
    chain = Chain(3000)
    assert chain.check(start=start, jac_sparsity=chain.A).nfev < 100


@pytest.mark.parametrize("start", [0.0, 2.0])
def test_large_system_without_a_pattern_is_matrix_free(start):
    assert Chain(20000).check(start=start).nfev < 1000


@pytest.mark.parametrize("pattern", [False, True])
def test_fixed_unknowns_in_a_large_system(pattern):
    chain = Chain(900)
    fixed = np.arange(900) % 10 == 1
    box = fx.Box(np.where(fixed, chain.root, 0), np.where(fixed, chain.root, 2))
    chain.check(constraint=box, jac_sparsity=chain.A if pattern else None)


@pytest.mark.parametrize(("m", "n"), [(1, 5), (3, 6), (9, 4), (150, 400), (400, 150)])
@pytest.mark.parametrize("jacobian", ["none", "dense", "sparse"])
def test_systems_that_are_not_square(m, n, jacobian):
    random = np.random.default_rng(m)
    A = random.normal(size=(m, n)) * (random.random((m, n)) < 12 / min(m, n))
    b = A @ np.expm1(np.maximum(random.normal(0.5, 0.5, n), 0))
    jac = {"none": None, "dense": lambda x: A * np.exp(x), "sparse": lambda x: sp.csr_array(A * np.exp(x))}[jacobian]
    result = fx.solve(lambda x: A @ np.expm1(x) - b, np.ones(n), jac=jac, constraint=fx.Box(0, 5))
    assert result.success, result.message
    assert result.x.min() >= 0
    assert np.linalg.norm(A @ np.expm1(result.x) - b) < 1e-12 * np.linalg.norm(b)


def test_infinite_slope_on_the_boundary():
    result = fx.solve(lambda x: np.sqrt(x) - 2, 0, jac=lambda x: 0.5 / np.sqrt(x), constraint=fx.Box(0, 9))
    assert result.success
    assert_allclose(result.x, 4)


def curve(x):
    return np.array([x[0] ** 2 + 5 * x[1] - 11, np.exp(x[0] - 1) - x[1] + 1])


def curve_jacobian(x):
    return np.array([[2 * x[0], 5], [np.exp(x[0] - 1), -1]])


@pytest.mark.parametrize(
    "mistake", [np.negative, np.zeros_like, lambda V: 1e20 * V, lambda V: V[::-1], lambda V: 50 * V]
)
def test_a_wrong_jacobian_is_named(mistake):
    result = fx.solve(curve, [3, 0], jac=lambda x: mistake(curve_jacobian(x)))
    assert result.status == fx.Status.WRONG_JACOBIAN
    assert "Jacobian" in result.message


def test_a_right_jacobian_is_not_blamed():
    result = fx.solve(curve, [3, 0], jac=curve_jacobian, constraint=fx.Box(2, 4))
    assert result.status == fx.Status.NO_ROOT_FOUND

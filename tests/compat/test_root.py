import importlib
import warnings

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import fastinexp as fx

METHODS = ["hybr", "lm", "broyden1", "broyden2", "anderson", "linearmixing", "diagbroyden", "excitingmixing"]
METHODS += ["krylov", "df-sane"]


def scipy_tests(module_name, class_names):
    """The test methods of SciPy's installed suite, with each value of their one parameter."""
    module = importlib.import_module(f"scipy.optimize.tests.{module_name}")
    for suite in filter(None, (getattr(module, name, None) for name in class_names)):
        for name in (name for name in dir(suite) if name.startswith("test")):
            marks = [mark for mark in getattr(getattr(suite, name), "pytestmark", []) if mark.name == "parametrize"]
            for args in [(value,) for value in marks[0].args[1]] if marks else [()]:
                yield pytest.param(module, suite, name, args, id=f"{suite.__name__}.{name}{args or ''}")


@pytest.mark.parametrize(
    ("module", "suite", "name", "args"),
    [
        *scipy_tests("test__root", ["TestRoot"]),
        *scipy_tests("test_minpack", ["TestFSolve", "TestRootHybr", "TestRootLM", "TestNfev"]),
    ],
)
def test_scipys_own_tests(module, suite, name, args, monkeypatch):
    monkeypatch.setattr(module, "root", fx.root, raising=False)
    monkeypatch.setattr(scipy.optimize, "root", fx.root)
    monkeypatch.setattr(scipy.optimize, "fsolve", fx.fsolve)
    instance = suite()
    getattr(instance, "setup_method", lambda: None)()
    getattr(instance, name)(*args)


def gentle(x):
    return -x + 0.1 * np.cos(x[::-1]) + 0.5


def gentle_jacobian(x):
    return -np.eye(3) - 0.1 * np.diag(np.sin(x))[::-1]


@pytest.mark.parametrize("method", METHODS)
def test_fields_and_shapes_are_scipys(method):
    start = np.array([0.1, 0.2, 0.3])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = scipy.optimize.root(gentle, start, method=method)
    ours = fx.root(gentle, start, method=method)
    assert ours.success
    assert_allclose(ours.x, scipy.optimize.fsolve(gentle, start), rtol=1e-9)
    assert {key: np.shape(ours[key]) for key in theirs} == {key: np.shape(theirs[key]) for key in theirs}


def test_factors_are_those_of_the_jacobian():
    x, info, ier, _ = fx.fsolve(gentle, [1, 2, 3], fprime=lambda x: gentle_jacobian(x).T, col_deriv=1, full_output=1)
    R = np.zeros((3, 3))
    R[np.triu_indices(3)] = info["r"]
    assert ier == 1
    assert info.keys() == {"nfev", "njev", "fvec", "fjac", "r", "qtf"}
    assert_allclose(info["fjac"].T @ R, gentle_jacobian(x), atol=1e-7)
    ours, theirs = (root(gentle, [1, 2, 3], method="lm") for root in (fx.root, scipy.optimize.root))
    assert_allclose(ours.cov_x, theirs.cov_x, atol=1e-3)


@pytest.mark.parametrize("start", [np.zeros((2, 3)), np.zeros(2, complex)])
def test_large_scale_methods_keep_the_form_of_x(start):
    target = np.arange(start.size).reshape(start.shape) * (1j if start.dtype == complex else 1) + 1
    result = fx.root(lambda x: 2 * x - target, start, method="krylov")
    assert_allclose(result.x, target / 2)
    assert result.fun.shape == start.shape


def test_bounds_choose_the_root():
    assert_allclose(fx.fsolve(lambda x: x**2 - 4, 1, constraint=scipy.optimize.Bounds(-5, -1)), [-2])
    assert_allclose(fx.root(lambda x: x**2 - 4, 1, constraint=fx.Box(-5, -1)).x, [-2])


def test_failure_is_reported_as_scipy_reports_it():
    with pytest.warns(RuntimeWarning, match="No root"):
        fx.fsolve(lambda x: x**2 + 1, 1)
    assert fx.fsolve(lambda x: x**2 + 1, 1, full_output=True)[2] == 5
    assert not any(fx.root(lambda x: x**2 + 1, 100, method=method, tol=0.5).success for method in METHODS[:-1])


def test_limits():
    _, info, ier, message = fx.fsolve(lambda x: np.exp(x) - 2, 30, maxfev=5, full_output=True)
    assert (ier, info["nfev"]) == (2, 5)
    assert "maxfev" in message
    assert fx.root(lambda x: np.exp(x) - 2, 30, method="krylov", options={"maxiter": 2}).nit == 2


def test_residual_tolerance_and_callback():
    seen = []
    options = {"fatol": 1e-2}
    result = fx.root(lambda x: np.exp(x) - 2, 3, method="krylov", options=options, callback=lambda x, f: seen.append(f))
    assert result.success
    assert 1e-10 < abs(result.fun) <= 1e-2
    assert len(seen) == result.nit


def test_band_saves_evaluations():
    def chain(x):
        return (3 - 2 * x) * x - np.append(0, x[:-1]) - 2 * np.append(x[1:], 0) + 1

    x, info, ier, _ = fx.fsolve(chain, -np.ones(300), band=(1, 1), full_output=True)
    assert ier == 1
    assert np.abs(chain(x)).max() < 1e-12
    assert info["nfev"] < 60


def test_unknown_method_and_option():
    with pytest.raises(ValueError, match="Unknown solver"):
        fx.root(gentle, [1, 2, 3], method="newton")
    with pytest.warns(scipy.optimize.OptimizeWarning, match="fatol"):
        fx.root(gentle, [1, 2, 3], options={"fatol": 1})

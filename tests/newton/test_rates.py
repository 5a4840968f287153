"""The paper's convergence rates, measured at a root on the boundary of the set."""

import numpy as np
import pytest

import fastinexp as fx

N = 200
RANDOM = np.random.default_rng(0)
ROOT = RANDOM.uniform(0.5, 1.5, N) * (np.arange(N) % 4 > 0)
ROTATION = np.linalg.qr(RANDOM.normal(size=(N, N)))[0]
# A wide spectrum makes LSQR gain slowly, so that each solve ends only just inside its η.
A = ROTATION * np.geomspace(2, 30, N) @ ROTATION.T
SHAPES = {
    "smooth": (lambda x: np.exp(x), lambda x: np.exp(x)),
    "semismooth": (lambda x: np.abs(x - ROOT) + x**2, lambda x: np.sign(x - ROOT) + 2 * x),
}


def residuals(shape, method, eta, theta):
    """Those above the rounding floor, relative to the first."""
    term, slope = SHAPES[shape]
    result = fx.solve(
        lambda x: A @ (x - ROOT) + term(x) - term(ROOT),
        0.99 * ROOT + 0.001,
        jac=lambda x: A + np.diag(slope(x)),
        constraint=fx.Budget(ROOT.sum()),
        method=method,
        linear_solver="lsqr",
        preconditioner=None,
        projection="inexact",
        eta=eta,
        theta=theta,
    )
    assert result.success
    assert np.abs(result.x - ROOT).max() < 1e-12
    assert any(step.projection != "none" for step in result.history)
    values = np.array([result.initial_residual, *(step.residual for step in result.history)])
    return values[values > 1e-11]


each_case = pytest.mark.parametrize(("shape", "method"), [(s, m) for s in SHAPES for m in ("local", "auto")])


@each_case
def test_fixed_terms_converge_linearly(shape, method):
    values = residuals(shape, method, 0.1, 0.01)
    ratios = values[1:] / values[:-1]
    assert len(ratios) >= 8
    assert ratios.min() > 0.02 and ratios.max() < 0.6


@each_case
def test_vanishing_terms_converge_superlinearly(shape, method):
    values = residuals(shape, method, lambda state: 0.3 ** (state.nit + 1), lambda state: 0.1 ** (state.nit + 1))
    ratios = values[1:] / values[:-1]
    assert len(ratios) >= 4
    assert (np.diff(ratios) < 0).all()
    assert ratios[-1] < 0.05 * ratios[0]


@each_case
@pytest.mark.parametrize("mu", [0.25, 0.5, 1.0])
def test_terms_tied_to_the_residual_give_order_one_plus_mu(shape, method, mu):
    values = residuals(
        shape,
        method,
        lambda state: 0.3 * min(state.residual, 1) ** mu,
        lambda state: 0.01 * min(state.residual, 1) ** (2 * mu),
    )
    logs = np.log(values[values < 1])
    assert len(logs) >= 3
    assert np.polyfit(logs[:-1], logs[1:], 1)[0] == pytest.approx(1 + mu, abs=0.15)

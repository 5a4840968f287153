"""What the benchmarks compare with: the usual methods, on SciPy's routines."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr, splu

from fastinexp.gallery.absolute_value import Cave


class Run(NamedTuple):
    x: np.ndarray
    residual: float
    steps: int
    iterations: int


def project_by_sorting(y: np.ndarray, total: float) -> np.ndarray:
    """The exact projection on {x ≥ 0, Σx ≤ total}."""
    clipped = np.maximum(y, 0)
    if math.fsum(clipped) <= total:
        return clipped
    falling = np.sort(y)[::-1]
    kept = int(np.count_nonzero(falling * np.arange(1, y.size + 1) > np.cumsum(falling) - total))
    return np.maximum(y - math.fsum([*falling[:kept], -total]) / kept, 0)


def paper_method(problem: Cave, tol: float = 1e-6, theta: float = 1e-8) -> Run:
    """Algorithm 1 with the paper's η, start and tolerance, SciPy's `lsqr` and the exact projection.

    It also stops when a step no longer halves the residual, so that an instance whose rounding floor is above `tol`
    is not charged for all 50 steps.
    """
    A, b, x = problem.A, problem.b, problem.x0
    root = math.sqrt(2 * theta)
    eta = 0.9999 * (1 - root) / (0.5 * (problem.singular_values[0] + 1) * (1 + root))
    f = A @ x - np.abs(x) - b
    residual, previous, steps, iterations = float(np.linalg.norm(f)), math.inf, 0, 0
    while tol <= residual < previous / 2 and steps < 50:
        V = A - sp.dia_array((np.sign(x), 0), shape=A.shape).tocsr()
        s, _, count = lsqr(V, -f, atol=0, btol=eta, conlim=0, iter_lim=100 * x.size)[:3]
        x = project_by_sorting(x + s, problem.d)
        f = A @ x - np.abs(x) - b
        residual, previous, steps, iterations = float(np.linalg.norm(f)), residual, steps + 1, iterations + count
    return Run(x, residual, steps, iterations)


def newton_on_splu(A: sp.csr_array, b: np.ndarray) -> np.ndarray:
    """Mangasarian's Newton method for A x − |x| = b from 0, with a factorisation a step, until the signs repeat."""
    A, signs = A.tocsc(), np.zeros(b.size)
    for _ in range(50):
        x = splu(A - sp.dia_array((signs, 0), shape=A.shape).tocsc() if signs.any() else A).solve(b)
        if np.array_equal(signs, signs := np.sign(x)):
            break
    return x


def binomial_put(spot: float, steps: int) -> float:
    """The price of `gallery.american_put`'s default option on a Cox–Ross–Rubinstein tree."""
    strike, rate, volatility, expiry = 100.0, 0.05, 0.2, 1.0
    up, growth = math.exp(volatility * math.sqrt(expiry / steps)), math.exp(rate * expiry / steps)
    chance = (growth - 1 / up) / (up - 1 / up)
    prices = spot * up ** np.arange(-steps, steps + 1, 2.0)
    values = np.maximum(strike - prices, 0)
    for _ in range(steps):
        prices = prices[:-1] * up
        values = np.maximum((chance * values[1:] + (1 - chance) * values[:-1]) / growth, strike - prices)
    return float(values[0])

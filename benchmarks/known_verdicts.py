"""A seeded generator of problems whose verdict is known by construction.

A problem is a small core g(u) = 0 of some kind, beside regular equations. It is then disguised: unknowns and equations
are rotated, shifted and scaled, f may work in single precision, and it may be posed as a complementarity problem.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import fastinexp as fx


class Core(NamedTuple):
    """`order` is the multiplicity of the root, or 0 if there is none."""

    g: Callable
    slopes: Callable
    start: list[float]
    order: int
    lb: float = -np.inf


def scalar(g, slope, start, order, lb=-np.inf) -> Core:
    return Core(g, lambda u: np.diag(slope(u)), [start], order, lb)


def linear(A, b, start, order) -> Core:
    return Core(lambda u: A.astype(u.dtype) @ u - b.astype(u.dtype), lambda u: A, start, order)


def regular(random, miss):
    c = float(random.uniform(0.5, 3))
    return scalar(lambda u: np.exp(u) + u - c, lambda u: np.exp(u) + 1, random.uniform(-2, 3), 1)


def kinked(random, miss):
    low, at = float(random.uniform(0.05, 0.8)), float(random.choice([0.0, 0.3]))
    return scalar(lambda u: np.maximum(u, low * u) - at, lambda u: np.where(u > 0, 1, low), random.uniform(-3, 3), 1)


def multiple(random, miss):
    m, c = int(random.integers(2, 5)), float(random.uniform(0.5, 2))
    return scalar(lambda u: (u - c) ** m, lambda u: m * (u - c) ** (m - 1), c + random.uniform(0.3, 2), m)


def multiple_expanded(random, miss):
    """Its terms cancel, so that f is all noise near the root."""
    return scalar(lambda u: np.exp(u) - 1 - u, np.expm1, random.uniform(0.5, 2), 2)


def dead_zone(random, miss):
    """Every u ≥ 1 is a root."""
    m = int(random.integers(1, 3))
    g, slope = lambda u: np.maximum(1 - u, 0) ** m, lambda u: -m * (u < 1) * np.abs(1 - u) ** (m - 1)
    return scalar(g, slope, random.uniform(-2, 0.5), m)


def redundant(random, miss):
    A = random.normal(size=(3, 2)) @ random.normal(size=(2, 3))
    return linear(A, A @ random.normal(size=3), random.normal(size=3), 1)


def redundant_curve(random, miss):
    def g(u):
        return np.array([1, 2], u.dtype) * (u @ u - 1) + np.array([0, 0.1], u.dtype) * (u @ u - 1) ** 2

    return Core(g, lambda u: np.outer([1, 2 + 0.2 * (u @ u - 1)], 2 * u), random.uniform(0.5, 1.5, 2), 1)


def decaying(random, miss):
    """The solution falls below the noise of log(1 + u) + exp(u) − 1."""
    n = 40
    A, b = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1), np.eye(1, n)[0]

    def g(u):
        return A.astype(u.dtype) @ u + np.log(1 + u) + np.exp(u) - 1 - b.astype(u.dtype)

    return Core(g, lambda u: A + np.diag(1 / (1 + u) + np.exp(u)), np.zeros(n), 1)


def on_the_bound(random, miss):
    return scalar(lambda u: np.expm1(u), np.exp, random.uniform(0.5, 3), 1, lb=0.0)


def inconsistent(random, miss):
    k = int(random.integers(2, 5))
    A = random.normal(size=(k, k - 1)) @ random.normal(size=(k - 1, k))
    off = np.linalg.svd(A)[0][:, -1] * 10 * miss
    return linear(A, A @ random.normal(size=k) + off, random.normal(size=k), 0)


def near_miss(random, miss):
    if random.integers(2):
        return scalar(lambda u: np.abs(u) + miss, np.sign, random.uniform(0.5, 3), 0)
    return scalar(lambda u: u * u + miss, lambda u: 2 * u, random.uniform(0.5, 3), 0)


def wave(random, miss):
    return scalar(lambda u: np.sin(u) + 1 + miss, np.cos, random.uniform(-3, 3), 0)


def jump(random, miss):
    return scalar(lambda u: u + miss * (2 * (u > 0) - 1).astype(u.dtype), np.ones_like, random.uniform(-3, 3), 0)


def pole(random, miss):
    start = random.choice([1e-3, 0.5, 2.0]) * random.choice([-1, 1])
    return scalar(lambda u: 1 / u + u, lambda u: 1 - 1 / u**2, start, 0)


def asymptote(random, miss):
    if random.integers(2):
        g = lambda u: np.array([u[0] * u[1] - 1, u[1]])  # noqa: E731
        return Core(g, lambda u: np.array([[u[1], u[0]], [0, 1]]), random.uniform(0.5, 2, 2), 0)
    g = lambda u: np.array([(u[0] + u[1]) * (u[0] - u[1]) - 1, u[0] + u[1]])  # noqa: E731
    return Core(g, lambda u: np.array([[2 * u[0], -2 * u[1]], [1, 1]]), random.uniform(0.2, 2, 2), 0)


def fading(random, miss):
    g, slope = [
        (lambda u: np.tanh(u) - 1, lambda u: np.cosh(u) ** -2),
        (lambda u: np.arctan(u) - np.pi / 2, lambda u: 1 / (1 + u * u)),
        (lambda u: np.exp(-u), lambda u: -np.exp(-u)),
        (lambda u: np.exp(-u * u), lambda u: -2 * u * np.exp(-u * u)),
        (lambda u: 1 / (1 + u * u), lambda u: -2 * u / (1 + u * u) ** 2),
    ][random.integers(5)]
    return scalar(g, slope, random.uniform(-2.5, 1.5), 0)


def outside(random, miss):
    return scalar(lambda u: np.expm1(u) + miss, np.exp, random.uniform(0.5, 3), 0, lb=0.0)


def one_bad(random, miss):
    """It is drawn among hundreds of regular equations."""
    return [near_miss, jump, inconsistent, fading][random.integers(4)](random, miss)


WITH_A_ROOT = (regular, kinked, multiple, multiple_expanded, dead_zone, redundant, redundant_curve, decaying)
WITH_A_ROOT += (on_the_bound,)
WITHOUT = (inconsistent, near_miss, wave, jump, pole, asymptote, fading, outside, one_bad)
KINDS = WITH_A_ROOT + WITHOUT


class Draw(NamedTuple):
    """`solve(**options)` runs it. `miss(x)` is the core's largest residual, recomputed in double precision."""

    label: str
    has_root: bool
    solve: Callable
    miss: Callable
    allowed_miss: float


def draw(seed: int, crowded: bool = False) -> Draw:
    """A `crowded` core stands among over a hundred regular equations, whatever its kind."""
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    names = ("rotated", "mixed", "shifted", "scaled", "single", "jacobian", "complementarity")
    ways = {
        name for name, odds in zip(names, (0.5, 0.5, 0.5, 0.5, 0.2, 0.4, 0.2), strict=True) if random.random() < odds
    }
    is_single = "single" in ways
    reach = 10 ** random.uniform(0, 1 if is_single else 3) * ("shifted" in ways)
    # A miss has to stand clear of rounding, or there is no verdict to know.
    core = kind(random, float(10 ** random.uniform(-2 if is_single else -9, -0.5)))
    k = len(core.start)
    n = k + int(random.integers(*(150, 250) if kind is one_bad else (105, 200) if crowded else (0, 4)))
    if core.lb > -np.inf:
        ways -= {"rotated", "complementarity"}
    turn, mix = (np.linalg.qr(random.normal(size=(n, n)))[0] if way in ways else np.eye(n) for way in names[:2])
    x_unit, f_unit = 10 ** (random.uniform(-6, 6, (2, n)) * ("scaled" in ways))
    shift, dtype = reach * random.normal(size=n), np.float32 if is_single else np.float64
    # Single precision is sometimes hidden behind a result in double.
    returned = dtype if random.integers(2) else np.float64

    def unknowns(x):
        return turn @ (x[:n] / x_unit - shift)

    def g(u):
        return np.concatenate([core.g(u[:k]), u[k:] ** 3 + u[k:] - 3])

    own_shift, own_mix, own_turn = (part.astype(dtype) for part in (shift, mix, turn))

    def fun(x):
        y = (x[:n] / x_unit).astype(dtype) - own_shift
        return (f_unit * (own_mix @ g(own_turn @ y))).astype(returned)

    def jac(x):
        u = unknowns(x)
        slopes = np.diag(3 * u * u + 1)
        slopes[:k, :k] = core.slopes(u[:k])
        return f_unit[:, None] * (mix @ slopes @ turn) / x_unit

    x0 = x_unit * (np.concatenate([core.start, random.uniform(0.5, 2, n - k)]) @ turn + shift)
    lb = np.where(np.arange(n) < k, x_unit * (core.lb + shift), -np.inf)

    def solve(**options):
        if "complementarity" not in ways:
            return fx.solve(fun, x0, jac=jac if "jacobian" in ways else None, constraint=fx.Box(lb), **options)

        # Two more unknowns have bounds: one ends on its bound, and one off it.
        def F(x):
            return np.append(fun(x), (x[n:] + np.array([1, -1])).astype(returned))

        def J(x):
            return np.block([[jac(x), np.zeros((n, 2))], [np.zeros((2, n)), np.eye(2)]])

        start, bounds = np.append(x0, [1.0, 2.0]), np.append(lb, [0.0, 0.0])
        return fx.solve_mcp(F, start, lb=bounds, jac=J if "jacobian" in ways else None, **options)

    allowed = (1e-3 if is_single else 1e-11) * (1 + reach)
    label = " ".join([kind.__name__, *sorted(ways)])
    return Draw(label, core.order > 0, solve, lambda x: np.abs(g(unknowns(x))).max(), allowed)


def outcome(problem: Draw, **options) -> str:
    """One of "right", "false success" and "false failure"."""
    result = problem.solve(**options)
    if not result.success:
        return "false failure" if problem.has_root else "right"
    return "right" if problem.has_root and problem.miss(result.x) <= problem.allowed_miss else "false success"

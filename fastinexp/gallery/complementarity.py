"""Complementarity problems: a membrane over an obstacle, an American put, a pile of bodies and a market."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from fastinexp.arrays import Array, as_count, as_number
from fastinexp.gallery.equations import five_point_laplacian
from fastinexp.hints import Seed

# The radius a of the contact disc on the unit hemisphere, from a² (1 − log(a/2)) = 1.
_CONTACT_RADIUS = 0.697965148223374


class Obstacle(NamedTuple):
    """The gap x ≥ 0 between a membrane and an obstacle, complementary to the contact force M x + q.

    Attributes:
        M: The five-point Laplacian, in CSR format.
        q: The force that would hold the membrane on the obstacle.
        grid: The coordinates of the points along either axis.
        height: The obstacle, as a square array. The membrane is `height + x.reshape(height.shape)`.
        membrane: The solution of the continuous problem at the grid points.
    """

    M: sp.csr_array
    q: Array
    grid: Array
    height: Array
    membrane: Array


def obstacle(m: int) -> Obstacle:
    """A membrane over the unit hemisphere on [−2, 2]², clamped at the edge to the known radial solution.

    Args:
        m: Interior grid points along each axis, which gives m² unknowns.
    """
    m = as_count(m, "m", 1)
    grid, h = np.linspace(-2, 2, m + 2, retstep=True)
    radius = np.hypot(grid, grid[:, None])
    height = np.where(radius <= 1, np.sqrt(np.maximum(1 - radius**2, 0)), -1.0)
    a = _CONTACT_RADIUS
    membrane = np.where(radius <= a, height, a**2 / math.sqrt(1 - a**2) * np.log(2 / np.maximum(radius, a)))
    inside = np.s_[1:-1, 1:-1]
    u = membrane.copy()
    u[inside] = height[inside]
    q = (4 * u[inside] - u[:-2, 1:-1] - u[2:, 1:-1] - u[1:-1, :-2] - u[1:-1, 2:]) / h**2
    M = five_point_laplacian(m) / h**2
    return Obstacle(M, q.ravel(), grid[1:-1], height[inside].copy(), membrane[inside].copy())


class AmericanPut(NamedTuple):
    """Each step back from expiry takes the values v to `solve_lcp(M, -(B @ v), lb=payoff).x`, from v = payoff.

    Attributes:
        M: The implicit half of a Crank–Nicolson step, tridiagonal, in CSR format.
        B: The explicit half.
        payoff: The value of exercising at once.
        prices: The share price at each grid point.
        steps: The number of time steps from expiry to today.
    """

    M: sp.csr_array
    B: sp.csr_array
    payoff: Array
    prices: Array
    steps: int


def american_put(
    points: int = 2000,
    steps: int = 500,
    *,
    strike: float = 100.0,
    rate: float = 0.05,
    volatility: float = 0.2,
    expiry: float = 1.0,
) -> AmericanPut:
    """The Black–Scholes equation for an American put, on a uniform grid of prices from 0 to four times the strike.

    Args:
        points: Grid points.
        steps: Time steps.
        strike: The price at which the holder may sell.
        rate: The risk-free interest rate, per year.
        volatility: The share's volatility, per square root of a year.
        expiry: Years to expiry.
    """
    points, steps = as_count(points, "points", 2), as_count(steps, "steps", 1)
    strike, rate, expiry = as_number(strike, "strike"), as_number(rate, "rate"), as_number(expiry, "expiry")
    index = np.arange(points, dtype=np.float64)
    diffusion, drift = 0.5 * (as_number(volatility, "volatility") * index) ** 2, 0.5 * rate * index
    bands = [(drift - diffusion)[1:], 2 * diffusion + rate, -(drift + diffusion)[:-1]]
    half = sp.diags_array(bands, offsets=[-1, 0, 1], format="csr") * (0.5 * expiry / steps)
    identity = sp.eye_array(points, format="csr")
    prices = index * (4 * strike / points)
    return AmericanPut(identity + half, identity - half, np.maximum(strike - prices, 0), prices, steps)


class Contact(NamedTuple):
    """Impulses x ≥ 0 at the contacts of rigid bodies, complementary to the speeds M x + q at which they separate.

    Attributes:
        M: J W⁻¹ Jᵀ for the contact normals J and the masses W. It is positive semidefinite and singular.
        q: The speeds of separation without any impulse.
    """

    M: sp.csr_array
    q: Array


def contact(m: int, seed: Seed = None) -> Contact:
    """One time step of a heap of m by m frictionless discs in a box, with more contacts than freedoms.

    Args:
        m: Discs along each side. There are about 3 m² contacts, and masses differ by up to a factor of 100.
        seed: A seed or a generator, as `numpy.random.default_rng` takes.
    """
    m, random = as_count(m, "m", 2), np.random.default_rng(seed)
    index = np.arange(m * m).reshape(m, m)
    wall = np.full(m, -1)
    # Each family of contacts: the bodies on either side, and the angle of the normal from the first to the second.
    families: list[tuple[np.ndarray, np.ndarray, int]] = [
        (index[:, :-1], index[:, 1:], 0),
        (index[:-1], index[1:], 60),
        (index[:-1, 1:], index[1:, :-1], 120),
        (wall, index[0], 90),
        (wall, index[:, 0], 0),
        (wall, index[:, -1], 180),
    ]
    first, second = (np.concatenate([np.ravel(family[side]) for family in families]) for side in (0, 1))
    angle = np.radians(np.concatenate([np.full(family[0].size, family[2]) for family in families]))
    angle += random.normal(0, 0.1, angle.size)
    normals = np.concatenate([-np.cos(angle), -np.sin(angle), np.cos(angle), np.sin(angle)])
    freedoms = np.concatenate([2 * first, 2 * first + 1, 2 * second, 2 * second + 1])
    contacts, moving = np.tile(np.arange(angle.size), 4), freedoms >= 0
    J = sp.csr_array((normals[moving], (contacts[moving], freedoms[moving])), shape=(angle.size, 2 * m * m))
    scaled = J @ sp.diags_array(np.repeat(10 ** random.uniform(-0.5, 0.5, m * m), 2))
    velocity = np.tile([0.0, -1.0], m * m) + random.normal(0, 0.1, 2 * m * m)
    return Contact(sp.csr_array(scaled @ scaled.T), J @ velocity)


class Market(NamedTuple):
    """Outputs x ≥ 0 of competing firms, complementary to marginal cost less marginal revenue.

    Attributes:
        fun: Marginal cost less marginal revenue, for each firm. It is undefined for negative outputs.
        price: The price at which a total output sells.
        x0: A start.
        x: The equilibrium without limits on capacity, to eight digits.
    """

    fun: Callable[[Array], Array]
    price: Callable[[float], float]
    x0: Array
    x: Array


def _price(total: float) -> float:
    return (5000 / total) ** (1 / 1.1)


def _marginal_loss(x: Array) -> Array:
    marginal_cost = np.array([10, 8, 6, 4, 2]) + (x / 5) ** (1 / np.array([1.2, 1.1, 1, 0.9, 0.8]))
    return marginal_cost - _price(x.sum()) * (1 - x / (1.1 * x.sum()))


def market() -> Market:
    """The Nash–Cournot market of five firms of Murphy, Sherali and Soyster (Mathematical Programming 24, 1982)."""
    equilibrium = np.array([36.932511, 41.818142, 43.706579, 42.659240, 39.178953])
    return Market(_marginal_loss, _price, np.full(5, 10.0), equilibrium)

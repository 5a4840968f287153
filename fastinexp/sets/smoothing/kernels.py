"""The smoothed projections of cones, simplices, budget sets and balls, block by block.

Each is built from p(t) = (t + √(t² + 4μ²))/2, which tends to max(t, 0). A cone applies p to y[0] ± ‖y[1:]‖. A simplex
takes p(y − τ), with τ such that the entries add up to the total. A budget set counts a slack of μ²/τ too, and a ball of
the 1-norm is a budget set of (y, −y). A ball holds the length of y between ±radius. In each block the derivative is
diag(diagonal) + Σ weights[k]·vectors[k]·vectors[k]ᵀ over k < 2.
"""

import math
from typing import NamedTuple

from fastinexp.arrays import EPS, Array, Indices
from fastinexp.compiled.jit import kernel, part
from fastinexp.sets.blocks_kernels import Blocks
from fastinexp.sets.kinds import BALL, CONE, L1_BALL, SIMPLEX

# Newton's method for τ at least doubles a τ that is far too small, so this covers the precision twice over.
_MOST_PASSES = 120


class Slopes(NamedTuple):
    """The parts of the derivative. `weights` has a column for each block, and the others one for each unknown."""

    diagonal: Array
    vectors: Array
    weights: Array
    drift: Array


@part
def _plus(t: float, mu: float) -> tuple[float, float, float]:
    """p(t), free of cancellation, with its derivatives by t and by μ."""
    root = math.sqrt(t * t + 4 * mu * mu)
    if root == 0:
        return 0.0, 0.5, 0.0
    value = (t + root) / 2 if t > 0 else 2 * mu * mu / (root - t)
    return value, value / root, 2 * mu / root


@part
def _length(y: Array, first: int, last: int) -> float:
    total = 0.0
    for i in range(first, last):
        total += y[i] * y[i]
    return math.sqrt(total)


@part
def _cone(y: Array, first: int, last: int, mu: float, x: Array, out: Slopes, b: int) -> None:
    radius = _length(y, first + 1, last)
    low, low_slope, low_drift = _plus(y[first] - radius, mu)
    high, high_slope, high_drift = _plus(y[first] + radius, mu)
    # The divided difference of p between the two, since 2p(t) − t is the root in p.
    roots = 2 * (low + high - y[first])
    shrink = (low + high) / roots if roots > 0 else 0.5
    for i in range(first + 1, last):
        along = y[i] / radius if radius > 0 else 0.0
        x[i], out.diagonal[i], out.drift[i] = shrink * y[i], shrink, along * (high_drift - low_drift) / 2
        out.vectors[0, i], out.vectors[1, i] = -along, along
    x[first], out.diagonal[first], out.drift[first] = (low + high) / 2, shrink, (low_drift + high_drift) / 2
    out.vectors[0, first] = out.vectors[1, first] = 1.0
    out.weights[0, b], out.weights[1, b] = (low_slope - shrink) / 2, (high_slope - shrink) / 2


@part
def _ball(y: Array, first: int, last: int, radius: float, mu: float, x: Array, out: Slopes, b: int) -> None:
    length = _length(y, first, last)
    _, far_slope, far_drift = _plus(length + radius, mu)
    _, near_slope, near_drift = _plus(length - radius, mu)
    shrink = 2 * radius / (math.hypot(length + radius, 2 * mu) + math.hypot(length - radius, 2 * mu))
    for i in range(first, last):
        along = y[i] / length if length > 0 else 0.0
        x[i], out.diagonal[i], out.drift[i] = shrink * y[i], shrink, along * (far_drift - near_drift)
        out.vectors[0, i] = along
    out.weights[0, b] = far_slope - near_slope - shrink


@part
def _sum(y: Array, first: int, last: int, kind: int, total: float, mu: float, x: Array, out: Slopes, b: int) -> None:
    top = -math.inf
    for i in range(first, last):
        top = max(top, abs(y[i]) if kind == L1_BALL else y[i])
    # τ = base + shift keeps the digits of a total that y dwarfs. The sum is convex in τ, so Newton's steps rise to it.
    base = top - total if kind == SIMPLEX else max(top - total, mu * mu / total)
    shift = mass = slope = drift = 0.0
    for _ in range(_MOST_PASSES):
        tau, mass, lost, slope, drift = base + shift, 0.0, 0.0, 0.0, 0.0
        for i in range(first, last):
            up = _plus((y[i] - base) - shift, mu)
            down = _plus((-y[i] - base) - shift, mu) if kind == L1_BALL else (0.0, 0.0, 0.0)
            x[i], out.diagonal[i], out.drift[i] = up[0] - down[0], up[1] + down[1], up[2] - down[2]
            out.vectors[0, i] = up[1] - down[1]
            slope, drift = slope + up[1] + down[1], drift + up[2] + down[2]
            term = up[0] + down[0] + lost  # Kahan's sum, since membership allows only a few ulp.
            lost = term - ((mass + term) - mass)
            mass += term
        slack = 0.0
        if kind != SIMPLEX and tau > 0:
            slack, slope, drift = mu * mu / tau, slope + (mu / tau) ** 2, drift + 2 * mu / tau
        step = (mass + slack - total) / slope
        if not (mass + slack - total > 2 * EPS * total and shift + step > shift):
            break
        shift += step
    is_tight = slope > 0 and (kind == SIMPLEX or base + shift > 0)
    weight = out.weights[0, b] = -1 / slope if is_tight else 0.0
    # Scaling mends the rounding of the sum, and unlike a shift it keeps zeros and tiny entries as they are.
    factor = total / mass if mass > total or (kind == SIMPLEX and mass > 0) else 1.0
    for i in range(first, last):
        x[i] *= factor
        out.drift[i] += weight * drift * out.vectors[0, i]


@kernel
def smooth_blocks(blocks: Blocks, units: Array, y: Array, mu: float, x: Array, out: Slopes) -> None:
    """Write P_μ(y) and its derivatives. In these units cones have slope 1, and y is counted from the balls' centres."""
    for b in range(blocks.kinds.size):
        first, last, kind = blocks.starts[b], blocks.starts[b + 1], blocks.kinds[b]
        if kind == CONE:
            _cone(y, first, last, mu, x, out, b)
        elif kind == BALL:
            _ball(y, first, last, blocks.limits[b] / units[first], mu, x, out, b)
        else:
            _sum(y, first, last, kind, blocks.limits[b] / units[first], mu, x, out, b)
        for i in range(first, last):
            x[i] = blocks.center[i] + units[i] * x[i]


@kernel
def fill_derivative(slopes: Slopes, owners: Indices, indptr: Indices, indices: Indices, data: Array) -> None:
    """Write the entries of each block. A row that has room for one entry gets the diagonal part alone."""
    for i in range(owners.size):
        is_whole = indptr[i + 1] - indptr[i] > 1
        first = slopes.weights[0, owners[i]] * slopes.vectors[0, i] if is_whole else 0.0
        second = slopes.weights[1, owners[i]] * slopes.vectors[1, i] if is_whole else 0.0
        for at in range(indptr[i], indptr[i + 1]):
            j = indices[at]
            data[at] = first * slopes.vectors[0, j] + second * slopes.vectors[1, j]
            if i == j:
                data[at] += slopes.diagonal[i]

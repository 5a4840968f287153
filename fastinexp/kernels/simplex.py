"""Projections on the simplex {x ≥ 0, Σx = total} and on the budget set {x ≥ 0, Σx ≤ total}.

The projection on the simplex is max(y − τ, 0), where τ solves Σ max(y − τ, 0) = total. Newton's method on that convex,
piecewise linear equation rises to τ from below, so entries under the current τ are dropped for good (Michelot's
algorithm). Each pass divides the product of the count and the excess by four or more, so the work is linear in n.
"""

import numpy as np

from fastinexp.arrays import EPS, Array
from fastinexp.kernels.jit import kernel


@kernel
def positive_excess(y: Array, total: float) -> tuple[float, float]:
    """Σ max(y, 0) − total, with the rounding of each addition carried along, and the least entry."""
    high, low, least = -total, 0.0, np.inf
    for i in range(y.size):
        least = min(least, y[i])
        term = max(y[i], 0.0)
        new = high + term
        part = new - high
        low += (high - (new - part)) + (term - part)
        high = new
    return (high + low if high < np.inf else high), least


@kernel
def project_simplex(y: Array, total: float, out: Array) -> None:
    """Write the projection of y to `out`, which is also the only workspace."""
    n = y.size
    top = -np.inf
    for i in range(n):
        top = max(top, y[i])
        out[i] = y[i]
    tau, count = top - total, n
    for _ in range(n + 1):
        kept, mass = 0, 0.0
        for i in range(count):
            value = out[i]
            out[kept] = value
            kept += value >= tau
            mass += max(value - tau, 0.0)
        tau = min(tau + (mass - total) / kept, top)
        if kept == count:
            break
        count = kept
    # τ has the precision of y, which may dwarf the total. A second shift, applied after the first, has the rest.
    shift = 0.0
    for _ in range(100):
        kept = 0
        for i in range(n):
            value = (y[i] - tau) - shift
            out[i] = max(value, 0.0)
            kept += value >= 0.0
        excess = positive_excess(out, total)[0]
        if not abs(excess) > EPS * total:
            break
        shift += excess / max(kept, 1)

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


@kernel
def scale_to_total(y: Array, total: float, equality: bool, out: Array) -> None:
    """A feasible point near y: clip at zero, then scale. On the simplex, y ≤ 0 gives the centre."""
    mass = positive_excess(y, 0.0)[0]
    factor = total / mass if equality or mass > total else 1.0
    usable = 0.0 < factor < np.inf
    for i in range(y.size):
        out[i] = max(y[i], 0.0) * factor if usable else total / y.size


@kernel
def frank_wolfe(y: Array, total: float, equality: bool, bound: float, limit: int, w: Array) -> tuple[float, int]:
    """Improve the feasible w until its gap is within `bound`. Returns the gap and the number of oracle calls.

    The vertices are total·eᵢ and, without `equality`, the origin, so w is its own list of weights. Each step moves
    weight from the worst vertex in use to the oracle's answer (pairwise Frank–Wolfe), in one pass over w.
    """
    spare = 0.0 if equality else max(-positive_excess(w, total)[0], 0.0)  # the origin's share
    gap, calls = np.inf, 0
    while calls < limit:
        calls += 1
        toward, best = -1, (-np.inf if equality else 0.0)
        away, worst = -1, (0.0 if spare > 0.0 else np.inf)
        value, size = 0.0, 0.0
        for i in range(y.size):
            slope = y[i] - w[i]
            value += slope * w[i]
            size += abs(slope) * w[i]
            if slope > best:
                toward, best = i, slope
            if slope < worst and w[i] > 0.0:
                away, worst = i, slope
        # Counting its rounding keeps a gap that is only noise from passing as a certificate.
        gap = total * best - value + 4 * EPS * size
        if gap <= bound or toward == away or calls == limit:
            break
        step = min((best - worst) / (2.0 if min(toward, away) >= 0 else 1.0), w[away] if away >= 0 else spare)
        if toward >= 0:
            w[toward] += step
        else:
            spare += step
        if away >= 0:
            w[away] -= step
        else:
            spare -= step
    return gap, calls

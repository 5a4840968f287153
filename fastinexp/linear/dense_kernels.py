"""Newton and Levenberg–Marquardt steps for small dense systems, where calling LAPACK costs more than the work."""

import math

import numpy as np

from fastinexp.arrays import EPS, Array
from fastinexp.compiled.jit import fast_kernel

_CANCELLED = 16 * EPS  # An entry below this share of its terms is what rounding left of a zero, and no pivot.
# Many bounds may change in a pass, so these many are enough: for each unknown, besides, and in all.
_PASSES_PER_UNKNOWN, _SPARE_PASSES, _MOST_PASSES = 3, 6, 40
_TOGETHER = 1 + 1e-12  # Bounds that are met within this factor of the first are met with it.


@fast_kernel
def natural_scales(V: Array, x: Array, f: Array, sizes: Array, noise_share: float, out: Array) -> None:
    """Fill out[0] with a scale per unknown, out[1] with a weight per equation and out[2] with its rounding noise.

    An unknown's scale is at least the change in it that alters some equation by the size of that equation's terms.
    """
    m, n = V.shape
    all_known = True
    for j in range(n):
        out[0, j] = math.inf
        all_known &= sizes[j] > 0.0
    for i in range(m):
        terms = 0.0
        for j in range(n):
            terms += abs(V[i, j] * x[j])
        out[2, i] = noise_share * terms
        terms += abs(f[i])
        if terms > 0.0 and not all_known:
            for j in range(n):
                out[0, j] = min(out[0, j], terms / abs(V[i, j]))
    for j in range(n):
        if sizes[j] > 0.0:
            out[0, j] = sizes[j]
        elif out[0, j] == math.inf:
            out[0, j] = 1.0
    for i in range(m):
        reach = abs(f[i])
        for j in range(n):
            reach += abs(V[i, j]) * out[0, j]
        out[1, i] = 1.0 / reach if 1e-300 < reach < 1e300 else 0.0


@fast_kernel
def lu_step(V: Array, f: Array, scale: Array, s: Array) -> float:
    """Solve V s = −f by elimination with scaled partial pivoting.

    Returns the least share of its terms that any pivot kept after cancellation, or 0 if there is no step.
    """
    n = f.size
    work = np.empty((n, n + 1))
    # The size of the terms summed into each entry, to tell cancellation from an entry that is merely small.
    bulk = np.zeros((n, n))
    for i in range(n):
        largest = 0.0
        for j in range(n):
            largest = max(largest, abs(V[i, j]) * scale[j])
        if largest == 0.0:
            return 0.0
        for j in range(n):
            work[i, j] = V[i, j] * scale[j] / largest
            bulk[i, j] = abs(work[i, j])
        work[i, n] = -f[i] / largest
    order = np.arange(n)
    least = 1.0
    for k in range(n):
        best, size = k, 0.0
        for i in range(k, n):
            candidate = abs(work[order[i], k])
            if candidate > size and candidate > _CANCELLED * bulk[order[i], k]:
                best, size = i, candidate
        if size == 0.0:
            return 0.0
        least = min(least, size / bulk[order[best], k])
        order[k], order[best] = order[best], order[k]
        pivot_row = work[order[k]]
        for i in range(k + 1, n):
            row, row_bulk = work[order[i]], bulk[order[i]]
            factor = row[k] / pivot_row[k]
            if factor != 0.0:
                for j in range(np.uint64(k + 1), np.uint64(n)):
                    term = factor * pivot_row[j]
                    row[j] -= term
                    row_bulk[j] += abs(term)
                row[n] -= factor * pivot_row[n]
    for k in range(n - 1, -1, -1):
        row = work[order[k]]
        total = row[n]
        for j in range(k + 1, n):
            total -= row[j] * s[j]
        s[k] = total / row[k]
    for j in range(n):
        s[j] *= scale[j]
        if not math.isfinite(s[j]):
            return 0.0
    return least


@fast_kernel
def _solve_free(columns: Array, r: Array, damping: Array, free: Array, u: Array, out: Array, work: Array) -> None:
    """Minimise over the free unknowns, with the others held at u, by Householder reflections."""
    n, m = columns.shape
    rhs = work[n]
    for i in range(m + n):
        rhs[i] = r[i] if i < m else 0.0
    count = 0
    for j in range(n):
        out[j] = u[j]
        if free[j]:
            for i in range(m + n):
                work[count, i] = columns[j, i] if i < m else 0.0
            work[count, m + count] = damping[j]
            count += 1
        else:
            for i in range(m):
                rhs[i] -= columns[j, i] * u[j]
    for k in range(count):
        v = work[k]
        first, stop = np.uint64(k), np.uint64(m + k + 1)
        squares = 0.0
        for i in range(first, stop):
            squares += v[i] * v[i]
        diagonal = -math.copysign(math.sqrt(squares), v[k])
        half_length = squares - v[k] * diagonal
        v[k] -= diagonal
        for other in range(k + 1, count + 1):
            column = work[other if other < count else n]
            along = 0.0
            for i in range(first, stop):
                along += v[i] * column[i]
            along /= half_length
            for i in range(first, stop):
                column[i] -= along * v[i]
        v[k] = diagonal
    for j in range(n - 1, -1, -1):
        if free[j]:
            count -= 1
            out[j] = rhs[count] / work[count, count]
            for i in range(count):
                rhs[i] -= work[count, i] * out[j]


@fast_kernel
def bounded_least_squares(columns: Array, r: Array, damping: Array, lower: Array, upper: Array, u: Array) -> None:
    """Minimise ‖r − Σ u[j] columns[j]‖² + ‖damping·u‖² over lower ≤ u ≤ upper, by an active-set method.

    u holds a feasible start. Every pass lowers the objective, so stopping at the cap still gives a descent step.
    """
    n, m = columns.shape
    work = np.empty((n + 1, m + n))
    target, residual, free = np.empty(n), np.empty(m), np.empty(n)
    for j in range(n):
        free[j] = lower[j] < u[j] < upper[j]
    at_minimum = False
    for sweep in range(min(_PASSES_PER_UNKNOWN * n + _SPARE_PASSES, _MOST_PASSES)):
        if at_minimum or sweep == 0:
            for i in range(m):
                residual[i] = r[i]
            for j in range(n):
                for i in range(m):
                    residual[i] -= columns[j, i] * u[j]
            released = False
            for j in range(n):
                if not free[j]:
                    pull = -damping[j] * damping[j] * u[j]
                    for i in range(m):
                        pull += columns[j, i] * residual[i]
                    if (pull > 0.0 and u[j] < upper[j]) or (pull < 0.0 and u[j] > lower[j]):
                        free[j], released = 1.0, True
            if at_minimum and not released:
                return
        _solve_free(columns, r, damping, free, u, target, work)
        length = 1.0
        for j in range(n):
            if not lower[j] <= target[j] <= upper[j]:
                length = min(length, ((lower[j] if target[j] < lower[j] else upper[j]) - u[j]) / (target[j] - u[j]))
        at_minimum = length == 1.0
        for j in range(n):
            bound = lower[j] if target[j] < lower[j] else upper[j]
            if not lower[j] <= target[j] <= upper[j] and (bound - u[j]) / (target[j] - u[j]) <= length * _TOGETHER:
                u[j], free[j] = bound, 0.0
            else:
                u[j] = min(max(u[j] + length * (target[j] - u[j]), lower[j]), upper[j])

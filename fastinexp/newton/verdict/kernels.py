"""The common case of the verdict, on plain arrays, for the general loop and the compiled one alike.

x is plainly a root when

1. |fᵢ| ≤ 16 ε (|V| |x|)ᵢ, the componentwise backward error of Oettli and Prager,
2. f changes as V says between x and one probe a short way off, and
3. an error of that size in f moves x by next to nothing: |V⁻¹| |V| |x| is a modest multiple of x (Skeel's condition).

A point that fails here is not refused. It goes to the full verdict.
"""

import math

from fastinexp.arrays import EPS, Array
from fastinexp.compiled.jit import kernel, part

# An equation holds when it is below this share of its terms: a few roundings in x, and a few in f.
FULL_PRECISION = 16 * EPS
# A probe moves x by this share. That is far above rounding error, and too short for f to bend.
PROBE = 2048 * FULL_PRECISION
# Rounding error may move a well-determined x by this many ulp. Differences make a singular V look like 1e8.
WELL_DETERMINED = 1e5
# Terms may grow this much before rounding hides a miss of 1e-8 of the data.
MOST_GROWTH = 3e6
# A probe must change an equation by this multiple of its residual, which no pole or jump does.
LEAST_CHANGE = 16.0
# The change may miss V's forecast by these shares of the forecast and of its terms.
_MISS, _MISS_OF_TERMS = 0.5, 0.01
# A secant update can hide that f has gone flat, so it has to find its way back from the probe to within this share.
_SECANT_MISS = 0.02
# A difference over more than this share of its unknown can do the same, and counts as a secant.
LONGEST_DIFFERENCE = 1.5e-6
_GOLDEN = 0.6180339887498949


@part
def uneven(j: int) -> float:
    """A fixed number between 0.5 and 1.5 for each j, so that the terms of an equation are unlikely to cancel."""
    turns = (j + 1.0) * (j + 1.0) * _GOLDEN
    return 0.5 + turns - math.floor(turns)


@kernel
def backward_error(V: Array, x: Array, f: Array, terms: Array) -> float:
    """Fill `terms` with |V| |x|. Returns the largest |fᵢ| as a multiple of its tolerance, so 1 or less passes."""
    largest = 0.0
    for i in range(f.size):
        total = 0.0
        for j in range(x.size):
            total += abs(V[i, j] * x[j])
        terms[i] = total
        if f[i] != 0.0:
            ratio = abs(f[i]) / total
            largest = max(largest, ratio if total < math.inf and ratio < math.inf else math.inf)
    return largest / FULL_PRECISION


@kernel
def probe_point(x: Array, x0: Array, lower: Array, upper: Array, sizes: Array, probe: Array) -> None:
    """Fill `sizes` with the size of each unknown, and `probe` with a point between the bounds, towards the start x0.

    On a set that is not a box, the caller projects it.
    """
    largest = 0.0
    for j in range(x.size):
        sizes[j] = max(abs(x[j]), abs(x0[j]))
        largest = max(largest, sizes[j])
    for j in range(x.size):
        if sizes[j] == 0.0:
            sizes[j] = largest if largest > 0.0 else 1.0
        step = math.copysign(PROBE * sizes[j] * uneven(j), x0[j] - x[j])
        if not lower[j] <= x[j] + step <= upper[j]:
            step = -step
        moved = min(max(x[j] + step, lower[j]), upper[j])
        probe[j] = moved if abs(moved) < math.inf else x[j]


@part
def _agrees(f: float, change: float, forecast: float, reach: float) -> bool:
    is_close = abs(change - forecast) <= _MISS * abs(forecast) + _MISS_OF_TERMS * reach
    return is_close and abs(change) > LEAST_CHANGE * abs(f) and reach < math.inf


@kernel
def clear_confirmed(f: Array, change: Array, forecast: Array, reach: Array, doubted: Array) -> int:
    """Condition 2 for any form of V, from a probe's V d and |V| |d|. Clears `doubted`, and counts what is left."""
    left = 0
    for i in range(f.size):
        if _agrees(f[i], change[i], forecast[i], reach[i]):
            doubted[i] = 0.0
        left += doubted[i] != 0.0
    return left


@part
def invert(work: Array, m: int, n: int) -> bool:
    """Gauss–Jordan elimination of [A | I], m by n + m with m ≥ n. Leaves a left inverse of A in work[:n, n : n + m]."""
    for k in range(n):
        best = k
        for i in range(k + 1, m):
            if abs(work[i, k]) > abs(work[best, k]):
                best = i
        if work[best, k] == 0.0:
            return False
        inverse = 1.0 / work[best, k]
        for j in range(k, n + m):
            pivot_entry = work[best, j] * inverse
            work[best, j] = work[k, j]
            work[k, j] = pivot_entry
        for i in range(m):
            factor = work[i, k]
            if i != k and factor != 0.0:
                for j in range(k, n + m):
                    work[i, j] -= factor * work[k, j]
    return True


@part
def _is_confirmed_and_determined(
    V: Array, x: Array, f: Array, sizes: Array, probe: Array, probed: Array, is_secant: bool, work: Array
) -> bool:
    """Conditions 2 and 3."""
    m, n = f.size, x.size
    length = 0.0
    for j in range(n):
        length = max(length, abs(probe[j] - x[j]) / sizes[j])
    for i in range(m):
        forecast, reach, scale = 0.0, 0.0, 0.0
        for j in range(n):
            forecast += V[i, j] * (probe[j] - x[j])
            reach += abs(V[i, j] * (probe[j] - x[j]))
            scale += abs(V[i, j]) * sizes[j]
        if not _agrees(f[i], probed[i] - f[i], forecast, reach):
            return False
        terms = 0.0
        for j in range(n):
            terms += abs(V[i, j] * x[j])
            work[i, j] = V[i, j] * sizes[j] / scale
        for j in range(m):
            work[i, n + j] = 1.0 if i == j else 0.0
        work[m, i] = max(terms, abs(f[i]) / FULL_PRECISION) / scale
        work[m + 1, i] = (probed[i] - f[i] - forecast) / scale
    if m < n or not invert(work, m, n):
        return False
    for j in range(n):
        moved, missed = 0.0, 0.0
        for i in range(m):
            moved += abs(work[j, n + i]) * work[m, i]
            missed += work[j, n + i] * work[m + 1, i]
        if not moved <= WELL_DETERMINED or (is_secant and not abs(missed) <= _SECANT_MISS * length):
            return False
    return True


@part
def plain_root(
    V: Array, x: Array, f: Array, sizes: Array, probe: Array, probed: Array, is_secant: bool, work: Array
) -> bool:
    """All three conditions, for a dense m by n V. `probed` is f at `probe`, and `work` is m + 2 by n + m or larger.

    V may come from a point a few tiny steps back. If a secant update fails, a fresh V may pass with the same probe.
    """
    for i in range(f.size):
        terms = 0.0
        for j in range(x.size):
            terms += abs(V[i, j] * x[j])
        if not abs(f[i]) <= FULL_PRECISION * terms:
            return False
    return _is_confirmed_and_determined(V, x, f, sizes, probe, probed, is_secant, work)


@part
def bracketed_root(
    V: Array, x: Array, f: Array, sizes: Array, probes: Array, probed: Array, is_secant: bool, work: Array
) -> bool:
    """For a point where Newton's steps no longer gain, because f sums larger terms than V shows.

    In place of condition 1, f has to be linear across x, with its zero well inside that stretch. The two rows of
    `probes` lie on opposite sides of x, up to PROBE times `sizes` away, and `probed` holds f there.
    """
    for j in range(x.size):
        there, back = probes[0, j] - x[j], x[j] - probes[1, j]
        if not (abs(there - back) < abs(there) and max(abs(there), abs(back)) <= 2 * PROBE * sizes[j]):
            return False
    for side in range(2):
        if not _is_confirmed_and_determined(V, x, f, sizes, probes[side], probed[side], is_secant, work):
            return False
    return True


@kernel
def is_plain_root(
    V: Array, x: Array, f: Array, sizes: Array, probe: Array, probed: Array, is_secant: bool, work: Array
) -> bool:
    """`plain_root`, for callers in Python."""
    return plain_root(V, x, f, sizes, probe, probed, is_secant, work)

"""The noise of each equation near x, after Moré and Wild, Estimating computational noise (2011).

Along a short line, third differences remove the smooth part of f and leave its rounding error. They count as noise if
they waver all along the line, are there on a longer line too, and are negligible beside the size of the equation.
"""

from collections.abc import Callable

import numpy as np

from fastinexp.arrays import EPS, Array, Indices, Mask
from fastinexp.newton.verdict.kernels import FULL_PRECISION, PROBE, uneven
from fastinexp.newton.verdict.probes import FAR, Probes

# Noise above this share of an equation's size is a feature of f, such as a fast wave, and not rounding.
NOISIEST = 1e-4
# Equal terms all round alike, so their sum can be off by this share for each of them.
WORST_PER_TERM = EPS / 4
# The shares of x at which f is asked whether it has changed by its own size yet.
_WIDTHS = 10.0 ** np.arange(-15, -3)
# Lines are this many times that long, so that one of them crosses many stairs of rounding before f bends.
_LINE_LENGTHS = (3.0, 30.0, 300.0)
# An unknown that started at 0 and is still tiny may be added to 1 inside f, in units that nothing has shown.
_LENGTHS_FROM_ZERO = 10.0 ** np.arange(-26, -3, 2)
# A smooth f that was still begins to change by its last bits. A first change above this share of it is a stair.
_LEAST_STAIR = 1e-4
# Noise is confirmed on a line this many times as long, on which it may be this many times less.
_LONGER = 10.0
# A residual is noise up to this many standard deviations, since a Newton step adds the noise of its own start.
_DEVIATIONS = 12.0
# Where f spans more than this multiple of the noise, that is the noise of larger values than those at x.
_WIDEST_SPAN = 3e4
# The line along x itself is this many times a long sum's worst error, so that it crosses many stairs of that.
_STAIRS_OF_A_SUM = 40.0

# The point of the set that lies these lengths from x.
End = Callable[[Array], Array]


def _third_differences(places: Array) -> Array:
    """Rows that take third divided differences, scaled so that the median size of noise of deviation 1 is 1."""
    rows = np.zeros((places.size - 3, places.size))
    for first, row in enumerate(rows):
        gaps = places[first : first + 4, None] - places[first : first + 4] + np.eye(4)
        row[first : first + 4] = 1 / gaps.prod(axis=1)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True) / 0.6745


# Even steps could fall in with the stairs of rounding.
_LINE = np.cumsum([0.0, *(uneven(j) + 0.5 for j in range(18))])
_LINE /= _LINE[-1]
_THIRD_DIFFERENCES = _third_differences(_LINE)


def noise_levels(probes: Probes, start: Array, rows: Mask) -> Array:
    """The residual that noise explains in each of these equations, or 0. `start` holds them at the user's start."""
    residual, sizes = np.abs(probes.claim.f), probes.sizes
    widths, stairs = _widths(probes, rows)
    levels = np.zeros(rows.size)
    for stair in np.unique(stairs[stairs < np.inf]):
        # This is an equation's size a short way off, in the precision that its stairs show.
        way = min(PROBE / FULL_PRECISION * stair, FAR) * sizes
        rise = np.minimum(probes.change(way), probes.change(-way))
        levels = np.where(stairs == stair, FULL_PRECISION / PROBE * rise, levels)
    from_zero = probes.from_zero
    waiting = rows & (residual > levels)
    is_tiny = residual < probes.claim.V.abs_dot(_LENGTHS_FROM_ZERO[-1] * from_zero)
    # One equation that noise cannot explain settles the matter, and lines are dear.
    if not waiting.any() or (waiting & (widths == np.inf) & ~is_tiny).any():
        return levels

    def measure(lengths: Array, asked: Mask, most: Array, may_miss_zero: Mask, to: End = probes.near) -> None:
        which = np.flatnonzero(asked & (residual > levels))
        if which.size:
            noise, wavers, crosses = _on_line(probes, to(-lengths), to(lengths), which)
            explains = wavers & (crosses | may_miss_zero[which]) & (noise <= most[which])
            explains &= residual[which] <= _DEVIATIONS * noise
            if explains.any():
                # A jump flickers too, but only within the rounding of x.
                explains &= _on_line(probes, to(-_LONGER * lengths), to(_LONGER * lengths), which)[0] >= noise / _LONGER
                levels[which[explains]] = _DEVIATIONS * noise[explains]

    most = NOISIEST * np.maximum(probes.measured_terms, np.abs(start))
    # The error of a sum of equal terms shows only on a line that keeps them equal.
    worst_sum, never = WORST_PER_TERM * sizes.size, np.zeros(rows.size, bool)
    is_sum = rows & (residual <= worst_sum * probes.claim.terms)
    measure(_STAIRS_OF_A_SUM * worst_sum * probes.x, is_sum, most, never, to=probes.inside)
    for length in np.unique(np.minimum(np.outer(np.unique(widths[widths < np.inf]), _LINE_LENGTHS), FAR).round(18)):
        is_due = (widths < length) & (length < 2 * _LINE_LENGTHS[-1] * widths)
        # Without a change of sign, only rounding itself can show that f gets no smaller.
        measure(length * sizes, is_due, most, (stairs < np.inf) | (widths <= PROBE))
        if (rows & (residual > levels) & ~is_tiny & (1.01 * length >= _LINE_LENGTHS[-1] * widths)).any():
            return levels
    for length in _LENGTHS_FROM_ZERO if from_zero.any() else ():
        is_due = rows & (residual > levels) & (residual < probes.claim.V.abs_dot(length * from_zero))
        if is_due.any():
            most = NOISIEST * probes.terms_over(min(length / PROBE, 1.0) * from_zero)
            measure(length * from_zero, is_due, most, never)
    return levels


def _widths(probes: Probes, rows: Mask) -> tuple[Array, Array]:
    """The share of x at which each equation has changed by its own size, and that of its first stair. Or infinity."""
    residual = np.abs(probes.claim.f)
    widths, stairs, is_still = np.full(rows.size, np.inf), np.full(rows.size, np.inf), rows.copy()
    for width in _WIDTHS:
        waiting = rows & (widths == np.inf)
        if not waiting.any():
            break
        change = np.maximum(probes.change(width * probes.sizes), probes.change(-width * probes.sizes))
        widths[waiting & (change >= residual / 2)] = width
        stairs[is_still & (change > _LEAST_STAIR * residual) & (width > PROBE)] = width
        is_still &= change == 0
    return widths, stairs


def _on_line(probes: Probes, left: Array, right: Array, rows: Indices) -> tuple[Array, Mask, Mask]:
    """Each equation's third differences on a line through x, whether they waver as noise does, and if it reaches 0."""
    left = probes.x if np.array_equal(left, right) else left
    values = np.array([probes.claim.function(probes.region.between(left, right, t))[rows] for t in _LINE])
    third = _THIRD_DIFFERENCES @ (values - values[0])
    # The median passes over one kink or jump.
    noise = np.median(np.abs(third), axis=0)
    # A pole makes the signs alternate too, but only in one place.
    flips = np.diff(np.sign(third), axis=0) != 0
    wavers = (flips[:6].sum(axis=0) >= 2) & (flips[-6:].sum(axis=0) >= 2)
    wavers &= np.ptp(values, axis=0) <= _WIDEST_SPAN * noise
    return noise, wavers, (np.sign(probes.claim.f[rows]) * values).min(axis=0) <= 0

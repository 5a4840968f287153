"""Norms, scales and merit values: the bookkeeping of a Newton step, each in one pass."""

import math

from fastinexp.arrays import Array
from fastinexp.compiled.jit import fast_kernel, kernel

_MOST_SQUARES = 1e280  # Beyond this and its inverse, a plain sum of squares may have overflowed or lost digits.
# An unknown is on its way to 0 if it is this far below its own peak, or lost beside the largest, and still moves by
# this share of itself. One that has a small value of its own would have come to rest.
_COLLAPSED, _LOST, _MOVING = 1e-7, 1e-15, 0.1


@fast_kernel
def norm(v: Array) -> float:
    """‖v‖₂ with no overflow or underflow. It is infinite when any entry is not finite."""
    total = 0.0
    for i in range(v.size):
        total += v[i] * v[i]
    if 1 / _MOST_SQUARES < total < _MOST_SQUARES:
        return math.sqrt(total)
    largest = 0.0
    for i in range(v.size):
        if not math.isfinite(v[i]):
            return math.inf
        largest = max(largest, abs(v[i]))
    total = 0.0
    if largest > 0.0:
        exponent = math.frexp(largest)[1]
        for i in range(v.size):
            total += math.ldexp(v[i], -exponent) ** 2
        return math.ldexp(math.sqrt(total), exponent)
    return total


@kernel
def largest_ratio(values: Array, sizes: Array) -> float:
    """max |values[i]| / |sizes[i]|, where 0/0 counts as 0 and a size that is not finite as 0."""
    largest = 0.0
    for i in range(values.size):
        if values[i] != 0.0:
            ratio = abs(values[i] / sizes[i])
            if not (math.isfinite(sizes[i]) and ratio < math.inf):
                return math.inf
            largest = max(largest, ratio)
    return largest


@kernel
def merit(f: Array, weights: Array, noise: Array) -> float:
    """The weighted 2-norm of what f has above its rounding noise, so that solved equations hide no unsolved one."""
    total = 0.0
    for i in range(f.size):
        excess = (abs(f[i]) - noise[i]) * weights[i]
        if not excess <= 0.0:
            total += excess * excess
    return math.sqrt(total) if total < math.inf else math.inf


@kernel
def remember_sizes(x: Array, sizes: Array, fading: float) -> None:
    """Let each unknown's size follow |x| up at once but down slowly, since passing near 0 says nothing of units."""
    for j in range(x.size):
        if x[j] != 0.0:
            sizes[j] = max(abs(x[j]), fading * sizes[j])


@kernel
def drop_vanishing(x: Array, before: Array, peak: Array, out: Array) -> bool:
    """Copy x with 0 for the unknowns that are collapsing towards 0, and say whether there are any. Updates `peak`."""
    largest = 0.0
    for j in range(x.size):
        peak[j] = max(peak[j], abs(x[j]), abs(before[j]))
        largest = max(largest, abs(x[j]))
    found = False
    for j in range(x.size):
        size = abs(x[j])
        vanishing = 0.0 < size <= max(_COLLAPSED * peak[j], _LOST * largest) and abs(x[j] - before[j]) >= _MOVING * size
        out[j] = 0.0 if vanishing else x[j]
        found |= vanishing
    return found


@kernel
def hold_back(x: Array, y: Array, lower: Array, upper: Array, share: float) -> bool:
    """Where y is past a bound, leave it short of that bound by at most `share` of x's distance. Says whether it was.

    The gap shrinks with the square of the overshoot, so a root on the bound is approached at Newton's rate.
    """
    held = False
    for j in range(x.size):
        bound = lower[j] if y[j] < lower[j] else upper[j]
        if (y[j] < lower[j] or y[j] > upper[j]) and x[j] != bound:
            room = x[j] - bound
            overshoot = (y[j] - bound) / room
            y[j] = bound + room * min(share, overshoot * overshoot)
            held = True
    return held

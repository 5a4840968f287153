"""Jacobians by one-sided differences that never leave the set: dense, coloured by a pattern, or matrix-free.

Column j is (f(x + h eⱼ) − f(x)) / h, with h = √ε times the size of unknown j, which balances rounding against curvature
(Dennis and Schnabel, 1983). A step whose effect shows that size to be wrong is resized and taken again. A product V d
is one difference along d.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator

from fastinexp.arrays import Array, Indices
from fastinexp.compiled.measures import norm
from fastinexp.derivatives.functions import UserFunction
from fastinexp.derivatives.kernels import GROSS, divide_differences, resize_steps, step_inside
from fastinexp.derivatives.pattern import Pattern
from fastinexp.derivatives.pattern_kernels import divide_entries
from fastinexp.linear.matrix import Matrix
from fastinexp.sets.region import Region

# Enough resizings to cross 24 orders of magnitude.
_RESIZINGS = 6
# f is straight over a step if halving that changes the slope by less than this share.
_STRAIGHT = 1e-4
# What an earlier Jacobian showed may be out of date, so it lengthens a step by this at most.
_MOST_LENGTHENING = 100
# A direction with less than this share in the set's hull is there by rounding only.
_LEAST_IN_HULL = 1e-12
# A length scale serves if f then changes by between these multiples of the intended share. It moves by 1e6 at most.
_WEAKEST_SIGNAL, _STRONGEST_SIGNAL, _MOST_RESCALING = 1e-2, 1e4, 1e6
# With room for less than this share of a step, the opposite direction is tried.
_ENOUGH_ROOM = 0.5


class Differences:
    """Each method takes the size of each unknown (0 if unknown) and `share`, the signed step relative to that size."""

    def __init__(self, function: UserFunction, region: Region) -> None:
        self._function = function
        self._region = region
        # How far each unknown had to move, by the last coloured Jacobian, to change an equation by all its terms.
        self._reach: Array | float = 0.0
        self.steps: Array | float = 0.0

    def dense(self, x: Array, f: Array, sizes: Array, share: float) -> Matrix | None:
        region, function = self._region, self._function
        steps = share * known_sizes(sizes)
        basis, position = None, x
        if not region.is_box:
            x, f = self.with_room(x, f, steps)
            basis = region.hull_basis()
            if basis is not None:
                basis = basis.toarray().T
                steps, sizes, position = basis**2 @ steps, basis**2 @ sizes, basis**2 @ np.abs(x)
        k = steps.size
        values, V = np.empty((k, f.size)), np.empty((f.size, k))
        moved, taken, signals = np.zeros((3, k))

        def measure(columns: Indices | None) -> None:
            wanted = range(k) if columns is None else columns
            if region.is_box:
                step_inside(x, steps, region.lower, region.upper, moved)
                np.subtract(moved, x, out=taken)
                function.along_axes(x, moved, wanted, values)
            else:
                for j in wanted:
                    direction = np.eye(1, k, j)[0] if basis is None else basis[j]
                    length, values[j] = self.along(x, f, steps[j] * direction)
                    taken[j] = length * steps[j]
            divide_differences(values, f, position, taken, V, signals)

        if not _settle(measure, steps, taken, signals, sizes, abs(share)):
            return None
        self.steps = np.abs(taken) if basis is None else np.abs(taken) @ basis**2
        return Matrix(V if basis is None else V @ basis)

    def coloured(self, x: Array, f: Array, sizes: Array, share: float, pattern: Pattern) -> Matrix | None:
        region, matrix = self._region, pattern.matrix
        # Curvature may be on the scale of a small unknown, while rounding is on that of its reach: step between them.
        steps = share * known_sizes(np.fmin(np.fmax(np.sqrt(sizes * self._reach), sizes), _MOST_LENGTHENING * sizes))
        x, f = self.with_room(x, f, steps)
        changes, values = np.zeros(matrix.nnz), np.empty(matrix.nnz)
        moved, taken, signals = np.zeros((3, x.size))

        def measure(columns: Indices | None) -> None:
            step_inside(x, steps, region.lower, region.upper, moved)
            for colour in range(len(pattern.groups)) if columns is None else np.unique(pattern.colours[columns]):
                members, entries = pattern.groups[colour]
                length, value = self.with_moved(x, f, moved, members)
                rows = pattern.rows[entries]
                taken[members], changes[entries] = length * (moved[members] - x[members]), value[rows] - f[rows]
            divide_entries(matrix.indptr, matrix.indices, changes, f, x, taken, values, signals)

        if not _settle(measure, steps, taken, signals, sizes, abs(share)):
            return None
        self.steps = np.abs(taken)
        self._reach = np.divide(self.steps, signals, out=np.zeros(x.size), where=signals > 0)
        return pattern.filled(values)

    def matrix_free(self, x: Array, f: Array, sizes: Array, share: float) -> Matrix:
        region = self._region
        length = abs(share) * (norm(sizes) or self._distance_to_root(x, f, abs(share)))
        if not region.is_box:
            x, f = self.with_room(x, f, np.full(x.size, length / np.sqrt(x.size)))
        at_bound = (x - region.lower <= length) | (region.upper - x <= length)

        def product(d: Array) -> Array:
            given = norm(np.ravel(d))
            d = region.to_hull(np.ravel(d))
            size = norm(d)
            if not size > _LEAST_IN_HULL * given:
                return np.zeros(f.size)
            factor = length / size
            d = factor * d
            if not region.is_box:
                # Scaling up has magnified what rounding left outside the hull.
                part, value = self.along(x, f, region.to_hull(d))
                return _finite((value - f) / (part * factor))
            # What would cross a bound is stepped the other way, in a second evaluation.
            blocked = at_bound & ((x + d < region.lower) | (x + d > region.upper))
            change = self._function(np.clip(x + np.where(blocked, 0.0, d), region.lower, region.upper)) - f
            if blocked.any():
                change -= self._function(np.clip(x - np.where(blocked, d, 0.0), region.lower, region.upper)) - f
            return _finite(change / factor)

        return Matrix(LinearOperator((f.size, x.size), product, dtype=np.float64))

    def _distance_to_root(self, x: Array, f: Array, share: float) -> float:
        """A length scale for a start at 0: roughly how far x must move to change f by its own size."""
        direction = np.random.default_rng(0).uniform(-1, 1, x.size)
        length = np.sqrt(x.size)
        for _ in range(_RESIZINGS):
            w = self._region.project(x + share * length / norm(direction) * direction, x, 0.0).point
            signal = norm(self._function(w) - f) / norm(f) / share
            if _WEAKEST_SIGNAL < signal < _STRONGEST_SIGNAL or not norm(w - x):
                break
            length /= min(max(signal, 1 / _MOST_RESCALING), _MOST_RESCALING)
        return float(length)

    def with_room(self, x: Array, f: Array, steps: Array) -> tuple[Array, Array]:
        """A point near x with room for the steps, and its value."""
        base = self._region.inner_point(x, np.abs(steps))
        return (x, f) if base is x else (base, self._function(base))

    def with_moved(self, x: Array, f: Array, moved: Array, columns: Indices) -> tuple[float, Array]:
        """`along` the step that takes these unknowns to `moved`, which is within the bounds."""
        probe = x.copy()
        probe[columns] = moved[columns]
        return (1.0, self._function(probe)) if self._region.is_box else self.along(x, f, probe - x)

    def along(self, x: Array, f: Array, d: Array) -> tuple[float, Array]:
        """t and f(x + t d), for a t of either sign that fits in the set."""
        region = self._region
        length = region.reach(x, d)
        if length < _ENOUGH_ROOM and (back := region.reach(x, -d)) > length:
            length = -back
        return length, self._function(np.clip(x + length * d, region.lower, region.upper)) if length else f


def _settle(
    measure: Callable[[Indices | None], None], steps: Array, taken: Array, signals: Array, sizes: Array, share: float
) -> bool:
    """Measure all columns, and then those whose `steps` had to be resized. False if none is finite.

    `measure` fills `taken` and `signals`.
    """
    measure(None)
    if np.count_nonzero(sizes) < sizes.size:
        # A change also looks gross in an equation whose terms cancel. If f is straight there, the step is sound.
        gross = np.flatnonzero((sizes == 0) & (signals > GROSS * share) & (signals < np.inf))
        if gross.size:
            slopes, sizes = signals[gross] / np.abs(taken[gross]), sizes.copy()
            steps[gross] /= 2
            measure(gross)
            straight = gross[np.abs(signals[gross] - slopes * np.abs(taken[gross])) < _STRAIGHT * signals[gross]]
            sizes[straight] = np.abs(steps[straight]) / share
    again = np.zeros(steps.size)
    for _ in range(_RESIZINGS - 1):
        if not resize_steps(signals, taken, sizes, share, steps, again):
            return True
        measure(np.flatnonzero(again))
    return not np.isinf(signals).all()


def known_sizes(sizes: Array) -> Array:
    """An unknown that has only ever been 0 is taken to be as large as the largest, or of size 1."""
    return sizes if np.count_nonzero(sizes) == sizes.size else np.where(sizes > 0, sizes, sizes.max() or 1.0)


def _finite(product: Array) -> Array:
    return product if norm(product) < np.inf else np.nan_to_num(product, nan=0.0, posinf=0.0, neginf=0.0)

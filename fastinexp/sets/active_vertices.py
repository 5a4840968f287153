"""Frank–Wolfe's active set for any oracle: Wolfe's minimum-norm-point method (1976).

On a polytope it converges linearly, and ends on the exact projection once the active vertices span the right face.
They are kept, so the next Newton step starts on that face.
"""

import math
from collections.abc import Callable

import numpy as np

from fastinexp.arrays import EPS, Array, Indices
from fastinexp.sets.active_vertices_kernels import drop_atom, mean_offset, settle
from fastinexp.sets.ball_kernels import length
from fastinexp.sets.curvature import facing_point
from fastinexp.sets.frank_wolfe import IDLE_STEPS, MERGED_SHARE, squared_distance
from fastinexp.sets.sparse_vertices import SparseVertices
from fastinexp.watch import Watch

# The active points hold at most this many numbers (64 MB), and their factors twice that.
_STORED_NUMBERS = 2**23
# However long the points are, this many are kept, since with fewer the method is no better than plain Frank–Wolfe.
_LEAST_CAPACITY = 8
_FIRST_CAPACITY = 32  # Most faces need no more, and the arrays double when one does.
# Points with at most this share of nonzero entries are worth storing without their zeros.
_MOSTLY_ZEROS = 0.25
# Once the gap is rounding, a step must cut the distance to this share within so many steps, and one for each point.
_PROGRESS, _PATIENCE = 0.9, 16
# The short cut for curved sets is tried after this many steps, and again whenever their number has doubled.
_FIRST_SHORT_CUT = 16


def capacity(size: int) -> int:
    """The most points of this many entries that memory allows."""
    return max(_LEAST_CAPACITY, _STORED_NUMBERS // size)


class ActiveVertices:
    """Affinely independent oracle answers and iterates, with their weights. The kernels describe the arrays.

    With `hands_over` it stops when `compressed` could take its place. Otherwise it merges atoms to make room.
    """

    def __init__(
        self, oracle: Callable[[Array], Array], size: int, watch: Watch | None, hands_over: bool = False
    ) -> None:
        self._oracle, self._watch, self._hands_over = oracle, watch, hands_over
        self._capacity = min(capacity(size), size + 1)
        self._atoms = self._basis = np.empty((0, size))
        self._coordinates = np.empty((0, 0))
        self._weights = np.empty(0)
        self._slope, self._spread = np.empty((2, size))  # y − point, and the size of its terms
        self._count, self._answer = 0, np.ones(size)
        self._normal: Array | None = None

    @property
    def point(self) -> Array:
        return self._mean(slice(self._count), self._y if self._arrived() else None)

    def aim(self, y: Array, x: Array) -> None:
        self._y, self._x, self._idle = y, x, 0
        self.calls, self._steps, self._next_short_cut = 0, 0, _FIRST_SHORT_CUT
        self._clearance, self._mark, self._waited = np.inf, np.inf, 0
        if self._count == 0:
            self._add(x, 1.0)
        self._measure()
        self._settle()
        if squared_distance(x, y) < self._slope @ self._slope / 2 and self._add(x, 0.0):
            self._settle()

    def gap(self, bound: float) -> float:
        if self._arrived():
            return 0.0
        gap, direction = self._ask(self._slope)
        distance, size = length(self._slope), length(self._y) + length(self._spread)
        if gap > 4 * EPS * (size * length(direction) + distance * length(self._answer)):
            return gap
        # The certificate now holds to rounding, but the point may still be √ε off. Go on while it nears y.
        self._mark, self._waited = (
            (distance, 0) if distance < _PROGRESS * self._mark else (self._mark, self._waited + 1)
        )
        if self._waited > (IDLE_STEPS if distance <= 4 * EPS * length(self._y) else _PATIENCE + self._count):
            return 0.0
        if gap > self._rounding(self._slope, direction):
            return gap
        # The slope's rounding along the hull may hide a better point just off it.
        slope = self._split(self._slope)[1]
        if self._idle >= IDLE_STEPS or not slope.any():
            return 0.0
        direction = self._split(self._ask(slope)[1])[1]
        gap = float(slope @ direction)
        return gap if gap > self._rounding(slope, direction) else 0.0

    def progress(self) -> float:
        return squared_distance(self._y - self._x, self._slope)

    def improve(self) -> bool:
        if self._idle > IDLE_STEPS or self._needs_compressing():
            return False
        before = self._slope.copy()
        self._add(self._answer, 0.0)
        self._settle()
        moved = (np.abs(self._slope - before) > 4 * EPS * self._spread).any()
        self._idle = 0 if moved else self._idle + 1
        self._steps += 1
        if self._steps == self._next_short_cut:
            self._next_short_cut *= 2
            self._short_cut()
        return True

    def compressed(self) -> SparseVertices | None:
        """The same points without their zeros, if they have filled the memory and that would make room."""
        if not self._needs_compressing():
            return None
        atoms = self._atoms[: self._count]
        return SparseVertices(self._oracle, atoms, self._weights[: self._count], atoms.size, self._watch)

    def _needs_compressing(self) -> bool:
        atoms = self._atoms
        is_full = self._hands_over and self._count == self._capacity <= atoms.shape[1]
        return is_full and bool(np.count_nonzero(self._answer) <= _MOSTLY_ZEROS * atoms.shape[1])

    def _ask(self, slope: Array) -> tuple[float, Array]:
        """The gap for this slope, and the way from the point to the oracle's answer."""
        self._answer = self._farthest(slope)
        direction = (self._answer - self._y) + self._slope
        return float(slope @ direction), direction

    def _rounding(self, slope: Array, direction: Array) -> float:
        return 2 * EPS * float(self._spread @ np.abs(direction) + np.abs(slope) @ (np.abs(self._answer) + self._spread))

    def _farthest(self, direction: Array) -> Array:
        self.calls += 1
        if self._watch is not None:
            self._watch.tick("oracle call", self.calls)
        # Oracles built on LP solvers have absolute tolerances, so they get costs of size 1.
        answer = self._oracle(direction / -np.abs(direction).max())
        unit = direction / length(direction)
        clearance = unit @ (answer - self._y)
        if clearance < self._clearance:
            self._clearance, self._normal = clearance, unit
        return answer

    def _short_cut(self) -> None:
        assert self._normal is not None
        width = length(self._spread) + length(self._answer - self._y)
        self._normal, point = facing_point(self._farthest, self._y, self._normal, width)
        if squared_distance(point, self._y) < self._slope @ self._slope:
            self._count = 0
            self._add(point, 1.0)
            self._measure()
        elif self._add(point, 0.0):
            self._settle()

    def _split(self, vector: Array) -> tuple[Array, Array]:
        """A vector's coordinates in the basis, and what is left of it."""
        basis = self._basis[: self._count - 1]
        along = basis @ vector
        rest = vector - along @ basis
        again = basis @ rest  # one pass of Gram–Schmidt loses orthogonality
        return along + again, rest - again @ basis

    def _arrived(self) -> bool:
        """Whether y is in the hull, to rounding."""
        return bool((np.abs(self._slope) <= 2 * EPS * (np.abs(self._y) + self._spread)).all())

    def _mean(self, chosen: slice | Indices, known: Array | None = None) -> Array:
        """The weighted mean of some atoms. Bounds that all of them meet hold exactly."""
        atoms, weights = self._atoms[chosen], self._weights[chosen]
        mean = weights / math.fsum(weights.tolist()) @ atoms if known is None else known
        return np.clip(mean, atoms.min(axis=0), atoms.max(axis=0))

    def _settle(self) -> None:
        pull = self._basis[: self._count - 1] @ self._slope
        self._count = settle(self._atoms, self._basis, self._coordinates, self._weights, pull, np.empty(self._count))
        self._measure()

    def _measure(self) -> None:
        weights = self._weights[: self._count]
        weights /= weights.sum()
        mean_offset(self._atoms, self._weights, self._count, self._y, self._slope, self._spread)

    def _add(self, atom: Array, weight: float) -> bool:
        """Append an atom, unless it lies in the affine hull of the others."""
        if self._count > atom.size:
            return False
        if self._count == self._capacity:
            self._merge()
        if self._count == len(self._weights):
            self._grow()
        count = self._count
        if count:
            edge = atom - self._atoms[0]
            along, rest = self._split(edge)
            height = math.sqrt(rest @ rest)
            if not height > 4 * EPS * math.sqrt(edge @ edge):
                return False
            self._basis[count - 1] = rest / height
            self._coordinates[count, : count - 1] = along
            self._coordinates[count, count - 1] = height
        self._atoms[count], self._weights[count] = atom, weight
        self._count += 1
        return True

    def _grow(self) -> None:
        held = len(self._weights)
        rows = min(self._capacity, max(_FIRST_CAPACITY, 2 * held))
        atoms, basis = np.empty((2, rows, self._atoms.shape[1]))
        coordinates, weights = np.zeros((rows, rows)), np.zeros(rows)
        atoms[:held], basis[:held] = self._atoms, self._basis
        coordinates[:held, :held], weights[:held] = self._coordinates, self._weights
        self._atoms, self._basis, self._coordinates, self._weights = atoms, basis, coordinates, weights

    def _merge(self) -> None:
        """Make room by replacing the lightest atoms with their mean, which leaves the point in place."""
        light = np.sort(np.argsort(self._weights, kind="stable")[: max(2, int(MERGED_SHARE * self._count))])
        share = float(self._weights[light].sum())
        mean = self._mean(light) if share > 0 else None
        unused = np.zeros(self._count)
        for gone in light[::-1].tolist():
            drop_atom(self._atoms, self._basis, self._coordinates, self._weights, unused, self._count, gone)
            self._count -= 1
        if mean is not None:
            self._add(mean, share)
        self._measure()

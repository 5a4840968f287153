"""Frank–Wolfe's active set without its zeros, for when the dense one has outgrown its memory.

The vertices of simplices, assignments and flows are mostly zeros, so many more fit. There is no room for their factors,
so the weights are found by conjugate gradients on the face, which start again whenever a weight runs out.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from fastinexp.arrays import EPS, Array
from fastinexp.sets.frank_wolfe import IDLE_STEPS, MERGED_SHARE, squared_distance
from fastinexp.watch import Watch

# The weights are settled once the slopes toward the vertices differ by this share of the gap, or after so many steps.
_LEVEL_ENOUGH, _MOST_STEPS = 0.1, 30
# An equal row has this inner product with a point, but for the order of the sum.
_SAME_PRODUCT = 1e-12


class SparseVertices:
    """The rows of `points` are points of the set. At most `room` of their entries are kept."""

    def __init__(
        self, oracle: Callable[[Array], Array], points: Array, weights: Array, room: int, watch: Watch | None
    ) -> None:
        self._oracle, self._room, self._watch = oracle, room, watch
        self._rows, self._weights = sp.csr_array(points), weights / weights.sum()
        self._least, self._greatest = points.min(axis=0), points.max(axis=0)

    @property
    def point(self) -> Array:
        return np.clip(self._weights @ self._rows, self._least, self._greatest)

    def aim(self, y: Array, x: Array) -> None:
        self._y, self._x, self.calls, self._idle = y, x, 0, 0
        self._slope = y - self._weights @ self._rows
        self._settle(0.0)

    def gap(self, bound: float) -> float:
        y, slope = self._y, self._slope
        noise = 2 * EPS * (np.abs(y) + np.abs(y - slope))
        if (np.abs(slope) <= noise).all():
            return 0.0
        self.calls += 1
        if self._watch is not None:
            self._watch.tick("oracle call", self.calls)
        self._answer = self._oracle(slope / -np.abs(slope).max())
        direction = (self._answer - y) + slope
        self._gap = float(slope @ direction)
        return self._gap if self._gap > (noise + 2 * EPS * np.abs(slope)) @ np.abs(direction) else 0.0

    def progress(self) -> float:
        return squared_distance(self._y - self._x, self._slope)

    def improve(self) -> bool:
        answer, before = self._answer, self._slope
        np.minimum(self._least, answer, out=self._least)
        np.maximum(self._greatest, answer, out=self._greatest)
        if self._rows.nnz + np.count_nonzero(answer) > self._room:
            self._merge()
        direction = (answer - self._y) + before
        share = min(self._gap / float(direction @ direction), 1.0)
        self._append(answer, (1 - share) * self._weights, share)
        self._slope = before - share * direction
        self._settle(_LEVEL_ENOUGH * self._gap)
        self._idle = self._idle + 1 if np.array_equal(before, self._slope) else 0
        return self._idle <= IDLE_STEPS

    def _append(self, point: Array, weights: Array, weight: float) -> None:
        """Add a point, or add to its weight if it is there already."""
        rows, columns = self._rows, np.flatnonzero(point)
        is_alike = np.isclose(rows @ point, point @ point, _SAME_PRODUCT, 0)
        for row in np.flatnonzero(is_alike & (np.diff(rows.indptr) == columns.size)):
            entries = slice(*rows.indptr[row : row + 2])
            if np.array_equal(rows.data[entries], point[rows.indices[entries]]):
                self._weights = weights + weight * (np.arange(weights.size) == row)
                return
        structure = np.append(rows.indices, columns), np.append(rows.indptr, rows.nnz + columns.size)
        self._rows = sp.csr_array((np.append(rows.data, point[columns]), *structure), (weights.size + 1, point.size))
        self._weights = np.append(weights, weight)

    def _settle(self, enough: float) -> None:
        rows, weights, slope = self._rows, self._weights.copy(), self._slope.copy()
        columns, direction, last = rows.T, np.zeros(weights.size), math.inf
        for _ in range(_MOST_STEPS):
            used, pull = weights > 0, rows @ slope
            # The second pass removes what rounding left of a mean that dwarfs the rest.
            for _ in range(2):
                pull = (pull - pull[used].mean()) * used
            if not np.ptp(pull) > enough:
                break
            size = float(pull @ pull)
            direction = pull + size / last * direction
            move = columns @ direction
            limits = np.divide(weights, -direction, out=np.full(weights.size, np.inf), where=direction < 0)
            if not (curvature := float(move @ move)) > 0:
                break
            length, last = min(size / curvature, limits.min()), size
            weights = np.maximum(weights + length * direction, 0.0)
            slope -= length * move
            if length == limits.min():
                weights[limits.argmin()], last = 0.0, math.inf
        if not weights.all():
            rows, weights = rows[np.flatnonzero(weights)], weights[weights > 0]
        self._rows, self._weights = rows, weights / math.fsum(weights.tolist())
        self._slope = self._y - self._weights @ rows

    def _merge(self) -> None:
        order = np.argsort(self._weights, kind="stable")
        light, heavy = np.split(order, [max(int(MERGED_SHARE * order.size), 2)])
        share = float(self._weights[light].sum())
        mean = self._weights[light] / share @ self._rows[light]
        self._rows = self._rows[heavy]
        self._append(mean, self._weights[heavy], share)

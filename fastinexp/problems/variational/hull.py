"""The points that an oracle has given, and Newton's step on their convex hull.

With the points z as the rows of Z, x = wᵀZ, and the inequality on the hull is one on the simplex of weights w, for the
costs Z·F(x). Its Jacobian is M = E·J·Eᵀ, where the rows of E are z − a and J is the Jacobian of F at an anchor a. M is
kept for as long as it serves, and a new point adds a row and a column. The costs are always those of the true F.
"""

from collections.abc import Callable

import numpy as np

from fastinexp.arrays import Array
from fastinexp.problems.variational.pivoting import SimplexPivots
from fastinexp.sets.active_vertices import capacity
from fastinexp.sets.frank_wolfe import MERGED_SHARE
from fastinexp.watch import Watch

# M gains this share of its size on the diagonal, since F may be flat along the hull. It is just above M's rounding.
_LEAST_DAMPING = 1e-13
# Where F is not monotone, the damping rises by this factor until the pivots find their way. A new M relaxes it.
_DAMPING_FACTOR = 10.0
# Points without weight often regain some, which saves a call of the oracle. At least this many of them are kept.
_LEAST_SPARE = 30
# M's factors take O(k³), so more points than this cost more than they save.
_MOST_POINTS = 1500

# J·(z − a) for each row z of its argument.
Slopes = Callable[[Array], Array]


class Hull:
    def __init__(self, x: Array, watch: Watch) -> None:
        self.weights, self._watch = np.ones(1), watch
        self._capacity = min(capacity(x.size), _MOST_POINTS)
        self._points, self._edges, self._images = np.array([x]), np.zeros((1, x.size)), np.zeros((1, x.size))
        self._M, self._sizes, self._idle = np.zeros((1, 1)), np.ones(1), np.zeros(1)
        self._least, self._greatest = x.copy(), x.copy()
        self._damping = _LEAST_DAMPING
        self._pivots: SimplexPivots | None = None

    @property
    def count(self) -> int:
        return self.weights.size

    @property
    def is_crowded(self) -> bool:
        """Whether `linearise` must make room before the next point is added."""
        return self.count >= min(self._capacity, 2 * (int(np.count_nonzero(self.weights)) + _LEAST_SPARE))

    def point(self, weights: Array) -> Array:
        """The mean, within the bounds that all the points meet."""
        return np.clip(weights / weights.sum() @ self._points[: self.count], self._least, self._greatest)

    def costs(self, F: Array) -> Array:
        """⟨F, z − x⟩ for each point z, up to a constant. Edges are shorter than points, and so round less."""
        return self._edges[: self.count] @ F

    def linearise(self, x: Array, F: Array, slopes: Slopes) -> None:
        """Take the present x as the anchor, and shed points that are not worth their room."""
        self._anchor, self._force, self._slopes = x, np.abs(F), slopes
        self._shed()
        self._edges = self._points - x
        self._images = np.ascontiguousarray(slopes(self._points))
        self._M = self._edges @ self._images.T
        self._sizes = self._size(self._edges, self._images)
        # A point at the anchor has no size of its own.
        self._sizes = np.maximum(self._sizes, _LEAST_DAMPING**0.5 * self._sizes.max() or 1.0)
        self._M[np.diag_indices(self.count)] += _LEAST_DAMPING * self._sizes**2
        wanted, self._damping = self._damping / _DAMPING_FACTOR**2, _LEAST_DAMPING
        self._damp(max(wanted, _LEAST_DAMPING))

    def add(self, z: Array) -> None:
        k = self.count
        if k == len(self._points):
            more = min(k, self._capacity - k)
            self._points, self._edges, self._images = (
                np.pad(rows, ((0, more), (0, 0))) for rows in (self._points, self._edges, self._images)
            )
            self._M = np.pad(self._M, (0, more))
        edge, image = z - self._anchor, self._slopes(z[None])[0]
        self._points[k], self._edges[k], self._images[k] = z, edge, image
        self._M[k, :k], self._M[: k + 1, k] = self._images[:k] @ edge, self._edges[: k + 1] @ image
        self._sizes = np.append(self._sizes, self._size(edge, image) or self._sizes.max())
        self._M[k, k] += self._damping * self._sizes[k] ** 2
        self.weights, self._idle = np.append(self.weights, 0.0), np.append(self._idle, 0.0)
        self._idle = np.where(self.weights > 0, 0.0, self._idle + 1)
        self._least, self._greatest = np.minimum(self._least, z), np.maximum(self._greatest, z)

    def newton_weights(self, costs: Array, neglected: float) -> Array:
        """The solution of the linearised inequality, or the present weights if there is none to be had."""
        while True:
            M = self._M[: self.count, : self.count]
            self._pivots = self._pivots or SimplexPivots(M, self._sizes, self.weights)
            found = self._pivots.solve(M, self._sizes, costs, self.weights, neglected, self._watch)
            if found is not None:
                return found
            self._pivots = None
            if self._damping > self.count:
                return self.weights
            self._damp(_DAMPING_FACTOR * self._damping)

    def _damp(self, damping: float) -> None:
        self._M[np.diag_indices(self.count)] += (damping - self._damping) * self._sizes**2
        self._damping, self._pivots = damping, None

    def _size(self, edges: Array, images: Array) -> Array:
        """The root of the terms in each point's cost and in its curvature."""
        return np.sqrt((np.abs(edges) * (np.abs(images) + self._force)).sum(axis=-1))

    def _shed(self) -> None:
        """Drop points that have long had no weight. If that is not enough, replace the lightest by their mean."""
        used = int(np.count_nonzero(self.weights))
        room = self._capacity - max(int(MERGED_SHARE * self._capacity / 2), 1)
        order = np.lexsort((self._idle, -self.weights))[: max(used, min(used + max(used // 2, _LEAST_SPARE), room))]
        points, weights, idle = self._points[order], self.weights[order], self._idle[order]
        if used > room:
            last = used - max(int(MERGED_SHARE * used), used - room + 1)
            light, total = points[last:], weights[last:].sum()
            points[last] = np.clip(weights[last:] / total @ light, light.min(axis=0), light.max(axis=0))
            weights[last] = total
            points, weights, idle = points[: last + 1], weights[: last + 1], idle[: last + 1]
        self._points, self.weights, self._idle = points, weights, idle

"""Sets that limit a sum: the budget set and the simplex. The kernels have the mathematics."""

from functools import cached_property
from typing import final

import numpy as np
from scipy.sparse import csr_array

from fastinexp.arrays import Array, as_number
from fastinexp.sets.box import BoxRegion
from fastinexp.sets.convex_set import LibrarySet
from fastinexp.sets.frank_wolfe import Projection, squared_distance
from fastinexp.sets.kinds import BUDGET, SIMPLEX, SLACK, Block
from fastinexp.sets.region import RETREAT, Region, longest_step
from fastinexp.sets.simplex_kernels import frank_wolfe, positive_excess, project_simplex, scale_to_total

# Each call is a pass over x, so after this many the exact projection would long have been done.
_ORACLE_CALLS = 100


@final
class Budget(LibrarySet):
    """The set x ≥ 0, Σx ≤ total.

    Args:
        total: The most that the unknowns may add up to.
    """

    def __init__(self, total: float) -> None:
        self.total = as_number(total, "total")

    def _region(self, size: int) -> Region:
        if size == 1 or self.total == 0:
            return BoxRegion(np.zeros(size), np.full(size, self.total))
        return BudgetRegion(size, self.total)

    def _arguments(self) -> dict[str, object]:
        return {"total": self.total}


@final
class Simplex(LibrarySet):
    """The set x ≥ 0, Σx = total.

    Args:
        total: What the unknowns add up to.
    """

    def __init__(self, total: float = 1.0) -> None:
        self.total = as_number(total, "total")

    def _region(self, size: int) -> Region:
        if size == 1 or self.total == 0:
            return BoxRegion(np.full(size, self.total), np.full(size, self.total))
        return SimplexRegion(size, self.total)

    def _arguments(self) -> dict[str, object]:
        return {"total": self.total}


class BudgetRegion(Region):
    has_oracle = True
    equality = False

    def __init__(self, size: int, total: float) -> None:
        self.size, self.total = size, total

    @property
    def block(self) -> Block:
        return Block(self.size, SIMPLEX if self.equality else BUDGET, self.total)

    @cached_property
    def lower(self) -> Array:
        return np.zeros(self.size)

    @cached_property
    def upper(self) -> Array:
        return np.full(self.size, self.total)

    def contains(self, x: Array) -> bool:
        excess, is_positive = positive_excess(x, self.total, False)
        return is_positive and (abs(excess) if self.equality else excess) <= SLACK * self.total

    def nearest(self, y: Array) -> Array:
        excess = positive_excess(y, self.total, False)[0]
        if (abs(excess) if self.equality else excess) <= SLACK * self.total:
            return np.maximum(y, 0.0)
        point = np.empty(self.size)
        project_simplex(y, self.total, False, point)
        return point

    def vertex(self, c: Array) -> Array:
        point, best = np.zeros(self.size), c.argmin()
        if self.equality or c[best] < 0:
            point[best] = self.total
        return point

    def approach(self, y: Array, x: Array, theta: float) -> Projection:
        return self.approach_within(y, theta * squared_distance(x, y))

    def approach_within(self, y: Array, bound: float) -> Projection:
        """Compiled Frank–Wolfe. The weights of the vertices are the point's own entries, so it needs no memory."""
        point = self.sample(y, y)
        gap, calls = frank_wolfe(y, self.total, self.equality, bound, _ORACLE_CALLS, point)
        return Projection(point, "inexact" if gap <= bound and self.contains(point) else "uncertified", gap, calls)

    def sample(self, target: Array, x: Array) -> Array:
        point = np.empty(self.size)
        scale_to_total(target, self.total, self.equality, point)
        return point

    def inner_point(self, x: Array, h: Array) -> Array:
        lacking = min(2 * float(h.sum()), RETREAT * self.total) + positive_excess(x, self.total, False)[0]
        return x * (1 - lacking / self.total) if lacking > 0 else x

    def reach(self, base: Array, d: Array) -> float:
        t = longest_step(base, -d)
        rise, room = float(d.sum()), max(-positive_excess(base, self.total, False)[0], 0.0)
        return t if self.equality or t * rise <= room else room / rise


class SimplexRegion(BudgetRegion):
    equality = True

    @cached_property
    def equalities(self) -> csr_array:
        return csr_array(np.full((1, self.size), self.size**-0.5))

    def hull_basis(self) -> csr_array:
        return zero_sum_basis(self.size)

    def to_hull(self, d: Array) -> Array:
        return d - d.mean()

    def inner_point(self, x: Array, h: Array) -> Array:
        least = np.minimum(2 * h, RETREAT * self.total / self.size)
        return x if (x >= least).all() else self.sample(np.maximum(x, least), x)


def zero_sum_basis(size: int) -> csr_array:
    """Haar's orthonormal basis of the vectors that add up to zero. It has about n·log₂n entries."""
    position = np.arange(size)
    first, last = np.zeros(size, dtype=int), np.full(size, size)
    rows, columns, values = [], [], []
    while position.size:
        # Each interval is split at its own middle, which therefore numbers the column.
        middle = (first + last) // 2
        left = position < middle
        own, other = np.where(left, middle - first, last - middle), np.where(left, last - middle, middle - first)
        rows.append(position)
        columns.append(middle - 1)
        values.append(np.where(left, 1, -1) * np.sqrt(other / own / (last - first)))
        first, last = np.where(left, first, middle), np.where(left, middle, last)
        position, first, last = position[own > 1], first[own > 1], last[own > 1]
    return csr_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), shape=(size, size - 1))

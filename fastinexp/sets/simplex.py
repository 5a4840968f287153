"""Sets that limit a sum."""

import numpy as np

from fastinexp.arrays import Array, as_number
from fastinexp.kernels.simplex import positive_excess, project_simplex
from fastinexp.sets.base import SLACK, Region
from fastinexp.watch import Watch


class Budget:
    def __init__(self, total: float) -> None:
        self.total = as_number(total, "total")

    def _bind(self, size: int, projection: str, watch: Watch | None) -> Region:
        region = BudgetRegion(size, projection, watch)
        region.total, region.lower = self.total, np.zeros(size)
        return region


class BudgetRegion(Region):
    total: float

    def contains(self, x: Array) -> bool:
        excess, least = positive_excess(x, self.total)
        return least >= 0 and excess <= SLACK * self.total

    def nearest(self, y: Array) -> Array:
        point = np.maximum(y, 0.0)
        if not self.contains(point):
            project_simplex(y, self.total, point)
        return point

"""Bounds on each unknown."""

from typing import Any

import numpy as np

from fastinexp.arrays import Array, as_vector
from fastinexp.kernels.box import clip
from fastinexp.sets.base import Projection, Region
from fastinexp.watch import Watch


class Box:
    def __init__(self, lb: Any = -np.inf, ub: Any = np.inf) -> None:
        self.lb, self.ub = as_vector(lb, "lb", allow_infinite=True), as_vector(ub, "ub", allow_infinite=True)

    def _bind(self, size: int, projection: str, watch: Watch | None) -> Region:
        return BoxRegion(np.full(size, self.lb), np.full(size, self.ub))


class Everywhere(Region):
    is_box = True

    def contains(self, x: Array) -> bool:
        return True


class BoxRegion(Region):
    is_box = True

    def __init__(self, lower: Array, upper: Array) -> None:
        super().__init__(lower.size, "exact", None)
        self.lower, self.upper = lower, upper

    def project(self, y: Array, x: Array, theta: float) -> Projection:
        point = np.empty(self.size)
        return Projection(point, "exact") if clip(y, self.lower, self.upper, point) else Projection(y, "none")

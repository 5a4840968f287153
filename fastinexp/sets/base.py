"""One solve's view of a set."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastinexp.arrays import EPS, Array
from fastinexp.watch import Watch

# A sum or a norm may pass its limit by this fraction.
SLACK = 4 * EPS


class Projection(NamedTuple):
    point: Array
    kind: str
    gap: float = 0.0
    oracle_calls: int = 0


class Region:
    is_box = False

    def __init__(self, size: int, projection: str, watch: Watch | None) -> None:
        self.size = size
        self.projection = projection
        self.watch = watch

    @cached_property
    def lower(self) -> Array:
        return np.full(self.size, -np.inf)

    @cached_property
    def upper(self) -> Array:
        return np.full(self.size, np.inf)

    def contains(self, x: Array) -> bool:
        raise NotImplementedError

    def nearest(self, y: Array) -> Array:
        raise NotImplementedError

    def start(self, x0: Array | None) -> Array:
        x0 = np.zeros(self.size) if x0 is None else x0
        return self.project(x0, x0, 0.0).point

    def project(self, y: Array, x: Array, theta: float) -> Projection:
        return Projection(y, "none") if self.contains(y) else Projection(self.nearest(y), "exact")

    def between(self, x: Array, w: Array, t: float) -> Array:
        return w if t == 1 else self.start(x + t * (w - x))

    def sample(self, target: Array, x: Array) -> Array:
        return self.start(target)

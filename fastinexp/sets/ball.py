"""Balls of the 2-norm and the 1-norm.

A point outside the first is scaled toward the centre. For the second, the sizes of its offsets are projected on a
budget set and keep their signs.
"""

from functools import cached_property
from typing import final

import numpy as np
from numpy.typing import ArrayLike

from fastinexp.arrays import Array, as_number, as_vector
from fastinexp.sets.ball_kernels import add_center, length
from fastinexp.sets.box import BoxRegion, spread
from fastinexp.sets.convex_set import LibrarySet
from fastinexp.sets.frank_wolfe import Projection, squared_distance
from fastinexp.sets.kinds import BALL, L1_BALL, SLACK, Block
from fastinexp.sets.region import INWARD, Region, ball_retreat
from fastinexp.sets.simplex import BudgetRegion
from fastinexp.sets.simplex_kernels import positive_excess, project_simplex


class BallRegion(Region):
    """Scaling toward the centre is both the exact projection and the start of Frank–Wolfe, so θ plays no part."""

    kind = BALL

    def __init__(self, size: int, radius: float, center: Array | None) -> None:
        self.size, self.radius, self.center = size, radius, center

    @property
    def block(self) -> Block:
        return Block(self.size, self.kind, self.radius, self.center)

    def norm(self, offset: Array) -> float:
        return length(offset)

    def offset(self, x: Array) -> Array:
        return x if self.center is None else x - self.center

    def place(self, offset: Array) -> Array:
        """The point at a given offset from the centre. It takes over the array."""
        if self.center is not None:
            add_center(offset, self.center)
        return offset

    @cached_property
    def lower(self) -> Array:
        return np.full(self.size, -self.radius) if self.center is None else self.center - self.radius

    @cached_property
    def upper(self) -> Array:
        return np.full(self.size, self.radius) if self.center is None else self.center + self.radius

    def contains(self, x: Array) -> bool:
        return self.norm(self.offset(x)) <= self.radius * (1 + SLACK)

    def nearest(self, y: Array) -> Array:
        return self._scaled(self.offset(y), self.radius)

    def vertex(self, c: Array) -> Array:
        return self._scaled(c, -self.radius) if c.any() else self.place(np.zeros(self.size))

    def sample(self, target: Array, x: Array) -> Array:
        return target if self.contains(target) else self._scaled(self.offset(target), (1 - INWARD) * self.radius)

    def inner_point(self, x: Array, h: Array) -> Array:
        retreat = float(ball_retreat(self.norm(np.abs(x)), self.radius))
        inner = self.radius - min(2 * self.norm(h), retreat * self.radius)
        return x if self.norm(self.offset(x)) <= inner else self._scaled(self.offset(x), inner)

    def _scaled(self, offset: Array, norm: float) -> Array:
        return self.place(offset / self.norm(offset) * norm)


class L1BallRegion(BallRegion):
    """The sizes of the offsets lie in a budget set, and a projection keeps their signs."""

    kind = L1_BALL
    has_oracle = True

    @cached_property
    def sizes(self) -> BudgetRegion:
        return BudgetRegion(self.size, self.radius)

    def norm(self, offset: Array) -> float:
        return positive_excess(offset, 0.0, True)[0]

    def nearest(self, y: Array) -> Array:
        offset = np.empty(self.size)
        project_simplex(self.offset(y), self.radius, True, offset)
        return self.place(offset)

    def vertex(self, c: Array) -> Array:
        return self._signed(self.sizes.vertex(-np.abs(c)), -c)

    def approach(self, y: Array, x: Array, theta: float) -> Projection:
        offset = self.offset(y)
        found = self.sizes.approach_within(np.abs(offset), theta * squared_distance(x, y))
        return found._replace(point=self._signed(found.point, offset))

    def _signed(self, sizes: Array, signs: Array) -> Array:
        return self.place(np.copysign(sizes, signs, out=sizes))


class _NormBall(LibrarySet):
    _region_type: type[BallRegion]

    def __init__(self, radius: float = 1.0, center: ArrayLike | None = None) -> None:
        self.radius = as_number(radius, "radius")
        self.center = None if center is None else as_vector(center, "center")
        self.size = self.center.size if self.center is not None and self.center.size > 1 else None

    def _region(self, size: int) -> Region:
        region = self._region_type(size, self.radius, None if self.center is None else spread(self.center, size))
        return BoxRegion(region.lower, region.upper) if size == 1 or self.radius == 0 else region

    def _arguments(self) -> dict[str, object]:
        return {"radius": self.radius, "center": self.center}


@final
class Ball(_NormBall):
    """The set ‖x − center‖₂ ≤ radius.

    Args:
        radius: The radius.
        center: A vector, or one value for all unknowns. None is the origin.
    """

    _region_type = BallRegion


@final
class L1Ball(_NormBall):
    """The set ‖x − center‖₁ ≤ radius.

    Args:
        radius: The radius.
        center: A vector, or one value for all unknowns. None is the origin.
    """

    _region_type = L1BallRegion

"""The second-order cone."""

from functools import cached_property
from typing import final

import numpy as np

from fastinexp.arrays import as_number
from fastinexp.sets.blocks import BlocksRegion, side_by_side
from fastinexp.sets.blocks_kernels import Blocks
from fastinexp.sets.box import BoxRegion
from fastinexp.sets.convex_set import LibrarySet
from fastinexp.sets.kinds import CONE, Block
from fastinexp.sets.region import Region


@final
class SecondOrderCone(LibrarySet):
    """The set ‖x[1:]‖₂ ≤ slope · x[0], with x[0] ≥ 0. It is unbounded, so its projection is always the exact one.

    Args:
        slope: The radius at height 1, such as a coefficient of friction. With 0 the cone is a ray.
    """

    slope = 1.0  # Cones that were stored before they had a slope find it here.

    def __init__(self, slope: float = 1.0) -> None:
        is_plain = isinstance(slope, float) and 0 <= slope < np.inf  # A model may have a cone for each of 10⁵ contacts.
        self.slope = float(slope) if is_plain else as_number(slope, "slope")

    def _region(self, size: int) -> Region:
        if size == 1 or self.slope == 0:
            return BoxRegion(np.zeros(size), np.concatenate(([np.inf], np.zeros(size - 1))))
        return ConeRegion(size, self.slope)

    def _arguments(self) -> dict[str, object]:
        return {} if self.slope == 1 else {"slope": self.slope}


class ConeRegion(BlocksRegion):
    """One block. Its arrays wait until they are needed, since a product of many cones only reads `block`."""

    def __init__(self, size: int, slope: float) -> None:
        self.size, self.slope = size, slope

    @property
    def block(self) -> Block:
        return Block(self.size, CONE, self.slope)

    @cached_property
    def blocks(self) -> Blocks:  # type: ignore[override]
        return side_by_side([self.block])

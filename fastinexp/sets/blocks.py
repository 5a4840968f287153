"""The region of many small sets side by side. No method loops over the blocks in Python."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from fastinexp.arrays import Array, Indices, Mask
from fastinexp.sets.blocks_kernels import Blocks, project_blocks
from fastinexp.sets.convex_set import unbounded
from fastinexp.sets.frank_wolfe import Projection
from fastinexp.sets.kinds import BALL, BUDGET, CONE, L1_BALL, SIMPLEX, SLACK, Block
from fastinexp.sets.region import INWARD, SHRINKING_STEPS, Region, ball_retreat, longest_step
from fastinexp.sets.simplex import zero_sum_basis


def side_by_side(blocks: Sequence[Block]) -> Blocks:
    """The arrays that the kernels take."""
    sizes, kinds, limits, centers = zip(*blocks, strict=True)
    starts = np.concatenate(([0], np.cumsum(sizes)))
    center = np.zeros(starts[-1])
    for b, given in enumerate(centers):
        if given is not None:
            center[starts[b] : starts[b + 1]] = given
    return Blocks(starts.astype(np.int64), np.array(kinds, np.int64), np.array(limits), center)


class BlocksRegion(Region):
    """The exact projection is as cheap as one call of the oracle, so θ plays no part."""

    def __init__(self, blocks: Blocks) -> None:
        self.size, self.blocks = blocks.center.size, blocks

    @cached_property
    def _sizes(self) -> Indices:
        return np.diff(self.blocks.starts)

    def _each(self, values: np.ndarray) -> np.ndarray:
        """A value for each unknown, from one for each block."""
        return values.repeat(self._sizes)

    def _of_kind(self, *kinds: int) -> Mask:
        return np.logical_or.reduce([self.blocks.kinds == kind for kind in kinds])

    def _reduce(self, operation: np.ufunc, values: np.ndarray) -> np.ndarray:
        return operation.reduceat(values, self.blocks.starts[:-1])

    @cached_property
    def _cones(self) -> Mask:
        return self.blocks.kinds == CONE

    @cached_property
    def _heads(self) -> Indices:
        """The first unknown of each cone."""
        return self.blocks.starts[:-1][self._cones]

    def _least_heights(self, x: Array) -> Array:
        """‖x[1:]‖ / slope in each cone."""
        sizes = np.abs(x)
        sizes[self._heads] = 0.0
        return (self._reduce(np.hypot, sizes) / self.blocks.limits)[self._cones]

    @cached_property
    def lower(self) -> Array:
        reach = np.where(self._cones, np.inf, self._of_kind(BALL, L1_BALL) * self.blocks.limits)
        bounds = self.blocks.center - self._each(reach)
        bounds[self._heads] = 0.0
        return bounds

    @cached_property
    def upper(self) -> Array:
        return self.blocks.center + self._each(np.where(self._cones, np.inf, self.blocks.limits))

    def project(self, y: Array, x: Array, theta: float) -> Projection:
        point = np.empty(self.size)
        return Projection(point, "exact") if project_blocks(self.blocks, y, False, point) else Projection(y, "none")

    def repair(self, y: Array) -> Array:
        return self.project(y, y, 0.0).point

    def contains(self, x: Array) -> bool:
        return self.repair(x) is x

    def vertex(self, c: Array) -> Array:
        kinds, limits = self.blocks.kinds, self.blocks.limits
        if (self._least_heights(c) * limits[self._cones] ** 2 > c[self._heads] * (1 + 2 * SLACK)).any():
            raise unbounded("SecondOrderCone")
        norms = self._reduce(np.hypot, np.abs(c))
        point = c / self._each(np.where(norms > 0, norms, 1.0)) * self._each(-limits * (kinds == BALL))
        costs = np.where(self._each(kinds) == L1_BALL, -np.abs(c), c)
        least = self._reduce(np.minimum, costs)
        best = self._reduce(np.minimum, np.where(costs == self._each(least), np.arange(self.size), self.size))
        signs = np.where(kinds == L1_BALL, -np.sign(c[best]), (kinds == SIMPLEX) | ((kinds == BUDGET) & (least < 0)))
        point[best] += signs * limits
        return self.repair(point + self.blocks.center)

    @cached_property
    def _shares(self) -> Array:
        """The entries of the middle of each simplex and budget set."""
        return self._of_kind(SIMPLEX, BUDGET) * self.blocks.limits / (self._sizes + self._of_kind(BUDGET))

    def _inward(self, x: Array, shares: Array, heights: Array) -> Array:
        """x, moved by shares of the way to the middle of each bounded set, and raised to these heights in the cones."""
        point = x + self._each(shares * ~self._cones) * (self.blocks.center + self._each(self._shares) - x)
        point[self._heads] = np.maximum(x[self._heads], heights)
        return self.repair(point)

    def sample(self, target: Array, x: Array) -> Array:
        # Projection would send a large share of all targets to the apex of a cone.
        point = np.where(self._each(self.blocks.kinds) == CONE, target, self.repair(target))
        return self._inward(point, np.full(self._sizes.size, INWARD), (1 + INWARD) * self._least_heights(target))

    def inner_point(self, x: Array, h: Array) -> Array:
        limits, margins = self.blocks.limits, 2 * self._reduce(np.hypot, np.abs(h))
        depths = np.where(self._shares > 0, self._shares, limits) / np.sqrt(self._sizes)
        most = ball_retreat(self._reduce(np.hypot, np.abs(self.blocks.center)), limits)
        heights = self._least_heights(x) + (margins * np.hypot(1, 1 / limits))[self._cones]
        return self._inward(x, np.minimum(margins / depths, most), heights)

    def reach(self, base: Array, d: Array) -> float:
        # Along the hull only its bounds can stop a step in a simplex, whose sum may round either way.
        steps, spare = longest_step(base - self.lower, -d) * SHRINKING_STEPS, np.empty(self.size)
        return next((t for t in steps if not project_blocks(self.blocks, base + t * d, True, spare)), 0.0)

    @cached_property
    def equalities(self) -> sp.csr_array | None:
        flat = self.blocks.kinds == SIMPLEX
        if not flat.any():
            return None
        rows = sp.csr_array((self._each(self._sizes**-0.5), np.arange(self.size), self.blocks.starts))
        return rows[np.flatnonzero(flat)]

    def hull_basis(self) -> sp.csr_array | None:
        if self.equalities is None:
            return None
        # Simplices of one size share a basis. The other unknowns count as blocks of size 0, and keep their axes.
        sizes = self._each(self._sizes * (self.blocks.kinds == SIMPLEX))
        found = zip(*np.unique(sizes, return_counts=True), strict=True)
        bases = [sp.kron(sp.eye_array(n // k), zero_sum_basis(k), "csr") if k else sp.eye_array(n) for k, n in found]
        return sp.csr_array(sp.block_diag(bases, format="csr"))[np.argsort(np.argsort(sizes, kind="stable"))]

    def to_hull(self, d: Array) -> Array:
        return d if self.equalities is None else d - self.equalities.T @ (self.equalities @ d)

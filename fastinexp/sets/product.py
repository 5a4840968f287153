"""A set for each block of unknowns."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple, final

import numpy as np
import scipy.sparse as sp

from fastinexp.arrays import Array, Indices
from fastinexp.sets.binding import as_set, bind
from fastinexp.sets.blocks import BlocksRegion, side_by_side
from fastinexp.sets.blocks_kernels import Blocks
from fastinexp.sets.box import BoxRegion
from fastinexp.sets.convex_set import ConvexSet, LibrarySet
from fastinexp.sets.frank_wolfe import Projection
from fastinexp.sets.partition import checked_blocks, implied_size, partition
from fastinexp.sets.region import Region
from fastinexp.watch import Watch

_KINDS = ("none", "exact", "inexact", "fallback", "uncertified")
# A longer block does enough work to pay for a call from Python, and keeps its own inexact projection.
_LONGEST_JOINED = 1000


class _Plan(NamedTuple):
    """The members in three groups, each with its unknowns: all boxes as one, all small sets as one, and the rest."""

    size: int
    box: tuple[Indices, Array, Array] | None
    small: tuple[Indices, Blocks] | None
    others: list[tuple[Indices, ConvexSet]]


@final
class Product(LibrarySet):
    """A set for each block of unknowns, such as `Product([Box(lb=0), Simplex()], [4, 2])`.

    Args:
        sets: The sets. Each may be anything that `constraint` takes, so None leaves its block free.
        blocks: For each set, its unknowns. Either all are sizes of consecutive blocks, or each is a slice or a list of
            indices. Every unknown must be in exactly one block. Not needed if every set has its own `size`.

    Raises:
        ValueError: If blocks overlap, leave an unknown out, or do not fit their sets.
    """

    _plan: _Plan | None = None

    def __init__(self, sets: Iterable[object], blocks: Iterable[object] | None = None) -> None:
        if not isinstance(sets, Iterable) or not isinstance(blocks, Iterable | None):
            raise TypeError("sets and blocks must be lists, as in Product([Box(lb=0), Simplex()], [4, 2])")
        self.sets = tuple(as_set(member, f"sets[{i}]") for i, member in enumerate(sets))
        if not self.sets:
            raise ValueError("sets is empty")
        if blocks is None:
            sizes = [member.size for member in self.sets]
            if None in sizes:
                raise ValueError(f"blocks is needed, because sets[{sizes.index(None)}] does not fix its dimension")
            blocks = sizes
        self.blocks = tuple(checked_blocks(blocks))
        if len(self.blocks) != len(self.sets):
            raise ValueError(f"there are {len(self.sets)} sets, but {len(self.blocks)} blocks")
        self.size = implied_size(self.blocks)
        if self.size is not None:
            self._plan = self._grouped(self.size)

    def __getstate__(self) -> dict[str, object]:
        return {"sets": self.sets, "blocks": self.blocks, "size": self.size}

    def _grouped(self, size: int) -> _Plan:
        boxes, small, others = [], [], []
        for i, (member, at) in enumerate(zip(self.sets, partition(self.blocks, size), strict=True)):
            if member.size not in (None, at.size):
                raise ValueError(f"sets[{i}] has dimension {member.size}, but blocks[{i}] has {at.size} unknowns")
            region = member._region(at.size) if isinstance(member, LibrarySet) else Region(at.size)
            if region.is_box:
                boxes.append((at, region.lower, region.upper))
            elif at.size <= _LONGEST_JOINED and (block := region.block) is not None:
                small.append((at, block))
            else:
                others.append((at, member))
        box = joined = None
        if boxes:
            at, lower, upper = map(np.concatenate, zip(*boxes, strict=True))
            order = np.argsort(at)
            box = at[order], lower[order], upper[order]
        if small:
            joined = np.concatenate([at for at, _ in small]), side_by_side([block for _, block in small])
        return _Plan(size, box, joined, others)

    def _region(self, size: int) -> Region:
        plan = self._plan
        if plan is None or plan.size != size:
            plan = self._plan = self._grouped(size)
        parts = [(at, bind(member, at.size)) for at, member in plan.others]
        if plan.box is not None:
            parts.append((plan.box[0], BoxRegion(plan.box[1].copy(), plan.box[2].copy())))
        if plan.small is not None:
            parts.append((plan.small[0], BlocksRegion(plan.small[1])))
        if len(parts) == 1 and np.array_equal(parts[0][0], np.arange(size)):
            return parts[0][1]
        return ProductRegion(size, parts)

    def _arguments(self) -> dict[str, object]:
        return {"sets": list(self.sets), "blocks": list(self.blocks)}


class ProductRegion(Region):
    """Gaps and squared distances both add up over blocks, so a certificate in each block is one for the whole."""

    closed_form = False

    def __init__(self, size: int, parts: list[tuple[Indices, Region]]) -> None:
        self.size, self.parts = size, parts
        self.has_projection = all(region.has_projection for _, region in parts)
        self._is_explored = False

    def _join(self, piece: Callable[[Indices, Region], Array]) -> Array:
        whole = np.empty(self.size)
        for indices, region in self.parts:
            whole[indices] = piece(indices, region)
        return whole

    def configure(self, projection: str, watch: Watch | None) -> None:
        for _, region in self.parts:
            region.configure(projection, watch)

    @cached_property
    def lower(self) -> Array:
        return self._join(lambda _, region: region.lower)

    @cached_property
    def upper(self) -> Array:
        return self._join(lambda _, region: region.upper)

    @property
    def is_bounded(self) -> bool:
        return all(region.is_bounded for _, region in self.parts)

    def contains(self, x: Array) -> bool:
        return all(region.contains(x[at]) for at, region in self.parts)

    def vertex(self, c: Array) -> Array:
        return self._join(lambda at, region: region.vertex(c[at]))

    def repair(self, y: Array) -> Array:
        return self.project(y, self.start(None), 0.0).point

    def start(self, x0: Array | None) -> Array:
        return self._join(lambda at, region: region.start(None if x0 is None else x0[at]))

    def project(self, y: Array, x: Array, theta: float) -> Projection:
        point, rank, gap, calls = np.empty(self.size), 0, 0.0, 0
        for at, region in self.parts:
            found = region.project(y[at], x[at], theta)
            point[at] = found.point
            rank, gap, calls = max(rank, _KINDS.index(found.kind)), gap + found.gap, calls + found.oracle_calls
        return Projection(point, _KINDS[rank], gap, calls)

    def between(self, x: Array, w: Array, t: float) -> Array:
        return w if t == 1 else self._join(lambda at, region: region.between(x[at], w[at], t))

    def sample(self, target: Array, x: Array) -> Array:
        return self._join(lambda at, region: region.sample(target[at], x[at]))

    def explore(self) -> None:
        if not self._is_explored:
            self._is_explored = True
            for _, region in self.parts:
                region.explore()
            vars(self).pop("equalities", None)

    @cached_property
    def equalities(self) -> sp.csr_array | None:
        rows = [region.equalities for _, region in self.parts]
        if all(block is None for block in rows):
            return None
        blocks = [(0, at.size) if block is None else block for block, (at, _) in zip(rows, self.parts, strict=True)]
        return sp.csr_array(self._assemble([sp.csr_array(block).T for block in blocks]).T)

    def hull_basis(self) -> sp.csr_array | None:
        bases = [region.hull_basis() for _, region in self.parts]
        if all(basis is None for basis in bases):
            return None
        pairs = zip(bases, self.parts, strict=True)
        return self._assemble([_free_axes(region) if basis is None else basis for basis, (_, region) in pairs])

    def _assemble(self, columns: list[sp.sparray]) -> sp.csr_array:
        """The blocks' columns side by side, with their rows moved to the blocks' unknowns."""
        order = np.argsort(np.concatenate([at for at, _ in self.parts]))
        return sp.csr_array(sp.block_diag(columns, format="csr"))[order]

    def to_hull(self, d: Array) -> Array:
        return self._join(lambda at, region: region.to_hull(d[at]))

    def inner_point(self, x: Array, h: Array) -> Array:
        return self._join(lambda at, region: region.inner_point(x[at], h[at]))

    def reach(self, base: Array, d: Array) -> float:
        return min((region.reach(base[at], d[at]) for at, region in self.parts if d[at].any()), default=1.0)


def _free_axes(region: Region) -> sp.csr_array:
    return sp.csr_array(sp.eye_array(region.size, format="csc")[:, np.flatnonzero(region.lower < region.upper)])

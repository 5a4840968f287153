"""The order of elimination: by least fill alone, or after a nested dissection where that repays its cost."""

import math
from typing import NamedTuple

import numpy as np

from fastinexp.arrays import Indices, Mask
from fastinexp.linear.direct.dissection import dissect
from fastinexp.linear.direct.ordering_kernels import NODE, NONE, TALLY, Elimination, eliminate, symmetric_pattern
from fastinexp.watch import Watch

_SLICE = 10_000_000  # List entries between looks at the clock.
# For each edge of the graph. Dissection takes about as long as half these flops, and saves half of a larger number.
_FLOPS_WORTH_DISSECTION = 4500
_EDGES_PER_NODE, _FIXED_EDGES = 10, 50_000  # What it spends on a node, and on its calls.


class Forest(NamedTuple):
    """An assembly tree on the unknowns. Node n stands above the roots."""

    pivots: Indices  # Children before parents, and by block.
    widths: Indices  # How many unknowns a pivot eliminates. Other nodes have 0.
    borders: Indices  # At least the number of other unknowns in a pivot's front.
    owners: Indices  # A pivot's parent, or the node that another has merged with.


def is_hub(degrees: Indices) -> Mask:
    """The nodes with so many neighbours that they are best left to the end."""
    return degrees > 16 + 10 * math.isqrt(degrees.size)


class _Attempt:
    """One run of `ordering_kernels.eliminate`, which stops when the factor turns out too dear and can go on later."""

    def __init__(self, starts: Indices, neighbours: Indices, stages: Indices | int) -> None:
        n, degrees = starts.size - 1, starts[1:] - starts[:-1]
        nodes, tally = np.zeros(n, NODE), np.zeros(1, TALLY)
        nodes["start"], nodes["owner"], nodes["stage"] = starts[:-1], NONE, stages
        nodes["length"] = nodes["degree"] = nodes["score"] = degrees
        nodes["weight"] = tracked = ~is_hub(degrees)
        hubs = n - np.count_nonzero(tracked)
        tally[0] = neighbours.size, 0, n - hubs, n, 0, -1, hubs, hubs**2, 2 / 3 * float(hubs) ** 3
        lists = np.empty(2 * neighbours.size + 8 * n, np.uint32)
        lists[: neighbours.size] = neighbours
        by_score, by_hash = np.full(n, NONE, np.int32), np.full(min(1 << n.bit_length(), 2**14), NONE, np.int32)
        self._state = Elimination(lists, nodes, by_score, by_hash, np.empty(n, np.uint32), tally)
        self.tally = tally[0]

    def finishes(self, flops: float, entries: float, watch: Watch) -> bool:
        while self.tally["flops"] <= flops and self.tally["entries"] <= entries:
            if self.tally["remaining"] == 0:
                return True
            watch.tick("ordering")
            if not eliminate(self._state, _SLICE, float(flops)):
                lists = self._state.lists
                self._state = self._state._replace(lists=np.concatenate((lists, np.empty_like(lists))))
        return False

    def forest(self, blocks: Indices | None) -> Forest:
        nodes, n = self._state.nodes, self._state.nodes.size
        widths, borders, owners = (nodes[name].astype(np.int64) for name in ("weight", "degree", "owner"))
        pivots, roots = self._state.pivots[: self.tally["pivots"]].astype(np.int64), (owners == NONE).nonzero()[0]
        owners[roots] = n
        if self.tally["hubs"]:
            # The hubs of each block make one more front, above that block's roots.
            block = np.zeros(n, np.intp) if blocks is None else blocks
            hubs, leaders = roots[widths[roots] == 0], np.full(n, n)
            leaders[block[hubs]], counts = hubs, np.bincount(block[hubs], minlength=n)
            owners[roots], borders = leaders[block[roots]], borders + counts[block]
            leaders, counts = leaders[counts > 0], counts[counts > 0]
            owners[leaders], widths[leaders], borders[leaders] = n, counts, 0
            pivots = np.concatenate((pivots, leaders))
        if blocks is not None:
            pivots = pivots[np.argsort(blocks[pivots], kind="stable")]
        return Forest(pivots, widths, borders, owners)


class Ordering:
    """The search for an order of A + Aᵀ. What it finds does not depend on the limits that it is given on the way."""

    def __init__(self, indptr: Indices, indices: Indices, blocks: Indices | None, factors: int) -> None:
        """`factors` is how many factorisations are expected to share the cost of the search."""
        n = indptr.size - 1
        starts, neighbours = np.zeros(n + 1, np.int32), np.empty(2 * int(indptr[n]), np.uint32)
        symmetric_pattern(indptr, indices, starts, neighbours, np.empty(n, np.int32))
        self._graph, self._blocks = (starts, neighbours[: starts[n]]), blocks
        self._attempts = [_Attempt(*self._graph, 0)]
        self._worth_dissection = (
            _FLOPS_WORTH_DISSECTION * (int(starts[n]) + _EDGES_PER_NODE * n + _FIXED_EDGES) / factors
        )
        self.forest: Forest | None = None
        self.flops = self.entries = math.inf

    def fits(self, flops: float, entries: float, watch: Watch) -> bool:
        """Whether an LU factor takes at most this many flops and entries. If so, `forest` is set."""
        if self.forest is None and (best := self._search(flops, entries, watch)) is not None:
            self.forest = best.forest(self._blocks)
            self.flops, self.entries = float(best.tally["flops"]), int(best.tally["entries"])
            del self._graph, self._attempts
        return self.forest is not None and self.flops <= flops and self.entries <= entries

    def _search(self, flops: float, entries: float, watch: Watch) -> _Attempt | None:
        plain = self._attempts[0]
        if plain.finishes(min(flops, self._worth_dissection), entries, watch):
            return plain
        if flops <= self._worth_dissection:
            return None
        if len(self._attempts) == 1:
            starts, neighbours = self._graph
            stages = dissect(starts, neighbours, is_hub(starts[1:] - starts[:-1]), watch)
            self._attempts.append(_Attempt(starts, neighbours, stages))
        dissected = self._attempts[1]
        if not dissected.finishes(flops, entries, watch):
            return plain if plain.finishes(flops, entries, watch) else None
        return plain if plain.finishes(dissected.tally["flops"], entries, watch) else dissected

"""Sparse LU with pivots on the diagonal. Its cost is known before it starts, and it can be interrupted."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fastinexp.arrays import Array
from fastinexp.kernels import fronts as multifrontal
from fastinexp.kernels import ordering
from fastinexp.kernels.ordering import Indices
from fastinexp.watch import Watch

_ORDERING_SLICE = 10_000_000
_FACTORING_SLICE = 1_000_000_000
# 4 GB of factor. It also keeps positions within a front, and the ordering's lists, within 32 bits.
MAX_ENTRIES = 500_000_000


class Analysis(NamedTuple):
    """All that follows from the pattern."""

    fronts: multifrontal.Fronts
    flops: float
    entries: int
    largest_front: int
    stack_size: int


class Ordering:
    """A minimum degree ordering that stops when the factorisation turns out too dear, and can go on later."""

    def __init__(self, indptr: Indices, indices: Indices) -> None:
        self._indptr, self._indices = indptr, indices
        n = indptr.size - 1
        nodes = np.zeros((ordering.NODE_ROWS, n), np.int32)
        starts, lists = np.zeros(n + 1, np.int32), np.empty(3 * indices.size + 8 * n, np.int32)
        ordering.symmetric_pattern(indptr, indices, starts, lists, nodes[ordering.NEXT])
        nodes[ordering.START] = starts[:-1]
        nodes[ordering.LENGTH] = nodes[ordering.DEGREE] = degrees = starts[1:] - starts[:-1]
        nodes[ordering.WEIGHT] = tracked = degrees <= 16 + 10 * math.isqrt(n)
        nodes[ordering.OWNER] = nodes[ordering.FIRST] = nodes[ordering.BUCKET] = ordering.NONE
        counters = np.zeros(ordering.ENTRIES + 1, np.int64)
        counters[ordering.USED] = starts[n]
        counters[ordering.REMAINING] = np.count_nonzero(tracked)
        counters[ordering.HUBS] = hubs = n - counters[ordering.REMAINING]
        counters[ordering.ENTRIES] = hubs**2
        ordering.file_by_degree(nodes, counters, np.arange(n, dtype=np.int32), 0, n)
        self._state = ordering.Elimination(lists, nodes, counters, np.array([2 / 3 * float(hubs) ** 3]))

    def analyse(self, flop_limit: float, watch: Watch) -> Analysis | None:
        """The analysis, or None if the factorisation takes more flops than that, or too much memory."""
        status = ordering.PAUSED
        while self._state.flops[0] <= flop_limit and self._state.counters[ordering.ENTRIES] <= MAX_ENTRIES:
            if status == ordering.FINISHED:
                return self._build_fronts()
            if status == ordering.OUT_OF_ROOM:
                lists = self._state.lists
                self._state = self._state._replace(lists=np.concatenate((lists, np.empty(lists.size // 2, np.int32))))
            watch.tick("ordering")
            status = ordering.eliminate(self._state, _ORDERING_SLICE, float(flop_limit))
        return None

    def _build_fronts(self) -> Analysis:
        _, nodes, counters, flops = self._state
        n, nnz = nodes.shape[1], self._indices.size
        work, tree, order = np.zeros((4, n + 1), np.int64), np.zeros((3, n + 2), np.int64), np.empty(n, np.uint32)
        count = multifrontal.arrange_tree(nodes, counters[ordering.PIVOTS], counters[ordering.HUBS], work, order, tree)
        room = int(tree[2, :count].sum())
        fronts = multifrontal.Fronts(
            order=order,
            firsts=tree[0, : count + 1].copy(),
            children=tree[1, :count].copy(),
            border_starts=np.zeros(count + 1, np.int64),
            borders=np.empty(room, np.uint32),
            slots=np.empty(room, np.uint32),
            entry_starts=np.zeros(count + 1, np.int64),
            entries=np.empty(nnz, np.uint32),
            targets=np.empty(nnz, np.uint32),
        )
        rows = np.empty(nnz, np.uint32)
        multifrontal.sort_entries(self._indptr, self._indices, fronts, work, rows)
        stack_size = multifrontal.link_fronts(fronts, work, rows)
        widths = fronts.firsts[1:] - fronts.firsts[:-1]
        borders = fronts.border_starts[1:] - fronts.border_starts[:-1]
        sizes = widths + borders
        return Analysis(fronts, float(flops[0]), int(widths @ (sizes + borders)), int(sizes.max()), stack_size)


def factor(analysis: Analysis, matrix: csr_array, watch: Watch):
    fronts = analysis.fronts
    n = fronts.order.size
    stored = np.empty(analysis.entries)
    progress = multifrontal.Progress(
        np.empty(analysis.largest_front**2), np.empty(analysis.stack_size), np.empty(n + 1, np.int64), np.zeros(5, np.int64)
    )
    diagonal = matrix.diagonal()[fronts.order]
    while progress.counters[0] < fronts.children.size:
        watch.tick("sparse LU")
        if not multifrontal.factor_fronts(fronts, matrix.data, diagonal, stored, progress, _FACTORING_SLICE):
            return None

    def solve(rhs: Array) -> Array:
        solution = np.empty(n)
        multifrontal.solve_fronts(fronts, stored, rhs, solution, np.empty(n))
        return solution

    return solve

"""The large entries of VᵀV for a scaled sparse V, ordered for factorisation."""

import math

import numpy as np
import scipy.sparse as sp

from fastinexp.arrays import Array, Indices
from fastinexp.compiled.threads import spread, thread_count
from fastinexp.linear.equilibration import Scales
from fastinexp.linear.lsqr.incomplete_cholesky_kernels import Triangle
from fastinexp.linear.lsqr.layout import ENTRIES_PER_CALL, row_blocks
from fastinexp.linear.lsqr.layout_kernels import count_columns
from fastinexp.linear.lsqr.normal_matrix_kernels import AHEAD, form_columns, index_tails, reorder
from fastinexp.linear.matrix import Matrix
from fastinexp.watch import Watch

_DENSE_ROW = 20  # Times the mean length.
# The work that repays the start of a thread, and the most in one task. Each thread gets several, to end together.
_MULTIPLICATIONS_PER_THREAD, _MULTIPLICATIONS_PER_TASK, _TASKS_PER_THREAD = 150_000, 5_000_000, 8
# The size of VᵀV is foreseen from this many columns, and one more in so many, at a small share of its cost.
_SAMPLED_COLUMNS, _COLUMNS_PER_SAMPLE = 50, 500
# The entries that a thread gathers before it copies them out.
_MOST_GATHERED = 1_000_000


class TooLarge(Exception):
    """The entries that were to be kept do not fit the allowance."""


def multiplications(indptr: Indices) -> tuple[int, int]:
    """The work of forming one triangle of VᵀV, and the longest row that takes part.

    A dense row would fill the whole product. Leaving it out costs LSQR a few iterations.
    """
    lengths = (indptr[1:] - indptr[:-1]).astype(np.float64)
    longest = int(max(_DENSE_ROW * indptr[-1] / lengths.size, math.sqrt(indptr[-1])))
    lengths[lengths > longest] = 0
    return int(lengths @ lengths) // 2, longest


class NormalMatrix:
    """VᵀV, not yet formed, for unit columns. It scales the CSR array V, which was made from `source`, in place."""

    def __init__(self, source: Matrix, V: sp.csr_array, scales: Scales, watch: Watch) -> None:
        m, self.size = V.shape
        self.source, self._watch = source, watch
        self.work, longest = multiplications(V.indptr)
        self.dense_rows = int(np.count_nonzero(V.indptr[1:] - V.indptr[:-1] > longest))
        self.diagonal = np.ones(self.size)
        starts = np.zeros(self.size + 1, np.int64)
        count_columns(V.indices, starts[1:])
        np.cumsum(starts, out=starts)
        ends, tails = starts[:-1].copy(), np.empty((V.indices.size + AHEAD, 2), np.uint32)
        rows = np.ones(m) if scales.rows is None else scales.rows
        for first, last in row_blocks(V.indptr, ENTRIES_PER_CALL):
            watch.tick("indexing the matrix")
            block = (V.indptr[first:], V.indices, V.data, rows[first:last], scales.columns)
            index_tails(*block, longest, self.diagonal, ends, tails)
        self._arrays = (V.indices, V.data, starts, ends, tails)

    def drop_that_fits(self, drop: float, most_entries: int) -> float:
        """The least tolerance from `drop` up that keeps at most this many entries, judged by a sample of columns."""
        if min(self.work, self.size**2 // 2) <= most_entries:
            return drop
        # A golden-ratio walk falls in step with no grid.
        count = min(self.size, _SAMPLED_COLUMNS + self.size // _COLUMNS_PER_SAMPLE)
        sample = (np.arange(1, count + 1) * (0.5 * (math.sqrt(5) - 1)) % 1 * self.size).astype(np.int64)
        sizes = np.abs(np.concatenate([values for _, values in self._form([sample], drop, math.inf, 1)]))
        allowed = most_entries * count // self.size
        return drop if sizes.size <= allowed else float(np.partition(sizes, -allowed - 1)[-allowed - 1])

    def formed(self, drop: float, most_entries: int) -> tuple[Indices, Triangle]:
        """An order of rising degree, and the entries above `drop` in that order."""
        n, useful = self.size, self.work // _MULTIPLICATIONS_PER_THREAD
        threads = thread_count(useful)
        shared = min(useful, _TASKS_PER_THREAD * threads) if threads > 1 else 1
        count = min(n, max(shared, self.work // _MULTIPLICATIONS_PER_TASK))
        tasks = [np.arange(n * task // count, n * (task + 1) // count) for task in range(count)]
        pieces = self._form(tasks, drop, most_entries, threads)
        degrees = np.zeros(n, np.int64)
        for places, _ in pieces:
            self._watch.tick("ordering the normal equations")
            count_columns(places.reshape(-1).view(np.int32), degrees)
        order = np.argsort(np.minimum(degrees, 2**16 - 1).astype(np.uint16), kind="stable").astype(np.uint32)
        rank = np.empty(n, np.uint32)
        rank[order] = np.arange(n, dtype=np.uint32)
        size = sum(values.size for _, values in pieces)
        starts, rows, out = np.zeros(n + 2, np.int64), np.empty(size, np.uint32), np.empty(size)
        for counting in (True, False):
            for places, values in pieces:
                self._watch.tick("ordering the normal equations")
                reorder(places, values, rank, counting, starts, rows, out)
            if counting:
                np.cumsum(starts, out=starts)
        return order, Triangle(starts[:-1], rows, out)

    def _form(
        self, tasks: list[Indices], drop: float, most_entries: float, threads: int
    ) -> list[tuple[Indices, Array]]:
        """The (row, column) pairs and values of each task's columns, in pieces."""
        n, entries = self.size, self._arrays[0].size
        room = n + min(entries, _MOST_GATHERED)
        # Only the pages that get used take memory.
        scratch = [
            (np.zeros(n), np.empty(entries + 1, np.uint32), np.empty((room, 2), np.uint32), np.empty(room))
            for _ in range(threads)
        ]
        sizes: list[int] = []

        def form(member: int, columns: Indices) -> list[tuple[Indices, Array]]:
            pieces, (_, _, places, values) = [], scratch[member]
            while columns.size:
                if member == 0:
                    self._watch.tick("forming the normal equations, column", int(columns[0]))
                done, size = form_columns(*self._arrays, columns, drop, *scratch[member])
                sizes.append(size)
                if sum(sizes) > most_entries:
                    raise TooLarge
                pieces.append((places[:size].copy(), values[:size].copy()))
                columns = columns[done:]
            return pieces

        return [piece for pieces in spread(form, tasks, threads) for piece in pieces]

"""Builds the sliced layouts of a sparse matrix and its transpose, and keeps them with the matrix."""

from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from fastinexp.arrays import Indices
from fastinexp.compiled.threads import limit_threads, run_team, spread, thread_count
from fastinexp.linear.lsqr.layout_kernels import CHUNK, LANES, X_AHEAD, Sliced, count_columns, fill_slices, plan_slices
from fastinexp.linear.matrix import Matrix
from fastinexp.watch import Watch

NO_LAYOUT = Sliced(
    np.empty(0, np.int64),
    np.empty(0, np.int64),
    np.empty((0, LANES), np.uint8),
    np.empty(0),
    np.empty(0, np.uint16),
    np.empty(0, np.uint32),
)
# Entries between two looks at the clock, and those that repay the start of a thread.
ENTRIES_PER_CALL, _ENTRIES_PER_THREAD = 2_000_000, 50_000
# A larger matrix is not laid out while its factor is built: memory would have to hold the scratch of both.
_MOST_ENTRIES_MEANWHILE = 5_000_000
# Columns are scattered if so many entries in a row of storage fall in this share of different cache lines of x.
_SAMPLED_ENTRIES, _SCATTERED_SHARE = 1024, 0.4


def has_layout(matrix: Matrix) -> bool:
    return matrix.kind == "sparse" and max(matrix.shape) <= 2**32


def both_layouts(matrix: Matrix, watch: Watch) -> list[Sliced]:
    """The layouts of A and Aᵀ."""

    def build(_: int, transposed: bool) -> Sliced:
        return matrix.cached(("layout", transposed), lambda: _build(matrix.data, transposed, watch))

    threads = thread_count(matrix.data.nnz // _ENTRIES_PER_THREAD)
    return matrix.cached("layouts", lambda: spread(build, (True, False), threads)[::-1])


def while_laying_out(matrix: Matrix, watch: Watch, work: Callable[[], None]) -> None:
    """Do work that keeps one thread busy, and let another build the layouts."""

    def serve(member: int) -> None:
        if member == 0:
            work()
            return
        # Whatever goes wrong here happens again, to the caller, when the layouts are needed.
        with limit_threads(1), suppress(Exception):
            both_layouts(matrix, watch)

    # The first use compiles, which Ctrl-C could not stop on another thread.
    is_compiled = bool(getattr(fill_slices, "signatures", None))
    pays = is_compiled and _ENTRIES_PER_THREAD <= matrix.data.nnz <= _MOST_ENTRIES_MEANWHILE
    run_team(serve, thread_count(1 + pays), lambda: None)


def _is_scattered(A: sp.csr_array) -> bool:
    sample = A.indices[A.indptr[-1] // 2 :][:_SAMPLED_ENTRIES]
    return np.unique(sample // LANES).size > _SCATTERED_SHARE * sample.size


def row_blocks(indptr: Indices, entries: int) -> list[tuple[int, int]]:
    """Ranges of rows that hold about this many entries each, so that a pass over a large matrix can be interrupted."""
    if indptr[-1] <= entries:
        return [(0, indptr.size - 1)]
    cuts = np.unique([0, *np.searchsorted(indptr, np.arange(entries, indptr[-1], entries)), indptr.size - 1]).tolist()
    return list(pairwise(cuts))


def _build(A: sp.csr_array, transposed: bool, watch: Watch) -> Sliced:
    height, width = A.shape[::-1] if transposed else A.shape
    chunks = -(-height // CHUNK)
    keys = np.zeros(chunks * CHUNK, np.int64)
    if transposed:
        count_columns(A.indices[: A.indptr[-1]], keys)
    else:
        np.subtract(A.indptr[1:], A.indptr[:-1], out=keys[:height])
    table = keys.reshape(chunks, CHUNK)
    table *= -CHUNK
    table += np.arange(CHUNK)
    table.sort()
    chunk_starts, cursors = np.empty(2 * chunks + 1, np.int64), np.empty(height, np.int64)
    slice_starts, rows = np.empty(height + 1, np.int64), np.empty((height, LANES), np.uint8)
    slices = plan_slices(keys, chunk_starts, slice_starts, rows, cursors)
    del keys, table
    slice_starts, rows = slice_starts[: slices + 1].copy(), rows[:slices].copy()
    size, is_wide = int(slice_starts[-1]), width > 2**16
    narrow = np.zeros(0 if is_wide else size, np.uint16)
    wide = np.zeros(size + X_AHEAD * _is_scattered(A) if is_wide else 0, np.uint32)
    sliced = Sliced(chunk_starts, slice_starts, rows, np.zeros(size), narrow, wide)
    for first, last in row_blocks(A.indptr, ENTRIES_PER_CALL):
        watch.tick("laying out the matrix")
        fill_slices(A.indptr, A.indices, A.data, first, last, transposed, cursors, sliced)
    return sliced

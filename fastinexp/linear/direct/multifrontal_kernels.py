"""Sparse L D U by the multifrontal method (Duff and Reid, 1983).

Each node of the assembly tree gathers a dense *front* from entries of the matrix and from what its children left on a
stack, eliminates its own unknowns, and leaves the Schur complement on the stack. A row that finds no safe pivot is
*delayed*: it goes to the parent with a column, and there joins the parent's own unknowns.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from fastinexp.arrays import Array, Indices
from fastinexp.compiled.jit import fast_part, lean_kernel
from fastinexp.compiled.records import Records
from fastinexp.linear.direct.front_kernels import (
    BROKEN,
    Rule,
    eliminate_panel,
    pack_pivots,
    packed_size,
    stride_of,
    swap,
)
from fastinexp.linear.direct.lanes_kernels import load, plus, splat, store
from fastinexp.linear.direct.tree_kernels import NONE, Fronts

PAUSED, FINISHED, SINGULAR, CRAMPED = range(4)
# What became of a front: its rows that were summed and eliminated, and where its results start.
RECORD = np.dtype([(name, np.int64) for name in ("summed", "pivots", "numbers", "labels", "block")], align=True)
# A task, which runs through a sequence of fronts from `step` to `stop`. Each `…_end` bounds its stretch of an array.
_CURSOR = "step stop done candidates size stored numbers numbers_end labels labels_end stack_start stack stack_end"
CURSOR = np.dtype([(name, np.int64) for name in _CURSOR.split()], align=True)
_NARROW_PANEL, _WIDE_PANEL, _WIDE_FRONT = 32, 96, 600  # A wide panel spares passes over a front that is out of cache.


class Numbers(NamedTuple):
    """A factor. `rows` and `columns` label the summed lines of each front by their positions."""

    records: Records
    lower: Array
    upper: Array
    inverses: Array
    rows: Indices
    columns: Indices


@fast_part
def _assemble(
    fronts: Fronts, f: int, values: Array, out: Numbers, stack: Array, front: Array, slots: Indices, half: bool
) -> None:
    """Sum front f, or its upper `half`. Its own unknowns come first, then the delayed ones, and then the border."""
    record, first = out.records[f], fronts.firsts[f]
    width = fronts.firsts[f + 1] - first
    delayed, size = record.summed - width, record.summed + fronts.border_sizes[f]
    stride, zeros = stride_of(size), splat(0.0)
    for i in range(size):
        for at in range(i * stride + (i & ~3 if half else 0), (i + 1) * stride, 4):
            store(front, at, zeros)
    for k in range(width):
        out.rows[uint64(record.labels + k)] = out.columns[uint64(record.labels + k)] = first + k
    for k in range(fronts.entry_starts[f], fronts.entry_starts[f + 1]):
        i, j = fronts.entry_rows[k], fronts.entry_columns[k]
        front[uint64((i + delayed * (i >= width)) * stride + j + delayed * (j >= width))] += values[k]
    child, free = fronts.youngest[f], width
    while child != NONE:
        below, start = out.records[child], fronts.border_starts[child]
        late = below.summed - below.pivots
        count = late + fronts.border_sizes[child]
        for k in range(late):
            out.rows[record.labels + free] = out.rows[below.labels + below.pivots + k]
            out.columns[record.labels + free] = out.columns[below.labels + below.pivots + k]
            slots[k], free = free, free + 1
        for k in range(count - late):
            slot = fronts.slots[uint64(start + k)]
            slots[uint64(late + k)] = slot + delayed * (slot >= width)
        for i in range(count):
            row, source, j = slots[i] * stride, below.block + i * count, i if half else 0
            while j + 4 <= count:
                to, fourth = row + slots[uint64(j)], row + slots[uint64(j + 3)]
                if fourth == to + 3 and j >= late:  # The border's slots rise, so these four are neighbours.
                    store(front, to, plus(load(front, to), load(stack, source + j)))
                else:
                    front[uint64(to)] += stack[uint64(source + j)]
                    front[uint64(row + slots[uint64(j + 1)])] += stack[uint64(source + j + 1)]
                    front[uint64(row + slots[uint64(j + 2)])] += stack[uint64(source + j + 2)]
                    front[uint64(fourth)] += stack[uint64(source + j + 3)]
                j += 4
            while j < count:
                front[uint64(row + slots[uint64(j)])] += stack[uint64(source + j)]
                j += 1
        child = fronts.elder[child]


@lean_kernel
def factor_fronts(
    fronts: Fronts,
    sequence: Indices,
    values: Array,
    rule: Rule,
    out: Numbers,
    stack: Array,
    front: Array,
    slots: Indices,
    cursors: Records,
    dgemm: int,
    flop_limit: int,
) -> int:
    """Go on factoring for about `flop_limit` flops. CRAMPED asks for more room, for the cursor's front."""
    cursor, flops = cursors[0], 0
    while cursor.step < cursor.stop:
        f = sequence[cursor.step]
        record = out.records[f]
        if cursor.done == NONE:
            summed, child, top = fronts.firsts[f + 1] - fronts.firsts[f], fronts.youngest[f], cursor.stack
            while child != NONE:
                below = out.records[child]
                summed, child = summed + below.summed - below.pivots, fronts.elder[child]
                top = below.block if cursor.stack_start <= below.block < top else top
            size = cursor.size = summed + fronts.border_sizes[f]
            record.summed, record.numbers, record.labels, record.block = summed, cursor.numbers, cursor.labels, top
            if (
                size > slots.size
                or cursor.numbers + packed_size(summed, size) > cursor.numbers_end
                or cursor.labels + summed > cursor.labels_end
            ):
                return CRAMPED
            _assemble(fronts, f, values, out, stack, front, slots, rule.is_symmetric)
            cursor.done, cursor.candidates = 0, summed
        summed, size = record.summed, cursor.size
        stride, rows, columns = stride_of(size), out.rows[record.labels :], out.columns[record.labels :]
        while cursor.done < cursor.candidates:
            if flops > flop_limit:
                return PAUSED
            begin = cursor.done
            end = min(begin + (_WIDE_PANEL if size - begin > _WIDE_FRONT else _NARROW_PANEL), cursor.candidates)
            done = cursor.done = eliminate_panel(front, size, summed, begin, end, rule, columns, dgemm)
            if done == BROKEN:
                return SINGULAR
            flops += 2 * (done - begin + 16) * (size - begin) * (size - begin)
            if done < end:
                cursor.candidates -= 1
                swap(front, size, rows, done, cursor.candidates, stride, 1)
                swap(front, size, columns, done, cursor.candidates, 1, stride)
        pivots = record.pivots = cursor.done
        left = size - pivots
        if record.block + left * left + 4 > cursor.stack_end:
            return CRAMPED
        inverses = out.inverses[record.labels :]
        pack_pivots(front, size, pivots, rule.is_symmetric, record.numbers, out.lower, out.upper, inverses)
        for i in range(left):
            for j in range(i if rule.is_symmetric else 0, left, 4):
                store(stack, record.block + i * left + j, load(front, (pivots + i) * stride + pivots + j))
        cursor.numbers, cursor.labels = cursor.numbers + packed_size(pivots, size), cursor.labels + summed
        cursor.stored += packed_size(pivots, size)
        cursor.step, cursor.done, cursor.stack = cursor.step + 1, NONE, record.block + left * left
    return FINISHED

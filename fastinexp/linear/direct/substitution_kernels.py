"""Solves with a block triangular matrix whose diagonal blocks are factored as L D U, by fronts or by rows.

The transpose is solved by the same loops, with the blocks in reverse, and with rows and columns changing places.
"""

from typing import NamedTuple

from numpy import uint32, uint64

from fastinexp.arrays import Array, Indices
from fastinexp.compiled.jit import fast_part, lean_kernel, part
from fastinexp.linear.direct.front_kernels import packed_size
from fastinexp.linear.direct.lanes_kernels import lane, load, minus_product, splat, store
from fastinexp.linear.direct.multifrontal_kernels import Numbers
from fastinexp.linear.direct.tree_kernels import Fronts


class Blocks(NamedTuple):
    """The matrix's own row and column at each position, the diagonal blocks, and the entries outside them."""

    row_order: Indices
    column_order: Indices
    firsts: Indices  # The first front of each block, or its first position.
    starts: Indices  # The first entry in each block's rows.
    rows: Indices
    columns: Indices


@part
def _subtract(blocks: Blocks, block: int, values: Array, transposed: bool, x: Array, y: Array) -> None:
    """y −= C x or Cᵀ x, for the entries C left of this block."""
    targets, sources = (blocks.columns, blocks.rows) if transposed else (blocks.rows, blocks.columns)
    for k in range(blocks.starts[block], blocks.starts[block + 1]):
        y[targets[k]] -= values[k] * x[sources[k]]


@fast_part
def _forward(fronts: Fronts, f: int, factor: Numbers, y: Array, local: Array) -> None:
    record, start = factor.records[f], fronts.border_starts[f]
    summed, at = record.summed, record.numbers
    size = summed + fronts.border_sizes[f]
    for j in range(summed & ~3, size, 4):
        store(local, j, splat(0.0))
    for j in range(summed):
        local[j] = y[factor.rows[uint64(record.labels + j)]]
    for p in range(record.pivots):
        known = splat(local[p])
        for j in range(p & ~3, size, 4):
            store(local, j, minus_product(load(local, j), known, load(factor.lower, at)))
            at += 4
    for j in range(summed):
        y[factor.rows[uint64(record.labels + j)]] = local[j]
    for j in range(size - summed):
        y[fronts.borders[uint64(start + j)]] += local[uint64(summed + j)]


@fast_part
def _backward(fronts: Fronts, f: int, factor: Numbers, y: Array, x: Array, local: Array) -> None:
    record, start = factor.records[f], fronts.border_starts[f]
    summed, pivots, labels = record.summed, record.pivots, record.labels
    size = summed + fronts.border_sizes[f]
    padded, end = (size + 3) & ~3, record.numbers + packed_size(pivots, size)
    store(local, padded - 4, splat(0.0))
    for j in range(pivots, summed):
        local[uint64(j)] = x[factor.columns[uint64(labels + j)]]
    for j in range(size - summed):
        local[uint64(summed + j)] = x[fronts.borders[uint64(start + j)]]
    for p in range(pivots - 1, -1, -1):
        first, at, sums = p & ~3, end - padded, splat(0.0)
        for j in range(padded - 4, first, -4):
            sums = minus_product(sums, load(factor.upper, at + j), load(local, j))
        total = y[factor.rows[uint64(labels + p)]] * factor.inverses[uint64(labels + p)]
        total += (lane(sums, 0) + lane(sums, 2)) + (lane(sums, 1) + lane(sums, 3))
        j = first + 3
        while j > p:
            total, j = total - factor.upper[uint64(at + j)] * local[uint64(j)], j - 1
        local[uint64(p)] = x[factor.columns[uint64(labels + p)]] = total
        end = at + first


@lean_kernel
def solve_by_fronts(
    blocks: Blocks, coupling: Array, fronts: Fronts, factor: Numbers, transposed: bool, rhs: Array, y: Array, x: Array
) -> None:
    """The solution is left in y. x is workspace of 2n + 4 numbers. If `transposed`, `factor` is the transpose's."""
    n, count, local = rhs.size, blocks.firsts.size - 1, x[rhs.size :]
    into, out = (blocks.column_order, blocks.row_order) if transposed else (blocks.row_order, blocks.column_order)
    for i in range(n):
        y[i] = rhs[into[i]]
    for turn in range(count):
        block = count - 1 - turn if transposed else turn
        if not transposed:
            _subtract(blocks, block, coupling, transposed, x, y)
        for f in range(blocks.firsts[block], blocks.firsts[block + 1]):
            _forward(fronts, f, factor, y, local)
        for f in range(blocks.firsts[block + 1] - 1, blocks.firsts[block] - 1, -1):
            _backward(fronts, f, factor, y, x, local)
        if transposed:
            _subtract(blocks, block, coupling, transposed, x, y)
    for i in range(n):
        y[out[i]] = x[i]


@lean_kernel
def solve_by_rows(
    blocks: Blocks,
    coupling: Array,
    starts: Indices,
    later: Indices,
    lower: Array,
    upper: Array,
    inverses: Array,
    transposed: bool,
    rhs: Array,
    y: Array,
    x: Array,
) -> None:
    """The same for L by columns and U by rows, on one pattern. x is workspace of n numbers."""
    n, count = rhs.size, blocks.firsts.size - 1
    into, out = (blocks.column_order, blocks.row_order) if transposed else (blocks.row_order, blocks.column_order)
    for i in range(n):
        x[i] = rhs[into[i]]
    for turn in range(count):
        block = count - 1 - turn if transposed else turn
        first, last = blocks.firsts[block], blocks.firsts[block + 1]
        if not transposed:
            _subtract(blocks, block, coupling, transposed, x, x)
        for i in range(uint32(first), uint32(last)):
            known = x[i]
            for k in range(starts[i], starts[i + 1]):
                x[later[k]] -= lower[k] * known
        for back in range(last - first):
            row = uint32(last - 1 - back)
            total = x[row] * inverses[row]
            for k in range(starts[row], starts[row + 1]):
                total -= upper[k] * x[later[k]]
            x[row] = y[out[row]] = total
        if transposed:
            _subtract(blocks, block, coupling, transposed, x, x)

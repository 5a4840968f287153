"""Undoes the units of a complementarity problem: finds row and column scales that do not depend on them."""

import math

import numpy as np

from fastinexp.arrays import Array, Indices, Mask
from fastinexp.compiled.jit import kernel, part
from fastinexp.problems.complementarity.kernels import LEAST_DRIVE, Rows

# A coupling's strength is its square over the two diagonal entries. Strong ones carry the least rounding error.
_THRESHOLDS = (3e-2, 1e-3, 1e-6, 0.0)


@part
def _root(parent: Indices, offset: Array, i: int) -> tuple[int, float]:
    """The root of i's tree and the sum of the offsets on the way there, halving the path."""
    total = 0.0
    while parent[i] != i:
        offset[i] += offset[parent[i]]
        parent[i] = parent[parent[i]]
        total += offset[i]
        i = parent[i]
    return i, total


@part
def _mirrored(rows: Rows, i: int, j: int) -> float:
    """M[j, i], by bisection in the sorted row j."""
    low, end = np.int64(rows.starts[j]), np.int64(rows.starts[j + 1])
    if end - low == rows.starts.size - 1:
        return rows.values[low + i]
    high = end
    while low < high:
        middle = (low + high) // 2
        if rows.columns[middle] < i:
            low = middle + 1
        else:
            high = middle
    return rows.values[low] if low < end and rows.columns[low] == i else 0.0


@kernel
def symmetrising_ratios(rows: Rows, diagonal: Array, logs: Array) -> None:
    """Logarithms of ρ with ρᵢ|Mᵢⱼ| = ρⱼ|Mⱼᵢ| along a spanning forest, which takes the strongest couplings first."""
    n = diagonal.size
    parent, offset, joined = np.arange(n), np.zeros(n), 1
    for threshold in _THRESHOLDS:
        for i in range(n if joined < n else 0):
            for k in range(rows.starts[i], rows.starts[i + 1]):
                j = np.int64(rows.columns[k])
                # Once the rows so far are one tree, the rest of this row has nothing to add.
                if j >= i or joined == n or (joined == i + 1 and threshold == _THRESHOLDS[0]):
                    break
                if abs(rows.values[k]) > 0.0:
                    own, own_log = _root(parent, offset, i)
                    other, other_log = _root(parent, offset, j)
                    if own != other:
                        forth, back = abs(rows.values[k]), abs(_mirrored(rows, i, j))
                        if forth * back > threshold * abs(diagonal[i] * diagonal[j]):
                            parent[own] = other
                            offset[own] = math.log(back) - math.log(forth) + other_log - own_log
                            joined += 1
    for i in range(n):
        logs[i] = _root(parent, offset, i)[1]


@kernel
def asymmetry(rows: Rows, row: Array, column: Array) -> tuple[float, float]:
    """How far the scaled matrix is from symmetric, relative to its entries off the diagonal: in size, and in value."""
    sizes, values, total = 0.0, 0.0, 1e-300
    for i in range(row.size):
        for k in range(rows.starts[i], rows.starts[i + 1]):
            j = np.int64(rows.columns[k])
            if j != i:
                forth, back = row[i] * rows.values[k] * column[j], row[j] * _mirrored(rows, i, j) * column[i]
                sizes += abs(abs(forth) - abs(back))
                values += abs(forth - back)
                total += abs(forth)
    return sizes / total, values / total


@kernel
def centre_logarithms(rows: Rows, logs: Array, row: Array, column: Array, sweeps: int) -> None:
    """Curtis and Reid's scaling, by alternating least squares: make logs[k] + row[i] + column[j] small for all
    entries, where `logs` holds the logarithms of their magnitudes. Unlike Sinkhorn's, it has a limit for any pattern.
    """
    n = row.size
    sums, counts = np.empty(n), np.empty(n)
    for _ in range(sweeps):
        for j in range(n):
            sums[j] = counts[j] = 0.0
        for i in range(n):
            total, count = 0.0, 0.0
            for k in range(rows.starts[i], rows.starts[i + 1]):
                if rows.values[k] != 0.0:
                    total += logs[k] + column[rows.columns[k]]
                    count += 1.0
            row[i] = -total / count if count else row[i]
            for k in range(rows.starts[i], rows.starts[i + 1]):
                if rows.values[k] != 0.0:
                    sums[rows.columns[k]] += logs[k] + row[i]
                    counts[rows.columns[k]] += 1.0
        for j in range(n):
            column[j] = -sums[j] / counts[j] if counts[j] else column[j]


@kernel
def label_blocks(rows: Rows, paired: bool, labels: Indices) -> None:
    """Give one label to all rows (first n places) and columns (last n) that nonzero entries connect.

    If `paired`, row i is also connected to column i, and the labels tell independent problems apart.
    """
    n = labels.size // 2
    parent, unused = np.arange(2 * n), np.zeros(2 * n)
    for i in range(n if paired else 0):
        parent[n + i] = i
    for i in range(n):
        for k in range(rows.starts[i], rows.starts[i + 1]):
            if rows.values[k] != 0.0:
                own, other = _root(parent, unused, i)[0], _root(parent, unused, n + np.int64(rows.columns[k]))[0]
                parent[max(own, other)] = min(own, other)
    for i in range(2 * n):
        labels[i] = _root(parent, unused, i)[0]


@kernel
def size_blocks(blocks: Indices, sizes: Array, is_violated: Mask, row: Array, column: Array) -> None:
    """Trade `row` against `column` in each block, so that the largest of its violated rows' `sizes` becomes 1."""
    n, largest = row.size, 0.0
    units, data = np.zeros(2 * n), np.zeros(2 * n)
    for i in range(n):
        block = blocks[i]
        data[block] = max(data[block], row[i] * sizes[i])
        units[block] = max(units[block], row[i] * sizes[i] if is_violated[i] else 0.0)
    for i in range(2 * n):
        units[i] = max(units[i], LEAST_DRIVE * data[i]) if units[i] > 0.0 else data[i]
        largest = max(largest, units[i])
    for i in range(2 * n):
        if units[i] == 0.0:
            units[i] = largest if largest > 0.0 else 1.0
    for i in range(n):
        row[i] /= units[blocks[i]]
        column[i] *= units[blocks[n + i]]

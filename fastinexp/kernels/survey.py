"""Single passes over a square CSR matrix: measurements for the choice of solver, and copies for factorisations."""

import numpy as np
from numpy import uint32
from numpy.typing import NDArray

from fastinexp.arrays import Array
from fastinexp.kernels.jit import fast_kernel, kernel
from fastinexp.kernels.ordering import Indices

_SAMPLES = 127
_LOPSIDED = 4.0


@fast_kernel
def measure_rows(indptr: Indices, indices: Indices, data: Array, sums: Array) -> tuple[int, int, int]:
    """Returns the lower and upper bandwidths and the longest row. The indices are sorted.

    `sums` is 3 by n. It receives the diagonal, each row's sum of magnitudes off it, and each row's sum off it.
    """
    lower = upper = longest = 0
    for i in range(indptr.size - 1):
        begin, end = uint32(indptr[i]), uint32(indptr[i + 1])
        diagonal = magnitude = total = 0.0
        for k in range(begin, end):
            on_diagonal = indices[k] == i
            diagonal += data[k] if on_diagonal else 0.0
            value = 0.0 if on_diagonal else data[k]
            magnitude += abs(value)
            total += value
        sums[0, i], sums[1, i], sums[2, i] = diagonal, magnitude, total
        if end > begin:
            first, last, length = indices[begin], indices[end - 1], indptr[i + 1] - indptr[i]
            lower = i - first if i - first > lower else lower
            upper = last - i if last - i > upper else upper
            longest = length if length > longest else longest
    return lower, upper, longest


@kernel
def sample_mirrors(indptr: Indices, indices: Indices, data: Array) -> tuple[float, float]:
    """Of some entries off the diagonal, the share whose mirror image is stored, and the share far from it in size."""
    seen = mirrored = lopsided = 0
    i = 0
    for sample in range(_SAMPLES if indices.size else 0):
        # One from each stretch, at an offset that does not fall in step with the rows of a stencil.
        k = int((sample + sample * 0.6180339887 - int(sample * 0.6180339887)) / _SAMPLES * indices.size)
        while indptr[i + 1] <= k:
            i += 1
        j = indices[k]
        if j != i:
            seen += 1
            for other in range(indptr[j], indptr[j + 1]):
                if indices[other] == i:
                    mirrored += 1
                    here, there = abs(data[k]), abs(data[other])
                    lopsided += here > _LOPSIDED * there or there > _LOPSIDED * here
    return (mirrored / seen, lopsided / seen) if seen else (1.0, 0.0)


@kernel
def widest_level(indptr: Indices, indices: Indices, start: int, queue: Indices, visited: NDArray[np.bool_]) -> int:
    """The largest level of a breadth-first search, which is a separator of the graph. `queue` has n + 1 places."""
    n = visited.size
    head = tail = widest = 0
    for offset in range(n):
        root = start + offset if start + offset < n else start + offset - n
        if not visited[root]:
            visited[root] = True
            queue[tail] = root
            tail += 1
        while head < tail:
            level_end = tail
            widest = tail - head if tail - head > widest else widest
            while head < level_end:
                i = queue[head]
                head += 1
                for k in range(uint32(indptr[i]), uint32(indptr[i + 1])):
                    j = uint32(indices[k])
                    queue[uint32(tail)] = j
                    tail += not visited[j]
                    visited[j] = True
    return widest


@kernel
def scale_and_shift(
    indptr: Indices,
    indices: Indices,
    data: Array,
    p: Array,
    q: Array,
    new_indptr: Indices,
    new_indices: Indices,
    new_data: Array,
    diagonal_at: Indices,
) -> int:
    """Write diag(p) A + diag(q) with every diagonal entry stored, and return the number of entries."""
    used = 0
    new_indptr[0] = 0
    for i in range(p.size):
        k, end = indptr[i] + 0, indptr[i + 1]
        while k < end and indices[uint32(k)] < i:
            new_indices[uint32(used)], new_data[uint32(used)] = indices[uint32(k)], p[i] * data[uint32(k)]
            k, used = k + 1, used + 1
        diagonal_at[i], new_indices[used], new_data[used] = used, i, q[i]
        if k < end and indices[k] == i:
            new_data[used] += p[i] * data[k]
            k += 1
        used += 1
        while k < end:
            new_indices[uint32(used)], new_data[uint32(used)] = indices[uint32(k)], p[i] * data[uint32(k)]
            k, used = k + 1, used + 1
        new_indptr[i + 1] = used
    return used


@kernel
def principal_part(
    indptr: Indices,
    indices: Indices,
    data: Array,
    kept: NDArray[np.bool_],
    number: Indices,
    new_indptr: Indices,
    new_indices: Indices,
    new_data: Array,
) -> int:
    """Write the kept rows and columns, and return the number of entries. `number` is workspace."""
    count = 0
    for i in range(kept.size):
        number[i] = count
        count += kept[i]
    used = new_indptr[0] = 0
    for i in range(kept.size):
        if kept[i]:
            for k in range(uint32(indptr[i]), uint32(indptr[i + 1])):
                j = uint32(indices[k])
                new_indices[uint32(used)], new_data[uint32(used)] = number[j], data[k]
                used += kept[j]
            new_indptr[number[i] + 1] = used
    return used

"""Single passes over a square CSR matrix, which measure it for the choice of solver."""

from numpy import uint32

from fastinexp.arrays import Array, Indices, Mask
from fastinexp.compiled.jit import lean_kernel


@lean_kernel
def measure_rows(indptr: Indices, indices: Indices, data: Array, sums: Array) -> tuple[int, int]:
    """Returns the lower and upper bandwidths. The indices are sorted.

    `sums` is 3 by n. It receives the diagonal, each row's sum of magnitudes off it, and each row's sum off it.
    """
    lower = upper = 0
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
            first, last = indices[begin], indices[end - 1]
            lower = i - first if i - first > lower else lower
            upper = last - i if last - i > upper else upper
    return lower, upper


@lean_kernel
def widest_level(indptr: Indices, indices: Indices, queue: Indices, visited: Mask) -> int:
    """The largest level of a breadth-first search, which is a separator of the graph. `queue` has n + 1 places."""
    n = visited.size
    head = tail = widest = 0
    for root in range(n):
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


@lean_kernel
def order_by_peaks(indptr: Indices, indices: Indices, data: Array, order: Indices) -> bool:
    """Find the order of rows that puts each one's largest entry on the diagonal. `order` starts as -1.

    False if there is none, or if it is the present one.
    """
    moved = False
    for i in range(order.size):
        peak, column = 0.0, -1
        for k in range(uint32(indptr[i]), uint32(indptr[i + 1])):
            if abs(data[k]) > peak:
                peak, column = abs(data[k]), indices[k]
        if column < 0 or order[column] >= 0:
            return False
        order[column] = i
        moved |= column != i
    return moved

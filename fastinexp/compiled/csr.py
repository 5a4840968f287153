"""Products straight from CSR arrays, for matrices used too few times to repay a tuned layout."""

from numba import uintp

from fastinexp.arrays import Array, Indices
from fastinexp.compiled.jit import lean_kernel

# Indices are cast to unsigned throughout, which spares Numba's test for negative ones.


@lean_kernel
def multiply(indptr: Indices, indices: Indices, data: Array, x: Array, absolute: bool, out: Array) -> None:
    """out = A x, or |A| x."""
    for row in range(out.size):
        total = 0.0
        for at in range(uintp(indptr[row]), uintp(indptr[row + 1])):
            total += (abs(data[at]) if absolute else data[at]) * x[uintp(indices[at])]
        out[row] = total


@lean_kernel
def add_transposed(indptr: Indices, indices: Indices, data: Array, y: Array, out: Array) -> None:
    """out += Aᵀ y."""
    for row in range(y.size):
        weight = y[row]
        for at in range(uintp(indptr[row]), uintp(indptr[row + 1])):
            out[uintp(indices[at])] += data[at] * weight


@lean_kernel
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
) -> None:
    """Write diag(p) A + diag(q). Empty p and q stand for ones and zeros. Sorted rows stay sorted.

    With an empty `diagonal_at` zeros are left out. Otherwise it receives the place of each diagonal entry, and the
    pattern is that of A and the identity, whatever the values.
    """
    one, free, keeps_zeros = uintp(1), uintp(0), diagonal_at.size > 0
    new_indptr[0] = 0
    for row in range(indptr.size - 1):
        weight, shift, start = p[row] if p.size else 1.0, q[row] if q.size else 0.0, free
        place, is_placed = free, False
        for at in range(uintp(indptr[row]), uintp(indptr[row + 1])):
            value = weight * data[at]
            if indices[at] == row:
                value, place, is_placed = value + shift, free, True
            new_indices[free], new_data[free] = indices[at], value
            free += uintp(value != 0.0 or keeps_zeros)
        if not is_placed and (shift != 0.0 or keeps_zeros):
            place = free
            while place > start and new_indices[place - one] > row:
                new_indices[place], new_data[place] = new_indices[place - one], new_data[place - one]
                place -= one
            new_indices[place], new_data[place] = row, shift
            free += one
        if keeps_zeros:
            diagonal_at[row] = place
        new_indptr[row + 1] = free

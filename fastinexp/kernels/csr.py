"""Products straight from CSR arrays, for matrices used too few times to repay a tuned layout."""

import numpy as np
from numba import uintp

from fastinexp.arrays import Array
from fastinexp.kernels.jit import lean_kernel

# Indices are cast to unsigned throughout, which spares Numba's test for negative ones.


@lean_kernel
def multiply(indptr: np.ndarray, indices: np.ndarray, data: Array, x: Array, absolute: bool, out: Array) -> None:
    """out = A x, or |A| x."""
    for row in range(out.size):
        total = 0.0
        for at in range(uintp(indptr[row]), uintp(indptr[row + 1])):
            total += (abs(data[at]) if absolute else data[at]) * x[uintp(indices[at])]
        out[row] = total


@lean_kernel
def add_transposed(indptr: np.ndarray, indices: np.ndarray, data: Array, y: Array, out: Array) -> None:
    """out += Aᵀ y."""
    for row in range(y.size):
        weight = y[row]
        for at in range(uintp(indptr[row]), uintp(indptr[row + 1])):
            out[uintp(indices[at])] += data[at] * weight


@lean_kernel
def scale_and_shift(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: Array,
    p: Array,
    q: Array,
    new_indptr: np.ndarray,
    new_indices: np.ndarray,
    new_data: Array,
) -> None:
    """Write diag(p) A + diag(q) without its zeros. Empty p and q stand for ones and zeros. Sorted rows stay sorted."""
    one, free = uintp(1), uintp(0)
    new_indptr[0] = 0
    for row in range(indptr.size - 1):
        weight, shift, start = p[row] if p.size else 1.0, q[row] if q.size else 0.0, free
        for at in range(uintp(indptr[row]), uintp(indptr[row + 1])):
            value = weight * data[at]
            if indices[at] == row:
                value, shift = value + shift, 0.0
            new_indices[free], new_data[free] = indices[at], value
            free += uintp(value != 0.0)
        if shift != 0.0:
            at = free
            while at > start and new_indices[at - one] > row:
                new_indices[at], new_data[at] = new_indices[at - one], new_data[at - one]
                at -= one
            new_indices[at], new_data[at] = row, shift
            free += one
        new_indptr[row + 1] = free

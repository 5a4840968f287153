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

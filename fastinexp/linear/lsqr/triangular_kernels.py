"""Solves with the incomplete Cholesky factor that preconditions LSQR."""

from typing import NamedTuple

import numpy as np
from numba import uintp
from numpy.typing import NDArray

from fastinexp.arrays import Array, Indices
from fastinexp.compiled.jit import part


class Factor(NamedTuple):
    """Lower triangular L, by columns. Its unknown k is unknown order[k] of the matrix."""

    order: Indices
    inverse_diagonal: Array
    starts: Indices
    rows: Indices
    values: NDArray[np.float32]  # Single precision: the entries that were dropped are a far larger error.


@part
def solve_lower(L: Factor, x: Array) -> None:
    """x = L⁻¹ x."""
    for column in range(uintp(x.size)):
        known = x[column] * L.inverse_diagonal[column]
        x[column] = known
        for at in range(uintp(L.starts[column]), uintp(L.starts[column + uintp(1)])):
            x[L.rows[at]] -= L.values[at] * known


@part
def solve_upper(L: Factor, x: Array) -> None:
    """x = L⁻ᵀ x."""
    one, two = uintp(1), uintp(2)
    for column in range(x.size - 1, -1, -1):
        start, at = uintp(L.starts[column]), uintp(L.starts[column + 1])
        # Two sums hide the adder's delay. The nearest unknowns were found last, so they are used last.
        even, odd = x[column], 0.0
        while at > start + one:
            at -= two
            odd -= L.values[at + one] * x[L.rows[at + one]]
            even -= L.values[at] * x[L.rows[at]]
        if at > start:
            odd -= L.values[start] * x[L.rows[start]]
        x[column] = (even + odd) * L.inverse_diagonal[column]

"""Triangular sweeps over a CSR matrix: incomplete LU, and the smoothing and transfers of multigrid."""

from typing import NamedTuple

from numpy import uint32

from fastinexp.arrays import Array
from fastinexp.kernels.jit import fast_kernel, kernel
from fastinexp.kernels.ordering import Indices

# An incomplete pivot below this share of its diagonal entry is replaced by that entry.
_WEAK_PIVOT = 1e-3


class Rows(NamedTuple):
    """A square CSR matrix with sorted indices and every diagonal entry stored."""

    indptr: Indices
    indices: Indices
    data: Array
    diagonal_at: Indices


@kernel
def incomplete_lu(rows: Rows, inverses: Array, place: Indices, begin: int, end: int) -> None:
    """Overwrite rows begin to end with their LU factors on the same pattern. `place` is n times -1."""
    indptr, indices, data, diagonal_at = rows
    for i in range(begin, end):
        diagonal = data[diagonal_at[i]]
        for k in range(indptr[i], indptr[i + 1]):
            place[indices[k]] = k
        for k in range(indptr[i], diagonal_at[i]):
            j = indices[k]
            multiplier = data[k] * inverses[j]
            for other in range(uint32(diagonal_at[j] + 1), uint32(indptr[j + 1])):
                target = place[uint32(indices[other])]
                if target >= 0:
                    data[target] -= multiplier * data[other]
        for k in range(indptr[i], indptr[i + 1]):
            place[indices[k]] = -1
        pivot = data[diagonal_at[i]]
        inverses[i] = 1.0 / (pivot if pivot / diagonal > _WEAK_PIVOT else diagonal)


@kernel
def sweep_down(rows: Rows, inverses: Array, rhs: Array, x: Array) -> None:
    """Solve with the lower triangle, whose diagonal has these inverses."""
    indptr, indices, data, diagonal_at = rows
    for i in range(rhs.size):
        total = rhs[i]
        for k in range(uint32(indptr[i]), uint32(diagonal_at[i])):
            total -= data[k] * x[uint32(indices[k])]
        x[i] = total * inverses[i]


@kernel
def sweep_up(rows: Rows, inverses: Array, x: Array) -> None:
    """Solve in place with the upper triangle scaled to a unit diagonal, which completes an incomplete LU solve."""
    indptr, indices, data, diagonal_at = rows
    for back in range(x.size):
        i = uint32(x.size - 1 - back)
        total = 0.0
        for k in range(uint32(diagonal_at[i] + 1), uint32(indptr[i + 1])):
            total += data[k] * x[uint32(indices[k])]
        x[i] -= total * inverses[i]


@kernel
def smooth_up(rows: Rows, inverses: Array, rhs: Array, x: Array) -> None:
    """A Gauss-Seidel sweep from the last row to the first."""
    indptr, indices, data, diagonal_at = rows
    for back in range(x.size):
        i = uint32(x.size - 1 - back)
        total = rhs[i]
        for k in range(uint32(indptr[i]), uint32(diagonal_at[i])):
            total -= data[k] * x[uint32(indices[k])]
        # Downwards, so that the value computed last is needed last.
        for k in range(indptr[i + 1] - 1, diagonal_at[i], -1):
            total -= data[uint32(k)] * x[uint32(indices[uint32(k)])]
        x[i] = total * inverses[i]


@kernel
def restrict_residual(rows: Rows, x: Array, starts: Indices, parents: Indices, shares: Array, coarse: Array) -> None:
    """Add Pᵀ r to `coarse`, where r is the residual after `sweep_down`, to which only the upper triangle adds."""
    indptr, indices, data, diagonal_at = rows
    for i in range(x.size):
        residual = 0.0
        for k in range(uint32(diagonal_at[i] + 1), uint32(indptr[i + 1])):
            residual -= data[k] * x[uint32(indices[k])]
        for k in range(uint32(starts[i]), uint32(starts[i + 1])):
            coarse[uint32(parents[k])] += shares[k] * residual


@kernel
def add_prolonged(starts: Indices, parents: Indices, shares: Array, coarse: Array, x: Array) -> None:
    for i in range(x.size):
        total = x[i]
        for k in range(uint32(starts[i]), uint32(starts[i + 1])):
            total += shares[k] * coarse[uint32(parents[k])]
        x[i] = total


@fast_kernel
def strong_entries(rows: Rows, threshold: float, starts: Indices, columns: Indices, values: Array) -> int:
    """Write the negative entries that reach this share of their row's most negative, and return their number."""
    indptr, indices, data, diagonal_at = rows
    used = starts[0] = 0
    for i in range(diagonal_at.size):
        least = 0.0
        for k in range(uint32(indptr[i]), uint32(indptr[i + 1])):
            least = data[k] if data[k] < least else least
        for k in range(uint32(indptr[i]), uint32(indptr[i + 1])):
            columns[uint32(used)], values[uint32(used)] = indices[k], data[k]
            used += (data[k] < threshold * least) & (indices[k] != i)
        starts[i + 1] = used
    return used

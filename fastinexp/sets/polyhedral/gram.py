"""Solves with A·Aᵀ, which give the shortest step that meets linear equations. Rows may depend on each other.

Forming A·Aᵀ is quick but squares the condition number. The augmented system [αI Aᵀ; A 0] with a small α does not
(Björck, Numerical Methods for Least Squares Problems, 1996). Both get a small shift, and callers refine.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from fastinexp.arrays import Array
from fastinexp.linear.direct.pivoted import dense_lu
from fastinexp.linear.direct.sparse import SparseLU
from fastinexp.linear.matrix import as_matrix
from fastinexp.linear.operator import Operator
from fastinexp.linear.validation import NotFinite
from fastinexp.sets.polyhedral.constraints import DENSE_ORDER, DENSE_SHARE, scaled
from fastinexp.watch import Watch

_GRAM_SHIFT = 1e-12  # Well above the rounding in the products of unit rows.
_MOST_PRODUCTS = 50  # For each entry of A. One full column would fill A·Aᵀ.
_ALPHA = 1e-6  # So small that elimination pivots on A's entries, wherever they matter.
_AUGMENTED_SHIFT = 1e-15  # With less, the rounding of rows that depend on each other would grow from step to step.
_LEAST_SHIFT = 1e-28  # Where the caller's softness does that job, this only fills the diagonal.
_LONG_ROW = 10  # Times √n entries, as in COLAMD. Pivoting on such a row would fill the factor.

# From a miss to λ and, where it is known better than that product would give it, the step Aᵀλ.
Solve = Callable[[Array], tuple[Array, Array | None]]
Factorise = Callable[[sp.csr_array], Solve]


def factored(matrix: Array | sp.csr_array, pivots: bool = False) -> Callable[[Array], Array]:
    """Solves with a square matrix, for a vector or for columns. Unless `pivots`, it must be quasi-definite.

    Raises:
        LinAlgError: If an entry is not finite, a pivot is exactly 0 or the factor does not fit in memory.
    """
    if (order := matrix.shape[0]) == 0:
        return np.copy
    if not isinstance(matrix, np.ndarray) and (order <= DENSE_ORDER or matrix.nnz >= DENSE_SHARE * order**2):
        matrix = matrix.toarray()
    with suppress(NotFinite):
        V = Operator(as_matrix(matrix, "the matrix"))
        if isinstance(matrix, np.ndarray):
            if inverse := dense_lu(V):
                return inverse.apply
        elif factor := SparseLU(Watch(), on_diagonal=not pivots).factor(V, carefully=pivots):
            solve = factor.solve
            return lambda rhs: solve(rhs) if rhs.ndim == 1 else np.apply_along_axis(solve, 0, rhs)
    raise np.linalg.LinAlgError("the constraints' matrix could not be factored")


def gram_solver(matrix: sp.csr_array) -> Callable[[Array], Array]:
    """Solves (A·Aᵀ + δI)·λ = miss, for rows no longer than 1."""
    m, n = matrix.shape
    is_dense, heights = matrix.nnz >= DENSE_SHARE * m * n, np.bincount(matrix.indices, minlength=n).astype(float)
    if is_dense or m <= DENSE_ORDER:
        block = matrix.toarray() if is_dense else matrix
        gram = block @ block.T
        return factored((gram if is_dense else gram.toarray()) + _GRAM_SHIFT * np.eye(m))
    shift = _GRAM_SHIFT * sp.eye_array(m, format="csr")
    if heights @ heights <= _MOST_PRODUCTS * matrix.nnz:
        return factored(matrix @ matrix.T + shift)
    solve = factored(sp.csr_array(sp.block_array([[-sp.eye_array(n), matrix.T], [matrix, shift]])), pivots=True)
    return lambda miss: solve(np.concatenate([np.zeros(n), miss]))[n:]


class Augmented:
    """Solves d + Aᵀλ = g, A·d − diag(softness)·λ = miss. With no softness, a shift like A·Aᵀ's takes its place."""

    def __init__(self, matrix: sp.csr_array, softness: Array | None = None) -> None:
        n, shift = matrix.shape[1], _AUGMENTED_SHIFT if softness is None else _LEAST_SHIFT
        softness = np.zeros(matrix.shape[0]) if softness is None else softness
        lengths = np.sqrt(matrix.power(2).sum(axis=1) + softness)
        # A row with no entry and no softness constrains nothing, and gets λ = 0.
        self._scales = np.divide(1.0, lengths, out=np.zeros(lengths.size), where=lengths > 0)
        unit = scaled(matrix, self._scales, np.ones(n))
        corner = sp.diags_array(-(softness * self._scales**2 + shift) / _ALPHA)
        whole = sp.csr_array(sp.block_array([[_ALPHA * sp.eye_array(n), unit.T], [unit, corner]]))
        is_long = np.diff(whole.indptr) > _LONG_ROW * np.sqrt(whole.shape[0])
        self._weights = np.where(is_long, _ALPHA, 1.0)
        self._matrix = scaled(whole, self._weights, np.ones(whole.shape[0]))
        self._solve = factored(self._matrix, pivots=True)

    def solve(self, g: Array, miss: Array) -> tuple[Array, Array]:
        """d and λ."""
        right = self._weights * np.concatenate([_ALPHA * g, self._scales * miss])
        solution = self._solve(right)
        solution += self._solve(right - self._matrix @ solution)
        return solution[: g.size], solution[g.size :] * self._scales / _ALPHA


def by_gram(matrix: sp.csr_array) -> Solve:
    """For a condition number of up to about 1e5."""
    solve = gram_solver(matrix)
    return lambda miss: (solve(miss), None)


def by_augmented(matrix: sp.csr_array, softness: Array | None = None) -> Solve:
    """For rows of any lengths, and a condition number of up to about 1e7."""
    factor = Augmented(matrix, softness)

    def solve(miss: Array) -> tuple[Array, Array]:
        step, multipliers = factor.solve(np.zeros(matrix.shape[1]), miss)
        return -multipliers, step

    return solve


def by_unshifted(matrix: sp.csr_array) -> Solve:
    """For a condition number of up to about 1e13, but only if no rows depend on each other."""
    return by_augmented(matrix, np.zeros(matrix.shape[0]))

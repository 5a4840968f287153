"""GMRES's cheap preconditioners, and the user's own."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, SuperLU

from fastinexp.arrays import Array
from fastinexp.linear.krylov.sweep_kernels import incomplete_lu, sweep_down, sweep_up
from fastinexp.linear.lsqr.layout import row_blocks
from fastinexp.linear.matrix import Matrix, as_matrix
from fastinexp.linear.operator import Operator
from fastinexp.linear.step import Inverse
from fastinexp.linear.validation import is_operator
from fastinexp.watch import Watch

_WORK_PER_CALL = 20_000_000  # Between looks at the clock.
IDENTITY = Inverse("", lambda rhs: rhs)


def jacobi(V: Operator) -> Inverse:
    diagonal = V.diagonal()
    if not diagonal.all():
        return IDENTITY
    inverses = 1 / diagonal
    return Inverse("jacobi", lambda rhs: inverses * rhs, 5 * diagonal.size, diagonal.size)


def ilu(V: Operator, watch: Watch) -> Inverse:
    """Incomplete LU on V's own pattern. V has no zero on its diagonal."""
    square, n = V.with_diagonal(), V.shape[0]
    inverses, place = np.empty(n), np.full(n, -1, np.int32)
    # A row costs about the square of its length.
    for first, last in row_blocks(square.indptr, 1 + _WORK_PER_CALL * n // square.data.size):
        watch.tick("incomplete LU, row", first)
        incomplete_lu(square, inverses, place, first, last)

    def apply(rhs: Array) -> Array:
        x = np.empty(n)
        sweep_down(square, inverses, rhs, x)
        sweep_up(square, inverses, x)
        return x

    entries = square.data.size
    return Inverse("ilu", apply, entries * (8 + entries / (2 * n)), entries + 8 * n)


def users_preconditioner(given: object, n: int) -> Matrix:
    """An approximate inverse of the Jacobian, from a matrix, an operator, a SuperLU factor or a function."""
    if isinstance(given, SuperLU):
        factor = given
        given = LinearOperator(factor.shape, factor.solve, lambda y: factor.solve(y, "T"), dtype=float)
    elif callable(given) and not is_operator(given):
        given = LinearOperator((n, n), given, dtype=float)
    matrix = as_matrix(given, "preconditioner")
    if matrix.shape != (n, n):
        raise ValueError(f"preconditioner must have shape {(n, n)}, but has shape {matrix.shape}")
    return matrix

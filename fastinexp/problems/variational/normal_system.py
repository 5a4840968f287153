"""Newton's equation on the normal map: V s = rhs, where V = A·D + I.

A = diag(units)·J·diag(units) + shift·I, and D = S − Bᵀ G⁻¹ B is the derivative of the projection. The term in B would
fill a sparse V, so it borders the system instead: [[A S + I, −A Bᵀ], [B, −G]].
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator

from fastinexp.arrays import Array
from fastinexp.linear.direct.sparse import SparseLU
from fastinexp.linear.matrix import Matrix
from fastinexp.linear.operator import Operator
from fastinexp.linear.solver import LinearSolver
from fastinexp.linear.validation import trusted_csr
from fastinexp.newton.options import Options
from fastinexp.problems.variational.kernels import Rows, fill_system
from fastinexp.sets.smoothing.base import Derivative, diagonal
from fastinexp.watch import Watch

# Up to this many unknowns LAPACK is done before a sparse factorisation has its ordering.
_MOST_SMALL = 60
# An operator of up to this size is written out, since these systems are too ill-conditioned for plain iteration.
_MOST_WRITTEN_OUT = 1000
# A factor that takes more work than this many products with V, and more than a tenth of a second, yields to iteration.
_DEAREST_FACTOR, _NEGLIGIBLE_WORK = 5000, 1e8

Solve = Callable[[Array], Array]


class NormalSystem:
    """One per search. It keeps V's pattern, which only grows, so that one analysis serves every step."""

    def __init__(self, options: Options, linear: Callable[[], LinearSolver], watch: Watch) -> None:
        is_plain = options.preconditioner is None or isinstance(options.preconditioner, str)
        self._is_direct = options.linear_solver == "direct"
        self._factors = self._is_direct or (options.linear_solver == "auto" and is_plain)
        self._linear = linear
        self._on_diagonal, self._pivoted = SparseLU(watch, on_diagonal=True), SparseLU(watch)
        self._pattern: sp.csr_array | None = None
        self._written: tuple[Matrix, Matrix] | None = None
        self.method, self.iterations = "none", 0

    def solver(self, J: Matrix, units: Array, shift: float, D: Derivative, eta: float) -> Solve | None:
        """The solution as a function of the right-hand side, to within η. None if V is singular."""
        n, self.iterations = units.size, 0
        J = self._in_best_storage(J)

        def times_A(v: Array) -> Array:
            return units * J.dot(units * v) + shift * v

        if J.kind == "dense" and D.has_entries:
            A = units[:, None] * J.data * units
            A.flat[:: n + 1] += shift
            transposed = np.ascontiguousarray(D.dot(A.T))
            transposed.flat[:: n + 1] += 1
            if not self._factors:
                return self._iterated(Matrix(np.ascontiguousarray(transposed.T)), eta)
            factor, swaps, zero_pivot = lapack.dgetrf(transposed.T, overwrite_a=True)
            self.method = "lapack"
            return None if zero_pivot else lambda rhs: lapack.dgetrs(factor, swaps, rhs)[0]
        if J.kind == "sparse" and D.has_entries:
            V = self._sparse(J.data, units, shift, D.base)
            if D.rows is not None and D.gram is not None:
                border = units[:, None] * (J.data @ (units[:, None] * D.rows.T)) + shift * D.rows.T
                V = sp.csr_array(sp.block_array([[V, -border], [D.rows, -D.gram]], format="csr"))
                V.sum_duplicates()
            lu, bordered = self._on_diagonal if D.rows is None else self._pivoted, Operator(Matrix(V))
            work = np.inf if self._is_direct else max(_DEAREST_FACTOR * V.nnz, _NEGLIGIBLE_WORK)
            if self._factors and lu.analyse(bordered, work):
                found, zeros = lu.factor(bordered) or self._pivoted.factor(bordered), np.zeros(V.shape[0] - n)
                self.method = "none" if found is None else found.name
                return None if found is None else lambda rhs: found.solve(np.concatenate((rhs, zeros)))[:n]
            if D.rows is None:
                return self._iterated(bordered.matrix, eta)

        def product(v: Array) -> Array:
            return times_A(D.dot(v.ravel())) + v.ravel()

        def transposed_product(v: Array) -> Array:
            return D.dot(units * J.tdot(units * v.ravel()) + shift * v.ravel()) + v.ravel()

        back = transposed_product if J.has_transpose else None
        return self._iterated(Matrix(LinearOperator((n, n), product, back, dtype=np.float64)), eta)

    def _in_best_storage(self, J: Matrix) -> Matrix:
        most = {"dense": 0, "sparse": _MOST_SMALL, "operator": _MOST_WRITTEN_OUT}[J.kind]
        if not self._factors or J.shape[0] > most:
            return J
        if self._written is None or self._written[0] is not J:
            self._written = J, Matrix(J.data.toarray() if J.kind == "sparse" else Operator(J).explicit())
        return self._written[1]

    def _iterated(self, matrix: Matrix, eta: float) -> Solve:
        V = Operator(matrix)

        def solve(rhs: Array) -> Array:
            step = self._linear().solve(V, rhs, eta)
            self.method, self.iterations = step.method, self.iterations + step.iterations
            return step.s

        return solve

    def _sparse(self, J: sp.csr_array, units: Array, shift: float, S: sp.csr_array) -> sp.csr_array:
        n, factors = units.size, [Rows(A.indptr, A.indices, A.data) for A in (J, S)]
        while True:
            if (pattern := self._pattern) is not None:
                V = Rows(pattern.indptr, pattern.indices, np.empty(pattern.nnz))
                if fill_system(factors[0], units, shift, factors[1], V, np.zeros(n), np.full(n, -1)):
                    return trusted_csr(V.data, V.indices, V.indptr, J.shape)
            identity = diagonal(np.ones(n))
            J_ones, S_ones = (trusted_csr(np.ones(A.data.size), A.indices, A.indptr, J.shape) for A in factors)
            self._pattern = (J_ones + identity) @ S_ones + (identity if pattern is None else pattern)
            self._pattern.sort_indices()

"""The linear systems (M + diag(d)) x = b of a monotone M, for one d ≥ 0 after another.

With a regularisation ρ > 0 added to d the symmetric part is positive definite, so elimination meets only positive
pivots in any order, and one analysis serves every d (for quasi-definite matrices: Vanderbei, 1995). A pivot of the
wrong sign means that rounding has swamped ρ, which is then raised. The factor is only a preconditioner: generalised
conjugate residuals (Eisenstat, Elman and Schultz, 1983) remove its rounding error and the effect of ρ.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from fastinexp.arrays import Array
from fastinexp.linear.direct.sparse import SparseLU
from fastinexp.linear.matrix import Matrix
from fastinexp.linear.operator import Operator
from fastinexp.linear.survey import Survey
from fastinexp.linear.validation import trusted_csr
from fastinexp.problems.complementarity.interior_kernels import PINNED, Sizes, shifted_product
from fastinexp.problems.complementarity.kernels import expand
from fastinexp.problems.complementarity.monotone import Monotone
from fastinexp.problems.complementarity.monotone_kernels import symmetrise
from fastinexp.watch import Watch

Solve = Callable[[Array], Array]

# Regularisations, as shares of each unknown's stiffness. The first is √ε, at which a primal and a dual one together
# just survive rounding. A matrix that needs more than the last is not monotone.
_FIRST, _LEAST, _MOST = 1e-8, 1e-14, 1e-3
_RAISE, _LOWER = 30.0, 10.0
_KRYLOV_STEPS = 10
# From its third step on, one that removes less than this share of the residual ends it.
_WORTHWHILE = 0.1
# A sparse factor of a matrix this full would be dense anyway.
_DENSE_SHARE = 0.3


class ShiftedSystem:
    """`sizes` is for the caller to keep up to date."""

    def __init__(self, form: Monotone, watch: Watch) -> None:
        self.form, self.sizes, self._watch = form, Sizes(*np.ones((2, form.row.size))), watch
        is_dense = form.rows.values.size > _DENSE_SHARE * form.row.size**2
        self._factorise = _Dense(form) if is_dense else _Sparse(form, watch)
        self._regularisation, self._least = _FIRST, _LEAST
        self._was_refined = False
        self._solve: Solve
        self._shift: Array
        self._residual = np.empty(form.row.size)

    def fits(self, work: float) -> bool:
        """Whether a factor takes at most this work and fits in memory. A dense matrix has no cheaper way."""
        return isinstance(self._factorise, _Dense) or self._factorise.fits(work)

    def fills_in(self, work: float) -> bool:
        """Whether M is sparse and no mesh, and a factor takes, or seems to take, more than this work."""
        if isinstance(self._factorise, _Dense):
            return False
        survey = Survey(Operator(self._factorise.matrix))
        return not (survey.is_like_mesh or (survey.may_factor_within(work) and self.fits(work)))

    def factor(self, shift: Array) -> bool:
        """Turn to this d, in which `PINNED` removes an unknown. False if M shows that it is not monotone."""
        if self._was_refined:
            self._regularisation, self._was_refined = max(self._regularisation / _LOWER, self._least), False
        while self._regularisation <= _MOST:
            self._watch.tick()
            solve = self._factorise(shift + self._regularisation * self.sizes.stiffness)
            if solve is not None:
                self._solve, self._shift = solve, shift
                return True
            self._least = self._regularisation = _RAISE * self._regularisation
        return False

    def solve(self, b: Array, weight: Array | None = None, goal: float = math.inf) -> Array:
        """x, refined until the weighted residual's 2-norm is below `goal` or stops falling."""
        x = self._solve(b)
        if weight is None:
            return x
        residual = self._residual
        norm = shifted_product(self.form.rows, self._shift, self.sizes.stiffness, x, b, weight, residual)
        if not norm > goal:
            return x
        self._was_refined = True
        nothing, unweight = np.zeros(b.size), np.divide(1, weight, out=np.zeros(b.size), where=weight > 0)
        directions: list[tuple[Array, Array]] = []
        for count in range(_KRYLOV_STEPS):
            self._watch.tick()
            direction, image = self._solve(residual * unweight), np.empty(b.size)
            shifted_product(self.form.rows, self._shift, self.sizes.stiffness, direction, nothing, weight, image)
            for earlier, its_image in directions:
                overlap = image @ its_image
                direction -= overlap * earlier
                image -= overlap * its_image
            length = math.sqrt(image @ image)
            if not 0 < length < math.inf:
                break
            direction /= length
            image /= length
            directions.append((direction, image))
            removed = image @ residual
            x -= removed * direction
            residual -= removed * image
            last, norm = norm, math.sqrt(residual @ residual)
            if norm <= goal or (count >= 2 and abs(removed) < _WORTHWHILE * last):
                break
        return x


class _Dense:
    """LAPACK's LU, or for a symmetric form Cholesky factors of the primal block and of its Schur complement."""

    def __init__(self, form: Monotone) -> None:
        self._form = form
        self._order = np.argsort(form.is_dual, kind="stable")
        self._room = np.empty(form.row.size**2)

    def __call__(self, shift: Array) -> Solve | None:
        moving = self._order[shift[self._order] < PINNED]
        n, duals = moving.size, int(np.count_nonzero(self._form.is_dual[moving]))
        if n == 0:
            return np.zeros_like
        A = self._room[: n * n].reshape(n, n)
        expand(self._form.rows, shift, moving, A)
        # LAPACK sees the transpose of a C-ordered array.
        inner = _lu(A.T) if not self._form.symmetric else _block_cholesky(A.T, n - duals)
        if inner is None:
            return None

        def solve(b: Array) -> Array:
            x = np.zeros(b.size)
            x[moving] = inner(b[moving])
            return x

        return solve


def _lu(transpose: Array) -> Solve | None:
    factors, exchanges, failed = lapack.dgetrf(transpose, overwrite_a=True)
    return None if failed else lambda b: lapack.dgetrs(factors, exchanges, b, trans=1)[0]


def _block_cholesky(transpose: Array, primals: int) -> Solve | None:
    """For [[A, −Bᵀ], [B, C]]: A = L Lᵀ, W = L⁻¹Bᵀ, and C + WᵀW factored in turn."""
    primals = primals or len(transpose)
    L, failed = lapack.dpotrf(transpose[:primals, :primals], lower=True, clean=False, overwrite_a=True)
    if failed:
        return None
    if primals == len(transpose):
        return lambda b: blas.dtrsv(L, blas.dtrsv(L, b, lower=True), lower=True, trans=1)
    W = blas.dtrsm(1.0, L, transpose[:primals, primals:], lower=True)
    schur = _block_cholesky(blas.dsyrk(1.0, W, 1.0, transpose[primals:, primals:], trans=1, lower=True), 0)
    if schur is None:
        return None

    def solve(b: Array) -> Array:
        forward = blas.dtrsv(L, b[:primals], lower=True)
        y = schur(b[primals:] - forward @ W)
        return np.concatenate([blas.dtrsv(L, forward + W @ y, lower=True, trans=1), y])

    return solve


class _Sparse:
    """The sparse factorisation with pivots on the diagonal, as L D Lᵀ for a symmetric form."""

    def __init__(self, form: Monotone, watch: Watch) -> None:
        (starts, columns, values), n = form.rows, form.row.size
        self._negative = np.count_nonzero(form.is_dual) if form.symmetric else 0
        self._signs = 1.0 - 2.0 * form.is_dual * form.symmetric
        if form.symmetric:
            values = np.empty(values.size)
            symmetrise(form.rows, self._signs, values)
        self.matrix = Matrix(trusted_csr(values, columns.view(np.int32), starts.astype(np.int32), (n, n)))
        self._lu = SparseLU(watch, on_diagonal=True)

    def fits(self, work: float) -> bool:
        return self._lu.analyse(Operator(self.matrix, None, self._signs), work)

    def __call__(self, shift: Array) -> Solve | None:
        factor = self._lu.factor(Operator(self.matrix, None, self._signs * shift))
        if factor is None or factor.negative_pivots != self._negative:
            return None
        return (lambda b: factor.solve(self._signs * b)) if self._negative else factor.solve

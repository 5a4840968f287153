"""Step 1 of the method: find s with ‖rhs − V s‖ ≤ η‖rhs‖, or the least-squares step when there is none."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from fastinexp.arrays import EPS, Array, Indices
from fastinexp.compiled.measures import norm
from fastinexp.linear.choice import Choice, Method
from fastinexp.linear.direct.pivoted import dense_least_squares, solve_exactly
from fastinexp.linear.krylov.gmres import Gmres, damped_in_krylov_space, iteration_work
from fastinexp.linear.krylov.preconditioners import users_preconditioner
from fastinexp.linear.lsqr.solver import LsqrSolver
from fastinexp.linear.matrix import Matrix, have_one_pattern
from fastinexp.linear.operator import Operator
from fastinexp.linear.step import CALL_WORK, Inverse, LinearStep, never, patience, within
from fastinexp.linear.survey import dominant_order, is_surveyable
from fastinexp.linear.validation import trusted_csr
from fastinexp.watch import Watch

_REFINEMENTS = 20  # Iterations of GMRES with V's own factor, after which the factor is to blame.
_MOST_DENSE_ENTRIES = 5000 * 5000  # 200 MB.
# A dense matrix is stored as a sparse one if it has more rows than LAPACK factors at once, and this share of nonzeros.
_FEW_ROWS, _MOSTLY_ZEROS = 100, 0.05
_FEWEST_ITERATIONS = 4  # An old inverse needs about this many on a new V, so one that costs less is built again.
_START_WORK = 10 * CALL_WORK  # What GMRES spends on calls before its first iteration and after its last.
_TRUSTED_FORECAST = 3  # Times the work done. A slow start often ends abruptly, where V has changed in few places.
_SINGULAR_PRODUCTS = 2000  # LSQR might take for ever to settle the least-squares step of a singular V.

_EXTREME = 1e100  # The square of a right-hand side beyond this is near the end of the range.


class _Success(NamedTuple):
    """The method that served last, and the iterations that it took for each factor of e. LSQR has no `inverse`."""

    method: Method
    inverse: Inverse | None
    V: Operator
    pace: float


class LinearSolver:
    """One per Newton solve of n unknowns. It keeps what one step has built for as long as that serves the next."""

    def __init__(self, solver: str, preconditioner: object, n: int, watch: Watch) -> None:
        self._solver, self._watch = solver, watch
        is_named, scaled = preconditioner is None or isinstance(preconditioner, str), preconditioner is not None
        users = None if is_named else users_preconditioner(preconditioner, n)
        if solver == "lsqr" and users is not None and not users.has_transpose:
            raise TypeError('LSQR needs the transpose of the preconditioner: give it an rmatvec, or use "gmres"')
        self._may_reorder = solver == "auto" and users is None
        self._choice = Choice(solver, scaled, users, watch)
        self._gmres = Gmres(scaled, watch)
        self._lsqr = LsqrSolver(scaled, users, watch)
        self._last: _Success | None = None
        self._converted: tuple[Operator, Operator, Indices | None] | None = None
        self._ordered: tuple[sp.csr_array, Indices | None] | None = None
        self._failed_reuses = self._steps_without_reuse = 0

    def solve(self, V: Operator, rhs: Array, eta: float) -> LinearStep:
        size = norm(rhs)
        if not 0 < size < math.inf:
            return LinearStep(np.zeros(V.shape[1]), float(size != 0), 0, "none", "singular" if size else "solved")
        if not 1 / _EXTREME < size < _EXTREME:
            # The methods' goals and rates would underflow or overflow. A power of two changes no digit.
            power = math.frexp(size)[1]
            step = self.solve(V, np.ldexp(rhs, -power), eta)
            return step._replace(s=np.ldexp(step.s, power))
        V, order = self._in_best_form(V)
        rhs = rhs if order is None else rhs[order]
        iterations, best = 0, LinearStep(np.empty(0), 1.0, 0, "none", "singular")
        for step in self._attempts(V, rhs, eta):
            iterations += step.iterations
            # Of the failures a later one is preferred, since an earlier one may be far out along a null vector.
            keeps_earlier = step.outcome != "solved" and not step.ratio <= min(2 * best.ratio, 1.0)
            best = step._replace(s=best.s, ratio=best.ratio) if keeps_earlier else step
            if step.outcome == "solved":
                break
        return best._replace(s=best.s if best.s.size else np.zeros(V.shape[1]), iterations=iterations)

    def solve_damped(self, V: Operator, rhs: Array, scale: Array, damping: float, eta: float) -> LinearStep:
        """s = scale · u for the u that minimises ‖rhs − V diag(scale) u‖² + damping² ‖u‖²."""
        if not 0 < norm(rhs) < math.inf:
            return self.solve(V, rhs, eta)
        if V.matrix.has_transpose:
            return self._lsqr.solve_damped(V, rhs, scale, damping, eta)
        if V.shape[0] == V.shape[1]:
            return damped_in_krylov_space(V, rhs, scale, damping, self._watch)
        return self._lsqr.solve_damped(_expanded(V, "a system that is not square"), rhs, scale, damping, eta)

    def _in_best_form(self, V: Operator) -> tuple[Operator, Indices | None]:
        """V as it is best solved, and the order of its rows if that has changed."""
        if self._converted is None or self._converted[0] is not V:
            converted = self._in_best_storage(V)
            if (order := self._row_order(converted)) is not None:
                converted = converted.kept("reordered", partial(_reordered, converted, order))
            converted.matrix.is_shared = V.matrix.is_shared  # Each other form is kept with the matrix.
            self._converted = V, converted, order
        return self._converted[1:]

    def _row_order(self, V: Operator) -> Indices | None:
        """A pattern keeps the order that it was first given, since all that has been built is for that."""
        if not (self._may_reorder and V.p is None and is_surveyable(V.matrix)):
            return None
        if self._ordered is None or not have_one_pattern(self._ordered[0], V.matrix.data):
            self._ordered = V.matrix.data, V.matrix.cached("dominant order", partial(dominant_order, V.matrix))
        return self._ordered[1]

    def _in_best_storage(self, V: Operator) -> Operator:
        """V with its entries where they are needed, or in CSR format where it is mostly zeros."""
        matrix = V.matrix
        if matrix.kind == "dense" and self._solver == "auto" and min(V.shape) > _FEW_ROWS:
            return Operator(matrix.cached("sparse form", lambda: _sparse_form(matrix)) or matrix, V.p, V.q)
        if matrix.kind == "operator" and self._solver == "direct":
            return _expanded(V, 'linear_solver="direct"')
        if (self._solver == "lsqr" or V.shape[0] != V.shape[1]) and not matrix.has_transpose:
            return _expanded(V, "LSQR on an operator without rmatvec")
        return V

    def _attempts(self, V: Operator, rhs: Array, eta: float) -> Iterator[LinearStep]:
        if self._solver == "lsqr":
            yield self._lsqr.solve(V, rhs, eta, never)
            return
        if V.shape[0] != V.shape[1]:
            yield self._least_squares(V, rhs, eta)
            return
        yield from self._reuse(V, rhs, eta)
        self._last = None
        for method in self._choice.methods(V):
            if method.build is None:
                step = self._lsqr.solve(V, rhs, eta, method.give_up)
                self._last = _Success(method, None, V, 0.0) if step.outcome == "solved" else None
                yield step
                if step.outcome == "singular":
                    return
                continue
            try:
                inverse = method.build()
            except MemoryError:
                if V.matrix.kind == "operator":  # It may come from the user's own product.
                    raise
                if not method.final:
                    continue
                yield self._lsqr.solve(V, rhs, eta, never)
                return
            if inverse is not None:
                yield self._use(method, inverse, V, rhs, eta)
                del inverse  # Its memory is needed for the next.
            if method.final:
                yield self._least_squares(V, rhs, eta)
                return

    def _use(self, method: Method, inverse: Inverse, V: Operator, rhs: Array, eta: float) -> LinearStep:
        """Solve with an inverse that was built for V."""
        if inverse.is_exact:
            step = solve_exactly(V, inverse, rhs, eta)
            if step.outcome == "limit":
                refined = self._gmres.solve(V, inverse, rhs, eta, within(_REFINEMENTS * iteration_work(V, inverse)))
                step = refined._replace(method=inverse.name)
        else:
            step = self._gmres.solve(V, inverse, rhs, eta, method.give_up)
        if step.outcome == "solved":
            self._last = _Success(method, inverse, V, step.iterations / max(-math.log(step.ratio + 1e-300), 1.0))
        return step

    def _reuse(self, V: Operator, rhs: Array, eta: float) -> Iterator[LinearStep]:
        """Try the last inverse, for as long as that is cheaper than a new one."""
        if self._last is None or self._last.V.shape != V.shape:
            return
        method, inverse, built_for, pace = self._last
        if inverse is None:
            if built_for is V:
                yield self._lsqr.solve(V, rhs, eta, method.give_up)
            return
        if built_for is V:
            yield self._use(method, inverse, V, rhs, eta)
            return
        work, to_build = iteration_work(V, inverse), inverse.work_to_build + self._choice.work_to_prepare(method, V)
        is_cheap = to_build < _START_WORK + _FEWEST_ITERATIONS * work
        self._steps_without_reuse -= 1
        if self._solver == "direct" or is_cheap or self._steps_without_reuse >= 0:
            return
        afresh = to_build + (1 - pace * math.log(max(eta, EPS))) * work

        def give_up(spent: float, forecast: float) -> bool:
            return spent + min(forecast, _TRUSTED_FORECAST * spent) > afresh

        yield self._gmres.solve(V, inverse, rhs, eta, give_up)
        # Where V changes this much from step to step, it is likely to go on doing so.
        self._steps_without_reuse = 2**self._failed_reuses - 1
        self._failed_reuses += 1

    def _least_squares(self, V: Operator, rhs: Array, eta: float) -> LinearStep:
        is_square = V.shape[0] == V.shape[1]
        if V.matrix.kind == "sparse" and is_square:
            step = self._lsqr.solve(V, rhs, eta, patience(V, _SINGULAR_PRODUCTS))
            return step._replace(outcome="singular") if step.outcome == "limit" else step
        suits_lapack = V.matrix.kind == "dense" and (
            math.prod(V.shape) <= _MOST_DENSE_ENTRIES or self._solver == "direct"
        )
        if not (is_square or suits_lapack):
            return self._lsqr.solve(V, rhs, eta, never)
        return dense_least_squares(V, rhs, eta, self._watch)


def _reordered(V: Operator, order: Indices) -> Operator:
    """Stored zeros stay, so that the pattern does not depend on the values."""
    A = V.matrix.data
    if V.q is not None and V.q.any():
        indptr, indices, data, _ = V.with_diagonal()
        A = trusted_csr(data, indices, indptr, V.shape)
    return Operator(Matrix(A[order]))


def _sparse_form(matrix: Matrix) -> Matrix | None:
    is_sparse = np.count_nonzero(matrix.data) < _MOSTLY_ZEROS * matrix.data.size
    return Matrix(sp.csr_array(matrix.data)) if is_sparse else None


def _expanded(V: Operator, reason: str) -> Operator:
    m, n = V.shape
    if m * n > _MOST_DENSE_ENTRIES:
        raise ValueError(f"{reason} needs the entries of the matrix, and {m} by {n} is too many for a LinearOperator")
    return Operator(V.matrix.cached("entries", lambda: Matrix(Operator(V.matrix).explicit())), V.p, V.q)

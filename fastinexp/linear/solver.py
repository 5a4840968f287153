"""Step 1 of the method: find s with ‖rhs − V s‖ ≤ η‖rhs‖."""

from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, gmres, lsqr, splu

from fastinexp.arrays import Array
from fastinexp.watch import Watch

if TYPE_CHECKING:
    from fastinexp.linear.operator import Operator


class LinearStep(NamedTuple):
    s: Array
    ratio: float
    iterations: int
    method: str
    outcome: Literal["solved", "singular", "limit"]


class LinearSolver:
    """One per Newton solve."""

    def __init__(self, method: str, preconditioner: Any, watch: Watch) -> None:
        self._method, self._preconditioner, self._watch = method, preconditioner, watch

    def solve(self, V: "Operator", rhs: Array, eta: float) -> LinearStep:
        m, n = V.shape
        if m == n and self._method != "lsqr" and V.matrix.kind != "operator":
            matrix = V.explicit()
            try:
                s = splu(matrix.tocsc()).solve(rhs) if sp.issparse(matrix) else np.linalg.solve(matrix, rhs)
                if np.isfinite(s).all() and (ratio := _ratio(V, rhs, s)) <= max(eta, 1e-4):
                    return LinearStep(s, ratio, 0, "splu" if sp.issparse(matrix) else "lapack", "solved")
            except (RuntimeError, np.linalg.LinAlgError):
                pass
        if not V.matrix.has_transpose:
            s, info = gmres(LinearOperator(V.shape, V.dot, dtype=float), rhs, rtol=max(eta, 1e-6), maxiter=20)
            return LinearStep(s, _ratio(V, rhs, s), 0, "gmres", "limit" if info else "solved")
        return self.solve_damped(V, rhs, np.ones(n), 0.0, eta)

    def solve_damped(self, V: "Operator", rhs: Array, scale: Array, damping: float, eta: float) -> LinearStep:
        scaled = LinearOperator(V.shape, lambda u: V.dot(scale * u), lambda y: scale * V.tdot(y), dtype=float)
        u, stop, count = lsqr(scaled, rhs, damping, atol=0, btol=eta, conlim=0, iter_lim=20 * V.shape[1] + 100)[:3]
        s = scale * u
        outcome = "limit" if stop == 7 else "solved" if damping or stop in (0, 1, 4) else "singular"
        return LinearStep(s, _ratio(V, rhs, s), count, "lsqr", outcome)


def _ratio(V: "Operator", rhs: Array, s: Array) -> float:
    return float(np.linalg.norm(rhs - V.dot(s)) / (np.linalg.norm(rhs) or 1.0))

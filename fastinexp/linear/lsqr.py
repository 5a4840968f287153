"""Step 1 by LSQR."""

from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from fastinexp.arrays import Array
from fastinexp.linear.operator import Operator
from fastinexp.watch import Watch


class LsqrStep(NamedTuple):
    s: Array
    ratio: float
    iterations: int
    method: str
    outcome: Literal["solved", "singular", "limit"]


class LsqrSolver:
    """LSQR for the steps of one Newton solve."""

    def __init__(self, preconditioner: Any, watch: Watch) -> None:
        self._watch = watch

    def solve(self, V: Operator, rhs: Array, eta: float, limit: int | None = None) -> LsqrStep:
        return self.solve_damped(V, rhs, np.ones(V.shape[1]), 0.0, eta, limit)

    def solve_damped(
        self, V: Operator, rhs: Array, scale: Array, damping: float, eta: float, limit: int | None = None
    ) -> LsqrStep:
        scaled = LinearOperator(V.shape, lambda u: V.dot(scale * u), lambda y: scale * V.tdot(y), dtype=float)
        u, stop, iterations = lsqr(scaled, rhs, damping, 0, eta, 0, limit or 1000 + 50 * V.shape[1])[:3]
        ratio = float(np.linalg.norm(rhs - V.dot(scale * u)) / (np.linalg.norm(rhs) or 1.0))
        outcome: Any = "limit" if stop == 7 else "solved" if stop in (1, 4) or damping else "singular"
        return LsqrStep(scale * u, ratio, iterations, "lsqr", outcome)

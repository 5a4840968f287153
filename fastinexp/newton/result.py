"""What a solve returns."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult


class Status(IntEnum):
    """Why a solve ended. Only `CONVERGED` is a success."""

    CONVERGED = 0
    MAX_ITERATIONS = 1
    TIME_LIMIT = 2
    PRECISION_LIMIT = 3
    NO_ROOT_FOUND = 4
    SINGULAR = 5
    NOT_FINITE = 6
    LINEAR_SOLVER_LIMIT = 7
    PROJECTION_FAILED = 8
    WRONG_JACOBIAN = 9
    STOPPED = 10
    ERROR = 11


class Step(NamedTuple):
    """One entry of `Result.history`.

    Attributes:
        residual: ‖f‖₂ after the step.
        eta: The forcing term asked of the linear solve.
        theta: The forcing term asked of the projection.
        inner_iterations: Iterations of the linear solver.
        oracle_calls: Calls of the set's linear oracle.
        gap: The projection's certificate, max ⟨y − w, z − w⟩ over z in the set. It is 0 for an exact projection.
        linear_solver: The linear solver that was used, such as "multifrontal" or "lsqr+ichol".
        projection: "none" (y was in the set), "exact", "inexact", "fallback" (exact, after Frank–Wolfe gave up) or
            "uncertified" (in the set, but the gap is above its bound).
        kind: "newton" for a step of the published method, or the name of the safeguard or other method that made it.
        attempt: 0 from the first start, 1 from the first restart, and so on.
    """

    residual: float
    eta: float = 0.0
    theta: float = 0.0
    inner_iterations: int = 0
    oracle_calls: int = 0
    gap: float = 0.0
    linear_solver: str = "none"
    projection: str = "none"
    kind: str = "newton"
    attempt: int = 0


class Result(OptimizeResult):
    """The outcome of a solve, as a `scipy.optimize.OptimizeResult`.

    Attributes:
        x: The solution, or the best point found. It is always in the set.
        fun: The residual vector at `x`.
        residual: Its 2-norm.
        success: Whether `x` passed the stopping test.
        status: A `Status`.
        message: What happened and, after a failure, what to try.
        nit: Steps taken, over all starts.
        nfev: Evaluations of f, finite differences included.
        njev: Jacobians formed.
        history: A `Step` for each step.
        initial_residual: ‖f‖₂ at the start.
    """

    def plot(self) -> Any:
        """Draw the residual, the forcing terms and the inner work by step, and return the matplotlib figure."""
        from fastinexp.plotting import plot_history

        return plot_history(self)

    def __repr__(self) -> str:
        if not {"status", "message", "x", "residual", "nit", "nfev"} <= self.keys():
            return super().__repr__()
        x = np.array2string(np.asarray(self.x), threshold=8, precision=8, max_line_width=120)
        return (
            f"{self.status.name}: {self.message}\n"
            f"  residual {self.residual:.3g}, steps {self.nit}, evaluations {self.nfev}\n"
            f"  x = {x}"
        )

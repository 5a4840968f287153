"""What each status means, and what to try."""

import math

from fastinexp.newton.problem import Point
from fastinexp.newton.restarts import allowed_restarts
from fastinexp.newton.result import Status
from fastinexp.newton.run import Run

_MESSAGES = {
    Status.MAX_ITERATIONS: "The limit on steps was reached with the residual at {residual}. If the history shows it "
    "still falling, raise maxiter or start again from x; if not, try {ways_out}.",
    Status.TIME_LIMIT: "The time limit was reached with the residual at {residual}. Raise time_limit, or start again "
    "from x.",
    Status.PRECISION_LIMIT: "The residual has reached its rounding floor at {residual}, above the tolerance. x is as "
    "accurate as floating point allows. Raise tol, or leave it at its default.",
    Status.NO_ROOT_FOUND: "No root was found{where}: the residual stopped falling at {residual}, and x is the best "
    "point found. There may be no root{where}. Check the equations{and_set}, or try {ways_out}.",
    Status.SINGULAR: "The Jacobian is singular and the step made no progress, with the residual at {residual}. There "
    "may be no root. Try {ways_out}.",
    Status.NOT_FINITE: "The function or its Jacobian is not finite (NaN or infinite) {not_finite}. Start where it is "
    "defined, or add a constraint that keeps x there.",
    Status.LINEAR_SOLVER_LIMIT: "The linear solver reached its iteration limit, and the residual stopped falling at "
    "{residual}. Try linear_solver='direct', or a preconditioner.",
    Status.PROJECTION_FAILED: "The inexact projection could not reach its certificate, and the residual stopped "
    "falling at {residual}. Check that the oracle minimises, or give the set an exact projection.",
    Status.STOPPED: "The callback stopped the solve, with the residual at {residual}.",
}


def describe(status: Status, run: Run, point: Point) -> str:
    if status == Status.CONVERGED:
        return "A root was found."
    region = run.region
    constrained = not region.is_box or bool((region.lower > -math.inf).any() or (region.upper < math.inf).any())
    more_restarts = f"restarts={max(10, 4 * allowed_restarts(run, point.x.size))}"
    message = _MESSAGES[status].format(
        residual=f"{point.norm:.3g}",
        where=" in the set" if constrained else "",
        and_set=" and the constraint" if constrained else "",
        ways_out="method='auto'" if run.options.method == "local" else f"another start or {more_restarts}",
        not_finite="at any point that was tried" if point.norm == math.inf else "just beyond the best point found",
    )
    if run.met_linear_limit and status != Status.LINEAR_SOLVER_LIMIT:
        message += " The linear solver reached its iteration limit on the way; a preconditioner may help."
    return message

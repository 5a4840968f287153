"""A whole solve: the problem's phases in turn, and the result."""

from contextlib import suppress

import numpy as np

from fastinexp.arrays import Array
from fastinexp.newton.messages import describe, how_to_accept
from fastinexp.newton.options import Options
from fastinexp.newton.point import Point
from fastinexp.newton.problem import Problem
from fastinexp.newton.result import Result, Status
from fastinexp.newton.run import Finished, Run
from fastinexp.sets.region import Region
from fastinexp.watch import TimeUp, Watch

# Attempts whose residuals differ by less than this share ended at one point, and the first of them names the failure.
_SAME_RESIDUAL = 1e-6


def find_root(problem: Problem, x0: Array, region: Region, options: Options, watch: Watch) -> Result:
    """Solve from x0, a point of the region."""
    run = Run(problem, x0, region, options, watch)
    # Trial points overflow and leave f's domain as a matter of course, and the loop deals with that.
    with np.errstate(all="ignore"):
        status, point = _search(run)
        if status == Status.CONVERGED and point is not None:
            return _result(run, point, status, "A root was found.")
        return _failure(run, status)


def _search(run: Run) -> tuple[Status, Point | None]:
    try:
        for phase in run.problem.phases:
            phase(run)
        run.check_steps()
    except Finished as finished:
        return finished.status, finished.point
    except TimeUp:
        return Status.TIME_LIMIT, None
    least = min((ending.point.norm for ending in run.endings), default=0.0) * (1 + _SAME_RESIDUAL)
    status = next((ending.status for ending in run.endings if ending.point.norm <= least), Status.NO_ROOT_FOUND)
    if status == Status.NO_ROOT_FOUND and run.history and run.history[-1].projection == "uncertified":
        return Status.PROJECTION_FAILED, None
    return Status.LINEAR_SOLVER_LIMIT if status == Status.NO_ROOT_FOUND and run.met_linear_limit else status, None


def _failure(run: Run, status: Status) -> Result:
    # The result needs a point, however little time was given.
    with run.watch.suspended():
        point, tol = run.best, run.options.tol
    if tol is not None and point.norm <= tol:
        return _result(run, point, Status.CONVERGED, "A root was found.")
    message = describe(status, run, point)
    # A diagnosis may evaluate f, and is dropped if there is no time left for that.
    with suppress(TimeUp, Finished):
        status, message = run.problem.report.diagnose(point, status, message)
    return _result(run, point, status, message + how_to_accept(status, run, point))


def _result(run: Run, point: Point, status: Status, message: str) -> Result:
    run.watch.say(message)
    nfev, njev = run.problem.report.counts
    return Result(
        x=point.x,
        fun=run.problem.report.residual_of(point),
        **run.problem.report.fields(point),
        residual=point.norm,
        success=status == Status.CONVERGED,
        status=status,
        message=message,
        nit=len(run.history),
        nfev=nfev,
        njev=njev,
        history=run.history,
        initial_residual=run.start.norm,
    )

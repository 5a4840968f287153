"""A whole solve: the Newton loop from each start in turn, and the result."""

import math
from contextlib import suppress

import numpy as np

from fastinexp.arrays import Array
from fastinexp.newton.loop import iterate
from fastinexp.newton.messages import describe
from fastinexp.newton.options import Options
from fastinexp.newton.problem import Point, Problem, Start
from fastinexp.newton.restarts import allowed_restarts, further_starts
from fastinexp.newton.result import Result, Status
from fastinexp.newton.run import Run, Stopped
from fastinexp.sets.region import Region
from fastinexp.watch import TimeUp, Watch

_POLISHING_STEPS = 50


def find_root(problem: Problem, x0: Array, region: Region, options: Options, watch: Watch) -> Result:
    """Solve from x0, a point of the region."""
    # Trial points overflow and leave f's domain as a matter of course, and the loop deals with that.
    with np.errstate(all="ignore"):
        return _solve(Run(problem, region, options, watch), x0)


def _solve(run: Run, x0: Array) -> Result:
    problem, options, watch = run.problem, run.options, run.watch
    try:
        status, point = _try_starts(run, x0)
    except (TimeUp, Stopped) as interruption:
        status = Status.TIME_LIMIT if isinstance(interruption, TimeUp) else Status.STOPPED
        point = run.best or run.evaluate(x0)
    assert run.first is not None and run.best is not None
    if status != Status.CONVERGED:
        point = run.best
        if options.tol is not None and point.norm <= options.tol:
            status = Status.CONVERGED
    message = describe(status, run, point)
    if status != Status.CONVERGED:
        # A diagnosis may evaluate f, and is dropped if there is no time left for that.
        with suppress(TimeUp, Stopped):
            status, message = problem.diagnose(point, status, message)
    watch.say(message)
    nfev, njev = problem.counts
    return Result(
        x=point.x,
        **problem.fields(point),
        residual=point.norm,
        success=status == Status.CONVERGED,
        status=status,
        message=message,
        nit=len(run.history),
        nfev=nfev,
        njev=njev,
        history=run.history,
        initial_residual=run.first.norm,
    )


def _try_starts(run: Run, x0: Array) -> tuple[Status, Point]:
    problem, maxiter = run.problem, run.options.maxiter
    run.can_restart = allowed_restarts(run, x0.size) > 0
    ends: list[Array] = []
    failure, least = Status.NOT_FINITE, math.inf
    starts = problem.starts(x0, further_starts(run, x0, ends), lambda: run.best or run.evaluate(x0))
    for start in starts:
        # A front end's cheap guesses are part of the attempt in hand.
        is_guess = start.most_steps is not None and start.most_steps <= 1
        run.attempt = len(ends)
        status, point = iterate(run, start)
        if status in (Status.CONVERGED, Status.PRECISION_LIMIT):
            return status, point
        if maxiter is not None and len(run.history) >= maxiter:
            return Status.MAX_ITERATIONS, point
        if not is_guess:
            ends.append(point.x)
        if point.norm < least * (1 - 1e-6):
            failure, least = status, point.norm
    assert run.best is not None
    if failure == Status.NO_ROOT_FOUND and problem.rescale and (run.can_restart or run.best.norm < 0.5 * least):
        # The attempts minimised a weighted residual, but the best point is the one with the least plain residual.
        run.attempt += 1
        status, point = iterate(run, Start(run.best.x, most_steps=_POLISHING_STEPS, plain=True))
        if status == Status.CONVERGED:
            return status, point
    if failure == Status.NO_ROOT_FOUND and run.history and run.history[-1].projection == "uncertified":
        failure = Status.PROJECTION_FAILED
    elif failure == Status.NO_ROOT_FOUND and run.met_linear_limit:
        failure = Status.LINEAR_SOLVER_LIMIT
    return failure, run.best

"""The Newton loop: Algorithm 1 of de Oliveira and Ferreira, from one starting point.

`method="local"` takes every step as it comes. `method="auto"` lets the safeguard replace a step that does not help.
"""

import math

from fastinexp.newton.forcing import forcing_terms
from fastinexp.newton.problem import Point, Start
from fastinexp.newton.result import Status, Step
from fastinexp.newton.run import Run
from fastinexp.newton.safeguard import Safeguard
from fastinexp.newton.stopping import Stopping


def iterate(run: Run, start: Start) -> tuple[Status, Point]:
    problem, step_limit = run.problem, run.step_limit(start)
    point = run.evaluate(start.x)
    if point.norm == math.inf:
        return Status.NOT_FINITE, point
    if start.kind is not None and len(run.history) < step_limit:
        run.record(
            point, Step(point.norm, inner_iterations=start.inner_iterations, kind=start.kind, attempt=run.attempt)
        )
    if run.is_root(point):
        return Status.CONVERGED, point
    if len(run.history) >= step_limit:
        return Status.MAX_ITERATIONS, point
    safeguard, stopping = Safeguard(run, start, point), Stopping(run)
    V, ratio = None, 1.0
    while not run.is_root(point):
        if len(run.history) >= step_limit:
            return Status.MAX_ITERATIONS, point

        if point.norm == 0:
            return Status.NO_ROOT_FOUND, point

        # Step 1: y = x + s with ‖f + V s‖ ≤ η‖f‖.
        last_V, V = V, problem.jacobian(point)
        if V is None:
            return Status.NOT_FINITE, point
        eta, theta = forcing_terms(run, point, ratio, V is last_V)
        model = safeguard.model(point, V)
        linear = model.newton_step(eta)
        run.met_linear_limit |= linear.outcome == "limit"

        # Step 2: a feasible inexact projection of y.
        full = safeguard.full_step(model, linear, theta)
        at_floor = stopping.floor_reached(point, full.point, linear)
        if at_floor is not None and run.options.tol is None:
            return Status.CONVERGED, at_floor
        move = safeguard.judge(model, linear, full, theta) if at_floor is None else full
        if move is None:
            if safeguard.try_again(point):
                V = None
                continue
            return stopping.stalled(point, safeguard.obstacle)

        reached = stopping.with_zeros(point, move.point)
        projection = move.projection
        run.record(
            reached,
            Step(
                reached.norm,
                eta,
                theta,
                linear.iterations + move.iterations,
                projection.oracle_calls,
                projection.gap,
                linear.method,
                projection.kind,
                move.kind,
                run.attempt,
            ),
        )
        point, ratio = reached, reached.norm / max(point.norm, 5e-324)
        if stopping.out_of_precision() and not run.is_root(point):
            return Status.PRECISION_LIMIT, point
        if safeguard.stagnates(model, point) and not run.is_root(point):
            return stopping.stalled(point, safeguard.obstacle)
        point = problem.advance(point)
    return Status.CONVERGED, point

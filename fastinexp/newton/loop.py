"""The Newton loop: Algorithm 1 of de Oliveira and Ferreira, from one starting point.

From x in C, take V in the generalised Jacobian of f, and

1. find y = x + s with ‖f + V s‖ ≤ η‖f‖;
2. go to a w in C with ⟨y − w, z − w⟩ ≤ θ‖y − x‖² for all z in C.

With `method="local"` that is all. With "auto", a strategy may replace a step that does not help.
"""

import math
import sys

from fastinexp.arrays import Array
from fastinexp.newton.endgame import Endgame
from fastinexp.newton.forcing import forcing_terms
from fastinexp.newton.globalisation.backtracking import Backtracking
from fastinexp.newton.globalisation.descent import Descent
from fastinexp.newton.globalisation.moves import Move, Proposal, Strategy, Unguarded
from fastinexp.newton.globalisation.natural import Natural
from fastinexp.newton.history import Step
from fastinexp.newton.model import Model, Sizes
from fastinexp.newton.point import Point
from fastinexp.newton.result import Status
from fastinexp.newton.run import Ending, Run
from fastinexp.newton.tuning import STEPS_FROM_THE_START, Tuning
from fastinexp.newton.verdict.claim import Finding


def iterate(run: Run, x: Array, tuning: Tuning, kind: str | None = None, inner_iterations: int = 0) -> Ending:
    """One attempt from x, which is offered first as in `Run.offer`. It returns only if it fails."""
    run.judge.trail.restart(x)
    point = run.offer(x, kind, inner_iterations)
    best_before = run.best
    ending = _attempt(run, point, tuning)
    while run.options.method == "auto" and run.problem.linearisation.learn_from(run.start, ending.point):
        run.forget_verdicts()
        ending = _attempt(run, ending.point, tuning)
    return run.end_attempt(ending, best_before)


def _attempt(run: Run, point: Point, tuning: Tuning) -> Ending:
    if point.norm == math.inf:
        return Ending(Status.NOT_FINITE, point)
    residual, linearisation = run.problem.residual, run.problem.linearisation
    is_guarded = run.options.method == "auto"
    strategy = _strategy(run, tuning, point) if is_guarded else Unguarded()
    endgame, sizes, step_limit = Endgame(run), Sizes(point.x, linearisation.units), _step_limit(run, tuning)
    V, ratio = None, 1.0
    while True:
        finding = run.conclude(point)
        if finding != Finding.RESIDUAL or point.norm == 0:
            return Ending(Status.NO_ROOT_FOUND, point, finding)
        run.check_steps()
        if len(run.history) >= step_limit:
            return Ending(Status.MAX_ITERATIONS, point)

        last_V, V = V, linearisation.jacobian(point)
        if V is None:
            return Ending(Status.NOT_FINITE, point)
        eta, theta = forcing_terms(run, tuning, point, ratio, V is last_V)
        model = Model(run, point, V, sizes.follow(point.x), tuning)

        # Step 1, and then step 2.
        linear = model.correction(point.f, eta)
        proposal = Proposal(model, linear, theta, tuning.bound_margin * is_guarded)
        run.met_linear_limit |= linear.outcome == "limit"

        move = proposal.full if endgame.at_floor(proposal) else strategy.choose(proposal)
        if move is None:
            if is_guarded and linearisation.improve(point):
                V = None
                continue
            return Ending(strategy.obstacle, point, endgame.settle(model, point))

        reached = endgame.with_zeros(point, move)
        run.record(reached, _step(reached, proposal, move, eta))
        if strategy.stagnates(model, reached):
            return Ending(strategy.obstacle, reached, endgame.settle(model, reached))
        point, ratio = residual.advance(reached), reached.norm / max(point.norm, sys.float_info.min)


def _strategy(run: Run, tuning: Tuning, point: Point) -> Strategy:
    if tuning.strategy == "natural":
        return Natural()
    return Backtracking(point) if tuning.strategy == "backtracking" else Descent(run, tuning, point)


def _step_limit(run: Run, tuning: Tuning) -> float:
    """The length that the history may reach in this attempt, apart from `maxiter`."""
    if tuning.most_steps is None:
        return len(run.history) + STEPS_FROM_THE_START if run.options.maxiter is None else math.inf
    return len(run.history) + tuning.most_steps


def _step(reached: Point, proposal: Proposal, move: Move, eta: float) -> Step:
    linear, projection = proposal.linear, move.projection
    work = linear.iterations + move.iterations, projection.oracle_calls, projection.gap
    return Step(reached.norm, eta, proposal.theta, *work, linear.method, projection.kind, move.kind)

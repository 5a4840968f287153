"""What all the phases of one solve share: its parts, its history, its best point and its verdicts."""

import math
from functools import cached_property
from typing import NamedTuple, NoReturn

import numpy as np

from fastinexp.arrays import Array, Indices
from fastinexp.compiled.measures import norm
from fastinexp.linear.damped import DampedSolver
from fastinexp.linear.solver import LinearSolver
from fastinexp.newton.history import Step
from fastinexp.newton.options import Options
from fastinexp.newton.point import Point, State
from fastinexp.newton.problem import Problem
from fastinexp.newton.result import Status
from fastinexp.newton.tuning import SMALL_SYSTEM
from fastinexp.newton.verdict.claim import Finding, Verdict
from fastinexp.newton.verdict.judge import Judge
from fastinexp.sets.region import Region
from fastinexp.watch import Watch

# This many times further out, rounding error alone can lower a residual a little.
_FAR_OUT = 1e6


class Finished(Exception):
    """Ends a solve from any depth. Only a success names its point."""

    def __init__(self, status: Status, point: Point | None = None) -> None:
        self.status, self.point = status, point


class Stopped(Finished):
    """The callback raised `StopIteration`, or a front end's own limit was reached."""

    def __init__(self) -> None:
        super().__init__(Status.STOPPED)


class Ending(NamedTuple):
    """How an attempt failed, where, and what the verdict found there."""

    status: Status
    point: Point
    finding: Finding = Finding.RESIDUAL


class Run:
    """`x0` is the start, in the set. `endings` has an entry for each attempt that has failed."""

    def __init__(self, problem: Problem, x0: Array, region: Region, options: Options, watch: Watch) -> None:
        self.problem, self.x0, self.region, self.options, self.watch = problem, x0, region, options, watch
        if options.preconditioner is not None and not isinstance(options.preconditioner, str):
            self.linear  # noqa: B018  A malformed preconditioner is refused even if no step is needed.
        self.history: list[Step] = []
        self.endings: list[Ending] = []
        self.first: Point | None = None
        self.met_linear_limit = False
        self._best: Point | None = None
        self._judge: Judge | None = None
        self._judged: tuple[Array, bool, Verdict] | None = None

    @cached_property
    def linear(self) -> LinearSolver:
        return LinearSolver(self.options.linear_solver, self.options.preconditioner, self.x0.size, self.watch)

    @cached_property
    def damped(self) -> DampedSolver:
        return DampedSolver(self.linear, self.options.linear_solver in ("auto", "direct"), self.watch)

    @property
    def judge(self) -> Judge:
        if self._judge is None:
            self._judge = Judge(self.problem.evidence, self.x0, self.region)
        return self._judge

    @cached_property
    def free(self) -> Indices:
        """The unknowns that their bounds do not fix."""
        return np.flatnonzero(self.region.lower < self.region.upper)

    @cached_property
    def is_flat(self) -> bool:
        """Whether the set has no interior."""
        region = self.region
        return region.equalities is not None or bool(np.count_nonzero(region.lower == region.upper))

    @property
    def can_restart(self) -> bool:
        """Whether a failed attempt is followed by many more, so that it had better end soon."""
        restarts = self.options.restarts
        return self.x0.size <= SMALL_SYSTEM and self.options.method == "auto" if restarts is None else restarts > 0

    @property
    def start(self) -> Point:
        return self.first or self.evaluate(self.x0)

    @property
    def best(self) -> Point:
        """The point with the least residual so far, or the start."""
        return self._best or self.start

    def evaluate(self, x: Array) -> Point:
        if self._best is not None:
            self.watch.tick()
        return self.note(self.problem.residual.evaluate(x))

    def note(self, point: Point) -> Point:
        """Count a point among those that a failure may report."""
        if self._best is None:
            self.first = self._best = point
        elif point.norm < self._best.norm and not _may_be_luck(point, self._best):
            self._best = point
        return point

    def excess(self, point: Point) -> float:
        return self.problem.evidence.excess(point) if point.norm < math.inf else math.inf

    def verdict(self, point: Point, settled: bool = False) -> Verdict:
        """The verdict that the default `tol` gives. Unless steps have `settled`, only a likely point is looked at."""
        if self._judged is not None and self._judged[0] is point.x:
            _, was_settled, verdict = self._judged
            if was_settled or not settled or verdict.finding != Finding.RESIDUAL:
                return verdict
        if not settled and self.excess(point) > 1:
            return Verdict(Finding.RESIDUAL)
        verdict = self.judge.verdict(point, settled, lambda: self.linear)
        self._judged = point.x, settled, verdict
        return verdict

    def forget_verdicts(self) -> None:
        """For when more has become known of f."""
        self._judged = None
        self.judge.forget_doubts()

    def is_root(self, point: Point) -> bool:
        tol = self.options.tol
        return self.verdict(point).finding == Finding.ROOT if tol is None else point.norm <= tol

    def conclude(self, point: Point, settled: bool = False) -> Finding:
        """End the solve if the point is a root, or has `settled` as near to one as it can. Else say why not."""
        tol = self.options.tol
        if tol is not None and point.norm <= tol:
            raise Finished(Status.CONVERGED, point)
        if tol is not None and not settled:
            return Finding.RESIDUAL
        finding = self.verdict(point, settled).finding
        if finding == Finding.ROOT:
            raise Finished(Status.CONVERGED if tol is None else Status.PRECISION_LIMIT, point)
        return finding

    def offer(self, x: Array, kind: str | None = None, inner_iterations: int = 0, settled: bool = False) -> Point:
        """Evaluate a point of the set and judge it. One with a `kind` took real work, and is a step of the history."""
        if kind is not None:
            self.check_steps()
        point = self.evaluate(x)
        if point.norm < math.inf:
            if kind is None:
                self.judge.trail.add(point)
            else:
                self.record(point, Step(point.norm, inner_iterations=inner_iterations, kind=kind))
            self.conclude(point, settled)
        return point

    def offer_step(self, point: Point, step: Step, settled: bool = False) -> Finding:
        """The same, for a phase that iterates by its own means and has evaluated the point."""
        self.check_steps()
        self.record(self.note(point), step)
        return self.conclude(point, settled)

    def check_steps(self) -> None:
        """End the solve if `maxiter` allows no further step."""
        if self.options.maxiter is not None and len(self.history) >= self.options.maxiter:
            self.give_up(Status.MAX_ITERATIONS)

    def give_up(self, status: Status) -> NoReturn:
        """End the solve at the best point, with no further phase."""
        raise Finished(status)

    def end_attempt(self, ending: Ending, best_before: Point | None = None) -> Ending:
        """Note a failure. The one with the least residual gives the solve its status."""
        self.endings.append(ending)
        if ending.finding == Finding.HIDDEN:
            # So far out, a small residual is luck.
            self._best = best_before or self.first
        elif ending.point.norm < math.inf:
            self.judge.trail.end_attempt(ending.point)
        return ending

    def state(self, point: Point) -> State:
        return State(point.x.copy(), self.problem.report.residual_of(point).copy(), point.norm, len(self.history))

    def record(self, point: Point, step: Step) -> None:
        self.judge.trail.add(point)
        self.history.append(step._replace(attempt=len(self.endings)) if self.endings else step)
        if self.watch.verbose:
            self.watch.say(
                f"step {len(self.history):3}  residual {step.residual:9.3e}  {step.kind}, "
                f"{step.linear_solver} ({step.inner_iterations} iterations), projection {step.projection}"
            )
        if self.options.callback is not None:
            try:
                self.options.callback(self.state(point))
            except StopIteration:
                raise Stopped from None


def _may_be_luck(point: Point, best: Point) -> bool:
    return point.norm > best.norm / 2 and norm(point.x) > _FAR_OUT * norm(best.x) > 0

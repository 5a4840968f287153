"""The order in which the methods for a variational inequality are tried."""

import math
from functools import cached_property

import numpy as np

from fastinexp.arrays import Array, Indices
from fastinexp.compiled.measures import norm
from fastinexp.newton.history import Step
from fastinexp.newton.loop import iterate
from fastinexp.newton.point import Point
from fastinexp.newton.problem import Phase
from fastinexp.newton.restarts import restarts
from fastinexp.newton.result import Status
from fastinexp.newton.run import Ending, Run
from fastinexp.newton.tuning import SMALL_SYSTEM, Tuning
from fastinexp.newton.verdict.claim import Finding
from fastinexp.problems.variational.arc import trace
from fastinexp.problems.variational.decomposition import Decomposition
from fastinexp.problems.variational.gap import Gap, best_vertex
from fastinexp.problems.variational.inequality import Inequality, Sample
from fastinexp.problems.variational.interior import InteriorPoints, cones_of
from fastinexp.problems.variational.normal_map import NormalMap, Place
from fastinexp.problems.variational.normal_system import NormalSystem
from fastinexp.problems.variational.path import follow, settle
from fastinexp.sets.smoothing import smoothing_of

# How far the first attempt may stray from the path, and then the second. Bold steps are quick, and mostly enough.
_WIDE, _NARROW = 1.7, 0.17
# Paths from the best point so far go on for as long as one of the last few has halved the residual.
_MOST_RECENTRINGS, _FRUITLESS = 8, 3
# The interior-point method lowers μ by this factor at most. Beyond it the cones' determinants are all rounding.
_FINEST = 1e-9
# Its proximal problems have these pulls, until this many in a row have failed to halve the residual.
_PULLS, _FRUITLESS_PULLS = [0.1 / 3**k for k in range(25)], 8
# Each starts this many projected steps inside the set, and lowers μ by this factor.
_ROOM, _COARSE = 3.0, 1e-2
# Decomposition has stalled when the gap has not fallen by a tenth in this many steps, and as many for each point kept.
_PATIENCE, _PATIENCE_A_POINT, _PROGRESS = 20, 4, 0.9


class Search:
    """Each method that takes only a `Run` is a phase."""

    def __init__(self, problem: Inequality) -> None:
        self._problem = problem
        self._system: NormalSystem | None = None

    @cached_property
    def _cones(self) -> tuple[Indices, Indices] | None:
        return cones_of(self._problem.region)

    def phases(self, method: str, projection: str) -> tuple[Phase, ...]:
        region, is_gap = self._problem.region, isinstance(self._problem, Gap)
        by_oracle = [self.decompose] if is_gap or (projection == "inexact" and region.is_bounded) else []
        if is_gap:
            # A step on the path takes n projections, each by Frank–Wolfe.
            others = [self.follow_boldly] if method == "auto" and region.size <= SMALL_SYSTEM else []
        elif method == "local":
            others = [self.newton]
        else:
            others = [self.follow_boldly, self.go_inside, self.measure_noise, self.pull_inside]
            others += [self.follow_closely, self.recentre, self.follow_by_arc, self.newton]
        return self.begin, *by_oracle, *others, self.restart

    def begin(self, run: Run) -> None:
        run.offer(run.x0)

    def follow_boldly(self, run: Run) -> None:
        if (normal := self._normal_map(run, run.first, is_warm=True)) is not None:
            self._follow(normal, normal.start, _WIDE, is_patient=self._cones is None)

    def go_inside(self, run: Run) -> None:
        if self._cones is not None and (normal := self._normal_map(run, run.first, is_warm=False)) is not None:
            # The multipliers must grow to the size of F, and from far below it that takes many short steps.
            force = float(np.abs(normal.smoothing.units * normal.origin.F).max())
            mu = math.sqrt(normal.length * max(force, normal.length))
            found = InteriorPoints(normal, *self._cones).run(normal.centre, mu, _FINEST * normal.length)
            if found is not None:
                self._follow(normal, normal.at(found[0].y, found[0].mu), _WIDE, is_patient=False)

    def measure_noise(self, run: Run) -> None:
        """F may be noisier than its Jacobian shows. That is dear to measure, so it waits for a second failure."""
        run.conclude(run.best, settled=True)

    def pull_inside(self, run: Run) -> None:
        """The proximal point method. A pull toward the last answer makes up for what F lacks in monotonicity."""
        origin, mark, waited = run.first, math.inf, 0
        for pull in _PULLS:
            if self._cones is None or (normal := self._normal_map(run, origin, is_warm=False)) is None:
                return
            mu = _ROOM * normal.length
            if (found := InteriorPoints(normal, *self._cones).run(normal.start.y, mu, _COARSE * mu, pull)) is None:
                return
            origin = self._problem.sample(found[1].x, found[1].F)
            mark, waited = (origin.norm, 0) if origin.norm < mark / 2 else (mark, waited + 1)
            if waited > _FRUITLESS_PULLS:
                return

    def follow_closely(self, run: Run) -> None:
        self._follow_closely_from(run, run.first)

    def recentre(self, run: Run) -> None:
        """The proximal point method: each path pulls toward the best point of those before it."""
        residuals = [math.inf] * _FRUITLESS
        while len(residuals) < _FRUITLESS + _MOST_RECENTRINGS and run.best.norm < residuals[-_FRUITLESS] / 2:
            residuals.append(run.best.norm)
            self._follow_closely_from(run, run.best)
            if run.best.norm == residuals[-1]:
                break

    def follow_by_arc(self, run: Run) -> None:
        if (normal := self._normal_map(run, run.first, is_warm=False)) is not None:
            for place in trace(normal):
                self._follow(normal, place, _NARROW)

    def newton(self, run: Run) -> None:
        """After paths in balanced units have failed, the user's own units are a second opinion."""
        self._iterate(run, run.x0, Tuning(), balances=not run.endings)

    def decompose(self, run: Run) -> None:
        self._decompose(run, run.x0)

    def restart(self, run: Run) -> None:
        for x, tuning in restarts(run, Tuning()):
            if isinstance(self._problem, Gap):
                self._decompose(run, x)
            else:
                self._iterate(run, x, tuning)

    def _iterate(self, run: Run, x: Array, tuning: Tuning, balances: bool = True) -> None:
        """The Newton loop on the natural residual."""
        F = self._problem.mapping(x)
        balances = balances and norm(F) < math.inf
        self._problem.use(self._problem.balanced(x, F) if balances else smoothing_of(run.region, np.ones(x.size)))
        iterate(run, x, tuning)

    def _normal_map(self, run: Run, origin: Point | None, is_warm: bool) -> NormalMap | None:
        assert isinstance(origin, Sample)
        if origin.norm == math.inf:
            return None
        self._system = self._system or NormalSystem(run.options, lambda: run.linear, run.watch)
        run.judge.trail.restart(origin.x)
        return NormalMap(run, self._problem, self._system, origin, is_warm)

    def _follow_closely_from(self, run: Run, origin: Point | None) -> None:
        if (normal := self._normal_map(run, origin, is_warm=False)) is not None:
            self._follow(normal, normal.start, _NARROW)

    def _follow(self, normal: NormalMap, place: Place, width: float, is_patient: bool = True) -> None:
        run, best_before = normal.run, normal.run.best
        ending = follow(normal, place, width, is_patient)
        if ending.finding == Finding.RESIDUAL:
            ending = ending._replace(finding=settle(normal, ending.point))
        run.end_attempt(ending, best_before)

    def _decompose(self, run: Run, x: Array) -> None:
        problem = self._problem
        best = point = problem.evaluate(x)
        if run.note(point).norm == math.inf:
            run.end_attempt(Ending(Status.NOT_FINITE, point))
            return
        decomposition, mark, waited = Decomposition(problem.mapping, run.region, x, point.F, run.watch), math.inf, 0
        while waited <= _PATIENCE + _PATIENCE_A_POINT * decomposition.count:
            run.check_steps()
            vertex = point.vertex if isinstance(problem, Gap) else best_vertex(run.region, point.x, point.F)
            steps = decomposition.advance(vertex, max(float(point.F @ (point.x - vertex)), 0.0))
            has_moved = decomposition.x is not point.x
            point = problem.sample(decomposition.x, decomposition.F)
            step = Step(point.norm, 0.0, 0.0, steps, 1, 0.0, "pivoting", "none", "decomposition")
            # The verdict on a gap costs one evaluation, and only it knows the terms of an F that vanishes.
            run.offer_step(point, step, settled=isinstance(problem, Gap) and run.options.tol is None)
            best = point if point.norm < best.norm else best
            mark, waited = (point.norm, 0) if point.norm < _PROGRESS * mark else (mark, waited + 1)
            if not has_moved:
                break
        run.end_attempt(Ending(Status.NO_ROOT_FOUND, best, run.conclude(best, settled=True)))

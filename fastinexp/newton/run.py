"""What all the attempts of one solve share: its parts, its history and its best point."""

import sys
from functools import cached_property

import numpy as np

from fastinexp.arrays import Array
from fastinexp.linear.solver import LinearSolver
from fastinexp.newton.options import Options
from fastinexp.newton.problem import Point, Problem, Start, State
from fastinexp.newton.result import Step
from fastinexp.sets.region import Region
from fastinexp.watch import Watch

_STEPS_PER_START = 200


class Stopped(Exception):
    """The callback raised `StopIteration`."""


class Run:
    def __init__(self, problem: Problem, region: Region, options: Options, watch: Watch) -> None:
        self.problem = problem
        self.region = region
        self.options = options
        self.watch = watch
        if options.preconditioner is not None and not isinstance(options.preconditioner, str):
            self.linear  # noqa: B018  A malformed preconditioner is refused even if no step is needed.
        self.history: list[Step] = []
        self.attempt = 0
        self.can_restart = False
        self.first: Point | None = None
        self.best: Point | None = None
        self.met_linear_limit = False

    @cached_property
    def linear(self) -> LinearSolver:
        return LinearSolver(self.options.linear_solver, self.options.preconditioner, self.region.lower.size, self.watch)

    @cached_property
    def is_flat(self) -> bool:
        """Whether the set has no interior, so that steps must keep to its affine hull."""
        region = self.region
        if self.problem.pins_fixed:
            return False
        return region.equalities is not None or bool(np.count_nonzero(region.lower == region.upper))

    def step_limit(self, start: Start) -> int:
        """The length that the history may reach from this start."""
        maxiter = self.options.maxiter
        if start.most_steps is None:
            return len(self.history) + _STEPS_PER_START if maxiter is None else maxiter
        return min(len(self.history) + start.most_steps, sys.maxsize if maxiter is None else maxiter)

    def evaluate(self, x: Array) -> Point:
        if self.best is not None:
            self.watch.tick()
        point = self.problem.evaluate(x)
        if self.best is None:
            self.first = self.best = point
        elif point.norm < self.best.norm:
            self.best = point
        return point

    def is_root(self, point: Point) -> bool:
        tol = self.options.tol
        return self.problem.error(point) <= 1 if tol is None else point.norm <= tol

    def state(self, point: Point) -> State:
        return State(point.x.copy(), self.problem.fields(point)["fun"].copy(), point.norm, len(self.history))

    def record(self, point: Point, step: Step) -> None:
        self.history.append(step)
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

"""What all the attempts of one solve share: its parts, its history and its best point."""

from fastinexp.arrays import Array
from fastinexp.linear.solver import LinearSolver
from fastinexp.newton.options import Options
from fastinexp.newton.problem import Point, Problem, State
from fastinexp.newton.result import Step
from fastinexp.sets.region import Region
from fastinexp.watch import Watch


class Stopped(Exception):
    """The callback raised `StopIteration`."""


class Run:
    def __init__(self, problem: Problem, region: Region, options: Options, watch: Watch) -> None:
        self.problem = problem
        self.region = region
        self.options = options
        self.watch = watch
        self.linear = LinearSolver(options.linear_solver, options.preconditioner, watch)
        self.history: list[Step] = []
        self.attempt = 0
        self.can_restart = False
        self.first: Point | None = None
        self.best: Point | None = None
        self.met_linear_limit = False
        # Whether the set has no interior, so that steps must keep to its affine hull.
        self.is_flat = region.equalities is not None or bool((region.lower == region.upper).any())

    def evaluate(self, x: Array) -> Point:
        if self.first is not None:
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

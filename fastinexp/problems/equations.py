"""General systems f(x) = 0, given as a Python function."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from fastinexp.arrays import Array, as_vector
from fastinexp.compiled.measures import largest_ratio, norm
from fastinexp.derivatives.checks import wrong_jacobian_row
from fastinexp.derivatives.functions import UserFunction
from fastinexp.derivatives.jacobians import Jacobians
from fastinexp.hints import Function, Jacobian, MatrixLike, Unpack
from fastinexp.linear.matrix import Matrix
from fastinexp.linear.operator import Operator
from fastinexp.newton.driver import find_root
from fastinexp.newton.loop import iterate
from fastinexp.newton.options import Options, SolverOptions
from fastinexp.newton.point import Point, State
from fastinexp.newton.problem import Linearisation, Phase, Problem, Report, Residual
from fastinexp.newton.restarts import has_more_to_spend, minimise_plain_residual, restarts
from fastinexp.newton.result import Result, Status
from fastinexp.newton.run import Ending, Run
from fastinexp.newton.small.equations import Handover, short_path
from fastinexp.newton.tuning import LARGE_SYSTEM, SMALL_SYSTEM, STEPS_FROM_THE_START, Tuning
from fastinexp.newton.verdict.claim import Claim, Evidence
from fastinexp.newton.verdict.kernels import FULL_PRECISION, backward_error
from fastinexp.problems.blocks import Blocks
from fastinexp.problems.difference_steps import DifferenceSteps
from fastinexp.problems.forms import Form, has_form
from fastinexp.sets.binding import Constraint, bind
from fastinexp.sets.region import Region
from fastinexp.watch import Watch

# Logarithms and products degenerate on a bound, so steps stop a little short of it.
TUNING = Tuning(bound_margin=0.1)
# Where Deuflhard's test or a plain line search works at all, it needs a few dozen steps at most.
_NATURAL = TUNING._replace(strategy="natural", most_steps=50)
_BACKTRACKING = Tuning(strategy="backtracking", most_steps=100)
_DAMPED = TUNING._replace(strategy="damped")
_PLAIN_DAMPED = Tuning(strategy="damped", rescale=False, most_steps=100)
# Full steps come down an exponential by a factor of e each, so this many return from an overshoot of 1e35.
_CLIMBING = Tuning(patience=80)
# Small systems come in any units, which descent does not mind. Larger ones are mostly discretised fields.
_IF_SMALL = TUNING, _BACKTRACKING, _DAMPED, _PLAIN_DAMPED, _NATURAL
_IF_MEDIUM = _NATURAL, _BACKTRACKING, _DAMPED, _CLIMBING
_IF_LARGE = _NATURAL, _BACKTRACKING, TUNING


class _Sample(Point):
    """`terms` is |V| |x| for the V that was in hand when `excess` was first asked for."""

    __slots__ = ("excess", "terms")
    excess: float
    terms: Array | None


class Equations(Residual, Linearisation, Evidence, Report):
    """Its methods that take a `Run` are phases, which a caller may arrange in its own order."""

    def __init__(
        self, function: UserFunction, sparsity: MatrixLike | None, region: Region, options: Options, watch: Watch
    ) -> None:
        self.function, self._region, self._options, self._watch = function, region, options, watch
        self.jacobians = Jacobians(
            function, sparsity, region, watch, needs_entries=options.needs_entries, updates=options.method == "auto"
        )
        self._difference_steps = DifferenceSteps(function, region)
        self._V: Operator | None = None
        self._formed_at: Array | None = None
        self._start: Point | None = None

    def solve(self, x0: Array, phases: Sequence[Phase] | None = None) -> Result:
        """From a point of the set."""
        problem = Problem(self, self, self, self, self.phases if phases is None else phases)
        return find_root(problem, x0, self._region, self._options, self._watch)

    @property
    def phases(self) -> tuple[Phase, ...]:
        if self._options.method == "local":
            return lambda run: self.attempt(run, run.x0), self.restart
        blocks = Blocks(self.function, self.jacobians, self.attempt, self._solve_alone)
        return (
            blocks.if_all_are_small,
            self.by_first_strategy,
            blocks.if_they_form_a_chain,
            self.by_other_strategies,
            blocks.if_any_is_large,
            self.restart,
            self.polish,
        )

    def attempt(self, run: Run, x: Array, tuning: Tuning = TUNING) -> Ending:
        """The Newton loop from x, with nothing kept of earlier Jacobians."""
        if self._V is not None and (x is not self._formed_at or run.history or run.endings):
            self.jacobians.forget()
            self._difference_steps.reset()
            self._V = None
        return iterate(run, x, tuning)

    def by_first_strategy(self, run: Run) -> None:
        self.attempt(run, run.x0, _strategies(run)[0])

    def by_other_strategies(self, run: Run) -> None:
        """They leave the start by different ways, and seldom fail alike."""
        # Under a tight limit on steps, other starts are the better use of them.
        if run.can_restart and (run.options.maxiter or math.inf) < STEPS_FROM_THE_START:
            return
        for tuning in _strategies(run)[1:]:
            # A user who asks a small system for no restarts wants the nearest root or a quick failure.
            if run.start.norm == math.inf or (run.x0.size <= SMALL_SYSTEM and not has_more_to_spend(run)):
                return
            self.attempt(run, run.x0, tuning)

    def restart(self, run: Run) -> None:
        for x, tuning in restarts(run, TUNING):
            self.attempt(run, x, tuning)

    def polish(self, run: Run) -> None:
        minimise_plain_residual(run, TUNING)

    def evaluate(self, x: Array) -> Point:
        start = self._start
        if start is not None and x is start.x:
            return start
        f = self.function(x)
        point = _Sample(x, f, norm(f))
        point.terms = None
        self._start = start or point
        return point

    def jacobian(self, point: Point) -> Operator | None:
        self._difference_steps.follow(point.x)
        return self._keep(self.jacobians.at(point.x, point.f), point)

    @property
    def is_stale(self) -> bool:
        return self.jacobians.is_stale

    @property
    def units(self) -> Array | None:
        return self.jacobians.units.found

    def learn_from(self, start: Point, failure: Point) -> bool:
        return self.jacobians.find_units(start.x == 0, failure.x, failure.norm / (start.norm or 1.0))

    def improve(self, point: Point) -> bool:
        if not self.is_stale:
            self._difference_steps.stall(point.x)
        return self.jacobians.improve(point.x, point.f)

    def excess(self, point: Point) -> float:
        assert isinstance(point, _Sample)
        if point.terms is None:
            # The last V is good enough to size the terms, because the verdict checks it.
            V = self._V or (self.jacobian(point) if point.norm else None)
            if V is None:
                return math.inf if point.norm else 0.0
            point.excess, point.terms = _measure(V, point)
        return point.excess

    def claim(self, point: Point, fresh: bool) -> Claim | None:
        V = self._keep(self.jacobians.fresh(point.x, point.f), point) if fresh or self._V is None else self._V
        if V is None:
            return None
        is_fresh = self._formed_at is point.x and not self.is_stale
        known = self.function.eps, self.jacobians.steps, self.units
        return Claim(point.f, V, _measure(V, point)[1], self.function, _recall, is_fresh, *known)

    @property
    def counts(self) -> tuple[int, int]:
        return self.function.calls, self.jacobians.count

    def fields(self, point: Point) -> dict[str, object]:
        return {"jac_sparsity": self.jacobians.sparsity}

    def diagnose(self, point: Point, status: Status, message: str) -> tuple[Status, str]:
        if status in (Status.TIME_LIMIT, Status.STOPPED, Status.PRECISION_LIMIT) or not 0 < point.norm < math.inf:
            return status, message
        assert self._start is not None
        region = self._region
        for x in (point.x, self._start.x) if self.function.has_jacobian else ():
            row = wrong_jacobian_row(self.function, region, x)
            if row is not None:
                return Status.WRONG_JACOBIAN, (
                    f"No root was found, and the likely cause is a wrong Jacobian: row {row} of jac disagrees with "
                    "finite differences of fun. Check its signs and that it is not transposed, or leave jac out."
                )
        at_bound = (point.x == region.lower) | (point.x == region.upper)
        if status == Status.NO_ROOT_FOUND and region.is_box and point.f.size == point.x.size and at_bound.any():
            message += " If an equation need not hold where its unknown is on a bound, use solve_mcp."
        return status, message

    def _solve_alone(
        self, function: UserFunction, x0: Array, sparsity: MatrixLike | None, region: Region, options: Options
    ) -> Result:
        block = Equations(function, sparsity, region, options, self._watch)
        return block.solve(x0, (block.by_first_strategy, block.by_other_strategies, block.restart))

    def _keep(self, matrix: Matrix | None, point: Point) -> Operator | None:
        """One operator for each matrix, by which the linear solver knows that its factor still serves."""
        if matrix is None or self._V is None or self._V.matrix is not matrix:
            self._V = None if matrix is None else Operator(matrix)
        self._formed_at = point.x
        return self._V


def _strategies(run: Run) -> list[Tuning]:
    n = run.x0.size
    is_square = run.start.f.size == run.free.size and run.region.equalities is None
    strategies = _IF_SMALL if n <= SMALL_SYSTEM else _IF_MEDIUM if n <= LARGE_SYSTEM else _IF_LARGE
    return [tuning for tuning in strategies if is_square or tuning is not _NATURAL]


def _measure(V: Operator, point: Point) -> tuple[float, Array]:
    if V.matrix.kind == "dense":
        terms = np.empty(point.f.size)
        return backward_error(V.matrix.data, point.x, point.f, terms), terms
    terms = V.abs_dot(np.abs(point.x))
    return largest_ratio(point.f, terms) / FULL_PRECISION, terms


def _recall(point: Point) -> tuple[Array, Array]:
    assert isinstance(point, _Sample)
    return point.f, np.zeros(point.f.size) if point.terms is None else point.terms


def solve(
    fun: Function,
    x0: ArrayLike,
    *,
    jac: Jacobian = None,
    constraint: Constraint = None,
    args: object = (),
    jac_sparsity: MatrixLike | None = None,
    **options: Unpack[SolverOptions],
) -> Result:
    """Solve fun(x) = 0, with x in a convex set.

    `fun` and `jac` are never called outside the set. The system may have any number of equations, and may have kinks.

    Args:
        fun: `fun(x, *args)` returns the residuals. x is a 1-D array, unless x0 has two or more long axes.
        x0: The start, which is projected on the set. It may have any shape, and be complex.
        jac: `jac(x, *args)` returns the Jacobian (at a kink, any one-sided one) as an array, a sparse matrix or a
            `LinearOperator`. `True` means that `fun` returns (residual, Jacobian). The default is finite differences.
        constraint: The set that x must stay in, such as `Box(lb, ub)`, or SciPy's `Bounds` or `LinearConstraint`.
        args: Further arguments of `fun` and `jac`.
        jac_sparsity: A matrix whose entries mark where the Jacobian may be nonzero. It saves a large system the
            work of finding that out.

    Other Parameters:
        tol (float | None): A bound on ‖f(x)‖₂. By default each equation must be down to its rounding error.
        maxiter (int | None): A limit on steps, over all starts. By default each attempt gets 50 to 200.
        time_limit (float | None): A limit in seconds. It is checked several times a second and between calls of
            `fun`, but a call of LAPACK, and compilation, run to their end.
        method (str): "local" is the published method. "auto", the default, also converges from afar.
        linear_solver (str): "auto", "lsqr", "gmres" or "direct".
        preconditioner (Any): "auto", None (which also turns scaling off), or an approximate inverse of the Jacobian.
        projection (str): "auto", "inexact" (Frank–Wolfe) or "exact".
        eta (float | Callable | None): The linear solve's relative residual, below 1, or a function of the `State`.
        theta (float | Callable | None): The projection's tolerance, below 1/2, or a function of the `State`.
        restarts (int | None): Further starts to try after a failure. By default only small systems restart.
        callback (Callable | None): Called with the `State` after each step. Raising `StopIteration` ends the solve.
        verbose (bool): Show progress on stderr.

    Returns:
        A `Result`. Failing to converge is a status there, not an exception.

    Raises:
        ValueError: An argument, or what `fun` or `jac` returns, has the wrong shape or an invalid value.
        TypeError: An argument, or what `fun` or `jac` returns, is not real numbers, or an option is unknown.
    """
    settings = Options.parse(options)
    if not has_form(x0):
        return _solve(fun, as_vector(x0, "x0"), jac, constraint, args, jac_sparsity, settings)
    form = Form(x0)
    for name in ("callback", "eta", "theta"):
        if callable(given := getattr(settings, name)):
            setattr(settings, name, _in_form(given, form))
    flat = form.function(fun, jac), form.x0, form.jacobian(jac), form.constraint(constraint)
    return form.result(_solve(*flat, args, form.sparsity(jac_sparsity), settings))


def _in_form(listener: Callable[[State], object], form: Form) -> Callable[[State], object]:
    return lambda state: listener(form.state(state))


def _solve(
    fun: Function,
    x0: Array,
    jac: Jacobian,
    constraint: object,
    args: object,
    sparsity: MatrixLike | None,
    options: Options,
) -> Result:
    watch = Watch(options.time_limit, options.verbose)
    function = UserFunction(fun, jac, args, watch)
    region = bind(constraint, x0.size, options.projection, watch)
    start = region.start(x0)
    short = short_path(function, start, region, options) if sparsity is None else Handover()
    if not isinstance(short, Handover):
        return short
    equations = Equations(function, sparsity, region, options, watch)
    result = equations.solve(start, (short, *equations.phases))
    result.njev += short.njev
    return result

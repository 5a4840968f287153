"""Nonlinear complementarity problems, given as a Python function, as the Newton loop and the verdict see them.

Units come from the linearisation of F, and are chosen afresh when it has changed much.
"""

import math

import numpy as np

from fastinexp.arrays import Array
from fastinexp.derivatives.checks import wrong_jacobian_row
from fastinexp.derivatives.functions import UserFunction
from fastinexp.derivatives.jacobians import Jacobians
from fastinexp.hints import MatrixLike
from fastinexp.linear.matrix import Matrix
from fastinexp.linear.operator import Operator
from fastinexp.newton.loop import iterate
from fastinexp.newton.options import Options
from fastinexp.newton.point import Point
from fastinexp.newton.result import Status
from fastinexp.newton.run import Ending, Run
from fastinexp.newton.tuning import Tuning
from fastinexp.newton.verdict.claim import Claim
from fastinexp.newton.verdict.kernels import FULL_PRECISION
from fastinexp.problems.complementarity.affine import Affine, Units
from fastinexp.problems.complementarity.kernels import worst_error
from fastinexp.problems.complementarity.problem import Complementarity, Guess
from fastinexp.problems.complementarity.structure import Structure
from fastinexp.problems.difference_steps import DifferenceSteps
from fastinexp.sets.box import BoxRegion
from fastinexp.watch import Watch

# Units are chosen afresh when a row of the Jacobian has grown or shrunk by this factor.
_DRIFT = 30.0
# A constant term below this share of F is what is left of cancellation.
_CANCELLED = 1e-6
# F at a bound is clearly of the right sign above this share of its terms, even in single precision.
_CLEAR_SIGN = 1e-5


class NonlinearComplementarity(Complementarity):
    def __init__(
        self, function: UserFunction, sparsity: MatrixLike | None, region: BoxRegion, options: Options, watch: Watch
    ) -> None:
        super().__init__(region.lower, region.upper, options)
        self._function, self._region, self._watch = function, region, watch
        updates, needs_entries = options.method == "auto", options.needs_entries
        self._jacobians = Jacobians(
            function, sparsity, region, watch, needs_entries=needs_entries, updates=updates, prefers_entries=True
        )
        self._difference_steps = DifferenceSteps(function, region)
        self._formed_at: Array | None = None
        self._J: Matrix | None = None
        self._scales: Units | None = None
        self._reach = self.lb
        self.first_units: Units | None = None

    @property
    def counts(self) -> tuple[int, int]:
        return self._function.calls, self._jacobians.count

    @property
    def is_stale(self) -> bool:
        return self._jacobians.is_stale

    @property
    def scales(self) -> Units:
        assert self._scales is not None
        return self._scales

    def evaluate(self, x: Array) -> Point:
        x = self._snapped(x)
        return Guess(self, x, self._function(x), None)

    def jacobian(self, point: Point) -> Operator | None:
        assert isinstance(point, Guess)
        J = self.linearise(point)
        return None if J is None else self._operator(point, J)

    @property
    def units(self) -> Array | None:
        return self._jacobians.units.found

    def learn_from(self, start: Point, failure: Point) -> bool:
        # An unknown on its bound is held there exactly, and needs no unit.
        wanted = (start.x == 0) & (self.lb < failure.x) & (failure.x < self.ub)
        return self._jacobians.find_units(wanted, failure.x, failure.norm / (start.norm or 1.0))

    def improve(self, point: Point) -> bool:
        assert isinstance(point, Guess)
        if not self.is_stale:
            self._difference_steps.stall(point.x)
        return self._jacobians.improve(point.x, point.F)

    def advance(self, point: Point) -> Point:
        assert isinstance(point, Guess)
        if self._J is not None:
            drift = self._J.abs_dot(self.scales.column) / self._reach
            if ((drift > _DRIFT) | (drift < 1 / _DRIFT)).any():
                self._choose_units(point, self._J)
                point = point.again()
        return super().advance(point)

    def claim(self, point: Point, fresh: bool) -> Claim | None:
        """Each row is F, or the distance to its bound where that is less in the units of F."""
        assert isinstance(point, Guess)
        x, F = point.x, point.F
        if fresh:
            self._jacobians.fresh(x, F)
        J = self.linearise(point) if fresh or self._J is None else self._J
        if J is None:
            return None
        terms, slope = J.abs_dot(np.abs(x)), 1 / (self.scales.row * self.scales.column)
        bound = np.where(F > 0, self.lb, self.ub)
        is_nearer = np.abs(x - bound) * slope < np.abs(F)
        # Far out, rounding could give F its sign, so such a row has to answer for its terms as any other.
        is_doubtful = (x == bound) & (np.abs(F) <= _CLEAR_SIGN * terms) & (self.lb < self.ub)
        held = (is_nearer & ~is_doubtful) | (self.lb == self.ub)
        bound, offset = np.where(held, bound, 0.0), np.where(is_doubtful, F, 0.0)

        def equations(y: Array, values: Array) -> Array:
            return np.where(held, (y - bound) * slope, values - offset)

        def recall(earlier: Point) -> tuple[Array, Array]:
            assert isinstance(earlier, Guess)
            its_terms = np.zeros(x.size) if earlier.terms is None else earlier.terms
            return equations(earlier.x, earlier.F), np.where(held, np.inf, its_terms)

        V, is_fresh = Operator(J, ~held * 1.0, held * slope), self._formed_at is x and not self.is_stale
        terms = np.where(held, np.abs(x) * slope, terms)
        known = self._function.eps, self._jacobians.steps, self.units
        return Claim(equations(x, F), V, terms, lambda y: equations(y, self._function(y)), recall, is_fresh, *known)

    def diagnose(self, point: Point, status: Status, message: str) -> tuple[Status, str]:
        if self.options.maxiter is None and self.options.method == "auto" and status == Status.MAX_ITERATIONS:
            status = Status.NO_ROOT_FOUND
        if status == Status.NO_ROOT_FOUND and self._function.has_jacobian:
            row = wrong_jacobian_row(self._function, self._region, point.x)
            if row is not None:
                return Status.WRONG_JACOBIAN, (
                    f"No solution was found, and the likely cause is a wrong Jacobian: row {row} of jac disagrees "
                    "with finite differences of fun. Check it, or leave jac out."
                )
        return super().diagnose(point, status, message)

    def attempt(self, run: Run, x: Array, tuning: Tuning, mu: float = 0.0) -> Ending:
        self.forget()
        return super().attempt(run, x, tuning, mu)

    def finish(self, run: Run, point: Guess, steps: int, damps: bool) -> None:
        """Plain Newton steps from a point near a solution, with the Jacobian in hand to update."""
        iterate(run, point.x, self.tuning._replace(most_steps=steps, damps=damps))
        self.begin()

    def forget(self) -> None:
        self.begin()
        self._jacobians.forget()
        self._difference_steps.reset()
        self._J = self._scales = None

    def linearise(self, point: Guess, fresh: bool = False) -> Matrix | None:
        self._difference_steps.follow(point.x)
        J = self._J = (self._jacobians.fresh if fresh else self._jacobians.at)(point.x, point.F)
        self._formed_at = point.x
        if J is not None and self._scales is None:
            self._choose_units(point, J)
            self.first_units = self.first_units or self.scales
        return J

    def _choose_units(self, point: Guess, J: Matrix) -> None:
        self._scales = self._units_at(point, J)
        self._reach = J.abs_dot(self._scales.column)

    def _units_at(self, point: Guess, J: Matrix) -> Units:
        q = point.F - J.dot(point.x)
        if J.kind != "operator":
            # Where the terms cancel, as for F = x, their size at this point stands in for the data.
            q = np.where(np.abs(q) > _CANCELLED * np.abs(point.F), q, -np.abs(point.F))
            return Affine(Structure.of(J), q, self.lb, self.ub, self._watch).units
        slope = float(J.abs_dot(np.ones(q.size)).mean()) or 1.0
        size = float(np.abs(q).max() + slope * np.abs(np.clip(0.0, self.lb, self.ub)).max()) or 1.0
        return Units(np.full(q.size, 1 / size), np.full(q.size, size / slope))

    def _measure(self, point: Guess) -> float:
        # The last Jacobian is good enough to size the terms, because the verdict checks it.
        J = self._J or (self.linearise(point) if point.norm else None)
        if J is None:
            return math.inf if point.norm else 0.0
        x, (row, column) = point.x, self.scales
        point.terms = J.abs_dot(np.abs(x))
        return worst_error(x, point.F, point.terms, row * column, self.lb, self.ub, FULL_PRECISION) / FULL_PRECISION

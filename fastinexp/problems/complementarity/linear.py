"""A linear complementarity problem as the Newton loop and the verdict see it."""

import math

import numpy as np

from fastinexp.arrays import EPS, Array
from fastinexp.linear.matrix import Matrix
from fastinexp.linear.operator import Operator
from fastinexp.newton.options import Options
from fastinexp.newton.point import Point
from fastinexp.newton.result import Status
from fastinexp.newton.tuning import Tuning
from fastinexp.newton.verdict.claim import DataClaim
from fastinexp.newton.verdict.kernels import FULL_PRECISION
from fastinexp.newton.verdict.rounding import SETTLED_PRECISION
from fastinexp.problems.complementarity.affine import Affine, Units
from fastinexp.problems.complementarity.kernels import LEAST_DRIVE, UNDERFLOW, largest_alike, worst_error
from fastinexp.problems.complementarity.problem import Complementarity, Guess

# A proximal term too small to slow the steps keeps a singular M from sending them along its null space. It has a least
# size, and otherwise is this multiple of the square of the smoothing.
LEAST_SHIFT, _SHIFT_PER_SMOOTHING = 1e-12, 1e-2
# F is linear, so a step that guesses the active set right is exact if its linear solve is tight.
_LOOSEST_ETA = 1e-4
# A residual this far below the largest terms is as small as any method makes it.
_FEW_ROUNDINGS = 4 * EPS
# Rounding in the data explains a residual only if it leaves x·F below this share of the size of its terms.
_MOST_GAP = 1e-9
# A residual above this share of a number is no rounding of it.
_MISS = 1e-6
# Real models are full of entries like this, which cancellation left of a zero. Missing one is worth no linear program.
_LEFT_OF_ZERO = 1e-12


class LinearComplementarity(Complementarity):
    """`closest` is the point with the least residual in the problem's own units, and `least_error` is that residual."""

    needs_trail = False

    def __init__(self, matrix: Matrix, data: Affine, options: Options, is_warm: bool) -> None:
        super().__init__(data.lb, data.ub, options)
        self.matrix, self.data, self.is_warm = matrix, data, is_warm
        self.closest: Guess | None = None
        self.least_error = math.inf
        self.has_tried_interior = self.is_infeasible = False
        self.least_shift = LEAST_SHIFT
        self._evaluations = self._jacobians = 0

    @property
    def counts(self) -> tuple[int, int]:
        return self._evaluations, self._jacobians

    @property
    def scales(self) -> Units:
        return self.data.units

    @property
    def tuning(self) -> Tuning:
        return super().tuning._replace(loosest_eta=_LOOSEST_ETA)

    def evaluate(self, x: Array) -> Point:
        self._evaluations += 1
        x = self._snapped(x)
        point = Guess(self, x, *self.data.values(x))
        if self.closest is not None:
            self.remember(point)
        return point

    def remember(self, point: Point) -> float:
        """The point's error. Finding it takes the units, so `closest` is kept only from the first call on."""
        assert isinstance(point, Guess)
        if point.scaled_error is None:
            point.scaled_error = self.scaled_error(point) if point.norm < math.inf else math.inf
        if self.closest is None or point.scaled_error < self.least_error:
            self.closest, self.least_error = point, point.scaled_error
        return point.scaled_error

    def rounding(self, point: Point) -> float:
        """The rounding error of the largest row, in the problem's own units."""
        assert isinstance(point, Guess) and point.terms is not None
        return _FEW_ROUNDINGS * float((self.scales.row * point.terms).max())

    def jacobian(self, point: Point) -> Operator:
        assert isinstance(point, Guess)
        self._jacobians += 1
        is_exact = self.data.structure.is_weakly_dominant or self.options.method == "local"
        shift = 0.0 if is_exact else _SHIFT_PER_SMOOTHING * self.mu**2 + self.least_shift
        return self._operator(point, self.matrix, shift)

    def claim(self, point: Point, fresh: bool) -> DataClaim:
        """Each row is F or the distance to its bound, whichever is less in the units of F."""
        assert isinstance(point, Guess) and point.terms is not None
        x, F, terms, data = point.x, point.F, point.terms, self.data
        room = np.where(F > 0, x - self.lb, self.ub - x)
        f = np.minimum(np.abs(F), room / data.weights)
        # A row that a bound holds is an equation too, if rounding could have given F its sign.
        is_equation = (np.abs(F) <= f + SETTLED_PRECISION * terms) & (self.lb < self.ub)
        claim = DataClaim(
            f,
            terms + UNDERFLOW / data.weights,
            lambda: Operator(self.matrix, is_equation.astype(np.float64), ~is_equation / data.weights),
            lambda: 0.0 if data.structure.is_dominant else float((self.scales.row * terms * is_equation).max()),
            lambda: self._widest(terms * is_equation),
        )
        return claim._replace(is_overdetermined=self.excess(point) > 1 and self._may_be_rounded_data(x, f, terms))

    def _may_be_rounded_data(self, x: Array, f: Array, terms: Array) -> bool:
        """Whether the residual f, if it is small beside the largest terms, can be put down to rounding in M and q."""
        (row, column), data = self.scales, np.abs(self.data.q)
        # Large multipliers can make a small residual matter.
        weight, sizes = row / column * np.abs(x), data + terms
        if not weight @ f <= _MOST_GAP * (weight @ sizes):
            return False
        # So can small data among large. A row that misses by as much as any of the data must not be infeasible.
        is_missed = (f > _MISS * sizes) & (f > _LEFT_OF_ZERO)
        if not is_missed.any():
            return True
        least = np.min(row * data, where=data > 0, initial=math.inf)
        return not ((row * f)[is_missed].max() > _MISS * least and self.data.is_infeasible)

    def _widest(self, terms: Array) -> Array:
        """For each row, the largest terms of the rows that share its units."""
        row, kinds = self.scales.row, self.data.kinds
        return np.maximum(largest_alike(row * terms, kinds), LEAST_DRIVE) / row

    def diagnose(self, point: Point, status: Status, message: str) -> tuple[Status, str]:
        if self.is_infeasible:
            return Status.NO_ROOT_FOUND, (
                "The problem is infeasible, so it has no solution: no x between the bounds makes M x + q ≥ 0 where x "
                "has no upper bound and ≤ 0 where it has no lower one. Check the signs of M and q, or add bounds."
            )
        return super().diagnose(point, status, message)

    def _measure(self, point: Guess) -> float:
        worst = worst_error(point.x, point.F, point.terms, self.data.weights, self.lb, self.ub, FULL_PRECISION)
        return worst / FULL_PRECISION

"""Absolute value equations, A x − B|x| = b. An element of the generalised Jacobian is A − B diag(sgn x)."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from fastinexp.arrays import Array, as_vector
from fastinexp.compiled.measures import largest_ratio, norm
from fastinexp.hints import MatrixLike, Unpack
from fastinexp.linear.matrix import Matrix, as_matrix
from fastinexp.linear.operator import Operator
from fastinexp.newton.driver import find_root
from fastinexp.newton.loop import iterate
from fastinexp.newton.options import Options, SolverOptions
from fastinexp.newton.point import Point
from fastinexp.newton.problem import Linearisation, Problem, Report, Residual
from fastinexp.newton.restarts import restarts
from fastinexp.newton.result import Result
from fastinexp.newton.run import Run
from fastinexp.newton.small.absolute_value import short_path
from fastinexp.newton.tuning import Tuning
from fastinexp.newton.verdict.claim import DataClaim, Evidence
from fastinexp.newton.verdict.kernels import FULL_PRECISION, MOST_GROWTH
from fastinexp.sets.binding import Constraint, bind
from fastinexp.sets.region import Region
from fastinexp.watch import Watch

# Newton's method finds the signs quickly, but not by way of falling residuals. All unknowns share their units.
_TUNING = Tuning(patience=8, rescale=False, loosest_eta=1e-6)
# Until the residual is below this share of b, it is not worth a product to size each equation's terms.
_NEAR = 1e-7


class AbsoluteValue(Residual, Linearisation, Evidence, Report):
    needs_trail = False

    def __init__(self, A: Matrix, B: Matrix | None, b: Array, region: Region, options: Options) -> None:
        published = options.method == "local"
        self._evaluations = self._jacobians = 0
        self._A, self._B, self._b = A, B, b
        self._b_norm = norm(b)
        # Any slope in [−1, 1] is valid at 0. The paper takes 0, but a bound at 0 leaves only one that can be right.
        known_sign = (region.lower >= 0) * 1.0 - ((region.upper <= 0) & (region.lower < 0))
        self._sign_at_zero = known_sign if known_sign.any() and not published else None
        self._tuning = _TUNING._replace(is_linear=bool(known_sign.all()) and not published)
        self._is_box = region.is_box
        self._signs: Array | None = None
        self._V = Operator(A)
        self._measured: dict[Point, Array] = {}

    @property
    def problem(self) -> Problem:
        return Problem(self, self, self, self, (self._newton, self._restart))

    def _newton(self, run: Run) -> None:
        iterate(run, run.x0, self._tuning)

    def _restart(self, run: Run) -> None:
        for x, tuning in restarts(run, self._tuning):
            iterate(run, x, tuning)

    @property
    def counts(self) -> tuple[int, int]:
        return self._evaluations, self._jacobians

    def evaluate(self, x: Array) -> Point:
        self._evaluations += 1
        f = self._A.dot(x)
        f -= np.abs(x) if self._B is None else self._B.dot(np.abs(x))
        f -= self._b
        return Point(x, f, norm(f))

    def jacobian(self, point: Point) -> Operator:
        signs = np.sign(point.x)
        if self._sign_at_zero is not None:
            signs = np.where(signs == 0, self._sign_at_zero, signs)
        if self._signs is None or not np.array_equal(signs, self._signs):
            self._jacobians += 1
            self._signs = signs
            self._V = Operator(self._A, None, -signs) if self._B is None else _combine(self._A, self._B, signs)
        return self._V

    def excess(self, point: Point) -> float:
        if point.norm > _NEAR * self._b_norm > 0:
            return point.norm / self._b_norm / FULL_PRECISION
        return largest_ratio(point.f, self._terms_at(point)) / FULL_PRECISION

    def claim(self, point: Point, fresh: bool) -> DataClaim:
        terms, largest = self._terms_at(point), float(np.abs(point.x).max())
        # Rounding in b moves an ill-conditioned root off the boundary, and projecting it back disturbs every equation.
        return DataClaim(
            point.f,
            terms,
            lambda: self.jacobian(point),
            lambda: self._growth(terms),
            lambda: self._terms(np.full(point.x.size, largest)),
            is_overdetermined=not self._is_box,
            lengths=lambda: self._A.row_lengths() + (1 if self._B is None else self._B.row_lengths()),
        )

    def _growth(self, terms: Array) -> float:
        """An equation's terms over its b, unless that is too large: then the same by the largest b in its units."""
        growth = largest_ratio(terms, self._b) if self._b_norm else 0.0
        if growth <= MOST_GROWTH:
            return growth
        units = self._terms(np.ones(self._A.shape[1]), with_b=False)
        data = largest_ratio(self._b, np.where(units > 0, units, np.inf).clip(max=1e300))
        return largest_ratio(terms, np.maximum(data * units, np.abs(self._b)))

    def _terms_at(self, point: Point) -> Array:
        if point not in self._measured:
            # A step is judged by its two ends.
            self._measured = dict([*self._measured.items()][-1:]) | {point: self._terms(np.abs(point.x))}
        return self._measured[point]

    def _terms(self, size: Array, with_b: bool = True) -> Array:
        terms = self._A.abs_dot(size) + (size if self._B is None else self._B.abs_dot(size))
        return terms + np.abs(self._b) if with_b else terms


def _combine(A: Matrix, B: Matrix, signs: Array) -> Operator:
    """A − B diag(signs), for a B that is not the identity."""
    diagonal = B.cached("only_diagonal", lambda: _only_diagonal(B))
    if diagonal is not None:
        return Operator(A, None, -diagonal * signs)
    if "operator" in (A.kind, B.kind):
        transpose = (lambda y: A.tdot(y) - signs * B.tdot(y)) if A.has_transpose and B.has_transpose else None
        return Operator(Matrix(LinearOperator(A.shape, lambda x: A.dot(x) - B.dot(signs * x), transpose, dtype=float)))
    V = A.data - (B.data * signs if B.kind == "dense" else B.data @ sp.dia_array((signs, 0), shape=(signs.size,) * 2))
    return Operator(Matrix(sp.csr_array(V) if sp.issparse(V) else np.ascontiguousarray(V)))


def _only_diagonal(B: Matrix) -> Array | None:
    if B.kind == "operator" or B.shape[0] != B.shape[1]:
        return None
    diagonal = np.array(B.data.diagonal())
    entries = np.count_nonzero(B.data if B.kind == "dense" else B.data.data)
    return diagonal if entries == np.count_nonzero(diagonal) else None


def solve_ave(
    A: MatrixLike,
    b: ArrayLike,
    *,
    B: MatrixLike | None = None,
    constraint: Constraint = None,
    x0: ArrayLike | None = None,
    **options: Unpack[SolverOptions],
) -> Result:
    """Solve the absolute value equation A x − B|x| = b, with x in a convex set.

    Args:
        A: A dense array, a SciPy sparse matrix, a `LinearOperator`, or what `prepare` made of one. It must be square
            unless `B` is given.
        b: The right-hand side.
        B: A matrix of A's shape. The default is the identity.
        constraint: The set that x must stay in, such as `Budget(total)` or `Box(lb, ub)`. The default is no constraint.
        x0: The start, which is projected on the set. The default is the point of the set nearest to 0.
        **options: The options of `solve`.

    Returns:
        A `Result`, whose `fun` is A x − B|x| − b.

    Raises:
        ValueError: Shapes do not match, an entry is NaN or infinite, or an option is out of range.
        TypeError: An argument is not real numbers, or an option is unknown.
    """
    settings = Options.parse(options)
    watch = Watch(settings.time_limit, settings.verbose)
    matrix = as_matrix(A, "A")
    m, n = matrix.shape
    outer = None if B is None else as_matrix(B, "B")
    if outer is None and m != n:
        raise ValueError(f"A must be square unless B is given, but has shape {matrix.shape}")
    if outer is not None and outer.shape != matrix.shape:
        raise ValueError(f"B must have A's shape {matrix.shape}, but has shape {outer.shape}")
    rhs = as_vector(b, "b", m)
    start = None if x0 is None else as_vector(x0, "x0", n)
    region = bind(constraint, n, settings.projection, watch)
    start = region.start(start)
    if result := short_path(matrix, outer, rhs, start, region, settings):
        return result
    return find_root(AbsoluteValue(matrix, outer, rhs, region, settings).problem, start, region, settings, watch)

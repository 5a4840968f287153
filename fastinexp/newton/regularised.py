"""Steps that respect the set: Levenberg–Marquardt steps, and Newton steps inside its affine hull.

With scales D and weights W, the damped step is s = D u, where u minimises ‖W(f + V D u)‖² + damping²‖u‖² with
x + s in the set. As the damping grows it turns into a projected gradient step, so it descends wherever anything does.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from fastinexp.arrays import Array, Indices, Mask
from fastinexp.compiled.measures import norm
from fastinexp.linear.damped import DampedSolver
from fastinexp.linear.dense_kernels import bounded_least_squares
from fastinexp.linear.matrix import Matrix
from fastinexp.linear.operator import Operator
from fastinexp.linear.solver import LinearSolver
from fastinexp.linear.step import LinearStep, Outcome
from fastinexp.sets.region import Region

# The weight of a row that stands for a constraint, against equations of weight 1.
_STIFF = 1e3
# Tangent planes are added until the step leaves the set by this share of its length, or there are this many.
_STILL_OUTSIDE, _MOST_CUTS = 0.01, 8
# A projection that cuts more than this share off the step calls for some steps of projected gradient.
_BARELY_CUT, _GRADIENT_STEPS = 0.1, 60
# The projections here only have to give a descent step, but a tangent plane needs a nearly exact one.
_THETA, _THETA_FOR_PLANES = 1e-4, 1e-8
# A plain Newton step that strays from the affine hull by more than this share is no use inside it.
_STRAYS = 0.5


class DenseRegulariser:
    """Bounds are kept exactly, and the rest of the set through tangent planes that the projection reveals."""

    iterations = 0

    def __init__(self, V: Array, f: Array, x: Array, scale: Array, weights: Array, region: Region) -> None:
        self._x, self._scale, self._region = x, scale, region
        self._columns = np.ascontiguousarray((V * scale).T * weights)
        self._rhs = -weights * f
        self._lower, self._upper = (region.lower - x) / scale, (region.upper - x) / scale
        self.slope = norm(scale * _along_set(weights * self._rhs @ V, x, region))
        if region.equalities is not None:
            for normal in region.equalities.toarray():
                self._add_row(normal, 0.0)

    def step(self, damping: float, bounded: bool = True) -> Array:
        region, n = self._region, self._x.size
        for _ in range(_MOST_CUTS):
            lower, upper = self._lower, self._upper
            if not bounded:
                lower, upper = np.where(lower < upper, -np.inf, 0.0), np.where(lower < upper, np.inf, 0.0)
            dampings = np.full(lower.size, damping)
            dampings[n:] = 1e-13
            u = np.zeros(lower.size)
            bounded_least_squares(self._columns, self._rhs, dampings, lower, upper, u)
            s = self._scale * u[:n]
            if not np.isfinite(s).all():
                return np.zeros(n)
            if region.is_box or not bounded:
                # Scaling back must not leave an unknown one rounding error short of its bound.
                s = np.where(u[:n] <= lower[:n], np.nextafter(region.lower - self._x, -np.inf), s) if bounded else s
                return np.where(u[:n] >= upper[:n], np.nextafter(region.upper - self._x, np.inf), s) if bounded else s
            y = self._x + s
            w = region.project(y, self._x, _THETA_FOR_PLANES).point
            outside = region.to_hull(y - w)
            if norm(outside / self._scale) <= _STILL_OUTSIDE * norm(u[:n]) or norm(outside) <= 1e-13 * norm(y):
                break
            self._add_cut(outside, max(float(outside @ (w - self._x)), 0.0))
        return s

    def _add_row(self, normal: Array, value: float) -> None:
        scaled = normal * self._scale
        factor = _STIFF / norm(scaled)
        row = np.zeros((len(self._columns), 1))
        row[: scaled.size, 0] = factor * scaled
        self._columns = np.hstack([self._columns, row])
        self._rhs = np.append(self._rhs, factor * value)

    def _add_cut(self, normal: Array, value: float) -> None:
        """Ask for normal·s ≤ value, as an equation with a slack unknown."""
        self._add_row(normal, value)
        slack = np.zeros((1, self._rhs.size))
        slack[0, -1] = 1.0
        self._columns = np.vstack([self._columns, slack])
        self._lower, self._upper = np.append(self._lower, 0.0), np.append(self._upper, np.inf)


class IterativeRegulariser:
    """For large systems: a damped solve on the unknowns that no bound holds, mended by projected gradient steps."""

    def __init__(
        self, V: Operator, f: Array, x: Array, scale: Array, weights: Array, region: Region, solver: DampedSolver
    ) -> None:
        self._V = V.with_rows_scaled(weights)
        self._rhs = -weights * f
        self._x, self._scale, self._region, self._solver = x, scale, region, solver
        self._descent = self._V.tdot(self._rhs) if V.matrix.has_transpose else None
        self.slope = norm(self._rhs if self._descent is None else scale * _along_set(self._descent, x, region))
        self.iterations = 0

    def step(self, damping: float, bounded: bool = True) -> Array:
        region, x = self._region, self._x
        held = _held(self._descent, x, region) if self._descent is not None else region.lower == region.upper
        free, iterations = self._solver.solve(self._V, self._rhs, np.where(held, 0.0, self._scale), damping)
        self.iterations += iterations
        s = region.project(x + free, x, _THETA).point - x
        if self._descent is None or norm(s - free) <= _BARELY_CUT * norm(free):
            return s
        return self._descend(s, damping)

    def _descend(self, s: Array, damping: float) -> Array:
        """Projected gradient steps on the damped model, with spectral step lengths and exact line searches."""
        V, x, region = self._V, self._x, self._region
        # Only a box is projected the same way in every diagonal metric.
        metric = self._scale**2 if region.is_box else np.full(x.size, np.mean(self._scale**2))
        penalty = damping**2 / metric
        left = self._rhs - V.dot(s)
        if left @ left + s @ (penalty * s) > self._rhs @ self._rhs:
            s, left = np.zeros(x.size), self._rhs
        length = 1 / (1 + damping**2)
        for _ in range(_GRADIENT_STEPS):
            descent = V.tdot(left) - penalty * s
            direction = region.project(x + s + length * metric * descent, x, _THETA).point - x - s
            image = V.dot(direction)
            slope, curvature = descent @ direction, image @ image + direction @ (penalty * direction)
            if not (slope > 0 and curvature > 0):
                break
            share = min(1.0, float(slope / curvature))
            s, left = s + share * direction, left - share * image
            length = float(direction @ (direction / metric) / curvature)
            self.iterations += 1
        return s


def _held(descent: Array, x: Array, region: Region) -> Mask:
    """The unknowns that a bound keeps from descending."""
    if not region.is_box:
        return region.lower == region.upper
    return ((x <= region.lower) & (descent <= 0)) | ((x >= region.upper) & (descent >= 0))


def _along_set(descent: Array, x: Array, region: Region) -> Array:
    return np.where(_held(descent, x, region), 0.0, descent) if region.is_box else region.to_hull(descent)


def solve_in_hull(linear: LinearSolver, V: Operator, rhs: Array, eta: float, region: Region) -> LinearStep:
    """Solve V s = rhs in the least-squares sense, among the s that keep to the affine hull of the set."""
    m, n = V.shape
    free = region.lower < region.upper
    if region.equalities is None and V.matrix.kind != "operator":
        rows, reduced = V.kept(("free part", free.tobytes()), lambda: _free_part(V, free))
        s = np.zeros(n)
        if rows.size == 0:
            return LinearStep(s, 1.0, 0, "none", "singular")
        step = linear.solve(reduced, rhs[rows], eta)
        s[free] = step.s
        return step._replace(s=s)
    iterations = 0
    if m == n and V.matrix.has_transpose:
        # Near a root the plain Newton step lies nearly in the hull, and it can use factors and preconditioners.
        step = linear.solve(V, rhs, eta)
        s, iterations = region.to_hull(step.s), step.iterations
        if step.outcome == "solved" and norm(s - step.s) <= _STRAYS * norm(step.s):
            return step._replace(s=s)
    transpose = (lambda y: region.to_hull(V.tdot(y))) if V.matrix.has_transpose else None
    # GMRES needs a system that has a solution, so it gets only the part of the equations that lies in the hull too.
    fold = region.to_hull if transpose is None and m == n else np.asarray
    product = LinearOperator((m, n), lambda d: fold(V.dot(region.to_hull(d))), transpose, dtype=float)
    restricted = Operator(Matrix(product))
    if transpose is None:
        step = linear.solve(restricted, fold(rhs), eta)
    else:
        step = linear.solve_damped(restricted, rhs, np.ones(n), 0.0, eta)
    outcome: Outcome = "limit" if step.outcome == "limit" else "solved"
    return step._replace(s=region.to_hull(step.s), iterations=iterations + step.iterations, outcome=outcome)


def _free_part(V: Operator, free: Mask) -> tuple[Indices, Operator]:
    """V without the fixed unknowns, and the rows that it keeps."""
    matrix = V.explicit()[:, free]
    # An equation that only fixed unknowns enter cannot be helped, and without it V is often square again.
    is_shifted = V.shape[0] == V.shape[1] and V.q is not None
    rows = np.flatnonzero(free if is_shifted else abs(matrix) @ np.ones(matrix.shape[1]))
    return rows, Operator(
        Matrix(sp.csr_array(matrix[rows]) if sp.issparse(matrix) else np.ascontiguousarray(matrix[rows]))
    )

"""The linear model f + V s at one point, with the scales that make the safeguards independent of units.

Each unknown is measured against its recent size, and each equation against how much it changes when the unknowns
change by that much. The merit is the 2-norm of f in those units, less its rounding noise.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastinexp.arrays import EPS, Array
from fastinexp.compiled.measures import merit, norm, remember_sizes
from fastinexp.linear.dense_kernels import lu_step, natural_scales
from fastinexp.linear.operator import Operator
from fastinexp.linear.step import LinearStep
from fastinexp.newton.point import Point
from fastinexp.newton.regularised import DenseRegulariser, IterativeRegulariser, solve_in_hull
from fastinexp.newton.run import Run
from fastinexp.newton.tuning import Tuning

# Up to this many rows and columns our own elimination beats a call of LAPACK.
_SMALL = 64
# Up to this many entries the bounded step is found by dense factorisations.
_DENSE_ENTRIES = 200 * 200
# Rounding x alone changes f by this share of its terms.
_NOISE = 2 * EPS
# Times the root of the merit: enough to keep rounding error out of a least-norm step, too little to slow Newton.
_LEAST_DAMPING = 1e-6
# A pivot that kept less than this share of its terms may be nothing but the error of a finite difference.
_SUSPECT_PIVOT = 1e-6
# Below this share a pivot is the rounding error of a singular V, and its step would leap along the null direction.
_LOST_PIVOT = 1e-13
# A least-squares step that leaves more than this share of the merit shows that a square V is singular.
_UNSOLVED = 1e-3
# An unknown's remembered size may fall to this share of itself at each step.
_FADING = 0.9
# Unknowns that start at 0 are taken to share their units, as far as that none is smaller than this share of them.
_LEAST_FROM_ZERO = 1e-4


class Sizes:
    """What one attempt has seen of the size of each unknown."""

    def __init__(self, start: Array, units: Array | None) -> None:
        self._sizes, self._units = np.zeros(start.size), units
        known = start if units is None else np.abs(start) + units
        self._from_zero = None if np.count_nonzero(known) == known.size else np.flatnonzero(known == 0)

    def follow(self, x: Array) -> Array:
        """The sizes after this iterate, with 0 where nothing is known."""
        remember_sizes(x, self._sizes, _FADING)
        if self._from_zero is not None:
            # Else the tail of a decaying solution, which is all rounding error, would weigh as much as its head.
            known = self._sizes[self._from_zero]
            self._sizes[self._from_zero] = np.maximum(known, (known > 0) * _LEAST_FROM_ZERO * known.max())
        return self._sizes if self._units is None else np.maximum(self._sizes, self._units)


class Scales(NamedTuple):
    """A scale for each unknown, and a weight and a level of rounding noise for each equation."""

    unknowns: Array
    weights: Array
    noise: Array


class Model:
    """`sizes` holds what is known of the size of each unknown, and 0 where nothing is."""

    def __init__(self, run: Run, point: Point, V: Operator, sizes: Array, tuning: Tuning) -> None:
        self.run, self.point, self.V = run, point, V
        self._sizes, self._tuning = sizes, tuning
        self._dense: Array | None = None
        if V.matrix.kind == "dense" and math.prod(V.shape) <= _DENSE_ENTRIES:
            self._dense = V.explicit()
        elif V.matrix.kind == "sparse" and max(V.shape) <= _SMALL and run.options.linear_solver == "auto":
            self._dense = V.explicit().toarray()
        self._is_flat = tuning.keeps_to_hull and run.is_flat
        self._scales: Scales | None = None
        self.nearly_singular = False

    @property
    def scales(self) -> Scales:
        if self._scales is None:
            self._scales = self._find_scales()
        return self._scales

    @property
    def level(self) -> float:
        """The merit of the point itself."""
        return self.merit(self.point.f)

    def merit(self, f: Array) -> float:
        _, weights, noise = self.scales
        return merit(f, weights, noise)

    def correction(self, f: Array, eta: float) -> LinearStep:
        """An s in the set's affine hull with ‖f + V s‖ ≤ η‖f‖, or else the least-squares one."""
        run, (m, n) = self.run, self.V.shape
        is_square = m == n and not self._is_flat
        if self._dense is None or run.options.linear_solver != "auto" or (is_square and n > _SMALL):
            if self._is_flat:
                return solve_in_hull(run.linear, self.V, -f, eta, run.region)
            return run.linear.solve(self.V, -f, eta)
        if is_square or (self._is_flat and m == run.free.size and run.region.equalities is None):
            s = np.zeros(n)
            if is_square:
                least_pivot = lu_step(self._dense, f, self.scales.unknowns, s)
            else:
                part = np.empty(m)
                least_pivot = lu_step(self._dense.take(run.free, axis=1), f, self.scales.unknowns[run.free], part)
                s[run.free] = part
            self.nearly_singular = 0 < least_pivot < _SUSPECT_PIVOT
            if least_pivot > _LOST_PIVOT:
                return LinearStep(s, 0.0, 0, "lu", "solved")
        regulariser = self.regulariser if f is self.point.f else self._regulariser_for(f)
        s = regulariser.step(
            _LEAST_DAMPING * math.sqrt(norm(self.scales.weights * f)),
            bounded=m < (run.free.size if self._is_flat else n),
        )
        left = f + self.V.dot(s)
        is_solved = not is_square or self.merit(left) <= _UNSOLVED * self.merit(f)
        return LinearStep(s, norm(left) / (norm(f) or 1.0), 0, "qr", "solved" if is_solved else "singular")

    @cached_property
    def regulariser(self) -> DenseRegulariser | IterativeRegulariser:
        return self._regulariser_for(self.point.f)

    def _regulariser_for(self, f: Array) -> DenseRegulariser | IterativeRegulariser:
        run, x, (scale, weights, _) = self.run, self.point.x, self.scales
        if self._dense is not None:
            return DenseRegulariser(self._dense, f, x, scale, weights, run.region)
        return IterativeRegulariser(self.V, f, x, scale, weights, run.region, run.damped)

    def _find_scales(self) -> Scales:
        x, f, tuning = self.point.x, self.point.f, self._tuning
        m, n = self.V.shape
        if self._dense is not None:
            out = np.empty((3, max(m, n)))
            natural_scales(self._dense, x, f, self._sizes, _NOISE, out)
            scale, weights, noise = out[0, :n], out[1, :m], out[2, :m]
            if tuning.rescale:
                return Scales(scale, weights, noise)
        elif self.V.matrix.kind == "operator":
            noise = np.zeros(m)
        else:
            noise = _NOISE * self.V.abs_dot(np.abs(x))
        largest = self._sizes.max() or 1.0
        if tuning.rescale and self.V.matrix.kind != "operator":
            scale = np.where(self._sizes > 0, self._sizes, largest)
            reach = self.V.abs_dot(scale) + np.abs(f)
            return Scales(scale, np.where(reach > 1e-300, 1 / reach, 0.0), noise)
        scale = np.full(n, largest) if tuning.units is None else np.maximum(self._sizes, tuning.units())
        reach = norm(f) + norm(self.V.abs_dot(scale)) / np.sqrt(m)
        return Scales(scale, np.full(m, 1 / reach), noise)

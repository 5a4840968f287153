"""What a smoothed projection offers, and the projection of a set that has no smoothing."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from fastinexp.arrays import EPS, Array
from fastinexp.compiled.measures import norm
from fastinexp.sets.polyhedral.gram import factored
from fastinexp.sets.region import Region

# A derivative that is known by its products is written out up to this size, since a factor then beats iterating.
_MOST_WRITTEN_OUT = 500
# The step of a difference of projections, beside the point: it balances rounding against curvature.
_DIFFERENCE_STEP = EPS**0.5
# Added to the Gram matrix of a face's unit rows, which may be dependent. It is some hundreds of rounding errors.
_DEPENDENT_ROWS = 1e-13


class Derivative:
    """∂P/∂y = base − rowsᵀ·gram⁻¹·rows, which is symmetric with eigenvalues in [0, 1], and `drift` = ∂P/∂μ."""

    def __init__(
        self,
        base: sp.csr_array | LinearOperator,
        drift: Array,
        rows: sp.csr_array | None = None,
        gram: sp.csr_array | None = None,
    ) -> None:
        if isinstance(base, LinearOperator) and drift.size <= _MOST_WRITTEN_OUT:
            base = sp.csr_array(base @ np.eye(drift.size))
        self.base, self.drift, self.rows, self.gram = base, drift, rows, gram

    @property
    def has_entries(self) -> bool:
        return not isinstance(self.base, LinearOperator)

    @cached_property
    def _solve_gram(self) -> Callable[[Array], Array]:
        return factored(self.gram)

    def dot(self, v: Array) -> Array:
        """The product with a vector, or with the columns of a matrix."""
        product = self.base @ v
        return product if self.rows is None else product - self.rows.T @ self._solve_gram(self.rows @ v)


class Smoothing:
    """P_μ, in units that suit both the set and the caller. This base class is the exact projection for every μ.

    A point x of the set has the coordinates x / units. y, μ and derivatives are in those coordinates. Points are
    not, since scaling back would round them out of the set.
    """

    is_smooth = False

    def __init__(self, region: Region, wanted: Array) -> None:
        self.region = region
        self.units = np.full(region.size, np.exp(np.log(wanted).mean()))

    def point(self, y: Array, mu: float, near: Array) -> Array:
        """P_μ(y). `near` is any point of the set."""
        return self.region.project(self.units * y, near, 0.0).point

    def mixed(self, sizes: Array) -> Array:
        """For each unknown, the largest size among those that the projection may mix with it."""
        return np.full(sizes.size, sizes.max())

    def derivative(self, y: Array, mu: float, x: Array) -> Derivative:
        """The derivative at y, where x = P_μ(y)."""
        n = y.size
        if (face := self.region.face(self.units * y, x)) is not None:
            free, rows = face
            base = diagonal(free.astype(float))
            if rows.shape[0] == 0:
                return Derivative(base, np.zeros(n))
            rows = sp.csr_array(rows @ base)
            gram = rows @ rows.T + diagonal(np.full(rows.shape[0], _DEPENDENT_ROWS))
            return Derivative(base, np.zeros(n), rows, sp.csr_array(gram))
        length = _DIFFERENCE_STEP * (max(norm(y), norm(x / self.units)) or 1.0)

        def product(v: Array) -> Array:
            v = np.array(v, dtype=float).ravel()
            step = length / (norm(v) or 1.0)
            return (self.point(y + step * v, mu, x) - x) / (step * self.units)

        return Derivative(LinearOperator((n, n), product, product, dtype=np.float64), np.zeros(n))


def diagonal(values: Array) -> sp.csr_array:
    """A diagonal matrix that stores its zeros too, so that its pattern never changes."""
    places = np.arange(values.size + 1, dtype=np.int32)
    return sp.csr_array((values, places[:-1], places), shape=(values.size, values.size))

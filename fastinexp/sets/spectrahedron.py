"""Positive semidefinite matrices of a given trace.

The exact projection is a full eigendecomposition, with the eigenvalues projected on the simplex. The vertices are the
matrices trace·u·uᵀ, so the oracle is one extreme eigenvector, and Frank–Wolfe need only keep the span of its answers.
"""

from functools import cached_property
from typing import final

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh

from fastinexp.arrays import EPS, Array, as_count, as_number
from fastinexp.sets.ball_kernels import length
from fastinexp.sets.box import BoxRegion
from fastinexp.sets.convex_set import LibrarySet
from fastinexp.sets.frank_wolfe import ActiveSet
from fastinexp.sets.kinds import SLACK
from fastinexp.sets.region import INWARD, RETREAT, SHRINKING_STEPS, Region
from fastinexp.sets.simplex import SimplexRegion, zero_sum_basis
from fastinexp.sets.simplex_kernels import positive_excess
from fastinexp.watch import Watch

# From this order on, a few eigenvectors cost clearly less than all of them.
_INEXACT_ORDER = 150
# Ritz vectors that are kept beyond those with weight, so that a rising rank is seen, and Lanczos steps for each call.
_SPARE_VECTORS, _KRYLOV_STEPS = 3, 3
# All eigenvectors cost about order/2 products. A small matrix gets this many, which cost nothing to speak of.
_LEAST_PRODUCTS = 100
# The level that a Cholesky factor is to prove is this multiple of the estimate, which may be low.
_SAFETY = 8


@final
class Spectrahedron(LibrarySet):
    """Symmetric positive semidefinite matrices X with a given trace. The unknowns are `X.ravel()`.

    Args:
        order: The number of rows of X, so that there are order² unknowns.
        trace: The sum of the diagonal.
    """

    def __init__(self, order: int, trace: float = 1.0) -> None:
        self.order, self.trace = as_count(order, "order", 1), as_number(trace, "trace")
        self.size = self.order**2

    def _region(self, size: int) -> Region:
        if size == 1 or self.trace == 0:
            return BoxRegion(np.full(size, self.trace), np.full(size, self.trace))
        return SpectrahedronRegion(self.order, self.trace)

    def _arguments(self) -> dict[str, object]:
        return {"order": self.order, "trace": self.trace}


def symmetric_part(y: Array, order: int) -> Array:
    matrix = y.reshape(order, order)
    total = matrix + matrix.T
    total *= 0.5
    return total


def _positive_definite(matrix: Array, shift: float) -> bool:
    """Whether matrix + shift·I has a Cholesky factor. The matrix is overwritten."""
    matrix.flat[:: len(matrix) + 1] += shift
    try:
        # SciPy's is quicker, but it has a BLAS of its own, whose idle threads would hold up NumPy's next product.
        np.linalg.cholesky(matrix.T)
    except np.linalg.LinAlgError:
        return False
    return True


def from_spectrum(vectors: Array, weights: Array, trace: float) -> Array:
    factor = np.ascontiguousarray(vectors[:, weights > 0] * np.sqrt(weights[weights > 0] / trace))
    # NumPy forms a product with its own transpose by `syrk`, so it is exactly symmetric.
    matrix = factor @ factor.T
    matrix *= trace / positive_excess(matrix.diagonal().copy(), 0.0, False)[0]
    return matrix.ravel()


class SpectrahedronRegion(Region):
    has_oracle = True

    def __init__(self, order: int, trace: float) -> None:
        self.size, self.order, self.trace = order**2, order, trace
        self.spectra = SimplexRegion(order, trace)
        self.diagonal = slice(None, None, order + 1)

    def configure(self, projection: str, watch: Watch | None) -> None:
        super().configure("inexact" if projection == "auto" and self.order >= _INEXACT_ORDER else projection, watch)

    @cached_property
    def lower(self) -> Array:
        bounds = np.full(self.size, -self.trace)
        bounds[self.diagonal] = 0.0
        return bounds

    @cached_property
    def upper(self) -> Array:
        return np.full(self.size, self.trace)

    def contains(self, x: Array) -> bool:
        matrix = x.reshape(self.order, self.order)
        return (
            self.spectra.contains(x[self.diagonal].copy())
            and np.array_equal(matrix, matrix.T)
            and _positive_definite(matrix.copy(), 2 * SLACK * self.trace)
        )

    def nearest(self, y: Array) -> Array:
        matrix = symmetric_part(y, self.order)
        flat = matrix.ravel()
        # If the projection on the affine hull is in the set, it is the answer, and has less rounding.
        flat[self.diagonal] += (self.trace - flat[self.diagonal].sum()) / self.order
        if self.contains(flat):
            return flat
        values, vectors = np.linalg.eigh(matrix)
        return from_spectrum(vectors, self.spectra.repair(values), self.trace)

    def vertex(self, c: Array) -> Array:
        vector = eigh(symmetric_part(c, self.order), subset_by_index=(0, 0), check_finite=False)[1]
        return from_spectrum(vector, np.array([self.trace]), self.trace)

    @cached_property
    def active(self) -> ActiveSet:
        return ActiveSubspace(self.order, self.trace, self.watch)

    def start(self, x0: Array | None) -> Array:
        return np.eye(self.order).ravel() * (self.trace / self.order) if x0 is None else self.repair(x0)

    def between(self, x: Array, w: Array, t: float) -> Array:
        if t == 1:
            return w
        point = x + t * (w - x)
        point[self.diagonal] = self.spectra.repair(point[self.diagonal].copy())
        return point

    def sample(self, target: Array, x: Array) -> Array:
        return self.between(self.repair(target), self.start(None), INWARD)

    def _mirrored_pairs(self, sign: float) -> sp.csr_array:
        """The rows (Eᵢⱼ + sign·Eⱼᵢ)/√2 for i < j."""
        i, j = np.triu_indices(self.order, 1)
        columns = np.column_stack([i * self.order + j, j * self.order + i]).ravel()
        entries = np.tile(np.sqrt(0.5) * np.array([1.0, sign]), i.size)
        return sp.csr_array((entries, columns, 2 * np.arange(i.size + 1)), shape=(i.size, self.size))

    def _on_diagonal(self, rows: sp.csr_array) -> sp.csr_array:
        columns = rows.indices.astype(np.int64) * (self.order + 1)
        return sp.csr_array((rows.data, columns, rows.indptr), shape=(rows.shape[0], self.size))

    @cached_property
    def equalities(self) -> sp.csr_array:
        return sp.csr_array(sp.vstack([self._on_diagonal(self.spectra.equalities), self._mirrored_pairs(-1.0)]))

    def hull_basis(self) -> sp.csr_array:
        diagonal = self._on_diagonal(sp.csr_array(zero_sum_basis(self.order).T))
        return sp.csr_array(sp.vstack([diagonal, self._mirrored_pairs(1.0)]).T)

    def to_hull(self, d: Array) -> Array:
        along = symmetric_part(d, self.order).ravel()
        along[self.diagonal] -= along[self.diagonal].mean()
        return along

    def inner_point(self, x: Array, h: Array) -> Array:
        margin = min(2 * length(h), RETREAT * self.trace / self.order)
        if _positive_definite(x.reshape(self.order, self.order).copy(), -margin):
            return x
        return self.between(x, self.start(None), margin * self.order / self.trace)

    def reach(self, base: Array, d: Array) -> float:
        fitting = (t for t in SHRINKING_STEPS if _positive_definite((base + t * d).reshape(self.order, -1), 0.0))
        return next(fitting, 0.0)


class ActiveSubspace:
    """The span U of the oracle's answers. Their hull grows to the face {U·Z·Uᵀ}, on which projecting is cheap.

    With S the symmetric part of y, the nearest point W of that face lowers the leading Ritz values of S by a common τ,
    and its gap is trace·(λ_max(S − W) − τ). The oracle runs block Lanczos steps from the Ritz vectors. Those can miss
    an eigenvector, so a gap within its bound is proved by a Cholesky factorisation.
    """

    def __init__(self, order: int, trace: float, watch: Watch | None) -> None:
        self._order, self._trace, self._watch = order, trace, watch
        self._random = np.random.default_rng(0)
        self._vectors = np.empty((order, 0))
        self._point: Array | None = None

    @property
    def point(self) -> Array:
        if self._point is None:
            self._point = from_spectrum(self._vectors, self._weights, self._trace)
        return self._point

    def aim(self, y: Array, x: Array) -> None:
        self._target = symmetric_part(y, self._order)
        self.calls = self._products = 0
        fresh = self._random.standard_normal((self._order, _SPARE_VECTORS))
        self._refine(self._vectors[:, :0], self._vectors[:, :0], np.hstack([self._vectors, fresh]))

    def gap(self, bound: float) -> float:
        rank = np.count_nonzero(self._weights)
        shift = self._values[0] - self._weights[0]
        errors = np.linalg.norm(self._images - self._vectors * self._values, axis=0)
        excess = float(np.linalg.norm(errors[:rank]))
        if rank < errors.size:
            excess = max(excess, self._values[rank] + errors[rank] - shift)
        floor = 4 * SLACK * (self._trace + abs(shift))
        if excess > max(bound / self._trace, floor):
            return self._trace * excess
        level = max(min(bound / self._trace * (1 - EPS), _SAFETY * excess), floor)
        difference = self.point.reshape(self._target.shape) - self._target
        if not _positive_definite(difference, shift + level):
            return np.inf
        return 0.0 if level == floor else self._trace * level

    def progress(self) -> float:
        return np.inf

    def improve(self) -> bool:
        # Beyond this many products, all eigenvectors would have been cheaper.
        if self._products + _KRYLOV_STEPS * self._values.size > max(self._order // 2, _LEAST_PRODUCTS):
            return False
        self._refine(self._vectors, self._images, self._images - self._vectors * self._values)
        return True

    def _refine(self, basis: Array, images: Array, block: Array) -> None:
        """Extend the basis by a Krylov space of `block`, and keep the Ritz vectors with weight, and a few more."""
        self.calls += 1
        if self._watch is not None:
            self._watch.tick("oracle call", self.calls)
        for _ in range(_KRYLOV_STEPS):
            block = block[:, : self._order - basis.shape[1]]
            if block.size == 0:
                break
            block = np.linalg.qr(np.hstack([basis, block]))[0][:, basis.shape[1] :]
            basis, block = np.hstack([basis, block]), self._target @ block
            images = np.hstack([images, block])
            self._products += block.shape[1]
        values, rotation = np.linalg.eigh(-(basis.T @ images))
        weights = SimplexRegion(values.size, self._trace).repair(-values)
        kept = slice(np.count_nonzero(weights) + _SPARE_VECTORS)
        self._values, self._weights = -values[kept], weights[kept]
        self._vectors, self._images = basis @ rotation[:, kept], images @ rotation[:, kept]
        self._point = None

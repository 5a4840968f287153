"""The smoothed projections of boxes, of small sets side by side, and of the spectrahedron."""

from copy import copy

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from fastinexp.arrays import Array
from fastinexp.sets.blocks import BlocksRegion, side_by_side
from fastinexp.sets.blocks_kernels import Blocks
from fastinexp.sets.kinds import CONE
from fastinexp.sets.region import Region
from fastinexp.sets.smoothing.base import Derivative, Smoothing, diagonal
from fastinexp.sets.smoothing.kernels import Slopes, fill_derivative, smooth_blocks
from fastinexp.sets.spectrahedron import SpectrahedronRegion, from_spectrum, symmetric_part

# A longer block's derivative stays a diagonal and one or two vectors, since its square of entries would fill a factor.
LONGEST_DENSE_BLOCK = 40


class BoxSmoothing(Smoothing):
    """The clipped point, pushed from each bound by p(t) − max(t, 0), where t is the distance of y from that bound."""

    is_smooth = True

    def __init__(self, region: Region, wanted: Array) -> None:
        self.region, self.units = region, wanted
        self._bounds = np.array([region.lower, region.upper]) / wanted

    def point(self, y: Array, mu: float, near: Array) -> Array:
        x = self.region.repair(self.units * y)
        if mu == 0:
            return x
        distances = np.abs(y - self._bounds)
        pushes = 2 * mu * (mu / (np.hypot(distances, 2 * mu) + distances))
        return self.region.repair(x + self.units * (pushes[0] - pushes[1]))

    def mixed(self, sizes: Array) -> Array:
        return sizes

    def derivative(self, y: Array, mu: float, x: Array) -> Derivative:
        angles = np.arctan2(2 * mu, y - self._bounds)
        cosines, sines = np.cos(angles), np.sin(angles) * (mu > 0)
        return Derivative(diagonal((cosines[0] - cosines[1]) / 2), sines[0] - sines[1])


class BlocksSmoothing(Smoothing):
    """The unknowns of a block share one unit, except that a cone's are such that its slope is 1."""

    is_smooth = True

    def __init__(self, blocks: Blocks, wanted: Array) -> None:
        self.region, self._blocks = BlocksRegion(blocks), blocks
        n, firsts, sizes = wanted.size, blocks.starts[:-1], np.diff(blocks.starts)
        self._owners = owners = np.arange(sizes.size).repeat(sizes)
        shape = np.where(blocks.kinds == CONE, blocks.limits, 1.0)[owners]
        shape[firsts] = 1.0
        self.units = shape / np.sqrt(np.add.reduceat((shape / wanted) ** 2, firsts) / sizes)[owners]
        self._center = blocks.center / self.units
        self.slopes = Slopes(np.zeros(n), np.zeros((2, n)), np.zeros((2, sizes.size)), np.zeros(n))
        self._long = np.flatnonzero(sizes > LONGEST_DENSE_BLOCK)
        is_dense = sizes[owners] <= LONGEST_DENSE_BLOCK
        counts = np.where(is_dense, sizes[owners], 1)
        indptr = np.concatenate(([0], np.cumsum(counts))).astype(np.int32)
        offsets = np.where(is_dense, firsts[owners], np.arange(n)) - indptr[:-1]
        indices = (np.arange(indptr[-1]) + offsets.repeat(counts)).astype(np.int32)
        self._pattern = sp.csr_array((np.zeros(indices.size), indices, indptr), shape=(n, n))

    def point(self, y: Array, mu: float, near: Array) -> Array:
        x = np.empty(y.size)
        smooth_blocks(self._blocks, self.units, y - self._center, mu, x, self.slopes)
        return self.region.repair(x)

    def mixed(self, sizes: Array) -> Array:
        return np.maximum.reduceat(sizes, self._blocks.starts[:-1])[self._owners]

    def derivative(self, y: Array, mu: float, x: Array) -> Derivative:
        n, slopes, base = y.size, self.slopes, copy(self._pattern)  # SciPy's constructor would cost more than the rest.
        base.data = np.empty(base.data.size)
        smooth_blocks(self._blocks, self.units, y - self._center, mu, np.empty(n), slopes)
        fill_derivative(slopes, self._owners, base.indptr, base.indices, base.data)
        if self._long.size == 0 or not (weights := slopes.weights[:, self._long].ravel()).any():
            return Derivative(base, slopes.drift.copy())
        scaled = slopes.vectors * np.sqrt(np.abs(slopes.weights))[:, self._owners]
        parts = [sp.csr_array((vector, np.arange(n), self._blocks.starts))[self._long] for vector in scaled]
        used = np.flatnonzero(weights)
        rows = sp.csr_array(sp.vstack(parts))[used]
        return Derivative(base, slopes.drift.copy(), rows, diagonal(-np.sign(weights[used])))


class SpectrahedronSmoothing(Smoothing):
    """The eigenvalues go to the smoothed simplex. Turning the eigenvectors adds their divided differences."""

    is_smooth = True

    def __init__(self, region: SpectrahedronRegion, wanted: Array) -> None:
        super().__init__(region, wanted)
        self._order, self._trace = region.order, region.trace
        self._spectra = BlocksSmoothing(side_by_side([region.spectra.block]), self.units[: region.order])

    def point(self, y: Array, mu: float, near: Array) -> Array:
        values, vectors = np.linalg.eigh(symmetric_part(y, self._order))
        return from_spectrum(vectors, self._spectra.point(values, mu, values), self._trace)

    def derivative(self, y: Array, mu: float, x: Array) -> Derivative:
        values, vectors = np.linalg.eigh(symmetric_part(y, self._order))
        weights = self._spectra.point(values, mu, values) / self.units[0]
        inner = self._spectra.derivative(values, mu, weights)
        # (p(s) − p(t))/(s − t) = (p(s) + p(t))/(r(s) + r(t)), where r is the root in p. That holds at s = t too.
        roots = np.hypot(values - (values[-1] - weights[-1] + mu * mu / weights[-1]), 2 * mu)
        divided = np.add.outer(weights, weights) / np.maximum(np.add.outer(roots, roots), np.finfo(float).tiny)
        np.minimum(divided, 1.0, out=divided)

        def product(v: Array) -> Array:
            turned = vectors.T @ symmetric_part(np.asarray(v, dtype=float), self._order) @ vectors
            change = divided * turned
            np.fill_diagonal(change, inner.dot(turned.diagonal()))
            return (vectors @ change @ vectors.T).ravel()

        base = LinearOperator((y.size, y.size), product, product, dtype=np.float64)
        return Derivative(base, (vectors * inner.drift @ vectors.T).ravel())

"""Linear constraints, and what it means to satisfy them in floating point.

Bounds hold exactly. A row holds if it would after each of its entries changed by a few ulp, that is, if it misses its
limit by at most SLACK·|a|·|x| (Oettli and Prager, 1964). That test does not depend on the units of rows or unknowns.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from fastinexp.arrays import Array
from fastinexp.linear.validation import trusted_csr
from fastinexp.sets.kinds import SLACK
from fastinexp.sets.polyhedral.kernels import duality_gap, row_values

DENSE_ORDER = 200  # Up to this order, dense algebra beats the overhead of sparse.
DENSE_SHARE = 0.1  # So it does in a matrix with this share of nonzeros.
_MOST_DENSE_ENTRIES = 4_000_000  # Beyond this an active-set method takes seconds, and cannot be interrupted.
_BALANCING_SWEEPS = 12  # Each spreads a change of units one row further, and near rows matter most.
_TRUSTED = 1e-12  # Limits that were computed, or printed and read back, are seldom better than this.
_LARGEST_NOISE = 1e-8  # A larger limit is meant, whatever stands beside it. It is below LP solvers' usual tolerance.
_STAND_IN = 1e15  # Limits from here on are people's way to write infinity, and say nothing of the scale.


def scaled(matrix: sp.csr_array, rows: Array, columns: Array) -> sp.csr_array:
    """diag(rows)·A·diag(columns)."""
    entries = matrix.data * np.repeat(rows, np.diff(matrix.indptr)) * columns[matrix.indices]
    return trusted_csr(entries, matrix.indices.copy(), matrix.indptr.copy(), matrix.shape)


class Balanced(NamedTuple):
    """diag(rows)·A·diag(columns), with entries near 1. The scales are powers of two, so nothing is rounded."""

    matrix: sp.csr_array
    rows: Array
    columns: Array


class Rows:
    """A sparse matrix without empty rows or stored zeros, in the forms that the methods need."""

    def __init__(self, matrix: sp.csr_array) -> None:
        self.matrix = matrix
        self._arrays = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data
        self.norms = np.hypot.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
        self.unit = matrix.copy()
        self.unit.data /= np.repeat(self.norms, np.diff(matrix.indptr))
        m, n = matrix.shape
        fits_dense = (m + n) * n <= _MOST_DENSE_ENTRIES
        self.prefers_dense = fits_dense and (n <= DENSE_ORDER or matrix.nnz >= DENSE_SHARE * (m + n) * n)

    @cached_property
    def dense(self) -> Array:
        """The unit rows."""
        return self.unit.toarray()

    @cached_property
    def normals(self) -> Array | sp.csc_array:
        """The unit rows as columns, in the form that multiplies fastest."""
        return self.dense.T if self.prefers_dense else self.unit.T

    @cached_property
    def balanced(self) -> Balanced:
        """Sweeps towards the least squares of the entries' logarithms (Curtis and Reid, 1972), then largest entry 1."""
        starts, column_of, entries = self._arrays
        (m, n), lengths = self.matrix.shape, np.diff(starts)
        row_of, logs = np.repeat(np.arange(m), lengths), np.log2(np.abs(entries))
        heights, columns = np.maximum(np.bincount(column_of, minlength=n), 1), np.zeros(n)
        for _ in range(_BALANCING_SWEEPS):
            rows = -np.add.reduceat(logs + columns[column_of], starts[:-1]) / lengths
            columns = -np.bincount(column_of, logs + rows[row_of], n) / heights
        columns = np.round(columns)
        rows = -np.round(np.maximum.reduceat(logs + columns[column_of], starts[:-1]))
        return Balanced(scaled(self.matrix, np.exp2(rows), np.exp2(columns)), np.exp2(rows), np.exp2(columns))

    @cached_property
    def balanced_normals(self) -> tuple[sp.csc_array, sp.csc_array]:
        """The balanced rows as columns, and their sizes."""
        return self.balanced.matrix.T, abs(self.balanced.matrix.T)

    def at(self, x: Array) -> tuple[Array, Array]:
        """A·x and |A|·|x|."""
        values, sizes = np.empty((2, self.norms.size))
        row_values(*self._arrays, x, values, sizes)
        return values, sizes


@dataclass(frozen=True)
class Constraints:
    """The set low ≤ A·x ≤ high, lower ≤ x ≤ upper. A row may miss by `give` more than its rounding."""

    rows: Rows
    low: Array
    high: Array
    lower: Array
    upper: Array
    give: Array | float = 0.0

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def at(self, x: Array) -> tuple[Array, Array]:
        """A·x, and by how much each row may miss there."""
        values, sizes = self.rows.at(x)
        return values, SLACK * sizes + self.give

    def contains(self, x: Array) -> bool:
        if np.count_nonzero((x < self.lower) | (x > self.upper)):  # Quicker than any().
            return False
        values, tolerances = self.at(x)
        return int(np.count_nonzero(np.maximum(self.low - values, values - self.high) <= tolerances)) == values.size

    def violation(self, x: Array) -> float:
        """The distance to the farthest single constraint."""
        values, (least, most) = np.concatenate([x, self.rows.unit @ x]), self.limits()
        return float(np.maximum(least - values, values - most).max())

    def gap(self, y: Array, x: Array, multipliers: Array) -> tuple[float, float, float]:
        """See `duality_gap`."""
        rows, limits = self.rows, (self.low, self.high, self.lower, self.upper)
        return duality_gap(*rows._arrays, rows.norms, *rows.at(x), *limits, y, x, multipliers)

    def limits(self) -> tuple[Array, Array]:
        """The least and the most of the unknowns and then of the unit rows."""
        with np.errstate(over="ignore"):
            low, high = self.low / self.rows.norms, self.high / self.rows.norms
        return np.concatenate([self.lower, low]), np.concatenate([self.upper, high])

    def forgiving(self) -> "Constraints":
        """With the errors that real data has: limits wrong in their last digits, and noise where 0 was meant.

        Redundant rows then contradict each other, and a set with no interior is empty, though only by that much.
        """
        noise, bounds = noise_level(*self.limits()), np.abs([self.lower, self.upper])
        errors = limit_errors(np.array([self.low, self.high]), noise * self.rows.norms).max(axis=0)
        # Bounds hold exactly, so the rows take up their noise.
        return replace(self, give=errors + 2 * self.rows.at(bounds.max(axis=0, initial=0.0, where=bounds <= noise))[1])


def limit_errors(limits: Array, noise: Array | float) -> Array:
    """How wrong each limit may be. Noise counts twice, since the methods aim at half of what a row may miss."""
    sizes = np.where(np.isinf(limits), 0.0, np.abs(limits))
    return np.where(sizes <= noise, 2 * sizes, _TRUSTED * sizes)


def noise_level(least: Array, most: Array) -> float:
    """The size up to which one of these limits may be a 0 that was computed with rounding.

    A limit that shuts out the origin shows how large the set's points are. Any other may be loose on purpose.
    """
    sizes = np.abs([least, most])
    scale = max(least.max(), -most.min(), min(sizes.max(initial=0.0, where=sizes < _STAND_IN), 1.0))
    return min(_TRUSTED * scale, _LARGEST_NOISE)


def typical_size(system: Constraints) -> float:
    """The median limit in balanced units, as a power of two. Noise and stand-ins for infinity do not vote."""
    _, rows, columns = system.rows.balanced
    limits = system.limits()
    plain = np.abs(limits)
    votes = (plain > noise_level(*limits)) & (plain < _STAND_IN)
    if not votes.any():
        votes = (plain > 0) & (plain < np.inf)
    if not votes.any():
        return 1.0
    units = np.concatenate([1 / columns, rows * system.rows.norms])
    return float(2.0 ** np.round(np.median(np.log2(plain[votes]) + np.log2(units[votes.nonzero()[1]]))))

"""What the solvers need to know about M. It depends on M alone, so a prepared matrix keeps it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from fastinexp.arrays import Array, Indices
from fastinexp.linear.equilibration import equilibrate
from fastinexp.linear.matrix import Matrix
from fastinexp.linear.validation import trusted_csr
from fastinexp.problems.complementarity.balancing_kernels import (
    asymmetry,
    centre_logarithms,
    label_blocks,
    symmetrising_ratios,
)
from fastinexp.problems.complementarity.kernels import Rows, compress, survey
from fastinexp.problems.complementarity.monotone import Monotone, as_monotone
from fastinexp.problems.complementarity.monotone_kernels import even_congruence
from fastinexp.problems.complementarity.relaxation_kernels import factor_both_ways
from fastinexp.sets.polyhedral.constraints import scaled
from fastinexp.watch import Watch

# The share of the entries off the diagonal by which M may differ from Mᵀ and still be scaled alike on both sides.
_NEARLY_SYMMETRIC = 0.05
# A margin of diagonal dominance within this of 0 is rounding error.
_NO_MARGIN = 1e-8
# Convection makes the ratios of mirrored entries grow exponentially along the flow. Ratios whose logarithms spread
# further than this are not units. A dominant M, which has good units already, gets the smaller limit.
_SPREAD_IF_DOMINANT, _MOST_SPREAD = 10, 200
_ROUNDS, _SWEEPS = 4, 5  # Of scaling, with a look at the clock in each round. More sweeps hardly change the units.


def rows_of(matrix: Array | sp.csr_array) -> Rows:
    """The kernels' view of a dense or CSR array."""
    if isinstance(matrix, np.ndarray):
        count = np.count_nonzero(matrix)
        rows = Rows(np.empty(len(matrix) + 1, np.uint64), np.empty(count, np.uint32), np.empty(count))
        compress(matrix, rows)
        return rows
    columns = matrix.indices.view(np.uint32) if matrix.indices.itemsize == 4 else matrix.indices.astype(np.uint32)
    return Rows(matrix.indptr.astype(np.uint64), columns, matrix.data)


def dense_of(matrix: Array | sp.csr_array) -> Array:
    """The kernels' kind of array, which may be the given one."""
    return np.require(matrix if isinstance(matrix, np.ndarray) else matrix.toarray(), requirements=["C", "W"])


class Balance(NamedTuple):
    """Scales that give diag(row) M diag(column) entries near 1, and symmetry if other units had hidden it."""

    row: Array
    column: Array
    symmetric: bool


class Structure:
    """A dense or sparse square matrix, with facts about it that are worked out when first asked for."""

    def __init__(self, data: Array | sp.csr_array) -> None:
        self.data = data
        self.size: int = data.shape[0]
        self.rows = rows_of(data)
        self.diagonal = np.empty(self.size)
        self.bandwidth, dominance, self.positive_share = survey(self.rows, self.diagonal)
        self.has_positive_diagonal: bool = dominance > -np.inf
        self.is_weakly_dominant: bool = dominance > -_NO_MARGIN
        # Then there is exactly one solution.
        self.is_dominant: bool = dominance > _NO_MARGIN
        self._balance: Balance | None = None

    @staticmethod
    def of(matrix: Matrix) -> "Structure":
        return matrix.cached("complementarity", lambda: Structure(matrix.data))

    @cached_property
    def csr(self) -> sp.csr_array:
        if not isinstance(self.data, np.ndarray):
            return self.data if self.data.has_sorted_indices else self.data.sorted_indices()
        starts, columns, values = self.rows
        return trusted_csr(values, columns.view(np.int32), starts.astype(np.int32), self.data.shape)

    @cached_property
    def sorted_rows(self) -> Rows:
        return self.rows if isinstance(self.data, np.ndarray) or self.csr is self.data else rows_of(self.csr)

    @cached_property
    def inverse_diagonal(self) -> Array:
        return 1 / self.diagonal

    @cached_property
    def bands(self) -> Array | None:
        """Each row's entries left of, on and right of the diagonal, if M is tridiagonal."""
        if self.bandwidth > 1 or self.size < 2:
            return None
        bands = np.zeros((3, self.size))
        bands[0, 1:], bands[1], bands[2, :-1] = self.data.diagonal(-1), self.diagonal, self.data.diagonal(1)
        return bands

    @cached_property
    def tridiagonal_factors(self) -> Array | None:
        """None unless M is tridiagonal with positive pivots."""
        if self.bands is None or not self.has_positive_diagonal:
            return None
        factors = np.empty((2, 3, self.size))
        factors[0], factors[1] = self.bands, self.bands[::-1, ::-1]
        return factors if factor_both_ways(factors) else None

    @cached_property
    def blocks(self) -> Indices:
        """A label for each row and then each column. The units of one block are independent of the others'."""
        return self._labels(paired=False)

    @cached_property
    def parts(self) -> Indices:
        """A label for each unknown. Each part is a problem of its own."""
        return self._labels(paired=True)[: self.size]

    def _labels(self, paired: bool) -> Indices:
        labels = np.empty(2 * self.size, np.int64)
        label_blocks(self.rows, paired, labels)
        return labels

    @cached_property
    def monotone(self) -> Monotone | None:
        return as_monotone(self.sorted_rows, self.diagonal)

    def scaled(self, row: Array, column: Array) -> sp.csr_array:
        return scaled(self.csr, row, column)

    def balance(self, watch: Watch) -> Balance:
        if self._balance is None:
            self._balance = self._find_balance(watch)
        return self._balance

    def _find_balance(self, watch: Watch) -> Balance:
        if not self.has_positive_diagonal and self.monotone is not None:
            return Balance(self.monotone.row, self.monotone.column, False)
        rows = self.sorted_rows
        size = np.abs(self.diagonal)
        root = np.sqrt(np.where(size > 0, size, np.abs(rows.values).max(initial=0.0) or 1.0))
        logs = np.empty(self.size)
        symmetrising_ratios(rows, self.diagonal, logs)
        if np.ptp(logs) < (_SPREAD_IF_DOMINANT if self.is_weakly_dominant else _MOST_SPREAD):
            ratio = np.exp(0.5 * (logs - logs.mean()))
            row, column = ratio / root, 1 / (ratio * root)
            in_size, in_value = asymmetry(rows, row, column)
            if in_size < _NEARLY_SYMMETRIC:
                both = np.ones(self.size)
                if not self.has_positive_diagonal:
                    even_congruence(rows_of(self.scaled(row, column)), both, _ROUNDS * _SWEEPS)
                return Balance(row * both, column * both, in_value < _NEARLY_SYMMETRIC)
        if self.is_weakly_dominant:
            return Balance(self.inverse_diagonal, np.ones(self.size), False)
        row, column, logs = -np.log(root), -np.log(root), np.log(np.abs(rows.values))
        for _ in range(_ROUNDS):
            watch.tick("scaling")
            centre_logarithms(rows, logs, row, column, _SWEEPS)
        row, column = np.exp(row), np.exp(column)
        even = equilibrate(self.scaled(row, column), watch)
        return Balance(row * even.rows, column * even.columns, False)

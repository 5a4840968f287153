"""Cheap measurements of a square sparse V, from which its solver is chosen."""

from functools import cached_property

import numpy as np

from fastinexp.arrays import Array, Indices
from fastinexp.linear.direct.ordering import is_hub
from fastinexp.linear.direct.plan import is_symmetric
from fastinexp.linear.matrix import Matrix
from fastinexp.linear.operator import Operator
from fastinexp.linear.survey_kernels import measure_rows, order_by_peaks, widest_level

_NEGLIGIBLE_DIAGONAL = 1e-10  # Of the rest of its row. The inverse of such an entry would swamp a preconditioner.
_MOST_ROWS = 0.9  # Boundaries and constraints may differ from the rest.
_OPPOSING = 0.6  # The net share of a row that opposes its diagonal. Elements of higher order have some that does not.
_NEARLY_DOMINANT = 0.7  # Below this, positive couplings or a negative shift outweigh the diffusion.
_BALANCED = 0.3  # A row's sum over its diagonal. It is 0 where what flows in flows out.
_MOST_BALANCED = 0.8  # Fewer, since strong convection unbalances every row beside a boundary.
_MOST_ENTRIES = 500_000_000  # The lists of an ordering take a few places for each, and are numbered in 32 bits.
_MESH_SEPARATOR = 4  # Times a cross-section. A search from a corner of a cube with 27-point stencils reaches 3.
_SURFACE_SEPARATOR = 3  # The same in a square reaches 2. Any more would take in cubes of thousands of points.
_TREE_LIKE = 9  # With at most this many entries a row, even a graph with no small separator may be nearly a tree.
# A mesh's factor takes about its separator cubed in work. That of another graph may take this many times less.
LOOSE_SEPARATOR = 100


def is_surveyable(matrix: Matrix) -> bool:
    """Whether it is sparse and square, and its entries fit the 32-bit lists of an ordering."""
    m, n = matrix.shape
    return matrix.kind == "sparse" and m == n and matrix.data.nnz + 3 * n < _MOST_ENTRIES


def dominant_order(matrix: Matrix) -> Indices | None:
    """An order of the rows that restores a strong diagonal, where equations are not listed as their unknowns are."""
    A, order = matrix.data, np.full(matrix.shape[0], -1, np.int32)
    return order if order_by_peaks(A.indptr, A.indices, A.data, order) else None


class Survey:
    """Each measurement is one pass, made when first asked for. A prepared matrix keeps those of A alone."""

    def __init__(self, V: Operator) -> None:
        self._matrix, self.n = V.matrix, V.shape[0]
        self.entries: int = V.matrix.data.nnz + self.n
        self.lower, self.upper, (diagonal, sizes, totals) = V.matrix.cached("row sums", self._measure_rows)
        self._diagonal = V.scaled_diagonal(diagonal)
        self._sizes, self._totals = (sizes, totals) if V.p is None else (np.abs(V.p) * sizes, V.p * totals)

    @cached_property
    def has_diagonal(self) -> bool:
        """Whether every diagonal entry can serve as a pivot."""
        return bool((np.abs(self._diagonal) > _NEGLIGIBLE_DIAGONAL * self._sizes).all())

    @property
    def is_out_of_order(self) -> bool:
        """Whether many rows are not listed as their unknowns are. Then the graph says little before a matching."""
        return bool(np.count_nonzero(self._diagonal) < _MOST_ROWS * self.n)

    @property
    def has_empty_row(self) -> bool:
        return not (np.abs(self._diagonal) + self._sizes).all()

    def dominates(self, factor: float) -> bool:
        """Whether the diagonal of most rows reaches this multiple of the rest of the row."""
        rows = int(np.count_nonzero(np.abs(self._diagonal) >= factor * self._sizes))
        return self.has_diagonal and rows >= _MOST_ROWS * self.n

    @cached_property
    def is_like_diffusion(self) -> bool:
        """Whether the rest of most rows opposes the diagonal."""
        rows = int(np.count_nonzero(-np.sign(self._diagonal) * self._totals >= _OPPOSING * self._sizes))
        return rows >= _MOST_ROWS * self.n and self.dominates(_NEARLY_DOMINANT)

    @cached_property
    def is_like_transport(self) -> bool:
        """Whether it is like a diffusion, or most rows nearly sum to 0, as they do with any amount of convection."""
        rows = int(np.count_nonzero(np.abs(self._diagonal + self._totals) <= _BALANCED * np.abs(self._diagonal)))
        return (self.has_diagonal and rows >= _MOST_BALANCED * self.n) or self.is_like_diffusion

    @cached_property
    def separator(self) -> int:
        """A number of unknowns that cuts the graph in two. A factor has a dense block of at most about this order."""
        return self._matrix.cached("separator", self._find_separator)

    @property
    def is_like_mesh(self) -> bool:
        """Whether the graph has a small separator, as in up to three dimensions. A random graph has none."""
        return self.separator <= min(_MESH_SEPARATOR * self.n ** (2 / 3), self.n / 4)

    @property
    def is_like_surface(self) -> bool:
        """The same for up to two dimensions."""
        return self.separator <= _SURFACE_SEPARATOR * self.n**0.5

    def may_factor_within(self, work: float) -> bool:
        """Whether a graph that is no mesh is worth an ordering, to find out."""
        return self.entries <= _TREE_LIKE * self.n or self.separator**3 <= LOOSE_SEPARATOR * work

    @property
    def is_symmetric(self) -> bool:
        """Whether A is, whatever p does to its rows."""
        return is_symmetric(self._matrix)

    def _measure_rows(self) -> tuple[int, int, Array]:
        A, sums = self._matrix.data, np.empty((3, self.n))
        lower, upper = measure_rows(A.indptr, A.indices, A.data, sums)
        self._matrix.cached("diagonal", lambda: sums[0])
        return lower, upper, sums

    def _find_separator(self) -> int:
        A, n = self._matrix.data, self.n
        # Dense rows are eliminated last, so the search need not pass through them.
        hubs = is_hub(A.indptr[1:] - A.indptr[:-1])
        return np.count_nonzero(hubs) + widest_level(A.indptr, A.indices, np.empty(n + 1, np.int32), hubs)

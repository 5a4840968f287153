"""V = diag(p) A + diag(q), which covers sign corrections, complementarity and row scaling without copying A."""

import threading
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import scipy.sparse as sp

from fastinexp.arrays import Array
from fastinexp.compiled.csr import scale_and_shift
from fastinexp.linear.krylov.sweep_kernels import Square
from fastinexp.linear.matrix import Built, Matrix
from fastinexp.linear.validation import trusted_csr

_MOST_KEPT = 4  # A plan, a factor and two preconditioners.


class Operator:
    """None stands for p = 1 or q = 0. A rectangular A needs q to be None. p and q must not change afterwards."""

    __slots__ = ("__weakref__", "matrix", "p", "q", "shape")

    def __init__(self, matrix: Matrix, p: Array | None = None, q: Array | None = None) -> None:
        self.matrix = matrix
        self.p = p
        self.q = q
        self.shape = matrix.shape

    def dot(self, x: Array) -> Array:
        product = self.matrix.dot(x)
        if self.p is not None:
            product *= self.p
        if self.q is not None:
            product += self.q * x
        return product

    def tdot(self, y: Array) -> Array:
        product = self.matrix.tdot(y if self.p is None else self.p * y)
        if self.q is not None:
            product += self.q * y
        return product

    def abs_dot(self, x: Array) -> Array:
        """(|p| |A| + |q|) x: the size of the terms that V x sums, when x is not negative."""
        product = self.matrix.abs_dot(x)
        if self.p is not None:
            product *= np.abs(self.p)
        if self.q is not None:
            product += np.abs(self.q) * x
        return product

    def explicit(self) -> Any:
        """V as an array or a CSR array, for factorisations. It is A's own data when p and q are None."""
        A = self.matrix.data
        if self.matrix.kind == "sparse":
            return A if self.p is None and self.q is None else self.sparse_copy()
        if self.matrix.kind == "operator":
            return np.column_stack([self.dot(np.eye(1, self.shape[1], k)[0]) for k in range(self.shape[1])])
        if self.p is None and self.q is None:
            return A
        V = A.copy() if self.p is None else self.p[:, None] * A
        if self.q is not None:
            V.reshape(-1)[:: len(V) + 1] += self.q
        return V

    def sparse_copy(self) -> sp.csr_array:
        """A sparse V in new CSR arrays, without stored zeros."""
        indptr, indices, data, _ = self._copy(0)
        return trusted_csr(data, indices, indptr, self.shape)

    def with_diagonal(self) -> Square:
        """A sparse square V in new arrays, whose pattern holds the diagonal and does not depend on p and q."""
        return self._copy(self.shape[0])

    def diagonal(self) -> Array:
        """Of a V with entries. It may be shared, and must not be changed."""
        return self.scaled_diagonal(self.matrix.cached("diagonal", self.matrix.data.diagonal))

    def scaled_diagonal(self, diagonal: Array) -> Array:
        """V's diagonal, from A's."""
        scaled = diagonal if self.p is None else self.p * diagonal
        return scaled if self.q is None else scaled + self.q

    def with_rows_scaled(self, rows: Array) -> "Operator":
        return Operator(
            self.matrix, rows if self.p is None else rows * self.p, None if self.q is None else rows * self.q
        )

    def kept(self, name: Hashable, build: Callable[[], Built]) -> Built:
        """What `build` makes of V. The last few such things are kept with A, for later solves with the same p and q."""
        lock, kept = self.matrix.cached("kept", lambda: (threading.Lock(), dict[Hashable, Built]()))
        key = (name, *(None if part is None else part.tobytes() for part in (self.p, self.q)))
        with lock:
            if key in kept:
                kept[key] = kept.pop(key)
                return kept[key]
        built = build()
        with lock:
            kept[key] = built
            if len(kept) > _MOST_KEPT:
                del kept[next(iter(kept))]
        return built

    def _copy(self, diagonal_size: int) -> Square:
        A = self.matrix.data
        most = A.data.size + (diagonal_size if self.q is None else self.q.size)
        index: type[np.integer] = np.int32 if max(most, *self.shape) < 2**31 else np.int64
        indptr, indices, data = np.empty(A.indptr.size, index), np.empty(most, index), np.empty(most)
        diagonal_at = np.empty(diagonal_size, index)
        p, q = (np.empty(0) if part is None else part for part in (self.p, self.q))
        scale_and_shift(A.indptr, A.indices, A.data, p, q, indptr, indices, data, diagonal_at)
        return Square(indptr, indices[: indptr[-1]], data[: indptr[-1]], diagonal_at)

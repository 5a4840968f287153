"""V = diag(p) A + diag(q), which covers sign corrections, complementarity and row scaling without copying A."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from fastinexp.arrays import Array
from fastinexp.linear.matrix import Matrix


class Operator:
    """None stands for p = 1 or q = 0. A rectangular A needs q to be None. p and q must not change afterwards."""

    __slots__ = ("matrix", "p", "q", "shape")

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
            if self.p is not None:
                A = sp.csr_array((A.data * np.repeat(self.p, np.diff(A.indptr)), A.indices, A.indptr), shape=A.shape)
            return A if self.q is None else A + sp.dia_array((self.q, 0), shape=A.shape).tocsr()
        if self.matrix.kind == "operator":
            return np.column_stack([self.dot(column) for column in np.eye(self.shape[1])])
        if self.p is None and self.q is None:
            return A
        V = A.copy() if self.p is None else self.p[:, None] * A
        if self.q is not None:
            V.reshape(-1)[:: len(V) + 1] += self.q
        return V

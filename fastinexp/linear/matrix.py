"""A checked matrix, and the store for everything that depends on it alone."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, Literal, TypeVar

import numpy as np
import scipy.sparse as sp

from fastinexp.arrays import Array, Indices, real_array
from fastinexp.compiled import csr
from fastinexp.hints import MatrixLike
from fastinexp.linear.validation import checked_dense, checked_operator, checked_sparse, is_operator

Built = TypeVar("Built")
_PROBES = 3  # Patterns of signs. It is rare for a row's terms to cancel under all.
_BLOCK_ENTRIES = 50_000  # Of a dense |A|, formed at a time.


class Matrix:
    """A float64 array, a canonical CSR array or a `LinearOperator`. The constructor trusts its argument."""

    __slots__ = ("_locks", "_store", "data", "is_shared", "kind", "shape")

    def __init__(self, data: Any) -> None:
        self.data = data
        self.shape: tuple[int, int] = data.shape
        self.kind: Literal["dense", "sparse", "operator"] = (
            "dense" if isinstance(data, np.ndarray) else "sparse" if sp.issparse(data) else "operator"
        )
        self.is_shared = False  # Whether it outlives a solve, and so may keep a factor for the next.
        self._store: dict[Hashable, Any] = {}
        self._locks: dict[Hashable, threading.Lock] = {}

    def __reduce__(self) -> tuple[type, tuple[object]]:
        return Matrix, (self.data,)

    def __repr__(self) -> str:
        return f"<prepared {self.kind} matrix, {self.shape[0]} by {self.shape[1]}>"

    def cached(self, key: Hashable, build: Callable[[], Built]) -> Built:
        """What `build` returned for this key, built once however many threads ask."""
        if key not in self._store:
            with self._locks.setdefault(key, threading.Lock()):
                if key not in self._store:
                    self._store[key] = build()
        return self._store[key]

    @property
    def has_transpose(self) -> bool:
        return self.kind != "operator" or self.cached("has_transpose", self._try_transpose)

    @property
    def product_work(self) -> float:
        """The cost of a product, in entries of a sparse one. For a `LinearOperator` it is a guess."""
        m, n = self.shape
        return (
            self.data.data.size + m if self.kind == "sparse" else m * n / 5 if self.kind == "dense" else 20 * m + 20_000
        )

    def row_lengths(self) -> Indices:
        """The number of terms that each row sums. A `LinearOperator` shows none, and counts as having one."""
        if self.kind == "sparse":
            return np.diff(self.data.indptr)
        return np.count_nonzero(self.data, axis=1) if self.kind == "dense" else np.ones(self.shape[0], np.intp)

    def dot(self, x: Array) -> Array:
        """A x. This never uses the tuned layout, so its bits do not depend on whether one was built."""
        if self.kind == "sparse":
            return self._sparse_dot(x, False)
        return self.data @ x if self.kind == "dense" else _users_product(self.data.matvec, x)

    def tdot(self, y: Array) -> Array:
        if self.kind == "sparse":
            product = np.zeros(self.shape[1])
            csr.add_transposed(self.data.indptr, self.data.indices, self.data.data, _operand(y, self.shape[0]), product)
            return product
        return y @ self.data if self.kind == "dense" else _users_product(self.data.rmatvec, y)

    def abs_dot(self, x: Array) -> Array:
        """|A| x. For a `LinearOperator` it is estimated from below, by products with fixed patterns of signs."""
        if self.kind == "sparse":
            return self._sparse_dot(x, True)
        if self.kind == "dense":
            height = 1 + _BLOCK_ENTRIES // self.shape[1]
            if height >= self.shape[0]:
                return np.abs(self.data) @ x
            return np.concatenate(
                [np.abs(self.data[top : top + height]) @ x for top in range(0, self.shape[0], height)]
            )
        signs = np.random.default_rng(0).integers(2, size=(_PROBES, x.size), dtype=np.int8) * 2 - 1
        signs[0] = 1
        return np.max([np.abs(self.dot(pattern * x)) for pattern in signs], axis=0)

    def _sparse_dot(self, x: Array, absolute: bool) -> Array:
        product = np.empty(self.shape[0])
        csr.multiply(self.data.indptr, self.data.indices, self.data.data, _operand(x, self.shape[1]), absolute, product)
        return product

    def _try_transpose(self) -> bool:
        try:
            self.data.rmatvec(np.zeros(self.shape[0]))
        except NotImplementedError:
            return False
        return True


def have_one_pattern(A: sp.csr_array, B: sp.csr_array) -> bool:
    return A is B or (np.array_equal(A.indptr, B.indptr) and np.array_equal(A.indices, B.indices))


def _operand(x: Array, size: int) -> Array:
    if x.shape != (size,):
        raise ValueError(f"a matrix needs a vector of {size} entries, but got shape {x.shape}")
    return x if x.dtype == np.float64 and x.flags.carray else np.array(x, dtype=np.float64)


def _users_product(multiply: Callable[[Array], object], x: Array) -> Array:
    # Both are copies: the user's function may change its argument or reuse its result.
    return real_array(multiply(x.copy()), "the product of a LinearOperator").reshape(-1)


def as_matrix(A: object, name: str, *, copy: bool = False) -> Matrix:
    """Check any form of matrix. The result shares A's memory where it can, unless `copy`."""
    if isinstance(A, Matrix):
        A.is_shared = True
        return A
    if sp.issparse(A):
        return Matrix(checked_sparse(A, name, copy))
    return Matrix(checked_operator(A, name) if is_operator(A) else checked_dense(A, name, copy))


def prepare(A: MatrixLike) -> Matrix:
    """Check a matrix once, for many solves.

    The result stands in for `A` or `M`, and keeps the layouts, scalings and factors that solves build from it. It
    holds its own copy, may be shared between threads, and pickles without what it has kept.

    Args:
        A: A dense array, a SciPy sparse matrix of any format, or a `LinearOperator`.

    Returns:
        The prepared matrix.

    Raises:
        ValueError: `A` is empty or not a matrix, has corrupt indices, or holds NaN or infinity.
        TypeError: `A` is not real numbers.
    """
    return as_matrix(A, "A", copy=True)

"""Checks of a user's matrix. Index arrays are checked first, since neither SciPy's C code nor ours checks bounds."""

import functools

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from fastinexp.arrays import Array, Indices, real_array


class NotFinite(ValueError):
    """A matrix holds NaN or infinity."""


def is_operator(A: object) -> bool:
    """Whether SciPy's `aslinearoperator` would know A by its products alone."""
    return isinstance(A, LinearOperator) or (hasattr(A, "matvec") and hasattr(A, "shape"))


def checked_operator(A: object, name: str) -> LinearOperator:
    operator = aslinearoperator(A)
    if operator.dtype is not None and operator.dtype.kind == "c":
        raise TypeError(f"{name} must be real, but is a complex LinearOperator")
    _check_shape(operator.shape, name)
    return operator


def checked_dense(A: object, name: str, copy: bool) -> Array:
    """A finite 2-D array of the one type that kernels take. A scalar or a vector counts as one row."""
    is_plain = type(A) is np.ndarray and A.dtype == np.float64
    array = np.atleast_2d(_plain(np.asarray(A), np.float64, copy) if is_plain else real_array(A, name))
    _check_shape(array.shape, name)
    if not np.isfinite(array).all():
        row, column = np.argwhere(~np.isfinite(array))[0]
        raise NotFinite(f"{name}[{row}, {column}] is {array[row, column]}, but must be finite")
    return array


def checked_sparse(A: sp.sparray, name: str, copy: bool) -> sp.csr_array:
    """A finite float64 CSR array with sorted indices and no duplicates. It may share A's arrays unless `copy`."""
    if A.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be real numbers, but has {'complex' if A.dtype.kind == 'c' else A.dtype} values")
    check_structure(A, name)
    if A.ndim == 1:
        A = A.reshape((1, A.shape[0]))
    _check_shape(A.shape, name)
    if A.format == "coo":
        # Convert first: duplicates are summed on the way, and small integers would overflow.
        A = sp.coo_array((A.data.astype(np.float64, copy=False), (A.row, A.col)), shape=A.shape)
    source = A.tocsr()
    if A.format not in ("csr", "csc", "coo"):
        check_structure(source, name)
    copy = copy and source is A
    entries = int(source.indptr[-1])
    index = np.int32 if max(entries, *A.shape) < 2**31 else np.int64
    # A new object, because A's own flags may be out of date.
    data, indices = _plain(source.data[:entries], np.float64, copy), _plain(source.indices[:entries], index, copy)
    csr = trusted_csr(data, indices, _plain(source.indptr, index, copy), A.shape)
    if not csr.has_canonical_format:
        csr = csr.copy()
        csr.sum_duplicates()
    if not np.isfinite(csr.data).all():
        at = int(np.isfinite(csr.data).argmin())
        row = int(np.searchsorted(csr.indptr, at, side="right")) - 1
        raise NotFinite(f"{name}[{row}, {csr.indices[at]}] is {csr.data[at]}, but must be finite")
    return csr


def trusted_csr(data: Array, indices: Indices, indptr: Indices, shape: tuple[int, int]) -> sp.csr_array:
    """A CSR array on these very arrays. SciPy's constructor takes as long as a product at a thousand rows."""
    csr = sp.csr_array.__new__(sp.csr_array)
    csr.__dict__.update(_empty_csr(shape).__dict__, data=data, indices=indices, indptr=indptr)
    return csr


@functools.lru_cache(maxsize=8)
def _empty_csr(shape: tuple[int, int]) -> sp.csr_array:
    empty = sp.csr_array(shape)
    del empty.indptr
    return empty


def check_structure(A: sp.sparray, name: str) -> None:
    """Raise unless the index arrays of a SciPy sparse matrix are safe to follow."""
    shape = A.shape if A.ndim != 1 else (1, *A.shape)
    if len(shape) != 2:
        raise ValueError(f"{name} must be a matrix, but has shape {A.shape}: expected 2-D")
    if A.format in ("csr", "csc", "bsr"):
        _check_compressed(A, shape, name)
    elif A.format == "coo":
        for indices, bound in ((A.row, shape[0]), (A.col, shape[1])):
            _require(
                A.data.ndim == 1 and np.shape(indices) == A.data.shape, name, "indices and values differ in number"
            )
            _check_indices(indices, bound, name)
    elif A.format == "dia":
        _require(A.data.ndim == 2 and A.offsets.shape == A.data.shape[:1], name, "offsets and diagonals do not match")
        _require(A.offsets.dtype.kind in "iu", name, "offsets are not integers")
        _require(np.unique(A.offsets).size == A.offsets.size, name, "an offset is repeated")
    elif A.format == "lil":
        lengths = [len(row) for row in A.rows]
        matching = len(lengths) == shape[0] and lengths == [len(row) for row in A.data]
        _require(matching, name, "indices and values differ in number")


def _check_compressed(A: sp.sparray, shape: tuple[int, ...], name: str) -> None:
    lines, bound = shape[::-1] if A.format == "csc" else shape
    _require(A.data.ndim == (3 if A.format == "bsr" else 1), name, "its values have the wrong shape")
    if A.format == "bsr":
        height, width = A.data.shape[1:]
        _require(height * width > 0 and lines % height == bound % width == 0, name, "its blocks do not tile it")
        lines, bound = lines // height, bound // width
    starts = A.indptr
    _require(starts.dtype.kind in "iu", name, "indptr is not integers")
    _require(starts.shape == (lines + 1,), name, f"indptr must have {lines + 1} entries")
    _require(starts[0] == 0 and bool((starts[1:] >= starts[:-1]).all()), name, "indptr must rise from 0")
    _require(A.indices.shape == A.data.shape[:1], name, "indices and values differ in number")
    _require(starts[-1] <= A.indices.size, name, "indptr runs past the last entry")
    _check_indices(A.indices[: starts[-1]], bound, name)


def _check_indices(indices: np.ndarray, bound: int, name: str) -> None:
    _require(indices.dtype.kind in "iu", name, "indices are not integers")
    if indices.size:
        for index in (indices.min(), indices.max()):
            _require(0 <= index < bound, name, f"index {index} is outside 0 to {bound - 1}")


def _require(holds: bool, name: str, fault: str) -> None:
    if not holds:
        raise ValueError(f"{name} is a corrupt sparse matrix: {fault}")


def _check_shape(shape: tuple[int, ...], name: str) -> None:
    if len(shape) != 2:
        raise ValueError(f"{name} must be a matrix, but has shape {shape}: expected 2-D")
    if 0 in shape:
        raise ValueError(f"{name} is empty: it has shape {shape}")


def _plain(array: np.ndarray, dtype: type, copy: bool) -> np.ndarray:
    usable = type(array) is np.ndarray and array.dtype == dtype and array.flags.carray
    return array if usable and not copy else np.array(array, dtype=dtype, order="C")

"""Factorisations with pivoting: LAPACK's, and our own for a narrow band. None stands for a singular V."""

import math

import numpy as np
from scipy.linalg import bandwidth, lapack, lstsq

from fastinexp.arrays import Array
from fastinexp.compiled.measures import norm
from fastinexp.linear.direct.banded_kernels import factor_band, solve_band
from fastinexp.linear.equilibration import equilibrate
from fastinexp.linear.operator import Operator
from fastinexp.linear.step import HIGHEST_FLOOR, Inverse, LinearStep, rounding_floor
from fastinexp.watch import Watch

# A factor that leaves less is as good as exact. The next Newton step refines it if need be.
_ACCURATE = 1e-12
_NARROW = 0.1  # A dense matrix with at most this many diagonals for each row is quicker to pack and factor as a band.
_RANK_CUTOFF = 1e-12  # Of the largest singular value. Rounding in V's entries leaves up to this much of a zero.
_CONSISTENT = 1e-6  # A least-squares step that leaves less has solved its system, as far as the cutoff allows.


def solve_exactly(V: Operator, inverse: Inverse, rhs: Array, eta: float) -> LinearStep:
    """One use of V's own factor, checked. "limit" says that refinement may yet help."""
    s, size = inverse.apply(rhs), norm(rhs)
    if not norm(s) < math.inf:
        return LinearStep(np.zeros(s.size), 1.0, 0, inverse.name, "singular")
    ratio = norm(rhs - V.dot(s)) / size
    if ratio <= max(eta, _ACCURATE):
        return LinearStep(s, ratio, 0, inverse.name, "solved")
    if ratio * size > 4 * rounding_floor(V, s, rhs):
        return LinearStep(s, ratio, 0, inverse.name, "limit")
    return LinearStep(s, ratio, 0, inverse.name, "solved" if ratio <= HIGHEST_FLOOR else "singular")


def dense_lu_work(n: int) -> float:
    return n**3 / 70 + 8 * n * n


def dense_lu(V: Operator) -> Inverse | None:
    explicit = V.explicit()
    lower, upper = bandwidth(explicit)
    if lower + upper < _NARROW * len(explicit):
        return _dense_band_lu(explicit, lower, upper)
    # LAPACK reads by columns, so it factors the transpose.
    factor, swaps, zero_pivot = lapack.dgetrf(explicit.T, overwrite_a=explicit is not V.matrix.data)
    if zero_pivot:
        return None

    def apply(rhs: Array) -> Array:
        # SciPy's wrapper shifts the swaps in place and back, so each thread needs its own.
        return lapack.dgetrs(factor, swaps.copy(), rhs, trans=1)[0]

    return Inverse("lapack", apply, dense_lu_work(len(factor)), factor.size / 3, True)


def _dense_band_lu(V: Array, lower: int, upper: int) -> Inverse | None:
    n = len(V)
    band = np.zeros((2 * lower + upper + 1, n), order="F")
    for offset in range(-lower, upper + 1):
        band[lower + upper - offset, max(offset, 0) : n + min(offset, 0)] = V.diagonal(offset)
    factor, swaps, zero_pivot = lapack.dgbtrf(band, lower, upper, overwrite_ab=True)

    def apply(rhs: Array) -> Array:
        return lapack.dgbtrs(factor, lower, upper, rhs, swaps.copy())[0]

    return None if zero_pivot else Inverse("lapack", apply, band_lu_work(n, lower, upper) + V.size, band.size, True)


def band_lu_work(n: int, lower: int, upper: int) -> float:
    return n * (20 + lower * (6 + (lower + upper) / 6) + 3 * upper)


def band_lu(V: Operator, lower: int, upper: int) -> Inverse | None:
    n, A = V.shape[0], V.matrix.data
    if lower == upper == 0:
        diagonal = V.scaled_diagonal(A.data) if A.nnz == n else V.diagonal()
        return Inverse("band", lambda rhs: rhs / diagonal, n, n, True) if diagonal.all() else None
    band, swaps = np.zeros((n, 2 * lower + upper + 3)), np.empty(n, np.int32)
    p, q = np.ones(n) if V.p is None else V.p, np.zeros(n) if V.q is None else V.q
    if not factor_band(A.indptr, A.indices, A.data, p, q, lower, band, swaps):
        return None

    def apply(rhs: Array) -> Array:
        s = np.empty(n)
        solve_band(band, lower, swaps, rhs, s)
        return s

    return Inverse("band", apply, band_lu_work(n, lower, upper), band.size + 10 * n, True)


def dense_least_squares(V: Operator, rhs: Array, eta: float, watch: Watch) -> LinearStep:
    """The least-squares step of least norm, for any shape and rank."""
    explicit, (m, n) = V.explicit(), V.shape
    if not np.isfinite(explicit).all():
        return LinearStep(np.zeros(n), 1.0, 0, "lapack", "singular")

    def fit(rows: Array | None, columns: Array | None) -> LinearStep:
        rows, columns = np.ones(m) if rows is None else rows, np.ones(n) if columns is None else columns
        scaled = rows[:, None] * explicit * columns
        s = columns * lstsq(scaled, rows * rhs, _RANK_CUTOFF, overwrite_a=True, lapack_driver="gelsy")[0]
        ratio = norm(rhs - explicit @ s) / norm(rhs)
        return LinearStep(s, ratio, 0, "lapack", "solved" if ratio <= max(eta, _CONSISTENT) else "singular")

    step = fit(None, None) if m == n else fit(*equilibrate(explicit, watch))
    # Scaled rows weight the fit, which matters only if there is no solution.
    return fit(None, None) if m < n and step.outcome == "singular" else step

"""MINPACK's by-products, the QR factors of a Jacobian, in its layouts."""

from functools import lru_cache

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import dgeqrf, dorgqr

from fastinexp.arrays import Array, Mask


def factors(V: Array | None, f: Array, pivoted: bool) -> dict[str, np.ndarray | None]:
    """The fields of "lm" if `pivoted`, and else those of "hybr". Without V they are None."""
    if V is None:
        return dict.fromkeys(("fjac", "qtf", "ipvt", "cov_x") if pivoted else ("fjac", "qtf", "r"))
    if not pivoted:
        # NumPy's qr takes as long as a small solve.
        packed, reflectors = dgeqrf(V)[:2]
        Q = dorgqr(packed[:, : reflectors.size], reflectors)[0]
        return {"fjac": Q.T, "r": packed[_upper(*V.shape)], "qtf": f.dot(Q)}
    n = V.shape[1]
    Q, R, order = scipy.linalg.qr(V, mode="economic", pivoting=True)
    fjac = np.zeros(V.shape[::-1])
    fjac[:, : len(R)] = R.T
    covariance = None
    if len(R) == n and R.diagonal().all():
        inverse = scipy.linalg.solve_triangular(R, np.eye(n))[np.argsort(order)]
        covariance = inverse @ inverse.T
    return {"fjac": fjac, "ipvt": order, "qtf": f @ Q, "cov_x": covariance}


@lru_cache(maxsize=4)
def _upper(m: int, n: int) -> Mask:
    return ~np.tri(m, n, -1, dtype=bool)

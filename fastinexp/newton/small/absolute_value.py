"""`solve_ave` on the short path."""

import numpy as np

from fastinexp.arrays import Array
from fastinexp.compiled.measures import norm
from fastinexp.linear.matrix import Matrix
from fastinexp.newton.options import Options
from fastinexp.newton.result import Result
from fastinexp.newton.small.absolute_value_kernels import iterate_signs
from fastinexp.newton.small.equations import success
from fastinexp.newton.small.machine import suits
from fastinexp.sets.region import Region

# Beyond this, LAPACK's factorisation gains more than the general loop's overhead loses.
_MOST_UNKNOWNS = 64
# The signs settle in a few steps, or else they cycle.
_STEPS = 12
_IDENTITY = np.empty((0, 0))


def short_path(A: Matrix, B: Matrix | None, b: Array, x0: Array, region: Region, options: Options) -> Result | None:
    """Solve from x0, a point of the set. None leaves the whole solve to the general loop."""
    n = x0.size
    if b.size != n or n > _MOST_UNKNOWNS or not suits(n, region, options):
        return None
    if options.callback is not None or options.verbose or options.time_limit == 0:
        return None
    if A.kind == "operator" or (B is not None and B.kind == "operator"):
        return None
    x, f = np.empty(n), np.empty(n)
    log = np.empty((_STEPS if options.maxiter is None else min(options.maxiter, _STEPS), 2))
    tol = -1.0 if options.tol is None else options.tol
    outer = _IDENTITY if B is None else _entries(B)
    is_root, steps, first = iterate_signs(_entries(A), outer, b, x0, region.lower, region.upper, tol, x, f, log)
    if not is_root or not (region.is_box or region.contains(x)):
        return None
    return success(x, f, norm(f), steps + 1 + (tol < 0), steps + 1, log[:steps], first)


def _entries(matrix: Matrix) -> Array:
    return matrix.data if matrix.kind == "dense" else matrix.cached("dense_entries", lambda: matrix.data.toarray())

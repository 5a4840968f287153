"""A whole solve for a strictly dominant tridiagonal M, as in a time step of an option's price."""

import numpy as np

from fastinexp.arrays import Array
from fastinexp.compiled.jit import kernel
from fastinexp.compiled.measures import norm
from fastinexp.problems.complementarity.kernels import UNDERFLOW, plain_data_root, tridiagonal_affine
from fastinexp.problems.complementarity.relaxation_kernels import substitute_both_ways


@kernel
def solve_tridiagonal(
    factors: Array, bands: Array, q: Array, lb: Array, ub: Array, x0: Array, x: Array, F: Array, natural: Array
) -> float:
    """Fill x, F and the natural residual, and return its 2-norm. It is negative if x fails or the input is malformed.

    A bound may have one entry for all. x0 is only checked, and may be empty.
    """
    n = x.size
    if q.size != n or lb.size not in (1, n) or ub.size not in (1, n) or x0.size not in (0, n):
        return -1.0
    lower, upper = lb if lb.size == n else np.full(n, lb[0]), ub if ub.size == n else np.full(n, ub[0])
    faults = 0
    for i in range(x0.size):
        faults += not abs(x0[i]) < np.inf
    equations, terms = np.empty(n), np.empty(n)
    substitute_both_ways(factors, q, lower, upper, x, terms)
    tridiagonal_affine(bands, q, x, F, terms)
    for i in range(n):
        value, above, below = F[i], x[i] - lower[i], x[i] - upper[i]
        faults += not ((above >= 0.0) & (below <= 0.0) & (abs(value) < np.inf))
        natural[i] = above if value > above else below if value < below else value
    for i in range(n):
        equations[i] = 0.0 if natural[i] == 0.0 else F[i]
        terms[i] += UNDERFLOW * bands[1, i]
    # A strictly dominant M has one solution, and no null vector along which the terms could grow.
    if faults or not plain_data_root(equations, terms, 0.0):
        return -1.0
    return norm(natural)

"""Multigrid by aggregation (Notay, 2010), for convection with diffusion.

A coarse unknown is the common value of up to four strongly coupled fine ones, and its equation is their sum. That keeps
an M-matrix an M-matrix, where classical coarsening turns upwind differences into central ones and the smoother fails.
Each coarse problem gets two steps of a Krylov method, the *K-cycle*, which makes up for the crude interpolation. So the
preconditioner is not linear, which our GMRES allows. Central differences are first made upwind by adding diffusion.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from fastinexp.arrays import Array
from fastinexp.linear.direct.sparse import SparseLU
from fastinexp.linear.krylov.multigrid import Smoother, summable_rows
from fastinexp.linear.krylov.sweep_kernels import pair_strongest
from fastinexp.linear.matrix import Matrix
from fastinexp.linear.operator import Operator
from fastinexp.linear.step import Inverse
from fastinexp.linear.validation import trusted_csr
from fastinexp.watch import Watch

_WORK_PER_ENTRY = 70  # To build the levels.
_COARSEST = 3000  # A factor of this order costs less than the calls of further levels, which double at each.
_STRONG = 0.25  # Of the strongest coupling in a row.
_LEAST_SHRINKAGE = 0.45  # A level is visited twice as often as the one above, so it must be under half its size.
_ENOUGH = 0.25  # A first Krylov step that leaves this share of the residual needs no second.


class _Level(NamedTuple):
    matrix: Matrix
    smoother: Smoother


def aggregation(V: Operator, watch: Watch) -> Inverse | None:
    """V has no zero on its diagonal. None if its graph does not coarsen, or the coarsest matrix has no factor."""
    rows, levels = summable_rows(V), list[_Level]()
    A = _upwind(V.with_rows_scaled(rows).sparse_copy())
    while not levels or A.shape[0] > _COARSEST:
        watch.tick("coarsening, unknowns left", A.shape[0])
        couplings = A + A.T.tocsr()
        pairs = _pairs(couplings)
        P = pairs @ _pairs(_summed(couplings, pairs))
        if P.shape[1] > _LEAST_SHRINKAGE * P.shape[0]:
            return None
        levels.append(_Level(Matrix(A), Smoother(A, P)))
        A = _summed(A, P)
        A.sort_indices()
    if (coarsest := SparseLU(watch).factor(Operator(Matrix(A)))) is None:
        return None

    def solve_level(depth: int, rhs: Array) -> Array:
        if depth == len(levels):
            return coarsest.solve(rhs)
        first = cycle(depth, rhs)
        image = levels[depth].matrix.dot(first)
        if not (length := image @ image) > 0:
            return first
        share = (image @ rhs) / length
        left = rhs - share * image
        if not left @ left > _ENOUGH**2 * (rhs @ rhs):
            return share * first
        second = cycle(depth, left)
        other = levels[depth].matrix.dot(second)
        overlap = (image @ other) / length
        other -= overlap * image
        more = (other @ left) / length if (length := other @ other) > 0 else 0.0
        return (share - more * overlap) * first + more * second

    def cycle(depth: int, rhs: Array) -> Array:
        return levels[depth].smoother.around(lambda coarse: solve_level(depth + 1, coarse), rhs)

    work = sum(2**depth * level.smoother.work for depth, level in enumerate(levels))
    work += 2 ** (len(levels) - 1) * coarsest.work_to_apply
    return Inverse("aggregation", lambda rhs: cycle(0, rows * rhs), _WORK_PER_ENTRY * V.matrix.data.nnz, work)


def _upwind(A: sp.csr_array) -> sp.csr_array:
    """Add the least diffusion that removes the positive couplings, as far as they come from the skew part."""
    if np.count_nonzero(A.data > 0) <= A.shape[0]:
        return A
    both = A + 1j * A.T.tocsr()  # Each entry beside its mirror image.
    own, mirrored = both.data.real, both.data.imag
    diffusion = np.clip(np.maximum(own, mirrored), 0, np.abs(own - mirrored) / 2)
    rest = Matrix(trusted_csr(own - diffusion, both.indices, both.indptr, A.shape))
    return Operator(rest, None, np.add.reduceat(diffusion, both.indptr[:-1])).sparse_copy()


def _pairs(couplings: sp.csr_array) -> sp.csr_array:
    """The interpolation that gives each pair one value."""
    n = couplings.shape[0]
    groups = np.full(n, -1, np.int32)
    count = pair_strongest(couplings.indptr, couplings.indices, couplings.data, _STRONG, groups)
    return sp.csr_array((np.ones(n), groups, np.arange(n + 1, dtype=np.int32)), shape=(n, count))


def _summed(A: sp.csr_array, P: sp.csr_array) -> sp.csr_array:
    """Pᵀ A P, where P has one entry of 1 in each row."""
    return P.T.tocsr() @ sp.csr_array((A.data, P.indices[A.indices], A.indptr), shape=P.shape)

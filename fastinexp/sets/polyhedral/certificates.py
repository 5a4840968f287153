"""Proofs that a polyhedron is empty, or that a cost falls on it without end. No library's status is taken on trust.

By Farkas's lemma the set is empty if some weighted sum of its rows, wᵀA·x ≤ wᵀb, fails at every x between the bounds.
The cost c is unbounded if some direction d has ⟨c, d⟩ < 0 and meets no limit. Both need sums that cancel exactly, which
floating point cannot give. A sum counts as 0 only within a few ulp of its terms, so a proof is exact for a matrix whose
entries differ from the given ones by a few ulp each. Membership is judged in the same way.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from fastinexp.arrays import EPS, Array, Mask
from fastinexp.sets.kinds import SLACK
from fastinexp.sets.polyhedral.constraints import Constraints, scaled
from fastinexp.sets.polyhedral.gram import Augmented
from fastinexp.sets.polyhedral.kernels import row_values

_NEARLY_ZERO = 1e-7  # Of its terms. A library's sum that cancels this far was meant to be 0.
_NOISE_LEVELS = (0.0, 1e-13, 1e-9)  # Of a candidate's largest entry. Below one of these, entries may be only noise.
_CORRECTIONS = 3  # One mends the values, and the others what dropping an entry upsets.


def proves_empty(A: sp.csr_array, low: Array, high: Array, lower: Array, upper: Array, weights: Array) -> bool:
    """Whether these weights of the rows, or ones close by, show that no x has low ≤ A·x ≤ high, lower ≤ x ≤ upper.

    A positive weight takes the row's upper limit, and a negative one its lower.
    """
    weights = np.where(np.isfinite(np.where(weights > 0, high, low)), weights, 0.0)
    for w, sums, sizes in _sharpened(sp.csr_array(A.T), weights, np.isinf(lower), np.isinf(upper)):
        used, left = w != 0, np.abs(sums) > SLACK * sizes
        limits, corner = np.where(w > 0, high, low)[used], np.where(sums > 0, lower, upper)[left]
        with np.errstate(over="ignore", invalid="ignore"):
            terms = np.concatenate([sums[left] * corner, -w[used] * limits])
            doubt = EPS * sizes[left] @ np.abs(corner) + SLACK * np.abs(terms).sum()
            if terms.sum() > doubt:
                return True
    return False


def proves_unbounded(system: Constraints, c: Array, direction: Array) -> bool:
    """Whether ⟨c, x⟩ falls without end along this direction, or one close by, from any point of the set."""
    direction = np.where(np.isinf(np.where(direction > 0, system.upper, system.lower)), direction, 0.0)
    capped, floored = np.isfinite(system.high), np.isfinite(system.low)
    for d, rates, sizes in _sharpened(system.rows.matrix, direction, capped, floored):
        blocked = np.where(rates > 0, capped, floored) & (np.abs(rates) > SLACK * sizes)
        if not blocked.any() and np.sum(c * d) < -SLACK * np.abs(c * d).sum():
            return True
    return False


def _sharpened(M: sp.csr_array, start: Array, no_rise: Mask, no_fall: Mask) -> Iterator[tuple[Array, Array, Array]]:
    """Vectors v near `start` and with its signs, each with M·v and |M|·|v|, that bring sums meant to be 0 closer to it.

    M·v must not be positive in the rows `no_rise`, nor negative in the rows `no_fall`.
    """
    if not np.isfinite(start).all() or not start.any():
        return
    arrays = M.indptr.astype(np.int64), M.indices.astype(np.int64), M.data.astype(np.float64)
    reach = np.abs(start) * abs(M).sum(axis=0)
    for level in _NOISE_LEVELS:
        v = np.where(reach >= level * reach.max(), start, 0.0) / np.abs(start).max()
        for _ in range(_CORRECTIONS + 1):
            sums, sizes = np.empty((2, M.shape[0]))
            row_values(*arrays, v, sums, sizes)
            yield v, sums, sizes
            zero = (sizes > 0) & (np.where(sums > 0, no_rise, no_fall) | (np.abs(sums) <= _NEARLY_ZERO * sizes))
            if not (np.abs(sums[zero]) > SLACK * sizes[zero]).any():
                break
            # The least relative change of v's entries. An entry that it all but cancels was noise.
            relative, miss = scaled(M[zero], 1 / sizes[zero], v), -sums[zero] / sizes[zero]
            with suppress(np.linalg.LinAlgError):
                change = Augmented(relative).solve(np.zeros(v.size), miss)[0]
                v = np.where(1 + change > _NEARLY_ZERO, v + v * change, 0.0)

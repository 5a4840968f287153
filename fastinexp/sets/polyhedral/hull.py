"""The affine hull of a polyhedron.

Besides the stated equalities, it has the inequalities that no point satisfies strictly. They are among those that touch
any one point, and are found together by a linear program on the cone of feasible directions there.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg import null_space, orth
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

from fastinexp.arrays import Array, Indices, Mask
from fastinexp.sets.polyhedral.constraints import Constraints, noise_level, scaled
from fastinexp.sets.polyhedral.gram import gram_solver

_MOST_FOR_SVD = 500_000  # Entries. Beyond this, a sparse factor is quicker than a singular value decomposition.
_TOUCHING = 1e-12  # A limit this close, beside its terms, leaves no room for a difference.
_NOISE = 1e-15  # The rounding in an orthonormal vector.


class AffineHull:
    """The equalities of a polyhedron, among them the inequalities that can only hold with equality.

    Attributes:
        tight_rows: Which rows have one value over the whole set.
        fixed: Which coordinates are held at a bound.
        equalities: The unit rows of both, without the coordinates that have lower = upper. None if there are none.
    """

    def __init__(self, system: Constraints, point: Array) -> None:
        n, rows = point.size, system.rows
        normals = sp.csr_array(sp.vstack([sp.eye_array(n), rows.unit]))
        values, sizes = rows.at(point)
        values, give = np.concatenate([point, values]), _TOUCHING * np.concatenate([np.abs(point), sizes])
        if np.any(system.give):  # The limits are known to have noise, which is no room.
            give += noise_level(*system.limits()) * np.concatenate([np.ones(n), rows.norms])
            give[n:] += 2 * system.give
        at_low = values - np.concatenate([system.lower, system.low]) <= give
        at_high = np.concatenate([system.upper, system.high]) - values <= give
        tight, touching = at_low & at_high, np.flatnonzero(at_low ^ at_high)
        if touching.size:
            even = sp.csr_array(sp.vstack([sp.eye_array(n), rows.balanced.matrix]))
            outward = scaled(even[touching], np.where(at_high[touching], 1.0, -1.0), np.ones(n))
            tight[touching] = _never_slack(outward, even[tight])
        self.fixed, self.tight_rows = tight[:n].copy(), tight[n:]
        tight[:n] &= system.lower < system.upper
        self.equalities = normals[tight] if tight.any() else None
        self._free = np.flatnonzero(~self.fixed)
        self._binding = rows.unit[self.tight_rows][:, self._free]

    @cached_property
    def _groups(self) -> list[tuple[Indices, Array]]:
        """The unknowns that equalities tie together, each group with its own dense rows."""
        matrix = self._binding
        if matrix.nnz == 0:
            return []
        labels = connected_components(sp.block_array([[None, matrix], [matrix.T, None]]), directed=False)[1]
        of_row, of_column = labels[: matrix.shape[0]], labels[matrix.shape[0] :]
        return [
            (self._free[of_column == label], matrix[of_row == label][:, of_column == label].toarray())
            for label in np.intersect1d(of_row, of_column)
        ]

    @cached_property
    def _normals(self) -> list[tuple[Indices, Array]]:
        return [(unknowns, orth(block.T)) for unknowns, block in self._groups]

    @cached_property
    def _multipliers(self) -> Callable[[Array], Array]:
        return gram_solver(self._binding)

    def along(self, d: Array) -> Array:
        """The part of d that lies in the hull."""
        d = np.where(self.fixed, 0.0, d)
        binding = self._binding
        if binding.shape[0] * binding.shape[1] > _MOST_FOR_SVD:
            for _ in range(2):  # The second pass removes what the first left.
                d[self._free] -= self._multipliers(binding @ d[self._free]) @ binding
            return d
        for unknowns, normals in self._normals:
            part = d[unknowns]
            d[unknowns] = _without_noise(part - normals @ (part @ normals), np.abs(part).max())
        return d

    def basis(self) -> sp.csr_array:
        """Orthonormal directions of the hull. An unknown that is in no equality keeps its own axis."""
        axes = sp.eye_array(self.fixed.size, format="csc")
        alone = ~self.fixed
        columns = []
        for unknowns, block in self._groups:
            alone[unknowns] = False
            columns.append(axes[:, unknowns] @ sp.csc_array(_without_noise(null_space(block), 1.0)))
        return sp.csr_array(sp.hstack([axes[:, np.flatnonzero(alone)], *columns]))


def _without_noise(values: Array, scale: float) -> Array:
    """Rounding in a direction would push an unknown that the equalities fix across its bound."""
    return np.where(np.abs(values) <= _NOISE * scale, 0.0, values)


def _never_slack(outward: sp.csr_array, level: sp.csr_array) -> Mask:
    """Which rows of outward·d ≤ 0 are 0 for every solution d with level·d = 0.

    The solutions form a cone, so one linear program can give all other rows a slack of 1 at once.
    """
    count, n = outward.shape
    result = linprog(
        np.concatenate([np.zeros(n), -np.ones(count)]),
        sp.hstack([outward, sp.eye_array(count)]),
        np.zeros(count),
        sp.hstack([level, sp.csr_array((level.shape[0], count))]),
        np.zeros(level.shape[0]),
        [(None, None)] * n + [(0, 1)] * count,
    )
    return result.x[n:] < 0.5 if result.success else np.zeros(count, dtype=bool)

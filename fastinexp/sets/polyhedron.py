"""Linear inequalities, equalities and bounds."""

import warnings
from typing import final

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.optimize import LinearConstraint

from fastinexp.arrays import Array, as_vector, real_array
from fastinexp.hints import MatrixLike
from fastinexp.linear.matrix import Matrix, as_matrix
from fastinexp.linear.validation import is_operator
from fastinexp.sets.box import BoxRegion, checked_limits, spread
from fastinexp.sets.convex_set import LibrarySet
from fastinexp.sets.polyhedral.constraints import Constraints, Rows, limit_errors, noise_level
from fastinexp.sets.polyhedral.feasibility import Empty
from fastinexp.sets.polyhedral.region import PolyhedronRegion
from fastinexp.sets.quadratic import Projector
from fastinexp.sets.region import Region


@final
class Polyhedron(LibrarySet):
    """The set A_ub·x ≤ b_ub, A_eq·x = b_eq, lb ≤ x ≤ ub. It may be unbounded, and rows may be redundant.

    Unlike in `scipy.optimize.linprog`, the unknowns have no bounds unless they are given. A set that is empty only
    through errors of rounding in its right-hand sides, up to 1e-12 of them, is accepted, and its rows hold to that.

    Args:
        A_ub: The inequalities' matrix, dense or sparse. Or a `scipy.optimize.LinearConstraint`, without `b_ub`.
        b_ub: Their right-hand sides, or one for all. An infinite one switches its row off.
        A_eq: The equalities' matrix.
        b_eq: Their right-hand sides, or one for all.
        lb: Lower bounds, as in `Box`.
        ub: Upper bounds.

    Raises:
        ValueError: If the shapes disagree or the set is proven empty, or if neither a point nor such a proof is found.
    """

    _give: Array | float = 0.0  # Pickles of the first release have none of their own.

    def __init__(
        self,
        A_ub: MatrixLike | LinearConstraint | None = None,
        b_ub: ArrayLike | None = None,
        A_eq: MatrixLike | None = None,
        b_eq: ArrayLike | None = None,
        lb: ArrayLike | None = -np.inf,
        ub: ArrayLike | None = np.inf,
    ) -> None:
        self._lower, self._upper = lower, upper = checked_limits(lb, ub)
        groups = {"A_ub": _row_group(A_ub, b_ub, "ub"), "A_eq": _row_group(A_eq, b_eq, "eq")}
        given = {name: group for name, group in groups.items() if group is not None}
        self._shown = {name: group[0] for name, group in given.items()} | {"lb": lower, "ub": upper}
        sizes = {name: group[0].shape[1] for name, group in given.items()}
        sizes |= {name: limit.size for name, limit in (("lb", lower), ("ub", upper)) if limit.size > 1}
        if len(set(sizes.values())) > 1:
            raise ValueError("the numbers of unknowns differ: " + ", ".join(f"{k} has {n}" for k, n in sizes.items()))
        self.size = next(iter(sizes.values()), None)
        self._rows: Rows | None = None
        if given:
            matrices, lows, highs = zip(*given.values(), strict=True)
            self._take_rows(sp.csr_array(sp.vstack(matrices)), np.concatenate(lows), np.concatenate(highs))

    def _take_rows(self, matrix: sp.csr_array, low: Array, high: Array) -> None:
        """Turn rows with one entry into bounds, which hold exactly, and find a point of the set."""
        counts, size = np.diff(matrix.indptr), matrix.shape[1]
        given = spread(self._lower, size), spread(self._upper, size)
        largest = np.ones(counts.size)
        largest[counts > 0] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1][counts > 0])
        with np.errstate(over="ignore"):
            noise = noise_level(np.append(given[0], low / largest), np.append(given[1], high / largest))
        impossible = ((counts == 0) & ((low > noise) | (high < -noise))) | (high == -np.inf)
        if impossible.any():
            raise ValueError(f"the Polyhedron is empty: no point satisfies row {impossible.argmax()}")
        single = counts == 1
        first = matrix.indptr[:-1][single]
        with np.errstate(over="ignore"):
            ends = np.sort(np.array([low[single], high[single]]) / matrix.data[first], axis=0) + 0.0
        lower, upper = given[0].copy(), given[1].copy()
        np.maximum.at(lower, matrix.indices[first], ends[0])
        np.minimum.at(upper, matrix.indices[first], ends[1])
        crossed = lower - limit_errors(lower, noise) > upper + limit_errors(upper, noise)
        if crossed.any():
            i = crossed.argmax()
            raise ValueError(f"the Polyhedron is empty: coordinate {i} must be at least {lower[i]}, at most {upper[i]}")
        self._lower = np.minimum(lower, np.maximum(upper, given[0]))
        self._upper = np.maximum(upper, self._lower)
        kept = (counts > 1) & (np.isfinite(low) | np.isfinite(high))
        if kept.any():
            self._rows, self._low, self._high = Rows(matrix[kept]), low[kept], high[kept]
            self._find_anchor(self._system(self._rows))

    def _find_anchor(self, system: Constraints) -> None:
        try:
            answer = Projector(system).project(np.zeros(system.lower.size), may_be_empty=True)
        except Empty:
            raise ValueError("the Polyhedron is empty: no point satisfies all of its constraints") from None
        if answer is None:
            raise ValueError(
                "it could not be decided whether any point satisfies the Polyhedron's constraints: "
                "remove rows that nearly repeat or contradict others, or loosen them"
            )
        self._anchor = answer.point
        if not system.contains(answer.point):
            self._give = system.forgiving().give

    def _system(self, rows: Rows) -> Constraints:
        return Constraints(rows, self._low, self._high, self._lower.copy(), self._upper.copy(), self._give)

    def _region(self, size: int) -> Region:
        if self._rows is None:
            return BoxRegion(spread(self._lower, size), spread(self._upper, size))
        return PolyhedronRegion(self._system(self._rows), self._anchor)

    def project(self, y: ArrayLike) -> Array:
        y = as_vector(y, "y", self.size)
        region = self._region(y.size)
        found = region.project(y, region.start(None), 0.0)
        if found.kind == "uncertified":
            warnings.warn("the point is in the Polyhedron, but is not proven the nearest", RuntimeWarning, stacklevel=2)
        return found.point

    def _arguments(self) -> dict[str, object]:
        return dict(self._shown)


def _row_group(
    A: MatrixLike | LinearConstraint | None, b: ArrayLike | None, suffix: str
) -> tuple[sp.csr_array, Array, Array] | None:
    """A matrix with the lower and upper limits of its rows."""
    if isinstance(A, LinearConstraint) and b is None:
        matrix = _checked_matrix(A.A, "LinearConstraint.A")
        low, high = checked_limits(A.lb, A.ub, "row")
        return matrix, spread(low, matrix.shape[0]), spread(high, matrix.shape[0])
    if A is None and b is None:
        return None
    if A is None or b is None:
        raise ValueError(f"A_{suffix} and b_{suffix} must be given together")
    matrix = _checked_matrix(A, f"A_{suffix}")
    count = matrix.shape[0]
    high = np.empty(0) if count == np.size(b) == 0 else as_vector(b, f"b_{suffix}", allow_infinite=suffix == "ub")
    if high.size not in (1, count):
        raise ValueError(f"A_{suffix} has {count} rows, but b_{suffix} has {high.size} entries")
    high = spread(high, count)
    return matrix, high if suffix == "eq" else np.full(count, -np.inf), high


def _checked_matrix(value: MatrixLike, name: str) -> sp.csr_array:
    """A copy without stored zeros. Unlike a solver's matrix, it may have no rows."""
    value = value.data if isinstance(value, Matrix) else value
    if is_operator(value):
        raise TypeError(f"{name} must be a dense or sparse matrix, not a LinearOperator")
    value = value if sp.issparse(value) else real_array(value, name)
    shape: tuple[int, ...] = getattr(value, "shape", ())
    if len(shape) == 2 and shape[0] == 0 < shape[1]:
        return sp.csr_array(shape)
    matrix = sp.csr_array(as_matrix(value, name, copy=True).data)
    matrix.eliminate_zeros()
    return matrix

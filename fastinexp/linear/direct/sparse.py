"""The sparse factorisation: analyse a pattern once, factor any values on it, and solve with a factor or its transpose.

The analysis matches rows to columns and scales the columns, splits the matrix into triangular blocks, and orders each
block's A + Aᵀ for little fill. It knows the cost before any arithmetic is done. The values are then factored by rows or
by fronts, as L D Lᵀ if they are symmetric and definite, and otherwise as L D U with threshold pivoting.
"""

import math
import weakref
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastinexp.arrays import Array, Indices
from fastinexp.linear.direct import memory
from fastinexp.linear.direct.factor import Factor
from fastinexp.linear.direct.front_kernels import Rule
from fastinexp.linear.direct.layout import Factored
from fastinexp.linear.direct.matching import match
from fastinexp.linear.direct.multifrontal import FLOPS_PER_WORK, Multifrontal, Overgrown
from fastinexp.linear.direct.plan import Plan, is_symmetric, plan_for
from fastinexp.linear.direct.rowwise import Rowwise
from fastinexp.linear.direct.tree_kernels import place_values
from fastinexp.linear.matrix import Matrix
from fastinexp.linear.operator import Operator
from fastinexp.watch import Watch

# The first delays few pivots, and refinement makes up for the growth that it allows. The second is for when it cannot.
_THRESHOLD, _CAREFUL_THRESHOLD = 1e-5, 0.1
_INTERIOR_POINT_STEPS = 10  # Pivots are kept on the diagonal for such methods, which factor at least this often.
_FEW_ENTRIES = 15_000  # Matching and splitting so few would cost more than delayed pivots and fill are likely to.
# Fronts win above this many flops for each entry of the factor, once there are enough to repay their calls.
_ROWWISE_FLOPS, _FRONT_CALLS = 20, 300_000
_ROWWISE_ENTRIES = 50_000_000  # These take a few tenths of a second by rows, which cannot be interrupted.
_STALE_GROWTH = 2  # Delays that double the factor show that the matching was made for other values.
_BYTES_PER_ENTRY = 14  # Of L and U, with the stack, the largest front and the zeros that fronts store.
_MOST_ENTRIES = 1_000_000_000  # Keeps the lists of the ordering within 32 bits.
_ANALYSIS_WORK = 100  # For each entry of V, with the work on small fronts.
_NOTHING = np.empty(0)


class _Course(NamedTuple):
    """How the next matrix is to be factored, from what the earlier ones have shown."""

    plan: Plan | None = None  # There is none for a structurally singular matrix.
    scales: Array | None = None
    may_be_definite: bool = True
    may_go_by_rows: bool = True


class _Placed(NamedTuple):
    """The entries of A + diag(q) in place, for a factorisation on the diagonal in which only q is new."""

    matrix: Matrix
    method: Rowwise | Multifrontal
    rule: Rule
    values: Array
    shifts: Indices


class SparseLU:
    """Factors of a sequence of square sparse matrices. One analysis serves for as long as their pattern stays.

    `on_diagonal` takes every pivot from the diagonal whatever its size, which suits a quasi-definite matrix.
    """

    def __init__(self, watch: Watch, on_diagonal: bool = False) -> None:
        self._watch, self._on_diagonal, self._course = watch, on_diagonal, _Course()
        # Weak, since that V's matrix may keep a factor alive.
        self._planned_for: Callable[[], Operator | None] = lambda: None
        self._covered: Operator | None = None
        self._placed: _Placed | None = None
        self._has_fitted = self.is_out_of_memory = False

    def has_fitted(self, V: Operator) -> bool:
        """Whether a factor on this pattern has been found worth its work, or V is known to have none."""
        return self._has_fitted and self._covers(V)

    def analyse(self, V: Operator, work: float = math.inf) -> bool:
        """Whether `factor` fits in memory and takes at most this work. It is quick on a structurally singular V."""
        if self.has_fitted(V):
            return True
        spare = work - _ANALYSIS_WORK * V.matrix.product_work
        if spare <= 0 or self.is_out_of_memory:
            return False
        try:
            if not self._covers(V):
                self._make_plan(V, may_skip_matching=True)
            if (plan := self._course.plan) is None:
                self._has_fitted = True
            else:
                with plan.lock:
                    self._has_fitted = plan.ordering.fits(spare * FLOPS_PER_WORK, _most_entries(), self._watch)
        except MemoryError:
            self._run_out()
        return self._has_fitted

    def factor(self, V: Operator, carefully: bool = False, keep: bool = False) -> Factor | None:
        """None if V is singular, or if `is_out_of_memory`.

        `carefully` pivots more strictly, for when refinement has failed. `keep` leaves the factor with V's matrix, for
        the first V of another sequence.
        """

        def build() -> tuple[Factored | None, _Course]:
            if carefully and self._planned_for() is not V:
                self._make_plan(V)
            return self._factor(V, _CAREFUL_THRESHOLD if carefully else _THRESHOLD), self._course

        try:
            if (placed := self._placed) and placed.matrix is V.matrix and V.p is None and V.q is not None:
                placed.values[placed.shifts] = V.q
                factored = placed.method.factor(placed.values, placed.rule, math.inf, self._watch)
                return None if factored is None else Factor(V, factored, None)
            if not self.analyse(V):
                raise MemoryError
            factored, self._course = V.kept(("sparse LU", carefully, self._on_diagonal), build) if keep else build()
        except MemoryError:
            self._run_out()
            return None
        return None if factored is None else Factor(V, factored, self._course.scales)

    def _covers(self, V: Operator) -> bool:
        plan, last = self._course.plan, self._covered
        if V is not last and plan is not None and plan.covers(V, last is not None and last.matrix is V.matrix):
            self._covered = V
        return V is self._covered

    def _run_out(self) -> None:
        self._course, self._covered, self._has_fitted, self.is_out_of_memory = _Course(), None, False, True
        self._placed = None

    def _make_plan(self, V: Operator, may_skip_matching: bool = False) -> None:
        self._course, self._covered, self._has_fitted = self._course._replace(plan=None, scales=None), None, False
        if self._on_diagonal or self._symmetric_rule(V) is not None:
            factors = _INTERIOR_POINT_STEPS if self._on_diagonal else 1
            self._course = self._course._replace(plan=plan_for(V, None, not is_symmetric(V.matrix), factors))
        elif may_skip_matching and V.matrix.data.nnz <= _FEW_ENTRIES and V.diagonal().all():
            # This plan is not made for V's values, so it gives way to one that is if they do not suit it.
            self._course, self._covered = self._course._replace(plan=plan_for(V, None, False, 1)), V
            return
        else:
            A = V.explicit()
            if (matching := match(A.indptr, A.indices, A.data, self._watch)) is not None:
                row_of, scales = matching
                is_moved = not np.array_equal(row_of, np.arange(row_of.size))
                plan = plan_for(V, row_of if is_moved else None, is_moved or not is_symmetric(V.matrix), 1)
                self._course = self._course._replace(plan=plan, scales=scales if scales.min() < scales.max() else None)
        self._planned_for, self._covered = weakref.ref(V), V

    def _symmetric_rule(self, V: Operator) -> Rule | None:
        """The rule for L D Lᵀ, if V may take it. It is stable if all pivots have one sign."""
        plan, scales, may_be_definite, _ = self._course
        is_altered = scales is not None or (plan is not None and plan.pattern.row_of is not None)
        if is_altered or not may_be_definite or (V.p is not None and np.ptp(V.p)) or not is_symmetric(V.matrix):
            return None
        if self._on_diagonal:
            return Rule(0.0, True, 0.0)
        diagonal = V.diagonal()
        sign = math.copysign(1.0, diagonal[0])
        return Rule(0.0, True, sign) if (sign * diagonal).min() > 0 else None

    def _factor(self, V: Operator, threshold: float) -> Factored | None:
        """Try the quickest way that is left, and strike it off if V proves not to allow it."""
        while self.analyse(V):
            plan, scales, _, may_go_by_rows = self._course
            if plan is None:
                return None
            flops, entries, A = plan.ordering.flops, plan.ordering.entries, V.matrix.data
            rule = self._symmetric_rule(V) or Rule(0.0 if self._on_diagonal else threshold, False, 0.0)
            is_light = flops <= _ROWWISE_FLOPS * entries + _FRONT_CALLS and entries <= _ROWWISE_ENTRIES
            by_rows = may_go_by_rows and is_light
            method = plan.rowwise if by_rows else plan.multifrontal
            values, parts = np.empty(method.places.size), (V.p, V.q, scales)
            p, q, scales = (_NOTHING if part is None else part for part in parts)
            place_values(A.indptr, A.indices, A.data, p, q, scales, method.places, values)
            if self._on_diagonal and V.p is None and plan.pattern.is_shifted:
                shifts = method.places[A.indptr[1:] + np.arange(V.shape[0])].astype(np.intp)
                self._placed = _Placed(V.matrix, method, rule, values, shifts)
            most = _most_entries() / 2 if self._planned_for() is V else _STALE_GROWTH * method.numbers
            try:
                factored = method.factor(values, rule, most, self._watch)
            except Overgrown:
                if self._planned_for() is V:
                    raise
                self._make_plan(V)
                continue
            if factored is None and rule.sign:
                self._course = self._course._replace(may_be_definite=False)
                if self._planned_for() is V:
                    self._make_plan(V)
            elif factored is None and by_rows and rule.threshold:
                self._course = self._course._replace(may_go_by_rows=False)
            else:
                return factored
        raise MemoryError


def _most_entries() -> float:
    return min(memory.factor_bytes() / _BYTES_PER_ENTRY, _MOST_ENTRIES)

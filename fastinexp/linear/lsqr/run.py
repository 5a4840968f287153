"""One run of the LSQR recurrence: its vectors, its threads, and the products that compiled code cannot make."""

import math

import numpy as np

from fastinexp.arrays import Array
from fastinexp.compiled.board import DISMISSED, new_board
from fastinexp.compiled.records import Record
from fastinexp.compiled.threads import MOST_THREADS, run_team, thread_count
from fastinexp.linear.lsqr.kernels import RUNNING, Side, Work, iterate, new_state
from fastinexp.linear.lsqr.layout import NO_LAYOUT, both_layouts, has_layout
from fastinexp.linear.lsqr.layout_kernels import CHUNK
from fastinexp.linear.lsqr.triangular_kernels import Factor
from fastinexp.linear.operator import Operator
from fastinexp.watch import Watch

_NONE = np.empty(0)
_NO_FACTOR = Factor(
    np.empty(0, np.uint32), _NONE, np.empty(0, np.int64), np.empty(0, np.uint32), np.empty(0, np.float32)
)
# Work is counted in matrix entries, of about a nanosecond each: between looks at the clock, the least share of
# an iteration that a thread can usefully take, and the least that repays its start.
_WORK_PER_CALL = 100_000_000
_WORK_PER_THREAD = 20_000
_WORK_TO_START_A_THREAD = 1_000_000


class LsqrRun:
    """LSQR on V diag(columns) L⁻ᵀ from x = 0. `rhs` must not be zero, and is overwritten.

    Attributes:
        x: The solution so far, in V's own unknowns. It may be zeroed between calls to `advance`.
        state: The tolerances, which the caller sets, and the recurrence's estimates and stop code.
        cost: The work of one iteration.
    """

    def __init__(
        self,
        V: Operator,
        rhs: Array,
        watch: Watch,
        columns: Array | None = None,
        factor: Factor | None = None,
        variances: bool = False,
    ) -> None:
        m, n = V.shape
        self._matrix, self._watch = V.matrix, watch
        self._compiled = has_layout(V.matrix)
        A, At = both_layouts(V.matrix, watch) if self._compiled else (NO_LAYOUT, NO_LAYOUT)
        p, q, c = (_NONE if part is None else part for part in (V.p, V.q, columns))
        u, v = rhs, np.zeros(n)
        pu, cv = p * u if p.size else u, np.zeros(n) if c.size else v
        self._forward = Side(A, cv, cv, p, q, u, pu)
        self._backward = Side(At, pu, u, c, c * q if c.size and q.size else q, v, cv)
        chunks = -(-max(m, n) // CHUNK)
        self.x, self.variances = np.zeros(n), np.zeros(n if variances else 0)
        products = np.empty(2 * CHUNK * min(chunks, MOST_THREADS) if self._compiled else max(m, n))
        factored = np.zeros((2, 0 if factor is None else n))
        self._work = Work(self.x, np.zeros(n), self.variances, products, np.zeros((chunks, 3)), *factored)
        self._states = new_state(math.sqrt(rhs @ rhs))
        self.state: Record = self._states[0]
        self._board = new_board(chunks)
        factor = factor or _NO_FACTOR
        self._arguments = (self._forward, self._backward, factor, self._work, self._states, self._board)
        shared = A.values.size + At.values.size + 2 * (m + n)
        self._useful_threads = min(chunks, shared // _WORK_PER_THREAD)
        self.cost = shared + 3 * factor.values.size + 20 * factor.order.size

    @property
    def iterations(self) -> int:
        return max(int(self.state["phase"]) - 1, 0) // 2

    def advance(self, iterations: int) -> int:
        """Go on until a test stops the run or it has done this many more iterations. Return the stop code."""
        last = 2 * (self.iterations + iterations) + 1
        self.state["stop"] = RUNNING
        while (phase := int(self.state["phase"])) < last and self.state["stop"] == RUNNING:
            self._watch.tick("LSQR iteration", phase // 2)
            if self._compiled:
                self._run_phases(phase, min(last, phase + 1 + 2 * _WORK_PER_CALL // self.cost))
            else:
                forward = phase % 2 == 1
                product = (
                    self._matrix.dot(self._forward.operand) if forward else self._matrix.tdot(self._backward.operand)
                )
                self._work.products[: product.size] = product
                iterate(*self._arguments, phase + 1, 0, 1)
        return int(self.state["stop"])

    def _run_phases(self, phase: int, last: int) -> None:
        worthwhile = (last - phase) * self.cost > 2 * _WORK_TO_START_A_THREAD
        team = thread_count(self._useful_threads) if worthwhile else 1
        if team == 1:
            iterate(*self._arguments, last, 0, 1)
            return
        # Compile or load the kernel here, where Ctrl-C can stop that, and not in a helper.
        iterate(*self._arguments, phase, 0, 1)
        self._board[DISMISSED] = 0
        run_team(lambda member: iterate(*self._arguments, last, member, team), team, self._dismiss)

    def _dismiss(self) -> None:
        self._board[DISMISSED] = 1

"""The factorisation by fronts, and its sharing between threads. `multifrontal_kernels` has the method.

Subtrees are independent, so threads of our own factor the lower ones side by side. The large fronts above them go one
at a time, on the threads of BLAS. No front's arithmetic depends on who does it, and so neither do the bits.
"""

import functools
from typing import NamedTuple

import numpy as np
from numba.extending import get_cython_function_address

from fastinexp.arrays import Array, Indices
from fastinexp.compiled.records import Records
from fastinexp.compiled.threads import spread, thread_count
from fastinexp.linear.direct.front_kernels import BLAS_ROWS, Rule, packed_size, stride_of
from fastinexp.linear.direct.layout import Factored, Pattern, lay_out
from fastinexp.linear.direct.multifrontal_kernels import (
    CRAMPED,
    CURSOR,
    PAUSED,
    RECORD,
    SINGULAR,
    Numbers,
    factor_fronts,
)
from fastinexp.linear.direct.ordering import Forest
from fastinexp.linear.direct.substitution_kernels import solve_by_fronts
from fastinexp.linear.direct.tree_kernels import NONE, Fronts, link_fronts, sum_subtrees
from fastinexp.watch import Watch

FLOPS_PER_WORK = 30
_SLICE = 2_000_000_000  # Flops between looks at the clock.
_WORK_PER_THREAD = 1_500_000  # Ten times what it costs to start one.
_TASKS_PER_THREAD = 4  # So that uneven tasks leave little waiting.
_SPARE = 0.125  # The room for delayed pivots, as a share of what is full.


class Overgrown(MemoryError):
    """Delayed pivots have made a factor larger than it was allowed to be."""


class _Schedule(NamedTuple):
    """The fronts in the order of the tasks. The last task waits for all others."""

    sequence: Indices
    cursors: Records
    largest: list[int]  # Each task's largest front.


class Multifrontal:
    """The fronts of a pattern, and the room that they need if no pivot is delayed. Threads may share it."""

    def __init__(self, pattern: Pattern, forest: Forest) -> None:
        (firsts, parents, bounds), hooks, blocks = lay_out(pattern, forest, merges=True)
        n, count, border_starts = forest.widths.size, firsts.size - 1, np.cumsum(bounds) - bounds
        self._inside = inside = int(hooks.starts[n])
        youngest, elder, border_sizes = np.empty((3, count), np.int64)
        borders, slots = np.empty((2, border_starts[count]), np.uint32)
        entries = np.empty(count + 1, np.uint32), np.empty(inside, np.uint32), np.empty(inside, np.uint32)
        tree = firsts.copy(), parents[:count].copy(), youngest, elder
        self._fronts = Fronts(*tree, border_starts, border_sizes, borders, slots, *entries)
        moves = np.arange(hooks.places.size, dtype=np.uint32)
        link_fronts(hooks, self._fronts, moves, np.empty((3, n), np.uint32))
        self.places = moves.take(hooks.places)
        self._blocks = blocks._replace(firsts=np.searchsorted(firsts, blocks.firsts))
        self._widths = widths = firsts[1:] - firsts[:-1]
        self._sizes = sizes = widths + border_sizes
        self._packed = packed_size(widths, sizes)
        self.numbers = int(self._packed.sum())  # In each of L and U.
        # For one triangle: arithmetic, passing on the border, storing the pivots, and the front as such.
        flops = widths * (sizes * border_sizes + widths**2 / 3)
        self._works = flops / FLOPS_PER_WORK + border_sizes**2 / 2 + 2 * self._packed + 60
        self._work, self._schedules = float(self._works.sum()), dict[int, _Schedule]()

    def factor(self, values: Array, rule: Rule, most_numbers: float, watch: Watch) -> Factored | None:
        """None if the matrix is singular, or a pivot breaks a rule that has no threshold."""
        fronts, blocks, n = self._fronts, self._blocks, self._blocks.row_order.size
        triangles = 1 if rule.is_symmetric else 2
        threads = thread_count(int(triangles * self._work / _WORK_PER_THREAD))
        if threads not in self._schedules:
            self._schedules[threads] = self._schedule(threads)
        job = _Job(fronts, self._schedules[threads], values, rule, most_numbers, watch)
        if not job.run(threads):
            return None
        out, coupling = job.out, values[self._inside :].copy()
        transpose = Numbers(out.records, out.upper, out.lower, out.inverses, out.columns, out.rows)

        def substitute(rhs: Array, transposed: bool) -> Array:
            solution, factor = np.empty(n), transpose if transposed else out
            solve_by_fronts(blocks, coupling, fronts, factor, transposed, rhs, solution, np.empty(2 * n + 4))
            return solution

        used = job.stored
        work = triangles * self._work * used / self.numbers + 3 * values.size + 60_000
        to_apply = 0.8 * used + coupling.size + 12 * n + 30 * fronts.parents.size
        return Factored("multifrontal", substitute, out.inverses, triangles * used + n + coupling.size, work, to_apply)

    def _schedule(self, threads: int) -> _Schedule:
        parents, count = self._fronts.parents, self._sizes.size
        task_of = np.zeros(count, np.int64)
        if threads > 1:
            share = self._work / (_TASKS_PER_THREAD * threads)
            below = np.where(self._sizes < BLAS_ROWS, self._works, np.inf)
            sum_subtrees(parents, below)
            is_low = below <= share
            # A task ends at the root of a subtree, once it has about its share of the work.
            roots = np.flatnonzero(is_low & ((parents == NONE) | ~is_low[parents]))
            tasks = np.unique(np.cumsum(below[roots]) // share, return_inverse=True)[1]
            task_of[:] = tasks.max(initial=-1) + 1
            task_of[is_low] = tasks[np.searchsorted(roots, np.flatnonzero(is_low))]
        sequence = np.argsort(task_of, kind="stable")
        cursors, largest = np.zeros(task_of.max() + 1, CURSOR), []
        passed = self._fronts.border_sizes**2
        taken = np.bincount(parents + 1, passed * (task_of == task_of[parents]), count + 1)[1:].astype(np.int64)
        step = numbers = labels = stack = 0
        for task, stop in enumerate(np.bincount(task_of).cumsum()):
            own = sequence[step:stop]
            ends = numbers + self._packed[own].sum(), labels + self._widths[own].sum()
            stack_end = stack + np.cumsum(passed[own] - taken[own]).max() + 4
            cursors[task] = step, stop, NONE, 0, 0, 0, numbers, ends[0], labels, ends[1], stack, stack, stack_end
            largest.append(int(self._sizes[own].max()))
            step, (numbers, labels), stack = stop, ends, stack_end
        return _Schedule(sequence, cursors, largest)


class _Job:
    """One factorisation. Each task has its own stretch of the shared arrays, and gets another if it runs out."""

    def __init__(
        self, fronts: Fronts, schedule: _Schedule, values: Array, rule: Rule, most_numbers: float, watch: Watch
    ) -> None:
        self._fronts, self._schedule, self._values, self._rule, self._watch = fronts, schedule, values, rule, watch
        self.cursors, self._most_numbers = schedule.cursors.copy(), most_numbers
        self._given = {kind: int(self.cursors[-1][kind]) for kind in ("numbers", "labels", "stack")}
        numbers, labels, stack = (int(self.cursors[-1][f"{kind}_end"]) for kind in self._given)
        upper = np.empty(int(numbers * (1 + _SPARE * bool(rule.threshold))))
        lower = upper if rule.is_symmetric else np.empty(upper.size)
        rows, columns = np.empty(labels, np.uint32), np.empty(labels, np.uint32)
        self.out = Numbers(np.empty(fronts.parents.size, RECORD), lower, upper, np.zeros(labels), rows, columns)
        self._stack, self._workspaces = np.empty(stack), dict[int, tuple[Array, Indices]]()

    @property
    def stored(self) -> int:
        return int(self.cursors["stored"].sum())

    def run(self, threads: int) -> bool:
        """False if a pivot breaks the rule."""
        *lower_tasks, last_task = range(self.cursors.size)
        if not self._finish(lower_tasks, threads):
            return False
        last = self.cursors[last_task]  # It gets all the room that the others have left.
        for kind, array in zip(self._given, (self.out.upper, self.out.rows, self._stack), strict=True):
            last[kind], last[f"{kind}_end"], self._given[kind] = self._given[kind], array.size, array.size
        last["stack_start"] = last["stack"]
        return self._finish([last_task], 1)

    def _finish(self, tasks: list[int], threads: int) -> bool:
        while tasks:
            statuses = spread(self._advance, tasks, threads)
            if SINGULAR in statuses:
                return False
            tasks = [task for task, status in zip(tasks, statuses, strict=True) if status == CRAMPED]
            for task in tasks:
                self._make_room(task)
        return True

    def _advance(self, member: int, task: int) -> int:
        workspace = self._workspaces.pop(task, None) or _workspace(self._schedule.largest[task])
        given, status = (self._fronts, self._schedule.sequence, self._values, self._rule, self.out), PAUSED
        while status == PAUSED:
            self._watch.tick("" if member else "sparse LU, front", int(self.cursors[task]["step"]))
            status = factor_fronts(*given, self._stack, *workspace, self.cursors[task:], _dgemm(), _SLICE)
        if status == CRAMPED:
            self._workspaces[task] = workspace
        return status

    def _make_room(self, task: int) -> None:
        cursor, out = self.cursors[task], self.out
        record, size = out.records[self._schedule.sequence[cursor["step"]]], int(cursor["size"])
        numbers = packed_size(int(record["summed"]), size)
        if self.stored + max(numbers, size * size // 4) > self._most_numbers:
            raise Overgrown
        if cursor["done"] != NONE:
            self._allot(cursor, "stack", (size - int(cursor["done"])) ** 2 + 4, self._stack)
            record["block"] = cursor["stack_start"] = cursor["stack"]
        elif size > self._workspaces[task][1].size:
            self._workspaces[task] = _workspace(int((1 + _SPARE) * size))
        elif cursor["labels"] + record["summed"] > cursor["labels_end"]:
            self._allot(cursor, "labels", size, out.inverses, out.rows, out.columns)
        else:
            self._allot(cursor, "numbers", numbers, out.lower, out.upper)

    def _allot(self, cursor: np.void, kind: str, least: int, *arrays: np.ndarray) -> None:
        """Give the cursor a stretch after all others, and lengthen the arrays if need be."""
        is_after_all = cursor[f"{kind}_end"] == self._given[kind]
        start = cursor[kind] = int(cursor[kind]) if is_after_all else self._given[kind]
        end = cursor[f"{kind}_end"] = self._given[kind] = start + least + int(_SPARE * start / 4 / self.cursors.size)
        for array in arrays:
            if end > array.size:
                # In place, to spare a copy. No kernel is running, and nothing holds a view of these arrays.
                array.resize(int((1 + _SPARE) * end), refcheck=False)


@functools.cache
def _dgemm() -> int:
    return get_cython_function_address("scipy.linalg.cython_blas", "dgemm")


def _workspace(size: int) -> tuple[Array, Indices]:
    """Room for a front, starting at a cache line, and for a slot for each of its rows."""
    front = np.empty((size + 3) * stride_of(size) + 8)
    return front[-front.ctypes.data % 64 // 8 :], np.empty(size, np.uint32)

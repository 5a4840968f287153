"""Systems that fall into independent blocks, each of which is solved as it would be alone.

One step length for thousands of separate equations suits none of them. So each small block gets its own compiled loop,
with its own damping, restarts and verdict, and one evaluation of f serves them all. A block that is large, or that its
loop does not solve, gets a solve of its own. The assembled point is then judged like any other. The
links of a chain (`chain.py`) get such solves too, in their order.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from fastinexp.arrays import Array, Indices, Mask
from fastinexp.compiled.measures import norm
from fastinexp.derivatives.functions import UserFunction
from fastinexp.derivatives.jacobians import Jacobians
from fastinexp.newton.options import Options
from fastinexp.newton.point import Point
from fastinexp.newton.result import Result, Status
from fastinexp.newton.run import Ending, Run
from fastinexp.newton.small import layout as at
from fastinexp.newton.small.machine import suits
from fastinexp.newton.tuning import LARGE_SYSTEM, SMALL_SYSTEM
from fastinexp.problems.blocks.chain import links
from fastinexp.problems.blocks.machines import Machines
from fastinexp.problems.blocks.partition import Partition, splits
from fastinexp.sets.box import BoxRegion

# A failure alone takes thousands of evaluations of the whole f, and the first has already decided the status.
_MOST_FAILURES_ALONE = 2
# A link may have no root only because an earlier one found the wrong root, so it is not searched for long.
_RESTARTS_OF_A_LINK = 2
# With more blocks unsolved, those beside a root, as at multiple ones, are left to the steps of the whole system.
_FEW = 32
# A block with all but this share of the residual is the only trouble.
_NEGLIGIBLE = 1e-6


class Blocks(NamedTuple):
    """Three phases. `attempt` runs the Newton loop on the whole system, and `solve_alone` solves another system."""

    function: UserFunction
    jacobians: Jacobians
    attempt: Callable[[Run, Array], Ending]
    solve_alone: Callable[[UserFunction, Array, sp.csr_array | None, BoxRegion, Options], Result]

    def if_all_are_small(self, run: Run) -> None:
        """Before any step of the whole system."""
        partition = self._partition(run, SMALL_SYSTEM)
        if partition is not None and partition.fits(self.function).all():
            self._solve(run, partition)

    def if_any_is_large(self, run: Run) -> None:
        """After the whole system has failed, unless that was in effect a solve of one block."""
        partition = self._partition(run, run.x0.size - 1)
        if partition is None or partition.fits(self.function).all():
            return
        largest = int(partition.widths.argmax())
        others = norm(np.where(partition.of_row == largest, 0.0, run.best.f))
        if 2 * partition.widths[largest] <= run.x0.size or others > _NEGLIGIBLE * run.best.norm:
            self._solve(run, partition)

    def if_they_form_a_chain(self, run: Run) -> None:
        """After an attempt on the whole system has failed. Each link takes its own evaluations of all of f."""
        region, start = run.region, run.start
        is_suited = region.is_box and 1 < start.x.size <= LARGE_SYSTEM and suits(1, region, run.options)
        if not (is_suited and start.norm < math.inf and start.f.size == run.free.size and run.options.restarts != 0):
            return
        V, movable = run.problem.linearisation.jacobian(start), region.lower < region.upper
        if V is None or V.matrix.kind == "operator" or not links(sp.csr_array(V.explicit()), movable):
            return
        pattern = self.jacobians.structure(start.x, start.f)
        if pattern is None or not (chain := links(pattern, movable)):
            return
        x, options = start.x.copy(), dataclasses.replace(run.options, tol=None, restarts=_RESTARTS_OF_A_LINK)
        for rows, columns in chain:
            found = self._solve_part(run, x, pattern, rows, columns, options)
            if not found.success:
                return
            x[columns] = found.x
        run.judge.trail.restart(start.x)
        self.attempt(run, run.offer(x, "blocks", len(chain)).x)

    def _partition(self, run: Run, most_unknowns: int) -> Partition | None:
        """The Jacobian in hand rules out most systems at no cost. One that splits may do so only at this point."""
        if run.x0.size == 1 or not run.region.is_box or not suits(1, run.region, run.options):
            return None
        start = run.offer(run.x0)
        if not 0 < start.norm < math.inf or run.options.maxiter == 0:
            return None
        V = run.problem.linearisation.jacobian(start)
        if V is None or not splits(V.matrix, min(most_unknowns, run.x0.size - 1)):
            return None
        pattern = self.jacobians.structure(start.x, start.f)
        partition = None if pattern is None else Partition(pattern, run.region.lower < run.region.upper)
        return partition if partition is not None and partition.widths.size > 1 else None

    def _solve(self, run: Run, partition: Partition) -> None:
        options, point = run.options, run.start
        if options.tol is not None:
            options = dataclasses.replace(options, tol=options.tol / math.sqrt(partition.widths.size))
        machines = Machines(self.function, partition, point, run.region, options)
        run.judge.trail.restart(point.x)
        for x in machines.progress():
            point = run.offer(x, "blocks")
        self.jacobians.count += machines.jacobians
        # A coupling that the pattern missed shows as values that changed when other blocks moved.
        are_independent = np.array_equal(point.f[machines.rows], machines.f[machines.rows])
        unsolved = machines.outcomes != at.ROOT
        wanted = unsolved if np.count_nonzero(unsolved) <= _FEW else machines.are_far
        point, failures = self._one_by_one(run, partition, wanted, point, options)
        if failures and are_independent:
            run.check_steps()
            run.end_attempt(Ending(Status.NO_ROOT_FOUND, point, run.conclude(point, settled=True)))
            run.give_up(Status.NO_ROOT_FOUND)
        self.attempt(run, point.x)

    def _one_by_one(
        self, run: Run, partition: Partition, wanted: Mask, point: Point, options: Options
    ) -> tuple[Point, int]:
        """Solve these blocks in turn, the smallest first. Returns the assembled point and the number of failures."""
        failures = 0
        for block in sorted(np.flatnonzero(wanted).tolist(), key=partition.widths.__getitem__):
            (rows,), (columns,) = partition.members(np.array([block]))
            x = point.x.copy()
            found = self._solve_part(run, x, partition.pattern, rows, columns, options)
            if found.success or found.residual < norm(point.f[rows]):
                x[columns] = found.x
                point = run.offer(x, "blocks", found.nit)
            failures += found.status not in (Status.CONVERGED, Status.PRECISION_LIMIT)
            if failures == _MOST_FAILURES_ALONE:
                break
        return point, failures

    def _solve_part(
        self, run: Run, x: Array, pattern: sp.csr_array, rows: Indices, columns: Indices, options: Options
    ) -> Result:
        """Solve these equations for these unknowns, from their start and with the others held at x."""

        def fun(own: Array) -> Array:
            y = x.copy()
            y[columns] = own
            return self.function(y)[rows]

        part = UserFunction(fun, None, (), run.watch)
        part.eps = self.function.eps
        own_pattern = pattern[rows][:, columns] if columns.size > SMALL_SYSTEM else None
        box = BoxRegion(run.region.lower[columns], run.region.upper[columns])
        quiet = dataclasses.replace(options, callback=None, verbose=False)
        found = self.solve_alone(part, run.x0[columns], own_pattern, box, quiet)
        if found.status == Status.TIME_LIMIT:
            run.give_up(Status.TIME_LIMIT)
        return found

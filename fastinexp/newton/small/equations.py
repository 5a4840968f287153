"""`solve` on the short path."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fastinexp.arrays import Array
from fastinexp.derivatives.functions import UserFunction
from fastinexp.newton.history import Step
from fastinexp.newton.options import Options
from fastinexp.newton.point import Point
from fastinexp.newton.result import Result, Status
from fastinexp.newton.run import Finished, Run
from fastinexp.newton.small import layout as at
from fastinexp.newton.small.machine import settings_for, solver, suits
from fastinexp.sets.region import Region
from fastinexp.watch import CANCELLED, TimeUp

# Beyond this, the general loop's verdict does without a last Jacobian, which saves more than its overhead costs.
_MOST_UNKNOWNS = 64
# The general loop may have to begin afresh, so the compiled loop gets one of this many shares of `maxiter`. Under a
# lower limit than this, that would seldom be enough, and the general loop has them all.
_SHARES, _LEAST_LIMIT = 4, 80
# For each kind of step, the fields of `Step` that follow the residual.
_DETAILS = {
    float(code): Step(0.0, linear_solver="lu", projection="exact" if code == at.HELD_BACK else "none", kind=kind)[1:]
    for code, kind in enumerate(at.KINDS)
}
# A named tuple's own constructor takes as long as a step.
_new = tuple.__new__


class Handover:
    """A phase to put before the general loop's. Afterwards `njev` counts the Jacobians that the compiled loop formed.

    If nobody watches the solve, the compiled loop has failed already and only its `steps` remain. Otherwise it runs
    here, where steps are reported and the clock is kept, and takes the very same steps.
    """

    def __init__(self, function: UserFunction | None = None, njev: int = 0, steps: Sequence[Step] = ()) -> None:
        self._function, self.njev, self._steps = function, njev, steps

    def __call__(self, run: Run) -> None:
        run.history += self._steps
        if self._function is None:
            return
        start = run.best
        settings = settings_for(self._function, start.f.size, start.x.size, run.region, _with_share(run.options))
        if settings is None:
            return
        machine = solver(start.x, start.f, run.region, settings)
        state = machine.state
        run.judge.trail.add(start)

        def report() -> None:
            self.njev, steps = int(state["njev"]), len(run.history)
            if state["nit"] > steps:
                step = history_of(machine.log[steps : steps + 1])[0]
                run.record(Point(machine.x.copy(), machine.f.copy(), step.residual), step)

        try:
            if machine.run(self._function, report):
                raise Finished(Status.CONVERGED, Point(machine.x.copy(), machine.f.copy(), float(state["norm"])))
        except (TimeUp, Finished) as end:
            if getattr(end, "point", None) is None and state["nit"]:
                with run.watch.suspended():
                    run.evaluate(machine.best_x.copy())
            raise
        # The general loop begins afresh, and its verdict must not see these steps.
        run.judge.trail.restart(start.x)


def short_path(function: UserFunction, x0: Array, region: Region, options: Options) -> Result | Handover:
    """Solve from x0, a point of the set, or else give the phase with which the general loop begins."""
    if x0.size > _MOST_UNKNOWNS or not suits(x0.size, region, options):
        return Handover()
    if options.maxiter is not None and options.maxiter < _LEAST_LIMIT:
        return Handover()
    if options.callback is not None or options.verbose or options.time_limit is not None or CANCELLED.get() is not None:
        return Handover(function)
    with np.errstate(all="ignore"):
        f = function(x0)
        settings = settings_for(function, f.size, x0.size, region, _with_share(options))
        if settings is None:
            return Handover()
        machine = solver(x0, f, region, settings)
        is_root = machine.run(function)
    nit, njev, first_norm, norm = machine.summary()
    found: Result | Handover
    if is_root:
        x, f = machine.x.copy(), machine.f.copy()
        found = success(x, f, norm, function.calls, njev, machine.log[:nit], first_norm)
        found["jac_sparsity"] = None
    else:
        found = Handover(njev=njev, steps=history_of(machine.log[:nit]))
    machine.idle.append(machine)
    return found


def _with_share(options: Options) -> Options:
    return options if options.maxiter is None else replace(options, maxiter=options.maxiter // _SHARES)


def history_of(log: Array) -> list[Step]:
    return [_new(Step, (residual,) + _DETAILS[kind]) for residual, kind in log.tolist()]


def success(x: Array, f: Array, norm: float, nfev: int, njev: int, log: Array, first_norm: float) -> Result:
    return Result(
        x=x,
        fun=f,
        residual=norm,
        success=True,
        status=Status.CONVERGED,
        message="A root was found.",
        nit=len(log),
        nfev=nfev,
        njev=njev,
        history=history_of(log),
        initial_residual=first_norm,
    )

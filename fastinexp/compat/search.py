"""How a drop-in looks for its root: SciPy's method first, our verdict on where that ends, and then our own search."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from fastinexp.arrays import EPS, Array, as_count
from fastinexp.compat.leads import Callback, Lead, Named
from fastinexp.compat.system import System
from fastinexp.compiled.measures import norm
from fastinexp.derivatives.checks import wrong_jacobian_row
from fastinexp.derivatives.functions import UserFunction
from fastinexp.linear.operator import Operator
from fastinexp.newton.advice import Advice
from fastinexp.newton.options import Options
from fastinexp.newton.result import Status
from fastinexp.newton.run import Run, Stopped
from fastinexp.newton.small import layout as at
from fastinexp.newton.small.machine import polisher, settings_for, solver, suits
from fastinexp.newton.tuning import SMALL_SYSTEM
from fastinexp.problems.equations import TUNING, Equations
from fastinexp.watch import Watch

# SciPy's methods lead up to this many unknowns. Up to the second they follow our failure, and beyond they are too slow.
_MOST_LED, _MOST_FOLLOWED = 200, 2000
# A residual below this share of the first is worth going on from, whatever SciPy says of it.
_PROMISING = 1e-8
# If SciPy also claims a root there, judging it may take this many evaluations for each unknown past the limit.
# Measuring the noise at a multiple root is that dear.
_CALLS_TO_JUDGE = 1000
# From such a point a simple root takes at most this many steps. Others are approached anew, from this share of the way.
_LAST_STEPS, _BACK = 5, 1e-4
# Our point replaces SciPy's in a failure only if its residual is less by this factor.
_CLEARLY_NEARER = 2
# The compiled loop's further starts cover the space of this many unknowns, and there are at most this many.
_MOST_SCATTERED, _RESTARTS = 4, 30
_CONVERGED, _FOUND = Status.CONVERGED, "A root was found."
_NO_ROOT = (
    "No root was found: the residual stopped falling at {:.3g}, and x is the best point found. There may be no root. "
    "Check the equations, or try another start."
)
_WRONG_JACOBIAN = " The Jacobian that was given is wrong, so finite differences were used."
_ADVICE = Advice("another start", "starting again from x", "", "fastinexp.solve, which has a choice of linear solvers")


class Found(NamedTuple):
    """`V` gives the last Jacobian. STOPPED stands for the limit on evaluations too."""

    x: Array
    f: Array
    status: Status
    message: str
    V: Callable[[], Array | None]
    nit: int = 0


def find(
    system: System,
    leader: Callable[[System, str, Named, Callback | None], Lead],
    name: str,
    given: Named,
    callback: Callback | None,
    passes: Callable[[Array], bool] | None,
    options: Named,
) -> tuple[Found, Lead | None]:
    """Run SciPy's method `name` through `leader`, and ours with `options`. `passes` is the user's own test of f."""
    n, function = system.x0.size, system.function
    if callback is not None:
        options["callback"] = lambda state: callback(system.to_user(state.x), system.to_user(state.fun))
    # SciPy's methods know no sets, and MINPACK only dense Jacobians.
    can_lead = system.constraint is None and n <= _MOST_FOLLOWED
    if can_lead and function.has_jacobian:
        with np.errstate(all="ignore"):
            V = function.jacobian(system.x0)
        can_lead = V is None or V.kind == "dense"
    if not can_lead:
        return _Search(system, given.get("band"), **options).alone(), None
    if n > _MOST_LED:
        # If f raises on our way, SciPy's own way will show whether it has to.
        with suppress(Exception):
            found = _Search(system, given.get("band"), **options).alone()
            if found.status in (Status.CONVERGED, Status.STOPPED) or options.get("maxiter") is not None:
                return found, None
    lead = leader(system, name, given, callback)
    if passes is not None and passes(lead.f):
        return Found(lead.x, lead.f, Status.CONVERGED, _FOUND, lambda: None), lead
    if lead.claims_root and passes is None and (root := _polished(system, lead.x, lead.f)):
        return root, lead
    if options.get("maxiter") is not None and not lead.claims_root:
        options["maxiter"] = max(options["maxiter"] - lead.fields["nit"], 0)
    return _Search(system, given.get("band"), **options).after(lead), lead


class _Search:
    """`options` are those of `solve`, for the general loop."""

    def __init__(self, system: System, band: tuple[int, int] | None, **options: object) -> None:
        self._system, self._x0, self._f0, self._region, self._band = system, system.x0, system.f0, system.region, band
        self._options = Options.parse(options)

    def after(self, lead: Lead) -> Found:
        """Judge where SciPy ended, and search on if that is no root. f may fail here with no harm."""
        system, n = self._system, self._x0.size
        size = norm(lead.f) if norm(lead.x) < math.inf else math.inf
        function, note = system.searching(is_guarded=True), ""
        found = Found(lead.x, lead.f, Status.STOPPED, _NO_ROOT.format(size), lambda: None)
        with np.errstate(all="ignore"), suppress(Stopped):
            # MINPACK's secant updates outgrow a wrong Jacobian, so programs that work with SciPy may well have one.
            if function.has_jacobian and wrong_jacobian_row(function, self._region, self._x0) is not None:
                function, note = system.searching(is_guarded=True, uses_jacobian=False), _WRONG_JACOBIAN
            is_promising = size < math.inf and (lead.claims_root or size <= _PROMISING * norm(self._f0))
            own = None if is_promising or n > _MOST_SCATTERED else self._scatter(function, _RESTARTS)
            own = own or self._iterate(function, lead if is_promising else None)
            # SciPy's own point is the better one to report, unless ours is clearly nearer to a root.
            if own.status == Status.CONVERGED or not size <= _CLEARLY_NEARER * norm(own.f):
                found = own if own.status != Status.STOPPED else own._replace(message=_NO_ROOT.format(norm(own.f)))
            elif own.status != Status.STOPPED:
                found = found._replace(status=own.status, nit=own.nit)
        return found._replace(message=found.message + note)

    def alone(self) -> Found:
        """Our own search, with no lead to follow. What f raises passes through."""
        function = self._system.searching(is_guarded=False)
        found = self._scatter(function, 0) if self._region.is_box and self._band is None else None
        found = found or self._iterate(function)
        if found.status != Status.WRONG_JACOBIAN:
            return found
        found = self._iterate(self._system.searching(is_guarded=False, uses_jacobian=False))
        return found._replace(message=found.message + _WRONG_JACOBIAN)

    def _scatter(self, function: UserFunction, restarts: int) -> Found | None:
        """The compiled loop from many starts, which costs a twentieth of the general one."""
        x0, f0, region, options = self._x0, self._f0, self._region, self._options
        settings = settings_for(function, f0.size, x0.size, region, options, restarts)
        if settings is None or options.callback is not None or options.verbose or not suits(x0.size, region, options):
            return None
        machine = solver(x0, f0, region, settings)
        with np.errstate(all="ignore"), suppress(Stopped):
            if machine.run(function):
                return Found(
                    machine.x.copy(), machine.f.copy(), Status.CONVERGED, _FOUND, machine.V.copy, machine.summary()[0]
                )
        if machine.state["outcome"] != at.NO_ROOT:
            return None
        x, f = machine.best_x.copy(), machine.best_f.copy()
        return Found(x, f, Status.NO_ROOT_FOUND, _NO_ROOT.format(norm(f)), machine.V.copy)

    def _iterate(self, function: UserFunction, lead: Lead | None = None) -> Found:
        """The general loop, from where a lead ended if one is given, and then as `solve` runs it."""
        x0, system = self._x0, self._system
        pattern = None if self._band is None or min(self._band[:2]) < 0 else _band(x0.size, *self._band[:2])
        equations = Equations(function, pattern, self._region, self._options, Watch(None, self._options.verbose))
        equations.advice = _ADVICE

        def go_on(run: Run) -> None:
            if lead is None:
                return
            limit = system.most_calls
            if lead.claims_root and norm(lead.f) <= _PROMISING * norm(self._f0):
                system.most_calls = limit + _CALLS_TO_JUDGE * (x0.size + 1)
            run.offer(x0)
            equations.attempt(run, lead.x, TUNING._replace(most_steps=_LAST_STEPS))
            # Next to a multiple root, differences are too long to see it, unless the loop has shortened them on its way
            # there. It does that only for an f that it takes to be in double precision.
            precision, function.eps = function.eps, EPS
            equations.attempt(run, lead.x + _BACK * (x0 - lead.x))
            function.eps, system.most_calls = precision, limit

        def last_jacobian() -> Array | None:
            if result.success:
                system.most_calls = math.inf
            V = None
            if x0.size <= _MOST_FOLLOWED and result.residual < math.inf:
                with np.errstate(all="ignore"), suppress(Stopped):
                    V = equations.jacobians.at(result.x, result.fun)
            if V is None:
                return None
            entries = Operator(V).explicit()
            return entries.toarray() if sp.issparse(entries) else entries

        result = equations.solve(x0, (go_on, *equations.phases))
        return Found(result.x, result.fun, result.status, result.message, last_jacobian, result.nit)


def _polished(system: System, x: Array, f: Array) -> Found | None:
    """The common case, in a few evaluations: x is plainly a root, or a tiny step from one."""
    function = system.function
    if f.size != x.size or x.size > SMALL_SYSTEM or function.eps != EPS or not math.isfinite(sum(x.tolist())):
        return None
    machine = polisher(x, f, system.x0, function.has_jacobian)
    try:
        if not machine.run(function):
            return None
        return tuple.__new__(Found, (machine.x.copy(), machine.f.copy(), _CONVERGED, _FOUND, machine.V.copy().copy, 0))
    except Exception:  # SciPy did not go there.
        return None
    finally:
        machine.idle.append(machine)


def _band(n: int, below: object, above: object) -> sp.dia_array:
    offsets = np.arange(-min(as_count(below, "band"), n - 1), min(as_count(above, "band"), n - 1) + 1)
    return sp.dia_array((np.ones((offsets.size, n)), offsets), shape=(n, n))

"""SciPy's own methods, which lead the way so that a drop-in ends at the root that SciPy would have found."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import root as scipy_root

from fastinexp.arrays import EPS, Array
from fastinexp.compat.system import System
from fastinexp.compiled.measures import norm
from fastinexp.hints import Function

try:
    # The public functions check and wrap again what we have, at half the cost of a small solve.
    from scipy.optimize._minpack import _hybrd
except ImportError:
    _hybrd = None

DEFAULT_XTOL = 1.49012e-08
# SciPy's default limit on evaluations, as a multiple of n + 1, without and with a Jacobian.
CALLS_PER_UNKNOWN = 200, 100
# MINPACK never ends at some roots, such as a multiple one at 0. Once this share of the default limit is spent, a
# residual below the second share of the first ends its turn, which leaves evaluations for the verdict.
_PATIENCE, _ARRIVED = 0.5, 1e-14
# Differences lower the residual by less than this share, and steps by more.
_STEP_GAIN = 1e-4
# The statuses of "hybr" and "lm" for the limit on evaluations, and for steps that no longer gain.
AT_LIMIT, STALLED = {"hybr": 2, "lm": 5}, {"hybr": 5, "lm": 8}
LIMIT_NAME = {"hybr": "maxfev", "lm": "maxiter"}

Callback = Callable[[np.ndarray, np.ndarray], object]
# The options of one of SciPy's methods, and the fields of its result. Their types differ by key.
Named = dict[str, Any]


class Lead(NamedTuple):
    """Where SciPy's method ended, whether it claims a root there, and its own status and further fields."""

    x: Array
    f: Array
    claims_root: bool
    status: int
    fields: Named


class _Ended(Exception):
    """Ends SciPy's turn from inside f or the callback. Its argument says whether x has come to rest at a root."""


def minpack(system: System, name: str, given: Named, callback: Callback | None) -> Lead:
    """Run "hybr" or "lm" with SciPy's options. What f raises here passes through, as it does from SciPy."""
    function, x0, f0 = system.function, system.x0, system.f0
    fun, args, isfinite = function.fun, function.args, math.isfinite
    limit_name = LIMIT_NAME[name]
    if given.get(limit_name):
        limit, patience = int(system.most_calls), math.inf
    else:
        # MINPACK may pass its limit by a Jacobian.
        limit, patience = int(system.most_calls) - x0.size, _PATIENCE * system.most_calls
    start: bytes | None = x0.tobytes()
    calls, best, watched_from = 0, [x0, f0], patience if callback is None else 0

    def residual(x: Array) -> object:
        nonlocal calls, start
        # SciPy first asks for the start again, more than once.
        if start:
            if x.tobytes() == start:
                return f0.copy()
            start = None
        if not isfinite(sum(x.tolist())):
            return np.full(f0.size, np.nan)
        calls += 1
        value = fun(x.copy(), *args) if args else fun(x.copy())
        if calls >= watched_from:
            _watch(system, x, function.checked(value), best, callback, calls >= patience)
        return value

    eps = function.eps if system.start.itemsize >= 8 else _precision_of(system)
    try:
        if not given and name == "hybr" and _hybrd is not None and not function.has_jacobian:
            x, fields, status = _hybrd(residual, x0.copy(), (), 1, DEFAULT_XTOL, limit, -10, -10, eps, 100, None)
            return tuple.__new__(Lead, (x, fields.pop("fvec"), status == 1, status, fields))
        options = {key: value for key, value in given.items() if key != "col_deriv"} | {limit_name: limit}
        if name == "hybr":
            options.setdefault("eps", eps)
        jac = _dense_jacobian(system, f0.size) if function.has_jacobian else None
        found = scipy_root(residual, x0, method=name, jac=jac, options=options)
    except _Ended as ended:
        return Lead(best[0], best[1], ended.args[0], STALLED[name], {})
    finally:
        function.calls += calls
    fields = {field: found[field] for field in ("fjac", "r", "qtf", "ipvt", "cov_x") if field in found}
    return Lead(found.x, found.fun, bool(found.success), found.status, fields)


def _watch(system: System, x: Array, f: Array, best: list[Array], callback: Callback | None, is_late: bool) -> None:
    """MINPACK reports no steps, but they show as evaluations that lower the residual."""
    if norm(f) < (1 - _STEP_GAIN) * norm(best[1]):
        is_at_rest = norm(x - best[0]) <= DEFAULT_XTOL * norm(x - system.x0)
        best[:] = x.copy(), f
        _report(system, callback, *best)
        if is_late and norm(f) <= _ARRIVED * norm(system.f0):
            raise _Ended(is_at_rest)


def _report(system: System, callback: Callback | None, x: Array, f: Array) -> None:
    try:
        if callback is not None:
            callback(system.to_user(x.copy()), system.to_user(f.copy()))
    except StopIteration:
        system.most_calls = 0
        raise _Ended(False) from None


def large_scale(system: System, name: str, given: Named, callback: Callback | None) -> Lead:
    """Run any other method. Those raise errors of their own when they diverge, which only end their turn."""
    function, form = system.function, system.form
    failure: list[BaseException] = []
    steps, last = 0, (system.x0, system.f0)

    def flat(values: np.ndarray) -> Array:
        return np.array(np.ravel(values) if form is None else form.flat(values), dtype=float)

    def residual(x: np.ndarray) -> object:
        try:
            return system.to_user(function(flat(x)))
        except Exception as error:
            failure.append(error)
            raise

    def report(x: np.ndarray, f: np.ndarray) -> None:
        nonlocal steps, last
        steps, last = steps + 1, (flat(x), flat(f))
        try:
            _report(system, callback, *last)
        except Exception as error:
            failure.append(error)
            raise

    try:
        with np.errstate(all="ignore"):
            found = scipy_root(residual, system.to_user(system.x0), method=name, callback=report, options=given)
    except (_Ended, ArithmeticError, ValueError, RuntimeWarning) as error:
        if error in failure and not isinstance(error, _Ended):
            raise
        return Lead(*last, False, 2, {"nit": steps})
    return Lead(flat(found.x), flat(found.fun), bool(found.success), 2, {"nit": steps})


def _dense_jacobian(system: System, m: int) -> Function:
    def jacobian(x: Array) -> Array:
        V = system.function.jacobian(x) if np.isfinite(x).all() else None
        return np.full((m, x.size), np.nan) if V is None else V.data

    return jacobian


def _precision_of(system: System) -> float:
    """SciPy sizes differences by the type that f returns for x0 in its own type, which may be single precision."""
    function, start = system.function, system.start
    if system.form is not None or start.dtype.kind != "f":
        return function.eps
    function.calls += 1
    kind = np.asarray(function.fun(start.flatten(), *function.args)).dtype
    return float(np.finfo(kind).eps) if kind.kind == "f" else EPS

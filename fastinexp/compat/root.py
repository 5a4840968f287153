"""`root` and `fsolve`: SciPy's arguments, roots and return values, with our verdict and our search behind them."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning

from fastinexp.arrays import EPS, Array
from fastinexp.compat.factors import factors
from fastinexp.compat.leads import (
    AT_LIMIT,
    CALLS_PER_UNKNOWN,
    DEFAULT_XTOL,
    LIMIT_NAME,
    STALLED,
    Callback,
    Lead,
    Named,
    large_scale,
    minpack,
)
from fastinexp.compat.search import Found, find
from fastinexp.compat.system import System
from fastinexp.hints import Function, Jacobian
from fastinexp.newton.result import Status
from fastinexp.sets.binding import Constraint

_MINPACK = {"col_deriv", "xtol", "eps", "factor", "diag"}
_NONLIN = {"nit", "disp", "maxiter", "ftol", "fatol", "xtol", "xatol", "tol_norm", "line_search", "jac_options"}
_SPECTRAL = {"ftol", "fatol", "fnorm", "maxfev", "disp", "eta_strategy", "sigma_eps", "sigma_0", "M", "line_search"}
_OPTIONS = {
    "hybr": _MINPACK | {"maxfev", "band"},
    "lm": _MINPACK | {"ftol", "gtol", "maxiter"},
    "df-sane": _SPECTRAL,
    **dict.fromkeys(
        ("broyden1", "broyden2", "anderson", "linearmixing", "diagbroyden", "excitingmixing", "krylov"), _NONLIN
    ),
}
_IMPROPER = "Improper input parameters were entered."


def root(
    fun: Function,
    x0: ArrayLike,
    args: object = (),
    method: str = "hybr",
    jac: Jacobian = None,
    tol: float | None = None,
    callback: Callback | None = None,
    options: dict[str, Any] | None = None,
    *,
    constraint: Constraint = None,
) -> OptimizeResult:
    """A drop-in for `scipy.optimize.root` that can hold x in a convex set.

    SciPy's method goes first, so the root is the one that it finds. Our verdict decides on success, and our own search
    takes over where SciPy's fails. With a set, or on a large system, ours goes first.

    Args:
        fun: `fun(x, *args)` returns the residual.
        x0: The start, which may be complex.
        args: Further arguments of `fun` and `jac`.
        method: Any of SciPy's method names.
        jac: A function that returns the Jacobian, or `True` if `fun` returns it too. For "hybr" and "lm".
        tol: The relative change in x at which to stop ("df-sane": the residual relative to the first).
        callback: `callback(x, f)` is called after each step.
        options: SciPy's options for that method.
        constraint: A set, or a `scipy.optimize.Bounds`, that x must stay in.

    Returns:
        An `OptimizeResult` with the fields that SciPy gives for that method.
    """
    name = method.lower() if isinstance(method, str) else method
    if name not in _OPTIONS:
        raise ValueError(f"Unknown solver {method}: method must be one of {', '.join(_OPTIONS)}")
    given = dict(options or {})
    if unknown := [key for key in given if key not in _OPTIONS[name]]:
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, stacklevel=2)
        given = {key: value for key, value in given.items() if key not in unknown}
    if tol is not None:
        given.setdefault("ftol" if name == "df-sane" else "xtol", tol)
        for other in ("xatol", "ftol", "fatol") if _OPTIONS[name] is _NONLIN else ():
            given.setdefault(other, np.inf)
    if name in ("hybr", "lm"):
        system = System(fun, x0, args, jac, constraint, given.get("col_deriv"))
        result = OptimizeResult(_as_minpack(system, name, given, callback))
    else:
        if jac is not None and jac is not False:
            warnings.warn(f"Method {method} does not use the jacobian (jac).", RuntimeWarning, stacklevel=2)
        residual = (lambda *values: fun(*values)[0]) if not callable(jac) and jac else fun
        result = _as_nonlin(System(residual, x0, args, None, constraint, keep_shape=True), name, given, callback)
    result.method = method
    return result


def fsolve(
    func: Function,
    x0: ArrayLike,
    args: object = (),
    fprime: Function | None = None,
    full_output: int = 0,
    col_deriv: int = 0,
    xtol: float = DEFAULT_XTOL,
    maxfev: int = 0,
    band: tuple[int, int] | None = None,
    epsfcn: float | None = None,
    factor: float = 100,
    diag: ArrayLike | None = None,
    *,
    constraint: Constraint = None,
) -> Any:
    """A drop-in for `scipy.optimize.fsolve` that can hold x in a convex set.

    Args:
        func: `func(x, *args)` returns the residual.
        x0: The start, which may be complex.
        args: Further arguments of `func` and `fprime`.
        fprime: A function that returns the Jacobian.
        full_output: Also return SciPy's `infodict`, `ier` and `mesg`.
        col_deriv: Whether `fprime` returns the Jacobian transposed.
        xtol: The relative change in x at which to stop.
        maxfev: A limit on calls of `func`, or 0 for SciPy's 200(n + 1), which is 100(n + 1) with `fprime`.
        band: The numbers of sub- and superdiagonals of the Jacobian, which make differences cheap.
        epsfcn: The relative error in `func`, which sets the steps of differences.
        factor: Bounds MINPACK's first step.
        diag: MINPACK's scale for each unknown.
        constraint: A set, or a `scipy.optimize.Bounds`, that x must stay in.

    Returns:
        x, or `(x, infodict, ier, mesg)` with `full_output`. Without it, a failure gives a `RuntimeWarning`.
    """
    system = System(func, x0, args, fprime, constraint, col_deriv)
    given: Named = {}
    if xtol != DEFAULT_XTOL or maxfev or factor != 100 or not (band is epsfcn is diag is None):
        given = {"xtol": xtol, "maxfev": maxfev, "band": band, "eps": epsfcn, "factor": factor, "diag": diag}
    result = _as_minpack(system, "hybr", given, None, full_output)
    if full_output:
        x, f, status, message, _ = map(result.pop, ("x", "fun", "status", "message", "success"))
        return x, result | {"fvec": f}, status, message
    if result["status"] == 0:
        raise TypeError(result["message"])
    if not result["success"]:
        warnings.warn(result["message"], RuntimeWarning, stacklevel=2)
    return result["x"]


def _as_minpack(
    system: System, name: str, given: Named, callback: Callback | None, has_factors: object = True
) -> Named:
    function, is_hybr = system.function, name == "hybr"
    system.begin(is_hybr)
    if system.constraint is None:
        system.most_calls = CALLS_PER_UNKNOWN[function.has_jacobian] * (system.x0.size + 1)
    if given and not _apply(system, given, LIMIT_NAME[name]):
        found, lead = Found(system.x0, system.f0, Status.ERROR, _IMPROPER, lambda: None), None
    else:
        found, lead = find(system, minpack, name, given, callback, None, {})
    result = _common_fields(system, found, lead, given.get("xtol"))
    result["status"] = 1
    if not result["success"]:
        result["status"], result["message"] = _failure(system, found, lead, name)
    if has_factors:
        keeps_theirs = lead is not None and lead.fields and not result["success"]
        result.update(lead.fields if lead and keeps_theirs else factors(found.V(), found.f, not is_hybr))
        result["nfev"] = function.calls
    if system.jacobian_calls:
        result["njev"] = system.jacobian_calls
    return result


def _apply(system: System, given: Named, limit_name: str) -> bool:
    """Take MINPACK's options for our own search too. False for those that MINPACK calls improper."""
    for name in [name for name, value in given.items() if value is None or (name == limit_name and value < 0)]:
        del given[name]
    if given.get("eps"):
        system.function.difference_eps = max(given["eps"], EPS)
    system.most_calls = given.get(limit_name) or system.most_calls
    return given.get("xtol", 0) >= 0 and given.get("factor", 1) > 0 and np.min(given.get("diag", 1)) > 0


def _failure(system: System, found: Found, lead: Lead | None, name: str) -> tuple[int, str]:
    """MINPACK's status, which is its own if it failed too, and the message."""
    at_limit, stalled = AT_LIMIT[name], STALLED[name]
    if lead is not None:
        status = stalled if lead.claims_root else lead.status
    else:
        status = {Status.ERROR: 0, Status.STOPPED: at_limit, Status.MAX_ITERATIONS: at_limit}.get(found.status, stalled)
    if status == at_limit and (lead is not None or system.function.calls >= system.most_calls):
        return status, f"The number of calls to function has reached maxfev = {system.most_calls}."
    return status, found.message if status else _IMPROPER


def _as_nonlin(system: System, name: str, given: Named, callback: Callback | None) -> OptimizeResult:
    system.begin(is_square=True)
    system.most_calls = given.get("maxfev") or system.most_calls
    size = given.get("tol_norm") or given.get("fnorm") or (np.linalg.norm if name == "df-sane" else _largest)
    bounds = [] if given.get("fatol") is None else [given["fatol"]]
    if given.get("ftol") is not None and given["ftol"] < np.inf:
        bounds.append(given["ftol"] * size(np.ravel(system.to_user(system.f0))))
    bound = min([sum(bounds)] if name == "df-sane" and bounds else bounds, default=np.inf)
    options = {
        "tol": bound if bound < np.inf else None,
        "maxiter": given.get("maxiter") if given.get("nit") is None else given["nit"],
        "verbose": given.get("disp", False),
    }

    def passes(f: Array) -> bool:
        return bool(size(np.ravel(system.to_user(f))) <= bound)

    found, lead = find(system, large_scale, name, given, callback, passes if bound < np.inf else None, options)
    result = OptimizeResult(_common_fields(system, found, lead, given.get("xtol")))
    if bound < np.inf and result.success != passes(found.f):
        result.success = not result.success
        result.message = f"The residual {'meets' if result.success else 'misses'} the tolerance in the norm asked for."
    result.nit = found.nit + (0 if lead is None else lead.fields["nit"])
    if name != "df-sane":
        result.status = 1 if result.success else 2
    return result


def _common_fields(system: System, found: Found, lead: Lead | None, xtol: float | None) -> Named:
    x, f, status, message = found[:4]
    success = status is Status.CONVERGED
    if success and xtol and xtol > DEFAULT_XTOL and lead is not None:
        # Who asks for less than full precision gets SciPy's own x, now that a root is known to lie that near.
        is_near = (np.abs(lead.x - x) <= xtol * np.maximum(np.abs(x), np.abs(lead.x))).all()
        x, f = (lead.x, lead.f) if is_near else (x, f)
    if system.form is not None:
        x, f = system.to_user(x), system.to_user(f)
    return {"x": x, "fun": f, "success": success, "message": message, "nfev": system.function.calls}


def _largest(f: np.ndarray) -> float:
    return float(np.abs(f).max())

"""`root` and `fsolve`: SciPy's arguments and return values on our Newton loop."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from fastinexp.compat.system import DEFAULT_XTOL, ScipySystem
from fastinexp.newton.result import Result, Status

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


def root(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    method: str = "hybr",
    jac: Any = None,
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: dict[str, Any] | None = None,
    *,
    constraint: Any = None,
) -> OptimizeResult:
    """A drop-in for `scipy.optimize.root` that can hold x in a convex set.

    Every method name runs fastinexp's solver, and chooses only SciPy's conventions for options and results.

    Args:
        fun: `fun(x, *args)` returns the residual.
        x0: The start.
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
    if name in ("hybr", "lm"):
        system = ScipySystem(fun, x0, args, jac, constraint, square=name == "hybr", transposed=given.get("col_deriv"))
        result = _as_minpack(system, name, given, callback)
        result.update(system.factors(result.x, result.fun, pivoted=name == "lm"), nfev=system.calls)
    else:
        if jac is not None and jac is not False:
            warnings.warn(f"Method {method} does not use the jacobian (jac).", RuntimeWarning, stacklevel=2)
        residual = (lambda *values: fun(*values)[0]) if not callable(jac) and jac else fun
        result = _as_nonlin(ScipySystem(residual, x0, args, None, constraint, keep_form=True), name, given, callback)
    result.method = method
    return result


def fsolve(
    func: Callable[..., Any],
    x0: Any,
    args: Any = (),
    fprime: Callable[..., Any] | None = None,
    full_output: Any = 0,
    col_deriv: Any = 0,
    xtol: float = DEFAULT_XTOL,
    maxfev: int = 0,
    band: tuple[int, int] | None = None,
    epsfcn: float | None = None,
    factor: float = 100,
    diag: Any = None,
    *,
    constraint: Any = None,
) -> Any:
    """A drop-in for `scipy.optimize.fsolve` that can hold x in a convex set.

    Args:
        func: `func(x, *args)` returns the residual.
        x0: The start.
        args: Further arguments of `func` and `fprime`.
        fprime: A function that returns the Jacobian.
        full_output: Also return SciPy's `infodict`, `ier` and `mesg`.
        col_deriv: Whether `fprime` returns the Jacobian transposed.
        xtol: The relative change in x at which to stop.
        maxfev: A limit on calls of `func`, or 0 for none.
        band: The numbers of sub- and superdiagonals of the Jacobian, which make differences cheap.
        epsfcn: The relative error in `func`, which sets the steps of differences.
        factor: Accepted and ignored, since steps are bounded automatically.
        diag: Accepted and ignored, since unknowns are scaled automatically.
        constraint: A set, or a `scipy.optimize.Bounds`, that x must stay in.

    Returns:
        x, or `(x, infodict, ier, mesg)` with `full_output`. Without it, a failure gives a `RuntimeWarning`.
    """
    system = ScipySystem(func, x0, args, fprime, constraint, transposed=col_deriv)
    result = _as_minpack(system, "hybr", {"xtol": xtol, "maxfev": maxfev, "band": band, "eps": epsfcn}, None)
    if full_output:
        info = {**system.factors(result.x, result.fun, pivoted=False), "nfev": system.calls, "fvec": result.fun}
        if "njev" in result:
            info["njev"] = result.njev
        return result.x, info, result.status, result.message
    if not result.success:
        warnings.warn(result.message, RuntimeWarning, stacklevel=2)
    return result.x


def _as_minpack(system: ScipySystem, name: str, given: dict[str, Any], callback: Any) -> OptimizeResult:
    system.most_calls = given.get("maxfev" if name == "hybr" else "maxiter") or None
    xtol, band, eps = given.get("xtol"), given.get("band"), given.get("eps")
    solved = system.solve(xtol, callback, band=band, eps=eps)
    if solved.status == Status.WRONG_JACOBIAN:
        # MINPACK's secant updates outgrow a wrong Jacobian, so programs that work with SciPy may well have one.
        system.ignore_jacobian()
        solved = system.solve(xtol, callback, band=band, eps=eps)
        solved.message += " The Jacobian that was given is wrong, so finite differences were used."
    out_of_steps = solved.status in (Status.STOPPED, Status.MAX_ITERATIONS)
    failure = (2 if out_of_steps else 5) if name == "hybr" else (5 if out_of_steps else 8)
    result = _common_fields(system, solved)
    result.status = 1 if solved.success else failure
    if system.jacobian_calls:
        result.njev = system.jacobian_calls
    return result


def _as_nonlin(system: ScipySystem, name: str, given: dict[str, Any], callback: Any) -> OptimizeResult:
    system.most_calls = given.get("maxfev")
    size = given.get("tol_norm") or given.get("fnorm") or (np.linalg.norm if name == "df-sane" else _largest)
    bounds = [] if given.get("fatol") is None else [given["fatol"]]
    if given.get("ftol") is not None:
        bounds.append(given["ftol"] * size(system.first_residual()))
    bound = min([sum(bounds)] if name == "df-sane" and bounds else bounds, default=np.inf)
    solved = system.solve(
        given.get("xtol"),
        callback,
        tol=bound if bound < np.inf else None,
        maxiter=given.get("maxiter") if given.get("nit") is None else given["nit"],
        verbose=given.get("disp", False),
    )
    result = _common_fields(system, solved)
    if bound < np.inf and result.success != (size(np.ravel(result.fun)) <= bound):
        result.success = not result.success
        result.message = f"The residual {'meets' if result.success else 'misses'} the tolerance in the norm asked for."
    result.nit = solved.nit
    if name != "df-sane":
        result.status = 1 if result.success else 2
    return result


def _common_fields(system: ScipySystem, solved: Result) -> OptimizeResult:
    message = solved.message
    if solved.status == Status.STOPPED and system.calls == system.most_calls:
        message = f"The number of calls to function has reached maxfev = {system.most_calls}."
    x, f = system.to_user(solved.x), system.to_user(solved.fun)
    return OptimizeResult(x=x, fun=f, success=solved.success, message=message, nfev=system.calls)


def _largest(f: Any) -> float:
    return float(np.abs(f).max())

"""`solve` beside SciPy's methods on Bratu's problem, with 0 ≤ u ≤ 1 and a sparse Jacobian."""

import math
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import least_squares, root
from scipy.sparse.linalg import splu

import fastinexp as fx
from benchmarks.timing import command_line, peak_memory, print_table, race, timed

TOLERANCE = 1e-10  # Of the first residual.


class OutOfTime(Exception):
    pass


def newton_on_splu(fun: Any, jac: Any, x: np.ndarray, tol: float, ordering: str) -> np.ndarray:
    while np.linalg.norm(f := fun(x)) > tol:
        x = np.clip(x - splu(jac(x).tocsc(), ordering).solve(f), 0, 1)
    return x


def within(seconds: float, solver: Callable[[Any], np.ndarray], fun: Any) -> tuple[float, np.ndarray | None]:
    """The solver's time and answer. It is stopped at its first evaluation past the limit."""
    deadline = perf_counter() + seconds

    def watched(x: np.ndarray) -> np.ndarray:
        if perf_counter() > deadline:
            raise OutOfTime
        return fun(x)

    try:
        return timed(partial(solver, watched))
    except OutOfTime:
        return math.inf, None


def main() -> None:
    fun, jac, x0 = fx.gallery.bratu(30 if command_line(__doc__).parse_args().quick else 500)
    tol = TOLERANCE * np.linalg.norm(fun(x0))
    ours = partial(fx.solve, fun, x0, jac=jac, constraint=fx.Box(0, 1), tol=tol)
    ours()  # Compiles.
    megabytes, (own, result) = peak_memory(ours) / 1e6, race({"ours": ours}, 3, 10.0)["ours"]
    assert result.success
    krylov = {"method": "krylov", "options": {"fatol": tol, "tol_norm": np.linalg.norm}}
    rivals = {
        "Newton on splu": lambda f: newton_on_splu(f, jac, x0, tol, "COLAMD"),
        "the same, with MMD_AT_PLUS_A": lambda f: newton_on_splu(f, jac, x0, tol, "MMD_AT_PLUS_A"),
        "root, krylov": lambda f: root(f, x0, **krylov).x,
        "least_squares": lambda f: least_squares(f, x0, jac, (0, 1), gtol=None, tr_options={"maxiter": 2000}).x,
    }

    def row(name: str) -> list[Any]:
        limit = 20 * own + 1
        seconds, x = within(limit, rivals[name], fun)
        solved = x is not None and np.linalg.norm(fun(x)) <= tol
        return [name, seconds, seconds / own] if solved else [name, f"not solved in {min(seconds, limit):.0f}", ""]

    methods = ", ".join(dict.fromkeys(step.linear_solver for step in result.history))
    print(f"{x0.size:,} unknowns: {own:.3g} s, {result.nit} steps by {methods}, {megabytes:.0f} MB at the peak")
    print_table(["method", "seconds", "time over ours"], map(row, rivals))


if __name__ == "__main__":
    main()

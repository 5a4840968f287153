"""How the time and memory of `solve_ave` grow with n, beside a fixed number of iterations of SciPy's `lsqr`."""

from functools import partial
from typing import Any

from scipy.sparse.linalg import lsqr

import fastinexp as fx
from benchmarks.products import NO_EARLY_STOP
from benchmarks.timing import allocated, command_line, peak_memory, print_table, race


def grow(n: int, per_row: int, their_iterations: int) -> list[Any]:
    problem = fx.gallery.cave(n, per_row / n, seed=0)
    ours = partial(fx.solve_ave, problem.A, problem.b, constraint=fx.Budget(problem.d))
    theirs = partial(lsqr, problem.A, problem.b, iter_lim=their_iterations, **NO_EARLY_STOP)
    (own, result), (other, _) = race({"ours": ours, "SciPy": theirs}, 3, 10.0).values()
    assert result.success
    inner = sum(step.inner_iterations for step in result.history)
    return [f"{n:,}", per_row, own, inner, their_iterations, other / own, f"{peak_memory(ours) / 1e6:.0f}"]


def without_preconditioner(n: int) -> list[Any]:
    problem = fx.gallery.cave(n, seed=0)
    A, options = problem.A, {"linear_solver": "lsqr", "preconditioner": None, "eta": 0.01, "maxiter": 3}
    solve = partial(fx.solve_ave, A, problem.b, constraint=fx.Budget(problem.d), **options)
    solve()
    return [f"{n:,}", allocated(solve) / (A.data.nbytes + A.indices.nbytes + A.indptr.nbytes)]


def main() -> None:
    quick = command_line(__doc__).parse_args().quick
    plan = [(10**4, 10, 200), (10**5, 10, 200), (10**6, 10, 200), (10**4, 30, 400), (10**5, 30, 400)]
    header = ["n", "entries a row", "seconds", "our iterations", "SciPy's", "speed-up", "peak MB of the process"]
    print_table(header, (grow(*case) for case in plan[: 1 if quick else None]))
    sizes = (1000,) if quick else (1000, 5000, 10000)
    print_table(["n", "peak extra memory with no preconditioner, over A's bytes"], map(without_preconditioner, sizes))


if __name__ == "__main__":
    main()

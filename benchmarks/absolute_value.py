"""`solve_ave` with its defaults on the paper's instances, beside the paper's method on SciPy, and one MUMPS solve."""

from functools import partial
from statistics import geometric_mean
from typing import Any

import numpy as np
import scipy.sparse as sp

import fastinexp as fx
from benchmarks.baselines import paper_method
from benchmarks.peers import is_installed, run_peer
from benchmarks.timing import command_line, print_table, race


def compare(n: int, instances: int, with_mumps: bool) -> list[Any]:
    seconds, speed_ups, residuals, over_mumps = [], [], [], []
    for seed in range(instances):
        problem = fx.gallery.cave(n, seed=seed)
        A, b = problem.A, problem.b
        ours = partial(fx.solve_ave, A, b, constraint=fx.Budget(problem.d))
        assert ours().success
        (own, result), (theirs, run) = race({"ours": ours, "paper": partial(paper_method, problem)}, 7, 1.0).values()
        seconds.append(own)
        speed_ups.append(theirs / own)
        residuals.append(np.linalg.norm(A @ result.x - np.abs(result.x) - b) / run.residual)
        if with_mumps:
            over_mumps.append(run_peer("run_petsc.py", A - sp.eye_array(n), b, "mumps")[0] / own)
    mumps = _summary(over_mumps) if with_mumps else ""
    return [f"{n:,}", instances, 1e3 * geometric_mean(seconds), _summary(speed_ups), geometric_mean(residuals), mumps]


def _summary(ratios: list[float]) -> str:
    return f"{geometric_mean(ratios):.0f} ({min(ratios):.0f} to {max(ratios):.0f})"


def main() -> None:
    quick = command_line(__doc__).parse_args().quick
    has_mumps = is_installed("petsc4py.PETSc")
    plan = {1000: 1} if quick else {1000: 10, 5000: 5, 10000: 3}
    header = ["n", "instances", "ours, ms", "speed-up over the paper's method", "our residual over its", "over MUMPS"]
    print_table(header, (compare(n, count, has_mumps) for n, count in plan.items()))


if __name__ == "__main__":
    main()

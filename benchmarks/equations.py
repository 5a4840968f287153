"""`solve` beside SciPy's `root` and `least_squares`, on published bounded systems with no Jacobian."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares, root

import fastinexp as fx
from benchmarks.public_data import published_problems
from benchmarks.timing import command_line, print_table, race

SOLVERS: dict[str, Callable[..., Any]] = {
    "fastinexp.solve": lambda fun, x0, lb, ub: fx.solve(fun, x0, constraint=fx.Box(lb, ub)),
    "root, hybr": lambda fun, x0, lb, ub: root(fun, x0),
    "root, krylov": lambda fun, x0, lb, ub: root(fun, x0, method="krylov", tol=1e-9, options={"maxiter": 200}),
    "least_squares": lambda fun, x0, lb, ub: least_squares(fun, x0, bounds=(lb, ub)),
}


class Outcome(NamedTuple):
    solved: bool
    false_success: bool
    went_outside: bool
    evaluations: int
    seconds: float


def attempt(solver: Callable[..., Any], fun: Callable[..., Any], problem: Any, start: Any) -> Any:
    try:
        return solver(fun, start, problem.lb, problem.ub)
    except (ValueError, OverflowError):  # SciPy raises these where f is not finite.
        return None


def compare(problem: Any, start: Any, rounds: int) -> dict[str, Outcome]:
    def inside(x: Any) -> bool:
        return bool((problem.lb <= x).all() and (x <= problem.ub).all())

    def watched(x: Any) -> Any:
        calls.append(inside(x))
        return problem.fun(x)

    outcomes = {}
    times = race({name: partial(attempt, s, problem.fun, problem, start) for name, s in SOLVERS.items()}, rounds, 0.05)
    for name, solver in SOLVERS.items():
        calls: list[bool] = []
        result = attempt(solver, watched, problem, start)
        is_root = result is not None and np.linalg.norm(problem.fun(result.x)) < 1e-6
        false_success = result is not None and result.success and not is_root
        outcomes[name] = Outcome(
            is_root and inside(result.x), false_success, not all(calls), len(calls), times[name][0]
        )
    return outcomes


def report(title: str, runs: list[dict[str, Outcome]]) -> None:
    def row(name: str) -> list[Any]:
        own = [run[name] for run in runs]
        solved = [outcome for outcome in own if outcome.solved]
        ours = "fastinexp.solve"
        ratios = [run[name].seconds / run[ours].seconds for run in runs if run[name].solved and run[ours].solved]
        counts = [len(solved), sum(o.false_success for o in own), sum(o.went_outside for o in own)]
        medians = [[o.evaluations for o in solved], [1e3 * o.seconds for o in solved], ratios]
        return [name, *counts, *(float(np.median(values)) if values else "" for values in medians)]

    header = [f"{len(runs)} {title}", "solved", "false successes", "left the bounds", "median evaluations", "median ms"]
    print_table([*header, "median time over ours, where both solve"], map(row, SOLVERS))


def main() -> None:
    quick = command_line(__doc__).parse_args().quick
    module = published_problems()
    if module is None:
        print("Skipped: the public test problems are absent. Set FASTINEXP_DATA.")
        return
    warnings.simplefilter("ignore")
    problems = [problem for problem in module.PROBLEMS if problem.kind == "equation"][: 2 if quick else None]
    fx.solve(lambda x: x**2 + 1, [1.0, 2.0], constraint=fx.Box(-3, 3))  # Compiles.
    report("published starts", [compare(p, start, 7) for p in problems for start in p.starts])
    random = np.random.default_rng(0)

    def random_start(problem: Any) -> Any:
        if np.isfinite(problem.ub - problem.lb).all():
            return random.uniform(problem.lb, problem.ub)
        scattered = np.maximum(problem.starts[0], 0.1) * 10 ** random.uniform(-1, 1, problem.lb.size)
        return np.clip(scattered, problem.lb, problem.ub)

    report("random starts", [compare(p, random_start(p), 2) for p in problems for _ in range(1 if quick else 5)])


if __name__ == "__main__":
    main()

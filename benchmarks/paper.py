"""Rebuild Table 1 and the performance profiles of de Oliveira and Ferreira, with our defaults as a third method."""

import json
import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import fastinexp as fx
from benchmarks.timing import command_line, print_table, race

SIZES = (1000, 5000, 8000, 10000)
INSTANCES = (200, 100, 50, 40)  # About twenty minutes on two cores.
TOLERANCE = 1e-6


def published_options(problem: Any, theta: float) -> dict[str, Any]:
    """The paper's settings. It calls θ = 0.1 the inexact projection and θ = 1e-8 the exact one."""
    root, bound = math.sqrt(2 * theta), problem.singular_values.max() + 1
    return {
        "constraint": fx.Budget(problem.d),
        "x0": problem.x0,
        "method": "local",
        "linear_solver": "lsqr",
        "preconditioner": None,
        "projection": "inexact",
        "eta": 0.9999 * (1 - root) / (0.5 * bound * (1 + root)),
        "theta": theta,
        "tol": TOLERANCE,
        "maxiter": 50,
    }


def measure(n: int, seed: int) -> dict[str, dict[str, Any]]:
    problem = fx.gallery.cave(n, seed=seed)
    methods = {
        "exact (θ = 1e-8)": published_options(problem, 1e-8),
        "inexact (θ = 0.1)": published_options(problem, 0.1),
        "defaults": {"constraint": fx.Budget(problem.d), "tol": TOLERANCE},
    }
    solvers = {name: partial(fx.solve_ave, problem.A, problem.b, **options) for name, options in methods.items()}
    return {
        name: {"seconds": seconds, "steps": result.nit, "status": result.status.name}
        for name, (seconds, result) in race(solvers, rounds=3, seconds=0.2).items()
    }


def summarise(n: int, runs: list[dict[str, dict[str, Any]]]) -> list[list[Any]]:
    rows = []
    for name in runs[0]:
        own = [run[name] for run in runs]
        solved = [run for run in own if run["status"] == "CONVERGED"]
        at_floor = sum(run["status"] == "PRECISION_LIMIT" for run in own)
        means = [float(np.mean([run[key] for run in solved])) if solved else "" for key in ("steps", "seconds")]
        rows.append([f"{n:,}", len(own), name, f"{len(solved) / len(own):.0%}", f"{at_floor / len(own):.0%}", *means])
    return rows


def draw_profiles(results: dict[int, list[Any]], path: Path) -> None:
    """Dolan–Moré profiles: above of the paper's two methods alone, and below with our defaults."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(3 * len(results), 5.5), layout="constrained")
    axes = figure.subplots(2, len(results), squeeze=False, sharey=True)
    for column, (n, runs) in zip(axes.T, results.items(), strict=True):
        times = np.array([[m["seconds"] if m["status"] == "CONVERGED" else np.nan for m in r.values()] for r in runs])
        for axis, count in zip(column, (2, 3), strict=True):
            ratios = times[:, :count] / np.fmin.reduce(times[:, :count], axis=1, keepdims=True)
            factors = np.geomspace(1, 1.05 * np.nanmax(ratios, initial=1), 400)
            for name, own in zip(runs[0], ratios.T, strict=False):
                axis.step(factors, (own[:, None] <= factors).mean(axis=0), where="post", label=name)
            axis.set(xscale="log" if count == 3 else "linear", ylim=(0, 1.03))
        column[0].set_title(f"n = {n:,} ({len(runs)} instances)")
        column[1].set_xlabel("time over the fastest")
    for axis in axes[:, 0]:
        axis.set_ylabel("share solved")
    figure.legend(*axes[1, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(path, dpi=90)


def main() -> None:
    from tqdm import tqdm

    parser = command_line(__doc__)
    parser.add_argument("--instances", type=int, nargs="+", default=INSTANCES, help="one count, or one for each size")
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    parser.add_argument("--output", type=Path, default=Path("benchmarks/results"), help="folder for the plot and data")
    given = parser.parse_args()
    sizes, counts = ((1000,), (2,)) if given.quick else (given.sizes, given.instances)
    if len(counts) not in (1, len(sizes)) or min(counts) < 1:
        parser.error("--instances takes one positive count, or one for each size")
    plan = dict(zip(sizes, np.broadcast_to(counts, len(sizes)).tolist(), strict=True))
    measure(1000, 0)  # Compiles.
    results: dict[int, list[Any]] = {n: [] for n in plan}
    # The work of an instance grows about as n³, and weighting by it keeps the estimate of time left honest.
    with tqdm(total=sum(n**3 * count for n, count in plan.items()), bar_format="{l_bar}{bar}| {remaining} left") as bar:
        for n, count in plan.items():
            for seed in range(count):
                bar.set_description(f"n = {n}, instance {seed + 1} of {count}")
                results[n].append(measure(n, seed))
                bar.update(n**3)
    header = ["n", "instances", "method", "solved", "at the rounding floor", "mean steps", "mean seconds"]
    print_table(header, [row for n, runs in results.items() for row in summarise(n, runs)])
    given.output.mkdir(parents=True, exist_ok=True)
    (given.output / "paper.json").write_text(json.dumps(results))
    draw_profiles(results, given.output / "profiles.png")


if __name__ == "__main__":
    main()

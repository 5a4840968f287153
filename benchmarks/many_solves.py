"""`solve_many` on right-hand sides of one matrix: two workers against one, and the working memory."""

import multiprocessing
import tracemalloc
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

import fastinexp as fx
from benchmarks.timing import command_line, print_table, race


def right_hand_sides(A: Any, count: int) -> Iterator[dict[str, Any]]:
    """Each has its own solution, drawn as in the paper, and the budget that this solution uses up."""
    random = np.random.default_rng(1)
    for _ in range(count):
        x = random.uniform(0.1, 300, A.shape[0])
        yield {"b": A @ x - x, "constraint": fx.Budget(x.sum())}


def count_solved(A: Any, cases: list[dict[str, Any]], executor: Any) -> int:
    return sum(result.success for result in fx.solve_many(fx.solve_ave, cases, A=A, executor=executor, verbose=False))


def executors(cleanup: ExitStack) -> dict[str, Any]:
    found = {
        "one thread": ThreadPoolExecutor(1),
        "two threads": ThreadPoolExecutor(2),
        "two processes": ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")),
    }
    found = {name: cleanup.enter_context(executor) for name, executor in found.items()}
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        print("Dask is not installed, so it is skipped.")
        return found
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    return {**found, "two Dask workers": cleanup.enter_context(Client(cleanup.enter_context(cluster)))}


def speed(A: Any, count: int, rounds: int) -> None:
    """Sending and preparing the matrix is counted. Starting the workers and loading their kernels is not."""
    cases = list(right_hand_sides(A, count))
    with ExitStack() as cleanup:
        workers = executors(cleanup)
        for executor in workers.values():
            count_solved(A, cases[:8], executor)
        best = race({name: partial(count_solved, A, cases, each) for name, each in workers.items()}, rounds, np.inf)
    rows = ((name, solved, seconds, best["one thread"][0] / seconds) for name, (seconds, solved) in best.items())
    print_table(("workers", f"solved of {count}", "seconds", "speed-up"), rows)


def memory(A: Any, count: int) -> tuple[int, float, float]:
    """What the results hold at the end, and how far above that the peak was, for cases from a generator."""
    tracemalloc.start()
    results = fx.solve_many(fx.solve_ave, right_hand_sides(A, count), A=A, verbose=False)
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return len(results), held / 1e6, (peak - held) / 1e6


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="turns for each kind of worker; the best one counts")
    arguments = parser.parse_args()
    n, count = (500, 40) if arguments.quick else (5000, 1000)
    A = fx.gallery.cave(n, seed=0).A
    speed(A, count, 1 if arguments.quick else arguments.rounds)
    print_table(("cases", "results, MB", "working memory, MB"), (memory(A, count // part) for part in (10, 3, 1)))


if __name__ == "__main__":
    main()

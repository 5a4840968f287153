"""`solve_many` on right-hand sides of one matrix: two workers against one, and the working memory."""

import multiprocessing
import tracemalloc
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from importlib.util import find_spec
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


def local_cluster(cleanup: ExitStack) -> Any:
    from distributed import Client, LocalCluster

    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    return Client(cleanup.enter_context(cluster))


WORKERS = {
    "two threads": lambda _: ThreadPoolExecutor(2),
    "two processes": lambda _: ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")),
    "two Dask workers": local_cluster,
}


def speed(A: Any, count: int, rounds: int) -> None:
    """Sending and preparing the matrix is counted. Starting the workers and loading their kernels is not."""
    cases = list(right_hand_sides(A, count))

    def row(name: str) -> list[Any]:
        # One kind at a time, because an idle cluster takes a share of the cores.
        with ExitStack() as cleanup:
            rivals = {"one": ThreadPoolExecutor(1), "two": WORKERS[name](cleanup)}
            for executor in rivals.values():
                count_solved(A, cases[:8], cleanup.enter_context(executor))
            times = race({key: partial(count_solved, A, cases, each) for key, each in rivals.items()}, rounds, np.inf)
        (alone, _), (seconds, solved) = times.values()
        return [name, solved, seconds, alone / seconds]

    names = list(WORKERS)
    if find_spec("distributed") is None:
        print(f"Dask is not installed, so {names.pop()} are skipped.")
    print_table(("workers", f"solved of {count}", "seconds", "speed-up over one thread"), map(row, names))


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

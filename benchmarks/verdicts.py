"""Wrong verdicts on generated problems whose verdict is known, and the cost of failing on a large one."""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from threadpoolctl import threadpool_limits

import fastinexp as fx
from benchmarks.known_verdicts import KINDS, draw, outcome
from benchmarks.timing import command_line, print_table, race


def judged(seed: int, crowded: bool) -> str:
    verdict = outcome(problem := draw(seed, crowded))
    if verdict != "right" or seed % 500 == 0:
        print(f"seed {seed}, {problem.label}: {verdict}", file=sys.stderr)
    return verdict


def verdict_rows(seeds: range, workers: int, crowded: bool):
    # The workers fill the cores already, so each has one BLAS thread.
    with ProcessPoolExecutor(workers, initializer=threadpool_limits, initargs=(1,)) as pool:
        found = dict(zip(seeds, pool.map(partial(judged, crowded=crowded), seeds, chunksize=9), strict=True))
    for index, kind in enumerate(KINDS):
        own = {seed: verdict for seed, verdict in found.items() if seed % len(KINDS) == index}
        counts, wrong = Counter(own.values()), [seed for seed, verdict in own.items() if verdict != "right"]
        yield kind.__name__, len(own), counts["false success"], counts["false failure"], " ".join(map(str, wrong))


def failure_rows(sizes):
    for m in sizes:
        problems = {f"heat {heat}": fx.gallery.bratu(m, heat) for heat in (6.0, 7.0, 10.0)}
        times = race({name: lambda p=p: fx.solve(p.fun, p.x0, jac=p.jac) for name, p in problems.items()}, rounds=2)
        for name, (seconds, result) in times.items():
            yield m * m, name, result.status.name, seconds, seconds / times["heat 6.0"][0]


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--draws", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--crowded", action="store_true", help="put every kind among over a hundred regular equations")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + (6 if arguments.quick else arguments.draws))
    rows = verdict_rows(seeds, arguments.workers, arguments.crowded)
    print_table(["kind", "draws", "false successes", "false failures", "seeds"], rows)
    sizes = [20] if arguments.quick else [100, 300]
    print_table(["unknowns", "Bratu's problem", "status", "seconds", "times the solvable one"], failure_rows(sizes))


if __name__ == "__main__":
    main()

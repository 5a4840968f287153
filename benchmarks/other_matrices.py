"""`solve_ave` beside Newton's method on `splu`, on real matrices and on families unlike the paper's."""

from collections.abc import Iterator
from functools import partial
from statistics import geometric_mean
from typing import Any

import fastinexp as fx
from benchmarks.baselines import newton_on_splu
from benchmarks.matrices import FAMILIES, equation_on, public_matrices, read_matrix
from benchmarks.timing import command_line, print_table, race

HEADER = ("matrix", "n", "our methods", "ours, ms", "speed-up", "our backward error", "theirs")


def rows(matrices: dict[str, Any]) -> Iterator[list[Any]]:
    ratios = []
    for name, matrix in matrices.items():
        A, b, _ = equation = equation_on(matrix)
        fx.solve_ave(A, b)  # Compiles.
        times = race({"ours": partial(fx.solve_ave, A, b), "splu": partial(newton_on_splu, A, b)}, rounds=9)
        (ours, result), (theirs, x) = times.values()
        ratios.append(theirs / ours)
        methods = ", ".join(dict.fromkeys(step.linear_solver for step in result.history))
        errors = [f"{equation.backward_error(found):.0e}" for found in (result.x, x)]
        yield [name, f"{b.size:,}", methods if result.success else "FAILED", 1e3 * ours, ratios[-1], *errors]
    yield ["geometric mean", "", "", "", geometric_mean(ratios), "", ""]


def main() -> None:
    quick = command_line(__doc__).parse_args().quick
    paths = public_matrices(square=True)[: 2 if quick else None]
    if paths:
        print_table(HEADER, rows({path.name.split(".")[0]: read_matrix(path) for path in paths}))
    else:
        print("The real matrices are skipped: the public test problems are absent. Set FASTINEXP_DATA.")
    print_table(HEADER, rows({name: make(400 if quick else n) for name, (make, n) in FAMILIES.items()}))


if __name__ == "__main__":
    main()

"""What a new process pays: for importing, for compiling, and for loading the compiled kernels."""

import os
import subprocess
import sys
import tempfile
from functools import partial

from benchmarks.timing import command_line, print_table, race, timed

IMPORTS = "import numba, scipy.sparse.linalg, scipy.optimize"
SOLVE = """
import fastinexp as fx
problem = fx.gallery.cave({n}, seed=0)
assert fx.solve_ave(problem.A, problem.b, constraint=fx.Budget(problem.d)).success
"""


def row(n: int, rounds: int) -> list[float | str]:
    with tempfile.TemporaryDirectory() as cache:

        def run(script: str) -> None:
            subprocess.run([sys.executable, "-c", script], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)

        solve = partial(run, SOLVE.format(n=n))
        first = timed(solve)[0]
        (later, _), (imports, _) = race({"solve": solve, "imports": partial(run, IMPORTS)}, rounds, 20.0).values()
    return [f"{n:,}", first, later, imports]


def main() -> None:
    quick = command_line(__doc__).parse_args().quick
    header = ["n", "first process, s", "later processes, s", "importing SciPy and Numba alone, s"]
    print_table(header, [row(1000, 1)] if quick else (row(n, 7) for n in (1000, 5000)))


if __name__ == "__main__":
    main()

"""Exact against inexact projection in whole solves, and the projections on sums beside NumPy code that sorts."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment

import fastinexp as fx
from benchmarks.timing import allocated, command_line, print_table, race

# A solve, given the `projection` option, and its root.
Problem = tuple[Callable[[str], fx.Result], np.ndarray]


def spectrahedron(order: int) -> Problem:
    """Recover a density matrix of rank 3 from its entries as a saturating detector reads them."""
    factor = np.random.default_rng(0).normal(size=(order, 3))
    root = (factor @ factor.T / np.sum(factor**2)).ravel()
    return _saturated(root, fx.Spectrahedron(order), np.eye(order).ravel() / order, order / 2), root


def transport(order: int, assignment_oracle: bool) -> Problem:
    """Likewise for a doubly stochastic matrix that mixes three permutations."""
    random, ones, identity = np.random.default_rng(0), np.ones((1, order)), sp.eye_array(order)
    root = sum(share * np.eye(order)[random.permutation(order)] for share in (0.5, 0.25, 0.25)).ravel()
    polytope = fx.Polyhedron(A_eq=sp.vstack([sp.kron(identity, ones), sp.kron(ones, identity)]), b_eq=1, lb=0)

    def best_assignment(c: np.ndarray) -> np.ndarray:
        return np.eye(order)[linear_sum_assignment(c.reshape(order, order))[1]].ravel()

    start = np.full(order**2, 1 / order)
    by_rows, by_oracle = (_saturated(root, each, start, 2.0) for each in (polytope, fx.OracleSet(best_assignment)))
    return lambda projection: (by_oracle if assignment_oracle and projection == "inexact" else by_rows)(
        projection
    ), root


def on_sums(n: int, family: type) -> Problem:
    random = np.random.default_rng(0)
    root = random.random(n) * (random.random(n) < 0.5)
    return _saturated(root, family(root.sum()), np.full(n, root.mean()), 2.0), root


def _saturated(root: np.ndarray, constraint: Any, start: np.ndarray, gain: float) -> Callable[[str], fx.Result]:
    def read(x: np.ndarray) -> np.ndarray:
        return gain * x + np.tanh(gain * x)

    def jac(x: np.ndarray) -> sp.csr_array:
        return sp.csr_array((gain * (2 - np.tanh(gain * x) ** 2), np.arange(x.size), np.arange(x.size + 1)))

    data = read(root)
    options = {"jac": jac, "constraint": constraint, "tol": 1e-10 * np.linalg.norm(data)}
    return lambda projection: fx.solve(lambda x: read(x) - data, start, projection=projection, **options)


def whole_solve(name: str, problem: Problem) -> list[Any]:
    solve, root = problem
    times = race({projection: partial(solve, projection) for projection in ("exact", "inexact", "auto")}, 5, 3.0)
    assert all(result.success and np.allclose(result.x, root, atol=1e-7) for _, result in times.values())
    (exact, _), (inexact, result), (_, chosen) = times.values()
    calls, chosen_calls = (sum(step.oracle_calls for step in each.history) for each in (result, chosen))
    return [name, f"{root.size:,}", exact, inexact, calls, exact / inexact, "inexact" if chosen_calls else "exact"]


def by_sorting(y: np.ndarray, total: float) -> np.ndarray:
    """The usual projection on the simplex."""
    falling = np.sort(y)[::-1]
    shifts = (np.cumsum(falling) - total) / np.arange(1, y.size + 1)
    return np.maximum(y - shifts[np.count_nonzero(falling > shifts) - 1], 0)


def one_projection(family: type, n: int, share: float) -> list[Any]:
    y = np.random.default_rng(0).normal(size=n)
    total = share * np.maximum(y, 0).sum()
    usual = (
        (lambda: np.sign(y) * by_sorting(np.abs(y), total)) if family is fx.L1Ball else partial(by_sorting, y, total)
    )
    ours = partial(fx.project, y, family(total))
    (own, w), (other, reference) = race({"ours": ours, "usual": usual}, 15).values()
    assert np.allclose(w, reference, atol=1e-9)
    return [family.__name__, f"{np.count_nonzero(w) / n:.1%}", 1e3 * own, other / own, allocated(ours) / y.nbytes]


def main() -> None:
    quick = command_line(__doc__).parse_args().quick
    sums = (fx.Budget, fx.Simplex, fx.L1Ball)
    plan: list[tuple[str, Callable[[int], Problem], tuple[int, ...]]] = [
        *((family.__name__, partial(on_sums, family=family), (100, 100_000)) for family in sums),
        ("Spectrahedron", spectrahedron, (30, 300, 1000)),
        ("transport, LP oracle", partial(transport, assignment_oracle=False), (10, 30)),
        ("transport, assignment oracle", partial(transport, assignment_oracle=True), (10, 30, 100)),
    ]
    header = ["set", "unknowns", "exact, s", "inexact, s", "oracle calls", "exact over inexact", '"auto" takes']
    cases = [(name, make, size) for name, make, sizes in plan for size in sizes[: 1 if quick else None]]
    print_table(header, (whole_solve(name, make(size)) for name, make, size in cases))
    n = 1000 if quick else 10**6
    header = [f"{n:,} unknowns", "left positive", "ours, ms", "speed-up over sorting", "memory, in vectors"]
    print_table(header, (one_projection(family, n, share) for family in sums for share in (0.01, 0.5)))


if __name__ == "__main__":
    main()

"""Exact against inexact projection in whole solves, and the projections on sums beside NumPy code that sorts."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment

import fastinexp as fx
from benchmarks.timing import allocated, command_line, print_table, race

Solve = Callable[[str], fx.Result]  # Takes the `projection` option.
Problem = tuple[Solve, np.ndarray]  # With the root.


def spectrahedron(order: int) -> Problem:
    """Recover a density matrix of rank 2 from its entries, as a detector with a cubic response reads them."""
    factor = np.random.default_rng(0).normal(size=(order, 2))
    root = (factor @ factor.T / np.sum(factor**2)).ravel()
    return _cubic(root, fx.Spectrahedron(order), np.eye(order).ravel() / order, order / 4), root


def transport(order: int, assignment_oracle: bool) -> Problem:
    """Likewise for a doubly stochastic matrix that mixes three permutations."""
    random, ones, identity = np.random.default_rng(0), np.ones((1, order)), sp.eye_array(order)
    root = sum(share * np.eye(order)[random.permutation(order)] for share in (0.5, 0.25, 0.25)).ravel()
    polytope = fx.Polyhedron(A_eq=sp.vstack([sp.kron(identity, ones), sp.kron(ones, identity)]), b_eq=1, lb=0)

    def best_assignment(c: np.ndarray) -> np.ndarray:
        return np.eye(order)[linear_sum_assignment(c.reshape(order, order))[1]].ravel()

    start = np.full(order**2, 1 / order)
    by_rows, by_oracle = (_cubic(root, each, start, 2.0) for each in (polytope, fx.OracleSet(best_assignment)))
    return _either(by_rows, by_oracle if assignment_oracle else by_rows), root


def traffic(width: int) -> Problem:
    """Infer the flow on each link of a layered road network from its delay, when drivers share five routes.

    The set is the unit flows from the first layer to the last, and its oracle is a shortest path.
    """
    random, layers = np.random.default_rng(0), 20
    heads = random.integers(width, size=(layers, width, 4))
    links = np.arange(heads.size).reshape(heads.shape)

    def shortest_path(c: np.ndarray) -> np.ndarray:
        costs, to_go, flow = c.reshape(heads.shape).copy(), np.zeros(width), np.zeros(c.size)
        for layer in reversed(range(layers)):
            costs[layer] += to_go[heads[layer]]
            to_go = costs[layer].min(axis=1)
        node = to_go.argmin()
        for layer in range(layers):
            best = layer, node, costs[layer, node].argmin()
            flow[links[best]], node = 1.0, heads[best]
        return flow

    # Row 0 sums the links of the first layer. Each later row is a node's outflow less its inflow.
    leaving, entering = np.maximum(links // 4 - width + 1, 0), heads + 1 + width * np.arange(layers)[:, None, None]
    rows, columns = np.append(leaving, entering[:-1]), np.append(links, links[:-1])
    balance = sp.csr_array((np.where(np.arange(rows.size) < links.size, 1.0, -1.0), (rows, columns)))
    polytope = fx.Polyhedron(A_eq=balance, b_eq=np.eye(1, balance.shape[0])[0], lb=0)
    free_time, room = random.uniform(1, 2, (2, links.size))
    root = sum(share * shortest_path(free_time + random.random(links.size)) for share in (0.3, 0.25, 0.2, 0.15, 0.1))
    delay, slope = (lambda x: free_time / (1 - x / room)), (lambda x: free_time / room / (1 - x / room) ** 2)
    solves = (
        _inverse(delay, slope, root, each, shortest_path(free_time)) for each in (polytope, fx.OracleSet(shortest_path))
    )
    return _either(*solves), root


def on_sums(n: int, family: type) -> Problem:
    random = np.random.default_rng(0)
    root = random.random(n) * (random.random(n) < 0.5)
    return _cubic(root, family(root.sum()), np.full(n, root.mean()), 2.0), root


def _either(exact: Solve, inexact: Solve) -> Solve:
    return lambda projection: (inexact if projection == "inexact" else exact)(projection)


def _cubic(root: np.ndarray, constraint: Any, start: np.ndarray, gain: float) -> Solve:
    cubic = gain**3
    return _inverse(lambda x: x * (gain + cubic * x * x), lambda x: gain + 3 * cubic * x * x, root, constraint, start)


def _inverse(response: Any, slope: Any, root: np.ndarray, constraint: Any, start: np.ndarray) -> Solve:
    """Solves response(x) = response(root), for a response that acts entry by entry."""
    data, places = response(root), np.arange(root.size + 1, dtype=np.int32)
    options = {"jac": lambda x: sp.csr_array((slope(x), places[:-1], places)), "constraint": constraint}
    return lambda kind: fx.solve(lambda x: response(x) - data, start, projection=kind, tol=1e-9, **options)


def whole_solve(name: str, problem: Problem) -> list[Any]:
    solve, root = problem
    times = race({projection: partial(solve, projection) for projection in ("exact", "inexact", "auto")}, 5, 3.0)
    assert all(result.success and np.allclose(result.x, root, atol=1e-7) for _, result in times.values())
    (exact, _), (inexact, result), (_, chosen) = times.values()
    calls, chosen_calls = (sum(step.oracle_calls for step in each.history) for each in (result, chosen))
    return [
        name,
        f"{root.size:,}",
        exact,
        inexact,
        calls,
        exact / inexact,
        "" if "oracle" in name and "LP" not in name else "inexact" if chosen_calls else "exact",
    ]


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
    ours()  # Compiles.
    (own, w), (other, reference) = race({"ours": ours, "usual": usual}, 15).values()
    assert np.allclose(w, reference, atol=1e-9)
    return [family.__name__, f"{np.count_nonzero(w) / n:.1%}", 1e3 * own, other / own, allocated(ours) / y.nbytes]


def main() -> None:
    quick = command_line(__doc__).parse_args().quick
    sums = (fx.Budget, fx.Simplex, fx.L1Ball)
    plan: list[tuple[str, Callable[[int], Problem], tuple[int, ...]]] = [
        *((family.__name__, partial(on_sums, family=family), (100, 100_000)) for family in sums),
        ("Spectrahedron", spectrahedron, (30, 150, 1000)),
        ("transport, LP oracle", partial(transport, assignment_oracle=False), (10, 30)),
        ("transport, assignment oracle", partial(transport, assignment_oracle=True), (10, 100)),
        ("traffic, shortest-path oracle", traffic, (10, 50, 100)),
    ]
    header = ["set", "unknowns", "exact, s", "inexact, s", "oracle calls", "exact over inexact", '"auto" takes']
    cases = [(name, make, size) for name, make, sizes in plan for size in sizes[: 1 if quick else None]]
    print_table(header, (whole_solve(name, make(size)) for name, make, size in cases))
    n = 1000 if quick else 10**6
    header = [f"{n:,} unknowns", "left positive", "ours, ms", "speed-up over sorting", "memory, in vectors"]
    print_table(header, (one_projection(family, n, share) for family in sums for share in (0.01, 0.5)))


if __name__ == "__main__":
    main()

"""Each command builds its problem; solving and reporting are common to all."""

import math
import sys
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import NamedTuple

import numpy as np

import fastinexp as fx
from fastinexp.arrays import Array
from fastinexp.batch.progress import on_terminal
from fastinexp.cli import writers
from fastinexp.cli.inputs import Inputs
from fastinexp.cli.terminal import say

_SOLVER_FLAGS = ("tol", "maxiter", "time_limit", "method", "linear_solver")
_LARGEST_REHEARSED = 20_000  # Past this size, loading the kernels is a small part of the time shown.
_DEMO_DENSITY, _DEMO_ROW = 0.003, 30  # The paper's density, and past its largest size its entries in a row.
_PIPE_CHUNK = 4096  # One huge write to a pipe that closes midway can end short with no error.


class _Task(NamedTuple):
    solve: Callable[..., fx.Result]
    known_solution: Array | None = None


def run(arguments: Namespace) -> fx.Result:
    """Solve what the arguments describe, and write all that they ask for."""
    output = None if arguments.output == "-" else arguments.output
    if output is not None:
        writers.check_solution_path(output)
    if arguments.plot is not None:
        writers.check_plot_path(arguments.plot)
    inputs = Inputs(arguments)
    task = {"demo": _demo, "ave": _absolute_value, "lcp": _complementarity}[arguments.command](arguments, inputs)
    inputs.check_flags()
    inputs.check_not_overwritten(output, arguments.plot)

    options = {name: getattr(arguments, name) for name in _SOLVER_FLAGS if getattr(arguments, name) is not None}
    started = perf_counter()
    result = task.solve(verbose=arguments.verbose or (on_terminal() and not arguments.quiet), **options)
    seconds = perf_counter() - started

    if output is not None and result.success:
        writers.write_solution(output, result, seconds)
    if arguments.json:
        _print(writers.as_json(result, seconds))
    # Nobody wants the demo's thousands of values on a screen.
    elif output is None and result.success and not (arguments.command == "demo" and sys.stdout.isatty()):
        _print(writers.lines(result.x))
    if not (arguments.quiet and result.success):
        _summarise(result, seconds, task.known_solution)
    if not (result.success or arguments.json):
        say("  x was not written; --json prints the best point found")
    if arguments.plot is not None:
        writers.write_plot(arguments.plot, result)
    return result


def _summarise(result: fx.Result, seconds: float, known_solution: Array | None) -> None:
    say(f"{'Solved' if result.success else 'Not solved'} ({result.status.name}): {result.message}")
    say(f"  unknowns {result.x.size}, residual {result.residual:.3g}, steps {result.nit}, {seconds:.3g} s")
    if known_solution is not None:
        error = np.abs(result.x - known_solution).max() / np.abs(known_solution).max()
        say(f"  relative error {error:.3g} against the known solution")


def _print(text: str) -> None:
    for start in range(0, len(text), _PIPE_CHUNK):
        sys.stdout.write(text[start : start + _PIPE_CHUNK])
    sys.stdout.flush()


def _demo(arguments: Namespace, _: Inputs) -> _Task:
    problem = fx.gallery.cave(arguments.n, min(_DEMO_DENSITY, _DEMO_ROW / max(arguments.n, 1)), arguments.seed)
    if not arguments.quiet:
        say(f"Solving A x - |x| = b over x >= 0, sum(x) <= {problem.d:.6g}, with {problem.A.nnz} entries in A.")
    solve = partial(fx.solve_ave, problem.A, problem.b, constraint=fx.Budget(problem.d))
    if arguments.n <= _LARGEST_REHEARSED:
        solve()  # loads or compiles the kernels, so that the time shown is the solver's
    return _Task(solve, problem.x)


def _absolute_value(arguments: Namespace, inputs: Inputs) -> _Task:
    A, b = inputs.system("A", "b")
    B = None if arguments.B is None else inputs.matrix(arguments.B, "B")
    lb, ub = inputs.bounds(b.size, -math.inf)
    is_bounded = arguments.lb is not None or arguments.ub is not None
    constraint: fx.ConvexSet | None
    if arguments.budget is None:
        constraint = fx.Box(lb, ub) if is_bounded else None
    elif is_bounded:
        constraint = fx.Polyhedron(np.ones((1, b.size)), arguments.budget, lb=np.maximum(lb, 0), ub=ub)
    else:
        constraint = fx.Budget(arguments.budget)
    return _Task(partial(fx.solve_ave, A, b, B=B, constraint=constraint, x0=inputs.start(b.size)))


def _complementarity(arguments: Namespace, inputs: Inputs) -> _Task:
    M, q = inputs.system("M", "q")
    lb, ub = inputs.bounds(q.size, 0.0)
    return _Task(partial(fx.solve_lcp, M, q, lb=lb, ub=ub, x0=inputs.start(q.size)))

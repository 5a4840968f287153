"""Many solves at once, on threads, processes or a Dask cluster."""

from collections.abc import Callable, Iterable, Mapping, Sized
from contextlib import ExitStack
from functools import partial
from typing import Any

from fastinexp.batch.backends import ExecutorLike, open_backend
from fastinexp.batch.dispatch import Dispatcher
from fastinexp.batch.job import Job
from fastinexp.batch.progress import bar_class, on_terminal, redraw_seconds
from fastinexp.hints import Function
from fastinexp.linear.matrix import as_matrix
from fastinexp.problems.absolute_value import solve_ave
from fastinexp.problems.complementarity import solve_lcp

# Only our own solvers are known to take a prepared matrix in place of the user's.
_MATRIX_ARGUMENTS: list[tuple[Function, tuple[str, ...]]] = [(solve_ave, ("A", "B")), (solve_lcp, ("M",))]


def solve_many(
    solver: Function, cases: Iterable[Mapping[str, object]], *, executor: ExecutorLike | None = None, **common: object
) -> list[Any]:
    """Run `solver(**common, **case)` for every case, in parallel.

    A matrix in `common` for `solve_ave` or `solve_lcp` is sent to each worker and prepared there once. Quick cases
    travel in chunks, and workers hold the kernels and BLAS to their share of the cores.

    Args:
        solver: `solve`, `solve_ave`, `solve_lcp`, `solve_mcp`, `solve_vi` or a function of your own.
        cases: A dict of keyword arguments for each solve. A generator is read only as workers need cases.
        executor: `None` for a thread on each core, any `concurrent.futures.Executor`, or a `distributed.Client`.
            It is left open.
        **common: The keyword arguments that all cases share. `verbose` is not passed on: it turns the progress bar
            on or off, which by default shows on a terminal.

    Returns:
        The results, in the order of the cases. A case that is malformed or raises gives a `Result` with
            `Status.ERROR`, the exception in `message`, and `x=None`.

    Raises:
        TypeError: `solver`, `cases` or `executor` is of the wrong kind, or `common` cannot reach other processes.
        ValueError: The shared matrix is malformed.
    """
    if not callable(solver):
        raise TypeError(f"solver must be a function such as fastinexp.solve_ave, not {solver!r}")
    if isinstance(cases, Mapping | str | bytes) or not isinstance(cases, Iterable):
        raise TypeError(f"cases must be a list or generator with a dict for each solve, not {type(cases).__name__}")
    verbose = common.pop("verbose", None)
    count = len(cases) if isinstance(cases, Sized) else None
    job = _job(solver, common)
    with ExitStack() as cleanup:
        backend = open_backend(executor, job, count, cleanup)
        return Dispatcher(backend, count, _progress_bar(verbose, count, cleanup)).run(iter(cases))


def _job(solver: Function, common: dict[str, object]) -> Job:
    call = partial(solver)  # this flattens a partial of the user's, whose matrix is shared too
    for known, names in _MATRIX_ARGUMENTS:
        if call.func is known:
            positional = [as_matrix(matrix, names[0]) for matrix in call.args[:1]] + list(call.args[1:])
            return Job(partial(known, *positional, **_prepared(call.keywords, names)), _prepared(common, names))
    return Job(solver, common)


def _prepared(keywords: dict[str, object], names: tuple[str, ...]) -> dict[str, object]:
    return keywords | {name: as_matrix(keywords[name], name) for name in names if keywords.get(name) is not None}


def _progress_bar(verbose: object, count: int | None, cleanup: ExitStack) -> Callable[[list[object]], None]:
    if not (on_terminal() if verbose is None else verbose):
        return lambda results: None
    bar = cleanup.enter_context(bar_class()(total=count, unit="case", mininterval=redraw_seconds(), miniters=1))
    failures = 0

    def report(results: list[object]) -> None:
        nonlocal failures
        failures += sum(not getattr(result, "success", True) for result in results)
        if failures:
            bar.set_postfix_str(f"{failures} not solved", refresh=False)
        bar.update(len(results))

    return report

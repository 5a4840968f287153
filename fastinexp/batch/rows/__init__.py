"""One small system, solved for many rows of parameters."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import numpy as np
from numpy.typing import ArrayLike

from fastinexp.arrays import Array, real_array
from fastinexp.batch.backends import ExecutorLike
from fastinexp.batch.progress import bar_class, on_terminal, redraw_seconds
from fastinexp.batch.rows.kernels import Rows
from fastinexp.batch.rows.models import Params, as_model
from fastinexp.batch.rows.result import BatchResult, as_result, blank_rows
from fastinexp.batch.rows.spread import run_here, run_on_executor
from fastinexp.batch.rows.sweep import Sweep
from fastinexp.hints import Function, Jacobian, Unpack
from fastinexp.newton.options import Options, SolverOptions
from fastinexp.newton.result import Status
from fastinexp.newton.small.machine import settings_for, suits
from fastinexp.newton.tuning import SMALL_SYSTEM
from fastinexp.sets.binding import Constraint, as_set, bind
from fastinexp.sets.region import Region

# As many further starts as `solve` has. Nearly all of them are for an f that is seldom finite.
_RESTARTS = 60


def solve_batch(
    fun: Function,
    x0: ArrayLike,
    params: ArrayLike,
    *,
    jac: Jacobian = None,
    constraint: Constraint = None,
    vectorized: bool = False,
    executor: ExecutorLike | None = None,
    **options: Unpack[SolverOptions],
) -> BatchResult:
    """Solve fun(x, p) = 0 for each of the k rows p of `params`. Each row has its own verdict.

    Args:
        fun: `fun(x, p)` returns the residual vector. A Numba function runs on threads, with no Python in the loop.
        x0: One start for all rows, or an array of shape (k, n) with a start for each. Starts are projected on the set.
        params: An array whose first axis has length k. p is `params[i]`, so it is a number if `params` is a vector.
        jac: `jac(x, p)` returns the Jacobian, and is of the same kind as `fun`. `True` means that `fun` returns
            (residual, Jacobian). The default is finite differences.
        constraint: The set that every x must stay in.
        vectorized: Whether `fun` and `jac` take any number of rows of x and of `params`, and return as many.
        executor: A `concurrent.futures.Executor` or a `distributed.Client` to spread chunks over. It is left open.
        **options: The options of `solve`, for each row. But `time_limit` is for the whole batch, and `verbose` turns
            the progress bar on or off, which by default shows on a terminal.

    Returns:
        A `BatchResult`. Rows that `time_limit` cut short have `Status.TIME_LIMIT`.

    Raises:
        ValueError: An argument, or what `fun` or `jac` returns, has the wrong shape or an invalid value.
        TypeError: An argument, or what `fun` or `jac` returns, is not real numbers, or an option is unknown.
        KeyboardInterrupt: On Ctrl-C. Its `result` has the rows that are done, and `Status.STOPPED` for the others.
    """
    checked = Options.parse(options)
    table = _as_params(params)
    model = as_model(fun, jac, table, vectorized)
    starts = _as_starts(x0, len(table))
    n = starts.shape[1]
    constraint = None if constraint is None else as_set(constraint)  # A Polyhedron is built once, not for each row.
    region = bind(constraint, n, checked.projection)
    x = _projected(starts, region, len(table))
    if not len(table):
        return as_result(blank_rows(x, n))
    with np.errstate(all="ignore"):
        function, m, is_dense = model.try_out(x[0], table[:1].copy()[0])
    rows = blank_rows(x, m)
    rows.nfev[0] = function.calls
    settings = None
    if is_dense and checked.callback is None and suits(n, region, checked):
        settings = settings_for(function, m, n, region, checked, _RESTARTS if checked.restarts is None else 0)
    each = {name: value for name, value in options.items() if name not in ("time_limit", "verbose")}
    sweep = Sweep(model, constraint, each, settings)
    try:
        with _progress_bar(rows) if options.get("verbose", on_terminal()) else nullcontext():
            if executor is not None:
                run_on_executor(sweep, rows, table, checked.time_limit, executor)
            else:
                if settings is not None:
                    sweep.machines(rows)  # Compiles before the clock starts and the threads do.
                run_here(sweep, rows, table, checked.time_limit)
    except KeyboardInterrupt as interrupt:
        rows.status[rows.status == Status.TIME_LIMIT] = Status.STOPPED
        interrupt.result = as_result(rows)  # type: ignore[attr-defined]
        raise
    return as_result(rows)


def _as_params(params: ArrayLike) -> Params:
    try:
        table = np.asarray(params)
    except ValueError as error:
        raise ValueError(f"params must be a regular array, with a row for each solve: {error}") from None
    if table.ndim == 0:
        raise ValueError(f"params must be an array with a row for each solve, not a {type(params).__name__}")
    return table


def _as_starts(x0: ArrayLike, k: int) -> Array:
    starts = real_array(x0, "x0")
    if starts.ndim == 1 and starts.size == k > SMALL_SYSTEM:
        raise ValueError(
            f"x0 has shape {starts.shape}, which would be one start with {k} unknowns: write x0[:, None] for a start "
            "for each row, or x0[None] if that is meant"
        )
    if starts.ndim < 2:
        starts = starts.reshape(1, -1)
    if starts.ndim > 2 or len(starts) not in (1, k) or not starts.shape[1]:
        raise ValueError(
            f"x0 must have shape (n,), or ({k}, n) with a start for each row of params, but has shape {np.shape(x0)}"
        )
    if starts.size and not np.isfinite([starts.min(), starts.max()]).all():
        raise ValueError(f"x0 must be finite, but row {np.isfinite(starts).all(axis=1).argmin()} is not")
    return starts


def _projected(starts: Array, region: Region, k: int) -> Array:
    """k starts in the set. The argument is overwritten."""
    if region.is_box:
        np.clip(starts, region.lower, region.upper, out=starts)
    else:
        for start in starts:
            start[:] = region.start(start.copy())
    return starts if len(starts) == k else starts.repeat(k, axis=0)


@contextmanager
def _progress_bar(rows: Rows) -> Iterator[None]:
    """A thread watches the rows end, so that no loop has to report them. On a terminal a quick batch shows nothing."""

    def draw() -> None:
        ended = np.count_nonzero(rows.status != Status.TIME_LIMIT)
        if failures := ended - np.count_nonzero(rows.status == Status.CONVERGED):
            bar.set_postfix_str(f"{max(failures, 0)} not solved", refresh=False)
        bar.update(ended - bar.n)

    def keep_drawing() -> None:
        while not done.wait(redraw_seconds()):
            draw()

    done, drawer = threading.Event(), threading.Thread(target=keep_drawing, name="fastinexp", daemon=True)
    delay = redraw_seconds() if on_terminal() else 0
    with bar_class()(total=len(rows.x), unit="row", mininterval=0, miniters=0, delay=delay) as bar:
        drawer.start()
        try:
            yield
        finally:
            done.set()
            drawer.join()
            draw()

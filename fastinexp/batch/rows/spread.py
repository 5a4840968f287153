"""Where the chunks of a batch run: here, on threads for a Numba function, or on the user's executor."""

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import cast

from fastinexp.batch.backends import ExecutorLike, open_backend
from fastinexp.batch.dispatch import Dispatcher
from fastinexp.batch.job import Job
from fastinexp.batch.rows.kernels import Rows
from fastinexp.batch.rows.models import Params
from fastinexp.batch.rows.sweep import Sweep
from fastinexp.compiled.threads import spread, thread_count
from fastinexp.newton.result import Result
from fastinexp.watch import CANCELLED, TimeUp, Watch

# Threads and executors get at least this many chunks for each worker, so that they finish together.
_CHUNKS_PER_WORKER = 4
# Fewer rows than this may take less time than starting on them does.
_LEAST_CHUNK = 256
# Larger chunks save no more overhead, and would move the progress bar too seldom.
_MOST_SENT_ROWS = 8192


def run_here(sweep: Sweep, rows: Rows, params: Params, time_limit: float | None) -> None:
    size, threads = sweep.model.chunk, 1
    if sweep.model.is_threaded:
        threads = thread_count(len(params) // _LEAST_CHUNK)
        size = min(size, max(_LEAST_CHUNK, len(params) // (_CHUNKS_PER_WORKER * threads)))
    # An exception on one thread, or Ctrl-C, ends the others through this. A run that is itself cancelled keeps its own.
    cancelled = threading.Event()
    watched = cancelled if threads > 1 else CANCELLED.get()
    errors: list[Exception] = []
    outer = Watch(time_limit)

    def work(member: int, first: int) -> None:
        token = CANCELLED.set(watched)
        try:
            outer.tick()
            sweep.solve(_part(rows, first, size), params[first : first + size], Watch(outer.remaining))
        except BaseException as error:
            if isinstance(error, Exception) and not isinstance(error, TimeUp):
                errors.append(error)
            cancelled.set()
            raise
        finally:
            CANCELLED.reset(token)

    with suppress(TimeUp):
        spread(work, range(0, len(params), size), threads)
    if errors:
        raise errors[0]


def run_on_executor(sweep: Sweep, rows: Rows, params: Params, time_limit: float | None, executor: ExecutorLike) -> None:
    watch = Watch(time_limit)
    # Workers share no clock with us but the calendar's.
    job = Job(_solve_chunk, {"sweep": sweep, "deadline": time.time() + watch.remaining})

    def cases(size: int) -> Iterator[dict[str, object]]:
        for first in range(0, len(params), size):
            if watch.remaining > 0:
                yield {"first": first, "rows": _part(rows, first, size), "params": params[first : first + size]}

    def store(answers: list[object]) -> None:
        for answer in answers:
            if not isinstance(answer, list):
                raise RuntimeError(cast(Result, answer).message)
            first, solved = answer
            if isinstance(solved, Exception):
                raise solved
            for whole, part in zip(rows, solved, strict=True):
                whole[first : first + len(part)] = part
            answer.clear()  # The dispatcher keeps every answer.

    with ExitStack() as cleanup:
        backend = open_backend(executor, job, None, cleanup)
        size = min(_MOST_SENT_ROWS, -(-len(params) // (_CHUNKS_PER_WORKER * backend.workers())))
        Dispatcher(backend, -(-len(params) // size), store).run(cases(size))


def _solve_chunk(sweep: Sweep, deadline: float, first: int, rows: Rows, params: Params) -> list[object]:
    """The user's exception travels back as a value, to be raised there."""
    own = Rows._make(field.copy() for field in rows)
    try:
        with suppress(TimeUp):
            watch = Watch(max(deadline - time.time(), 0.0))
            watch.tick()
            sweep.solve(own, params, watch)
    except Exception as error:
        return [first, error]
    return [first, own]


def _part(rows: Rows, first: int, size: int) -> Rows:
    return Rows._make(field[first : first + size] for field in rows)

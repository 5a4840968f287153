"""Threads of our own for `nogil` kernels.

Numba's threading layers are never started: one aborts on concurrent calls and another dies after `fork`. Each thread
here lives for one call, so nothing is left for a forked child to miss. Work is cut into pieces that do not depend on
the number of threads, and so neither do the results.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

import numba

Task = TypeVar("Task")
Done = TypeVar("Done")

MOST_THREADS = 16  # Sparse products have used up the memory bandwidth well before this.
_local = threading.local()


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Within the block, kernels called from this thread use at most `count` threads."""
    before = getattr(_local, "limit", MOST_THREADS)
    _local.limit = min(count, before)
    try:
        yield
    finally:
        _local.limit = before


def thread_count(useful: int) -> int:
    """How many threads to use on work that could keep `useful` of them busy."""
    allowed = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    return max(1, min(useful, allowed, getattr(_local, "limit", MOST_THREADS)))


def run_team(work: Callable[[int], object], threads: int, dismiss: Callable[[], object]) -> None:
    """Call work(0) here and work(1), work(2), … on new threads, which must return soon after `dismiss()`.

    work(0) has to finish the job even if no other thread ever starts.
    """
    helpers = []
    try:
        for member in range(1, threads):
            helper = threading.Thread(target=work, args=(member,), name="fastinexp", daemon=True)
            try:
                helper.start()
            except RuntimeError:  # The system has no more threads.
                break
            helpers.append(helper)
        work(0)
    finally:
        dismiss()
        for helper in helpers:
            helper.join()


def spread(work: Callable[[int, Task], Done], tasks: Sequence[Task], threads: int) -> list[Done]:
    """work(member, task) for each task, in order. Member 0 is the calling thread. An exception ends all the work."""
    if threads == 1:
        return [work(0, task) for task in tasks]
    waiting = list(enumerate(tasks))[::-1]
    results: dict[int, Done] = {}
    errors: list[Exception] = []

    def serve(member: int) -> None:
        while not errors:
            try:
                place, task = waiting.pop()
            except IndexError:
                return
            try:
                results[place] = work(member, task)
            except Exception as error:
                errors.append(error)

    run_team(serve, min(threads, len(tasks)), waiting.clear)
    if errors:
        raise errors[0]
    return [results[place] for place in range(len(tasks))]

"""Feeds chunks of cases to a backend, a few at a time, and collects the results in order."""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from typing import NamedTuple

from fastinexp.batch.backends import Backend
from fastinexp.batch.job import failed_result

_QUEUED_PER_WORKER = 3  # A worker finds its next chunk waiting, even while the caller is busy.
_MOST_CASES = 500  # Larger chunks save no more overhead, and hold more of a generator in memory.
_MOST_BYTES = 4 << 20  # The same bound on memory, for large cases.
_MOST_GROWTH = 4  # A few quick cases do not show that the next ones are quick.
_MOST_MISSES = 20  # A job that has failed to arrive this often never will.
_POLL_SECONDS = 0.5  # Waking lets Ctrl-C through on Windows, and gives new workers chunks.


class _Chunk(NamedTuple):
    first: int
    cases: list[object]
    misses: int = 0  # how often it met a worker without the job
    is_retry: bool = False


class Dispatcher:
    """Cases are drawn only as workers need them, so working memory does not depend on how many there are."""

    def __init__(self, backend: Backend, count: int | None, report: Callable[[list[object]], None]) -> None:
        self._backend, self._count, self._report = backend, count, report
        self._results: list[object] = []
        self._running: dict[Future, _Chunk] = {}
        self._chunk_size = 1

    def run(self, cases: Iterator[object]) -> list[object]:
        try:
            while self._fill(cases):
                wait(self._running, _POLL_SECONDS, FIRST_COMPLETED)
                for future in [future for future in self._running if future.done()]:
                    self._collect(future, self._running.pop(future))
        finally:
            for future in self._running:
                future.cancel()
        return self._results

    def _fill(self, cases: Iterator[object]) -> bool:
        """Top up the queue, and tell whether anything is running."""
        workers = self._backend.workers()
        while len(self._running) < _QUEUED_PER_WORKER * workers and (packed := self._draw(cases, workers)):
            first = len(self._results)
            self._results.extend([None] * len(packed))
            self._submit(_Chunk(first, packed))
        return bool(self._running)

    def _draw(self, cases: Iterator[object], workers: int) -> list[object]:
        size = self._chunk_size
        if self._count is not None:  # smaller chunks near the end, so that the workers finish together
            size = min(size, (self._count - len(self._results)) // (2 * workers))
        packed, weight = [], 0
        for case in cases:
            packed.append(self._backend.pack(case))
            weight += _weight(packed[-1])
            if len(packed) >= size or weight >= _MOST_BYTES:
                break
        return packed

    def _submit(self, chunk: _Chunk) -> None:
        try:
            self._running[self._backend.submit(chunk.cases, chunk.misses > 0)] = chunk
        except Exception as error:
            if chunk.first == 0 and not (chunk.is_retry or chunk.misses):
                raise  # the executor was unusable from the start
            self._fail(chunk, error)

    def _collect(self, future: Future, chunk: _Chunk) -> None:
        error = CancelledError("the executor cancelled it") if future.cancelled() else future.exception()
        if isinstance(error, KeyboardInterrupt):
            raise error
        if error is not None and not chunk.is_retry:
            # One case may have taken its worker down, and must not take its neighbours along.
            for offset, case in enumerate(chunk.cases):
                self._submit(_Chunk(chunk.first + offset, [case], is_retry=True))
        elif error is not None:
            self._fail(chunk, error)
        elif future.result() is not None:
            packed, seconds = future.result()
            fitting = int(self._backend.chunk_seconds * len(packed) / max(seconds, 1e-9))
            self._chunk_size = max(1, min(fitting, _MOST_GROWTH * len(packed), _MOST_CASES))
            self._store(chunk, [self._backend.unpack(result) for result in packed])
        elif chunk.misses < _MOST_MISSES:
            self._submit(chunk._replace(misses=chunk.misses + 1))
        else:
            self._fail(chunk, RuntimeError("the common arguments do not reach the workers"))

    def _fail(self, chunk: _Chunk, error: BaseException) -> None:
        self._store(chunk, [failed_result(error, "The executor could not run this case. ") for _ in chunk.cases])

    def _store(self, chunk: _Chunk, results: list[object]) -> None:
        self._results[chunk.first : chunk.first + len(results)] = results
        self._report(results)


def _weight(packed: object) -> int:
    if isinstance(packed, bytes):
        return len(packed)
    return sum(getattr(value, "nbytes", 0) for value in packed.values()) if isinstance(packed, dict) else 0

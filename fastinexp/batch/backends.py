"""The three kinds of place where chunks of cases run: threads, any other executor, and a Dask cluster."""

import math
import secrets
import sys
import tempfile
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from time import monotonic, perf_counter
from typing import TYPE_CHECKING, Any, Protocol, cast

import cloudpickle
import numba
import numpy as np

from fastinexp.batch import remote
from fastinexp.batch.blas import limit_process, using_threads
from fastinexp.batch.job import Job
from fastinexp.watch import CANCELLED

if TYPE_CHECKING:
    from distributed import Client

_RECOUNT_SECONDS = 2.0  # Counting a cluster's workers is a round trip to its scheduler.
_GUESSED_POOL_SIZE = 32  # Too high a guess only queues more chunks, while too low a one idles workers.


class ExecutorLike(Protocol):
    """A `concurrent.futures.Executor`, or a Dask `Client`, which is no subclass of that."""

    @property
    def submit(self) -> Callable[..., object]: ...


class Backend(ABC):
    """A submitted chunk's future gives (packed results, seconds), or None if the worker lacked the job."""

    chunk_seconds: float  # long enough to hide the cost of sending a chunk

    @abstractmethod
    def workers(self) -> int: ...

    @abstractmethod
    def pack(self, case: object) -> object:
        """A snapshot of the case, since a generator may go on to reuse its arrays."""

    @abstractmethod
    def unpack(self, result: Any) -> object: ...

    @abstractmethod
    def submit(self, cases: list[Any], job_was_missing: bool) -> Future: ...


def open_backend(executor: ExecutorLike | None, job: Job, count: int | None, cleanup: ExitStack) -> Backend:
    """The backend for the user's executor. `count` is the number of cases, if known."""
    if executor is None:
        cores = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
        workers = max(1, min(cores, cores if count is None else count))
        pool = ThreadPoolExecutor(workers, thread_name_prefix="fastinexp")
        # After Ctrl-C, do not wait for a factorisation or the user's own function.
        cleanup.push(lambda error, *_: pool.shutdown(wait=error is None))
        return _Threads(pool, job, cores // workers, count is None, cleanup)
    if isinstance(executor, ThreadPoolExecutor):
        return _Threads(executor, job, 1, count is None, cleanup)
    distributed = sys.modules.get("distributed")
    if distributed and isinstance(executor, distributed.Client):
        return _Dask(cast("Client", executor), job, cleanup)
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise TypeError(f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}")
    return _Processes(cast(Executor, executor), job, cleanup)


def _pool_size(executor: Executor) -> int:
    # The interface has no public size. A wrong guess only changes how many chunks are queued.
    return getattr(executor, "num_workers", None) or getattr(executor, "_max_workers", None) or _GUESSED_POOL_SIZE


class _Threads(Backend):
    chunk_seconds = 0.05

    def __init__(self, executor: Executor, job: Job, threads: int, copies: bool, cleanup: ExitStack) -> None:
        self._executor, self._job, self._threads, self._copies = executor, job, threads, copies
        self._cancelled = threading.Event()
        cleanup.enter_context(limit_process(threads))
        cleanup.callback(self._cancelled.set)

    def workers(self) -> int:
        return _pool_size(self._executor)

    def pack(self, case: object) -> object:
        if not (self._copies and isinstance(case, Mapping)):
            return case
        return {name: value.copy() if isinstance(value, np.ndarray) else value for name, value in case.items()}

    def unpack(self, result: object) -> object:
        return result

    def submit(self, cases: list[object], job_was_missing: bool) -> Future:
        return self._executor.submit(self._solve_chunk, cases)

    def _solve_chunk(self, cases: list[object]) -> tuple[list[object], float]:
        started = perf_counter()
        token = CANCELLED.set(self._cancelled)
        try:
            with using_threads(self._threads):
                results = [self._job.solve(case) for case in cases if not self._cancelled.is_set()]
        finally:
            CANCELLED.reset(token)
        return results, perf_counter() - started


class _Remote(Backend):
    chunk_seconds = 0.25

    def __init__(self, job: Job) -> None:
        try:
            self._payload = cloudpickle.dumps(job)
        except Exception as error:
            raise TypeError(f"solver and the common arguments must pickle to reach other processes: {error}") from error
        # Bytes after a pickle's end are ignored. These keep two equal runs from releasing each other's job.
        self._payload += secrets.token_bytes(16)
        self._key = remote.digest(self._payload)

    def pack(self, case: object) -> bytes:
        return remote.pack(dict(case) if isinstance(case, Mapping) else case)

    def unpack(self, result: bytes) -> object:
        return remote.unpack_result(result)


class _Processes(_Remote):
    """An executor cannot address its workers, so each fetches the job from a file, or asks for it if it cannot."""

    def __init__(self, executor: Executor, job: Job, cleanup: ExitStack) -> None:
        super().__init__(job)
        self._executor = executor
        self._file = Path()
        with suppress(OSError):
            folder = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="fastinexp-", ignore_cleanup_errors=True))
            self._file = Path(folder, "job")
            self._file.write_bytes(self._payload)

    def workers(self) -> int:
        return _pool_size(self._executor)

    def submit(self, cases: list[bytes], job_was_missing: bool) -> Future:
        origin = self._payload if job_was_missing else self._file
        return self._executor.submit(remote.fetch_and_solve_chunk, self._key, origin, cases)


class _Dask(_Remote):
    """The job lives outside Dask's own store, so no task depends on data that a dying worker could take with it."""

    def __init__(self, client: "Client", job: Job, cleanup: ExitStack) -> None:
        super().__init__(job)
        self._client = client
        self._executor = client.get_executor(pure=False)
        self._threads, self._counted = 0, -math.inf
        cleanup.callback(self._release_job)
        self._send_job()

    def workers(self) -> int:
        if monotonic() - self._counted >= _RECOUNT_SECONDS:
            self._counted = monotonic()
            with suppress(Exception):  # a lost scheduler shows as failed cases, and finished ones are kept
                self._threads = sum(self._client.nthreads().values())
        return max(self._threads, 1)

    def submit(self, cases: list[bytes], job_was_missing: bool) -> Future:
        if job_was_missing:
            self._send_job()
        return self._executor.submit(remote.solve_chunk, self._key, cases)

    def _send_job(self) -> None:
        """To each worker that lacks it: all at first, and later those that have joined or restarted."""
        answers = self._client.run(remote.holds, self._key, on_error="return")
        if lacking := [address for address, holds in answers.items() if holds is False]:
            self._client.run(remote.keep, self._key, self._payload, workers=lacking, on_error="ignore")

    def _release_job(self) -> None:
        with suppress(Exception):  # a cluster that is gone holds nothing
            self._client.run(remote.forget, self._key, on_error="ignore")

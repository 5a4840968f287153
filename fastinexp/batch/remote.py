"""What runs in another process. Each worker receives a job once and keeps it, with its prepared matrix."""

import hashlib
import pickle
import threading
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import cloudpickle

from fastinexp.batch.blas import limit_process, using_threads
from fastinexp.batch.job import Job, failed_result
from fastinexp.newton.result import Result

# A plain executor cannot tell its workers that a run is over, so they keep only the latest jobs.
_JOBS_KEPT = 2
_jobs: dict[str, Job | bytes] = {}
_lock = threading.Lock()


class _Unsent(NamedTuple):
    """Travels in place of a case or a result that does not pickle."""

    result: Result


def _unsent(error: Exception) -> _Unsent:
    return _Unsent(failed_result(error, "The case or its result cannot be sent between processes. "))


def pack(value: object) -> bytes:
    """Each case and result is pickled on its own, so that it fails on its own."""
    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        return pickle.dumps(_unsent(error))


def _load(packed: bytes) -> object:
    try:
        return pickle.loads(packed)
    except Exception as error:
        return _unsent(error)


def unpack_result(packed: bytes) -> object:
    result = _load(packed)
    return result.result if isinstance(result, _Unsent) else result


def digest(payload: bytes) -> str:
    return hashlib.sha256(payload).hexdigest()


def holds(key: str) -> bool:
    return key in _jobs


def keep(key: str, payload: bytes) -> None:
    """Store a job. Dask calls this on a worker's event loop, so the slow unpickling is left to the first chunk."""
    _jobs.setdefault(key, payload)


def forget(key: str) -> None:
    _jobs.pop(key, None)


def _find_job(key: str) -> Job | None:
    with _lock:
        job = _jobs.get(key)
        if not isinstance(job, bytes):
            return job
        loaded = _jobs[key] = pickle.loads(job)
        return loaded


def solve_chunk(key: str, cases: list[bytes]) -> tuple[list[bytes], float] | None:
    """The results and the seconds they took, or None if this worker does not have the job."""
    job = _find_job(key)
    if job is None:
        return None
    started = perf_counter()
    with limit_process(1), using_threads(1):
        results = [pack(case if isinstance(case, _Unsent) else job.solve(case)) for case in map(_load, cases)]
    return results, perf_counter() - started


def fetch_and_solve_chunk(key: str, origin: Path | bytes, cases: list[bytes]) -> tuple[list[bytes], float] | None:
    """`solve_chunk` for a worker that may need the job: `origin` is the job or its file, and `key` its digest."""
    with _lock:
        if key not in _jobs:
            try:
                payload = origin if isinstance(origin, bytes) else origin.read_bytes()
            except OSError:
                return None
            # On another machine, anyone could have put a file at that path.
            if digest(payload) != key:
                return None
            for old in list(_jobs)[: 1 - _JOBS_KEPT]:
                forget(old)
            keep(key, payload)
    return solve_chunk(key, cases)

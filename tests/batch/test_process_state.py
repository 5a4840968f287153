"""`solve_many` leaves the process as it found it. Each script runs in a fresh one, which nothing has touched."""

import os
import subprocess
import sys

import pytest

THREADS = """
import _thread, multiprocessing, threading
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import ThreadpoolController
import fastinexp as fx

blas = ThreadpoolController().select(user_api="blas")

def counts():
    return {library["num_threads"] for library in blas.info()}

def elsewhere(work):
    with ThreadPoolExecutor(1) as other:
        return other.submit(work).result()

def limited():
    with blas.limit(limits=2):
        return counts()

def run(solver=counts, **options):
    assert all(seen == {1} for seen in fx.solve_many(solver, [{}] * 40, **options))

def plain():
    run()
    run(verbose=True)
    fx.solve_batch(lambda x, p: x - p, [0.0], [1.0, 2.0], verbose=True)
    assert multiprocessing.get_start_method(allow_none=True) is None

def on_a_pool_that_lives_on():
    with ThreadPoolExecutor(3) as pool:
        run(executor=pool)
        assert counts() == FOUND and limited() == {2}

def inside_a_limit():
    with blas.limit(limits=2):
        run()
        assert counts() == {2}

def nested():
    run(lambda: run() or counts())

def first_in_is_first_out():
    first_began, second_began, first_ended = (threading.Event() for _ in range(3))

    def first():
        run(lambda: first_began.set() or second_began.wait(60) and counts())
        first_ended.set()

    with ThreadPoolExecutor(1) as other:
        future = other.submit(first)
        first_began.wait(60)
        run(lambda: second_began.set() or first_ended.wait(60) and counts())
        future.result()

def many_at_once():
    with ThreadPoolExecutor(4) as callers:
        list(callers.map(lambda _: run(), range(12)))

def failing_generator():
    with ThreadPoolExecutor(2) as pool:
        try:
            fx.solve_many(lambda k: k, ({"k": 1 / (50 - k)} for k in range(99)), executor=pool)
        except ZeroDivisionError:
            return
    raise AssertionError("the generator's exception was lost")

def interrupted_while_a_case_runs_on():
    release = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        try:
            fx.solve_many(lambda: _thread.interrupt_main() or release.wait(60), [{}], executor=pool)
        except KeyboardInterrupt:
            seen = counts()
        release.set()
    assert seen == FOUND

# Set from a thread that ends, since a machine with one core would start at 1.
elsewhere(lambda: blas.limit(limits=3))
FOUND = counts()
if FOUND != {3}:
    raise SystemExit(77)
for scenario in (plain, on_a_pool_that_lives_on, inside_a_limit, nested, first_in_is_first_out, many_at_once,
                 failing_generator, interrupted_while_a_case_runs_on):
    scenario()
    assert counts() == FOUND, scenario
    assert elsewhere(limited) == limited() == {2}, scenario
    assert threading.active_count() == 1, scenario
"""
CANNOT_TELL = 77


def run_fresh(script):
    environment = os.environ | {"NUMBA_NUM_THREADS": "2"}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    if done.returncode == CANNOT_TELL:
        pytest.skip("this platform does not show it")
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_thread_counts_come_back_and_no_thread_is_left():
    run_fresh(THREADS)


MEMORY = """
import sys
from pathlib import Path
from benchmarks.asv_suite.many_solves import convection, sweep

if sys.platform != "linux":
    raise SystemExit(77)
A = convection(70)
for _ in range(16):
    sweep(A)
    print(Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0])
"""


def test_memory_does_not_grow_with_repeated_direct_solves():
    """A factor of this matrix takes over 1 MB, and each call makes several. The allocator's own swings pass."""
    kilobytes = [int(line) for line in run_fresh(MEMORY).split()]
    assert min(kilobytes[-4:]) - min(kilobytes[4:8]) < 8_000

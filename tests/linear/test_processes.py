"""Threads, forks, interrupts and the cache of compiled code, each in a process of its own."""

import os
import signal
import subprocess
import sys
import textwrap

import numpy as np
import pytest

import fastinexp as fx

SETUP = """
import numpy as np
import fastinexp as fx

problem = fx.gallery.cave(5000, seed=0)
prepared = fx.prepare(problem.A)

def solve(A=problem.A):
    result = fx.solve_ave(A, problem.b, constraint=fx.Budget(problem.d))
    assert result.success
    return np.append(result.x, fx.lsqr(A, problem.b, iter_lim=50)[0]).tobytes()
"""
# A solve that would take hours.
ENDLESS = {"linear_solver": "lsqr", "preconditioner": None, "eta": 0.0}
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def run(script, **environment):
    command = [sys.executable, "-c", SETUP + textwrap.dedent(script)]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("layer", ["workqueue", "omp", "tbb"])
def test_solves_from_several_threads(layer):
    script = """
        from concurrent.futures import ThreadPoolExecutor

        with ThreadPoolExecutor(4) as pool:
            assert set(pool.map(solve, [problem.A, prepared] * 6)) == {solve()}
    """
    run(script, NUMBA_THREADING_LAYER=layer, NUMBA_NUM_THREADS="3")


@posix_only
def test_a_child_forked_after_a_solve():
    script = """
        import multiprocessing

        first = solve()
        with multiprocessing.get_context("fork").Pool(2) as pool:
            assert pool.map(solve, [problem.A, prepared]) == [first, first]
    """
    run(script, NUMBA_NUM_THREADS="2")


@pytest.mark.parametrize("threads", [1, 2])
def test_numba_num_threads_is_respected(threads):
    script = """
        import threading

        most, start = [1], threading.Thread.start
        threading.Thread.start = lambda thread: (most.append(threading.active_count() + 1), start(thread))
        solve()
        print(max(most))
    """
    assert int(run(script, NUMBA_NUM_THREADS=str(threads))) == threads


def test_a_second_process_compiles_nothing_and_gives_the_same_bits(tmp_path):
    script = """
        import hashlib
        from numba.core import event

        with event.install_recorder("numba:compile") as compiled:
            small = fx.gallery.cave(1000, seed=0)
            bits = solve() + fx.solve_ave(small.A, small.b, constraint=fx.Budget(small.d)).x.tobytes()
        print(len(compiled.buffer), hashlib.sha256(bits).hexdigest())
    """
    first, second = (run(script, NUMBA_CACHE_DIR=str(tmp_path)).split() for _ in range(2))
    assert int(first[0]) > 0 == int(second[0])
    assert first[1] == second[1]


def test_a_cpu_without_wide_vectors(tmp_path):
    script = "assert np.allclose(np.frombuffer(solve())[:5000], problem.x, atol=1e-6)"
    run(script, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="", NUMBA_CACHE_DIR=str(tmp_path))


@posix_only
def test_ctrl_c_ends_a_long_compiled_loop():
    script = f"""
        import signal
        import fastinexp as fx

        signal.signal(signal.SIGINT, signal.default_int_handler)
        problem = fx.gallery.cave(30_000, 0.001, seed=0)
        fx.solve_ave(problem.A, problem.b, verbose=True, **{ENDLESS})
    """
    with subprocess.Popen([sys.executable, "-c", textwrap.dedent(script)], stderr=subprocess.PIPE, text=True) as child:
        try:
            assert any("LSQR iteration" in line for line in child.stderr)
            child.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in child.communicate(timeout=30)[1]
        finally:
            child.kill()


def test_the_time_limit_ends_a_long_compiled_loop():
    problem = fx.gallery.cave(30_000, 0.001, seed=0)
    result = fx.solve_ave(problem.A, problem.b, time_limit=0.3, **ENDLESS)
    assert (result.status, result.nit) == (fx.Status.TIME_LIMIT, 0)
    assert result.residual == pytest.approx(np.linalg.norm(problem.b))

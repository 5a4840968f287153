"""`fastinexp compile` reaches every kernel, and says when its work was lost."""

import importlib
import inspect
import os
import pkgutil
import re
import subprocess
import sys

import numba
from numba.extending import is_jitted

import fastinexp
from fastinexp.cli import main, precompile
from fastinexp.compiled import cache


def kernels_of_drivers():
    """Those that plain Python calls. The rest are compiled into these."""
    for found in pkgutil.walk_packages(fastinexp.__path__, "fastinexp."):
        module = importlib.import_module(found.name)
        source = inspect.getsource(module)
        if "compiled.jit import" not in source:
            names = vars(module)
            yield from filter(is_jitted, names.values())
            members = (getattr(names.get(owner), name, None) for owner, name in re.findall(r"(\w+)\.(\w+)", source))
            yield from filter(is_jitted, members)


def unreached():
    """A kernel that a reached one calls was compiled with it, though a process that loads the caller never loads it."""
    kernels = set(kernels_of_drivers())
    inside = {name for kernel in kernels if kernel.overloads for name in kernel.py_func.__code__.co_names}
    return sorted(f"{k.__module__}.{k.__name__}" for k in kernels if not (k.overloads or k.__name__ in inside))


def test_every_kernel_is_reached():
    """In a new process, since other tests call kernels too, and as on a machine with one core."""
    environment = os.environ | {"NUMBA_NUM_THREADS": "1"}
    done = subprocess.run([sys.executable, __file__], env=environment, capture_output=True, text=True)
    # Older releases lose the exceptions of a user's Numba function, so there `solve_batch` never uses this kernel.
    unused = [] if numba.version_info.short >= (0, 61) else ["fastinexp.batch.rows.compiled_kernels.run_rounds"]
    assert (done.returncode, done.stdout.split()) == (0, unused), done.stderr
    assert f"[{len(precompile.REHEARSALS)}/" in done.stderr


def test_kernels_that_cannot_be_stored_are_a_failure(monkeypatch, capsys):
    monkeypatch.setattr(cache, "failures", [])
    monkeypatch.setattr(precompile, "REHEARSALS", {"one": lambda: cache.failures.append("norm: no space left")})
    assert main(["compile", "-q"]) == 2
    assert "no space left); set NUMBA_CACHE_DIR" in capsys.readouterr().err


def test_a_terminal_gets_a_bar(monkeypatch, capsys):
    monkeypatch.setattr(precompile, "on_terminal", lambda: True)
    monkeypatch.setattr(precompile, "REHEARSALS", {"first kind": lambda: numba.njit(lambda: 1)(), "second kind": int})
    assert main(["compile"]) == 0
    assert re.search(r"first kind .* 0/2.*second kind .* 1/2.*Compiled 1 ", capsys.readouterr().err, re.DOTALL)


if __name__ == "__main__":
    assert main(["compile"]) == 0
    print(*unreached())

"""Runs PETSc and Siconos, which Debian packages for its own Python, in a child process.

FASTINEXP_PEER_PYTHON names that Python. Each script here reads a problem and writes its answer with the seconds taken,
so starting the child is not counted.
"""

import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

_PYTHON = os.environ.get("FASTINEXP_PEER_PYTHON", "/usr/bin/python3")


def _run(*arguments: Any) -> subprocess.CompletedProcess:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    for folder in sorted(Path("/usr/lib/petscdir").glob("petsc*/*-real"))[-1:]:
        environment |= {"PETSC_DIR": str(folder), "PYTHONPATH": str(folder / "lib/python3/dist-packages")}
    return subprocess.run([_PYTHON, *arguments], env=environment, capture_output=True, text=True)


def is_installed(module: str) -> bool:
    """Whether the peer can be imported. Says so if not."""
    found = Path(_PYTHON).exists() and _run("-c", f"import {module}").returncode == 0
    if not found:
        print(f"{module} is absent, so it is skipped.")
    return found


def run_peer(script: str, matrix: Any, vector: np.ndarray, *arguments: str) -> tuple[float, np.ndarray]:
    """The seconds that the peer took, and its x."""
    A = sp.csr_array(matrix)
    with tempfile.TemporaryDirectory() as folder:
        problem, answer = Path(folder, "problem.npz"), Path(folder, "answer.npz")
        np.savez(problem, indptr=A.indptr, indices=A.indices, data=A.data, vector=vector)
        done = _run(Path(__file__).with_name(script), problem, answer, *arguments)
        if done.returncode:
            raise RuntimeError(f"{script} failed:\n{done.stderr}")
        with np.load(answer) as found:
            return float(found["seconds"]), found["x"]

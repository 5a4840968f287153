"""Absolute value equations on matrices unlike the paper's. Tests use these too."""

from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.io import mminfo

from benchmarks.public_data import data_files
from benchmarks.sparse_files import mmread
from fastinexp.linear.direct.sparse import SparseLU
from fastinexp.linear.matrix import as_matrix
from fastinexp.linear.operator import Operator
from fastinexp.watch import Watch


class Equation(NamedTuple):
    """A x − |x| = b, with ‖A⁻¹‖ = 1/4 and a solution x of mixed signs."""

    A: sp.csr_array
    b: np.ndarray
    x: np.ndarray

    def backward_error(self, x: np.ndarray) -> float:
        return float(np.linalg.norm(self.A @ x - np.abs(x) - self.b) / np.linalg.norm(abs(self.A) @ np.abs(self.x)))


def equation_on(matrix: Any, seed: int = 0) -> Equation:
    A, random = sp.csr_array(matrix, dtype=float), np.random.default_rng(seed)
    factor, v = SparseLU(Watch()).factor(Operator(as_matrix(A, "A"))), random.normal(size=A.shape[0])
    for _ in range(40):  # The power method on (AᵀA)⁻¹.
        v = factor.solve(factor.solve(v / np.linalg.norm(v), transpose=True))
    A = 4 * np.sqrt(np.linalg.norm(v)) * A
    x = random.normal(size=A.shape[0])
    return Equation(A, A @ x - np.abs(x), x)


def public_matrices(square: bool) -> list[Path]:
    """The square or the rectangular matrices of the public data."""
    return [path for path in data_files("matrices/*.mtx.gz") if (len(set(mminfo(path)[:2])) == 1) == square]


def read_matrix(path: Path) -> sp.csr_array:
    return sp.csr_array(mmread(path), dtype=float)


def convection_diffusion(n: int, dimensions: int, peclet: float) -> sp.csr_array:
    """Central differences on a cube of about n points. Above a cell Péclet number of 1, no diagonal dominates."""
    m = round(n ** (1 / dimensions))
    line = sp.diags_array([-1 - peclet, 2.0, -1 + peclet], offsets=[-1, 0, 1], shape=(m, m))
    return sp.csr_array(reduce(sp.kronsum, [line] * dimensions))


def vortex(n: int, dimensions: int, peclet: float) -> sp.csr_array:
    """The same for a flow that circles the last axes, whose cell Péclet number is at most about `peclet`."""
    m = round(n ** (1 / dimensions))
    slope, others = sp.diags_array([-1.0, 1.0], offsets=[-1, 1], shape=(m, m)), sp.eye_array(m ** (dimensions - 2))
    angles = np.linspace(0, np.pi, m + 2)[1:-1]
    along, across = sp.diags_array(np.sin(angles)) @ slope, sp.diags_array(np.cos(angles))
    flow = sp.kron(others, sp.kron(along, across, "csr") - sp.kron(across, along, "csr"), "csr")
    return sp.csr_array(convection_diffusion(n, dimensions, 0.0) + peclet * flow)


def random_sparse(n: int, per_row: int, diagonal: float) -> sp.csr_array:
    """Normal entries in uniformly random places. The eigenvalues fill a disc of radius 1 about `diagonal`."""
    random = np.random.default_rng(0)
    places = np.repeat(np.arange(n), per_row), random.integers(n, size=n * per_row)
    entries = random.normal(size=n * per_row) / np.sqrt(per_row)
    return sp.csr_array((entries, places), shape=(n, n)) + diagonal * sp.eye_array(n, format="csr")


def banded(n: int, width: int) -> sp.csr_array:
    offsets = range(-width, width + 1)
    bands = np.random.default_rng(0).normal(size=(len(offsets), n))
    return sp.csr_array(sp.dia_array((bands, offsets), shape=(n, n)))


def with_dense_row(A: sp.csr_array) -> sp.csr_array:
    n = A.shape[0]
    row = np.random.default_rng(0).random(n) * abs(A).max() / np.sqrt(n)
    return A + sp.csr_array((row, (np.full(n, n // 2), np.arange(n))), shape=A.shape)


def saddle_point(n: int) -> sp.csr_array:
    """A diffusion with constraints, which put zeros on the diagonal."""
    K = convection_diffusion(3 * n // 4, 2, 0.0)
    G = sp.csr_array(sp.eye_array(K.shape[0]) - sp.eye_array(K.shape[0], k=1))[:-1:3]
    return sp.csr_array(sp.block_array([[K, G.T], [G, None]]))


# Each takes about the number of unknowns. The number beside it is the size to benchmark, which SuperLU limits.
FAMILIES: dict[str, tuple[Callable[[int], sp.csr_array], int]] = {
    "2-D diffusion": (lambda n: convection_diffusion(n, 2, 0.0), 90_000),
    "2-D convection–diffusion": (lambda n: convection_diffusion(n, 2, 0.5), 90_000),
    "2-D, convection dominant": (lambda n: convection_diffusion(n, 2, 5.0), 40_000),
    "3-D diffusion": (lambda n: convection_diffusion(n, 3, 0.0), 15_625),
    "3-D convection–diffusion": (lambda n: convection_diffusion(n, 3, 0.5), 15_625),
    "random, strong diagonal": (lambda n: random_sparse(n, 8, 4.0), 3_000),
    "random, weak diagonal": (lambda n: random_sparse(n, 8, 0.5), 3_000),
    "banded": (lambda n: banded(n, 5), 100_000),
    "2-D with a dense row": (lambda n: with_dense_row(convection_diffusion(n, 2, 0.2)), 10_000),
    "saddle point": (saddle_point, 20_000),
}

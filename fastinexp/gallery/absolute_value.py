"""The constrained absolute value equations of de Oliveira and Ferreira's experiments."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from fastinexp.arrays import Array, as_count, as_number
from fastinexp.gallery.kernels import pack_rows, rotate_rows
from fastinexp.hints import Seed

_MOST_ENTRIES = 2**29  # The rotations need room for three times as many, with indices of 32 bits.


class Cave(NamedTuple):
    """A x − |x| = b over {x ≥ 0, Σx ≤ d}.

    Attributes:
        A: The matrix, in CSR format.
        b: The right-hand side.
        d: The budget, which the solution uses up.
        x: The only solution.
        x0: The paper's start, d / 2n in every entry.
        singular_values: Those of `A`, largest first. All exceed 3.
    """

    A: sp.csr_array
    b: Array
    d: float
    x: Array
    x0: Array
    singular_values: Array


def cave(n: int, density: float = 0.003, seed: Seed = None) -> Cave:
    """A random constrained absolute value equation, as in the paper.

    Singular values are drawn from U(0, 1) and multiplied by 3 / (their minimum · U(0, 1)). `A` is that diagonal after
    random plane rotations of its rows and columns. The solution is drawn from U(0.1, 300).

    Args:
        n: The number of unknowns.
        density: Rotations stop once this share of the n² entries is filled. At 1/n or less, `A` is diagonal.
        seed: Anything that `numpy.random.default_rng` takes.

    Returns:
        A named tuple with the fields `A`, `b`, `d`, `x`, `x0` and `singular_values`.
    """
    n = as_count(n, "n", 1)
    density = as_number(density, "density")
    if density > 1:
        raise ValueError(f"density must be at most 1, but is {density}")
    entries = round(density * n * n)
    if max(n, entries) >= _MOST_ENTRIES:
        raise ValueError(f"n = {n} and density = {density} ask for {max(n, entries):.3g} entries, too many to generate")
    random = np.random.default_rng(seed)
    singular_values = 1 - random.random(n)
    singular_values *= 3 / (singular_values.min() * (1 - random.random()))
    A = sp.dia_array((singular_values, 0), shape=(n, n)).tocsr()
    if entries > n:
        # Rotations of rows commute with those of columns, so the columns can have their half first. Each rotation
        # raises the log-odds of the density by about 2 / n.
        odds = entries / max(n * n - entries, 1) * (n - 1)
        A = _rotated(A, random, entries, math.log(odds) * n // 4).T.tocsr()
        A = _rotated(A, random, entries, math.inf)
    x = random.uniform(0.1, 300, n)
    d = math.fsum(x)
    return Cave(A, A @ x - x, d, x, np.full(n, d / (2 * n)), np.sort(singular_values)[::-1].copy())


def _rotated(A: sp.csr_array, random: np.random.Generator, entries: int, rotations: float) -> sp.csr_array:
    """A after random rotations of its rows, until either count is reached."""
    n = A.shape[0]
    while A.nnz < entries and rotations > 0:
        batch = int(min(rotations, n // 4 + 64))
        pairs = random.integers(0, (n, n - 1), size=(batch, 2))
        pairs[:, 1] += pairs[:, 1] >= pairs[:, 0]
        angles = random.uniform(-math.pi, math.pi, batch)
        starts, ends = A.indptr[:-1].astype(np.int64), A.indptr[1:].astype(np.int64)
        columns, values = np.empty(3 * A.nnz + 4 * n, np.int32), np.empty(3 * A.nnz + 4 * n)
        columns[: A.nnz], values[: A.nnz] = A.indices, A.data
        rotations -= rotate_rows(starts, ends, columns, values, pairs, angles, entries - A.nnz)
        indptr = np.concatenate(([0], np.cumsum(ends - starts))).astype(np.int32)
        indices, data = np.empty(indptr[-1], np.int32), np.empty(indptr[-1])
        pack_rows(starts, ends, columns, values, indices, data)
        A = sp.csr_array((data, indices, indptr), shape=A.shape)
    return A

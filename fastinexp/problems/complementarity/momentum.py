"""Projected Gauss–Seidel with momentum, for a symmetric positive semidefinite M whose factor would fill in.

The problem is then to minimise xᵀM x/2 + q·x between the bounds. A sweep each way is a projected gradient step in the
metric of symmetric Gauss–Seidel, so Nesterov's momentum k/(k + 3) applies, and the sweeps needed grow with the root of
M's condition number. k returns to 0 when a step goes uphill (O'Donoghue and Candès, 2015). Nothing is guessed about
the active set, and the iterates do not depend on the units.
"""

from collections.abc import Iterator

import numpy as np

from fastinexp.arrays import EPS, Array
from fastinexp.problems.complementarity.affine import Affine
from fastinexp.problems.complementarity.monotone import Monotone
from fastinexp.problems.complementarity.relaxation_kernels import sweep


def accelerated_sweeps(data: Affine, form: Monotone, x: Array) -> Iterator[Array]:
    """The point after each pair of sweeps, without end."""
    rows, units = data.structure.rows, form.row * form.column
    # A zero on the diagonal has an empty row, whose q sends its unknown to a bound or leaves it alone.
    inverse_diagonal = units / np.maximum(units * data.structure.diagonal, EPS)
    metric = form.row / form.column / inverse_diagonal
    change, k = np.zeros(x.size), 0
    while True:
        data.watch.tick("relaxation sweep")
        ahead = x + k / (k + 3) * change
        swept = ahead.copy()
        for backwards in (False, True):
            sweep(rows, inverse_diagonal, data.q, data.lb, data.ub, swept, backwards)
        x, change = swept, swept - x
        k = 0 if (metric * (ahead - x)) @ change > 0 else k + 1
        yield x

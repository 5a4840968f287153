"""Tells an infeasible problem, where no x between the bounds gives F the signs that a solution needs."""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from fastinexp.problems.complementarity.affine import Affine

# Simplex iterations times entries of M, which keeps the test to a few seconds.
_WORK = 1e9
_INFEASIBLE = 2


def is_infeasible(data: Affine) -> bool:
    """Whether a linear program shows it. F ≥ 0 is needed where x has no upper bound, and F ≤ 0 where it has no lower.

    For a monotone problem the converse holds too: it has a solution whenever it is feasible.
    """
    row, column = data.units
    M, q = data.structure.scaled(row, column), row * data.q
    above, below = np.isinf(data.ub), np.isinf(data.lb)
    if not (above.any() or below.any()):
        return False
    data.watch.tick("testing feasibility")
    program = linprog(
        np.zeros(q.size),
        A_ub=sp.vstack([-M[above], M[below]]),
        b_ub=np.concatenate([q[above], -q[below]]),
        bounds=np.column_stack([data.lb / column, data.ub / column]),
        method="highs-ds",
        options={
            "primal_feasibility_tolerance": 1e-8,
            "maxiter": int(_WORK / (M.nnz + q.size)) + 1,
            "time_limit": data.watch.remaining,
        },
    )
    return program.status == _INFEASIBLE

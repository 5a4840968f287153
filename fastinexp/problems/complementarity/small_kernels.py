"""Small dense problems in one compiled call: scaling, Lemke's method, refinement and the common case of the verdict."""

import math

import numpy as np

import fastinexp.problems.complementarity.pivoting_kernels as pivoting
from fastinexp.arrays import EPS, Array, Indices
from fastinexp.compiled.jit import kernel, part
from fastinexp.compiled.measures import norm
from fastinexp.problems.complementarity.kernels import LEAST_DRIVE, plain_data_root
from fastinexp.problems.complementarity.pivoting_kernels import FAR, SHIFTS, SOLVED
from fastinexp.problems.complementarity.standard_form_kernels import StandardForm, standard_form, support, to_point

# In place of a count of pivots: the problem is left to the general phases, or the start already solves it.
UNSOLVED, START_SOLVES = -1, -2
# Rows of the array that `solve_small` fills.
X, VALUES, NATURAL, _EQUATIONS, _TERMS, _ROW, _COLUMN, _LOWER, _UPPER = range(9)
WORK_ROWS = 9

_REFINEMENTS = 3
# After a ray, this many other bases cost less than entering the general phases.
_OTHER_BASES = 6
# Entries of the tableau that one call may update, which keeps it to a fraction of a second.
_MOST_WORK = 3e8
# In units where the data is of size 1, the tableau cannot tell an unknown this near a bound from one that is on it.
_ON_BOUND = 64 * EPS


@part
def choose_units(M: Array, q: Array, lb: Array, ub: Array, row: Array, column: Array) -> None:
    """Scales that give M a unit diagonal or else unit rows and columns, and give the violated rows terms of size 1."""
    n, positive = q.size, True
    for i in range(n):
        positive &= M[i, i] > 0.0
    for i in range(n):
        largest = 0.0
        for j in range(0 if positive else n):
            largest = max(largest, abs(M[i, j]))
        row[i] = 1.0 / math.sqrt(M[i, i]) if positive else 1.0 / largest if largest > 0.0 else 1.0
    for j in range(n):
        largest = 0.0
        for i in range(0 if positive else n):
            largest = max(largest, row[i] * abs(M[i, j]))
        column[j] = row[j] if positive else 1.0 / largest if largest > 0.0 else 1.0
    drive = data = 0.0
    for i in range(n):
        F, size = q[i], abs(q[i])
        for j in range(n):
            term = M[i, j] * min(max(0.0, lb[j]), ub[j])
            F += term
            size += abs(term)
        origin = min(max(0.0, lb[i]), ub[i])
        data = max(data, row[i] * size)
        if (F > 0.0 and origin > lb[i]) or (F < 0.0 and origin < ub[i]):
            drive = max(drive, row[i] * size)
    unit = max(drive, LEAST_DRIVE * data) if data > 0.0 else 1.0
    for i in range(n):
        row[i] /= unit
        column[i] *= unit


@kernel
def _path(form: StandardForm, basis: Indices, seed: int) -> tuple[bool, int, Array, Indices, Indices]:
    """Whether the path from this basis ends at a solution, its pivots, and the last tableau with its variables."""
    n = form.vector.size
    tableau, basic, nonbasic = pivoting.first_tableau(form.transpose, form.vector)
    pivoting.adopt_basis(tableau, basic, nonbasic, basis)
    pivoting.cover(tableau, SHIFTS[0], seed)
    limit = min(pivoting.most_pivots(n), int(_MOST_WORK / (n + 3) ** 2))
    outcome, _, pivots = pivoting.follow_path(tableau, basic, nonbasic, np.int64(n), SHIFTS[0], limit)
    return outcome == SOLVED, pivots + basis.size, tableau, basic, nonbasic


@part
def _is_solution(M: Array, q: Array, work: Array) -> bool:
    """Evaluate at work[X], and ask the verdict. The equations are those rows of F that no bound holds."""
    x, lb, ub, growth = work[X], work[_LOWER], work[_UPPER], 0.0
    for i in range(q.size):
        F, terms = 0.0, abs(q[i])
        for j in range(q.size):
            F += M[i, j] * x[j]
            terms += abs(M[i, j] * x[j])
        F += q[i]
        is_held = (x[i] == lb[i] and F > 0.0) or (x[i] == ub[i] and F < 0.0)
        work[VALUES, i], work[NATURAL, i] = F, min(max(F, x[i] - ub[i]), x[i] - lb[i])
        work[_EQUATIONS, i], work[_TERMS, i] = 0.0 if is_held else F, terms
        if not (is_held and abs(F) > _ON_BOUND * terms):
            growth = max(growth, work[_ROW, i] * terms)
        if not terms < np.inf:
            growth = np.inf
    return plain_data_root(work[_EQUATIONS], work[_TERMS], growth)


@kernel
def _refine(form: StandardForm, tableau: Array, basic: Indices, nonbasic: Indices, work: Array) -> None:
    """Move work[X] so that the w outside the basis vanish, with the tableau as the inverse of the basis."""
    n, x, lb, ub = basic.size, work[X], work[_LOWER], work[_UPPER]
    change = np.zeros(n)
    for j in range(n + 1):
        move = nonbasic[j] - n
        if 0 <= move < form.moves:
            i = form.owner[move]
            w = math.copysign(work[_ROW, i], form.step[move]) * work[_EQUATIONS, i]
            for k in range(n):
                change[k] -= w * tableau[j, k]
    for k in range(n):
        if basic[k] < form.moves and abs(change[k]) < np.inf:
            i = form.owner[basic[k]]
            if lb[i] < x[i] < ub[i] or work[_EQUATIONS, i] != 0.0:
                x[i] = min(max(x[i] + form.step[basic[k]] * change[k], lb[i]), ub[i])


@part
def _snap(work: Array) -> None:
    """Put exactly on its bound, or on 0, each unknown that only noise keeps off it."""
    for i in range(work.shape[1]):
        for place in (work[_LOWER, i], work[_UPPER, i], 0.0):
            is_allowed = work[_LOWER, i] <= place <= work[_UPPER, i]
            if is_allowed and abs(work[X, i] - place) <= _ON_BOUND * work[_COLUMN, i]:
                work[X, i] = place


@kernel
def solve_small(M: Array, q: Array, lb: Array, ub: Array, x0: Array, work: Array) -> tuple[int, float, float]:
    """Returns the pivots, and the 2-norm of the natural residual at the end and at the start.

    A bound may have one entry for all, and x0 may be empty. Nothing need have been checked but the shape of M: what is
    malformed is UNSOLVED.
    """
    n, is_warm = M.shape[0], x0.size > 0
    if q.size != n or lb.size not in (1, n) or ub.size not in (1, n) or x0.size not in (0, n):
        return UNSOLVED, 0.0, 0.0
    x, lower, upper = work[X], work[_LOWER], work[_UPPER]
    for i in range(n):
        lower[i], upper[i] = lb[min(i, lb.size - 1)], ub[min(i, ub.size - 1)]
        x[i] = min(max(x0[i] if is_warm else 0.0, lower[i]), upper[i])
        if not (lower[i] <= upper[i] and abs(x[i]) < np.inf and (not is_warm or abs(x0[i]) < np.inf)):
            return UNSOLVED, 0.0, 0.0
    choose_units(M, q, lower, upper, work[_ROW], work[_COLUMN])
    start_solves = _is_solution(M, q, work)
    first = norm(work[NATURAL])
    if start_solves:
        return START_SOLVES, first, first
    for i in range(n):
        if not work[_TERMS, i] < np.inf:
            return UNSOLVED, 0.0, 0.0
    form = standard_form(M, q, lower, upper, work[_ROW], work[_COLUMN], FAR)
    basis, total = support(form, x), 0
    # The start's basis, then z = 0 where the theory holds, and then others.
    for attempt in range(0 if is_warm else 1, 2 + _OTHER_BASES):
        if attempt > 0:
            basis, count = np.empty(form.moves, np.int64), 0
            for move in range(form.moves if attempt > 1 else 0):
                basis[count] = move
                count += pivoting.irregular(-attempt, move) < 0.5
            basis = basis[:count]
        solved, pivots, tableau, basic, nonbasic = _path(form, basis, attempt)
        total += pivots
        if solved:
            to_point(form, pivoting.read_off(tableau, basic, SHIFTS[0]), lower, upper, x)
            for step in range(_REFINEMENTS + 1):
                if _is_solution(M, q, work):
                    return total, norm(work[NATURAL]), first
                _refine(form, tableau, basic, nonbasic, work)
                if step > 0:
                    _snap(work)
        if (solved and attempt > 0) or total * (form.vector.size + 3.0) ** 2 > _MOST_WORK:
            break
    return UNSOLVED, 0.0, 0.0


@kernel
def pivot_from(M: Array, q: Array, lb: Array, ub: Array, x: Array) -> int:
    """Replace x by the end of a path from its basis, or else from z = 0. Returns the pivots, or UNSOLVED after rays."""
    row, column = np.empty(q.size), np.empty(q.size)
    choose_units(M, q, lb, ub, row, column)
    form = standard_form(M, q, lb, ub, row, column, FAR)
    basis = support(form, x)
    for attempt in range(2):
        solved, pivots, tableau, basic, _ = _path(form, basis[: 0 if attempt else basis.size], attempt)
        if solved:
            to_point(form, pivoting.read_off(tableau, basic, SHIFTS[0]), lb, ub, x)
            return pivots
    return UNSOLVED

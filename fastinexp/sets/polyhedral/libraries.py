"""Guesses at a projection from DAQP, a dual active-set method, and from PIQP, an interior-point method.

Their tolerances are absolute, so they solve for the step from y, in units of y's worst violation. Neither's word that
the set is empty counts. DAQP says so (flag −1) when rows are parallel to within about 6e-6, the root of its `sing_tol`,
and PIQP (`PIQP_PRIMAL_INFEASIBLE`) when its multipliers grow as they do on a badly scaled set.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from fastinexp.arrays import Array
from fastinexp.sets.polyhedral.constraints import Constraints

_INFINITY = 1e18  # DAQP wants finite limits, below its own infinity of 1e30.
_DAQP_OPTIMAL = 1
_DAQP_TOLERANCE = 1e-12  # On a row's violation. The default is 1e-6.
_DAQP_STEPS_A_LIMIT = 20  # It usually adds each active constraint once or twice.
_WARM_REACH = 1e3  # A constraint that has moved farther off makes a start that is all cancellation.
_PIQP_REACH = 1e6  # Limits farther off spoil its start. If one of them does matter, the guess fails its check.
_PIQP_TOLERANCES = {"eps_abs": 1e-10, "eps_rel": 1e-12, "eps_duality_gap_abs": 1e-10, "eps_duality_gap_rel": 1e-12}
_PIQP_THIN = 1e-9  # Ten of its tolerances. An equality that has been given less room stays one.
_PIQP_STEPS = 80  # It needs 10 to 50 where it converges at all.
_PIQP_NEAR = 1e-6  # On a degenerate set, rounding can hold its residuals just above the tolerance.


class Guess(NamedTuple):
    """y − point = Σ multiplier · normal, for the bounds and then the unit rows. One at an upper limit is positive."""

    point: Array
    multipliers: Array


def _step_limits(system: Constraints, y: Array) -> tuple[Array, Array, float]:
    """The least and most for the step and then for its unit rows, and the unit that they are in."""
    values, tolerances = system.at(y)
    give = tolerances / 4  # Enough for rows that depend on each other to agree, and the rest is for rounding.
    with np.errstate(over="ignore"):
        least = np.concatenate([system.lower - y, (system.low - values - give) / system.rows.norms])
        most = np.concatenate([system.upper - y, (system.high - values + give) / system.rows.norms])
        unit = max(least.max(), -most.min())
        return np.maximum(least / unit, -_INFINITY), np.minimum(most / unit, _INFINITY), unit


def by_daqp(system: Constraints, y: Array, last: Array | None = None) -> Guess | None:
    """For a y outside the set. It starts from the constraints that the `last` multipliers make active."""
    import daqp

    least, most, unit = _step_limits(system, y)
    problem = np.eye(y.size), np.zeros(y.size), system.rows.dense, most, least
    settings = {"primal_tol": _DAQP_TOLERANCE, "iter_limit": 1000 + _DAQP_STEPS_A_LIMIT * least.size}
    starts: list[dict[str, Array]] = [{}]
    if last is not None and (warm := np.sign(last) * (np.abs(np.where(last > 0, most, least)) < _WARM_REACH)).any():
        starts.insert(0, {"dual_start": warm})
    for start in starts:
        step, _, flag, info = daqp.solve(*problem, np.zeros(least.size, dtype=np.intc), **start, **settings)
        if flag == _DAQP_OPTIMAL and np.isfinite(step).all():
            multipliers = unit * np.asarray(info["lam"])
            held, point = multipliers[: y.size], system.clip(y + unit * np.asarray(step))
            return Guess(np.where(held > 0, system.upper, np.where(held < 0, system.lower, point)), multipliers)
    return None


def by_piqp(system: Constraints, y: Array) -> Guess | None:
    """For a y outside the set."""
    import piqp

    n, rows = y.size, system.rows.unit
    least, most, unit = _step_limits(system, y)
    least, most = np.where(least < -_PIQP_REACH, -np.inf, least), np.where(most > _PIQP_REACH, np.inf, most)
    low, high = least[n:], most[n:]
    equal = (system.low == system.high) & (high - low < _PIQP_THIN)
    ranged = ~equal & (np.isfinite(low) | np.isfinite(high))
    solver = piqp.SparseSolver()
    for name, value in (_PIQP_TOLERANCES | {"max_iter": _PIQP_STEPS}).items():
        setattr(solver.settings, name, value)
    equalities = sp.csc_array(rows[equal]), (low[equal] + high[equal]) / 2
    ranges = sp.csc_array(rows[ranged]), low[ranged], high[ranged]
    solver.setup(sp.eye_array(n, format="csc"), np.zeros(n), *equalities, *ranges, least[:n], most[:n])
    status, result = solver.solve(), solver.result
    is_near = status == piqp.PIQP_MAX_ITER_REACHED and max(result.info.primal_res, result.info.dual_res) < _PIQP_NEAR
    if not (status == piqp.PIQP_SOLVED or is_near) or not np.isfinite(result.x).all():
        return None
    multipliers = np.concatenate([result.z_bu - result.z_bl, np.zeros(low.size)])
    multipliers[n:][equal], multipliers[n:][ranged] = result.y, result.z_u - result.z_l
    return Guess(system.clip(y + unit * result.x), unit * multipliers)

"""Further starting points, the same on every call, and the budget for trying them."""

from collections.abc import Iterator

import numpy as np

from fastinexp.arrays import Array
from fastinexp.newton.problem import Start
from fastinexp.newton.run import Run

# Unasked restarts are for small systems, where a start takes milliseconds.
_MOST_UNKNOWNS = 100
_MOST_STARTS = 60
_STEPS = 80
_MOST_EVALUATIONS = 6000


def allowed_restarts(run: Run, n: int) -> int:
    if run.options.restarts is not None:
        return run.options.restarts
    return _MOST_STARTS if n <= _MOST_UNKNOWNS and run.options.method == "auto" else 0


def further_starts(run: Run, x0: Array, ends: list[Array]) -> Iterator[Start]:
    """Points of the set, near x0 at first and then over ever more orders of magnitude.

    `ends` grows by the last point of each failed attempt.
    """
    region, problem = run.region, run.problem
    lower, upper = region.lower, region.upper
    random = np.random.default_rng(0)
    width = upper - lower
    bounded = np.isfinite(width)
    size = np.where(x0 != 0, np.abs(x0), np.abs(ends[0]) if ends else 0.0)
    size = np.where(size > 0, size, np.where(bounded, width, size.max() or 1.0))
    for count in range(allowed_restarts(run, x0.size)):
        evaluations, jacobians = problem.counts
        spent = max(evaluations, jacobians * x0.size)
        if run.options.restarts is None and (spent > _MOST_EVALUATIONS or _all_end_alike(ends, size)):
            return
        decades = min(0.5 + 0.25 * count, 4.0)
        spread = size * 10 ** (decades * random.uniform(-1, 1, 1 if count % 4 == 2 else x0.size))
        side = random.choice([-1.0, 1.0], x0.size)
        share = random.uniform(size=x0.size)
        if count % 2 == 0:
            # Small values matter as much as large ones next to a bound, which uniform sampling would miss.
            near_lower = np.abs(x0 - lower) <= np.abs(upper - x0)
            bound, inward = np.where(near_lower, lower, upper), np.where(near_lower, 1.0, -1.0)
            y = np.where(np.abs(bound - x0) <= 2 * size, bound + inward * spread, side * spread * (0.5 + share))
        else:
            y = x0 + side * spread
        anywhere = bounded & ((count % 4 in (1, 3)) | (y <= lower) | (y >= upper))
        y = np.where(anywhere, lower + share * width, y)
        y = np.where(y < lower, lower + spread, np.where(y > upper, upper - spread, y))
        yield Start(region.sample(y, x0), most_steps=_STEPS)


def _all_end_alike(ends: list[Array], size: Array) -> bool:
    """Whether many starts have all led to one point, which suggests that there is nothing else to find."""
    return len(ends) >= 16 and bool((np.ptp(ends, axis=0) <= 1e-3 * size).all())

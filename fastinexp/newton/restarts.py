"""Further starting points, the same on every call, and the budget for trying them."""

from collections.abc import Iterator

import numpy as np

from fastinexp.arrays import Array
from fastinexp.newton.problem import Start
from fastinexp.newton.run import Run

# Unasked restarts are for small systems, where a start takes milliseconds.
_MOST_UNKNOWNS = 100
_MOST_STARTS = 60
_MOST_EVALUATIONS = 10000
_STEPS = 60
# Undamped Newton steps jump out of the basins that trapped a descent, so most restarts allow many of them.
_PATIENCE = 20


def allowed_restarts(run: Run, n: int) -> int:
    if run.options.restarts is not None:
        return run.options.restarts
    return _MOST_STARTS if n <= _MOST_UNKNOWNS and run.options.method == "auto" else 0


def further_starts(run: Run, x0: Array, ends: list[Array]) -> Iterator[Start]:
    """Points of the set, near x0 at first and then over ever more orders of magnitude.

    `ends` grows by the last point of each failed attempt.
    """
    region = run.region
    random = np.random.default_rng(0)
    width = region.upper - region.lower
    size = np.where(x0 != 0, np.abs(x0), np.abs(ends[0]) if ends else 0.0)
    size = np.where(size > 0, size, np.where(np.isfinite(width), width, size.max() or 1.0))
    for count in range(allowed_restarts(run, x0.size)):
        evaluations, jacobians = run.problem.counts
        spent = max(evaluations, jacobians * x0.size)
        if run.options.restarts is None and (spent > _MOST_EVALUATIONS or _all_end_alike(ends, size)):
            return
        y = _draw(random, count, x0, size, region.lower, region.upper)
        patience = 0 if count % 3 == 2 else _PATIENCE
        yield Start(region.sample(y, x0), most_steps=_STEPS, patience=patience, plain=count % 6 == 5)


def _draw(random: np.random.Generator, count: int, x0: Array, size: Array, lower: Array, upper: Array) -> Array:
    """In turn: other magnitudes, anywhere in the bounds, all magnitudes scaled alike, and a move from x0."""
    way, n = count % 4, x0.size
    decades = min(0.5 + 0.15 * count, 4.0)
    spread = size * 10 ** (decades * random.uniform(-1, 1, 1 if way == 2 else n))
    side, share = random.choice([-1.0, 1.0], n), random.uniform(size=n)
    if way in (0, 2):
        # Small values matter as much as large ones next to a bound, which uniform sampling would miss.
        near_lower = x0 - lower <= upper - x0
        bound, inward = np.where(near_lower, lower, upper), np.where(near_lower, 1.0, -1.0)
        offset = spread * (0.5 + share)
        y = np.where(np.abs(bound - x0) <= 2 * size, bound + inward * offset, side * offset)
    else:
        y = x0 + side * spread
    anywhere = np.isfinite(upper - lower) & ((way == 1) | (y <= lower) | (y >= upper))
    y = np.where(anywhere, lower + share * (upper - lower), y)
    return np.where(y < lower, lower + spread, np.where(y > upper, upper - spread, y))


def _all_end_alike(ends: list[Array], size: Array) -> bool:
    """Whether many starts have all led to one point, which suggests that there is nothing else to find."""
    return len(ends) >= 16 and bool((np.ptp(ends, axis=0) <= 1e-3 * size).all())

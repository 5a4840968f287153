"""Further starting points, the same on every call, and the budget for trying them."""

from collections.abc import Iterator

import numpy as np

from fastinexp.arrays import Array
from fastinexp.newton.loop import iterate
from fastinexp.newton.run import Run
from fastinexp.newton.tuning import LARGE_SYSTEM, Tuning

# Unasked restarts end at the first of these limits, which a small system reaches in a fraction of a second.
MOST_RESTARTS, _MOST_EVALUATIONS = 60, 10000
# More equations than unknowns have a root only by design, and most such systems are fits, which have none.
_MOST_EVALUATIONS_IF_TALL = 750
# When this many starts have all led to within this share of one point, there is likely nothing else to find.
_ALIKE_STARTS, _ALIKE_SHARE = 16, 1e-3
# A large system gets these few, and only if its start was so degenerate that it could not leave it.
_RESTARTS_IF_STUCK = 2
_STEPS = 60
# Undamped Newton steps jump out of the basins that trapped a descent, so most restarts allow many of them.
_PATIENCE = 20
# The orders of magnitude over which a start is drawn: at first, more with each restart, and at most.
_FIRST_DECADES, _MORE_DECADES, _MOST_DECADES = 0.5, 0.15, 4.0
# An unknown that the attempts moved by less than this share is mostly an offset, as a coordinate or a temperature is.
_OFFSET_SHARE = 0.3
# The last descent starts next to its minimum.
_POLISHING_STEPS = 50


def restarts(run: Run, tuning: Tuning) -> Iterator[tuple[Array, Tuning]]:
    """Points of the set, near x0 at first and then over ever more orders of magnitude, each with its own safeguards."""
    region, x0, random = run.region, run.x0, np.random.default_rng(0)
    width = region.upper - region.lower
    size = np.where(x0 != 0, np.abs(x0), np.abs(run.endings[0].point.x) if run.endings else 0.0)
    size = np.where(size > 0, size, np.where(np.isfinite(width), width, size.max() or 1.0))
    reach = _reach(run, size)
    for count in range(_allowed(run)):
        if (
            run.options.restarts is None
            and run.can_restart
            and (not has_more_to_spend(run) or _all_end_alike(run, size))
        ):
            return
        y = _draw(random, count, x0, size, reach, region.lower, region.upper)
        yield region.sample(np.where(np.isfinite(y), y, x0), x0), _varied(tuning, count)


def _varied(tuning: Tuning, count: int) -> Tuning:
    """Two restarts in three may climb. The others descend, in turn by weighted and by plain damped steps."""
    tuning = tuning._replace(most_steps=_STEPS)
    if count % 3 != 2:
        return tuning._replace(patience=_PATIENCE)
    return tuning._replace(strategy="damped", rescale=False) if count % 6 == 5 and tuning.damps else tuning


def minimise_plain_residual(run: Run, tuning: Tuning) -> None:
    """The attempts minimised a weighted residual, but a failure reports the point with the least plain one."""
    if run.endings and run.best.norm < np.inf and run.x0.size <= LARGE_SYSTEM and run.options.restarts != 0:
        iterate(run, run.best.x, tuning._replace(most_steps=_POLISHING_STEPS, strategy="damped", rescale=False))


def _allowed(run: Run) -> int:
    if run.options.restarts is not None:
        return run.options.restarts
    is_stuck = not run.history and run.options.method == "auto"
    return MOST_RESTARTS if run.can_restart else _RESTARTS_IF_STUCK * is_stuck


def has_more_to_spend(run: Run) -> bool:
    """Whether further attempts are wanted: by the user, or else until they have had their share of work."""
    if run.options.restarts is not None:
        return run.options.restarts > 0
    evaluations, jacobians = run.problem.report.counts
    if run.problem.report.residual_of(run.best).size > run.x0.size:
        return evaluations <= _MOST_EVALUATIONS_IF_TALL
    return max(evaluations, jacobians * run.x0.size) <= _MOST_EVALUATIONS


def _all_end_alike(run: Run, size: Array) -> bool:
    ends = [ending.point.x for ending in run.endings]
    return len(ends) >= _ALIKE_STARTS and bool((np.ptp(ends, axis=0) <= _ALIKE_SHARE * size).all())


def _reach(run: Run, size: Array) -> Array:
    """The length of a move from x0 that can matter in each unknown: its size, unless that is mostly an offset."""
    if not run.endings:
        return size
    moved = np.median([np.abs(ending.point.x - run.x0) for ending in run.endings], axis=0)
    return np.where((moved > 0) & (moved < _OFFSET_SHARE * size), moved, size)


def _draw(
    random: np.random.Generator, count: int, x0: Array, size: Array, reach: Array, lower: Array, upper: Array
) -> Array:
    """In turn: other magnitudes, anywhere in the bounds, all magnitudes scaled alike, and a move from x0."""
    way, n = count % 4, x0.size
    decades = min(_FIRST_DECADES + _MORE_DECADES * count, _MOST_DECADES)
    spread = (size if way in (0, 2) else reach) * 10 ** (decades * random.uniform(-1, 1, 1 if way == 2 else n))
    side, share = random.choice([-1.0, 1.0], n), random.uniform(size=n)
    if count % 8 == 2:
        # Many models have a root with every unknown positive, where random signs start once in 2ⁿ times.
        side = np.ones(n)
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

"""Follow the roots of the smoothed normal map as μ falls to 0, in long steps.

Each step factors the Jacobian once, and lowers μ as far as it can while ‖H‖ stays within a multiple of μ. This is the
non-interior path following of Chen and Harker, and of Burke and Xu. Near a regular solution the step to μ = 0 is
Newton's, and μ follows the residual down, so convergence is quadratic.
"""

import math

import numpy as np

from fastinexp.compiled.measures import norm
from fastinexp.newton.point import Point
from fastinexp.newton.result import Status
from fastinexp.newton.run import Ending
from fastinexp.newton.verdict.claim import Finding
from fastinexp.problems.variational.normal_map import Directions, NormalMap, Place

# The factors by which a step tries to lower μ, in turn.
_RATIOS = (0.01, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 0.95)
# The search for a factor starts this many places before the last one that served.
_BOLDER = 2
# The path is lost when μ has not halved in this many steps, or a Newton step must be cut to less than this.
_PATIENCE, _SHORTEST = 8, 1e-3
# The same, where a surer method comes next.
_PATIENCE_IF_HASTY, _SHORTEST_IF_HASTY = 3, 0.25
# Armijo's share of the decrease that a step promises.
_SUFFICIENT = 1e-4
# Below this share of its first value μ is far under the rounding of H. Beyond this multiple of L, x is running off.
_LEAST_MU, _FARTHEST = 1e-30, 1e10
_MOST_STEPS = 200  # Only a bound: the tests of patience end a lost path sooner.
# A step that leaves this share of a residual within this factor of full precision has met rounding error.
_STILL, _NEAR_ROUNDING = 0.5, 1e3
# A block below this share of the largest may be what is left of a zero.
_DUST = 1e-12
# That is not worth asking while μ is above this share of L.
_SMALL_MU = 1e-5


def follow(normal: NormalMap, place: Place, width: float, is_patient: bool) -> Ending:
    """One attempt, which returns only if it fails. ‖H‖ may reach `width`·μ in each unknown, on average."""
    run, bound = normal.run, width * math.sqrt(place.y.size)

    def allowed(mu: float) -> float:
        # Without smoothing, the path is only as wide as the pull is strong.
        return bound * mu * (1.0 if normal.smoothing.is_smooth else min(mu / normal.length, 1.0))

    best, rung, mark, waited, least = None, 0, place.mu, 0, _LEAST_MU * place.mu
    for _ in range(_MOST_STEPS):
        run.check_steps()
        directions = normal.directions(place) if place.size < math.inf else None
        if directions is None:
            break
        trials, ends = list(enumerate(_RATIOS))[max(rung - _BOLDER, 0) :], []
        if rung <= _BOLDER:
            ends.append(_lowered(normal, place, directions, 0.0))
            # If the step to μ = 0 did well, μ need be no larger than what is left of H.
            ratio = (2 * ends[0].size / (allowed(place.mu) or math.inf)) ** (1 if normal.smoothing.is_smooth else 0.5)
            trials = [(0, ratio)] * (ratio < _RATIOS[0]) + trials
        reached: Place | None
        for rung, ratio in trials:  # noqa: B007
            reached = _lowered(normal, place, directions, ratio)
            if reached.size <= allowed(reached.mu):
                break
        else:
            reached = _corrected(normal, place, directions, _SHORTEST if is_patient else _SHORTEST_IF_HASTY)
        point, finding = normal.offer("smoothed newton", *ends, reached or place)
        is_still = best is not None and point.norm > _STILL * best.norm and place.mu < _SMALL_MU * normal.length
        if finding == Finding.RESIDUAL and is_still:
            finding = settle(normal, point)
        if finding != Finding.RESIDUAL:
            return Ending(Status.NO_ROOT_FOUND, point, finding)
        best = point if best is None or point.norm <= best.norm else best
        mark, waited = (place.mu, 0) if place.mu < mark / 2 else (mark, waited + 1)
        if reached is None or waited > (_PATIENCE if is_patient else _PATIENCE_IF_HASTY) or reached.mu <= least:
            break
        if norm(reached.x / normal.smoothing.units - normal.centre) > _FARTHEST * normal.length:
            break
        place = reached
    return Ending(Status.NO_ROOT_FOUND, best or run.best)


def settle(normal: NormalMap, point: Point) -> Finding:
    """Ask for the verdict on a point that steps no longer improve, if its residual looks like rounding error."""
    run, sizes = normal.run, normal.smoothing.mixed(np.abs(point.x) / normal.smoothing.units)
    # Where a block and its F both tend to 0, its terms vanish with it, and only 0 itself is down to their rounding.
    is_dust = (sizes > 0) & (sizes < _DUST * max(sizes.max(), normal.length))
    if is_dust.any() and run.options.tol is None:
        swept = run.evaluate(run.region.project(point.x * ~is_dust, point.x, 0.0).point)
        point = min(point, swept, key=run.excess)
    return run.conclude(point, settled=True) if run.excess(point) <= _NEAR_ROUNDING else Finding.RESIDUAL


def _lowered(normal: NormalMap, place: Place, directions: Directions, ratio: float) -> Place:
    step = directions.newton + (1 - ratio) * directions.smoothing + (1 - ratio * ratio) * directions.pull
    return normal.at(place.y + step, ratio * place.mu)


def _corrected(normal: NormalMap, place: Place, directions: Directions, shortest: float) -> Place | None:
    """A damped Newton step back toward the path, at the same μ."""
    t = 1.0
    while t >= shortest:
        trial = normal.at(place.y + t * directions.newton, place.mu)
        if trial.size <= (1 - _SUFFICIENT * t) * place.size:
            return trial
        t /= 2
    return None

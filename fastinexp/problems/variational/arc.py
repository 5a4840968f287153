"""Follow the roots of the smoothed normal map by arc length, so that μ may rise again for a while.

If F is not monotone the path can turn back. For a large μ the pull leaves one root, so on a bounded set the path from
there can only end at μ = 0, unless it forks, which almost no start allows. This is the homotopy method of Chow,
Mallet-Paret and Yorke, with the predictor and corrector of Allgower and Georg. It is slow and sure.
"""

import math
from collections.abc import Iterator

import numpy as np

from fastinexp.arrays import Array
from fastinexp.compiled.measures import norm
from fastinexp.problems.variational.normal_map import NormalMap, Place

# The path starts at this multiple of L, where the pull outweighs the balanced Jacobian a hundred times.
_HIGHEST_MU = 10.0
_MOST_CORRECTIONS = 5  # Newton's method needs two or three from a step of the right length.
# A point is on the path once the correction is this share of the step that led to it.
_ON_PATH = 1e-3
# A step whose corrections add up to more than this share of it, or whose tangent turns by more than the angle with
# this cosine, may have jumped to another branch.
_FARTHEST, _STRAIGHT = 0.3, 0.8
# A step that succeeds, or fails, changes the next by this factor. They are not reciprocal, so lengths do not cycle.
_GROWTH, _CUT = 1.7, 0.4
# A step this short beside μ has met a kink of F or of the set.
_SHORTEST = 1e-7
# Each time μ has fallen by this factor, the caller may try to finish in long steps, down to this share of L.
_HANDOVER, _LEAST_MU = 0.1, 1e-7
_MOST_STEPS = 1000  # A longer path is most likely a closed loop.


def trace(normal: NormalMap) -> Iterator[Place]:
    """Places on the path, with ever smaller μ."""
    place = normal.at(normal.start.y, _HIGHEST_MU * normal.length)
    tangent = np.append(np.zeros(place.y.size), -1.0)
    for _ in range(2 * _MOST_CORRECTIONS):
        if not place.size < math.inf or (directions := normal.directions(place)) is None:
            return
        place = normal.at(place.y + directions.newton, place.mu)
    if (found := _onto_path(normal, place, tangent, place.mu)) is None:
        return
    (place, tangent), step, mark = found, place.mu / 2, normal.length
    for _ in range(_MOST_STEPS):
        normal.run.check_steps()
        step = min(step, place.mu / 2 / max(-tangent[-1], 1e-300))
        found = _onto_path(normal, _moved(normal, place, step * tangent), tangent, step)
        if found is None or found[1] @ tangent < _STRAIGHT:
            step *= _CUT
            if step < _SHORTEST * place.mu:
                return
            continue
        (place, tangent), step = found, step * _GROWTH
        normal.offer("arc length", place)
        if place.mu > 2 * _HIGHEST_MU * normal.length or place.mu < _LEAST_MU * normal.length:
            return
        if place.mu < _HANDOVER * mark:
            mark = place.mu
            yield place


def _moved(normal: NormalMap, place: Place, step: Array) -> Place:
    return normal.at(place.y + step[:-1], max(place.mu + float(step[-1]), place.mu / 4))


def _onto_path(normal: NormalMap, place: Place, heading: Array, step: float) -> tuple[Place, Array] | None:
    """Newton's corrections across the path. Returns the place and the unit tangent that agrees with `heading`."""
    travelled = 0.0
    for _ in range(_MOST_CORRECTIONS):
        if not place.size < math.inf or (directions := normal.directions(place)) is None:
            return None
        tangent = np.append(directions.smoothing + 2 * directions.pull, -place.mu)
        tangent /= math.copysign(norm(tangent), tangent @ heading)
        correction = np.append(directions.newton, 0.0)
        correction -= (correction @ tangent) * tangent
        travelled += norm(correction)
        if not travelled <= _FARTHEST * step:
            return None
        place = _moved(normal, place, correction)
        if norm(correction) <= _ON_PATH * min(step, place.mu):
            return place, tangent
    return None

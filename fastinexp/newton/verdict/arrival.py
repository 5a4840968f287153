"""The third question: did x arrive, or does f only fade as x runs off?

It matters only where V has gone flat. Follow the flat part of f along its valley. If it rises on both sides of x, the
root is isolated, and if on neither, it is one of many. If it rises only behind x, find where it reaches three levels
L, L R and L R² just above its rounding error. On the way to a root of order m the stretches between them shrink by
R^(1/m), as Newton's corrections do. Where f fades as exp(−x) they stay the same, and where it fades as 1/x they grow.
"""

import math
from itertools import pairwise

import numpy as np

from fastinexp.arrays import Array
from fastinexp.compiled.measures import largest_ratio
from fastinexp.newton.point import Point
from fastinexp.newton.verdict.probes import Probe, Probes
from fastinexp.newton.verdict.rounding import Rounding
from fastinexp.newton.verdict.valley import VISIBLE, Valley, valleys

# Where f is 0 beyond a root, models reach it at a lower order. In single precision exp(−x²) looks like order 8.
_HIGHEST_ORDER = 5.0
# However small R is, stretches must shrink by this. Near its shoulder, tanh makes them shrink by 1.3.
_LEAST_SHRINKING = 1.5
# R: larger ratios would reach the far field, whose shape says nothing of the root. Smaller ones measure nothing.
_MOST_RATIO, _LEAST_RATIO = 1e3, 3.0
# The three levels span this share of the orders of magnitude that show.
_SPAN = 2 / 3
# The lowest level is this multiple of the rounding error, or this share of the highest, whichever is more.
_CLEAR, _DEPTH = 10.0, 1e-40
# Bisection stops at this share of the stretch that it measures, or when it has run out of digits.
_ACCURACY, _MOST_BISECTIONS = 0.01, 150
# A height that holds up within this share of its place is a stair.
_STAIR = 1e-12
# A valley is followed back to the start. If f still does not show, the valley's slant may have missed it.
_LENGTHS = (1.0, 2.0, -2.0, -8.0, 8.0)
# A start below this multiple of the rounding error shows little of f's shape, so the valley is followed further.
_FEW_ORDERS = 1e3
# Beyond x, f is looked at this many times as far off as where it shows behind x, and then ever further.
_BEYOND, _FURTHER = 3.0, 30.0
# A rise is steady if it climbs at each of these shares of the way. Noise does so less than once in 700 times.
_RUNGS = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
# An unknown has run off when it is this many times its size at the start. Single precision gives out sooner.
_RUN, _COARSE_RUN = 1e3, 30.0
# This far out, the gap to an asymptote nears rounding error. That is cause enough for doubt by itself.
_FLIGHT = 1e10
# Coarse differences forecast a linear equation to within this share of its terms.
_LINEAR = 3e-3
# The last correction shows a simple root when V explains it to within this share.
_EXPLAINED = 0.2


def steps_show_arrival(probes: Probes, rounding: Rounding, path: list[Point]) -> bool:
    """Whether V explains the last real correction, as it does on the way to a simple root. That costs no evaluation."""
    claim = probes.claim
    for point in reversed(path):
        f, terms = claim.recall(point)
        change, levels = f - claim.f, np.where(terms < math.inf, rounding.levels + 1e-300, math.inf)
        if largest_ratio(change, levels) > VISIBLE:
            miss = change - claim.V.dot(point.x - probes.x)
            return largest_ratio(miss, levels) <= _EXPLAINED * largest_ratio(change, levels)
    return True


def has_arrived(probes: Probes, rounding: Rounding, path: list[Point], entries: Array | None, has_faded: bool) -> bool:
    """`has_faded` says that an earlier attempt ended on a tail. In few digits, f must then rise on both sides of x."""
    way = [Probe(point.x, probes.claim.recall(point)[0]) for point in reversed(path) if point.x is not probes.x]
    way = [stop for stop in way if np.isfinite(stop.f).all()]
    if not way:
        return True
    # An asymptote such as x y = 1 is a valley too curved to follow. It shows by V going flat as an unknown grows.
    start, first = np.abs(probes.x0), next((np.abs(stop.x) for stop in reversed(way) if stop.x.any()), probes.sizes)
    growth = largest_ratio(probes.x, np.where(start > 0, start, np.maximum(probes.start, first.max())))
    is_coarse = bool(probes.ignored.any())
    found = valleys(probes, rounding, way, entries)
    # From far out, or in few digits, any combination may seem to have held all the way. Two causes for doubt end that.
    runs = 0 if growth <= _RUN or _is_linear(probes, way[-1]) else 1 + (growth > _FLIGHT)
    if has_faded + is_coarse + runs >= 2:
        found = (valley._replace(was_flat=False) for valley in found)
    has_grown = growth > (_RUN if rounding.confirmed.all() else _COARSE_RUN)
    return not any(_fades(valley, has_grown, has_faded and is_coarse and valley.went_flat) for valley in found)


def _is_linear(probes: Probes, back: Probe) -> bool:
    V, step = probes.claim.V, back.x - probes.x
    return bool((np.abs(back.f - probes.claim.f - V.dot(step)) <= _LINEAR * V.abs_dot(np.abs(step))).all())


class _Profile:
    """The heights found so far, at shares of `length`."""

    def __init__(self, valley: Valley, length: float) -> None:
        self._valley, self._length = valley, length
        self.places, self.heights = [0.0, 0.5, 1.0], [0.0, valley.height(length / 2), valley.height(length)]

    def first_above(self, level: float) -> int:
        return next(index for index, height in enumerate(self.heights) if not height <= level)

    def doubt(self, index: int) -> float:
        return self.places[index] - self.places[index - 1]

    def halve(self, index: int) -> bool:
        """Look halfway between this place and the one before it, if there is room."""
        middle = self.places[index] - self.doubt(index) / 2
        if not self.places[index - 1] < middle < self.places[index] or len(self.places) > _MOST_BISECTIONS:
            return False
        self.places.insert(index, middle)
        self.heights.insert(index, self._valley.height(middle * self._length))
        return True

    def edge(self, floor: float) -> int:
        """The least height that shows. Stairs of rounding, or other equations, may hide all that lies below it."""
        while not self.heights[index := self.first_above(floor)] <= _LEAST_RATIO * floor:
            if self.doubt(index) < _STAIR * self.places[index] or not self.halve(index):
                break
        return index

    @property
    def top(self) -> float:
        return max((height for height in self.heights if height < math.inf), default=0.0)


def _fades(valley: Valley, has_grown: bool, strict: bool = False) -> bool:
    for length in _LENGTHS:
        profile = _Profile(valley, length)
        if profile.top > _CLEAR * valley.floor:
            break
    else:
        if strict or valley.was_flat or has_grown:
            return not valley.was_flat
        return valley.fallback is not None and _fades(valley.fallback, False)
    if not valley.was_flat and profile.top < _FEW_ORDERS * valley.floor:
        longer = _Profile(valley, _LENGTHS[-1] * length)
        if longer.top > _CLEAR * profile.top:
            profile, length = longer, _LENGTHS[-1] * length
    floor = max(_CLEAR * valley.floor, _DEPTH * profile.top)
    edge = profile.edge(floor)
    rises, noise = _beyond(valley, profile.places[edge] * length, length, floor)
    if rises or strict:
        return not rises
    if _CLEAR * noise > floor:
        if profile.top <= _CLEAR * noise:
            return not valley.was_flat
        edge = profile.edge(_CLEAR * noise)
    lowest = profile.heights[edge]
    ratio = min((profile.top / lowest) ** (_SPAN / 2), _MOST_RATIO)
    if ratio >= _LEAST_RATIO:
        return not _stretches_shrink(profile, lowest, ratio)
    # That is too few orders of magnitude to show a shape. What held at the start, and barely rises, may pass.
    return not (valley.was_flat and profile.top <= _CLEAR * floor)


def _beyond(valley: Valley, edge: float, length: float, floor: float) -> tuple[bool, float]:
    """Whether f rises steadily on the far side of x, and else the noise there, which rises too but not steadily."""
    noise, t = 0.0, _BEYOND * edge
    # Even a mirror image shows no rise on rungs that are nearer than the edge, so one look may go past `length`.
    if abs(t) > abs(length) and _climb(valley, t, floor)[0]:
        return True, 0.0
    while True:
        t = math.copysign(min(abs(t), abs(length)), length)
        rises, height = _climb(valley, t, floor)
        if rises:
            return True, 0.0
        noise = max(noise, height)
        if t == length:
            return False, noise
        t *= _FURTHER


def _climb(valley: Valley, t: float, floor: float) -> tuple[bool, float]:
    """Whether f rises on each rung out to −t, and its height on the first. That is 0 if it does not show there."""
    first = valley.height(-t * _RUNGS[0])
    if not floor < first < math.inf:
        return False, 0.0
    heights = [first, *(valley.height(-t * rung) for rung in _RUNGS[1:])]
    return all(lower < higher for lower, higher in pairwise(heights)), first


def _stretches_shrink(profile: _Profile, lowest: float, ratio: float) -> bool:
    factor = max(ratio ** (1 / _HIGHEST_ORDER), _LEAST_SHRINKING)
    while True:
        marks = [profile.first_above(lowest * ratio**power) for power in range(3)]
        near, far = np.diff([profile.places[mark] for mark in marks])
        doubts = [profile.doubt(mark) for mark in marks]
        if far - doubts[2] > factor * (near + doubts[0]):
            return True
        widest = int(np.argmax(doubts))
        if doubts[widest] <= _ACCURACY * max(near, far) or not profile.halve(marks[widest]):
            return bool(far > factor * near)

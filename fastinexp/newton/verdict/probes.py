"""Evaluations of a claim's equations near its point, none of which leaves the set."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastinexp.arrays import EPS, Array, Mask
from fastinexp.derivatives.checks import nearby
from fastinexp.newton.tuning import SMALL_SYSTEM
from fastinexp.newton.verdict.claim import Claim
from fastinexp.newton.verdict.kernels import probe_point
from fastinexp.sets.region import Region

# The size of an equation is measured over this share of x, and no probe for rounding error goes much further.
FAR = 1e-2
# The largest unknown lends its size only up to this multiple of the start's.
_MOST_BORROWED = 1e6


class Probe(NamedTuple):
    x: Array
    f: Array


class Probes:
    """`start` is x0, with units in place of zeros where f has shown them. `sizes` holds the larger of each unknown's
    size here and there. `first` is the plain case's probe."""

    def __init__(self, claim: Claim, x: Array, x0: Array, region: Region) -> None:
        self.claim, self.x, self.x0, self.region = claim, x, x0, region
        self.sizes, w = np.empty(x.size), np.empty(x.size)
        self.start = x0 if claim.units is None else x0 + claim.units
        probe_point(x, self.start, region.lower, region.upper, self.sizes, w)
        self.first = self.at(w if region.is_box else self.inside(w - x))

    @cached_property
    def own_sizes(self) -> Array:
        """|x|, or the unit. An iterative solve cannot resolve an unknown that is lost in the rounding of the largest,
        so in a large system that counts as its size, unless the largest has only run off."""
        sizes = np.abs(self.x) if self.claim.units is None else np.maximum(np.abs(self.x), self.claim.units)
        largest = min(sizes.max(), _MOST_BORROWED * np.abs(self.x0).max() or np.inf)
        return np.maximum(sizes, EPS * largest) if sizes.size > SMALL_SYSTEM else sizes

    @cached_property
    def from_zero(self) -> Array:
        """The size of the largest unknown for those that started at 0 and are still small, and 0 for the others."""
        largest = self.sizes.max()
        return np.where((self.start == 0) & (self.sizes < FAR * largest), largest, 0.0)

    def borrow_sizes(self) -> None:
        """From here on, the unknowns of `from_zero` count as that large."""
        self.sizes = self.sizes + self.from_zero

    @property
    def ignored(self) -> Mask:
        """The equations that the first probe left unchanged, as it does those in single precision."""
        return (self.first.f == self.claim.f) & (self.claim.terms > 0)

    @cached_property
    def pinned(self) -> Mask:
        """The equations that only fixed unknowns enter. No probe can move them."""
        V, fixed = self.claim.V, self.region.lower == self.region.upper
        if not fixed.any():
            return np.zeros(V.shape[0], bool)
        return (V.abs_dot(~fixed * 1.0) == 0) & (V.abs_dot(fixed * 1.0) > 0)

    @cached_property
    def measured_terms(self) -> Array:
        return self.terms_over(self.sizes)

    def terms_over(self, sizes: Array) -> Array:
        """The size of each equation's terms for unknowns of these sizes, from f alone. One direction may cancel."""
        return np.max([self.change(side * FAR * sizes, way) for side in (1, -1) for way in (0, 1)], axis=0) / FAR

    def at(self, w: Array) -> Probe:
        return Probe(w, self.claim.function(w))

    def inside(self, step: Array) -> Array:
        """The point of the set that is nearest to x + step."""
        region, y = self.region, self.x + self.region.to_hull(step)
        return region.project(y, self.x, 0.0).point if np.isfinite(y).all() else self.x

    def near(self, lengths: Array, pattern: int = 0) -> Array:
        """A point about `lengths` off, in one of a family of uneven directions. Negative lengths go the other way."""
        return nearby(self.region, self.x, lengths, pattern)

    def change(self, lengths: Array, pattern: int = 0) -> Array:
        """How much each equation changes on the way to such a point. It is 0 where f is not finite there."""
        return np.nan_to_num(np.abs(self.claim.function(self.near(lengths, pattern)) - self.claim.f), posinf=0.0)

"""The inexact projection: fully corrective Frank–Wolfe.

For w in C, the gap max ⟨y − w, z − w⟩ over z in C costs one oracle call, and bounds ‖w − P(y)‖². While it is too
large, the oracle's answer joins the active set and w moves to the point of that set's convex hull nearest to y. The
test is the feasible inexact projection of de Oliveira and Ferreira, and the method is that of Frank and Wolfe (1956).
"""

from typing import NamedTuple, Protocol

import numpy as np

from fastinexp.arrays import Array

# A certified point is improved for at most this many calls, to make it good beside the step that it takes.
_EXTRA_CALLS = 10
# When an active set has no room for more points, this share of them, the lightest, is replaced by its mean.
MERGED_SHARE = 0.25
# Steps in a row that may leave the point where it was, to rounding.
IDLE_STEPS = 3


class Projection(NamedTuple):
    """A point of the set and how it was found. `kind` is as in `Step.projection`."""

    point: Array
    kind: str
    gap: float = 0.0
    oracle_calls: int = 0


class ActiveSet(Protocol):
    """Points of C, and the point of their hull that is nearest to a target."""

    calls: int  # of the oracle, for this target

    @property
    def point(self) -> Array:
        """The nearest point so far."""

    def aim(self, y: Array, x: Array) -> None:
        """Take y as the target. x is a point of C."""

    def gap(self, bound: float) -> float:
        """Call the oracle. The result is 0 if the gap is only rounding, and is no estimate if within `bound`."""

    def progress(self) -> float:
        """‖point − x‖², or infinity if that is dear."""

    def improve(self) -> bool:
        """Take in the oracle's last answer, and say whether further steps are of use."""


def squared_distance(x: Array, y: Array) -> float:
    difference = x - y
    with np.errstate(over="ignore"):
        return float(difference @ difference)


def frank_wolfe(active: ActiveSet, y: Array, x: Array, theta: float, limit: int) -> Projection:
    """A point whose gap is at most θ‖y − x‖², or the best one after `limit` oracle calls."""
    bound = theta * squared_distance(x, y) if theta else 0.0
    active.aim(y, x)
    while True:
        gap = active.gap(bound)
        if gap == 0:
            return Projection(active.point, "exact", 0.0, active.calls)
        # A distant y certifies even w = x, which is no step. A few more calls make w good beside the step taken.
        if gap <= bound and (active.calls > _EXTRA_CALLS or gap <= theta * active.progress()):
            break
        if active.calls >= limit or not active.improve():
            break
    return Projection(active.point, "inexact" if gap <= bound else "uncertified", gap, active.calls)

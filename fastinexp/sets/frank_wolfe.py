"""The inexact projection: fully corrective Frank–Wolfe.

For w in C, the gap max ⟨y − w, z − w⟩ over z in C costs one oracle call, and bounds ‖w − P(y)‖². While it is too
large, the oracle's answer joins the active points and w moves to the point of their convex hull nearest to y. On a
polytope this is Wolfe's minimum-norm-point method. It converges linearly, and ends on the exact projection once the
active vertices span the right face. They are kept, so the next Newton step starts on that face.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from fastinexp.arrays import EPS, Array
from fastinexp.kernels.hull import combine, drop_atom, settle
from fastinexp.watch import Watch

# The active points hold at most this many numbers (64 MB), and their factors twice that.
_STORED_NUMBERS = 2**23
_LEAST_CAPACITY = 8
_FIRST_CAPACITY = 32
_IDLE_STEPS = 3
_EXTRA_CALLS = 10


class Projection(NamedTuple):
    """A point of the set and how it was found. `kind` is as in `Step.projection`."""

    point: Array
    kind: str
    gap: float = 0.0
    oracle_calls: int = 0


class ActiveSet(Protocol):
    """Points of C, and the point of their hull that is nearest to a target."""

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


def frank_wolfe(active: ActiveSet, y: Array, x: Array, theta: float, limit: int, watch: Watch | None) -> Projection:
    """A point whose gap is at most θ‖y − x‖², or the best one after `limit` oracle calls."""
    bound = theta * squared_distance(x, y) if theta else 0.0
    active.aim(y, x)
    for calls in range(1, limit + 1):
        gap = active.gap(bound)
        if gap == 0:
            return Projection(active.point, "exact", 0.0, calls)
        # A distant y certifies even w = x, which is no step. A few more calls make w good beside the step taken.
        if gap <= bound and (calls > _EXTRA_CALLS or gap <= theta * active.progress()):
            break
        if calls == limit or not active.improve():
            break
        if watch is not None:
            watch.tick("oracle call", calls)
    return Projection(active.point, "inexact" if gap <= bound else "uncertified", gap, calls)


class ActiveVertices:
    """Affinely independent oracle answers and iterates, with their weights. `kernels.hull` describes the arrays."""

    def __init__(self, oracle: Callable[[Array], Array], size: int) -> None:
        self._oracle = oracle
        self._capacity = min(size + 1, max(_LEAST_CAPACITY, _STORED_NUMBERS // size))
        self._atoms = self._basis = np.empty((0, size))
        self._coordinates = np.empty((0, 0))
        self._weights = np.empty(0)
        self._summary = np.empty((4, size))
        self._count = 0

    @property
    def point(self) -> Array:
        mean, size, least, greatest = self._summary
        if (np.abs(self._y - mean) <= 4 * EPS * size).all():
            return np.clip(self._y, least, greatest)
        return mean.copy()

    def aim(self, y: Array, x: Array) -> None:
        self._y, self._x, self._idle = y, x, 0
        if self._count == 0:
            self._add(x, 1.0)
            self._combine()
        self._settle()
        if squared_distance(x, y) < squared_distance(self._summary[0], y) / 2 and self._add(x, 0.0):
            self._settle()

    def gap(self, bound: float) -> float:
        mean, size = self._summary[:2]
        slope = self._y - mean
        noise = EPS * (np.abs(self._y) + size)
        if (np.abs(slope) <= 2 * noise).all():
            return 0.0
        # Oracles built on LP solvers have absolute tolerances, so they get costs of size 1.
        self._answer = self._oracle(slope / -np.abs(slope).max())
        direction = self._answer - mean
        gap = float(slope @ direction)
        return gap if gap > noise @ np.abs(direction) else 0.0

    def progress(self) -> float:
        return squared_distance(self._summary[0], self._x)

    def improve(self) -> bool:
        if self._idle >= _IDLE_STEPS:
            return False
        before = self._summary[0].copy()
        self._add(self._answer, 0.0)
        self._settle()
        moved = (np.abs(self._summary[0] - before) > 4 * EPS * self._summary[1]).any()
        self._idle = 0 if moved else self._idle + 1
        return True

    def _settle(self) -> None:
        pull = self._basis[: self._count - 1] @ (self._y - self._summary[0])
        self._count = settle(self._atoms, self._basis, self._coordinates, self._weights, pull, np.empty(self._count))
        self._combine()

    def _combine(self) -> None:
        weights = self._weights[: self._count]
        weights /= math.fsum(weights.tolist())
        combine(self._atoms, self._weights, self._count, self._summary)

    def _add(self, atom: Array, weight: float) -> bool:
        """Append an atom, unless it lies in the affine hull of the others."""
        if self._count > atom.size:
            return False
        if self._count == self._capacity:
            self._merge()
        if self._count == len(self._weights):
            self._grow()
        count = self._count
        if count:
            basis, rest = self._basis[: count - 1], atom - self._atoms[0]
            whole = math.sqrt(rest @ rest)
            along = basis @ rest
            rest -= along @ basis
            again = basis @ rest  # one pass of Gram–Schmidt loses orthogonality
            rest -= again @ basis
            height = math.sqrt(rest @ rest)
            if not height > 4 * EPS * whole:
                return False
            self._basis[count - 1] = rest / height
            self._coordinates[count, : count - 1] = along + again
            self._coordinates[count, count - 1] = height
        self._atoms[count], self._weights[count] = atom, weight
        self._count += 1
        return True

    def _grow(self) -> None:
        held = len(self._weights)
        rows = min(self._capacity, max(_FIRST_CAPACITY, 2 * held))
        atoms, basis = np.empty((2, rows, self._atoms.shape[1]))
        coordinates, weights = np.zeros((rows, rows)), np.zeros(rows)
        atoms[:held], basis[:held] = self._atoms, self._basis
        coordinates[:held, :held], weights[:held] = self._coordinates, self._weights
        self._atoms, self._basis, self._coordinates, self._weights = atoms, basis, coordinates, weights

    def _merge(self) -> None:
        """Make room by replacing the lightest quarter of the atoms with their mean, which leaves the point in place."""
        light = np.sort(np.argsort(self._weights, kind="stable")[: max(2, self._count // 4)])
        share = float(self._weights[light].sum())
        mean = np.empty_like(self._summary)
        if share > 0:
            combine(self._atoms[light], self._weights[light] / share, light.size, mean)
        unused = np.zeros(self._count)
        for gone in light[::-1].tolist():
            drop_atom(self._atoms, self._basis, self._coordinates, self._weights, unused, self._count, gone)
            self._count -= 1
        if share > 0:
            self._add(mean[0], share)
        self._combine()

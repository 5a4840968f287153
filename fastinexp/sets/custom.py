"""Sets that users define, by an oracle, a projection or both."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from fastinexp.arrays import Array, as_vector
from fastinexp.sets.active_vertices import ActiveVertices
from fastinexp.sets.convex_set import ConvexSet
from fastinexp.sets.frank_wolfe import frank_wolfe
from fastinexp.sets.kinds import SLACK
from fastinexp.sets.probe import InscribedSimplex
from fastinexp.sets.region import RETREAT, SHRINKING_STEPS, Region

# A restart needs only a point that is roughly near its target.
_SAMPLE_CALLS = 20
# Random directions, each tried both ways, by which room around a point is judged.
_PROBES = 4
# A step of a difference, times this, is about as long as x itself.
_STEPS_ACROSS = 1e7
# Room is sought by the least of these moves toward the middle that will do.
_RETREATS = RETREAT / 100, RETREAT / 10, RETREAT
# An interior shows in steps of this share of the set, which is far above what a membership test would forgive.
_CLEAR_STEP = 1e-4
# A simplex that x has outgrown by this factor is too small for steps in proportion to x.
_OUTGROWN = 100
# Exploring takes 4n oracle calls and n² numbers. Only differences cannot do without it.
_ALWAYS_EXPLORED = 100


class OracleSet(ConvexSet):
    """A closed, bounded convex set that is known only by its linear oracle.

    There is no membership test, so a start must lie in the set. Every point at which f is evaluated is a convex
    combination of the start and the oracle's answers.

    Args:
        lmo: `lmo(c)` returns a point z of the set that minimises ⟨c, z⟩.
    """

    def __init__(self, lmo: Callable[[Array], ArrayLike]) -> None:
        if not callable(lmo):
            raise TypeError(f"lmo must be a function, not {type(lmo).__name__}")
        self._oracle = lmo

    def lmo(self, c: Array) -> ArrayLike:
        return self._oracle(c)

    def __repr__(self) -> str:
        return f"OracleSet({getattr(self._oracle, '__name__', self._oracle)})"


def defines(convex_set: ConvexSet, method: str) -> bool:
    """Whether the set has its own version of a method."""
    own = getattr(convex_set, method)
    return getattr(own, "__func__", own) is not getattr(ConvexSet, method)


class CustomRegion(Region):
    """Checks every answer of the user's methods, and finds the set's shape from those answers."""

    closed_form = False

    def __init__(self, size: int, convex_set: ConvexSet) -> None:
        self.size, self.set, self.name = size, convex_set, type(convex_set).__name__
        self.has_oracle, self.has_projection = defines(convex_set, "lmo"), defines(convex_set, "project")
        self.has_test = defines(convex_set, "contains")
        if not (self.has_oracle or self.has_projection):
            raise TypeError(f"constraint {self.name} must define lmo, project or both")
        self._explores = size <= _ALWAYS_EXPLORED
        self._anchor: Array | None = None
        self._simplex: InscribedSimplex | None = None

    def _checked(self, answer: object, method: str) -> Array:
        return as_vector(answer, f"{self.name}.{method}(...)", self.size)

    def contains(self, x: Array) -> bool:
        return self.has_test and bool(self.set.contains(x.copy()))

    def nearest(self, y: Array) -> Array:
        return self._checked(self.set.project(y.copy()), "project")

    def vertex(self, c: Array) -> Array:
        return self._checked(self.set.lmo(c.copy()), "lmo")

    def start(self, x0: Array | None) -> Array:
        if self.has_projection:
            self._anchor = super().start(x0)
        elif x0 is None:
            self._anchor = self.vertex(-np.ones(self.size))
        elif self.has_test and not self.contains(x0):
            active = ActiveVertices(self.vertex, self.size, None)
            self._anchor = frank_wolfe(active, x0, self.start(None), 0.0, self.most_calls).point
        else:
            self._anchor = x0
        return self._anchor

    def repair(self, y: Array) -> Array:
        return super().repair(y) if self.has_projection else y

    def sample(self, target: Array, x: Array) -> Array:
        if self.has_projection or self.contains(target):
            return self.repair(target)
        return frank_wolfe(ActiveVertices(self.vertex, self.size, self.watch), target, x, 0.0, _SAMPLE_CALLS).point

    @property
    def anchor(self) -> Array:
        """The start, around which the set is explored."""
        return self.start(None) if self._anchor is None else self._anchor

    def _far_point(self, x: Array, d: Array) -> Array:
        """A point of the set that is ahead of x in the direction d, if any is."""
        return self.repair(x + d) if self.has_projection else self.vertex(-d / np.abs(d).max())

    def _inside(self, x: Array) -> bool:
        if self.has_test or not self.has_projection:
            return self.contains(x)
        return bool((np.abs(self.nearest(x) - x) <= SLACK * np.abs(x)).all())

    @cached_property
    def _directions(self) -> Array:
        random = np.random.default_rng(0).uniform(-1, 1, (_PROBES, self.size))
        half = np.vstack([np.ones(self.size), random])
        return np.vstack([half, -half])

    def _roomy_point(self, x: Array, h: Array) -> Array | None:
        """A point near x from which steps of size h pass the membership test, if one is quickly found."""
        if all(self._inside(x + h * d) for d in self._directions):
            return x
        middle = np.mean([self._far_point(x, _STEPS_ACROSS * h * d) for d in self._directions], axis=0)
        for t in _RETREATS:
            base = self.between(x, middle, t)
            if all(self._inside(base + h * d) for d in self._directions):
                return base
        return None

    @cached_property
    def _solid(self) -> bool:
        """Whether the set is seen to have an interior, which saves the O(n³) search for its hull."""
        if not (self.has_test or self.has_projection):
            return False
        radius = _magnitude(self.anchor)
        points = np.array([self._far_point(self.anchor, radius * d) for d in self._directions])
        steps = _CLEAR_STEP * max(float(np.ptp(points, axis=0).max()), radius) / self.size * self._directions
        return all(self._inside(points.mean(axis=0) + step) for step in steps)

    def _inscribed(self, x: Array | None = None) -> InscribedSimplex:
        """A simplex in the set. An unbounded set gets a new one when x has outgrown the last."""
        x = self.anchor if x is None else x
        radius = _magnitude(x)
        if self._simplex is None or (not self.has_oracle and radius > _OUTGROWN * self._simplex.radius):
            if self.has_oracle:
                self._simplex = InscribedSimplex(lambda d: self.vertex(-d), x, 0.0, self.watch)
            else:
                self._simplex = InscribedSimplex(lambda d: self.repair(x + radius * d), x, radius, self.watch)
        return self._simplex

    def explore(self) -> None:
        if not self._explores:
            self._explores = True
            vars(self).pop("equalities", None)

    @cached_property
    def equalities(self) -> csr_array | None:
        if not self._explores:
            return None
        return None if self._solid or self._inscribed().solid else csr_array(self._inscribed().normals)

    def hull_basis(self) -> csr_array | None:
        return None if self.equalities is None else csr_array(self._inscribed().basis)

    def to_hull(self, d: Array) -> Array:
        return d if self.equalities is None else self._inscribed().basis @ (d @ self._inscribed().basis)

    def inner_point(self, x: Array, h: Array) -> Array:
        base = self._roomy_point(x, h) if self._solid else None
        return self._inscribed(x).inner_point(x, h) if base is None else base

    def reach(self, base: Array, d: Array) -> float:
        if self._simplex is not None and self._simplex.gave(base):
            return self._simplex.reach(d)
        return next((t for t in SHRINKING_STEPS if self._inside(base + t * d)), 0.0)


def _magnitude(x: Array) -> float:
    return float(np.abs(x).max()) or 1.0

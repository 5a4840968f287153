"""One solve's view of a polyhedron."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from fastinexp.arrays import Array, Mask
from fastinexp.sets.convex_set import unbounded
from fastinexp.sets.frank_wolfe import Projection
from fastinexp.sets.polyhedral.constraints import Constraints
from fastinexp.sets.polyhedral.hull import AffineHull
from fastinexp.sets.polyhedral.oracle import VertexOracle
from fastinexp.sets.quadratic import Answer, Projector
from fastinexp.sets.region import RETREAT, ProjectionError, Region, longest_step
from fastinexp.watch import Watch

# Shares of the wanted margin, tried in turn. A set that is too thin for the last has no room for differences.
_THINNER = 100.0
_MARGIN_SHARES = _THINNER ** -np.arange(8)


class PolyhedronRegion(Region):
    has_oracle = True
    closed_form = False

    def __init__(self, system: Constraints, anchor: Array) -> None:
        self.size, self.system, self.anchor = anchor.size, system, anchor
        self.lower, self.upper = system.lower, system.upper
        self.projector = Projector(system)
        self._projected, self._answer = anchor, Answer(anchor, np.inf, False)

    def contains(self, x: Array) -> bool:
        return self.system.contains(x)

    def _search(self, y: Array, watch: Watch | None) -> Answer:
        answer = None
        with suppress(ProjectionError):  # The anchor is in the set, if only through its rounding.
            answer = self.projector.project(y, watch)
        self._projected, self._answer = y.copy(), answer or Answer(self.anchor.copy(), np.inf, False)
        return self._answer

    def nearest(self, y: Array) -> Array:
        answer = self._search(y, self.watch)
        if not answer.is_proven:
            raise ProjectionError("no point of the Polyhedron could be proven the nearest")
        return answer.point

    def start(self, x0: Array | None) -> Array:
        return self.anchor.copy() if x0 is None else self._search(x0, None).point

    def project(self, y: Array, x: Array, theta: float) -> Projection:
        found = super().project(y, x, theta)
        if found.kind == "uncertified" and np.hypot.reduce(self._answer.point - y) < np.hypot.reduce(x - y):
            return found._replace(point=self._answer.point, gap=self._answer.gap)
        return found

    def face(self, y: Array, x: Array) -> tuple[Mask, sp.csr_array]:
        """The unknowns that no bound holds at x = P(y), and the unit rows that do hold it.

        The derivative of P at y is the orthogonal projector on the directions that keep both.
        """
        system, n = self.system, self.size
        if not np.array_equal(y, self._projected):
            self._search(y, self.watch)
        multipliers = self.projector.multipliers
        values = np.concatenate([x, system.rows.at(x)[0]])
        least, most = np.concatenate([system.lower, system.low]), np.concatenate([system.upper, system.high])
        slacks = np.where(multipliers > 0, most - values, values - least)
        slacks[n:] /= system.rows.norms
        held = (least == most) | (np.abs(multipliers) > np.abs(slacks))
        return ~held[:n], system.rows.unit[held[n:]]

    @cached_property
    def _oracle(self) -> VertexOracle:
        return VertexOracle(self.system, self.watch)

    def vertex(self, c: Array) -> Array:
        with suppress(ProjectionError):
            point = self._oracle.minimise(c)
            if point is None:
                raise unbounded("Polyhedron")
            if (point := self.projector.repair(point, self.watch)) is not None:
                return point
        raise ValueError("it could not be decided where <c, z> is least over this Polyhedron")

    def approach(self, y: Array, x: Array, theta: float) -> Projection:
        try:
            return super().approach(y, x, theta)
        except (ValueError, ProjectionError):
            # The set is unbounded or the oracle is at a loss, so the exact projection takes over for good.
            self.inexact = False
            return Projection(x, "uncertified", np.inf)

    @cached_property
    def _hull(self) -> AffineHull:
        return AffineHull(self.system, self.anchor)

    @cached_property
    def equalities(self) -> sp.csr_array | None:
        return self._hull.equalities

    def hull_basis(self) -> sp.csr_array | None:
        return None if self.equalities is None else self._hull.basis()

    def to_hull(self, d: Array) -> Array:
        return self._hull.along(d)

    def inner_point(self, x: Array, h: Array) -> Array:
        """The projection of x on the polyhedron with a margin inside every constraint that can have one."""
        system, rows = self.system, self.system.rows
        row_margin = 2 * np.sqrt(rows.unit.power(2) @ h**2) * rows.norms * ~self._hull.tight_rows
        bound_margin = 2 * h * ~self._hull.fixed

        def inside(share: float) -> Array | None:
            low, high = system.low + share * row_margin, system.high - share * row_margin
            lower, upper = system.lower + share * bound_margin, system.upper - share * bound_margin
            if (low > high).any() or (lower > upper).any():
                return None
            narrowed = replace(system, low=low, high=high, lower=lower, upper=upper)
            with suppress(ProjectionError):
                answer = Projector(narrowed).project(x, self.watch, may_be_empty=True)
                if answer is not None:
                    return answer.point
            return None

        for share in _MARGIN_SHARES:
            base = inside(share)
            if base is not None:
                # A margin that only just fits has moved x across the whole set.
                return self.between(x, base, 1.0 if share == 1 else _THINNER * RETREAT)
        return x

    def reach(self, base: Array, d: Array) -> float:
        system, loose = self.system, ~self._hull.tight_rows
        values, rates = system.rows.at(base)[0], system.rows.matrix @ d
        room = np.where(rates > 0, system.high - values, values - system.low)
        bound_room = np.where(d > 0, self.upper - base, base - self.lower)
        return min(longest_step(room[loose], np.abs(rates[loose])), longest_step(bound_room, np.abs(d)))

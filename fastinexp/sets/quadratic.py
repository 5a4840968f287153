"""The exact projection on a polyhedron: min ½‖x − y‖² subject to its constraints.

Methods are tried from the quickest to the most robust, and each only guesses. Its multipliers λ name the active
constraints, on which the point is polished to a few ulp. An answer stands once it is in the set and weak duality proves
its distance: for any λ, the least of ½‖x − y‖² + λᵀ(A·x − b) between the bounds, which is at clip(y − Aᵀλ), is at most
½‖P(y) − y‖².
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastinexp.arrays import EPS, Array
from fastinexp.sets.polyhedral.constraints import Constraints, Rows
from fastinexp.sets.polyhedral.feasibility import refute, restore
from fastinexp.sets.polyhedral.gram import Factorise, by_augmented, by_gram, by_unshifted
from fastinexp.sets.polyhedral.highs import FADING
from fastinexp.sets.polyhedral.interior_point import START_MARGINS, by_interior_point
from fastinexp.sets.polyhedral.libraries import Guess, by_daqp, by_piqp
from fastinexp.watch import Watch

__all__ = ["Answer", "Projector", "Rows"]  # Stored pickles look for `Rows` here.

_PROVEN = 1e-7  # The relative error in the distance that an answer must be proven within.
_EXACT = 1e-10  # One that ends the search. The point is then within 2e-5 of the distance, and mostly far closer.
_RESOLUTION = 1e-12  # Of the terms that place the point. Rounding in them hides a smaller error in the distance.
_WORST_RESOLUTION = 1e-10  # What an ill-conditioned corner can make of that, when no method does better.
_PROMISING = 1e-5  # A guess that is worse than this before it is made feasible will not be proven after.
_POLISHING_STEPS = 8  # One or two find the active constraints, and the rest refine.
_WILD = 1e300  # A multiplier that changes by more comes from a singular factor, and would overflow.
_CANCELLED = 64 * EPS  # Of the terms. What a sum leaves below this is noise, where the answer is 0.
_LEFT_ALONE = 1 / 8  # Of a row's tolerance. Chasing the rounding of large rows would upset small ones.
_QUICK_PIVOTS = 2000  # Most empty sets are proven so in fewer, long before an interior-point method would give up.
_REPROJECTIONS = 3  # Each gains twelve digits, which is enough to come in from 1e30 times the set's size.


class Answer(NamedTuple):
    """A point of the set, and ½‖point − y‖² less its proven lower bound."""

    point: Array
    gap: float
    is_proven: bool


class Projector:
    """Projects on one set. It keeps the last multipliers, to start the next projection from."""

    def __init__(self, system: Constraints) -> None:
        self.system = system
        self.multipliers = np.zeros(system.lower.size + system.low.size)  # as in a `Guess`

    def project(self, y: Array, watch: Watch | None = None, *, may_be_empty: bool = False) -> Answer | None:
        """The answer that is best proven, or else the nearest point found, if any. Raises `Empty`."""
        if watch is not None:
            watch.tick("projecting")
        point = self.system.clip(y)
        if self.system.contains(point):
            self.multipliers = np.concatenate([y - point, np.zeros(self.system.low.size)])
            return Answer(point, 0.0, True)
        best, best_rank = None, (np.inf, np.inf)
        for point, multipliers in self._candidates(y, watch, may_be_empty):
            gap, error = self._doubt(y, point, multipliers)
            is_proven = error <= _PROVEN or self._doubt(y, point, multipliers, _WORST_RESOLUTION)[1] <= _PROVEN
            if (rank := (0.0, error) if is_proven else (1.0, np.hypot.reduce(point - y))) < best_rank:
                best, best_rank, self.multipliers = Answer(point, gap, is_proven), rank, multipliers
            if error <= _EXACT:
                break
        return best

    def _candidates(self, y: Array, watch: Watch | None, may_be_empty: bool) -> Iterator[Guess]:
        """Points of the set, each with multipliers that may prove it."""
        system, rows = self.system, self.system.rows
        if not rows.prefers_dense:
            unclipped = y - rows.normals @ self.multipliers[y.size :]
            yield from self._polished(y, unclipped, self.multipliers[y.size :], watch)
        elif (guess := by_daqp(system, y, self.multipliers)) is not None:
            if (point := self._snapped(guess.point, np.abs(y).max())) is not None:
                yield Guess(point, guess.multipliers)
            yield from self._finished(y, guess, watch, is_last=False)
        # So close to the set, any point will do, and an interior-point method would only see rounding.
        if system.violation(y) <= _RESOLUTION * np.abs(y).max() and (point := self.repair(y, watch)) is not None:
            yield Guess(point, np.zeros(self.multipliers.size))
        if watch is not None:
            watch.tick("projecting")
        if (guess := by_piqp(system, y)) is not None:
            yield from self._finished(y, guess, watch, is_last=False)
        if may_be_empty:
            restore(system, y, watch, _QUICK_PIVOTS)
        for margin in START_MARGINS:
            guess = by_interior_point(system, y, margin, watch) or Guess(y, np.zeros(self.multipliers.size))
            yield from self._finished(y, guess, watch, is_last=True)

    def _finished(self, y: Array, guess: Guess, watch: Watch | None, is_last: bool) -> Iterator[Guess]:
        """The guess polished, and then just moved into the set. The last resorts get more care."""
        system, (point, multipliers) = self.system, guess
        for factorise in (by_augmented, by_unshifted) if is_last else (by_gram,):
            for polished in self._polished(y, point + multipliers[: y.size], multipliers[y.size :], watch, factorise):
                yield polished
                yield Guess(polished.point, multipliers)
        is_promising = self._doubt(y, point, multipliers)[1] <= _PROMISING
        if is_last and not is_promising:
            refute(system, multipliers[y.size :] / system.rows.norms)
        if (is_last or is_promising) and (found := self.repair(point, watch)) is not None:
            yield Guess(found, multipliers)

    def repair(self, x: Array, watch: Watch | None) -> Array | None:
        """A point near an x that misses by little: of the set, or failing that of the forgiving one. Raises `Empty`."""
        system = self.system
        point = x = system.clip(x)
        if system.contains(x):
            return x
        for _ in range(_REPROJECTIONS * system.rows.prefers_dense):
            if (guess := by_daqp(system, point)) is None:
                break
            if (found := self._snapped(guess.point, np.abs(point).max())) is not None:
                return found
            point = guess.point
        found = restore(system, x, watch)
        return restore(system.forgiving(), x, watch) if found is None else found

    def _snapped(self, point: Array, scale: float) -> Array | None:
        """The point if it is in the set, with or without its noise. No tolerance relative to the terms covers noise."""
        if self.system.contains(point):
            return point
        point = self.system.clip(np.where(np.abs(point) <= _CANCELLED * scale, 0.0, point))
        return point if self.system.contains(point) else None

    def _doubt(
        self, y: Array, point: Array, multipliers: Array, resolution: float = _RESOLUTION
    ) -> tuple[float, float]:
        """The duality gap, and the relative error in the distance that it allows."""
        distance, share, largest = self.system.gap(y, point, multipliers[y.size :])
        return share * distance * distance, share - resolution * largest / distance if distance else 0.0

    def _polished(
        self, y: Array, unclipped: Array, multipliers: Array, watch: Watch | None, factorise: Factorise = by_gram
    ) -> Iterator[Guess]:
        """Newton's method on the optimality conditions. It yields its point, if that comes to satisfy them.

        The point is clip(y − Aᵀλ). Rows and bounds that turn out wrongly chosen change sides between steps.
        """
        system, rows = self.system, self.system.rows
        chosen, solve = None, None
        for _ in range(_POLISHING_STEPS):
            point = system.clip(unclipped)
            values, tolerances = system.at(point)
            above, below = (values - system.high) / rows.norms, (values - system.low) / rows.norms
            at_high, at_low = multipliers + above >= 0, multipliers + below <= 0
            active = at_high | at_low
            miss = np.where(at_high, above, np.where(at_low, below, multipliers))
            tight = np.abs(miss) <= np.where(active, tolerances / rows.norms, EPS * np.abs(y).max())
            if tight.all() and system.contains(point):
                yield Guess(point, np.concatenate([unclipped - point, multipliers]))
                return
            if watch is not None:
                watch.tick("projecting")
            free = (unclipped == point) & (system.lower < system.upper)
            change = np.where(active, 0.0, -multipliers)
            released = rows.normals @ change
            wanted = np.where(np.abs(miss) * rows.norms > _LEFT_ALONE * tolerances, miss, 0.0)
            wanted -= rows.unit @ (free * released)
            try:
                if solve is None or chosen != (active.tobytes(), free.tobytes()):
                    chosen, solve = (active.tobytes(), free.tobytes()), factorise(rows.unit[active][:, free])
                change[active], step = solve(wanted[active])
            except np.linalg.LinAlgError:
                return
            if not np.abs(change).max() < _WILD:
                return
            shift = rows.normals @ change
            if step is not None:
                shift[free] = released[free] + step
            multipliers, unclipped = multipliers + change, unclipped - shift
            unclipped[np.abs(unclipped) < np.minimum(FADING * np.abs(shift), _CANCELLED * np.abs(y).max())] = 0.0

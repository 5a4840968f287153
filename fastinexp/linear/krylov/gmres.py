"""Restarted GMRES (Saad and Schultz, 1986), preconditioned on the right.

Each cycle also searches along the corrections of the last few (Baker, Jessup and Manteuffel, 2005), which wins back
most of what restarting loses. The true residual after each cycle decides whether to stop.
"""

import math

import numpy as np

from fastinexp.arrays import Array
from fastinexp.compiled.measures import norm
from fastinexp.linear.krylov.gmres_kernels import combine_directions, extend_basis
from fastinexp.linear.operator import Operator
from fastinexp.linear.step import CALL_WORK, FLOOR, HIGHEST_FLOOR, GiveUp, Inverse, LinearStep, Outcome, rounding_floor
from fastinexp.watch import Watch

# The length of a cycle: the longest whose basis fits in so many entries. A small V gets a full one, and never restarts.
_SHORTEST_CYCLE, _LONGEST_CYCLE, _BASIS_ENTRIES, _SMALL = 12, 40, 20_000_000, 200
_KEPT_CORRECTIONS = 2  # Baker, Jessup and Manteuffel find little gain from more.
# Past this gain the basis is no longer orthogonal, and the estimate may be below the rounding floor.
_MOST_GAIN_PER_CYCLE = 1e-10
_UNEVEN_ROWS, _EMPTY_ROW = 1e3, 1e-100  # Ratios of row sizes that call for weights, and that weights cannot bridge.
_FIRST_FORECAST = 3  # Iterations. Fewer give no rate.
_MOST_ITERATIONS = 20_000  # Or about 10 n. Restarts make that possible, but not hopeful.
_STAGNANT = 0.9999  # A cycle that leaves this much would only be repeated.
# Directions for a damped step, and what rounding leaves of one that adds nothing.
_DAMPED_SPACE, _DEPENDENT = 30, 1e-10


def iteration_work(V: Operator, inverse: Inverse) -> float:
    return V.matrix.product_work + inverse.work_to_apply + 16 * V.shape[0] + CALL_WORK


class Gmres:
    """GMRES for the steps of one Newton solve. `scaled` lets it weight rows that differ widely in size."""

    def __init__(self, scaled: bool, watch: Watch) -> None:
        self._scaled, self._watch = scaled, watch
        self._vectors = np.empty((2, 0, 0))

    def solve(self, V: Operator, inverse: Inverse, rhs: Array, eta: float, give_up: GiveUp) -> LinearStep:
        n, size = rhs.size, norm(rhs)
        s, residual, left, goal = np.zeros(n), rhs, size, max(eta, 2 * FLOOR) * size
        weights, work = self._row_weights(V), iteration_work(V, inverse)
        limit = min(_MOST_ITERATIONS // 10 + 10 * n, _MOST_ITERATIONS)
        weighted = norm(weights * rhs)
        corrections: list[Array] = []
        gains = [0.0]  # −log of the weighted residual, by iteration.
        outcome: Outcome | None = None
        while outcome is None:
            aim = max(0.5 * goal / left, _MOST_GAIN_PER_CYCLE)
            cycle = _Cycle(V, inverse, weights, weights * residual / weighted, corrections, self._workspace(n, inverse))
            gained, quitting = gains[-1], False
            while cycle.estimate > aim and not quitting and cycle.extend():
                self._watch.tick("GMRES iteration", len(gains))
                gains.append(gained - math.log(cycle.estimate + 1e-300))
                if len(gains) > _FIRST_FORECAST and cycle.estimate > aim:
                    forecast = _iterations_to(gained + math.log(left / goal), gains) * work
                    quitting = len(gains) > limit or give_up((len(gains) - 1) * work, forecast)
            correction = cycle.correction()
            corrections = [correction, *corrections][: _KEPT_CORRECTIONS if cycle.is_full else 0]
            trial = s + weighted * correction
            trial_residual = rhs - V.dot(trial) if cycle.count and norm(trial) < math.inf else residual
            shrink = norm(weights * trial_residual) / weighted
            if shrink < 1:
                s, residual, left, weighted = trial, trial_residual, norm(trial_residual), shrink * weighted
            if goal < left <= HIGHEST_FLOOR * size and V.matrix.kind != "operator":
                goal = max(goal, rounding_floor(V, s, rhs))
            if left <= goal:
                outcome = "solved"
            elif not shrink < 0.5 and not shrink < 2 * cycle.estimate:
                # The products themselves are no more accurate, as with finite differences.
                outcome = "solved" if left <= HIGHEST_FLOOR * size else "singular"
            elif quitting:
                outcome = "limit"
            elif not shrink < _STAGNANT:
                outcome = "limit" if cycle.is_full else "singular"
        name = f"gmres+{inverse.name}" if inverse.name else "gmres"
        return LinearStep(s, left / size, len(gains) - 1, name, outcome)

    def _workspace(self, n: int, inverse: Inverse) -> Array:
        # A factor needs few iterations, and its own memory should be the most that a solve takes.
        longest = _SHORTEST_CYCLE if inverse.is_exact else _LONGEST_CYCLE
        length = n if n <= _SMALL else max(_SHORTEST_CYCLE, min(longest, _BASIS_ENTRIES // n))
        if self._vectors.shape != (2, length + 1, n):
            self._vectors = np.empty((2, length + 1, n))
        return self._vectors

    def _row_weights(self, V: Operator) -> Array:
        ones = np.ones(V.shape[0])
        if not self._scaled or V.matrix.kind == "operator":
            return ones
        sizes = V.matrix.cached("row sizes", lambda: V.matrix.abs_dot(ones))
        sizes = (sizes if V.p is None else np.abs(V.p) * sizes) + (0.0 if V.q is None else np.abs(V.q))
        least, most = sizes.min(), sizes.max()
        return least / sizes if _EMPTY_ROW * most < least < most / _UNEVEN_ROWS else ones


class _Cycle:
    """The least weighted residual over a growing space, from a `first` residual of norm 1."""

    def __init__(
        self, V: Operator, inverse: Inverse, weights: Array, first: Array, corrections: list[Array], vectors: Array
    ) -> None:
        self._V, self._inverse, self._weights, self._corrections = V, inverse, weights, corrections
        self._basis, self._directions = vectors
        self._length = length = len(self._basis) - 1
        self._triangle, self._rotations = np.empty((length, length + 1)), np.empty((3, length + 1))
        self._basis[0] = first
        self._rotations[2, 0] = self.estimate = 1.0
        self.count = 0

    @property
    def is_full(self) -> bool:
        return self.count == self._length

    def extend(self) -> bool:
        """Add a direction. False if there is no room, or it adds nothing."""
        k, spare = self.count, self._length - self.count
        if spare == 0:
            return False
        recalled = k > 0 and spare <= len(self._corrections)
        direction = self._corrections[-spare] if recalled else self._inverse.apply(self._basis[k] / self._weights)
        # An operator may be the user's function, which must never see a point that is not finite.
        if self._V.matrix.kind == "operator" and not norm(direction) < math.inf:
            return False
        self._directions[k] = direction
        estimate = extend_basis(self._basis, k, self._V.dot(direction), self._weights, self._triangle, self._rotations)
        if math.isnan(estimate):
            return False
        self.estimate, self.count = estimate, k + 1
        return True

    def correction(self) -> Array:
        correction = np.zeros(self._weights.size)
        combine_directions(self.count, self._triangle, self._rotations[2], self._directions, correction)
        return correction


def _iterations_to(needed: float, gains: list[float]) -> float:
    """How many more iterations the gain needs, at the rate of the later half of those so far."""
    window = len(gains) // 2
    return max(needed - gains[-1], 0.0) * window / max(gains[-1] - gains[-1 - window], 1e-12)


def damped_in_krylov_space(V: Operator, rhs: Array, scale: Array, damping: float, watch: Watch) -> LinearStep:
    """The damped step of a square V that has no transpose, within a small Krylov space of V diag(scale)."""
    basis, images, direction = np.empty((0, rhs.size)), np.empty((0, rhs.size)), rhs
    for count in range(min(rhs.size, _DAMPED_SPACE)):
        watch.tick("GMRES iteration", count)
        length = norm(direction)
        for _ in range(2):
            direction = direction - (basis @ direction) @ basis
        if not norm(direction) > _DEPENDENT * length:
            break
        basis = np.vstack([basis, direction / norm(direction)])
        direction = V.dot(scale * basis[-1])
        images = np.vstack([images, direction if norm(direction) < math.inf else np.zeros(rhs.size)])
    count = len(basis)
    stacked = np.vstack([images.T, damping * np.eye(count)])
    y = np.linalg.lstsq(stacked, np.append(rhs, np.zeros(count)), rcond=None)[0]
    return LinearStep(scale * (y @ basis), norm(rhs - y @ images) / norm(rhs), count, "gmres", "solved")

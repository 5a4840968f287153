"""The projection on a badly scaled polyhedron, by Mehrotra's predictor and corrector (SIAM J. Optim. 2, 1992).

Each finite limit of an unknown or an inequality has a slack t > 0 and a multiplier z > 0, and Newton's method drives
every t·z to 0 together. Newton's steps do not depend on units, but the fixed regularisation that makes QP libraries
fast does: they stall once the unknowns' units are some orders apart. This method pivots instead, at a few times the
cost, and measures each constraint against its own terms. Limits are moved out by an amount that shrinks with t·z,
since on a set with no interior the multipliers would otherwise grow until their rounding hides the answer.
"""

import numpy as np

from fastinexp.arrays import EPS, Array
from fastinexp.sets.polyhedral.constraints import Constraints, scaled
from fastinexp.sets.polyhedral.gram import Augmented
from fastinexp.sets.polyhedral.libraries import Guess
from fastinexp.watch import Watch

_MOST_STEPS = 150  # Hard sets take 30 to 80.
_CONVERGED = 1e-13  # Of the squared distance. Polishing can tell the active constraints from here.
_JAMMED = 1e-6  # Steps get this short when the set is empty.
_PATIENCE = 5  # Steps that gain nothing, because they are jammed or because t·z is down to rounding.
_TO_BOUNDARY = 0.995  # The share of the longest step that is taken.
# The first slacks, over the worst violation. The method jams if the set is much farther off than that, and takes about
# one more step for each order that it is nearer.
START_MARGINS = (10.0, 1e12)
_WIDENING = 1e-6  # Of a limit's terms. Multipliers stay within its inverse of their natural size.
_LEAST_WIDENING = 4 * EPS  # An interior that is thinner than rounding is none.
_TIGHT = 1e-10  # Of a limit's terms. A smaller slack has few correct digits.
_SOFTNESS = 1e-22  # Equalities yield this much to their multipliers, so that dependent ones get the least that serve.


class _Iterate:
    """Lengths are in units of y's worst violation. Rows are unit rows, on the unknowns x that can move."""

    def __init__(self, system: Constraints, y: Array, margin: float) -> None:
        rows, self.free = system.rows, system.lower < system.upper
        self.matrix = rows.unit[:, self.free]
        self.sizes = abs(self.matrix)
        fixed_part, fixed_terms = np.divide(rows.at(np.where(self.free, 0.0, system.lower)), rows.norms)
        low, high = system.low - system.give / 2, system.high + system.give / 2
        least = np.concatenate([system.lower[self.free], low / rows.norms - fixed_part])
        most = np.concatenate([system.upper[self.free], high / rows.norms - fixed_part])
        values = self._values(y[self.free])
        self.unit = np.maximum(least - values, values - most).max()
        least, most, self.y = least / self.unit, most / self.unit, y[self.free] / self.unit
        n, self.fixed_terms = self.y.size, fixed_terms / self.unit
        is_constant = np.diff(self.matrix.indptr) == 0  # Such a row could only jam the steps, so it reads 0 = 0.
        self.equal = (low == high) | is_constant
        self.targets = np.where(self.equal & ~is_constant, least[n:], 0.0)
        ranged = np.concatenate([np.ones(n, dtype=bool), ~self.equal])
        floors, caps = np.flatnonzero(ranged & np.isfinite(least)), np.flatnonzero(ranged & np.isfinite(most))
        # Each limit reads sign · (x, A·x)[place] + t = limit.
        self.places = np.concatenate([floors, caps])
        self.signs = np.concatenate([-np.ones(floors.size), np.ones(caps.size)])
        self.limits = np.concatenate([-least[floors], most[caps]])
        self.x, self.equality_multipliers = np.clip(self.y, least[:n], most[:n]), np.zeros(self.equal.size)
        # The first slacks are large in balanced units, and the multipliers centre them.
        self.columns, values = rows.balanced.columns[self.free], self._values(self.x)
        units = np.concatenate([self.columns, 1 / (rows.balanced.rows * rows.norms)])
        spans = margin * (np.maximum(least - values, values - most) / units).max() * units
        self.t = np.maximum(self.limits - self.signs * values[self.places], spans[self.places])
        self.z = spans[:n].max(initial=1.0) ** 2 / self.t

    def _values(self, x: Array) -> Array:
        return np.concatenate([x, self.matrix @ x])

    def _gathered(self, values: Array) -> Array:
        return np.bincount(self.places, values, sum(self.matrix.shape)).astype(np.float64)

    def multipliers(self) -> Array:
        """Of the unknowns that can move, and then of the rows."""
        multipliers = self._gathered(self.signs * self.z)
        multipliers[self.x.size :] += self.equality_multipliers
        return multipliers

    def measure(self) -> tuple[float, float]:
        """Find the residuals. Return the share of the squared distance that is in doubt, and the share of t·z."""
        x, n, multipliers, values = self.x, self.x.size, self.multipliers(), self._values(self.x)
        self.square = max((x - self.y) @ (x - self.y), 1.0)
        self.misses = np.where(self.equal, self.targets - values[n:], 0.0)
        self.overshoots = self.signs * values[self.places] + self.t - self.limits
        self.overshoots[np.abs(self.overshoots) <= 2 * EPS * self.t] = 0.0  # The rounding of a limit that is far off.
        self.gradient = x - self.y + multipliers[:n] + multipliers[n:] @ self.matrix
        terms = np.abs(x) + self.columns * np.mean(np.abs(x) / self.columns)
        self.terms = np.concatenate([terms, self.sizes @ terms + self.fixed_terms])
        cost = self.z @ np.abs(self.overshoots) + np.abs(self.equality_multipliers) @ np.abs(self.misses)
        worst = max(np.abs(self.misses).max(), self.overshoots.max(initial=0.0)) / np.sqrt(self.square)
        products = self.t @ self.z / self.square
        return float(max(products + (cost + self.gradient @ self.gradient) / self.square, worst)), float(products)

    def step(self) -> float:
        """Move, and return the share of Newton's step that was taken."""
        t, z, n = self.t, self.z, self.x.size
        stiffness = self._gathered(z / t)
        widths = 1 / np.sqrt(1 + stiffness[:n])
        softness = np.where(self.equal, _SOFTNESS * self.terms[n:] ** 2 / self.square, 1 / stiffness[n:])
        factor = Augmented(scaled(self.matrix, np.ones(softness.size), widths), softness)
        is_tight = (t < _TIGHT * self.terms[self.places]) & (z / t > stiffness[self.places] / 2)
        misses = self.misses + softness * self.equality_multipliers

        def direction(mean: float, curvature: Array | float) -> tuple[Array, Array, Array, Array]:
            """Towards t·z = mean."""
            widening = _WIDENING * min(1.0, mean * t.size / self.square) * np.minimum(self.terms, np.sqrt(self.square))
            overshoots = self.overshoots - (widening + _LEAST_WIDENING * self.terms)[self.places]
            pull = self._gathered(self.signs * (mean - curvature - t * z + z * overshoots) / t)
            dx, rows = factor.solve(-widths * (self.gradient + pull[:n]), misses - softness * pull[n:])
            # A stiff row's change is known better from its multiplier than from A·dx.
            changes = np.concatenate([widths * dx, softness * (rows - pull[n:])])
            dt = -overshoots - self.signs * changes[self.places]
            dz = (mean - curvature - z * dt) / t - z
            # Where t is all but 0, dividing by it magnifies dt's rounding, so the balance of forces gives dz.
            forces = np.concatenate([-self.gradient - changes[:n] - rows @ self.matrix, rows])
            dz += is_tight * self.signs * (forces - self._gathered(self.signs * dz))[self.places]
            return changes[:n], rows * self.equal, dt, dz

        dx, dl, dt, dz = direction(0.0, 0.0)
        if t.size:
            length = min(1.0, _longest(t, dt), _longest(z, dz))
            centring = min(1.0, (t + length * dt) @ (z + length * dz) / (t @ z)) ** 3
            dx, dl, dt, dz = direction(centring * (t @ z) / t.size, length * dt * dz)
        length = min(1.0, _TO_BOUNDARY * min(_longest(t, dt), _longest(z, dz)))
        self.x, self.equality_multipliers = self.x + length * dx, self.equality_multipliers + length * dl
        self.t, self.z = t + length * dt, z + length * dz
        return length

    def guess(self, system: Constraints, y: Array) -> Guess:
        point, found, n = system.lower.copy(), self.unit * self.multipliers(), self.x.size
        point[self.free] = self.unit * self.x
        bounds = y - point - system.rows.normals @ found[n:]
        bounds[self.free] = found[:n]
        return Guess(system.clip(point), np.concatenate([bounds, found[n:]]))


def _longest(values: Array, changes: Array) -> float:
    """The step at which the first value reaches 0."""
    return float((values[changes < 0] / -changes[changes < 0]).min(initial=np.inf))


def by_interior_point(system: Constraints, y: Array, margin: float, watch: Watch | None) -> Guess | None:
    """The best iterate, for a y whose nearest point between the bounds is outside the set."""
    if not (system.lower < system.upper).any():
        return None
    with np.errstate(all="ignore"):  # On an empty set the iterates overflow, which ends the run.
        iterate = _Iterate(system, y, margin)
        best, least, idle, length = None, np.inf, 0, 1.0
        for count in range(_MOST_STEPS):
            doubt, products = iterate.measure()
            idle = 0 if doubt < least / 2 else idle + (products < _CONVERGED or length < _JAMMED)
            if doubt < least:
                best, least = iterate.guess(system, y), doubt
            if not _CONVERGED < doubt < np.inf or idle >= _PATIENCE:
                break
            if watch is not None:
                watch.tick("projecting, interior-point step", count)
            try:
                length = iterate.step()
            except np.linalg.LinAlgError:
                break
    return best

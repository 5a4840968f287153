"""The linear oracle of a polyhedron: a point that minimises ⟨c, z⟩.

HiGHS's answer is checked on the true constraints, each against its own terms: the point is feasible, rows with a
multiplier are at their limits, and the reduced costs c + Aᵀλ have the signs that the bounds allow. What fails is zoomed
in on, and "unbounded" needs a verified ray.
"""

import numpy as np

from fastinexp.arrays import Array
from fastinexp.sets.polyhedral.certificates import proves_unbounded
from fastinexp.sets.polyhedral.constraints import Constraints, typical_size
from fastinexp.sets.polyhedral.highs import FAR, MOST_ZOOMS, TOLERANCE, LinearProgram, moved, room
from fastinexp.sets.region import ProjectionError
from fastinexp.watch import Watch

_SETTLED = 1e-11  # Of a sum's terms. A smaller error is the rounding of a solve with the basis.
_NEGLIGIBLE = 1e-60  # Of the typical limit. Zooming in this far is a chase after the noise in a 0.
_IN_SIGHT = 1e3 * TOLERANCE  # A wrong reduced cost is magnified to this, so that HiGHS acts on it.
_LARGEST_COST = 1e18  # HiGHS takes 1e20 for infinity.


class VertexOracle:
    """It keeps HiGHS's basis from one cost to the next."""

    def __init__(self, system: Constraints, watch: Watch | None) -> None:
        self._system, self._program = system, LinearProgram(system.rows.balanced.matrix, watch)
        self._normals, self._normal_sizes = system.rows.balanced_normals
        self._home = np.zeros(system.lower.size), typical_size(system)
        self._look(*self._home)

    def _look(self, origin: Array, unit: float) -> None:
        self._origin, self._unit = origin, unit
        spans = room(self._system, origin, unit)
        if (farthest := -min(span.min() for span in spans)) > FAR:  # The whole set is out of sight.
            self._look(origin, unit * 2.0 ** np.ceil(np.log2(min(farthest, 1e300))))
        else:
            self._program.set_limits(*spans)
            self._is_home = origin is self._home[0] and unit == self._home[1]

    def minimise(self, c: Array) -> Array | None:
        """A minimiser, feasible to about 1e-11, or None if there is proven to be none.

        Raises:
            ProjectionError: If that could not be decided.
        """
        system, columns = self._system, self._system.rows.balanced.columns
        if not self._is_home:
            self._look(*self._home)
        cost = c / (np.abs(c).max() or 1.0) * columns
        cost /= np.abs(cost).max() or 1.0
        self._program.set_cost(cost)
        settled = None
        for _ in range(MOST_ZOOMS):
            verdict = self._program.run()
            if verdict == "unbounded" and proves_unbounded(system, c, columns * self._program.ray()):
                return None
            if verdict != "optimal":
                if not self._zoom_out(verdict == "unbounded"):
                    break
                continue
            step, multipliers = self._program.solution()
            x = self._unit * columns * step
            x = system.clip(x) if self._is_home else moved(system, self._origin, x)
            if (miss := self._primal_error(x, multipliers)) > _NEGLIGIBLE * self._home[1]:
                self._look(x, miss)
                continue
            settled, wrong = x, self._dual_error(x, cost, multipliers)
            if not 0 < wrong < _IN_SIGHT or np.abs(cost).max() * _IN_SIGHT > _LARGEST_COST * wrong:
                break
            cost = cost * (_IN_SIGHT / wrong)
            self._program.set_cost(cost)
        if settled is None:
            raise ProjectionError
        return settled

    def _zoom_out(self, is_open: bool) -> bool:
        """Bring the next limits into sight, or else lose sight of the rounding that HiGHS has tripped over."""
        spans = np.concatenate(room(self._system, self._origin, self._unit))
        factor = spans.min(initial=np.inf, where=spans > FAR) if is_open else np.sqrt(FAR)
        if factor < np.inf:
            self._look(self._origin, self._unit * 2.0 ** np.round(np.log2(factor)))
        return bool(factor < np.inf)

    def _primal_error(self, x: Array, multipliers: Array) -> float:
        """The worst miss of a row that matters beside its terms, in balanced units."""
        system = self._system
        values, sizes = system.rows.at(x)
        above, below = values - system.high, system.low - values
        held = np.where(multipliers > TOLERANCE, -above, np.where(multipliers < -TOLERANCE, -below, 0.0))
        miss = np.maximum(np.maximum(above, below), held)
        matters = (miss > _SETTLED * sizes + system.give) & (miss < np.inf)
        return float((miss * system.rows.balanced.rows).max(initial=0.0, where=matters))

    def _dual_error(self, x: Array, cost: Array, multipliers: Array) -> float:
        """The largest reduced cost that matters beside its terms, and whose unknown could move to gain from it."""
        system = self._system
        multipliers = np.where(np.isinf(np.where(multipliers > 0, system.high, system.low)), 0.0, multipliers)
        reduced = cost + self._normals @ multipliers
        gains = np.where(reduced > 0, x > system.lower, x < system.upper)
        matters = np.abs(reduced) > _SETTLED * (np.abs(cost) + self._normal_sizes @ np.abs(multipliers))
        return float(np.abs(reduced).max(initial=0.0, where=gains & matters))

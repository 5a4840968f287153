"""The units of unknowns that start at 0, where f itself has to show them.

Such an unknown may stay tiny while f adds it to larger numbers, as in log(1 + x). Its differences, its weight and its
rounding error then depend on a size that x never has. A difference quotient with the step h is off by about r/h + h/c,
for f's resolution r and the length c over which it bends (Stepleman and Winarsky, 1979). So as h climbs, the quotients
first settle and then drift apart again. Where they do, c is the unit.
"""

import math
from collections.abc import Iterator

import numpy as np

from fastinexp.arrays import Array, Mask
from fastinexp.derivatives.functions import UserFunction
from fastinexp.sets.region import Region

# The ratio of one step to the last, and that while f does not respond. Round ones could fall in with its stairs.
_RUNG, _SILENT_RUNG = 13.7, 2570.0
# Steps end at the size of the largest unknown, or at this multiple of it once they have shown noise.
_FARTHEST = 1e12
# The first step is this share of the unknown or, if that is 0, the second share of the largest.
_FIRST, _FIRST_AT_ZERO = 1e-8, 1e-20
# From below the resolution of a tiny unknown, in double precision, to the bend.
_MOST_RUNGS = 40
# The first two quotients show noise if they differ by the first share. Beyond the second, any two disagree.
_CLEAN, _APART = 1e-6, 0.05
# A bend announces itself one step earlier, by a disagreement between these shares. A kink or a stair does not.
_DRIFT = (3e-3, 0.3)
# A stair can pass for a bend, so steps go on this much further, unless they keep disagreeing by the second share.
_BEYOND, _FAR_APART = 1e8, 0.3
# Each unknown takes a dozen evaluations or two, and each measurement at another point can find more of them.
_MOST_UNKNOWNS, _MOST_MEASUREMENTS = 500, 3


class Units:
    """`sizes` holds each unit that has been found and `steps` its best step for a difference, or else 0."""

    def __init__(self, function: UserFunction, region: Region) -> None:
        self._function, self._region = function, region
        self.sizes, self.steps = np.zeros((2, region.lower.size))
        self.are_known = False
        self._measurements = 0

    @property
    def found(self) -> Array | None:
        return self.sizes if self.are_known else None

    def measure(self, from_zero: Mask, x: Array) -> bool:
        """Look at the end x of a failed attempt, and say whether that showed any more."""
        region = self._region
        wanted = np.flatnonzero(from_zero & (self.sizes == 0) & (region.lower < region.upper))
        if not (region.is_box and 0 < wanted.size <= _MOST_UNKNOWNS and self._measurements < _MOST_MEASUREMENTS):
            return False
        self._measurements += 1
        f, largest = self._function(x), np.abs(x).max() or 1.0
        for j in wanted.tolist():
            self.sizes[j], self.steps[j] = self._climb(x, f, j, largest)
        self.are_known = bool(self.sizes.any())
        return bool(self.sizes[wanted].any())

    def _climb(self, x: Array, f: Array, j: int, largest: float) -> tuple[float, float]:
        """The unit and the best step, or zeros if f shows no noise below a bend."""
        last, best, found, is_noisy = math.inf, (math.inf, 0.0), (0.0, 0.0), False
        for length, error in self._rungs(x, f, j, largest):
            if found[0] and (min(last, error) > _FAR_APART or length > _BEYOND * found[0]):
                break
            if error > _APART > last and _DRIFT[0] < last / error < _DRIFT[1]:
                if not is_noisy:
                    break
                found = length / error, best[1]
            is_noisy |= error > (_CLEAN if last == math.inf else _APART)
            # Below its resolution f may be straight too, with only some of its terms.
            best = (math.inf, 0.0) if error > _APART else min(best, (error, length / math.sqrt(_RUNG)))
            last = error
            if length > largest * (_FARTHEST if is_noisy else 1.0):
                break
        return found

    def _rungs(self, x: Array, f: Array, j: int, largest: float) -> Iterator[tuple[float, float]]:
        """Ever longer steps in unknown j, each with how far its quotients are from the last one's."""
        lower, upper = self._region.lower[j], self._region.upper[j]
        length, y, last = _FIRST * abs(x[j]) or _FIRST_AT_ZERO * largest, x.copy(), None
        for _ in range(_MOST_RUNGS):
            y[j] = x[j] + (length if upper - x[j] >= x[j] - lower else -length)
            if not (lower <= y[j] <= upper and np.isfinite(slopes := (self._function(y) - f) / (y[j] - x[j])).all()):
                return
            if last is not None:
                yield length, _disagreement(last, slopes)
            last, length = slopes, length * (_RUNG if slopes.any() else _SILENT_RUNG)


def _disagreement(slopes: Array, others: Array) -> float:
    """In the equation that is worst off, as a share of its slope."""
    sizes = np.maximum(np.abs(slopes), np.abs(others))
    return float((np.abs(slopes - others)[sizes > 0] / sizes[sizes > 0]).max()) if sizes.any() else 1.0

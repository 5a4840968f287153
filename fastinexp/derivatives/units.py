"""The units of unknowns that start at 0, where f itself has to show them.

Such an unknown may stay tiny while f adds it to larger numbers, as in log(1 + x). Its differences, its weight and its
rounding error then depend on a size that x never has. A difference quotient with the step h is off by about r/h + h/c,
for f's resolution r and the length c over which it bends (Stepleman and Winarsky, 1979). So as h climbs, the quotients
first settle and then drift apart again. Where they do, c is the unit.
"""

import math

import numpy as np

from fastinexp.arrays import Array
from fastinexp.derivatives.functions import UserFunction
from fastinexp.sets.region import Region

# The ratio of one step to the last, and that while f does not respond. Round ones could fall in with its stairs.
_RUNG, _SILENT_RUNG = 13.7, 2570.0
# An unknown that changes nothing over this multiple of the largest does not enter f.
_FARTHEST = 1e6
# The first step is this share of the unknown or, if that is 0, the second share of the largest.
_FIRST, _FIRST_AT_ZERO = 1e-8, 1e-20
# From below the resolution of a tiny unknown, in double precision, to the bend.
_MOST_RUNGS = 26
# Quotients that agree to the first share from the outset need no unit. Beyond the second, they disagree.
_CLEAN, _APART = 1e-6, 0.05
# A bend announces itself one step earlier, by a disagreement between these shares. A kink or a stair does not.
_DRIFT = (3e-3, 0.3)
# Each unknown takes at least two evaluations, and each measurement at another point can find more of them.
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

    def measure(self, x0: Array, x: Array) -> bool:
        """Look at the end x of a failed attempt, and say whether that showed any more."""
        region = self._region
        wanted = np.flatnonzero((x0 == 0) & (self.sizes == 0) & (region.lower < region.upper))
        if not (region.is_box and 0 < wanted.size <= _MOST_UNKNOWNS and self._measurements < _MOST_MEASUREMENTS):
            return False
        self._measurements += 1
        f, largest = self._function(x), np.abs(x).max() or 1.0
        for j in wanted:
            self.sizes[j], self.steps[j] = self._climb(x, f, j, largest)
        self.are_known = bool(self.sizes.any())
        return bool(self.sizes[wanted].any())

    def _climb(self, x: Array, f: Array, j: int, largest: float) -> tuple[float, float]:
        above, below = self._region.upper[j] - x[j], x[j] - self._region.lower[j]
        length, y = _FIRST * abs(x[j]) or _FIRST_AT_ZERO * largest, x.copy()
        last, errors = None, list[float]()
        for rung in range(_MOST_RUNGS):
            y[j] = x[j] + (length if above >= below else -length)
            if not self._region.lower[j] <= y[j] <= self._region.upper[j]:
                break
            slopes = (self._function(y) - f) / (y[j] - x[j])
            if not np.isfinite(slopes).all():
                break
            if last is not None:
                errors.append(_disagreement(last, slopes))
                if errors[0] < _CLEAN or (length > _FARTHEST * largest and not slopes.any()):
                    break
                if rung > 1 and errors[-1] > _APART > errors[-2] and _DRIFT[0] < errors[-2] / errors[-1] < _DRIFT[1]:
                    return length / errors[-1], length / _RUNG ** (rung - 0.5 - int(np.argmin(errors)))
            last, length = slopes, length * (_RUNG if slopes.any() else _SILENT_RUNG)
        return 0.0, 0.0


def _disagreement(slopes: Array, others: Array) -> float:
    """In the equation that is worst off, as a share of its slope."""
    sizes = np.maximum(np.abs(slopes), np.abs(others))
    return float((np.abs(slopes - others)[sizes > 0] / sizes[sizes > 0]).max()) if sizes.any() else math.inf

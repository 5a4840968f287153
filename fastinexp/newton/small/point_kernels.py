"""Where the compiled loop asks for f: trial points, differences and further starts, all of them in the set.

The loop itself knows only bounds. On the simplex Σx = t it solves f(t·y / Σy) = 0 and Σy = t for y ≥ 0, so that a step
along any axis is allowed. A budget is a simplex with one more unknown, for what is left over.
"""

import math

from fastinexp.arrays import EPS, Array
from fastinexp.compiled.jit import inlined_part, part
from fastinexp.compiled.measures import hold_back
from fastinexp.newton.small.layout import (
    LOWER,
    POINTS,
    PROBE_SIZE,
    PROBES,
    SCALE,
    SIZE,
    SPARE,
    START,
    STEP,
    TERMS,
    TRIAL,
    UPPER,
    F,
    Scalars,
    X,
)
from fastinexp.newton.small.size_kernels import short_loops
from fastinexp.newton.verdict.kernels import LONGEST_DIFFERENCE, probe_point, uneven

# A step past a bound stops short of it by this share of the distance, since f is often infinite on the bound.
_MARGIN = 0.1
# An unknown this far below its scale is tried at 0. No relative test could pass it elsewhere.
_VANISHED = 1e-14
_DIFFERENCE = math.sqrt(EPS)
# A difference that changes no equation by this share of its terms is mostly rounding error, and is made longer.
_FAINT, _LENGTHENING = 1e-11, 1e4
# Steps are mended this many times, and more often if they change nothing at all.
_RESIZINGS, _RESIZINGS_IF_FLAT = 2, 5
# Further starts spread over this many powers of ten at first, and this many more each time.
_DECADES, _MORE_DECADES, _MOST_DECADES = 0.5, 0.3, 4.0


@inlined_part
def place_trial(s: Scalars, w: Array, n: int) -> bool:
    """TRIAL is X + length · STEP, held inside the bounds. Says whether a bound held it back."""
    short_loops()
    s.snapped = False
    for j in range(n):
        x = w[X, j]
        y = x + s.length * w[STEP, j]
        if s.may_snap and 0.0 < abs(y) < _VANISHED * w[SCALE, j]:
            y, s.snapped = 0.0, True
        w[TRIAL, j] = y if abs(y) < math.inf else x
    # A budget's slack may land on its bound, since f does not see it.
    held = s.bounded and hold_back(w[X, : min(n, s.unknowns)], w[TRIAL, :n], w[LOWER], w[UPPER], _MARGIN)
    for j in range(n):
        w[POINTS, j] = w[TRIAL, j] = min(max(w[TRIAL, j], w[LOWER, j]), w[UPPER, j])
    return held


@inlined_part
def place_probe(s: Scalars, w: Array, n: int) -> None:
    """The verdict's one probe, or after a stall the next of two, on either side of x."""
    short_loops()
    probe = w[PROBES + s.probes]
    probe_point(w[X, :n], w[START], w[LOWER], w[UPPER], w[PROBE_SIZE], probe)
    for j in range(n):
        # Those two take another direction, in case an equation's terms cancelled along the first.
        if s.is_stalled and (j + s.probes) % 2:
            probe[j] = min(max(w[X, j] - (probe[j] - w[X, j]), w[LOWER, j]), w[UPPER, j])
        w[POINTS, j] = probe[j]


@inlined_part
def place_differences(w: Array, n: int) -> None:
    """Point j moves unknown j, the other way if a bound is in the way. SPARE gets the steps."""
    short_loops()
    for j in range(n):
        for k in range(n):
            w[POINTS + j, k] = w[X, k]
        x, step = w[X, j], _DIFFERENCE * w[SIZE, j]
        if not w[LOWER, j] <= x + step <= w[UPPER, j]:
            step = math.copysign(step, (w[UPPER, j] - x) - (x - w[LOWER, j]))
        moved = min(max(x + step, w[LOWER, j]), w[UPPER, j])
        w[POINTS + j, j] = moved = moved if abs(moved) < math.inf else x
        w[SPARE, j] = moved - x


@inlined_part
def divide_differences(w: Array, tries: int, m: int, n: int) -> bool:
    """Fill V, with 0 where it is not finite. Says whether a step has been resized for another try after these."""
    short_loops()
    values, V = POINTS + m, POINTS + 2 * m
    is_flat = True
    for i in range(m):
        terms = abs(w[F, i])
        for j in range(n):
            slope = (w[values + j, i] - w[F, i]) / w[SPARE, j]
            w[V + i, j] = slope = slope if abs(slope) < math.inf else 0.0
            terms += abs(slope * w[X, j])
            is_flat &= w[values + j, i] == w[F, i]
        w[TERMS, i] = terms
    resized = False
    for j in range(n if tries <= (_RESIZINGS_IF_FLAT if is_flat else _RESIZINGS) else 0):
        is_clear, is_finite = False, True
        for i in range(m):
            change = abs(w[values + j, i] - w[F, i])
            is_clear |= change > _FAINT * w[TERMS, i]
            is_finite &= change < math.inf
        if not (is_clear and is_finite):
            w[SIZE, j] *= _LENGTHENING if is_finite else -1.0
            resized = True
    return resized


@inlined_part
def has_long_differences(w: Array, n: int) -> bool:
    """Beside the sizes of the verdict's probe."""
    short_loops()
    found = False
    for j in range(n):
        found |= _DIFFERENCE * abs(w[SIZE, j]) > LONGEST_DIFFERENCE * w[PROBE_SIZE, j]
    return found


@inlined_part
def copy_jacobian(s: Scalars, w: Array, m: int, n: int) -> bool:
    """Fill V from the user's Jacobian, whose rows are where values arrive. Says whether it is finite."""
    short_loops()
    given, V = POINTS + m, POINTS + 2 * m
    check = 0.0
    for i in range(m):
        along = 0.0
        for j in range(n):
            w[V + i, j] = 1.0 if i >= s.equations else w[given + i, j] if j < s.unknowns else 0.0
            along += w[V + i, j] * w[X, j]
        check += along
        if s.total > 0.0 and i < s.equations:
            for j in range(n):
                w[V + i, j] -= along / s.total
    return abs(check) < math.inf


@part
def onto_simplex(w: Array, row: int, total: float, n: int) -> float:
    """Scale a row to the total, and return by how much its sum passed that. The sum is Kahan's."""
    mass = lost = 0.0
    for j in range(n):
        term = w[row, j] - lost
        lost = ((mass + term) - mass) - term
        mass += term
    factor = total / mass
    for j in range(n):
        w[row, j] = w[row, j] * factor if 0.0 < factor < math.inf else total / n
    return mass - total


@part
def draw_start(w: Array, attempt: int, n: int) -> None:
    """Put a further start in TRIAL. In turn it is to one side of the first, to the other, and far nearer to 0."""
    largest, way = 0.0, (attempt - 1) % 3
    for j in range(n):
        largest = max(largest, abs(w[START, j]))
    for j in range(n):
        x, lower, upper = w[START, j], w[LOWER, j], w[UPPER, j]
        share, toss = uneven(2 * (attempt * n + j)) - 0.5, uneven(2 * (attempt * n + j) + 1) - 1.0
        size = abs(x) if x != 0.0 else max(largest, 1.0)
        spread = 10.0 ** (min(_DECADES + _MORE_DECADES * attempt, _MOST_DECADES) * (1.5 * share - 0.5))
        y = x + math.copysign(size * spread, way - 0.5 if j == 0 else toss)
        if way == 2 and x != 0.0:
            y = x * 10.0 ** (-min(_DECADES * attempt, _MOST_DECADES) * math.sqrt(share))
        if upper - lower < math.inf and (attempt % 2 == 1 or not lower < y < upper):
            y = lower + share * (upper - lower)
        elif not lower < y < upper:
            # Small values matter as much as large ones next to a bound.
            y = (lower if y <= lower else upper) + math.copysign(size / spread, x - y) * share
        w[TRIAL, j] = min(max(y, lower), upper) if abs(y) < math.inf else x

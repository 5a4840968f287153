"""The second question: is the rounding error itself negligible?

Far enough along a null direction, any point solves an inconsistent system to within rounding. So the terms of each
equation must not dwarf the least size that it had on the way. Ill-conditioned problems have large terms too, and they
pass in another way: x is well determined if an error of that size in f moves it by little, δ = V⁻¹(rounding), and f
really changes along δ as V says.
"""

from collections.abc import Callable

import numpy as np

from fastinexp.arrays import Array
from fastinexp.compiled.measures import largest_ratio, norm
from fastinexp.derivatives.checks import uneven_signs
from fastinexp.linear.operator import Operator
from fastinexp.linear.solver import LinearSolver
from fastinexp.newton.point import Point
from fastinexp.newton.tuning import SMALL_SYSTEM
from fastinexp.newton.verdict.kernels import FULL_PRECISION, MOST_GROWTH
from fastinexp.newton.verdict.probes import FAR, Probes
from fastinexp.newton.verdict.rounding import Rounding
from fastinexp.newton.verdict.trail import Trail

# The growth of terms allowed where V has changed on the way. One grown equation, mixed in, swamps the others' slopes.
MOST_NONLINEAR_GROWTH = 1e4
# And that allowed once x has run off before, or in single precision, where this much hides a miss of 1e-4.
MOST_SUSPECT_GROWTH = 100.0
# x has run off from an earlier point if an unknown has grown this many times.
_RUN = 10.0
# An unknown that has grown this many times is worth an evaluation.
_LEAP = 1e4
# An unknown below this share of the largest is jitter about 0, and its growth means nothing.
_JITTER = 1e-10
# A stall was a real miss. It is not mended where the rounding error has grown to this share of it.
_SHARE_OF_STALL = 1e-2
# f is probed this many times δ away, so that the change stands clear of the rounding error.
_AMPLIFIED = 64.0
# V may be wrong by this share of δ. Along a null direction that it hides, it is wrong by all of it.
_MOST_WRONG = 0.4
# Among many unknowns, no δ counts as less than this share of the largest, each in its own units.
_CHANCE = 1e-3
# With exact terms and no function to probe, δ may be this share of x. A singular V makes it about 1.
_MOST_DOUBT = 1e-4
# A row of V that is this many times what f shows comes from a difference that went astray, and determines nothing.
_OVERSTATED = 1e3
# These solves only size δ. A residual above the second share shows that V is singular.
_ETA, _CONSISTENT = 1e-6, 1e-3
# Up to this many entries, V is taken apart by a singular value decomposition.
MOST_DECOMPOSED = 1000 * 1000

Inverse = Callable[[Array], Array | None]


def has_run_off(probes: Probes, rounding: Rounding, trail: Trail, allowed: float = MOST_GROWTH) -> bool:
    """Whether x has grown until rounding could hide a miss that would have shown at an earlier point."""
    claim, start, sizes = probes.claim, np.abs(probes.start), np.abs(probes.x)
    is_jitter = (probes.x0 == 0) & (sizes <= np.maximum(start, _JITTER * sizes.max()))
    sizes = np.where(is_jitter, 0.0, sizes)
    # An unknown that has come back to about its start has not run off, whatever it did on the way.
    peak = np.maximum.reduce([np.abs(point.x) for point in trail.path])
    running = sizes * (sizes >= np.minimum(peak / _RUN, np.where(start > 0, _RUN * start, np.inf)))
    most_growth = np.where(rounding.confirmed, allowed, MOST_SUSPECT_GROWTH)

    def smaller(points: list[Point], than: Array) -> list[tuple[Array, Array]]:
        return [claim.recall(point) for point in points if (than > _RUN * np.abs(point.x)).any()]

    # Unknowns that only passed through 0 on the way have not grown. A stall counts wherever it was.
    grown_sizes = running * (running > _RUN * start)
    earlier, stalls = smaller(trail.path, grown_sizes), smaller(trail.stalls, running)
    if not earlier and not stalls:
        return False
    terms = claimed = claim.V.abs_dot(sizes)
    if not rounding.confirmed.all():
        terms = np.where(rounding.confirmed, terms, probes.terms_over(sizes))
    growth = running / np.where(probes.x0 != 0, start, start.max() or np.inf)
    leapt = growth > _LEAP
    if leapt.any():
        # Other unknowns may have made the terms large all the way. This is x with the leap taken back.
        witness = probes.at(probes.inside(np.where(leapt, probes.x0 - probes.x, 0.0)))
        earlier.append((witness.f, claim.V.abs_dot(np.abs(witness.x))))
    # Beside the start, an equation that is about as large as it was there has only dipped on the way.
    f, its_terms = claim.recall(trail.path[0])
    has_dipped = (terms <= MOST_SUSPECT_GROWTH * (np.abs(f) + its_terms)) & (start.any() and growth.max() <= _RUN)
    # Along a null direction the grown unknowns dwarf every residual that they were to remove, whatever the other terms.
    grown = claim.V.abs_dot(grown_sizes)
    is_in_vain = (np.abs(f) <= grown / MOST_GROWTH)[grown > 0].all()
    if is_in_vain and (grown > MOST_SUSPECT_GROWTH * (np.abs(f) + its_terms)).any():
        return True
    for f, its_terms in earlier:
        size = np.abs(f) + its_terms
        if ((size > 0) & (size < terms / most_growth) & ~has_dipped).any():
            return True
    # A wave changes little over any distance, though its terms and its rounding error grow.
    levels, terms = rounding.likely_levels(probes, terms), np.maximum(terms, claimed)
    return any(
        (_SHARE_OF_STALL * np.abs(f) <= levels).all()
        and ((terms > _RUN * its).any() or (np.abs(f) <= _SHARE_OF_STALL * levels).all())
        for f, its in stalls
    )


def is_determined(probes: Probes, rounding: Rounding, inverse: Inverse, patterns: int = 1) -> bool:
    """Several sign patterns give each unknown a δ of its own, so that no fault hides behind a larger δ elsewhere."""
    claim, x, sizes = probes.claim, probes.x, probes.sizes
    terms = claim.V.abs_dot(sizes)
    if not (rounding.confirmed.all() or (rounding.confirmed | (terms <= _OVERSTATED * probes.measured_terms)).all()):
        return False
    errors, steps = _AMPLIFIED * rounding.likely_levels(probes, terms), []
    for pattern in range(patterns):
        step = inverse(errors * uneven_signs(errors.size, pattern))
        if step is None or not 0 < largest_ratio(step, sizes) <= FAR:
            return False
        steps.append(step)
    spread = np.abs(steps).max(axis=0)
    # One pattern may cancel in any unknown by chance, and several do so only somewhere among many unknowns.
    chance = 1.0 if patterns == 1 else _CHANCE * (x.size > SMALL_SYSTEM)
    spread += max(chance * largest_ratio(spread, sizes), _AMPLIFIED * FULL_PRECISION) * sizes
    confirmed = rounding.confirmed
    for count in range(patterns + 1):
        step = steps[count]
        ends = [probes.inside(side * step) for side in (1, -1)]
        probe = probes.at(max(ends, key=lambda end: norm((end - x) / spread)))
        change, forecast = np.nan_to_num(probe.f - claim.f), claim.V.dot(probe.x - x)
        confirmed = confirmed | (np.abs(change - forecast) < np.abs(forecast) / 2)
        wrong = inverse(change - forecast) if (change != forecast).any() else np.zeros(x.size)
        if wrong is None or not (miss := largest_ratio(wrong, spread)) < _MOST_WRONG:
            return False
        # The last probe follows what V got wrong, where a flat direction that is spread over many unknowns stands out.
        steps.append(wrong / miss if miss else step)
    return bool(confirmed.all())


def data_determine(V: Operator, terms: Array, linear: LinearSolver) -> bool:
    """The same for equations whose V is exact."""
    doubt = by_solver(V, linear, terms)(FULL_PRECISION * terms * uneven_signs(terms.size))
    return doubt is not None and largest_ratio(V.abs_dot(np.abs(doubt)), terms + _JITTER * terms.max()) <= _MOST_DOUBT


def by_solver(V: Operator, linear: LinearSolver, terms: Array) -> Inverse:
    """A dense V is solved directly, so each equation must hold in its own units, in which a singular V cannot hide."""
    weights = np.where(terms > 0, 1 / terms, 0.0)

    def inverse(rhs: Array) -> Array | None:
        step = linear.solve(V, rhs, _ETA)
        ratio = step.ratio
        if V.matrix.kind == "dense":
            ratio = norm(weights * (V.dot(step.s) - rhs)) / (norm(weights * rhs) or 1.0)
        return step.s if step.outcome == "solved" and ratio <= _CONSISTENT else None

    return inverse


def by_decomposition(probes: Probes, entries: Array) -> Inverse:
    """The pseudo-inverse within the set's affine hull, for any shape. No small singular value is dropped."""
    region, sizes = probes.region, probes.sizes
    free = region.lower < region.upper
    dimension = np.count_nonzero(free)
    if region.equalities is not None:
        dimension -= region.equalities.shape[0]
        entries, sizes = np.array([region.to_hull(row) for row in entries]), np.full(sizes.size, sizes.max())
    scaled = entries * (sizes * free)
    reach = np.abs(scaled).sum(axis=1)
    if dimension <= 0 or not (np.isfinite(reach).all() and reach.any()):
        return lambda rhs: None
    # LAPACK's SVD may never return from an infinite entry, which the reciprocal of a tiny row would give.
    reach[reach == 0] = np.inf
    try:
        left, values, right = np.linalg.svd(scaled / reach[:, None], full_matrices=False)
    except np.linalg.LinAlgError:
        return lambda rhs: None
    left, values, right = left[:, :dimension], values[:dimension], right[:dimension]
    return lambda rhs: sizes * ((rhs / reach) @ left / values @ right) if values[-1] > 0 else None

"""The first question: is each equation down to its rounding error?

That error is measured from f in three ways, and any one will do for an equation:

- its terms |V| |x|, once a probe has shown that f changes as V says;
- its size a short way off, which needs no V, and so serves at multiple roots, kinks and cusps;
- its noise, which is the rounding error that cancellation or low precision inside f hides from V.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastinexp.arrays import EPS, Array, Mask
from fastinexp.newton.verdict.kernels import FULL_PRECISION, PROBE, clear_confirmed
from fastinexp.newton.verdict.noise import NOISIEST, WORST_PER_TERM, noise_levels
from fastinexp.newton.verdict.probes import Probe, Probes

# Where steps no longer gain, the errors in x may have left a little more than FULL_PRECISION.
SETTLED_PRECISION = 4 * FULL_PRECISION
# In an equation of more terms than this those errors cancel, so that less is allowed for them.
_FEW_TERMS = 16
_COARSE_PRECISION = 2 * float(np.finfo(np.float32).eps)
# A change within a few ulp counts only if f goes on to change this many times as much. At a jump or a pole it stops.
_GOES_ON = 4.0
# In low precision those two distances, in ulp. Over the second f has to change at least half in proportion.
_FEW_ULP, _MANY_ULP = 4.0, 256.0
# Over this share of a size that is truly its unknown's, f has not begun to bend.
_STILL_LINEAR = 1e-7
# An equation whose forecast is below this share of its terms, for every probe, is one that the set holds still.
_IDLE = 1e-3


class Rounding(NamedTuple):
    """For each equation: whether it is above its rounding error, that error, and whether a probe confirmed V."""

    doubted: Mask
    levels: Array
    confirmed: Mask

    def likely_levels(self, probes: Probes, terms: Array) -> Array:
        """An equation that ignored the probes may be in single precision, though it happens to be 0 at x."""
        if self.confirmed.all():
            return np.maximum(self.levels, FULL_PRECISION * terms)
        coarse = _COARSE_PRECISION * np.minimum(terms, probes.measured_terms)
        return np.maximum(self.levels, np.where(self.confirmed, FULL_PRECISION * terms, coarse))


def confirmed_by(probes: Probes, probe: Probe) -> Mask:
    claim, step = probes.claim, probe.x - probes.x
    doubted = np.ones(claim.f.size)
    clear_confirmed(claim.f, probe.f - claim.f, claim.V.dot(step), claim.V.abs_dot(np.abs(step)), doubted)
    return (doubted == 0) | probes.pinned


def measure_rounding(probes: Probes, start: Array, settled: bool) -> Rounding:
    """`start` holds the equations at the user's start. Noise is dear to measure, so that waits until x has settled."""
    claim = probes.claim
    residual = np.abs(claim.f)
    if settled:
        cancelling = np.sqrt(np.maximum(claim.V.matrix.row_lengths() / _FEW_TERMS, 1.0))
        terms = np.maximum(claim.terms, claim.V.abs_dot(probes.own_sizes))
        levels = np.maximum(SETTLED_PRECISION / cancelling, FULL_PRECISION) * terms
    else:
        levels = FULL_PRECISION * claim.terms
    confirmed = confirmed_by(probes, probes.first)
    doubted = ~((residual <= levels) & confirmed)
    if not doubted.any():
        return Rounding(doubted, levels, confirmed)
    size = np.maximum(np.abs(start), claim.V.abs_dot(probes.sizes + probes.from_zero))
    if (residual > levels + 10 * NOISIEST * size).any():
        return Rounding(residual > levels, levels, confirmed)

    sides = [probes.at(probes.near(side * PROBE * probes.own_sizes)) for side in (1, -1)]
    idle = np.ones(residual.size, bool)
    for probe in (*sides, *_other_directions(probes)):
        confirmed |= confirmed_by(probes, probe)
        idle &= np.abs(claim.V.dot(probe.x - probes.x)) <= _IDLE * PROBE * claim.terms
        if confirmed.all():
            break
    if not confirmed.all() and probes.from_zero.any() and _may_borrow_sizes(probes):
        probes.borrow_sizes()
        confirmed[:] = True
    is_held = idle & (claim.terms > 0) & np.isfinite(levels) & (probes.region.equalities is not None)
    confirmed |= is_held
    if settled and is_held.any():
        # Such an equation repeats one of the set's, so no probe can show its noise.
        worst = np.maximum(WORST_PER_TERM * claim.V.matrix.row_lengths(), SETTLED_PRECISION)
        levels = np.maximum(levels, np.where(is_held, worst * claim.terms, 0.0))
    levels = np.where(confirmed | (idle & np.isfinite(levels)), levels, 0.0)
    changes = np.nan_to_num([np.abs(probe.f - claim.f) for probe in sides], posinf=0.0)
    levels = np.maximum(levels, FULL_PRECISION / PROBE * changes.min(axis=0))
    if settled and (residual > levels).any():
        for side, change in zip((1, -1), changes, strict=True):
            within_ulps = probes.change(side * SETTLED_PRECISION * probes.own_sizes)
            levels = np.maximum(levels, np.where(change >= _GOES_ON * within_ulps, within_ulps, 0.0))
        for side in (1, -1) if claim.precision > EPS and (residual > levels).any() else ():
            # The same in the function's own precision, as Newton's method cannot close in further on a multiple root.
            ulp = side * claim.precision * probes.own_sizes
            within_ulps, beyond = probes.change(_FEW_ULP * ulp), probes.change(_MANY_ULP * ulp)
            levels = np.maximum(levels, np.where(beyond >= _MANY_ULP / _FEW_ULP / 2 * within_ulps, within_ulps, 0.0))
        levels = np.maximum(levels, noise_levels(probes, start, residual > levels))
    return Rounding(residual > levels, levels, confirmed)


def _may_borrow_sizes(probes: Probes) -> bool:
    """Tiny unknowns are lost beside the larger numbers inside f. If f is linear over more, that is their size."""
    wide = probes.sizes + probes.from_zero

    def confirmed(share: float) -> Mask:
        return np.any([confirmed_by(probes, probes.at(probes.near(share * wide, way))) for way in range(3)], axis=0)

    return bool(confirmed(PROBE).all() and confirmed(_STILL_LINEAR).all())


def _other_directions(probes: Probes) -> Iterator[Probe]:
    """For equations whose terms happened to cancel along the first ones, and corners of the set that blocked those."""
    for pattern in (1, 2):
        yield probes.at(probes.near(PROBE * probes.sizes, pattern))
    distance = float(np.max(np.abs(probes.x0 - probes.x) / probes.sizes))
    if not probes.region.is_box and distance > 0:
        yield probes.at(probes.region.between(probes.x, probes.x0, min(PROBE / distance, 1.0)))

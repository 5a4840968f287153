"""The directions in which V has gone flat at x, and the equations that no longer respond along them.

With rows and columns scaled by what they did on the way to x, the small singular values of V mark them. Along such a
direction, with the other equations kept solved, f reduces to a function of one variable (Lyapunov and Schmidt).
"""

import sys
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fastinexp.arrays import Array
from fastinexp.compiled.measures import norm
from fastinexp.newton.verdict.probes import Probe, Probes
from fastinexp.newton.verdict.rounding import Rounding

# A slope has gone flat when it explains less than this share of what its equation did on the way.
_FLAT = 1e-2
# The flattest singular value stands together with those up to this multiple of it, or below the error of differences.
_ALIKE, _ERROR_OF_SLOPES = 30.0, 1e-6
# An unknown that did not move is still given this share of its size as its scale.
_LEAST_EXTENT = 1e-6
# And none gets a scale over which it changes an equation by more than this multiple of that equation's terms.
_MOST_ROOM = 10.0
# Errors in V let this share of the other equations into a flat combination: from exact values, and from coarse ones.
_LEAK, _COARSE_LEAK = 1e-5, 3e-3
# An equation with less than this share in it is there by rounding alone, and lets nothing in.
_UNCOUPLED = 1e-13
# A slope or a height has to be this many times that to be told from it.
_CLEAR_OF_LEAKS = 10.0
# Steps with V's strong part bring the other equations back within that, unless they bend too much.
_CORRECTIONS = 4
# Of many flat equations, this many that stayed flat the longest are followed, and the flattest.
_MOST_FOLLOWED = 3
# In single precision a one-sided difference errs by 1e-2, which hides a flat direction. A central one takes this step.
_CENTRAL_STEP = 1.5e-3
# A sum of independent errors stays within this many times the root of their squares. Up to four add up in full.
_SPREAD_OF_A_SUM = 2.0
# A difference over more than this share of its unknown is taken again, over the second share of its length.
_LONG_SHOT, _NEARER = 1e-3, 1 / 16
# An equation shows on the way when it is this far above its rounding error.
VISIBLE = 1e3


class Valley(NamedTuple):
    """`height(t)` is the size of a flat part of f, at x for t = 0 and back on the way for t = 1. Up to `floor` it is
    rounding error. `was_flat` says that it was 0 all the way, as where one equation is a sum of others. `went_flat` is
    false where V does show a slope, which is only in doubt. `fallback` follows the straight line to the start, for when
    the valley is too curved to show anything."""

    height: Callable[[float], float]
    floor: float
    was_flat: bool
    went_flat: bool = True
    fallback: "Valley | None" = None


def valleys(probes: Probes, rounding: Rounding, way: list[Probe], entries: Array | None) -> Iterator[Valley]:
    """`way` runs back from the last step to the start. `entries` is V, where that is small enough to take apart."""
    claim = probes.claim
    # A probe over borrowed sizes may have confirmed V, but shows nothing of f's precision.
    rounding = rounding._replace(confirmed=rounding.confirmed & ~probes.ignored | probes.pinned)
    extent = np.maximum(np.abs(way[-1].x - probes.x), _LEAST_EXTENT * probes.sizes)
    heights = np.abs([stop.f - claim.f for stop in way])
    reach = claim.V.abs_dot(extent)
    levels = np.maximum(rounding.likely_levels(probes, claim.terms), np.abs(claim.f))
    shows = heights > VISIBLE * levels
    lateness = np.where(shows.any(axis=0), shows.argmax(axis=0), -1)
    flatness = np.where(lateness >= 0, reach / heights.max(axis=0), np.inf)
    rows = np.flatnonzero(flatness < np.where(rounding.confirmed, _FLAT, np.inf))
    rows = rows[np.lexsort((flatness[rows], -lateness[rows], flatness[rows] >= _FLAT))[:_MOST_FOLLOWED]].tolist()
    if flatness[flattest := int(np.argmin(flatness))] < _FLAT and flattest not in rows:
        rows.append(flattest)
    if entries is None and lateness.max() >= 0:
        # Where V cannot be taken apart, the equation that was the last to settle stands for its flat combinations.
        rows.append(int(np.argmin(np.where(lateness >= 0, lateness, len(way)))))
    for row in rows:
        back = way[int(np.flatnonzero(shows[:, row])[-1])].x
        yield Valley(_of_one_equation(probes, row, back), levels[row], not shows[-1, row], flatness[row] < _FLAT)
    if entries is None:
        return
    entries = _sharpened(probes, _without_long_shots(probes, entries))
    # An unknown that has collapsed can matter far more over its whole way than all the others together.
    room = np.where(claim.terms > 0, claim.terms, np.inf)[:, None] / np.abs(entries)
    extent = np.minimum(extent, _MOST_ROOM * room.min(axis=0))
    reach = np.abs(entries) @ extent
    mixed = (reach >= sys.float_info.min) & np.isfinite(reach)
    if np.count_nonzero(mixed) > 1:
        leak = _LEAK if rounding.confirmed[mixed].all() else _COARSE_LEAK
        yield from _of_a_combination(probes, entries, np.where(mixed, 1 / reach, 0.0), extent, way, levels, leak)


def _likely_sums(errors: Array) -> Array:
    """How large each row's sum is likely to get, since many errors that are independent add up in squares."""
    return np.minimum(np.abs(errors).sum(axis=1), _SPREAD_OF_A_SUM * np.hypot.reduce(errors, axis=1))


def _without_long_shots(probes: Probes, entries: Array) -> Array:
    """V, less the slopes that a difference found only by reaching across a flat stretch to where f changes again."""
    x, claim, entries = probes.x, probes.claim, entries.copy()
    steps, weights = np.broadcast_to(claim.steps, x.shape), np.where(claim.terms > 0, 1 / claim.terms, 0.0)
    for j in np.flatnonzero(steps > _LONG_SHOT * probes.sizes).tolist() if probes.region.is_box else ():
        left, right = (
            probes.at(probes.inside(side * _NEARER * steps[j] * np.eye(1, x.size, j)[0])) for side in (-1, 1)
        )
        slopes = (right.f - left.f) / (right.x[j] - left.x[j])
        if norm(weights * slopes) < _FLAT * norm(weights * entries[:, j]):
            entries[:, j] = slopes
    return entries


def _sharpened(probes: Probes, entries: Array) -> Array:
    """V, with central differences in the equations that are too coarse to have felt the first probe."""
    x, region, coarse = probes.x, probes.region, probes.ignored
    if np.count_nonzero(coarse) < 2 or not region.is_box:
        return entries
    entries, steps = entries.copy(), _CENTRAL_STEP * probes.sizes
    for j in np.flatnonzero((region.lower <= x - steps) & (x + steps <= region.upper)).tolist():
        step = steps[j] * np.eye(1, x.size, j)[0]
        slopes = (probes.at(x + step).f - probes.at(x - step).f) / (2 * steps[j])
        entries[:, j] = np.where(coarse & np.isfinite(slopes), slopes, entries[:, j])
    return entries


def _of_one_equation(probes: Probes, row: int, back: Array) -> Callable[[float], float]:
    def height(t: float) -> float:
        w = probes.region.between(probes.x, back, t) if t > 0 else probes.inside(t * (back - probes.x))
        return float(abs(probes.at(w).f[row] - probes.claim.f[row]))

    return height


def _of_a_combination(
    probes: Probes, entries: Array, weights: Array, extent: Array, way: list[Probe], levels: Array, leak: float
) -> Iterator[Valley]:
    x, rows = probes.x, weights > 0
    weights = weights[rows]
    try:
        left, slopes, right = np.linalg.svd(entries[rows] * extent * weights[:, None])
    except np.linalg.LinAlgError:
        return
    rank = np.count_nonzero(
        slopes > min(max(_ALIKE * slopes[-1], _ERROR_OF_SLOPES), max(_FLAT, _CLEAR_OF_LEAKS * leak))
    )
    if rank == slopes.size:
        return
    strong_inverse = extent[:, None] * (right[:rank].T / slopes[:rank]) @ left[:, :rank].T
    flat = left[:, rank:]
    shares = np.abs(entries[rows]) * probes.sizes
    errors = weights * levels[rows] * _likely_sums(shares / shares.sum(axis=1, keepdims=True))
    # Beyond x, a tail still changes by all that is left of it.
    floor = max(norm(_likely_sums(flat.T * errors)), norm((weights * probes.claim.f[rows]) @ flat))
    leaks = leak * (np.abs(flat).max(axis=1) > _UNCOUPLED)

    def read(probe: Probe) -> tuple[float, Array]:
        change = weights * (probe.f - probes.claim.f)[rows]
        # What V itself forecasts is a slope too small to matter, or an error in V, and no sign of a root.
        bend = change - weights * (entries[rows] @ (probe.x - x))
        return min(norm(change @ flat), norm(bend @ flat)), change

    def shows(stop: Probe, least: float) -> bool:
        size, change = read(stop)
        return size > max(_CLEAR_OF_LEAKS * norm(leaks * change), least)

    # The other equations may drown the flat one at the start. Later they are solved, and it stands out.
    witness = (
        way[-1] if shows(way[-1], 0.0) else next((stop for stop in way[::-1] if shows(stop, VISIBLE * floor)), None)
    )
    back, was_flat = witness or way[-1], witness is None
    direction = extent * (right[rank:] @ np.clip((back.x - x) / extent, -1, 1) @ right[rank:])

    def height(t: float) -> float:
        w = probes.inside(t * direction)
        for _ in range(_CORRECTIONS):
            size, change = read(probes.at(w))
            if not max(size, floor) < leak * norm(change) < np.inf:
                return size
            w = probes.inside(w - x - strong_inverse @ change)
        return 0.0

    def height_on_the_way(t: float) -> float:
        size, change = read(probes.at(probes.inside(t * (back.x - x))))
        return size if size >= leak * norm(change) else 0.0

    yield Valley(height, floor, was_flat, fallback=Valley(height_on_the_way, floor, was_flat))

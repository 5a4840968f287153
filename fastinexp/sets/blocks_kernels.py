"""Many small sets side by side: cones, simplices, budget sets and balls, each on a run of consecutive unknowns.

A point outside the cone ‖x[1:]‖ ≤ m·x[0] goes to the nearest ray of its edge, at the height (y[0] + m‖y[1:]‖)/(1 + m²),
or to the apex if that is negative. The other sets use the kernels that serve them alone.
"""

from typing import NamedTuple

from fastinexp.arrays import Array, Indices
from fastinexp.compiled.jit import kernel
from fastinexp.sets.ball_kernels import add_center, length
from fastinexp.sets.kinds import BALL, BUDGET, CONE, L1_BALL, SIMPLEX, SLACK
from fastinexp.sets.simplex_kernels import positive_excess, project_simplex


class Blocks(NamedTuple):
    """Block b has the unknowns from starts[b] to starts[b + 1]. Its `limit` is a slope, a total or a radius."""

    starts: Indices
    kinds: Indices
    limits: Array
    center: Array  # for each unknown, and 0 outside balls


@kernel
def project_blocks(blocks: Blocks, y: Array, skip_simplices: bool, out: Array) -> bool:
    """Write the projection of y to `out`, and say whether any block was outside its set."""
    moved = False
    for b in range(blocks.kinds.size):
        first, last, kind, limit = blocks.starts[b], blocks.starts[b + 1], blocks.kinds[b], blocks.limits[b]
        x, center = out[first:last], blocks.center[first:last]
        for i in range(x.size):
            x[i] = y[first + i] - center[i]
        if kind == CONE:
            moved |= _onto_cone(x, limit)
        elif kind in (BALL, L1_BALL):
            if _onto_ball(x, limit, kind == L1_BALL):
                moved = True
                add_center(x, center)
            else:
                for i in range(x.size):
                    x[i] = y[first + i]
        elif kind == BUDGET or not skip_simplices:
            moved |= _onto_simplex(x, limit, kind == SIMPLEX)
    return moved


@kernel
def _onto_cone(x: Array, slope: float) -> bool:
    radius = length(x[1:])
    if radius <= slope * x[0] * (1 + SLACK) and x[0] >= 0:
        return False
    height = x[0] / (1 + slope * slope) + radius / (slope + 1 / slope)
    for i in range(1, x.size):
        x[i] = x[i] / radius * (slope * height) if height > 0 else 0.0
    x[0] = length(x[1:]) / slope
    return True


@kernel
def _onto_ball(offset: Array, radius: float, absolute: bool) -> bool:
    norm = positive_excess(offset, 0.0, absolute)[0] if absolute else length(offset)
    if norm <= radius * (1 + SLACK):
        return False
    if absolute:
        project_simplex(offset.copy(), radius, absolute, offset)
    else:
        for i in range(offset.size):
            offset[i] = offset[i] / norm * radius
    return True


@kernel
def _onto_simplex(x: Array, total: float, equality: bool) -> bool:
    absolute = total < 0  # Never so, but a literal False would compile the callees a second time.
    excess, is_positive = positive_excess(x, total, absolute)
    if (abs(excess) if equality else excess) <= SLACK * total:
        for i in range(x.size):
            x[i] = max(x[i], 0.0)
        return not is_positive
    project_simplex(x.copy(), total, absolute, x)
    return True

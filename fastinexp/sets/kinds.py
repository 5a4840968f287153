"""What the kernels know of sets. It stands apart from `Region`, since an edit here retires every compiled kernel."""

from typing import NamedTuple

from fastinexp.arrays import EPS, Array

# A sum or a norm may pass its limit by this fraction, which is the rounding of a projection.
SLACK = 4 * EPS

CONE, SIMPLEX, BUDGET, BALL, L1_BALL = range(5)


class Block(NamedTuple):
    """A set that kernels can handle beside thousands of others. `limit` is its slope, total or radius."""

    size: int
    kind: int
    limit: float
    center: Array | None = None

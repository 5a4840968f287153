"""From the `constraint` argument to a `Region`."""

from typing import Any

from scipy.optimize import Bounds

from fastinexp.sets.base import Projection, Region
from fastinexp.sets.box import Box, Everywhere
from fastinexp.watch import Watch

__all__ = ["Projection", "Region", "bind"]


def bind(constraint: Any, n: int, projection: str = "auto", watch: Watch | None = None) -> Region:
    if constraint is None:
        return Everywhere(n, projection, watch)
    if isinstance(constraint, Bounds):
        constraint = Box(constraint.lb, constraint.ub)
    return constraint._bind(n, projection, watch)

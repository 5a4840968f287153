"""Solve f(x) = 0, smooth or not, with x held inside a convex set."""

from fastinexp.sets.box import Box
from fastinexp.sets.simplex import Budget

__all__ = [
    "Box",
    "Budget",
]

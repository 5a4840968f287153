"""Solve f(x) = 0, smooth or not, with x held inside a convex set."""

from fastinexp import gallery
from fastinexp.batch import solve_many
from fastinexp.compat.root import fsolve, root
from fastinexp.linear.matrix import prepare
from fastinexp.newton.problem import State
from fastinexp.newton.result import Result, Status, Step
from fastinexp.problems.absolute_value import solve_ave
from fastinexp.problems.equations import solve
from fastinexp.sets.box import Box
from fastinexp.sets.simplex import Budget

__all__ = [
    "Box",
    "Budget",
    "Result",
    "State",
    "Status",
    "Step",
    "fsolve",
    "gallery",
    "prepare",
    "root",
    "solve",
    "solve_ave",
    "solve_many",
]

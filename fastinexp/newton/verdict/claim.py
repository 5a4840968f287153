"""What a front end hands to the verdict: the equations that must hold at a point for it to solve the problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

from fastinexp.arrays import EPS, Array, Indices, Mask
from fastinexp.linear.operator import Operator
from fastinexp.newton.point import Point


class Claim(NamedTuple):
    """Equations that come from a user's function. Nothing is known of them but what evaluating them shows.

    Attributes:
        f: Their values at the point.
        V: Their Jacobian, there or a step or so back. The verdict checks it before it relies on it.
        terms: The size of the terms that each sums, which is at least |V| |x|.
        function: The same equations at any other point of the set.
        recall: Their values and terms at an earlier point of the search, with no new evaluation. An equation
            that only holds an unknown on its bound says nothing of the function, and has infinite terms there.
        is_fresh: Whether V was formed at the point, so that asking for a fresh claim would gain nothing.
        precision: The ε of the type in which the function answers.
        steps: The length of the difference in each unknown, where V comes from those.
        units: The size that f has shown for each unknown that started at 0, or 0. None if it has shown none.
    """

    f: Array
    V: Operator
    terms: Array
    function: Callable[[Array], Array]
    recall: Callable[[Point], tuple[Array, Array]]
    is_fresh: bool
    precision: float = EPS
    steps: Array | float = 0.0
    units: Array | None = None


class DataClaim(NamedTuple):
    """Piecewise affine equations that come from matrices, so that their terms are known exactly and cannot fade.

    Attributes:
        f: Their values at the point.
        terms: The size of the terms that each sums.
        V: Gives their Jacobian.
        growth: Gives the largest ratio of an equation's terms to the problem's data, in that equation's units. It may
            give 0 if the problem is known to have exactly one solution.
        widest_terms: Gives the terms with every unknown as large as the largest that shares its units.
        is_overdetermined: Whether the equations may depend on each other, or on those of the set, so that rounding in
            the data can rule out an exact solution.
        lengths: Gives the number of terms that each sums, where a long sum of equal terms could leave more error.
    """

    f: Array
    terms: Array
    V: Callable[[], Operator]
    growth: Callable[[], float]
    widest_terms: Callable[[], Array]
    is_overdetermined: bool = False
    lengths: Callable[[], Indices] | None = None


class Evidence(ABC):
    """A front end's side of the verdict."""

    # A DataClaim is judged without the steps that led to it, which take much memory.
    needs_trail = True

    @abstractmethod
    def excess(self, point: Point) -> float:
        """A cheap estimate of the residual, as a multiple of FULL_PRECISION times each equation's terms.

        It accepts nothing. The verdict is asked when it is 1 or less, and it tells the linear solve how far to go.
        """

    @abstractmethod
    def claim(self, point: Point, fresh: bool) -> Claim | DataClaim | None:
        """The equations at the point, with a V formed there if `fresh`. None if V is not finite."""


class Finding(Enum):
    ROOT = "a root"
    RESIDUAL = "an equation is above its rounding error"
    HIDDEN = "x is so far out that rounding hides the residual"
    FADES = "f only fades as x runs off"


class Verdict(NamedTuple):
    """With the finding RESIDUAL, `doubted` may mark the equations at fault."""

    finding: Finding
    doubted: Mask | None = None

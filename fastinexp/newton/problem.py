"""What the Newton loop needs from a front end: four narrow interfaces, and the order of its attempts.

One object may serve as several of the four.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from fastinexp.arrays import Array
from fastinexp.linear.operator import Operator
from fastinexp.newton.advice import Advice
from fastinexp.newton.point import Point
from fastinexp.newton.point import State as State  # Pickles of release 0.1 look for it here.
from fastinexp.newton.result import Status
from fastinexp.newton.verdict.claim import Evidence

if TYPE_CHECKING:
    from fastinexp.newton.run import Run

# One way to look for a root. It calls `iterate` or `Run.offer`, which end the solve when a point passes the verdict.
Phase = Callable[["Run"], object]


class Residual(ABC):
    """The f whose root the loop seeks."""

    @abstractmethod
    def evaluate(self, x: Array) -> Point:
        """f at a point of the set. Nobody writes to x afterwards."""

    def advance(self, point: Point) -> Point:
        """Called after each step. A front end that changes f as it goes, such as by smoothing, returns the new f."""
        return point


class Linearisation(ABC):
    """The generalised Jacobian of that f."""

    @abstractmethod
    def jacobian(self, point: Point) -> Operator | None:
        """An element of it: the same object if it is unchanged, and None if it is not finite."""

    @property
    def is_stale(self) -> bool:
        """Whether the last element was carried over from an earlier point, so that a fresh one precedes any search."""
        return False

    def improve(self, point: Point) -> bool:
        """Asked when a step fails. True if `jacobian` will now give another element that is worth a try."""
        return False

    @property
    def units(self) -> Array | None:
        """The size that f has shown for each unknown that started at 0, or 0. None if it has shown none."""
        return None

    def learn_from(self, start: Point, failure: Point) -> bool:
        """Asked where an attempt has failed. True if `units` now holds more, so that the attempt is worth resuming."""
        return False


class Report(ABC):
    """What the result says."""

    advice = Advice()

    @property
    @abstractmethod
    def counts(self) -> tuple[int, int]:
        """The evaluations of f and the Jacobians formed so far."""

    def residual_of(self, point: Point) -> Array:
        """What users see as `fun`."""
        return point.f

    def fields(self, point: Point) -> dict[str, object]:
        """Any fields of the result that are the front end's own."""
        return {}

    def diagnose(self, point: Point, status: Status, message: str) -> tuple[Status, str]:
        """Sharpen the status and message of a failure at the best point."""
        return status, message


class Problem(NamedTuple):
    residual: Residual
    linearisation: Linearisation
    evidence: Evidence
    report: Report
    phases: Sequence[Phase]

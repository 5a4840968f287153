"""What the Newton loop needs from a front end."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from fastinexp.arrays import EPS, Array
from fastinexp.linear.operator import Operator
from fastinexp.newton.result import Status

# The default tolerance, as a share of the size of each equation's terms.
FULL_PRECISION = 16 * EPS
# Far enough out, any point solves a singular system to within rounding. A root must also beat this share of the data.
SHARE_OF_DATA = 1e-7
# The error of a point that passed the tolerance, but for a doubtful reason.
UNCONFIRMED = 2.0


class Point:
    """A point of the set with its residual f. A front end may subclass it to carry more.

    `norm` is what `tol` bounds and the history shows, normally ‖f‖₂. It is infinite where f is not finite.
    """

    __slots__ = ("f", "norm", "x")

    def __init__(self, x: Array, f: Array, norm: float) -> None:
        self.x = x
        self.f = f
        self.norm = norm


class Start(NamedTuple):
    """A starting point in the set. One with a `kind` was found by real work, which the history records as a step."""

    x: Array
    kind: str | None = None
    inner_iterations: int = 0
    most_steps: int | None = None
    # Restarts vary the safeguards too: more `patience` than the problem's, or no scaling.
    patience: int = 0
    plain: bool = False
    # False where the front end has a better next move than the dear damped steps.
    damps: bool = True


class State(NamedTuple):
    """What `callback`, and a callable `eta` or `theta`, receive.

    Attributes:
        x: A copy of the current point.
        fun: A copy of the residual vector there.
        residual: Its 2-norm.
        nit: Steps taken so far.
    """

    x: Array
    fun: Array
    residual: float
    nit: int


class Problem(ABC):
    """One solve's f. Its attributes tune the safeguards to the kind of problem."""

    # The default η never exceeds this. 0 says that f is linear on the set, so that one tight solve is best.
    loosest_eta = 0.01
    # Full steps that may be taken without improving on the best point, before returning to it.
    patience = 0
    # A step past a bound stops short of it by this share of the distance. 0 lands on the bound.
    bound_margin = 0.0
    # Whether the safeguards choose their own scales for unknowns and equations.
    rescale = True
    # Without `rescale`: a known size for each unknown, for a front end that has scaled f itself.
    units: Array | None = None
    # Whether f has an equation that pins each fixed unknown, so that the loop need not remove them.
    pins_fixed = False

    @property
    @abstractmethod
    def counts(self) -> tuple[int, int]:
        """The evaluations of f and the Jacobians formed so far."""

    @property
    def jacobian_is_stale(self) -> bool:
        """Whether the last Jacobian was carried over from an earlier point, so that a fresh one precedes any search."""
        return False

    @abstractmethod
    def evaluate(self, x: Array) -> Point:
        """f at a point of the set. Nobody writes to x afterwards."""

    @abstractmethod
    def jacobian(self, point: Point) -> Operator | None:
        """An element of the generalised Jacobian: the same object if it is unchanged, and None if it is not finite."""

    @abstractmethod
    def error(self, point: Point) -> float:
        """The residual as a multiple of the default tolerance, so that 1 or less is a root."""

    @abstractmethod
    def at_floor(self, point: Point, stalled: bool) -> bool:
        """Whether the residual is all rounding error, although `error` may exceed 1.

        It is asked when a tiny Newton step no longer halves the residual, or (`stalled`) when nothing helps any more.
        """

    def improve_jacobian(self, point: Point) -> bool:
        """Asked when a step fails. True if `jacobian` will now give another element that is worth a try."""
        return False

    def advance(self, point: Point) -> Point:
        """Called after each step. A front end that changes f as it goes, such as by smoothing, returns the new f."""
        return point

    def starts(self, x0: Array, further: Iterator[Start], best: Callable[[], Point]) -> Iterator[Start]:
        """The starting points in the set, each drawn only when those before it have failed.

        `further` yields the generic restarts that the options and the work done so far allow, and `best` gives
        the best point so far.
        """
        yield Start(x0)
        yield from further

    def diagnose(self, point: Point, status: Status, message: str) -> tuple[Status, str]:
        """Sharpen the status and message of a failure at the best point."""
        return status, message

    def fields(self, point: Point) -> dict[str, Any]:
        """The result's `fun`, and any fields of the front end's own."""
        return {"fun": point.f}

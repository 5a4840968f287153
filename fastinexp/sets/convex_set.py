"""The public interface of a set."""

import numpy as np
from numpy.typing import ArrayLike

from fastinexp.arrays import Array, as_vector
from fastinexp.sets.region import Region


class ConvexSet:
    """A closed convex set. To define one, subclass this and write `lmo`, `project` or both.

    With `lmo` alone the set must be bounded, and it is projected on by Frank–Wolfe. `contains` is optional, and saves
    the projection of points that are already inside. Each method gets a float64 vector of its own, which it may change.

    Attributes:
        size: The number of unknowns, or None if the set takes that from the problem.
    """

    size: int | None = None

    def lmo(self, c: Array) -> ArrayLike:
        """Return a point z of the set that minimises ⟨c, z⟩."""
        raise NotImplementedError(f"{type(self).__name__} has no linear oracle")

    def project(self, y: Array) -> ArrayLike:
        """Return the point of the set that is nearest to y."""
        raise NotImplementedError(f"{type(self).__name__} has no exact projection; use fastinexp.project")

    def contains(self, x: Array) -> bool:
        """Return whether x is in the set, allowing for a few ulp of rounding."""
        raise NotImplementedError(f"{type(self).__name__} has no membership test")


class LibrarySet(ConvexSet):
    """A set whose mathematics is in a `Region`. The public methods check their input and ask that."""

    def _region(self, size: int) -> Region:
        raise NotImplementedError

    def _arguments(self) -> dict[str, object]:
        """What `repr` shows."""
        raise NotImplementedError

    def lmo(self, c: ArrayLike) -> Array:
        c = as_vector(c, "c", self.size)
        return self._region(c.size).vertex(c)

    def project(self, y: ArrayLike) -> Array:
        y = as_vector(y, "y", self.size)
        return self._region(y.size).repair(y)

    def contains(self, x: ArrayLike) -> bool:
        x = as_vector(x, "x", self.size)
        return bool(self._region(x.size).contains(x))

    def __repr__(self) -> str:
        shown = (f"{name}={_brief(value)}" for name, value in self._arguments().items() if value is not None)
        return f"{type(self).__name__}({', '.join(shown)})"


def _brief(value: object) -> str:
    shape: tuple[int, ...] = getattr(value, "shape", ())
    if len(shape) == 2:
        return f"<{shape[0]} by {shape[1]}>"
    if isinstance(value, np.ndarray):
        if value.size > 6:
            return f"[{value[0]}, {value[1]}, ..., {value[-1]}]"
        return str(value.item() if value.size == 1 else value.tolist())
    return repr(value)


def unbounded(name: str) -> ValueError:
    """The error of an oracle that has no answer."""
    return ValueError(f"<c, z> has no minimum over this {name}, which is unbounded in the direction -c")

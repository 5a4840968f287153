"""The points that led to x: the user's start, the ends of failed attempts, and the steps of the attempt in hand."""

from fastinexp.arrays import Array
from fastinexp.newton.point import Point

# The numbers that the kept steps may hold in each of their vectors, all told, and the fewest steps that tell a story.
_MOST_ENTRIES, _FEWEST_STEPS = 2_000_000, 4


class Trail:
    def __init__(self, keeps_steps: bool) -> None:
        self._keeps_steps = keeps_steps
        self.start: Point | None = None
        self.stalls: list[Point] = []
        self._steps: list[Point] = []

    @property
    def path(self) -> list[Point]:
        """From the user's start to the latest step. Straight lines between them are in the set."""
        return self._steps if self.start is None else [self.start, *self._steps]

    def add(self, point: Point) -> None:
        if self.start is None:
            self.start = point
        elif self._keeps_steps and point.x is not self.path[-1].x:
            self._steps.append(point)
            if len(self._steps) > max(_FEWEST_STEPS, _MOST_ENTRIES // point.x.size):
                del self._steps[len(self._steps) // 2]

    def end_attempt(self, stall: Point) -> None:
        if len(self.stalls) <= _MOST_ENTRIES // stall.x.size:
            self.stalls.append(stall)

    def restart(self, x: Array) -> None:
        """Before an attempt from x. One that goes on from a point of the last keeps the way there."""
        kept = [index for index, point in enumerate(self._steps) if point.x is x]
        del self._steps[kept[0] + 1 if kept else 0 :]

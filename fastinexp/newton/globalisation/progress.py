"""Notices when steps go on being accepted but together gain next to nothing."""

import math
import sys

from fastinexp.newton.model import Model
from fastinexp.newton.point import Point
from fastinexp.newton.run import Run
from fastinexp.newton.tuning import LARGE_SYSTEM

# Steps between looks: enough for a trust radius to adapt, or the fewest that show a trend.
_WINDOW, _WINDOW_IF_LARGE = 10, 5
# A crawl leaves more than these shares of the residual. With restarts to come, there are better things to try.
_CRAWL, _CRAWL_BEFORE_RESTARTS = 0.99, 0.7
# Above this share the Jacobian may be at fault, as with a difference across a kink.
_SLOW = 0.5
# A large system's damped step costs several factors. After this many that each leave the second share, and end within
# the third of where an earlier attempt did, the attempts agree that there is a floor.
_MOST_FRUITLESS, _FRUITLESS, _NO_BETTER = 2, 0.98, 0.9


class Progress:
    def __init__(self, run: Run, point: Point) -> None:
        self._run = run
        self._checkpoint = point
        self._steps = self._fruitless = 0
        self._has_crawled = False
        self._floor = run.best.norm if run.endings and point.x.size > LARGE_SYSTEM else math.inf

    def has_stopped(self, model: Model, point: Point, is_climbing: bool, tried_damping: bool) -> bool:
        is_fruitless = tried_damping and point.norm > max(_FRUITLESS * model.point.norm, _NO_BETTER * self._floor)
        self._fruitless = self._fruitless + 1 if is_fruitless and point.norm < self._floor / _NO_BETTER else 0
        if self._fruitless == _MOST_FRUITLESS:
            return True
        self._steps += 1
        if self._steps < (_WINDOW_IF_LARGE if point.x.size > LARGE_SYSTEM else _WINDOW) or is_climbing:
            return False
        before, self._checkpoint, self._steps = self._checkpoint, point, 0
        tiny = sys.float_info.min
        share = min(point.norm / max(before.norm, tiny), model.merit(point.f) / max(model.merit(before.f), tiny))
        # Another Jacobian gets one chance.
        has_hope = share > _SLOW and self._run.problem.linearisation.improve(point) and not self._has_crawled
        self._has_crawled = share >= (_CRAWL_BEFORE_RESTARTS if self._run.can_restart else _CRAWL)
        return self._has_crawled and not has_hope

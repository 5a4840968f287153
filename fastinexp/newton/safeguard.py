"""Convergence from afar: what `method="auto"` does when the full Newton step does not lower the merit function.

In turn it waits for a few more full steps, shortens the step along its projection arc, and damps it as Levenberg and
Marquardt did. A full step that helps is always taken, so the local rates are those of the published method.
"""

import math
from typing import NamedTuple

import numpy as np

from fastinexp.arrays import Array
from fastinexp.kernels.measures import hold_back, largest_ratio, norm, remember_sizes
from fastinexp.linear.operator import Operator
from fastinexp.linear.solver import LinearStep
from fastinexp.newton.model import Model
from fastinexp.newton.problem import Point
from fastinexp.newton.result import Status
from fastinexp.newton.run import Run
from fastinexp.sets.region import Projection

_FADING = 0.3
_SUFFICIENT = 1e-4
# A step this many times the size of an unknown has to prove itself, or rounding error in V would choose the next point.
_LEAP = 1e3
_SHORTENINGS = 3
_DAMPINGS = 16
_WINDOW = 10


class Move(NamedTuple):
    point: Point
    projection: Projection
    kind: str
    iterations: int = 0


class Safeguard:
    """One attempt's memory. `obstacle` says why the last step failed."""

    def __init__(self, run: Run, start: Point, rescale: bool) -> None:
        self._run = run
        self._active = run.options.method == "auto"
        self._rescale = rescale
        self._margin = run.problem.bound_margin if self._active else 0.0
        self._sizes = np.zeros(start.x.size)
        self._damping = 0.03
        self._patience = run.problem.patience
        self._anchor: tuple[Model, LinearStep, Move] | None = None
        self._steps_adrift = 0
        self._slow_steps = 0
        self._checkpoint = start
        self._steps = 0
        self.obstacle = Status.NO_ROOT_FOUND

    def model(self, point: Point, V: Operator) -> Model:
        remember_sizes(point.x, self._sizes, _FADING)
        return Model(self._run, point, V, self._sizes, self._rescale)

    def full_step(self, model: Model, linear: LinearStep, theta: float) -> Move:
        return self._go(model.point.x, linear.s, theta, "newton", self._margin)

    def judge(self, model: Model, linear: LinearStep, full: Move, theta: float) -> Move | None:
        """The step to take: the full one, or what replaces it. None if nothing helps."""
        point, trial = model.point, full.point
        self.obstacle = Status.NO_ROOT_FOUND
        if not self._active:
            return self._unguarded(point, linear, full)
        if self._anchor is not None:
            return self._drift(full, theta)
        if trial.norm <= 0.1 * point.norm:
            self._slow_steps = 0
            return full
        before, after = model.merit(point.f), model.merit(trial.f)
        leap = largest_ratio(linear.s, model.scales[0]) > _LEAP
        if after < (0.1 if leap else 1 - _SUFFICIENT) * before:
            if linear.outcome == "singular" and after > 0.9 * before:
                return self._damp(model, theta, after) or full
            self._slow_steps = self._slow_steps + 1 if 0.2 * before < after < 0.4 * before else 0
            if self._slow_steps >= 3 and linear.ratio < 0.01:
                return self._stretch(model, linear.s, full, theta)
            return full
        self._slow_steps = 0
        # An inexact step is only sure to descend in the norm of the η test.
        if linear.iterations and not leap and trial.norm < 0.9 * point.norm:
            return full
        if self._run.is_root(trial):
            return full
        if self._patience and not leap and linear.outcome == "solved" and after < math.inf and after != before:
            self._anchor, self._steps_adrift = (model, linear, full), 1
            return full._replace(kind="uphill")
        if self._run.problem.jacobian_is_stale:
            return None
        return self._shorten(model, linear, full, theta) or self._damp(model, theta, before)

    def try_again(self, point: Point) -> bool:
        """Whether another Jacobian at this point is worth a try."""
        return self._active and self._run.problem.improve_jacobian(point)

    def stagnates(self, model: Model, point: Point) -> bool:
        """Whether the last few steps together gained next to nothing."""
        self._steps += 1
        if not self._active or self._steps < _WINDOW or self._anchor is not None:
            return False
        before, self._checkpoint, self._steps = self._checkpoint, point, 0
        gain = 0.9 if self._run.can_restart else 0.99
        if point.norm < gain * before.norm or model.merit(point.f) < gain * model.merit(before.f):
            return False
        return not self._run.problem.improve_jacobian(point)

    def _go(self, x: Array, s: Array, theta: float, kind: str, margin: float = 0.0) -> Move:
        run = self._run
        y = x + s
        held = margin > 0 and run.region.is_box and hold_back(x, y, run.region.lower, run.region.upper, margin)
        projection = run.region.project(y if norm(y) < math.inf else x, x, theta)
        return Move(run.evaluate(projection.point), projection, "held back" if held else kind)

    def _unguarded(self, point: Point, linear: LinearStep, full: Move) -> Move | None:
        if full.point.norm == math.inf:
            self.obstacle = Status.NOT_FINITE
            return None
        moved = norm(full.point.x - point.x) > 1e-14 * norm(point.x)
        if moved or full.point.norm < point.norm:
            return full
        if linear.outcome == "singular":
            self.obstacle = Status.SINGULAR
        return None

    def _drift(self, full: Move, theta: float) -> Move | None:
        """Go on with full steps while there is hope of beating the point where they first went uphill."""
        assert self._anchor is not None
        model, linear, first = self._anchor
        before, after = model.merit(model.point.f), model.merit(full.point.f)
        if after < 0.9 * before or self._run.is_root(full.point):
            self._anchor = None
            return full
        self._steps_adrift += 1
        if self._steps_adrift <= self._patience and after < math.inf:
            return full._replace(kind="uphill")
        self._anchor, self._patience = None, 0
        back = Move(model.point, first.projection, "return")
        return self._shorten(model, linear, first, theta) or self._damp(model, theta, before) or back

    def _stretch(self, model: Model, s: Array, best: Move, theta: float) -> Move:
        """Lengthen steps that keep gaining only a fixed share, as at a multiple root or far out on a power law."""
        weights = model.scales[1]
        longer = self._go(model.point.x, 2 * s, theta, "stretched", self._margin)
        # A change of sign would mean that a nearer root was jumped over.
        same_side = (weights * longer.point.f) @ (weights * model.point.f) >= 0
        if same_side and model.merit(longer.point.f) < 0.5 * model.merit(best.point.f):
            return longer
        self._slow_steps = 0
        return best

    def _shorten(self, model: Model, linear: LinearStep, full: Move, theta: float) -> Move | None:
        x, s = model.point.x, linear.s
        before, after = model.merit(model.point.f), model.merit(full.point.f)
        if linear.outcome == "singular" or before == 0 or np.array_equal(full.point.x, x):
            return None
        length, tries = 1.0, 0
        limit = _LEAP / 10 / max(largest_ratio(s, model.scales[0]), 1e-300)
        while tries < _SHORTENINGS and length > 1e-12 * min(limit, 1.0):
            # The minimiser of the parabola through the squared merit's value, its slope and the last trial.
            growth = min(after / before, 1e10) ** 2
            length *= min(max(length / max(growth - 1 + 2 * length, 1e-300), 0.1), 0.5)
            length = min(length, limit)
            move = self._go(x, length * s, theta, "shortened", self._margin)
            after = model.merit(move.point.f)
            if after < (1 - max(0.1 * length, _SUFFICIENT)) * before:
                return move
            tries += after < math.inf
        return None

    def _damp(self, model: Model, theta: float, to_beat: float) -> Move | None:
        x, f, regulariser = model.point.x, model.point.f, model.regulariser
        before, weights = model.merit(f), model.scales[1]
        size = norm(weights * f)
        damping, finite = self._damping, False
        for _ in range(_DAMPINGS):
            s = regulariser.step(damping * math.sqrt(size))
            promised = before - model.merit(f + model.V.dot(s))
            if promised <= 1e-7 * before:
                if damping < self._damping or damping < 1e-8 or damping > self._damping:
                    return None
                damping = 1e-8
                continue
            move = self._go(x, s, min(theta, 1e-4), "damped")
            after = model.merit(move.point.f)
            finite |= after < math.inf
            self.obstacle = Status.NO_ROOT_FOUND if finite else Status.NOT_FINITE
            if before - after > 0.01 * promised:
                self._damping = damping * (0.3 if before - after > 0.6 * promised else 1.0)
                return move._replace(iterations=regulariser.iterations) if after <= to_beat else None
            damping = max(damping, self._damping / 4) * 4.0001
        return None

"""Brings a point that has all but arrived into a form that the verdict can accept. Nothing here accepts a point."""

import math

import numpy as np

from fastinexp.arrays import EPS, Array
from fastinexp.compiled.measures import drop_vanishing, norm
from fastinexp.newton.globalisation.moves import Move, Proposal
from fastinexp.newton.model import Model
from fastinexp.newton.point import Point
from fastinexp.newton.result import Status
from fastinexp.newton.run import Finished, Run
from fastinexp.newton.tuning import SMALL_SYSTEM
from fastinexp.newton.verdict.claim import Finding

# A step below this share of x that no longer halves the residual is made of rounding error, even in single precision.
_TINY_STEP = 1e-5
# Next to a root at 0 the step is as large as x, but no more than this share of the points on the way there.
_TINY_BESIDE_PEAK = 1e-13
# A linear solve that leaves this share of f is no evidence of anything.
_NO_GAIN = 0.99
# At the floor each step redraws the rounding errors, so a `tol` within their spread deserves a few tries.
_TRIES_AT_FLOOR = 3
# Equations this far below the largest are lost in an iterative solve's error, unless they are solved for alone.
_LOST = 1e3 * EPS
# Each such solve reaches about ten orders of magnitude further down, and the verdict asks for sixteen.
_POLISHES, _POLISHING_ETA = 4, 1e-10
# A search along a line takes longer steps while they gain, and else shorter ones back (Rosenbrock, 1960).
_LONGER, _BACK = 3.0, -0.5
# It ends at these limits. One that still gains over this share of x was not beside a root.
_MOST_TRIALS, _MOST_FAILURES, _LONGEST = 80, 5, 1e-2
# Next to a multiple root at 0, differences can give out while an unknown is still this share of its peak.
_COLLAPSED = 1e-4
# Zeros may raise the residual by this factor, which is within its rounding error.
_ZEROS_MAY_COST = 4.0


class Endgame:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._peak = np.zeros(run.x0.size)
        self._floors = self._tries = 0
        self._least_norm = self._least_excess = math.inf

    def at_floor(self, proposal: Proposal) -> bool:
        """If only rounding error seems left, ask the verdict. True if it is so, but `tol` deserves another step."""
        run, point, trial = self._run, proposal.model.point, proposal.full.point
        # A gain counts only against the best so far, since steps at the floor can lose it and win it back for ever.
        self._least_norm = min(self._least_norm, point.norm)
        if trial.norm < self._least_norm / 2 or proposal.linear.ratio > _NO_GAIN:
            return False
        if norm(proposal.linear.s) > max(_TINY_STEP * norm(point.x), _TINY_BESIDE_PEAK * norm(self._peak)):
            return False
        excess, trial_excess = run.excess(point), run.excess(trial)
        # Equations in small units may still be converging beneath the rounding error of the large ones.
        self._least_excess = min(self._least_excess, excess)
        if trial_excess < self._least_excess / 2 and excess > 1:
            return False
        self._floors += 1
        # A crawl of tiny steps is asked about ever less often.
        if self._floors.bit_count() > 1 and not self._tries:
            return False
        try:
            best = _along_the_boundary(proposal, trial if trial_excess < excess else point)
            self.settle(proposal.model, best, is_stuck=self._floors > 1)
        except Finished as finished:
            self._tries += 1
            if finished.status != Status.PRECISION_LIMIT or self._tries > _TRIES_AT_FLOOR:
                raise
            return True
        return False

    def settle(self, model: Model, point: Point, is_stuck: bool = True) -> Finding:
        """End the solve if a point where steps no longer gain is a root, or is one after polishing."""
        run = self._run
        finding = run.conclude(point, settled=True)
        if run.options.tol is not None:
            return finding
        collapsed = (np.abs(point.x) <= _COLLAPSED * self._peak) & (point.x != 0)
        if finding == Finding.RESIDUAL and collapsed.any():
            zeroed = _at(run, np.where(collapsed, 0.0, point.x), point)
            if zeroed.norm < point.norm / 2:
                run.conclude(zeroed, settled=True)
        for _ in range(_POLISHES):
            polished = _polished(model, point, is_stuck)
            if polished is None:
                break
            point = polished
            run.conclude(point, settled=True)
        return finding

    def with_zeros(self, before: Point, move: Move) -> Point:
        """A root with exact zeros, if the move is closing in on one, and else the move's own point.

        No tolerance that is free of units can accept an equation whose terms all shrink with its residual.
        """
        run, point = self._run, move.point
        y = np.empty(point.x.size)
        if not drop_vanishing(point.x, before.x, self._peak, y) or run.options.tol is not None or run.is_root(point):
            return point
        candidate = _at(run, y, point)
        return candidate if candidate.norm <= _ZEROS_MAY_COST * point.norm and run.is_root(candidate) else point


def _along_the_boundary(proposal: Proposal, best: Point) -> Point:
    """Rounding can put an ill-conditioned root just outside the set, and projecting it disturbs every equation.

    It went out along V⁻¹ e, for errors e in proportion to the equations' terms, and coming back that way disturbs them
    no more than rounding did. The signs of V⁻¹ n, for the normal n, stand in for those of e.
    """
    model, w = proposal.model, proposal.full.point.x
    if proposal.full.projection.kind == "none" or model.run.region.is_box or w.size != model.point.f.size:
        return best
    y = model.point.x + proposal.linear.s
    normal = y - w
    terms = model.V.abs_dot(np.abs(w))
    soft = model.correction(terms * np.sign(model.correction(normal, _POLISHING_ETA).s), _POLISHING_ETA).s
    move = proposal.towards(y - soft * ((normal @ normal) / (normal @ soft)), 0.0, "")
    return move.point if model.run.excess(move.point) < model.run.excess(best) else best


def _at(run: Run, y: Array, near: Point) -> Point:
    return run.evaluate(run.region.project(y, near.x, 0.0).point)


def _polished(model: Model, point: Point, is_stuck: bool) -> Point | None:
    """A tiny step for the equations at fault alone, which the rounding error of the others hides from the merit."""
    run, x = model.run, point.x
    doubted = run.verdict(point, settled=True).doubted
    if doubted is None or doubted.size != point.f.size or not point.norm < math.inf:
        return None
    is_direct = x.size <= SMALL_SYSTEM and run.options.linear_solver == "auto"
    # With direct solves, Newton's own steps are the more precise, so they get a chance first.
    if not (is_stuck if is_direct else 0 < norm(point.f[doubted]) <= _LOST * norm(model.V.abs_dot(np.abs(x)))):
        return None
    s = model.correction(np.where(doubted, point.f, 0.0), _POLISHING_ETA).s
    if not 0 < norm(s) <= _TINY_STEP * norm(x):
        return None
    return _least_along(run, point, s, doubted * model.scales.weights) if is_direct else _at(run, x + s, point)


def _least_along(run: Run, point: Point, s: Array, weights: Array) -> Point | None:
    """Next to a multiple root, differences that span it give the direction, but neither its length nor its sign."""
    best, failures = point, 0
    for _ in range(_MOST_TRIALS):
        trial = _at(run, best.x + s, best)
        if norm(weights * trial.f) <= norm(weights * best.f):
            best, s, failures = trial, _LONGER * s, 0
        else:
            s, failures = _BACK * s, failures + 1
        if norm(s) > _LONGEST * norm(point.x):
            return best if norm(weights * best.f) == 0 else None
        if failures == _MOST_FAILURES:
            break
    return best if norm(weights * best.f) < norm(weights * point.f) / 2 else None

"""Steps judged by the merit, a weighted norm of f.

When the full step does not lower it, the remedies come in order of cost: let a few more full steps climb, shorten the
step along its projection arc, and damp it.
"""

from fastinexp.compiled.measures import largest_ratio
from fastinexp.newton.globalisation.kernels import LEAP, is_enough
from fastinexp.newton.globalisation.line_search import Stretch, shorten
from fastinexp.newton.globalisation.moves import Move, Proposal, Strategy
from fastinexp.newton.globalisation.progress import Progress
from fastinexp.newton.globalisation.trust_region import TrustRegion
from fastinexp.newton.globalisation.watchdog import Watchdog
from fastinexp.newton.model import Model
from fastinexp.newton.point import Point
from fastinexp.newton.result import Status
from fastinexp.newton.run import Run
from fastinexp.newton.tuning import Tuning

# A step that leaves this share of ‖f‖ needs no weights to show that it is good.
_PLAIN_GAIN = 1e-3
# A projection that mixes the unknowns takes them to share their units, and so may the test of a step.
_PLAIN_GAIN_IF_MIXED = 0.3
# A step that leaves more than this share has gained little.
_SMALL_GAIN = 0.9
# A line search that ends below this length is following a poor direction, so a damped step gets a try.
_CREEPING = 0.05


class Descent(Strategy):
    def __init__(self, run: Run, tuning: Tuning, point: Point) -> None:
        self._run = run
        self._stretch = Stretch()
        self._only_damps = tuning.strategy == "damped"
        self._watchdog = Watchdog(tuning.patience)
        self._trust_region = TrustRegion() if tuning.damps else None
        self._progress = Progress(run, point)
        self._tried_damping = False

    def choose(self, proposal: Proposal) -> Move | None:
        self.obstacle, self._tried_damping = Status.NO_ROOT_FOUND, False
        if (anchor := self._watchdog.anchor) is not None:
            back = Move(anchor.model.point, anchor.full.projection, "return")
            return self._watchdog.go_on(proposal) or self._search(anchor) or back
        model, linear, full = proposal.model, proposal.linear, proposal.full
        is_mixed = full.projection.kind != "none" and not self._run.region.is_box
        gain = _PLAIN_GAIN_IF_MIXED if is_mixed else _PLAIN_GAIN
        if full.point.norm <= gain * model.point.norm or self._run.is_root(full.point):
            self._stretch.steady_steps = 0
            return full
        before, after = model.level, model.merit(full.point.f)
        if self._only_damps and not after <= before / 2:
            return self._damp(proposal, before)
        is_leap = largest_ratio(linear.s, model.scales.unknowns) > LEAP
        if _is_sound_leap(proposal, before, after) if is_leap else is_enough(1.0, before, after):
            if linear.outcome == "singular" and after > _SMALL_GAIN * before:
                return self._damp(proposal, after) or full
            return self._stretch.improve(proposal, before, after)
        self._stretch.steady_steps = 0
        # An inexact step is only sure to descend in the norm of the η test.
        if linear.iterations and not is_leap and full.point.norm < _SMALL_GAIN * model.point.norm:
            return full
        if not is_leap and (climb := self._watchdog.begin(proposal, before, after)):
            return climb
        return None if self._run.problem.linearisation.is_stale else self._search(proposal)

    def stagnates(self, model: Model, point: Point) -> bool:
        return self._progress.has_stopped(model, point, self._watchdog.anchor is not None, self._tried_damping)

    def _search(self, proposal: Proposal) -> Move | None:
        found = shorten(proposal)
        if found is None:
            return self._damp(proposal, proposal.model.level)
        move, length = found
        return move if length > _CREEPING else self._damp(proposal, proposal.model.merit(move.point.f)) or move

    def _damp(self, proposal: Proposal, to_beat: float) -> Move | None:
        if self._trust_region is None:
            return None
        move, self._tried_damping = self._trust_region.step(proposal, to_beat), True
        if self._trust_region.met_only_infinities:
            self.obstacle = Status.NOT_FINITE
        return move


def _is_sound_leap(proposal: Proposal, before: float, after: float) -> bool:
    """Whether a step far beyond the size of the unknowns comes from f, and not from rounding error in V or luck.

    It has to all but solve the equations, or else the merit has to fall on the way there too.
    """
    model = proposal.model
    if after <= _PLAIN_GAIN * before:
        return True
    if model.nearly_singular or not after < before:
        return False
    midway = proposal.along(largest_ratio(proposal.linear.s, model.scales.unknowns) ** -0.5, "")
    return after < model.merit(midway.point.f) < before

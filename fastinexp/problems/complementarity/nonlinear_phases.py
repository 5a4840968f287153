"""The order of attempts on a nonlinear complementarity problem."""

from collections.abc import Callable, Sequence

import numpy as np

from fastinexp.newton.options import Options
from fastinexp.newton.restarts import restarts
from fastinexp.newton.run import Run
from fastinexp.newton.tuning import SMALL_SYSTEM
from fastinexp.problems.complementarity.linearised import follow_linearisations
from fastinexp.problems.complementarity.nonlinear import NonlinearComplementarity
from fastinexp.problems.complementarity.problem import has_chosen_solver

NonlinearPhase = Callable[[NonlinearComplementarity, Run], None]

# Plain steps change few bounds each, so a large problem that has not arrived soon is better served by the others.
_STEPS_IF_SMALL, _STEPS_IF_LARGE, _SMOOTHED_STEPS = 60, 20, 150
# Up to this many unknowns, a dozen more attempts take seconds. With dense differences, the evaluations end them first.
_MOST_RESTARTED, _MOST_EVALUATIONS = 1000, 100_000
# The shares of its distance from the origin that a calmer start keeps.
_SHRINKINGS = (1.0, 0.1, 0.3, 0.03)
# How far out the starts from afar lie. A start of zeros says nothing of the units, and so gets the second list too.
_FAR, _FARTHER = (1e1, 1e3, 1e5), (1e9, 1e13)
_RESTART_SMOOTHING = 0.1


def linearisations(mcp: NonlinearComplementarity, run: Run) -> None:
    follow_linearisations(mcp, run, run.x0)


def newton(mcp: NonlinearComplementarity, run: Run) -> None:
    steps = _STEPS_IF_SMALL if run.x0.size <= SMALL_SYSTEM else _STEPS_IF_LARGE
    mcp.attempt(run, run.x0, mcp.tuning._replace(most_steps=steps))


def smoothing(mcp: NonlinearComplementarity, run: Run) -> None:
    mcp.attempt(run, run.x0, mcp.tuning._replace(most_steps=_SMOOTHED_STEPS), mu=1.0)


def in_users_units(mcp: NonlinearComplementarity, run: Run) -> None:
    """Units that were taken from a poor start can mislead."""
    follow_linearisations(mcp, run, run.x0, scaled=False)


def from_calmer_starts(mcp: NonlinearComplementarity, run: Run) -> None:
    """A poor start is mostly too uneven or too large, so that the nonlinear terms rule. These are level or smaller."""
    x0, origin = run.x0, run.region.start(None)
    if mcp.options.restarts is not None or x0.size > _MOST_RESTARTED:
        return
    away = np.abs(x0 - origin)
    level = np.where(x0 < origin, -1.0, 1.0) * (np.median(away[away > 0]) if away.any() else 1.0)
    tried = [x0]
    for share in _SHRINKINGS:
        for offset in (level, x0 - origin):
            x = run.region.start(origin + share * offset)
            if mcp.counts[0] < _MOST_EVALUATIONS and not any(np.allclose(x, other, atol=0) for other in tried):
                tried.append(x)
                follow_linearisations(mcp, run, x, scaled=False)
                follow_linearisations(mcp, run, x)


def from_afar(mcp: NonlinearComplementarity, run: Run) -> None:
    """Starts ever farther from the bounds. Most F are monotone out there, and lead in past any local trap."""
    x0 = run.x0
    if mcp.options.restarts is not None or x0.size > SMALL_SYSTEM:
        return
    size = np.abs(x0) if mcp.first_units is None else np.maximum(np.abs(x0), mcp.first_units.column)
    inwards = np.where(x0 - mcp.lb <= mcp.ub - x0, 1.0, -1.0) * np.where(size > 0, size, 1.0)
    for factor in _FAR if x0.any() else _FAR + _FARTHER:
        mcp.attempt(run, run.region.start(x0 + factor * inwards), mcp.tuning._replace(most_steps=_STEPS_IF_SMALL))


def from_random_starts(mcp: NonlinearComplementarity, run: Run) -> None:
    """They take turns between the three kinds of step."""
    for count, (x, tuning) in enumerate(restarts(run, mcp.tuning)):
        if mcp.options.method == "local" or count % 3 == 2:
            mcp.attempt(run, x, tuning)
        elif count % 3 == 1:
            mcp.attempt(run, x, tuning, mu=_RESTART_SMOOTHING)
        else:
            follow_linearisations(mcp, run, x)


def plain_newton(mcp: NonlinearComplementarity, run: Run) -> None:
    mcp.attempt(run, run.x0, mcp.tuning)


_OTHER_STARTS = (from_calmer_starts, from_afar, from_random_starts)
AUTOMATIC_PHASES = (linearisations, in_users_units, newton, smoothing, *_OTHER_STARTS)
# A user who chooses how Newton steps are solved gets Newton steps first.
NEWTON_PHASES = (newton, smoothing, linearisations, in_users_units, *_OTHER_STARTS)


def phases_for(options: Options) -> Sequence[NonlinearPhase]:
    if options.method == "local":
        return plain_newton, from_random_starts
    return NEWTON_PHASES if has_chosen_solver(options) else AUTOMATIC_PHASES

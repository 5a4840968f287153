"""The order of attempts on a linear complementarity problem. Each phase first asks whether the problem suits it."""

import math
from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np

from fastinexp.arrays import Array
from fastinexp.linear.matrix import Matrix
from fastinexp.newton.driver import find_root
from fastinexp.newton.loop import iterate
from fastinexp.newton.options import Options
from fastinexp.newton.result import Result, Status
from fastinexp.newton.run import Run
from fastinexp.problems.complementarity.affine import Affine
from fastinexp.problems.complementarity.gram import least_energy_point
from fastinexp.problems.complementarity.interior import interior_points
from fastinexp.problems.complementarity.linear import LEAST_SHIFT, LinearComplementarity
from fastinexp.problems.complementarity.momentum import accelerated_sweeps
from fastinexp.problems.complementarity.multilevel import build_hierarchy, multigrid_cycles, suits_multigrid
from fastinexp.problems.complementarity.pivoting import PathEnd, pivoting_paths, pivoting_size, random_paths
from fastinexp.problems.complementarity.problem import has_chosen_solver
from fastinexp.problems.complementarity.relaxation_kernels import substitute_both_ways, sweep
from fastinexp.problems.complementarity.shifted import ShiftedSystem
from fastinexp.problems.complementarity.structure import Structure
from fastinexp.sets.box import BoxRegion
from fastinexp.watch import Watch

LinearPhase = Callable[[LinearComplementarity, Run], None]

# Orders of tableau. Pivoting beats a warm Newton step up to the first, every other method up to the second, and
# smoothed steps up to the third. Past the last it is too slow to try.
_TINY, _SMALL, _MEDIUM, _LARGE = 30, 100, 600, 4000
# Tableau entries that the unasked paths from random bases may update, and the most such paths.
_RANDOM_WORK, _RANDOM_PATHS = 2e9, 300
# Relaxation goes on for up to this many rounds, while each cuts the error to this share.
_ROUNDS, _SWEEPS_PER_ROUND, _QUICK_RELAXATION = 5, 4, 0.6
# Multigrid goes on while a cycle cuts the error to this share, on average over a window that is short near the end.
_QUICK_CYCLE, _WINDOW, _LAST_WINDOW, _NEAR_THE_END = 0.7, 10, 3, 1e-13
# Guessing active sets ends within a few steps, if the guesses are any good.
_GUESSES, _GUESSES_AFTER_MULTIGRID, _POLISHING_STEPS = 8, 12, 3
# Smoothed steps mostly arrive within the first number. They get the second where no interior-point method follows.
_FEW_SMOOTHED_STEPS, _SMOOTHED_STEPS = 40, 150
# A basis can be singular, and then its polishing step needs this much of a proximal term.
_POLISHING_SHIFT = 1e-9
# Iterative linear solvers get their turn first if a factor takes more work than both of these: nanoseconds, and
# products with M.
_CHEAP_FACTOR, _PRODUCTS_PER_FACTOR = 2e7, 400
# Pairs of sweeps with momentum: between looks at the error, that cost about as much as an ordering, and at most.
_PAIRS_PER_LOOK, _FIRST_REVIEW, _LAST_REVIEW = 10, 200, 25_000
# They go on while four times as many cut the error to this share, until they have cost this many LU factors.
_SLOW_GAIN, _FACTORS_WAITED = 0.5, 4


def elimination(lcp: LinearComplementarity, run: Run) -> None:
    factors = lcp.data.structure.tridiagonal_factors
    if factors is not None:
        x = np.empty(run.x0.size)
        substitute_both_ways(factors, lcp.data.q, lcp.lb, lcp.ub, x, np.empty(x.size))
        lcp.remember(run.offer(x, "elimination"))


def the_start(lcp: LinearComplementarity, run: Run) -> None:
    _offer_near_the_floor(lcp, run, run.x0, None)


def multigrid(lcp: LinearComplementarity, run: Run) -> None:
    data, errors = lcp.data, list[float]()
    if not suits_multigrid(data.structure):
        return
    hierarchy = lcp.matrix.cached("projected levels", lambda: build_hierarchy(data.structure, data.watch))
    for x in multigrid_cycles(data, hierarchy, _closest(lcp)):
        errors.append(error := _offer_near_the_floor(lcp, run, x, "multigrid"))
        window = _LAST_WINDOW if error < _NEAR_THE_END else _WINDOW
        if not error < math.inf or (len(errors) > window and error > _QUICK_CYCLE**window * errors[-1 - window]):
            break
    _settle(lcp, run)
    _newton(lcp, run, _closest(lcp), _GUESSES_AFTER_MULTIGRID)


def warm_newton(lcp: LinearComplementarity, run: Run) -> None:
    if lcp.is_warm and not run.endings and pivoting_size(lcp.data) > _TINY:
        _newton(lcp, run, run.x0, _GUESSES)


def small_pivoting(lcp: LinearComplementarity, run: Run) -> None:
    _pivot(lcp, run, -1, _SMALL)


def relaxation(lcp: LinearComplementarity, run: Run) -> None:
    """Projected Gauss–Seidel. Where it converges quickly M is well conditioned, and Newton's guesses are good."""
    data, structure = lcp.data, lcp.data.structure
    if run.endings or not structure.has_positive_diagonal or structure.size <= _SMALL:
        return
    x, error = run.x0, math.inf
    for _ in range(_ROUNDS):
        x = x.copy()
        for count in range(_SWEEPS_PER_ROUND):
            data.watch.tick("relaxation sweep")
            sweep(structure.rows, structure.inverse_diagonal, data.q, lcp.lb, lcp.ub, x, count % 2 == 1)
        last, error = error, lcp.remember(run.evaluate(x))
        if not error <= _QUICK_RELAXATION * last and error > _NEAR_THE_END:
            return
    run.offer(x, "relaxation", _ROUNDS * _SWEEPS_PER_ROUND)
    _newton(lcp, run, x, _GUESSES)


def least_energy(lcp: LinearComplementarity, run: Run) -> None:
    if (found := least_energy_point(lcp.data)) is not None:
        x, changes = found
        run.offer(x, "active set", changes, settled=True)


def interior_point(lcp: LinearComplementarity, run: Run) -> None:
    """It waits if its factors are dear and there are no dual unknowns, so that iterative solvers have a chance."""
    if lcp.has_tried_interior or (form := lcp.data.monotone) is None:
        return
    system, work = ShiftedSystem(form, run.watch), max(_CHEAP_FACTOR, _PRODUCTS_PER_FACTOR * lcp.matrix.product_work)
    if form.is_dual.any():
        work = math.inf
    elif form.symmetric and system.fills_in(work):
        work = _sweep_until_a_factor_pays(lcp, run, system, work)
    _interior(lcp, run, system, work)


def dear_interior_point(lcp: LinearComplementarity, run: Run) -> None:
    if not lcp.has_tried_interior and (form := lcp.data.monotone) is not None:
        _interior(lcp, run, ShiftedSystem(form, run.watch), math.inf)


def cold_newton(lcp: LinearComplementarity, run: Run) -> None:
    if not run.endings and pivoting_size(lcp.data) > _MEDIUM:
        newton(lcp, run)


def newton(lcp: LinearComplementarity, run: Run) -> None:
    _newton(lcp, run, _closest(lcp), _GUESSES)


def medium_pivoting(lcp: LinearComplementarity, run: Run) -> None:
    _pivot(lcp, run, _SMALL, _MEDIUM)


def smoothing(lcp: LinearComplementarity, run: Run) -> None:
    steps = _SMOOTHED_STEPS if lcp.has_tried_interior or lcp.data.monotone is None else _FEW_SMOOTHED_STEPS
    lcp.attempt(run, lcp.data.origin, lcp.tuning._replace(most_steps=steps), mu=1.0)
    _newton(lcp, run, _closest(lcp), _POLISHING_STEPS)


def feasibility(lcp: LinearComplementarity, run: Run) -> None:
    if lcp.data.is_infeasible:
        lcp.is_infeasible = True
        run.give_up(Status.NO_ROOT_FOUND)


def early_feasibility(lcp: LinearComplementarity, run: Run) -> None:
    """Where the interior-point method has failed, infeasibility is the likely cause."""
    if lcp.has_tried_interior:
        feasibility(lcp, run)


def large_pivoting(lcp: LinearComplementarity, run: Run) -> None:
    _pivot(lcp, run, _MEDIUM, _LARGE)


def random_pivoting(lcp: LinearComplementarity, run: Run) -> None:
    restarts, work = lcp.options.restarts, 0.0
    if pivoting_size(lcp.data) > _LARGE:
        return
    for end in islice(random_paths(lcp.data), _RANDOM_PATHS if restarts is None else restarts):
        if end.solved:
            _polish(lcp, run, end)
        work += end.pivots * end.x.size**2
        if restarts is None and work > _RANDOM_WORK:
            return


def give_up(lcp: LinearComplementarity, run: Run) -> None:
    """No single attempt's limit is to blame."""
    run.check_steps()
    run.give_up(Status.NO_ROOT_FOUND)


def plain_newton(lcp: LinearComplementarity, run: Run) -> None:
    lcp.attempt(run, run.x0, lcp.tuning)


QUICK_PHASES = (
    elimination,
    the_start,
    multigrid,
    warm_newton,
    small_pivoting,
    least_energy,
    relaxation,
    interior_point,
)
_LAST = (feasibility, dear_interior_point, large_pivoting, random_pivoting, give_up)
AUTOMATIC_PHASES = (*QUICK_PHASES, early_feasibility, cold_newton, medium_pivoting, smoothing, *_LAST)
# A user who chooses how Newton steps are solved gets Newton steps first.
NEWTON_PHASES = (the_start, newton, smoothing, small_pivoting, medium_pivoting, *_LAST)
# For the steps of a nonlinear problem, where a larger proximal term helps sooner than a long search.
PATIENT_PHASES = (*QUICK_PHASES, smoothing, dear_interior_point)


def phases_for(options: Options) -> Sequence[LinearPhase]:
    if options.method == "local":
        return (plain_newton,)
    return NEWTON_PHASES if has_chosen_solver(options) else AUTOMATIC_PHASES


def solve_affine(
    matrix: Matrix,
    q: Array,
    region: BoxRegion,
    x0: Array | None,
    options: Options,
    watch: Watch,
    phases: Sequence[LinearPhase],
) -> Result:
    """`solve_lcp` on checked arguments."""
    data = Affine(Structure.of(matrix), q, region.lower, region.upper, watch)
    lcp = LinearComplementarity(matrix, data, options, is_warm=x0 is not None)
    return find_root(lcp.with_phases(phases), region.start(x0), region, options, watch)


def _closest(lcp: LinearComplementarity) -> Array:
    assert lcp.closest is not None
    return lcp.closest.x


def _offer_near_the_floor(lcp: LinearComplementarity, run: Run, x: Array, kind: str | None) -> float:
    """Returns the error. One that is the rounding error of the largest rows has settled: steps only spread that."""
    point = run.offer(x, kind)
    error = lcp.remember(point)
    if error < _NEAR_THE_END and error <= lcp.rounding(point):
        run.conclude(point, settled=True)
    return error


def _settle(lcp: LinearComplementarity, run: Run) -> None:
    assert lcp.closest is not None
    run.conclude(lcp.closest, settled=True)


def _newton(lcp: LinearComplementarity, run: Run, x: Array, steps: int) -> None:
    lcp.attempt(run, x, lcp.tuning._replace(most_steps=steps, patience=steps, damps=False))
    _settle(lcp, run)


def _sweep_until_a_factor_pays(lcp: LinearComplementarity, run: Run, system: ShiftedSystem, cheap: float) -> float:
    """Returns the work that a factor may take by then. Progress is reviewed whenever the sweeps have doubled."""
    review, errors, work = _FIRST_REVIEW, [lcp.least_error] * 2, cheap
    for count, x in enumerate(accelerated_sweeps(lcp.data, system.form, _closest(lcp)), 1):
        if count % _PAIRS_PER_LOOK:
            continue
        error = lcp.remember(point := run.evaluate(x))
        if run.is_root(point) or error <= min(_NEAR_THE_END, lcp.rounding(point)):
            run.offer(x, "relaxation", 2 * count, settled=True)
            break
        if count >= review:
            work = max(cheap, 2 * count * lcp.matrix.product_work / _FACTORS_WAITED)
            if count >= _LAST_REVIEW or not lcp.least_error < _SLOW_GAIN * errors[-2] or system.fits(work):
                break
            review, errors = 2 * count, [*errors, lcp.least_error]
    return work


def _interior(lcp: LinearComplementarity, run: Run, system: ShiftedSystem, work: float) -> None:
    if system.fits(work):
        lcp.has_tried_interior = True
        for x, iterations in interior_points(lcp.data, system):
            run.offer(x, "interior", iterations, settled=True)


def _pivot(lcp: LinearComplementarity, run: Run, above: int, up_to: int) -> None:
    if above < pivoting_size(lcp.data) <= up_to:
        for end in pivoting_paths(lcp.data, _closest(lcp) if lcp.is_warm else None):
            if end.solved:
                _polish(lcp, run, end)
            else:
                run.offer(end.x, "pivoting", end.pivots)
                feasibility(lcp, run)


def _polish(lcp: LinearComplementarity, run: Run, end: PathEnd) -> None:
    lcp.least_shift = _POLISHING_SHIFT
    tuning = lcp.tuning._replace(most_steps=_POLISHING_STEPS, patience=_POLISHING_STEPS, damps=False)
    iterate(run, end.x, tuning, "pivoting", end.pivots)
    lcp.least_shift = LEAST_SHIFT
    lcp.begin()
    _settle(lcp, run)

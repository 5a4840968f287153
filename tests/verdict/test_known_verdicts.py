"""Generated problems whose verdict is known by construction. `python -m benchmarks.verdicts` draws thousands."""

import pytest

from benchmarks.known_verdicts import KINDS, draw, one_bad, outcome

SEEDS = [seed for seed in range(8 * len(KINDS)) if KINDS[seed % len(KINDS)] is not one_bad or seed < 3 * len(KINDS)]


@pytest.mark.parametrize("seed", SEEDS)
def test_verdicts(seed):
    problem = draw(seed)
    # A few restarts reach the far-off points where false successes lie, at a fraction of the cost of all.
    assert outcome(problem, **({} if problem.has_root else {"restarts": 2})) == "right", problem.label


@pytest.mark.parametrize(
    "seed", [227, 778, 1041, 1238, 1419, 1958, 10596, 20007, 20084, 302775, 303995, 600171, 601571, 701798]
)
def test_draws_that_come_close_to_passing(seed):
    assert outcome(draw(seed)) == "right"


@pytest.mark.parametrize("seed", [20023, 30463, 100105, 100951, 103201, 104731, 106153, 108727])
def test_unknowns_that_start_at_zero_and_stay_below_the_noise(seed):
    assert outcome(draw(seed)) == "right"


@pytest.mark.parametrize("seed", [22718, 51536, 105140, 116480])
def test_multiple_roots_that_differences_span(seed):
    assert outcome(draw(seed)) == "right"


@pytest.mark.parametrize("seed", [22497, 41613, 100347, 101913, 112712, 114422, 125852, 146193])
def test_fading_in_single_precision(seed):
    assert outcome(draw(seed), restarts=14) == "right"


@pytest.mark.parametrize(
    ("seed", "steps"),
    [(3221, 60), (22337, 20), (302039, 50), (303155, 15), (300797, 10), (400355, 40), (601235, 8), (601559, 45)],
)
def test_one_bad_equation_among_many(seed, steps):
    assert outcome(draw(seed), maxiter=steps) == "right"


@pytest.mark.parametrize("seed", [500190, 500604, 500622])
def test_a_curve_of_roots_among_many_equations(seed):
    assert outcome(draw(seed, crowded=True)) == "right"

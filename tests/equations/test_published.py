import numpy as np
import pytest

import fastinexp as fx
from benchmarks.public_data import published_problems

MODULE = published_problems()
PROBLEMS = [problem for problem in MODULE.PROBLEMS if problem.kind == "equation"] if MODULE else []
each_problem = pytest.mark.parametrize("problem", PROBLEMS, ids=lambda problem: getattr(problem, "name", None))


def solved_residual(problem, start, x_unit=1.0, f_unit=1.0):
    lb, ub = problem.lb * x_unit, problem.ub * x_unit

    def fun(x):
        assert (lb <= x).all() and (x <= ub).all()
        return f_unit * problem.fun(x / x_unit)

    result = fx.solve(fun, start * x_unit, constraint=fx.Box(lb, ub))
    assert result.success, result.message
    return MODULE.residual(problem, result.x / x_unit)


@each_problem
def test_published_starts(problem):
    assert max(solved_residual(problem, start) for start in problem.starts) < 1e-9


@each_problem
@pytest.mark.parametrize(("x_unit", "f_unit"), [(1e10, 1e-10), (1e-10, 1e10), (1e-10, 1e-10)])
def test_other_units(problem, x_unit, f_unit):
    assert solved_residual(problem, problem.starts[0], x_unit, f_unit) < 1e-9


@each_problem
def test_a_unit_for_each_unknown_and_equation(problem):
    units = 10 ** np.random.default_rng(0).uniform(-10, 10, (2, problem.lb.size))
    assert solved_residual(problem, problem.starts[0], *units) < 1e-9


@each_problem
def test_random_starts(problem):
    random = np.random.default_rng(1)
    for _ in range(3):
        start = np.maximum(np.abs(problem.starts[0]), 0.1) * 10 ** random.uniform(-0.5, 0.5, problem.lb.size)
        if np.isfinite(problem.ub - problem.lb).all():
            start = random.uniform(problem.lb, problem.ub)
        assert solved_residual(problem, start) < 1e-9

"""Limits, callbacks, progress and restarts."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fastinexp as fx


def trap(x):
    """Has a local minimum of |f| at x = 1, and its only root near −2.1."""
    return x**3 - 3 * x + 3


@pytest.mark.parametrize("maxiter", [0, 1, 3, 25])
def test_maxiter_counts_the_steps_of_all_starts(maxiter):
    result = fx.solve(lambda x: x**2 + 1, 50, maxiter=maxiter)
    assert result.status == fx.Status.MAX_ITERATIONS
    assert result.nit == len(result.history) == maxiter


@pytest.mark.parametrize("constraint", [None, fx.Budget(1)])
def test_time_limit_returns_the_best_point(constraint):
    result = fx.solve(trap, 5, time_limit=0, constraint=constraint, projection="inexact")
    assert result.status == fx.Status.TIME_LIMIT
    assert_array_equal(result.fun, trap(result.x))


def test_callback_sees_each_step_and_cannot_disturb_it():
    seen = []

    def callback(state):
        seen.append((state.nit, state.residual, abs(trap(state.x[0]))))
        state.x[:] = state.fun[:] = np.nan

    result = fx.solve(trap, -5, callback=callback)
    assert result.success
    assert [nit for nit, _, _ in seen] == list(range(1, result.nit + 1))
    assert [residual for _, residual, _ in seen] == [step.residual for step in result.history]
    assert all(reported == pytest.approx(recomputed, abs=1e-13) for _, reported, recomputed in seen)


def test_callback_can_stop_the_solve():
    def callback(state):
        if state.nit == 2:
            raise StopIteration

    result = fx.solve(trap, -50, callback=callback)
    assert (result.status, result.nit) == (fx.Status.STOPPED, 2)


def test_verbose_writes_to_stderr_only(capsys):
    fx.solve(trap, -5)
    assert capsys.readouterr() == ("", "")
    result = fx.solve(trap, -5, verbose=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert err.count("residual") == result.nit


def test_a_local_minimum_fails_and_restarts_escape_it():
    def well(x):
        return 1 + (x * (x - 30) / 30) ** 2 - 2 * np.exp(-((x - 30) ** 2))

    stuck, free = fx.solve(well, -0.5, restarts=0), fx.solve(well, -0.5)
    assert stuck.status == fx.Status.NO_ROOT_FOUND
    assert stuck.x[0] == pytest.approx(0, abs=0.05)
    assert free.success
    assert free.history[-1].attempt > 0
    assert abs(well(free.x[0])) < 1e-12


def test_restarts_reach_a_root_with_every_unknown_positive():
    def saturated(x):
        """It is flat as long as any unknown is negative."""
        return (x - 2, np.eye(x.size)) if (x > 0).all() else (np.ones(x.size), np.zeros((x.size, x.size)))

    # The default method would take these for separate equations.
    result = fx.solve(saturated, np.full(30, -1.0), jac=True, method="local", restarts=4)
    assert result.success
    assert result.x == pytest.approx(2)


@pytest.mark.parametrize("offset", [1e6, -1e8])
def test_restarts_look_nearby_when_the_unknowns_are_mostly_an_offset(offset):
    def basin_beside_a_well(x):
        """The roots are at 3 < |u| < 6, and f is flat further out."""
        u = x[0] - offset
        return 1 + u * u if abs(u) < 3 else abs(u) - 4 if abs(u) < 6 else 50.0

    def slope(x):
        u = x[0] - offset
        return 2 * u if abs(u) < 3 else np.sign(u) * (abs(u) < 6)

    result = fx.solve(basin_beside_a_well, offset + 1.0, jac=slope)
    assert result.success
    assert abs(result.x[0] - offset) == pytest.approx(4)


def test_large_hopeless_problem_restarts_only_when_asked():
    def attempts(**options):
        A = np.eye(300) + 0.1 * np.eye(300, k=1)  # Separate equations would each be solved alone.
        result = fx.solve(lambda x: A @ x**2 + 1, np.full(300, 3.0), jac=lambda x: 2 * A * x, **options)
        assert not result.success
        return max(step.attempt for step in result.history)

    # The start itself gets an attempt by each strategy.
    assert attempts() <= 4
    assert attempts(restarts=5) >= 7


def test_local_method_takes_plain_newton_steps():
    iterates = []
    fx.solve(np.arctan, 1.5, jac=lambda x: 1 / (1 + x**2), method="local", maxiter=3, callback=iterates.append)
    x = 1.5
    for state in iterates:
        x -= np.arctan(x) * (1 + x**2)
        assert state.x[0] == pytest.approx(x)
    assert abs(x) > 5

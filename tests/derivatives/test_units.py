"""Unknowns that start at 0 and stay below the rounding error of larger numbers inside f."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastinexp as fx
from fastinexp.derivatives.functions import UserFunction
from fastinexp.derivatives.units import Units
from fastinexp.sets.box import BoxRegion
from fastinexp.watch import Watch


def unit_found(fun, x):
    units = Units(UserFunction(fun, None, (), Watch(None)), BoxRegion(np.full(1, -np.inf), np.full(1, np.inf)))
    with np.errstate(all="ignore"):
        units.measure(np.ones(1, bool), np.array([x]))
    return units.sizes[0]


@given(st.floats(-8, 8), st.floats(-12, -9))
def test_the_unit_is_where_f_bends(decades, depth):
    unit = 10**decades
    assert 0.1 < unit_found(lambda x: np.exp(x / unit) - 1, 10**depth * unit) / unit < 100


@pytest.mark.parametrize("fun", [np.expm1, lambda x: np.floor(x) + 0.5, lambda x: np.maximum(x - 1, 0) + 0.01])
def test_no_unit_without_noise_below_a_bend(fun):
    assert unit_found(fun, 1e-3) == 0


def differences(u, left):
    return 2 * u - np.append(left, u[:-1]) - np.append(u[1:], 0)


TAILS = {
    "cascade": (lambda u: 0.1 * np.append(1, u[:-1]) - np.log(1 + u), True),
    "sigmoid": (lambda u: differences(u, 1) + 8 / (1 + np.exp(-u)) - 4, True),
    "jump in the tail": (
        lambda u: differences(u, 1) + np.exp(u) - 1 + np.eye(30)[20] * np.where(u > 0, 1e-3, -1e-3),
        False,
    ),
}


@pytest.mark.parametrize("name", TAILS)
@pytest.mark.parametrize("decades", [0, 5])
def test_tails_in_any_units(name, decades):
    fun, has_root = TAILS[name]
    x_unit, f_unit = 10 ** np.random.default_rng(0).uniform(-decades, decades, (2, 30))
    result = fx.solve(lambda x: f_unit * fun(x / x_unit), np.zeros(30))
    assert result.success == has_root
    assert (np.abs(fun(result.x / x_unit)).max() < 1e-11) == has_root

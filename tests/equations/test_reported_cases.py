"""Small systems, restated from public bug reports, on which established solvers went wrong."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastinexp as fx

POSITIVE = fx.Box(0, np.inf)


def test_no_root_in_a_box_gives_the_best_corner():
    result = fx.solve(lambda x: 2 * x[0] ** 3 + 5 * x[1] ** 2 - 2, [1, 1], constraint=fx.Box([0.4, 0.2], [0.7, 0.4]))
    assert result.status == fx.Status.NO_ROOT_FOUND
    assert not result.success
    assert "No root was found in the set" in result.message
    assert result.x.tolist() == [0.7, 0.4]


@pytest.mark.parametrize("start", [0, 1, 2, 7])
def test_root_beyond_a_bound_fails_on_that_bound(start):
    result = fx.solve(lambda x: x - 5, start, constraint=fx.Box(0, 2))
    assert not result.success
    assert result.x.tolist() == [2]
    assert result.fun.tolist() == [-3]


def test_function_undefined_outside():
    def fun(x):
        return [78 * x[0] ** 0.3 * x[1] ** 0.8 - 376, 77 * np.sqrt(x[0]) * x[1] - 770]

    result = fx.solve(fun, [1, 1], constraint=POSITIVE)
    assert result.success
    assert_allclose(result.x, [14.7593617586, 2.6029523096], rtol=1e-10)


@pytest.mark.parametrize("start", [[0, 0], [1, 1], [0.5, 0.5], [-3, 9]])
@pytest.mark.parametrize("root", [[0, 1], [1, 1], [0, 0], [0.25, 0]])
def test_function_that_asserts_its_bounds(start, root):
    def smooth(x):
        return np.array([np.exp(x[0]) + 0.3 * x[1], x[1] ** 3 + x[1] - 0.2 * x[0]])

    def fun(x):
        assert (x >= 0).all() and (x <= 1).all()
        return smooth(x) - smooth(root)

    result = fx.solve(fun, start, constraint=fx.Box(0, 1))
    assert result.success
    assert_allclose(result.x, root, atol=1e-13)


def test_singular_start():
    result = fx.solve(lambda x: x**2 - 2 * x, 1)
    assert result.success
    assert min(abs(result.x[0]), abs(result.x[0] - 2)) < 1e-14


def test_far_start():
    result = fx.solve(lambda x: x**3 + x - 5, 1e5)
    assert result.success
    assert_allclose(result.x, 1.5159802277, rtol=1e-10)


def test_bound_blocks_the_near_root():
    def fun(x):
        return [np.cos(x[1]) + np.sin(x[0]) - 0.5, np.sin(x[1]) + np.cos(x[0]) - 0.3]

    result = fx.solve(fun, [0.3, 1], constraint=fx.Box([-100, 0], [100, 10]))
    assert result.success
    assert np.linalg.norm(fun(result.x)) < 1e-12
    assert 0 <= result.x[1] <= 10


def test_double_root_in_tiny_units():
    result = fx.solve(lambda x: (x - 1e-12) ** 2, 1.1e-12, constraint=POSITIVE)
    assert result.success
    assert_allclose(result.x, 1e-12, rtol=1e-9)


def test_unknowns_ten_orders_apart():
    def fun(x):
        h, o, a, u = x
        return [h * o - 1e-14, h * a - 1.8e-5 * u, u + a - 0.1, h - a - o]

    result = fx.solve(fun, np.ones(4), constraint=POSITIVE)
    assert result.success
    assert_allclose(result.x, [1.3326709769e-3, 7.5037276069e-12, 1.3326709694e-3, 0.098667329031], rtol=1e-9)


@pytest.mark.parametrize("equations", [2, 3])
def test_fixed_variable(equations):
    def fun(x):
        assert x[1] == 2
        return np.array([x[0] ** 2 - x[1] - 7, x[2] * x[1] - x[0], x.sum() - 6.5])[:equations]

    result = fx.solve(fun, [1, 0, 1], constraint=fx.Box([0, 2, 0], [9, 2, 9]))
    assert result.success
    assert_allclose(result.x, [3, 2, 1.5], rtol=1e-14)


@pytest.mark.parametrize("bounds", [[(0, 1), (2, 3)], ([0, 1], [2, 3])])
def test_bare_bounds_are_refused_as_ambiguous(bounds):
    with pytest.raises(TypeError, match="Box"):
        fx.solve(lambda x: x, [1, 2], constraint=bounds)


def test_empty_box_names_the_coordinate():
    with pytest.raises(ValueError, match="1"):
        fx.solve(lambda x: x, [1, 2], constraint=fx.Box([0, 5], [3, 4]))


def test_complementarity_is_not_a_bounded_root():
    result = fx.solve(lambda x: x + 1, 1, constraint=POSITIVE)
    assert not result.success
    assert result.x.tolist() == [0]
    assert "solve_mcp" in result.message

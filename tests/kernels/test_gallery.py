import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastinexp as fx


@pytest.mark.parametrize(("n", "density"), [(1, 1.0), (2, 1.0), (40, 1.0), (300, 0.001), (300, 0.03), (1000, 0.003)])
def test_cave_has_the_prescribed_singular_values(n, density):
    problem = fx.gallery.cave(n, density, seed=n)
    found = np.linalg.svd(problem.A.toarray(), compute_uv=False)
    assert_allclose(found, problem.singular_values, atol=1e-12 * found[0])
    assert found[-1] > 3
    assert max(n, density * n * n) <= problem.A.nnz <= max(n, density * n * n) + 2 * n
    assert_allclose(problem.A @ problem.x - np.abs(problem.x), problem.b)
    assert problem.x.sum() == pytest.approx(problem.d)
    assert_array_equal(fx.gallery.cave(n, density, seed=n).b, problem.b)


def test_bratu_reaches_the_published_peak():
    fun, jac, x0 = fx.gallery.bratu(63)
    result = fx.solve(fun, x0, jac=jac, constraint=fx.Box(0, 1))
    assert result.success
    assert result.x.max() == pytest.approx(0.7971, abs=1e-3)

"""Bratu's problem −Δu = λ eᵘ on a square, followed in λ until the plate ignites.

Below λ ≈ 6.808 there is a cool solution and a hot one. The bounds rule the hot one out, and past that λ the solver
says that there is no steady state.
"""

import numpy as np

import fastinexp as fx

POINTS = 100

temperature = np.zeros(POINTS**2)
for heat in (1.0, 3.0, 5.0, 6.0, 6.5, 6.8, 7.0):
    fun, jac, _ = fx.gallery.bratu(POINTS, heat)
    result = fx.solve(fun, temperature, jac=jac, constraint=fx.Box(0, 1.39))
    print(f"lambda = {heat}: {result.status.name} after {result.nit} steps, peak {result.x.max():.4f}")
    assert result.success == (heat < 6.808)
    temperature = result.x

"""The forcing terms: η for the linear solve and θ for the projection.

The default η is choice 2 of Eisenstat and Walker, 0.9ρ² for the last ratio of residuals ρ. The default θ is ρ², so
√θ shrinks with the residual, as the quadratic rate needs.
"""

from fastinexp.newton.options import checked_forcing
from fastinexp.newton.problem import Point
from fastinexp.newton.run import Run

_LOOSEST_THETA = 0.01
# Aim this far below the tolerance, since the last step is wasted if it just misses.
_MARGIN = 0.1


def forcing_terms(run: Run, point: Point, ratio: float, same_jacobian: bool) -> tuple[float, float]:
    """η and θ at a point whose residual is `ratio` times the one before."""
    eta, theta = run.options.eta, run.options.theta
    squared = min(ratio, 1.0) ** 2
    if eta is None:
        tol = run.options.tol
        needed = _MARGIN * (1 / max(run.problem.error(point), 10.0) if tol is None else tol / point.norm)
        # With V unchanged f is linear here, and a loose solve would only throw its Krylov space away.
        eta = max(needed, 0.0 if same_jacobian else min(run.problem.loosest_eta, 0.9 * squared))
    elif callable(eta):
        eta = checked_forcing("eta", eta(run.state(point)))
    if theta is None:
        theta = 0.0 if run.problem.loosest_eta == 0 else min(_LOOSEST_THETA, squared)
    elif callable(theta):
        theta = checked_forcing("theta", theta(run.state(point)))
    return eta, theta

"""General systems with no Jacobian, where the loop's own overhead is the cost."""

import numpy as np

import fastinexp as fx


def broyden_tridiagonal(x):
    return (3 - 2 * x) * x - np.append(0, x[:-1]) - 2 * np.append(x[1:], 0) + 1


class SmallSystems:
    params = (2, 10, 100)
    param_names = ("n",)

    def setup(self, n):
        self.start, self.box = -np.ones(n), fx.Box(-100, 0)
        self.result = fx.solve(broyden_tridiagonal, self.start, constraint=self.box)

    def time_solve(self, n):
        fx.solve(broyden_tridiagonal, self.start, constraint=self.box)

    def track_evaluations(self, n):
        return self.result.nfev

    track_evaluations.unit = "evaluations"

"""Large systems with no Jacobian: the detection of a pattern, and independent blocks."""

import numpy as np

import fastinexp as fx

from . import needs


class FromFAlone:
    params = ("plate", "shuffled plate", "separate equations")
    param_names = ("system",)

    def setup(self, system):
        needs("derivatives.detection")
        random, plate = np.random.default_rng(0), fx.gallery.bratu(100)
        rows, columns = random.permutation(10_000), random.permutation(10_000)
        self.fun, self.start = {
            "plate": (plate.fun, plate.x0),
            "shuffled plate": (lambda x: plate.fun(x[columns])[rows], plate.x0),
            "separate equations": (lambda x: x + 0.1 * np.sin(90 * x), random.uniform(-0.5, 0.5, 10_000)),
        }[system]
        self.result = fx.solve(self.fun, self.start)

    def time_solve(self, system):
        fx.solve(self.fun, self.start)

    def track_evaluations(self, system):
        return self.result.nfev

    track_evaluations.unit = "evaluations"

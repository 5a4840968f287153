"""The sparse factorisation, by its three stages, and multigrid on a flow."""

from functools import reduce

import numpy as np
import scipy.sparse as sp

import fastinexp as fx
from fastinexp.linear.matrix import as_matrix
from fastinexp.linear.operator import Operator
from fastinexp.watch import Watch

from . import needs


def grid(side, dimensions, below, diagonal, above):
    line = sp.diags_array([below, diagonal, above], offsets=[-1, 0, 1], shape=(side, side))
    return sp.csr_array(reduce(sp.kronsum, [line] * dimensions))


MATRICES = {
    "chain": lambda: grid(50_000, 1, -1.5, 2.0, -0.5),
    "symmetric 2-D": lambda: grid(200, 2, -1.0, 2.0, -1.0),
    "indefinite 2-D": lambda: grid(200, 2, -1.0, 0.3, -1.0),
    "3-D": lambda: grid(24, 3, -1.5, 2.0, -0.5),
}


class SparseFactor:
    params = tuple(MATRICES)
    param_names = ("matrix",)

    def setup(self, name):
        needs("linear.direct.sparse")
        from fastinexp.linear.direct.sparse import SparseLU

        self.A, self.new = MATRICES[name](), lambda: SparseLU(Watch())
        self.V, self.lu, self.rhs = Operator(as_matrix(self.A, "A")), self.new(), np.ones(self.A.shape[0])
        self.factor = self.lu.factor(self.V)
        self.factor.solve(self.rhs)

    def time_analyse_and_factor(self, name):
        self.new().factor(Operator(as_matrix(self.A, "A")))

    def time_refactor(self, name):
        self.lu.factor(self.V)

    def time_solve(self, name):
        self.factor.solve(self.rhs)

    def track_numbers(self, name):
        return self.factor.numbers

    track_numbers.unit = "numbers"


class Convection:
    def setup(self):
        self.A, x = 100 * grid(30, 3, -2.5, 2.0, 0.5), np.random.default_rng(0).normal(size=27_000)
        self.b = self.A @ x - np.abs(x)
        fx.solve_ave(self.A, self.b)

    def time_solve(self):
        fx.solve_ave(self.A, self.b)

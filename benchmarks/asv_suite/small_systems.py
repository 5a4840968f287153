"""One small solve, where the interpreter is the cost, and sweeps, where the compiled loop is."""

import numba
import numpy as np

import fastinexp as fx
from benchmarks.small_systems import python_calls
from benchmarks.sweeps import MODELS

from . import needs

NAMES = ("solar cell", "implied volatility", "two-link arm", "chemical equilibrium")


class OneSolve:
    params = (("solar cell", "two-link arm"), ("solve", "fsolve"))
    param_names = ("model", "solver")

    def setup(self, name, solver):
        self.model, self.solver = MODELS[name], getattr(fx, solver)
        self.p = self.model.draw(np.random.default_rng(0), 1)[0]
        self.time_solve(name, solver)

    def time_solve(self, name, solver):
        self.solver(self.model.one_row, self.model.x0, args=(self.p,))

    def track_python_calls(self, name, solver):
        return python_calls(lambda: self.time_solve(name, solver))

    track_python_calls.unit = "calls"


class Sweep:
    params = (NAMES, ("numba", "vectorised"))
    param_names = ("model", "f")
    timeout = 180

    def setup(self, name, kind):
        needs("batch.rows")
        self.model = MODELS[name]
        self.rows = self.model.draw(np.random.default_rng(0), 50_000 // len(self.model.x0))
        self.fun = numba.njit(self.model.one_row) if kind == "numba" else self.model.many_rows
        self.result = self.time_sweep(name, kind)

    def time_sweep(self, name, kind):
        x0, constraint = self.model.x0, self.model.constraint
        return fx.solve_batch(self.fun, x0, self.rows, constraint=constraint, vectorized=kind != "numba", verbose=False)

    def track_evaluations(self, name, kind):
        return float(self.result.nfev.mean())

    track_evaluations.unit = "evaluations a row"

"""Variational inequalities: contacts over cones, traffic over an oracle, and the projection on many small sets."""

import numpy as np

import fastinexp as fx
from benchmarks.contacts import wall
from benchmarks.road_networks import road_network

from . import needs


class Friction:
    params = (False, True)
    param_names = ("coulomb",)

    def setup(self, coulomb):
        needs("problems.variational")
        self.contacts = wall(4, 5, mu=0.3, seed=2)
        self.result = self.contacts.solve(coulomb)

    def time_solve(self, coulomb):
        self.contacts.solve(coulomb)

    def track_steps(self, coulomb):
        return self.result.nit

    track_steps.unit = "steps"


class Traffic:
    def setup(self):
        needs("problems.variational")
        self.roads = road_network(80, 12)
        self.start = self.roads.all_or_nothing(self.roads.free_time)
        self.result = self.solve()

    def solve(self):
        roads = self.roads
        return fx.solve_vi(roads.times, self.start, constraint=fx.OracleSet(roads.all_or_nothing), jac=roads.jacobian)

    def time_solve(self):
        self.solve()

    def track_oracle_calls(self):
        return self.result.nit

    track_oracle_calls.unit = "calls"


class ManySmallSets:
    params = ("SecondOrderCone", "Simplex", "Ball")
    param_names = ("family",)

    def setup(self, family):
        needs("sets.blocks")
        self.product = fx.Product([getattr(fx, family)(0.5)] * 10_000, [3] * 10_000)
        self.y = np.random.default_rng(0).normal(size=30_000)
        self.product.project(self.y)

    def time_project(self, family):
        self.product.project(self.y)

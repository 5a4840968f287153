"""The gallery's complementarity problems."""

import numpy as np
import scipy.sparse as sp

import fastinexp as fx


class Lcp:
    params = ("obstacle", "contact")
    param_names = ("problem",)

    def setup(self, problem):
        self.M, self.q, *_ = fx.gallery.obstacle(255) if problem == "obstacle" else fx.gallery.contact(25, seed=0)
        self.result = fx.solve_lcp(self.M, self.q)
        assert self.result.success

    def time_solve(self, problem):
        fx.solve_lcp(self.M, self.q)

    def peakmem_solve(self, problem):
        fx.solve_lcp(self.M, self.q)

    def track_steps(self, problem):
        return self.result.nit

    track_steps.unit = "iterations"


class Sequences:
    def setup(self):
        self.put, self.market = fx.gallery.american_put(2000, 100), fx.gallery.market()
        self.time_american_put()
        self.time_market()

    def time_american_put(self):
        M, values = fx.prepare(self.put.M), self.put.payoff
        for _ in range(self.put.steps):
            values = fx.solve_lcp(M, -(self.put.B @ values), lb=self.put.payoff, x0=values).x

    def time_market(self):
        x = self.market.x0
        for capacity in range(50, 30, -1):
            x = fx.solve_mcp(self.market.fun, x, ub=capacity).x


class Monotone:
    """One for each of pivoting in a kernel, the active-set method, the interior-point method and sweeps."""

    params = ("small", "low rank", "linear program", "sparse fit")
    param_names = ("problem",)

    def setup(self, problem):
        random, k = np.random.default_rng(0), 30
        if problem == "linear program":
            sums = sp.vstack([sp.kron(sp.eye_array(k), np.ones((1, k))), sp.kron(np.ones((1, k)), sp.eye_array(k))])
            self.M = sp.block_array([[None, -sums.T], [sums, None]], format="csr")
            self.q = np.r_[random.integers(1, 6, k * k), -np.ones(2 * k)]
        elif problem == "sparse fit":
            places = np.repeat(np.arange(10_000), 5), random.integers(5000, size=50_000)
            A = sp.csr_array((random.normal(size=50_000), places), shape=(10_000, 5000))
            self.M, self.q = sp.csr_array(A.T @ A), A.T @ random.normal(size=10_000)
        else:
            factor = random.normal(size=(5 if problem == "small" else 1000, 20))
            self.M, self.q = factor @ factor.T, factor @ random.normal(size=20)
        assert fx.solve_lcp(self.M, self.q).success

    def time_solve(self, problem):
        fx.solve_lcp(self.M, self.q)

"""The gallery's complementarity problems."""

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

"""The paper's instances: the default solve, plain LSQR, and a new process."""

import fastinexp as fx


class PaperInstances:
    params = (1000, 5000, 10000)
    param_names = ("n",)

    def setup(self, n):
        self.problem = fx.gallery.cave(n, seed=0)
        self.result = self.solve()
        assert self.result.success

    def solve(self):
        return fx.solve_ave(self.problem.A, self.problem.b, constraint=fx.Budget(self.problem.d))

    def time_solve(self, n):
        self.solve()

    def peakmem_solve(self, n):
        self.solve()

    def track_steps(self, n):
        return self.result.nit

    def track_inner_iterations(self, n):
        return sum(step.inner_iterations for step in self.result.history)

    track_steps.unit = track_inner_iterations.unit = "iterations"


class Lsqr:
    params = (1000, 5000)
    param_names = ("n",)

    def setup(self, n):
        self.problem = fx.gallery.cave(n, seed=0)
        self.time_700_iterations(n)

    def time_700_iterations(self, n):
        fx.lsqr(self.problem.A, self.problem.b, atol=0, btol=0, conlim=0, iter_lim=700)


class StartUp:
    def setup(self):
        PaperInstances().setup(1000)  # Fills the cache of kernels.

    def timeraw_import_and_solve(self):
        return """
        import fastinexp as fx
        problem = fx.gallery.cave(1000, seed=0)
        fx.solve_ave(problem.A, problem.b, constraint=fx.Budget(problem.d))
        """

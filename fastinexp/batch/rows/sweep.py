"""A chunk of rows: all of them through the compiled loop, and those that it leaves open through `solve`."""

from typing import Any, NamedTuple

import numpy as np

from fastinexp.batch.rows.kernels import Machines, Rows
from fastinexp.batch.rows.models import Model, Params
from fastinexp.derivatives.functions import ShapeMismatch
from fastinexp.newton.result import Status
from fastinexp.newton.small import layout as at
from fastinexp.newton.small.machine import bounds_of
from fastinexp.problems.equations import solve
from fastinexp.sets.binding import Constraint, bind
from fastinexp.watch import Watch

# The numbers that the machines of one thread may hold.
_MOST_ENTRIES = 1 << 20


class Sweep(NamedTuple):
    """What all rows share. `settings` is None if the compiled loop cannot take them."""

    model: Model
    constraint: Constraint
    options: dict[str, Any]
    settings: at.Settings | None

    def solve(self, rows: Rows, params: Params, watch: Watch) -> None:
        """Fill `rows`. If that is interrupted, those that have ended keep their results."""
        model, params = self.model, np.array(params, order="C")  # f may write to its arguments.
        if self.settings is not None:
            with np.errstate(all="ignore"):
                model.run(self.machines(rows), rows, params.copy(), watch)
        for row in np.flatnonzero(rows.status == Status.TIME_LIMIT).tolist():
            watch.tick()
            limit = None if watch.remaining == np.inf else watch.remaining
            shared = {"jac": model.jac, "constraint": self.constraint, "time_limit": limit, **self.options}
            found = solve(model.fun, rows.x[row], args=(params[row],), **shared)
            if found.fun.size != rows.fun.shape[1]:
                raise ShapeMismatch(f"fun must return {rows.fun.shape[1]} values for every row, not {found.fun.size}")
            rows.x[row], rows.fun[row], rows.residual[row] = found.x, found.fun, found.residual
            rows.status[row], rows.nit[row] = found.status, found.nit
            rows.nfev[row] += found.nfev

    def machines(self, rows: Rows) -> Machines:
        """Idle machines for these rows, with the model made ready for them."""
        assert self.settings is not None
        m, n, equations, unknowns = self.settings[:4]
        shape = at.table_shape(m, n)
        count = max(1, min(self.model.machines, len(rows.x), _MOST_ENTRIES // (shape[0] * shape[1])))
        scalars = np.zeros(count, at.SCALARS)
        for name, value in zip(at.SETTINGS, self.settings, strict=True):
            scalars[name] = value
        machines = Machines(
            (0,) * n if n == m <= 2 else (),
            scalars,
            np.zeros((count, *shape)),
            np.empty((0, 2)),
            *bounds_of(bind(self.constraint, unknowns)),
            np.zeros(4, np.int64),
            np.empty((count * n, unknowns)),
            np.empty(count * n, np.int64),
            np.empty((count * n, equations)),
            np.empty((count, unknowns)),
            np.empty(count, np.int64),
            np.empty((count, equations * unknowns)),
        )
        self.model.prepare(machines, rows)
        return machines

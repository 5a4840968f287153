"""Rounds with a Numba function, and no Python between them.

Functions arrive as first-class values with explicit signatures. So this kernel is compiled and cached once for each
kind of value that functions return, and holds no copy of their code or of the machines'.
"""

from collections.abc import Callable

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature

from fastinexp.arrays import Array
from fastinexp.batch.rows.kernels import JACOBIANS_WANTED, POINTS_WANTED, Machines, Rows
from fastinexp.compiled.jit import intrinsic, kernel
from fastinexp.hints import Function

FINISHED, PAUSED, WRONG_SHAPE = range(3)


@intrinsic
def _uncounted(typing_context: object, array: types.Array) -> tuple[Signature, Callable[..., ir.Value]]:
    """The same array, but its views do no atomic reference counting. Python keeps it alive throughout the kernel."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        view = context.make_array(array)(context, builder, arguments[0])
        view.meminfo = view.meminfo.type(None)
        return view._getvalue()

    return array(array), generate


@kernel
def run_rounds(
    serve: Function,
    fun: Function,
    jac: Function | None,
    params: Array,
    machines: Machines,
    rows: Rows,
    rounds: int,
) -> int:
    params = _uncounted(params)
    points, owners, values, counts = _uncounted(machines.points), machines.owners, machines.values, machines.counts
    m, n = values.shape[1], points.shape[1]
    for _ in range(rounds):
        if not serve(machines, rows):
            return FINISHED
        for k in range(counts[POINTS_WANTED]):
            value = fun(points[k], params[owners[k]])
            if isinstance(value, float):
                values[k, 0] = value
            else:
                if len(value) != m:
                    return WRONG_SHAPE
                for i in range(m):
                    values[k, i] = value[i]
        if jac is not None:
            for k in range(counts[JACOBIANS_WANTED]):
                matrix = jac(machines.jacobian_points[k], params[machines.jacobian_owners[k]])
                if matrix.shape != (m, n):
                    return WRONG_SHAPE
                for i in range(m):
                    for j in range(n):
                        machines.jacobians[k, i * n + j] = matrix[i, j]
    return PAUSED

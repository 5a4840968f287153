"""The three kinds of function that `solve_batch` takes, and how each serves the machines' requests."""

import time
from abc import ABC, abstractmethod

import numba
import numpy as np
from numba import types
from numba.core.typing import Signature
from numba.extending import is_jitted

from fastinexp.arrays import Array, real_array
from fastinexp.batch.rows.compiled_kernels import FINISHED, WRONG_SHAPE, run_rounds
from fastinexp.batch.rows.kernels import JACOBIANS_WANTED, POINTS_WANTED, Machines, Rows, serve
from fastinexp.derivatives.functions import ShapeMismatch, UserFunction, as_pair
from fastinexp.hints import Function, Jacobian
from fastinexp.newton.small.machine import FLOAT64, PLAIN_VALUES
from fastinexp.watch import Watch

# Parameters may be of any type that the user's function takes.
Params = np.ndarray

# Compiled rounds return to Python about this often, to look at the clock. Entering them again takes 0.3 ms.
_PAUSE_SECONDS = 0.05
# The rounds before the first pause, and the most by which their number grows, since a few quick ones prove little.
_FIRST_ROUNDS, _MOST_GROWTH = 4, 32
# Before Numba 0.61, a first-class function that raises returns zeros, which could pass for a root.
_PASSES_EXCEPTIONS = numba.version_info.short >= (0, 61)


class Model(ABC):
    """The user's functions. `fun` and `jac` take one row, as `solve` calls them."""

    # The machines that work side by side, and the rows that they get at a time.
    machines: int
    chunk: int
    is_threaded = False

    def __init__(self, fun: Function, jac: Function | None) -> None:
        self.fun, self.jac = fun, jac

    def try_out(self, x: Array, p: object) -> tuple[UserFunction, int, bool]:
        """Check the shapes on one row. Gives the function, its number of equations and whether V is dense."""
        function = UserFunction(self.fun, self.jac, (p,), Watch())
        m = function(x).size
        V = function.jacobian(x) if function.has_jacobian else None
        return function, m, V is None or V.kind == "dense"

    def prepare(self, machines: Machines, rows: Rows) -> None:  # noqa: B027
        """Compile what `run` needs, or load it from the cache."""

    @abstractmethod
    def run(self, machines: Machines, rows: Rows, params: Params, watch: Watch) -> None:
        """Serve the machines until all rows have ended."""


class Plain(Model):
    # Enough to share the cost of a round, and few enough that little is unfinished when time runs out.
    machines, chunk = 8, 1024

    def run(self, machines: Machines, rows: Rows, params: Params, watch: Watch) -> None:
        fun, values, shape = self.fun, machines.values, rows.fun.shape[1:]
        function = UserFunction(fun, self.jac, (), watch, shape[0])
        while serve(machines, rows):
            count = machines.counts[POINTS_WANTED]
            for k, (x, row) in enumerate(
                zip(machines.points[:count].copy(), machines.owners[:count].tolist(), strict=True)
            ):
                watch.tick()
                value = fun(x, params[row])
                if type(value) in PLAIN_VALUES:
                    value = np.array(value, ndmin=1)
                is_ready = type(value) is np.ndarray and value.dtype is FLOAT64 and value.shape == shape
                values[k] = value if is_ready else function.checked(value)
            for k in range(machines.counts[JACOBIANS_WANTED]):
                function.args = (params[machines.jacobian_owners[k]],)
                V = function.jacobian(machines.jacobian_points[k])
                machines.jacobians[k] = np.nan if V is None else real_array(V.data, "the value of jac").ravel()


class Vectorised(Model):
    # NumPy's overhead is then small, and the machines still fit in the processor's cache.
    machines, chunk = 2048, 65536

    def __init__(self, fun: Function, jac: Function | None) -> None:
        self._fun, self._jac = fun, jac
        super().__init__(self._one_row, None if jac is None else self._one_jacobian)

    def run(self, machines: Machines, rows: Rows, params: Params, watch: Watch) -> None:
        m = rows.fun.shape[1]
        while serve(machines, rows):
            watch.tick()
            if count := machines.counts[POINTS_WANTED]:
                value = self._values(machines.points[:count].copy(), params.take(machines.owners[:count], axis=0))
                if value.shape[1] != m:
                    raise ShapeMismatch(f"fun must return {m} values for every row, but returned {value.shape[1]}")
                machines.values[:count] = value if value.dtype == float else real_array(value, "the value of fun")
            if count := machines.counts[JACOBIANS_WANTED]:
                x, p = machines.jacobian_points[:count].copy(), params.take(machines.jacobian_owners[:count], axis=0)
                machines.jacobians[:count] = self._jacobians(x, p, m).reshape(count, -1)

    def _values(self, x: Array, p: Params) -> Array:
        value = np.asarray(self._fun(x, p))
        if value.ndim not in (1, 2) or len(value) != len(x):
            raise ShapeMismatch(
                f"with vectorized=True, fun must return a row for each row of x, but returned shape {value.shape} "
                f"for x of shape {x.shape}; join equations with numpy.stack(..., axis=1)"
            )
        return value.reshape(len(x), -1)

    def _jacobians(self, x: Array, p: Params, m: int | None = None) -> Array:
        assert callable(self._jac)
        value, (count, n) = real_array(self._jac(x, p), "the value of jac"), x.shape
        if n == 1 and value.ndim in (1, 2):
            value = value.reshape(len(value), -1, 1)
        if value.ndim != 3 or value.shape != (count, m or value.shape[1], n):
            raise ShapeMismatch(
                f"with vectorized=True, jac must return shape (rows, equations, unknowns), but returned "
                f"{value.shape} for x of shape {x.shape}"
            )
        return value

    def _one_row(self, x: Array, p: object) -> Array:
        return self._values(x[None], np.array(p)[None])[0]

    def _one_jacobian(self, x: Array, p: object) -> Array:
        return self._jacobians(x[None], np.array(p)[None])[0]


class Compiled(Plain):
    """Numba functions. Those that return what the kernel cannot read are called as plain ones."""

    machines, chunk = 64, 32768

    def __init__(self, fun: Function, jac: Function | None, params: Params) -> None:
        super().__init__(fun, jac)
        self._params = params[:1].copy()
        self._rounds = _FIRST_ROUNDS
        self._entry: Function | None = None

    def __reduce__(self) -> tuple[object, ...]:
        return Compiled, (self.fun, self.jac, self._params)

    def prepare(self, machines: Machines, rows: Rows) -> None:
        if self._entry is not None:
            return
        arguments = (types.float64[::1], numba.typeof(self._params[0]))
        fun, jac = (None if f is None else _signature(f, arguments) for f in (self.fun, self.jac))
        if fun is None or not _is_readable(fun.return_type, 1) or (jac and not _is_readable(jac.return_type, 2)):
            return
        state = (numba.typeof(machines), numba.typeof(rows))
        serve.compile(state)  # type: ignore[attr-defined]
        functions = [types.none if f is None else types.FunctionType(f) for f in (types.boolean(*state), fun, jac)]
        signature = (*functions, numba.typeof(self._params), *state, types.int64)
        self._entry, self.is_threaded = run_rounds.compile(signature), True  # type: ignore[attr-defined]

    def run(self, machines: Machines, rows: Rows, params: Params, watch: Watch) -> None:
        if self._entry is None:
            return super().run(machines, rows, params, watch)
        while True:
            rounds, began = self._rounds, time.perf_counter()
            end = self._entry(serve, self.fun, self.jac, params, machines, rows, rounds)
            if end == FINISHED:
                return None
            if end == WRONG_SHAPE:
                raise ShapeMismatch(f"fun, and jac if given, must return {rows.fun.shape[1]} rows at every point")
            fitting = _PAUSE_SECONDS / (time.perf_counter() - began + 1e-9)
            self._rounds = max(1, int(rounds * min(fitting, _MOST_GROWTH)))
            watch.tick()


def as_model(fun: Function, jac: Jacobian, params: Params, vectorized: bool) -> Model:
    UserFunction(fun, jac, (), Watch())  # Checks their types.
    residual, jacobian = fun, jac if callable(jac) else None
    if jac and not callable(jac):
        residual, jacobian = (lambda x, p: as_pair(fun(x, p))[0]), (lambda x, p: as_pair(fun(x, p))[1])
    if vectorized:
        return Vectorised(residual, jacobian)
    is_compiled = is_jitted(residual) and (jacobian is None or is_jitted(jacobian))
    if is_compiled and _PASSES_EXCEPTIONS and params.dtype.kind in "biufcV":
        return Compiled(residual, jacobian, params)
    return Plain(residual, jacobian)


def _signature(function: Function, arguments: tuple[types.Type, ...]) -> Signature | None:
    """Of the compiled version that takes these arguments, which may have been declared for wider types."""
    return numba.typeof(function).get_call_type(function.typingctx, arguments, {})  # type: ignore[attr-defined]


def _is_readable(kind: types.Type, ndim: int) -> bool:
    if isinstance(kind, types.Array):
        return kind.ndim == ndim and kind.dtype == types.float64
    return ndim == 1 and (kind.dtype if isinstance(kind, types.UniTuple | types.List) else kind) == types.float64

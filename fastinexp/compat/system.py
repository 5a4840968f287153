"""A system as SciPy's root finders take it, as a flat real function whose calls are counted."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fastinexp.arrays import Array, as_vector
from fastinexp.derivatives.functions import ShapeMismatch, UserFunction, as_pair
from fastinexp.hints import Function, Jacobian
from fastinexp.newton.run import Stopped
from fastinexp.problems.forms import Form
from fastinexp.sets.binding import Constraint, bind
from fastinexp.sets.region import Region
from fastinexp.watch import Watch


class System:
    """With `keep_shape`, `fun` sees x in the shape of x0, as in SciPy's large-scale methods.

    `function` takes flat real vectors and counts its calls. Its Jacobian has a row for each equation.
    """

    f0: Array
    form: Form | None = None
    constraint: object = None
    jacobian_calls = 0
    # Our own search ends when `function.calls` reaches this.
    most_calls = math.inf

    def __init__(
        self,
        fun: Function,
        x0: ArrayLike,
        args: object,
        jac: Jacobian,
        constraint: Constraint,
        transposed: object = False,
        keep_shape: bool = False,
    ) -> None:
        self.start = start = np.asarray(x0)
        self._fun, self._jac, self._transposed = fun, jac, transposed
        self._last: tuple[bytes, object] = b"", None
        if callable(jac):
            jac = self._jacobian
        elif jac:
            fun, jac = self._residual_of_pair, self._jacobian
        if start.dtype.kind == "c" or (keep_shape and start.ndim != 1):
            form = self.form = Form(start)
            form.shape = start.shape if keep_shape else (start.size,)
            self.x0, fun, jac = form.x0, form.function(fun, jac), form.jacobian(jac)
        else:
            is_real = start.dtype.kind in "fi" and start.size
            self.x0 = start.astype(np.float64, order="C").ravel() if is_real else as_vector(start.ravel(), "x0")
            if not math.isfinite(sum(self.x0.tolist())):
                as_vector(self.x0, "x0")
        self.function = UserFunction(fun, jac or None, args, Watch())
        if constraint is not None:
            self.constraint = constraint if self.form is None else self.form.constraint(constraint)
            self.x0 = self.region.start(self.x0)

    @cached_property
    def region(self) -> Region:
        return bind(self.constraint, self.x0.size)

    def begin(self, is_square: bool) -> None:
        """Set `f0`, the residual at `x0`."""
        function, x = self.function, self.x0
        function.calls += 1
        value = function.fun(x.copy(), *function.args)
        try:
            f, is_deep = function.checked(value), type(value) is np.ndarray and value.ndim > 1
        except ShapeMismatch:
            f, is_deep = function.checked(np.ravel(value)), True
        if is_deep or (type(value) in (list, tuple) and not isinstance(value[0], float) and np.ndim(value) > 1):
            deep = function.fun
            function.fun = lambda x, *args: np.ravel(deep(x, *args))
        # SciPy's methods need as many equations as unknowns ("lm": at least as many), but a set can make up for that.
        if self.constraint is None and (f.size < x.size or (is_square and f.size > x.size)):
            raise ShapeMismatch(f"fun returned {f.size} values for {x.size} unknowns; fastinexp.solve takes any shape")
        self.f0 = f

    def searching(self, is_guarded: bool, uses_jacobian: bool = True) -> UserFunction:
        """The function for our own search, which keeps to the limit on calls.

        If `is_guarded`, it is NaN where the user's fails. That is for places where SciPy would not have gone.
        """
        function, m, n, start = self.function, self.f0.size, self.x0.size, self.x0.tobytes()
        expected = Exception if is_guarded else ()

        def residual(x: Array) -> object:
            if x.tobytes() == start:
                return self.f0
            if function.calls >= self.most_calls:
                raise Stopped
            try:
                return function(x)
            except expected:
                return np.full(m, np.nan)

        def jacobian(x: Array) -> object:
            try:
                V = function.jacobian(x)
            except expected:
                V = None
            return np.full((m, n), np.nan) if V is None else V.data

        searching = UserFunction(
            residual, jacobian if function.has_jacobian and uses_jacobian else None, (), Watch(), m
        )
        searching.eps, searching.difference_eps = function.eps, function.difference_eps
        return searching

    def to_user(self, v: Array) -> np.ndarray:
        if self.form is None:
            return v
        return self.form.shaped(v, None if v.size == self.x0.size else (-1,))

    def _residual_of_pair(self, x: Array, *args: object) -> object:
        key, value = x.tobytes(), as_pair(self._fun(x, *args))
        self._last = key, value[1]
        return value[0]

    def _jacobian(self, x: Array, *args: object) -> object:
        self.jacobian_calls += 1
        if callable(self._jac):
            value = self._jac(x, *args)
        else:
            if x.tobytes() != self._last[0]:
                self.function.calls += 1
                self._residual_of_pair(x, *args)
            value = self._last[1]
        return np.transpose(value) if self._transposed else value

"""The user's `fun` and `jac`, called safely: on copies, with what they return checked and copied."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from fastinexp.arrays import EPS, Array, real_array
from fastinexp.compiled.measures import norm
from fastinexp.hints import Function, Jacobian
from fastinexp.linear.matrix import Matrix, as_matrix
from fastinexp.linear.validation import NotFinite, is_operator
from fastinexp.watch import Watch

_FLOAT64 = np.dtype(np.float64)
_FLOATS = frozenset((float, np.float64))


class ShapeMismatch(ValueError, TypeError):
    """A function returned the wrong shape. SciPy raises either type for this, so callers may catch either."""


def as_pair(value: object) -> Sequence[object]:
    """What `fun` returns with `jac=True`."""
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise TypeError("with jac=True, fun must return the pair (residual, Jacobian)")
    return value


class UserFunction:
    """`size` is the number of equations, if it is known before the first call."""

    def __init__(self, fun: Function, jac: Jacobian, args: object, watch: Watch, size: int | None = None) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be callable, not {type(fun).__name__}")
        if not (jac is None or isinstance(jac, bool | np.bool_) or (callable(jac) and not is_operator(jac))):
            raise TypeError(f"jac must be a function of x, True or None, not {type(jac).__name__}")
        self.fun = fun
        self._jac = jac if callable(jac) else None
        self.paired = not callable(jac) and bool(jac)
        self.args = args if isinstance(args, tuple) else (args,)
        self._watch = watch
        self._shape = None if size is None else (size,)
        self._last_x: Array | None = None
        self._last_jacobian: Any = None
        self.has_jacobian = self.paired or self._jac is not None
        self.calls = 0
        # The precision in which f comes back, which sets the tolerance and the steps of differences.
        self.eps = EPS
        # Unless 0, it replaces `eps` in the steps of differences: more for a noisy f, less beside a multiple root.
        self.difference_eps = 0.0

    @property
    def step_share(self) -> float:
        """The step of a difference, relative to its unknown's size."""
        return math.sqrt(self.difference_eps or self.eps)

    def __call__(self, x: Array) -> Array:
        """f(x). At an x that is not finite it is NaN, and `fun` is not asked."""
        own_x = x.copy()
        if self._shape is not None and norm(own_x) == math.inf and not np.isfinite(own_x).all():
            return np.full(self._shape, np.nan)
        f = self._call(own_x).copy()
        self._last_x = x
        return f

    def along_axes(self, x: Array, moved: Array, axes: Iterable[int], values: Array) -> None:
        """Set values[j] to f at x with unknown j moved. For small systems this loop is most of a solve."""
        if norm(x) == math.inf and not np.isfinite(x).all():
            values[:] = np.nan
            return
        for j in axes:
            if moved[j] != x[j]:
                probe = x.copy()
                probe[j] = moved[j]
                values[j] = self._call(probe)

    def jacobian(self, x: Array) -> Matrix | None:
        """The user's Jacobian, or None where it is not finite."""
        if self._jac is not None:
            value = self._jac(x.copy(), *self.args)
        else:
            if self._last_x is not x:
                self(x)
            value = self._last_jacobian
        assert self._shape is not None
        shape = (self._shape[0], x.size)
        if shape[1] == 1 and not is_operator(value) and np.ndim(value) == 1:
            value = np.reshape(value, (-1, 1))
        try:
            matrix = as_matrix(value, "the value of jac", copy=True)
        except NotFinite:
            return None
        if matrix.shape != shape:
            raise ShapeMismatch(f"jac must return shape {shape}, a row per equation, but returned {matrix.shape}")
        return matrix

    def _call(self, own_x: Array) -> Array:
        """The argument is fun's to overwrite, and the value may be an array that it will write to again."""
        if self.calls:
            self._watch.tick("evaluation", self.calls)
        self.calls += 1
        value = self.fun(own_x, *self.args)
        if self.paired:
            (value, self._last_jacobian), self._last_x = as_pair(value), None
        if type(value) is np.ndarray and value.dtype is _FLOAT64 and value.shape == self._shape:
            return value
        return self.checked(value)

    def checked(self, value: Any) -> Array:
        """What `fun` returned, as a new vector. The first value sets the size and the precision."""
        kind = type(value)
        if kind is np.ndarray:
            is_plain = value.dtype is _FLOAT64
        else:
            is_plain = kind in _FLOATS or (kind in (list, tuple) and _FLOATS.issuperset(map(type, value)))
        f = np.array(value, ndmin=1, order="C") if is_plain else real_array(value, "the value of fun")
        is_first = not is_plain and self.calls <= 1
        if is_first and _has_truth_values(value):
            raise TypeError(
                "fun returned True or False, but must return residuals: subtract the two sides of each equation, "
                "as in x[0] + x[1] - 3 for x[0] + x[1] == 3"
            )
        if f.ndim != 1:
            if sum(length != 1 for length in f.shape) > 1:
                raise ShapeMismatch(f"fun must return a vector, but returned shape {f.shape}; flatten it with ravel()")
            f = f.reshape(-1)
        if f.size == 0:
            raise ShapeMismatch("fun returned no values")
        if self._shape is None:
            self._shape = f.shape
        elif f.shape != self._shape:
            raise ShapeMismatch(f"fun must return {self._shape[0]} values at every point, but returned {f.size}")
        if is_first and np.asarray(value).dtype in (np.float32, np.float16):
            self.eps = float(np.finfo(np.asarray(value).dtype).eps)
        return f


def _has_truth_values(value: object) -> bool:
    """In a list, one comparison among numbers counts: NumPy would turn it into 0 or 1."""
    parts = value if isinstance(value, list | tuple) else (value,)
    return any(not isinstance(part, float) and np.asarray(part).dtype.kind == "b" for part in parts)

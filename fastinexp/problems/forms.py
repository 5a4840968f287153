"""Unknowns of any shape, real or complex, as the real vector that the solvers work on.

A complex entry becomes two neighbouring real ones, so f need not be analytic.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.optimize import Bounds
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from fastinexp.arrays import Array, as_vector, real_array
from fastinexp.hints import Function, Jacobian, MatrixLike
from fastinexp.linear.validation import is_operator
from fastinexp.newton.point import State
from fastinexp.newton.result import Result
from fastinexp.sets.box import Box, given_bounds

# How a complex number a + bi acts on a pair of reals: a·I + b·_TURN.
_TURN = np.array([[0.0, -1.0], [1.0, 0.0]])


def has_form(x0: ArrayLike) -> bool:
    """Whether x0 is complex or has two long axes. Scalars, rows and columns are plain vectors."""
    try:
        start = np.asarray(x0)
    except ValueError:
        return False
    return start.dtype.kind == "c" or (start.ndim > 1 and sum(length != 1 for length in start.shape) > 1)


class Form:
    """The shape and kind of x0, and of the values of f once they are known."""

    def __init__(self, x0: ArrayLike) -> None:
        start = np.asarray(x0)
        self.is_complex = start.dtype.kind == "c"
        self.shape = start.shape if sum(length != 1 for length in start.shape) > 1 else (start.size,)
        self._shape_of_f = self.shape
        if self.is_complex:  # So that a message gives the place in x0, and not among the pairs.
            as_vector(np.maximum(np.abs(start.real), np.abs(start.imag)).ravel(), "x0")
        self.x0 = as_vector(self.flat(start if self.is_complex else real_array(x0, "x0")), "x0")

    def flat(self, values: ArrayLike) -> np.ndarray:
        values = np.ravel(values)
        if self.is_complex and values.dtype.kind in "iufc":
            return np.ascontiguousarray(values, dtype=np.complex128).view(np.float64)
        return values

    def shaped(self, x: Array, shape: tuple[int, ...] | None = None) -> np.ndarray:
        return (x.view(np.complex128) if self.is_complex else x).reshape(self.shape if shape is None else shape)

    def function(self, fun: Function, jac: Jacobian) -> Function:
        def flat_function(x: Array, *args: object) -> object:
            value = fun(self.shaped(x), *args)
            if callable(jac) or not jac:
                return self._flat_residual(value)
            is_pair = isinstance(value, tuple | list) and len(value) == 2
            return (self._flat_residual(value[0]), self._flat_jacobian(value[1])) if is_pair else value

        return flat_function if callable(fun) else fun

    def jacobian(self, jac: Jacobian) -> Jacobian:
        if not callable(jac) or is_operator(jac):
            return jac
        return lambda x, *args: self._flat_jacobian(jac(self.shaped(x), *args))

    def sparsity(self, pattern: MatrixLike | None) -> MatrixLike | None:
        """A pattern by complex unknowns, by real ones. A result's `jac_sparsity` is by real ones already."""
        if pattern is None or not self.is_complex or np.shape(pattern)[-1:] == (self.x0.size,):  # type: ignore[arg-type]
            return pattern
        return sp.kron(sp.csr_array(pattern), np.ones((2, 2)), format="csr")

    def constraint(self, constraint: object) -> object:
        """Bounds broadcast to the shape of x0. Any other set is of the flattened x."""
        if self.is_complex and constraint is not None:
            raise ValueError("constraint needs real unknowns: solve for the real and imaginary parts of x0 instead")
        if not isinstance(constraint, Box | Bounds):
            return constraint
        bounds = given_bounds(constraint) if isinstance(constraint, Box) else (constraint.lb, constraint.ub)
        return Box(*(self._broadcast(bound, name) for bound, name in zip(bounds, ("lb", "ub"), strict=True)))

    def state(self, state: State) -> State:
        return state._replace(x=self.shaped(state.x), fun=self.shaped(state.fun, self._shape_of_f))

    def result(self, result: Result) -> Result:
        result.update(x=self.shaped(result.x), fun=self.shaped(result.fun, self._shape_of_f))
        return result

    def _broadcast(self, bound: ArrayLike, name: str) -> Array:
        values = np.asarray(bound, dtype=np.float64)
        if values.shape == (self.x0.size,):
            return values
        try:
            return np.broadcast_to(values, self.shape).ravel()
        except ValueError:
            raise ValueError(f"{name} has shape {values.shape}, which does not fit x0's shape {self.shape}") from None

    def _flat_residual(self, value: object) -> object:
        try:
            values = np.asarray(value)
        except ValueError:
            return value
        self._shape_of_f = values.shape or (1,)
        return value if value is None else self.flat(values)

    def _flat_jacobian(self, value: Any) -> object:
        """For complex unknowns it is the derivative of an analytic f."""
        n = math.prod(self.shape)
        if is_operator(value):
            return operator_on_pairs(aslinearoperator(value)) if self.is_complex else value
        if not sp.issparse(value):
            value = np.asarray(value) if np.iscomplexobj(value) else real_array(value, "the value of jac")
            value = value.reshape(-1, n) if value.size == math.prod(self._shape_of_f) * n else value
        return matrix_on_pairs(value) if self.is_complex else value


def matrix_on_pairs(A: np.ndarray | sp.sparray) -> Array | sp.csr_array:
    """A complex matrix as the real one that acts on (real, imaginary) pairs."""
    if isinstance(A, np.ndarray):
        return np.kron(A.real, np.eye(2)) + np.kron(A.imag, _TURN)
    A = sp.csr_array(A)
    return sp.kron(A.real, sp.eye_array(2), "csr") + sp.kron(A.imag, sp.coo_array(_TURN), "csr")


def operator_on_pairs(A: LinearOperator, complex_in: bool = True, complex_out: bool = True) -> LinearOperator:
    """The same for an operator, which may be complex on one side only."""

    def real(multiply: Function, takes_pairs: bool, gives_pairs: bool) -> Function:
        def product(v: Array) -> Array:
            image = multiply(np.ascontiguousarray(v).ravel().view(np.complex128) if takes_pairs else v)
            return np.array(image, np.complex128).ravel().view(np.float64) if gives_pairs else image

        return product

    shape = (A.shape[0] * (1 + complex_out), A.shape[1] * (1 + complex_in))
    forward, backward = real(A.matvec, complex_in, complex_out), real(A.rmatvec, complex_out, complex_in)
    return LinearOperator(shape, forward, backward, dtype=np.float64)

"""`scipy.sparse.linalg.lsqr`'s signature and return values, on the compiled loop."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from fastinexp.arrays import EPS, Array, as_count, as_number, as_vector
from fastinexp.hints import MatrixLike
from fastinexp.linear.lsqr.kernels import NOT_FINITE, RUNNING
from fastinexp.linear.lsqr.run import LsqrRun
from fastinexp.linear.matrix import Matrix, as_matrix
from fastinexp.linear.operator import Operator
from fastinexp.linear.validation import check_structure, is_operator
from fastinexp.problems.forms import matrix_on_pairs, operator_on_pairs
from fastinexp.watch import Watch

_ITERATION_LIMIT = 7
_REASONS = (
    "the start is already a solution",
    "the residual is within atol and btol",
    "the least-squares gradient is within atol",
    "the estimated condition number exceeds conlim",
    "the residual is as small as rounding allows",
    "the least-squares gradient is as small as rounding allows",
    "the estimated condition number is too large for double precision",
    "the iteration limit was reached",
)


def lsqr(
    A: MatrixLike,
    b: ArrayLike,
    damp: float = 0.0,
    atol: float | None = 1e-6,
    btol: float | None = 1e-6,
    conlim: float = 1e8,
    iter_lim: int | None = None,
    show: bool = False,
    calc_var: bool = False,
    x0: ArrayLike | None = None,
) -> tuple[np.ndarray, int, int, float, float, float, float, float, float, Array]:
    """Minimise ‖A x − b‖² + damp² ‖x − x0‖². A replacement for `scipy.sparse.linalg.lsqr`.

    Unlike SciPy's, it refuses NaN and infinity, and always computes in double precision.

    Args:
        A: A real or complex matrix of any shape: dense, sparse or a `LinearOperator`. Also the result of `prepare`.
            An operator may be complex on one side only. x is real if its `rmatvec` and x0 are.
        b: The right-hand side.
        damp: The weight of the penalty on x − x0.
        atol: Stop when ‖r‖ ≤ btol ‖b‖ + atol ‖A‖ ‖x − x0‖, or when ‖Aᴴ r‖ ≤ atol ‖A‖ ‖r‖. Here r = b − A x.
        btol: See `atol`.
        conlim: Stop when the estimated condition number exceeds this. 0 turns the test off.
        iter_lim: The most iterations. The default is twice the number of columns.
        show: Print a log of the iterations.
        calc_var: Estimate the diagonal of (AᴴA + damp² I)⁻¹.
        x0: The start. The default is zero.

    Returns:
        `(x, istop, itn, r1norm, r2norm, anorm, acond, arnorm, xnorm, var)`. `istop` is 0 if the start is a solution;
            1 or 2 for the two tests under `atol`; 3 for `conlim`; 4 to 6 for the same three at the machine's
            precision; and 7 at `iter_lim`. `itn` counts iterations. The rest are estimates: ‖r‖, the root of the
            whole objective, the Frobenius norm and the condition number of A with its damping, the norm of half the
            objective's gradient, ‖x − x0‖, and the variances, which are zero without `calc_var`.

    Raises:
        ValueError: A shape does not fit, an entry is not finite, or a tolerance is negative.
        TypeError: An argument is not made of numbers.
    """
    damp = as_number(abs(damp) if isinstance(damp, int | float) else damp, "damp")
    atol, btol = (as_number(1e-6 if tol is None else tol, name) for tol, name in ((atol, "atol"), (btol, "btol")))
    conlim = as_number(conlim, "conlim", allow_infinite=True)
    matrix, complex_x, complex_b = _as_real(A, b, x0)
    parts = 1 + complex_x
    m, n = matrix.shape[0] // (1 + complex_b), matrix.shape[1] // parts
    limit = 2 * n if iter_lim is None else 2**60 if iter_lim == math.inf else as_count(iter_lim, "iter_lim")
    residual = _read(b, "b", m, complex_b)
    x = np.zeros(parts * n) if x0 is None else _read(x0, "x0", n, complex_x)

    # Dividing by a power of two is exact, and keeps the squares of a huge or tiny b in range.
    unit = _power_of_two(residual)
    bnorm = unit * float(np.linalg.norm(residual / unit))
    if bnorm == 0 and damp == 0:
        x[:] = 0
    elif x0 is not None:
        residual -= matrix.dot(x)
        unit = _power_of_two(residual)

    stop, iterations, estimates, variances = 0, 0, (0.0,) * 6, np.zeros(n)
    if residual.any():
        residual /= unit
        run = LsqrRun(Operator(matrix), residual, Watch(), variances=bool(calc_var))
        state = run.state
        state["bnorm"] = bnorm / unit or state["bnorm"]
        state["damp"], state["precision"], state["inverse_conlim"] = damp, EPS / 2, 1 / conlim if conlim else 0.0
        state["target"], state["atol"], state["least_squares_tol"] = btol * state["bnorm"], atol, atol
        code = _advance_with_log(run, limit, unit) if show else run.advance(limit)
        iterations, estimates = run.iterations, _estimates(state, unit)
        stop = _ITERATION_LIMIT if code in (RUNNING, NOT_FINITE) else code if iterations else 0
        x += math.nan if code == NOT_FINITE else unit * run.x
        if calc_var:
            variances = run.variances.reshape(n, parts).sum(axis=1)
    if show:
        print(f"LSQR stopped after {iterations} iterations with istop = {stop}: {_REASONS[stop]}.")
    return x.view(np.complex128) if complex_x else x, stop, iterations, *estimates, variances


def _power_of_two(vector: Array) -> float:
    return math.ldexp(0.5, math.frexp(np.abs(vector).max())[1])


def _estimates(state: np.void, unit: float) -> tuple[float, float, float, float, float, float]:
    rnorm, arnorm, xnorm = float(state["rnorm"]), float(state["arnorm"]), float(state["xnorm"])
    penalty = float(state["damp"]) * xnorm
    undamped = math.sqrt(max((rnorm - penalty) * (rnorm + penalty), 0.0)) if penalty else rnorm
    return unit * undamped, unit * rnorm, float(state["anorm"]), float(state["acond"]), unit * arnorm, unit * xnorm


def _advance_with_log(run: LsqrRun, limit: int, unit: float) -> int:
    print(f"{'itn':>8}" + "".join(f"{name:>12}" for name in ("r1norm", "r2norm", "anorm", "acond", "arnorm", "xnorm")))
    code = run.advance(0)
    while True:
        print(f"{run.iterations:8d}" + "".join(f"{value:12.3e}" for value in _estimates(run.state, unit)))
        if code != RUNNING or run.iterations >= limit:
            return code
        code = run.advance(min(1 + run.iterations // 10, limit - run.iterations))


def _is_complex(value: ArrayLike | Matrix | None) -> bool:
    try:
        return not isinstance(value, Matrix | None) and np.iscomplexobj(value)
    except ValueError:  # Ragged input, which the checks that follow will name.
        return False


def _read(value: Any, name: str, size: int, as_pairs: bool) -> Array:
    if not as_pairs:
        return as_vector(value, name, size)
    value = value.toarray() if sp.issparse(value) else value
    return np.column_stack([as_vector(part(value), name, size) for part in (np.real, np.imag)]).reshape(-1)


def _as_real(A: Any, b: ArrayLike, x0: ArrayLike | None) -> tuple[Matrix, bool, bool]:
    """A as a real map, and whether its unknowns and its data are (real, imaginary) pairs.

    LSQR's scalars are real, so it takes the same steps on that map.
    """
    if is_operator(A):
        return _real_operator(aslinearoperator(A), b, x0)
    if not any(_is_complex(value) for value in (A, b, x0)):
        return as_matrix(A, "A"), False, False
    if isinstance(A, Matrix):
        A = A.data
    elif sp.issparse(A):
        check_structure(A, "A")
        A = sp.csr_array(A.reshape((1, -1)) if A.ndim == 1 else A, dtype=np.complex128, copy=True)
    else:
        A = as_matrix(np.real(A), "A").data + 1j * as_matrix(np.imag(A), "A").data
    if not sp.issparse(A):
        return Matrix(operator_on_pairs(aslinearoperator(A))), True, True
    as_matrix(abs(A), "A")  # So that a message names the entry by its place in A.
    return as_matrix(matrix_on_pairs(A), "A"), True, True


def _real_operator(A: LinearOperator, b: ArrayLike, x0: ArrayLike | None) -> tuple[Matrix, bool, bool]:
    """One `dtype` cannot say that only one side is complex, as for `numpy.fft.rfft`, so a product each way tells."""
    if len(A.shape) != 2 or 0 in A.shape:
        raise ValueError(f"A must be a matrix that is not empty, but has shape {A.shape}: expected 2-D")
    complex_b = _is_complex(b)
    data = _read(b, "b", A.shape[0], complex_b)
    unknowns = A.rmatvec(data.view(np.complex128) if complex_b else data)
    complex_x = _is_complex(unknowns) or _is_complex(x0)
    complex_b = complex_b or _is_complex(A.matvec(np.array(unknowns, np.complex128 if complex_x else np.float64)))
    return Matrix(operator_on_pairs(A, complex_x, complex_b)), complex_x, complex_b

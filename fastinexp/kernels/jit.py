"""The JIT flags of every kernel."""

from collections.abc import Callable
from typing import Any

import numba

Kernel = Callable[..., Any]

_FLAGS = {"cache": True, "nogil": True, "error_model": "numpy"}
# Never "nnan" or "ninf": bounds are infinite, and a NaN must reach the caller.
_REORDERING = {"reassoc", "contract", "nsz", "arcp"}


def kernel(function: Kernel) -> Kernel:
    """Compile with strict IEEE arithmetic, which compensated sums and membership tests need."""
    return numba.njit(**_FLAGS)(function)


def fast_kernel(function: Kernel) -> Kernel:
    """Compile with sums free to be reordered, so that reductions use vector instructions."""
    return numba.njit(fastmath=_REORDERING, **_FLAGS)(function)

"""The JIT flags of every kernel."""

from collections.abc import Callable
from typing import Any

import numba
import numba.extending
from numba.extending import register_jitable

from fastinexp.compiled import cache

Kernel = Callable[..., Any]
# What an intrinsic returns: its signature, and the function that writes its instructions.
Typed = tuple[object, Kernel]

# Never "nnan" or "ninf": bounds are infinite, and a NaN must reach the caller.
_REORDERING = {"reassoc", "contract", "nsz", "arcp"}
# Such code is always inlined. A call would go to whichever copy was loaded first, and each copy has its own order.


def _known(**flags: bool) -> dict[str, bool]:
    """Those of these private flags that this Numba has. They only save time, so a kernel is right without them."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in flags.items() if hasattr(CPUTargetOptions, name)}


_UNCOUNTED, _INLINED = _known(_nrt=False), _known(forceinline=True)


def _compiled(function: Kernel, **flags: Any) -> Kernel:
    flags |= {"nogil": True, "error_model": "numpy"}
    dispatcher = numba.njit(**flags)(function)
    cache.attach(dispatcher, flags)
    return dispatcher


def kernel(function: Kernel) -> Kernel:
    """Compile with strict IEEE arithmetic, which compensated sums and membership tests need."""
    return _compiled(function)


def fast_kernel(function: Kernel) -> Kernel:
    """Compile with sums free to be reordered, so that reductions use vector instructions.

    A loop that sums must not store to another array: LLVM would pick its vector or scalar version by the addresses,
    and their bits differ.
    """
    return _compiled(function, fastmath=_REORDERING, **_INLINED)


def lean_kernel(function: Kernel) -> Kernel:
    """A strict kernel that allocates nothing, and so needs no reference counts, which threads would fight over."""
    return _compiled(function, **_UNCOUNTED)


def intrinsic(generator: Kernel) -> Kernel:
    """A piece of kernels that is written in LLVM's own language."""
    return numba.extending.intrinsic(generator)


def part(function: Kernel) -> Kernel:
    """A strict piece of lean kernels. It gets no Python wrapper, which is half the cost of compiling it."""
    return register_jitable(fastmath=False, error_model="numpy", **_UNCOUNTED)(function)


def fast_part(function: Kernel) -> Kernel:
    """A piece of lean kernels whose sums may be reordered."""
    return register_jitable(fastmath=_REORDERING, error_model="numpy", **_UNCOUNTED, **_INLINED)(function)


def inlined_part(function: Kernel) -> Kernel:
    """A strict piece that is always inlined, so that sizes known to its caller become constants."""
    return register_jitable(fastmath=False, error_model="numpy", **_UNCOUNTED, **_INLINED)(function)

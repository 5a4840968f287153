"""Keeps the compiled loop quick to compile."""

from llvmlite import ir
from numba import config, types
from numba.core.base import BaseContext
from numba.core.typing import Signature

from fastinexp.compiled.jit import Typed, intrinsic


@intrinsic
def _short_loops(typing: object) -> Typed:
    """Tell LLVM not to unroll or vectorise the caller's loops. They run a few times, and that is most of its work."""

    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, args: list[ir.Value]) -> ir.Value:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.none(), generate


short_loops = (lambda: None) if config.DISABLE_JIT else _short_loops  # type: ignore[attr-defined]

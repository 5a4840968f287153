"""How threads share the phases of a compiled loop without leaving it.

The leader posts a phase on the board, an integer array. Every member of the team then claims chunks of that phase's
work, and the leader waits only for chunks that were claimed. So a member that the system is not running holds nobody
up, and the leader alone is a complete team.
"""

import sys

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.types import Type
from numba.core.typing import Signature

from fastinexp.arrays import Indices
from fastinexp.compiled.jit import Kernel, Typed, intrinsic, part

# Each entry has a cache line to itself. A chunk's entry is the last phase in which it was claimed.
_LINE = 8
_PHASE, DISMISSED, _FINISHED, _CLAIMS = (line * _LINE for line in range(4))
# A member soon offers its core to others. The leader is patient, since all wait for it to get the core back.
_MEMBER_SPINS, _LEADER_SPINS = 300, 10_000

_yield_core = types.ExternalFunction("SwitchToThread" if sys.platform == "win32" else "sched_yield", types.int32())


def new_board(chunks: int) -> Indices:
    return np.zeros(_CLAIMS + _LINE * chunks, np.int64)


def _address(context: BaseContext, builder: ir.IRBuilder, call: Signature, args: list[ir.Value]) -> ir.Value:
    board = context.make_array(call.args[0])(context, builder, args[0])
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, args[1], board.nitems)
    return builder.gep(board.data, [args[1]])


@intrinsic
def _read(typing: object, board: Type, index: Type) -> Typed:
    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, args: list[ir.Value]) -> ir.Value:
        return builder.load_atomic(_address(context, builder, call, args), "acquire", 8)

    return types.int64(board, types.intp), generate


def _atomic(operation: str) -> Kernel:
    @intrinsic
    def apply(typing: object, board: Type, index: Type, value: Type) -> Typed:
        def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, args: list[ir.Value]) -> ir.Value:
            address = _address(context, builder, call, args)
            return builder.atomic_rmw(operation, address, args[2], "acq_rel")

        return types.int64(board, types.intp, types.int64), generate

    return apply


# Each returns the old value.
_add, _raise_to = _atomic("add"), _atomic("max")


@intrinsic
def _pause(typing: object) -> Typed:
    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, args: list[ir.Value]) -> ir.Value:
        if builder.module.triple.startswith("x86_64"):
            kind = ir.FunctionType(ir.VoidType(), [])
            builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse2.pause"), [])
        return context.get_dummy_value()

    return types.none(), generate


@part
def next_phase(board: Indices, phase: int, leading: bool) -> int:
    """The leader posts the phase after `phase`. Any other member waits for a later one, or gets 0 when dismissed."""
    if leading:
        _raise_to(board, _PHASE, phase + 1)
        return phase + 1
    spins = 0
    while _read(board, DISMISSED) == 0:
        posted = _read(board, _PHASE)
        if posted > phase:
            return posted
        spins += 1
        _pause()
        if spins > _MEMBER_SPINS:
            _yield_core()
    return 0


@part
def claim(board: Indices, phase: int, chunk: int) -> bool:
    """Whether this member is the first to ask for the chunk in this phase."""
    return _raise_to(board, _CLAIMS + _LINE * chunk, phase) < phase


@part
def finish(board: Indices, done: int, chunks: int, leading: bool) -> None:
    """Report the chunks done. The leader returns once the whole phase is done."""
    if not leading:
        _add(board, _FINISHED, done)
    elif done < chunks:
        spins = 0
        while _read(board, _FINISHED) < chunks - done:
            spins += 1
            _pause()
            if spins > _LEADER_SPINS:
                _yield_core()
        _add(board, _FINISHED, done - chunks)

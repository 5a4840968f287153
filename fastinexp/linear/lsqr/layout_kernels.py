"""A sparse layout for repeated products: SELL-C-σ (Kreutzer, Hager, Wellein, Fehske and Bishop, 2014).

Rows are cut into chunks, and sorted by length within each. Eight rows of about the same length form a slice, stored
column by column and padded with zeros, so that one vector instruction advances all eight and the loop's exit is rarely
mispredicted. A row much longer than the next seven is a slice by itself, dealt across the lanes.
"""

from typing import NamedTuple

from llvmlite import ir
from numba import types, uintp
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.types import Type
from numba.core.typing import Signature

from fastinexp.arrays import Array, Indices
from fastinexp.compiled.jit import Typed, intrinsic, lean_kernel, part

LANES = 8
CHUNK = 256  # A row's place within its chunk fits a byte.
# Entries by which the loads of x, and those of the matrix itself, are announced: about the delay of memory, and more.
X_AHEAD, _STREAM_AHEAD = 64, 256
# A row may have a slice to itself from this length on, if it is over twice as long as the last of its eight.
_SHORTEST_SINGLE = 4 * LANES


class Sliced(NamedTuple):
    """Column numbers are in `narrow` when they fit 16 bits and otherwise in `wide`. One type serves both cases.

    If the columns are scattered, `wide` has spare entries, and x is prefetched by so many.
    """

    chunk_starts: Indices  # Chunk c has single rows from slice [2c], and groups from [2c + 1] to [2c + 2].
    slice_starts: Indices
    rows: Indices  # The row of each lane of each slice, within its chunk.
    values: Array
    narrow: Indices
    wide: Indices


def _emit_prefetch(builder: ir.IRBuilder, data: ir.Value, index: ir.Value) -> None:
    address, word = builder.bitcast(builder.gep(data, [index]), cgutils.voidptr_t), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, word(0), word(3), word(1)])  # To read, into every level, as data.


@intrinsic
def prefetch(typing: object, array: Type, index: Type) -> Typed:
    """Start loading array[index] into the cache. The index may be out of range."""

    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, args: list[ir.Value]) -> ir.Value:
        data = context.make_array(call.args[0])(context, builder, args[0]).data
        _emit_prefetch(builder, data, args[1])
        return context.get_dummy_value()

    return types.none(array, types.intp), generate


@intrinsic
def _lane_sums(typing: object, values: Type, columns: Type, x: Type, start: Type, stop: Type) -> Typed:
    """The sums of one slice. LLVM splits the vectors to suit the CPU. Hardware gathers measured slower than loads."""

    def generate(context: BaseContext, builder: ir.IRBuilder, call: Signature, args: list[ir.Value]) -> ir.Value:
        values, columns, x = (context.make_array(call.args[k])(context, builder, args[k]) for k in range(3))
        index, lanes = context.get_value_type(types.intp), [ir.IntType(32)(lane) for lane in range(LANES)]
        vector = ir.VectorType(ir.DoubleType(), LANES)
        sums = cgutils.alloca_once_value(builder, vector([0.0] * LANES))
        with cgutils.for_range_slice(builder, args[3], args[4], index(LANES)) as (at, _):
            if call.args[1].dtype == types.uint32:
                ahead = builder.sub(columns.nitems, values.nitems)
                with builder.if_then(builder.icmp_signed(">", ahead, index(0))):
                    for stream in (values, columns):
                        _emit_prefetch(builder, stream.data, builder.add(at, index(_STREAM_AHEAD)))
                    for lane in range(LANES):
                        later = builder.gep(columns.data, [builder.add(builder.add(at, ahead), index(lane))])
                        _emit_prefetch(builder, x.data, builder.zext(builder.load(later), index))
            gathered = vector(None)
            for lane in range(LANES):
                entry = builder.add(at, index(lane))
                if context.enable_boundscheck:
                    cgutils.do_boundscheck(context, builder, entry, columns.nitems)
                column = builder.zext(builder.load(builder.gep(columns.data, [entry])), index)
                if context.enable_boundscheck:
                    cgutils.do_boundscheck(context, builder, column, x.nitems)
                gathered = builder.insert_element(gathered, builder.load(builder.gep(x.data, [column])), lanes[lane])
            entries = builder.load(builder.bitcast(builder.gep(values.data, [at]), vector.as_pointer()), align=8)
            terms = builder.fmul(entries, gathered, flags=["contract"])
            builder.store(builder.fadd(builder.load(sums), terms, flags=["contract"]), sums)
        total = builder.load(sums)
        return context.make_tuple(builder, call.return_type, [builder.extract_element(total, k) for k in lanes])

    return types.UniTuple(types.float64, LANES)(values, columns, x, types.intp, types.intp), generate


@part
def multiply_chunk(A: Sliced, chunk: int, x: Array, out: Array) -> None:
    """out = one chunk of A x."""
    groups = uintp(A.chunk_starts[2 * chunk + 1])
    for piece in range(uintp(A.chunk_starts[2 * chunk]), uintp(A.chunk_starts[2 * chunk + 2])):
        start, stop = A.slice_starts[piece], A.slice_starts[piece + uintp(1)]
        if A.wide.size:
            sums = _lane_sums(A.values, A.wide, x, start, stop)
        else:
            sums = _lane_sums(A.values, A.narrow, x, start, stop)
        if piece < groups:
            a, b, c, d, e, f, g, h = sums
            out[A.rows[piece, 0]] = ((a + b) + (c + d)) + ((e + f) + (g + h))
        else:
            # Backwards, because spare lanes name the row of lane 0.
            for lane in range(LANES - 1, -1, -1):
                out[A.rows[piece, lane]] = sums[lane]


@lean_kernel
def multiply(A: Sliced, x: Array, out: Array) -> None:
    """out = A x, for finite x."""
    for chunk in range(A.chunk_starts.size // 2):
        multiply_chunk(A, chunk, x, out[chunk * CHUNK :])


@lean_kernel
def plan_slices(keys: Indices, chunk_starts: Indices, slice_starts: Indices, rows: Indices, cursors: Indices) -> int:
    """Group the rows into slices and return how many there are.

    `keys` holds row − CHUNK · length, with the row counted within its chunk, sorted in each chunk. A row's cursor is
    set to twice the place of its first entry, plus 1 if it has a slice to itself.
    """
    piece = 0
    slice_starts[0] = 0
    for chunk in range(chunk_starts.size // 2):
        first = chunk * CHUNK
        at, end = first, min(first + CHUNK, cursors.size)
        chunk_starts[2 * chunk] = piece
        singles_end = first
        for place in range(first, end):
            length = -(keys[place] // CHUNK)
            if length < _SHORTEST_SINGLE:
                break
            if place + LANES > end or length > -2 * (keys[place + LANES - 1] // CHUNK):
                singles_end = place + 1
        chunk_starts[2 * chunk + 1] = piece + singles_end - first
        while at < end:
            single = at < singles_end
            count = 1 if single else min(LANES, end - at)
            for lane in range(LANES):
                rows[piece, lane] = keys[at + lane if lane < count else at] % CHUNK
                if lane < count:
                    cursors[first + rows[piece, lane]] = 2 * (slice_starts[piece] + lane) + single
            length = -(keys[at] // CHUNK)
            slice_starts[piece + 1] = slice_starts[piece] + LANES * (
                (length + LANES - 1) // LANES if single else length
            )
            piece += 1
            at += count
    chunk_starts[-1] = piece
    return piece


@lean_kernel
def count_columns(indices: Indices, counts: Indices) -> None:
    for at in range(indices.size):
        counts[uintp(indices[at])] += 1


@lean_kernel
def fill_slices(
    indptr: Indices,
    indices: Indices,
    data: Array,
    first: int,
    last: int,
    transposed: bool,
    cursors: Indices,
    A: Sliced,
) -> None:
    """Copy CSR rows first to last − 1 into the planned slices of the matrix, or of its transpose."""
    for row in range(uintp(first), uintp(last)):
        cursor = 0 if transposed else cursors[row]
        for at in range(uintp(indptr[row]), uintp(indptr[row + uintp(1)])):
            column = uintp(indices[at])
            if transposed:
                cursor = cursors[column]
            place = uintp(cursor >> 1)
            cursor += 2 if cursor & 1 else 2 * LANES
            if transposed:
                cursors[column] = cursor
                column = row
            A.values[place] = data[at]
            if A.wide.size:
                A.wide[place] = column
            else:
                A.narrow[place] = column

"""Four doubles in a vector register, and the two products that dense fronts spend their time in.

Most fronts are a few dozen wide. There a call of BLAS costs more than its arithmetic, and so do the checks and the
remainder loops that a compiler wraps round a vectorised loop. So rows are padded, and handled four entries at a time.
Arrays are flat, and positions are neither checked nor wrapped.
"""

from collections.abc import Callable

from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import models, register_model

from fastinexp.compiled.jit import Kernel, intrinsic

_DOUBLE, _INT, _LONG = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_VECTOR = ir.VectorType(_DOUBLE, 4)


class LanesType(types.Type):
    pass


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: LanesType) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES, _FLAT, _AT = LanesType("Lanes"), types.float64[::1], types.int64


def _operation(signature: Signature) -> Callable[[Kernel], Kernel]:
    """Make an intrinsic of emit(builder, *arguments), to which an array comes as the pointer to its entries."""

    def decorate(emit: Kernel) -> Kernel:
        def generate(context: BaseContext, builder: IRBuilder, _: Signature, arguments: list[Value]) -> Value:
            values = [
                context.make_array(kind)(context, builder, value).data if kind == _FLAT else value
                for kind, value in zip(signature.args, arguments, strict=True)
            ]
            result = emit(builder, *values)
            return context.get_dummy_value() if result is None else result

        typers: dict[int, Kernel] = {  # Numba counts the arguments by their names.
            1: lambda typing, a: (signature, generate),
            2: lambda typing, a, b: (signature, generate),
            3: lambda typing, a, b, c: (signature, generate),
            6: lambda typing, a, b, c, d, e, f: (signature, generate),
            9: lambda typing, a, b, c, d, e, f, g, h, i: (signature, generate),
        }
        typer = typers[len(signature.args)]
        typer.__name__, typer.__doc__ = emit.__name__, emit.__doc__
        return intrinsic(typer)

    return decorate


def _load(builder: IRBuilder, array: Value, at: Value) -> Value:
    return builder.load(builder.bitcast(builder.gep(array, [at]), _VECTOR.as_pointer()), align=8)


def _store(builder: IRBuilder, array: Value, at: Value, lanes: Value) -> None:
    builder.store(lanes, builder.bitcast(builder.gep(array, [at]), _VECTOR.as_pointer()), align=8)


def _splat(builder: IRBuilder, value: Value) -> Value:
    one = builder.insert_element(ir.VectorType(value.type, 4)(ir.Undefined), value, _INT(0))
    return builder.shuffle_vector(one, one, ir.VectorType(_INT, 4)([0] * 4))


def _call(builder: IRBuilder, name: str, *arguments: Value) -> Value:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(arguments))
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v4f64"), arguments)


def _minus_product(builder: IRBuilder, total: Value, left: Value, right: Value) -> Value:
    return _call(builder, "fmuladd", builder.fneg(left), right, total)


load = _operation(_LANES(_FLAT, _AT))(_load)
store = _operation(types.none(_FLAT, _AT, _LANES))(_store)
splat = _operation(_LANES(types.float64))(_splat)
minus_product = _operation(_LANES(_LANES, _LANES, _LANES))(_minus_product)


@_operation(_LANES(_LANES, _LANES))
def plus(builder: IRBuilder, left: Value, right: Value) -> Value:
    return builder.fadd(left, right)


@_operation(_LANES(_LANES, _LANES))
def times(builder: IRBuilder, left: Value, right: Value) -> Value:
    return builder.fmul(left, right)


@_operation(types.float64(_LANES, _AT))
def lane(builder: IRBuilder, lanes: Value, which: Value) -> Value:
    return builder.extract_element(lanes, which)


@_operation(_LANES(_LANES, _LANES))
def peaks_with(builder: IRBuilder, peaks: Value, lanes: Value) -> Value:
    """The larger of each peak and the magnitude of its lane."""
    sizes = _call(builder, "fabs", lanes)
    return builder.select(builder.fcmp_ordered(">", sizes, peaks), sizes, peaks)


@_operation(_LANES(_LANES, _AT, _LANES))
def spliced(builder: IRBuilder, left: Value, count: Value, right: Value) -> Value:
    """The first `count` lanes of `left`, and the others of `right`."""
    is_left = builder.icmp_signed("<", ir.VectorType(_LONG, 4)([0, 1, 2, 3]), _splat(builder, count))
    return builder.select(is_left, left, right)


def _tile(vectors: int) -> Kernel:
    def update_tile(builder: IRBuilder, front: Value, stride: Value, row: Value, column: Value, *pivots: Value) -> None:
        """Subtract the terms of pivots begin to end from a tile of four rows, which stays in registers meanwhile."""
        begin, end = pivots
        rows = [builder.mul(builder.add(row, _LONG(i)), stride) for i in range(4)]
        columns = [builder.add(column, _LONG(4 * j)) for j in range(vectors)]
        places = {(i, j): builder.add(rows[i], columns[j]) for i in range(4) for j in range(vectors)}
        totals = {key: cgutils.alloca_once_value(builder, _load(builder, front, at)) for key, at in places.items()}
        with cgutils.for_range(builder, end, start=begin) as loop:
            upper = [_load(builder, front, builder.add(builder.mul(loop.index, stride), at)) for at in columns]
            lower = [_splat(builder, builder.load(builder.gep(front, [builder.add(at, loop.index)]))) for at in rows]
            for (i, j), total in totals.items():
                builder.store(_minus_product(builder, builder.load(total), lower[i], upper[j]), total)
        for key, at in places.items():
            _store(builder, front, at, builder.load(totals[key]))

    return _operation(types.none(_FLAT, *[_AT] * 5))(update_tile)


update_4_by_4, update_4_by_12 = _tile(1), _tile(3)


@_operation(types.none(_AT, _FLAT, *[_AT] * 7))
def update_by_blas(builder: IRBuilder, dgemm: Value, front: Value, stride: Value, *bounds: Value) -> None:
    """The same for a block of any size, given by its row, height, column and width, with the `dgemm` at an address."""
    row, height, column, width, begin, end = bounds

    def entry(i: Value, j: Value) -> Value:
        return builder.gep(front, [builder.add(builder.mul(i, stride), j)])

    def reference(value: Value) -> Value:
        return cgutils.alloca_once_value(builder, value)

    def integer(value: Value) -> Value:
        # With the value in its first half and zeros in its second, a pair reads as the value in 32 bits in either byte
        # order, and also in 64 bits where the low half comes first.
        pair = ir.ArrayType(_INT, 2)([0, 0])
        return reference(builder.insert_value(pair, builder.trunc(value, _INT), 0))

    # BLAS reads by columns, so it sees the transposes.
    plain, step = reference(ir.IntType(8)(ord("N"))), integer(stride)
    sizes = [integer(size) for size in (width, height, builder.sub(end, begin))]
    arguments = [plain, plain, *sizes, reference(_DOUBLE(-1.0)), entry(begin, column), step, entry(row, begin), step]
    arguments += [reference(_DOUBLE(1.0)), entry(row, column), step]
    kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    builder.call(builder.inttoptr(dgemm, kind.as_pointer()), arguments)

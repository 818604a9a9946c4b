"""Four numbers in one vector register, for the loops that the compiler's own vectorising serves badly.

Loads and stores may reach past the elements that count, so their arrays end in `PADDING` spare ones.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

_VECTOR = ir.VectorType(ir.DoubleType(), 4)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _repeated(builder: Any, value: Any) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, 4), ir.Undefined)
    first = builder.insert_element(blank, value, _INDEX(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(_INDEX, 4), [0] * 4))


@intrinsic
def repeat(_context: Any, _value: Any) -> Any:
    return _LANES(types.float64), lambda _context, builder, _signature, given: _repeated(builder, given[0])


@intrinsic
def load(_context: Any, array: Any, _index: Any) -> Any:
    def build(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *given), align=8, typ=_VECTOR)

    return _LANES(array, types.int64), build


@intrinsic
def store(_context: Any, array: Any, _index: Any, _lanes: Any) -> Any:
    def build(context: Any, builder: Any, _signature: Any, given: Any) -> None:
        builder.store(given[2], _pointer(context, builder, array, *given[:2]), align=8)

    return types.void(array, types.int64, _LANES), build


@intrinsic
def take_from(_context: Any, array: Any, _index: Any, _lanes: Any) -> Any:
    """`array[index : index + 4] -= lanes`."""

    def build(context: Any, builder: Any, _signature: Any, given: Any) -> None:
        pointer = _pointer(context, builder, array, *given[:2])
        builder.store(builder.fsub(builder.load(pointer, align=8, typ=_VECTOR), given[2]), pointer, align=8)

    return types.void(array, types.int64, _LANES), build


@intrinsic
def first(_context: Any, _count: Any, _lanes: Any) -> Any:
    """With 0 in all but the first `count`."""

    def build(_context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        numbers = ir.Constant(ir.VectorType(given[0].type, 4), [0, 1, 2, 3])
        kept = builder.icmp_signed("<", numbers, _repeated(builder, given[0]))
        return builder.select(kept, given[1], ir.Constant(_VECTOR, [0.0] * 4))

    return _LANES(types.int64, _LANES), build


@intrinsic
def times(_context: Any, _one: Any, _other: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda _context, builder, _signature, given: builder.fmul(*given)


@intrinsic
def plus(_context: Any, _total: Any, _one: Any, _other: Any) -> Any:
    """`total + one * other`."""

    def build(_context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        return builder.fadd(given[0], builder.fmul(*given[1:], flags=("contract",)), flags=("contract",))

    return _LANES(_LANES, _LANES, _LANES), build


@intrinsic
def total(_context: Any, _lanes: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        a, b, c, d = (builder.extract_element(given[0], _INDEX(lane)) for lane in range(4))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(_LANES), build


@intrinsic
def prefetch(_context: Any, array: Any, _index: Any) -> Any:
    def build(context: Any, builder: Any, _signature: Any, given: Any) -> None:
        pointer = _pointer(context, builder, array, *given)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _INDEX, _INDEX, _INDEX])
        function = builder.module.globals.get("llvm.prefetch.p0") or ir.Function(
            builder.module, kind, "llvm.prefetch.p0"
        )
        builder.call(function, [pointer, _INDEX(0), _INDEX(2), _INDEX(1)])

    return types.void(array, types.int64), build

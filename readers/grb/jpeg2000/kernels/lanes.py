"""Vectors of 64 unsigned numbers for numba, one lane for each code-block.

A mask is an ordinary 64-bit integer with a bit for each lane. Everything here is LLVM's own vector arithmetic, which
it fits to the processor, except for `lookup`: LLVM has no neutral way to say that.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

from satarc.readers.grb.jpeg2000.workspace import LANES

Lanes = Any
Mask = int

_BIT, _I8, _I16, _I32, _I64 = (ir.IntType(bits) for bits in (1, 8, 16, 32, 64))
_FEATURES = (numba.config.CPU_FEATURES or "").split(",")


class _LanesType(types.Type):
    def __init__(self, bits: int) -> None:
        self.bits = bits
        super().__init__(f"Lanes{bits}")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.IntType(kind.bits), LANES))


_TRUTHS, _BYTES, _WORDS = _LanesType(1), _LanesType(8), _LanesType(16)


def _operation(result: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Make a function that emits LLVM callable from kernels. `result` gives its type from those of its arguments."""

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(builder, *cgutils.unpack_tuple(builder, values[0]))

        def typed(context: Any, *arguments: Any) -> Any:
            kinds = [types.unliteral(kind) for kind in arguments]
            return result(*kinds)(types.StarArgTuple.from_types(kinds)), generate

        typed.__name__ = emit.__name__
        return intrinsic(typed)

    return define


def _constant(kind: Any, values: Sequence[int]) -> Any:
    return ir.Constant(ir.VectorType(kind, len(values)), list(values))


def _shuffle(builder: Any, first: Any, second: Any, order: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, _constant(_I32, order))


def _like(builder: Any, value: Any, kind: Any) -> Any:
    """Return a vector as it is, and a number in every lane of a vector of that kind."""
    if isinstance(value.type, ir.VectorType):
        return value
    one = builder.insert_element(ir.Constant(kind, None), builder.trunc(value, kind.element), _I32(0))
    return _shuffle(builder, one, one, [0] * kind.count)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _in_parts(builder: Any, vector: Any, size: int, emit: Callable[[Any], Any]) -> Any:
    parts = [emit(_shuffle(builder, vector, vector, range(at, at + size))) for at in range(0, LANES, size)]
    while len(parts) > 1:
        order = range(2 * parts[0].type.count)
        parts = [_shuffle(builder, *parts[at : at + 2], order) for at in range(0, len(parts), 2)]
    return parts[0]


def _truths(builder: Any, mask: Any) -> Any:
    if isinstance(mask.type, ir.VectorType):
        return mask
    if "+avx512bw" in _FEATURES:
        return builder.bitcast(mask, ir.VectorType(_BIT, LANES))
    # Without mask registers LLVM would take that cast apart bit by bit. So each lane tests its bit in a copy of its byte.
    octets = builder.bitcast(_like(builder, mask, ir.VectorType(_I64, 8)), ir.VectorType(_I8, LANES))
    octets = _shuffle(builder, octets, octets, [lane // 16 * 16 + lane // 8 for lane in range(LANES)])
    bits = _constant(_I8, [1 << lane % 8 for lane in range(LANES)])
    return builder.icmp_unsigned("==", builder.and_(octets, bits), bits)


def _select(builder: Any, mask: Any, chosen: Any, other: Any) -> Any:
    kind = chosen.type if isinstance(chosen.type, ir.VectorType) else other.type
    return builder.select(_truths(builder, mask), _like(builder, chosen, kind), _like(builder, other, kind))


@_operation(lambda value: _BYTES)
def all_bytes(builder: Any, value: Any) -> Any:
    return _like(builder, value, ir.VectorType(_I8, LANES))


@_operation(lambda value: _LanesType(32))
def all_integers(builder: Any, value: Any) -> Any:
    return _like(builder, value, ir.VectorType(_I32, LANES))


def _join(builder: Any, high: Any, low: Any) -> Any:
    """Join two vectors of bytes. All the processors that the kernels are built for are little-endian."""
    pairs = _shuffle(builder, low, high, [lane + half for lane in range(LANES) for half in (0, LANES)])
    return builder.bitcast(pairs, ir.VectorType(_I16, LANES))


words = _operation(lambda high, low: _WORDS)(_join)


@_operation(lambda left, right: left)
def subtract(builder: Any, left: Any, right: Any) -> Any:
    return builder.sub(left, _like(builder, right, left.type))


@_operation(lambda left, right: left)
def either(builder: Any, left: Any, right: Any) -> Any:
    """Exclusive or."""
    return builder.xor(left, _like(builder, right, left.type))


@_operation(lambda left, right: _TRUTHS)
def below(builder: Any, left: Any, right: Any) -> Any:
    return builder.icmp_unsigned("<", left, _like(builder, right, left.type))


@_operation(lambda value: _TRUTHS)
def top_bit(builder: Any, value: Any) -> Any:
    return builder.icmp_signed("<", value, ir.Constant(value.type, None))


@_operation(lambda truths: types.int64)
def mask_of(builder: Any, truths: Any) -> Any:
    return builder.bitcast(truths, _I64)


@_operation(lambda mask, chosen, other: chosen if isinstance(chosen, _LanesType) else other)
def where(builder: Any, mask: Any, chosen: Any, other: Any) -> Any:
    return _select(builder, mask, chosen, other)


@_operation(lambda high, low, count: _WORDS)
def shift_in(builder: Any, high: Any, low: Any, count: Any) -> Any:
    """Shift `high` left by fewer than 16 bits, and fill it from the top of `low`."""
    low = _like(builder, low, high.type)
    if "+avx2" not in _FEATURES or "+avx512bw" in _FEATURES:
        return _call(builder, "llvm.fshl.v64i16", high.type, high, low, builder.zext(count, high.type))
    # AVX2 cannot shift each word by its own count, but it can multiply.
    powers = [1 << bits for bits in range(16)]
    halves = [power >> 8 for power in powers], [power & 0xFF for power in powers]
    factor = _join(builder, *(_look_up(builder, half, count) for half in halves))
    wide = ir.VectorType(_I32, LANES)
    spilled = builder.mul(builder.zext(low, wide), builder.zext(factor, wide))
    spilled = builder.trunc(builder.lshr(spilled, _constant(_I32, [16] * LANES)), high.type)
    return builder.or_(builder.mul(high, factor), spilled)


@_operation(lambda mask: types.int64)
def first_lane(builder: Any, mask: Any) -> Any:
    return builder.cttz(mask, _BIT(0))


def _look_up(builder: Any, entries: Sequence[int], index: Any) -> Any:
    table = [*entries, *[0] * (64 - len(entries))]
    rows = [table[at : at + 16] for at in range(0, len(entries), 16)]

    def with_avx2(index: Any) -> Any:
        # One instruction reaches 16 entries, and gives zero for a negative index. So each row undoes the one before.
        found, before = ir.Constant(index.type, None), [0] * 16
        for row in rows:
            change = _constant(_I8, [old ^ new for old, new in zip(before, row, strict=True)] * 2)
            found = builder.xor(found, _call(builder, "llvm.x86.avx2.pshuf.b", index.type, change, index))
            index, before = builder.sub(index, _constant(_I8, [16] * 32)), row
        return found

    def with_neon(index: Any) -> Any:
        return _call(builder, "llvm.aarch64.neon.tbl3.v16i8", index.type, *(_constant(_I8, row) for row in rows), index)

    def one_by_one(index: Any) -> Any:
        constant = cgutils.global_constant(builder, "table", ir.Constant(ir.ArrayType(_I8, 64), table))
        found = cgutils.alloca_once_value(builder, index)
        with cgutils.for_range(builder, _I64(LANES)) as loop:
            lane = builder.gep(builder.bitcast(found, _I8.as_pointer()), [loop.index])
            builder.store(builder.load(builder.gep(constant, [_I32(0), builder.load(lane)])), lane)
        return builder.load(found)

    if "+avx512vbmi" in _FEATURES:
        return _call(builder, "llvm.x86.avx512.permvar.qi.512", index.type, _constant(_I8, table), index)
    if "+avx2" in _FEATURES:
        return _in_parts(builder, index, 32, with_avx2)
    if "+neon" in _FEATURES:
        return _in_parts(builder, index, 16, with_neon)
    return one_by_one(index)


def lookup(entries: Sequence[int]) -> Any:
    """Return an operation that looks up the low six bits of each byte among 48 entries."""

    @_operation(lambda index: _BYTES)
    def look_up(builder: Any, index: Any) -> Any:
        return _look_up(builder, entries, builder.and_(index, _constant(_I8, [63] * LANES)))

    return look_up


def _address(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    array = context.make_array(kind)(context, builder, value)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, _I64(LANES - 1), array.nitems)
    return builder.bitcast(array.data, ir.VectorType(ir.IntType(kind.dtype.bitwidth), LANES).as_pointer())


@intrinsic
def load(context: Any, array: Any) -> Any:
    """Read the first 64 elements of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, values[0]), align=1)

    return _LanesType(array.dtype.bitwidth)(array), generate


@intrinsic
def store(context: Any, array: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[1], _address(context, builder, array, values[0]), align=1)

    return types.none(array, _LanesType(array.dtype.bitwidth)), generate

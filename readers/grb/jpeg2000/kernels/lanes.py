"""Vectors of unsigned numbers for numba, with one lane for each code-block.

A vector has `WIDTH` lanes, as many as one register has bytes, so kernels take the 64 code-blocks in one to four parts.
A mask is an ordinary integer with a bit for each lane. Of two vectors in an operation, one may be a number.

The operations are LLVM's own, which it fits to the processor. Only where it has no neutral way to say something, or
makes slow code of it, is there a case for a kind of processor. The last case always works anywhere.
"""

import os
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

Mask = int
_intrinsic: Callable[[Callable[..., Any]], Any] = intrinsic

_FEATURES = os.environ.get("NUMBA_CPU_FEATURES", "").split(",")
_AVX512 = "+avx512vbmi" in _FEATURES
_AVX2 = "+avx2" in _FEATURES and not _AVX512
_NEON = "+neon" in _FEATURES
WIDTH = 64 if _AVX512 else 32 if _AVX2 else 16

_I8, _I16, _I32, _I64 = (ir.IntType(bits) for bits in (8, 16, 32, 64))


def _vector(bits: int) -> Any:
    return ir.VectorType(ir.IntType(bits), WIDTH)


class _Lanes(types.Type):
    def __init__(self, bits: int) -> None:
        self.bits = bits
        super().__init__(f"Lanes{bits}")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _vector(kind.bits))  # type: ignore[no-untyped-call]


_TRUTHS, _BYTES, _WORDS, _INTEGERS = _Lanes(1), _Lanes(8), _Lanes(16), _Lanes(32)


def _operation(result: Any = None) -> Callable[[Callable[..., Any]], Any]:
    """Make a function that emits LLVM callable from kernels. By default its result has its last vector's type."""

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(builder, *cgutils.unpack_tuple(builder, values[0]))

        def typed(context: Any, *arguments: Any) -> Any:
            kinds = [types.unliteral(kind) for kind in arguments]
            returned = result or [kind for kind in kinds if isinstance(kind, _Lanes)][-1]
            return returned(types.StarArgTuple.from_types(kinds)), generate

        typed.__name__ = emit.__name__
        return _intrinsic(typed)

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


def _call(builder: Any, name: str, *arguments: Any) -> Any:
    signature = ir.FunctionType(arguments[0].type, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


@_operation(_BYTES)
def all_bytes(builder: Any, value: Any) -> Any:
    return _like(builder, value, _vector(8))


@_operation(_WORDS)
def all_words(builder: Any, value: Any) -> Any:
    return _like(builder, value, _vector(16))


@_operation(_INTEGERS)
def all_integers(builder: Any, value: Any) -> Any:
    return _like(builder, value, _vector(32))


@_operation(_WORDS)
def words(builder: Any, high: Any, low: Any) -> Any:
    """Join two vectors of bytes. Every processor that the kernels are built for is little-endian."""
    order = [lane + half for lane in range(WIDTH) for half in (0, WIDTH)]
    return builder.bitcast(_shuffle(builder, low, high, order), _vector(16))


@_operation(_INTEGERS)
def append_byte(builder: Any, integers: Any, octets: Any) -> Any:
    return builder.or_(builder.shl(integers, _constant(_I32, [8] * WIDTH)), builder.zext(octets, integers.type))


@_operation()
def subtract(builder: Any, left: Any, right: Any) -> Any:
    return builder.sub(left, _like(builder, right, left.type))


@_operation()
def xor(builder: Any, left: Any, right: Any) -> Any:
    return builder.xor(left, _like(builder, right, left.type))


@_operation()
def either(builder: Any, left: Any, right: Any) -> Any:
    return builder.or_(left, _like(builder, right, left.type))


@_operation(_TRUTHS)
def below(builder: Any, left: Any, right: Any) -> Any:
    return builder.icmp_unsigned("<", left, _like(builder, right, left.type))


@_operation(_TRUTHS)
def top_bit(builder: Any, value: Any) -> Any:
    return builder.icmp_signed("<", value, ir.Constant(value.type, None))


@_operation()
def where(builder: Any, truths: Any, chosen: Any, other: Any) -> Any:
    return builder.select(truths, _like(builder, chosen, other.type), other)


@_operation(types.int64)
def mask_of(builder: Any, truths: Any, first: Any) -> Any:
    """Return a mask in which the vector's lanes begin at bit `first`."""
    return builder.shl(builder.zext(builder.bitcast(truths, ir.IntType(WIDTH)), _I64), first)


@_operation(_TRUTHS)
def truths_of(builder: Any, mask: Any, first: Any) -> Any:
    """The inverse of `mask_of`."""
    if _AVX512:
        return builder.bitcast(mask, _vector(1))
    # Without mask registers LLVM takes that cast apart bit by bit. So each lane tests its bit in a copy of its byte.
    copies = _like(builder, builder.lshr(mask, first), ir.VectorType(_I32, WIDTH // 4))
    octets = builder.bitcast(copies, _vector(8))
    octets = _shuffle(builder, octets, octets, [lane // 16 * 16 + lane // 8 for lane in range(WIDTH)])
    bits = _constant(_I8, [1 << lane % 8 for lane in range(WIDTH)])
    return builder.icmp_unsigned("==", builder.and_(octets, bits), bits)


@_operation(types.int64)
def first_lane(builder: Any, mask: Any) -> Any:
    return builder.cttz(mask, ir.IntType(1)(0))


@_operation(_WORDS)
def shift_in(builder: Any, high: Any, low: Any, count: Any) -> Any:
    """Shift words left by fewer than 16 bits, and fill them from the top of `low`."""
    low = _like(builder, low, high.type)
    if not _AVX2:
        return _call(builder, f"llvm.fshl.v{WIDTH}i16", high, low, count)
    # AVX2 cannot shift each word by its own count, but it can multiply, and look up both bytes of the factor.
    index = builder.or_(count, builder.shl(count, _constant(_I16, [8] * WIDTH)))
    index = builder.xor(index, _constant(_I16, [8 << 8] * WIDTH))
    powers, halves = _constant(_I8, [1 << bits & 0xFF for bits in range(16)] * 2), []
    for at in (0, 16):
        half = builder.bitcast(_shuffle(builder, index, index, range(at, at + 16)), powers.type)
        halves.append(_call(builder, "llvm.x86.avx2.pshuf.b", powers, half))
    factor = builder.bitcast(_shuffle(builder, halves[0], halves[1], range(2 * WIDTH)), high.type)
    product = builder.mul(builder.zext(low, _vector(32)), builder.zext(factor, _vector(32)))
    shifted_out = builder.trunc(builder.lshr(product, _constant(_I32, [16] * WIDTH)), high.type)
    return builder.or_(builder.mul(high, factor), shifted_out)


def lookup(entries: Sequence[int]) -> Any:
    """Return an operation that looks up the low six bits of each byte among 48 entries."""
    table, rows = [*entries, *[0] * 16], [entries[at : at + 16] for at in (0, 16, 32)]

    @_operation(_BYTES)
    def look_up(builder: Any, index: Any) -> Any:
        index = builder.and_(index, _constant(_I8, [63] * WIDTH))
        if _AVX512:
            return _call(builder, "llvm.x86.avx512.permvar.qi.512", _constant(_I8, table), index)
        if _NEON:
            return _call(builder, "llvm.aarch64.neon.tbl3.v16i8", *(_constant(_I8, row) for row in rows), index)
        found = ir.Constant(index.type, None)
        if _AVX2:
            # One instruction reaches 16 entries, and gives zero for a negative index. So each row undoes the last.
            for before, row in zip([[0] * 16, *rows], rows, strict=False):
                change = _constant(_I8, [old ^ new for old, new in zip(before, row, strict=True)] * 2)
                found = builder.xor(found, _call(builder, "llvm.x86.avx2.pshuf.b", change, index))
                index = builder.sub(index, _constant(_I8, [16] * WIDTH))
            return found
        memory = cgutils.global_constant(builder, "table", ir.Constant(ir.ArrayType(_I8, len(table)), table))
        for lane in map(_I32, range(WIDTH)):
            entry = builder.load(builder.gep(memory, [_I32(0), builder.extract_element(index, lane)]))
            found = builder.insert_element(found, entry, lane)
        return found

    return look_up


def _address(context: Any, builder: Any, kind: Any, value: Any, first: Any) -> Any:
    array = context.make_array(kind)(context, builder, value)
    if context.enable_boundscheck:
        for index in (first, builder.add(first, _I64(WIDTH - 1))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    return builder.bitcast(builder.gep(array.data, [first]), _vector(kind.dtype.bitwidth).as_pointer())


@_intrinsic
def load(context: Any, array: Any, first: Any) -> Any:
    """Read `array[first : first + WIDTH]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=1)

    return _Lanes(array.dtype.bitwidth)(array, types.int64), generate


@_intrinsic
def store(context: Any, array: Any, first: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=1)

    return types.none(array, types.int64, _Lanes(array.dtype.bitwidth)), generate

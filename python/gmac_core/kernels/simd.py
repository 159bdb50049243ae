"""Loads, stores, transforms and reductions on `Vector`, as numba intrinsics.

Widths are compile-time facts. A function that needs one takes a vector of that width, `like`,
and ignores its value. Arrays are flat and contiguous, and indices are not checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gmac_core.kernels import vector
from gmac_core.kernels.processor import register_floats
from gmac_core.kernels.vector import FLOAT, INT, Emitter, Vector, constant, shuffle

LANES = 16

# A cubic for 2^f on [-1/2, 1/2], within 1.1e-4 of it, highest power first.
_EXP2_CUBIC = (0.05500892, 0.24221098, 0.69328293, 1.0)
# Adding 1.5·2^23 rounds a float32 to a whole number and leaves that in its lowest bits.
_ROUNDER = 12582912.0
_MANTISSA_BITS = 23
# From x to the bits of 2^x. The exponent's bias is lowered so that the errors average to 0.
_ROUGH_LINE = (2.0**_MANTISSA_BITS, 2.0**_MANTISSA_BITS * (127 - 0.0564))


def _address(context: Any, builder: Any, signature: Any, args: Any, width: int) -> ir.Value:
    array, index = signature.args[:2]
    data = context.make_array(array)(context, builder, args[0]).data
    offset = context.cast(builder, args[1], index, types.intp)
    lanes = ir.VectorType(context.get_data_type(array.dtype), width)
    return builder.bitcast(builder.gep(data, [offset]), lanes.as_pointer())


@intrinsic(prefer_literal=True)
def zeros(typing_context: Any, width: Any) -> Any:
    """Return a vector of zeros. `width` is a constant."""
    if not isinstance(width, types.IntegerLiteral):
        return None
    count = width.literal_value
    return Vector(count)(width), lambda *_: constant(FLOAT, [0.0] * count)


@intrinsic
def width_of(typing_context: Any, like: Any) -> Any:
    """Return a vector's width."""
    return types.intp(like), lambda context, *_: context.get_constant(types.intp, like.width)


@intrinsic
def load(typing_context: Any, array: Any, index: Any, like: Any) -> Any:
    """Return the items of a float32 or `narrowed` array from `index` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args, like.width)
        lanes = builder.load(address, align=array.dtype.bitwidth // 8)
        if array.dtype == types.float32:
            return lanes
        if array.dtype == types.uint16:
            halves = builder.bitcast(lanes, ir.VectorType(ir.HalfType(), like.width))
            return builder.fpext(halves, ir.VectorType(FLOAT, like.width))
        return builder.sitofp(lanes, ir.VectorType(FLOAT, like.width))

    return like(array, index, like), generate


@intrinsic
def store(typing_context: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector to a float32 or `narrowed` array from `index` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes, shorts = args[2], ir.VectorType(ir.IntType(16), value.width)
        if array.dtype == types.uint16:
            halves = builder.fptrunc(lanes, ir.VectorType(ir.HalfType(), value.width))
            lanes = builder.bitcast(halves, shorts)
        elif array.dtype == types.int16:
            lanes = builder.fptosi(lanes, shorts)
        address = _address(context, builder, signature, args, value.width)
        builder.store(lanes, address, align=array.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return types.none(array, index, value), generate


@intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Ask for an item's cache line to be brought to the second cache. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        byte = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [byte, INT, INT, INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = builder.bitcast(_address(context, builder, signature, args, 1), byte)
        for_reading, second_cache, data = INT(0), INT(2), INT(1)
        builder.call(function, [address, for_reading, second_cache, data])
        return context.get_dummy_value()

    return types.none(array, index), generate


@intrinsic
def hadamard(typing_context: Any, value: Any) -> Any:
    """Return the Walsh–Hadamard transform of a vector, unscaled and in natural order."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result, lanes = args[0], range(value.width)
        for bit in range(value.width.bit_length() - 1):
            partner = shuffle(builder, result, (lane ^ 1 << bit for lane in lanes))
            upper = [lane >> bit & 1 for lane in lanes]
            if 1 << bit < register_floats():
                signs = constant(FLOAT, (1.0 - 2 * side for side in upper))
                result = vector.add(builder, partner, vector.multiply(builder, result, signs))
            else:
                # Whole registers pair up: plain sums leave the multipliers to the other stages.
                both = builder.fadd(partner, result), builder.fsub(partner, result)
                picks = constant(INT, (lane + upper[lane] * value.width for lane in lanes))
                result = builder.shuffle_vector(*both, picks)
        return result

    return value(value), generate


@intrinsic
def exp2(typing_context: Any, value: Any) -> Any:
    """Return 2^x within 1.1e-4 of its value, for |x| < 125."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rounder = constant(FLOAT, [_ROUNDER] * value.width)
        rounded = builder.fadd(args[0], rounder)
        fraction = builder.fsub(args[0], builder.fsub(rounded, rounder))
        power, *rest = (constant(FLOAT, [term] * value.width) for term in _EXP2_CUBIC)
        for term in rest:
            power = vector.add(builder, vector.multiply(builder, power, fraction), term)
        shift = constant(INT, [_MANTISSA_BITS] * value.width)
        exponent = builder.shl(builder.bitcast(rounded, shift.type), shift)
        return builder.bitcast(
            builder.add(builder.bitcast(power, shift.type), exponent), power.type
        )

    return value(value), generate


@intrinsic
def rough_exp2(typing_context: Any, value: Any) -> Any:
    """Return 2^x within 4%, for |x| < 125, by writing x into the exponent (Schraudolph, 1999)."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        one, bias = (constant(FLOAT, [term] * value.width) for term in _ROUGH_LINE)
        bits = vector.add(builder, vector.multiply(builder, args[0], one), bias)
        return builder.bitcast(builder.fptosi(bits, ir.VectorType(INT, value.width)), bits.type)

    return value(value), generate


@intrinsic
def sqrt(typing_context: Any, value: Any) -> Any:
    """Return the square root of each lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind, name = ir.FunctionType(args[0].type, [args[0].type]), f"llvm.sqrt.v{value.width}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return value(value), generate


@intrinsic
def swap_pairs(typing_context: Any, value: Any) -> Any:
    """Return a vector in which each even lane has changed places with the next."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return shuffle(builder, args[0], (lane ^ 1 for lane in range(value.width)))

    return value(value), generate


def _halved(builder: Any, emit: Emitter, value: ir.Value, width: int) -> ir.Value:
    while (count := value.type.count) > width:
        halves = range(count // 2), range(count // 2, count)
        value = emit(builder, *(shuffle(builder, value, half) for half in halves))
    return value


def _narrowing(emit: Emitter) -> Any:
    @intrinsic
    def narrow(typing_context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _halved(builder, emit, args[0], LANES)

        return Vector(LANES)(value), generate

    return narrow


def _spreading(emit: Emitter) -> Any:
    @intrinsic
    def spread(typing_context: Any, value: Any, like: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            result = args[0]
            for bit in range(min(like.width, value.width).bit_length() - 1):
                partner = shuffle(builder, result, (i ^ 1 << bit for i in range(value.width)))
                result = emit(builder, result, partner)
            return result

        return value(value, like), generate

    return spread


# Combine the lanes that are equal modulo LANES.
narrow_sum = _narrowing(vector.add)
narrow_max = _narrowing(vector.larger)

# Give each lane the sum, or the largest, of its run of lanes. Runs are as wide as `like`.
spread_sum = _spreading(vector.add)
spread_max = _spreading(vector.larger)


def _reducing(emit: Emitter) -> Any:
    @intrinsic
    def reduce(typing_context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.extract_element(_halved(builder, emit, args[0], 1), INT(0))

        return types.float32(value), generate

    return reduce


# The sum, or the largest, of all lanes.
total = _reducing(vector.add)
largest = _reducing(vector.larger)


@intrinsic
def totals(typing_context: Any, values: Any) -> Any:
    """Return the vector of the sums of four vectors, for far less than four times `total`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts, run = cgutils.unpack_tuple(builder, args[0]), values.dtype.width
        while run > 1:
            run //= 2
            pairs = zip(parts[::2], parts[1::2] or parts, strict=True)
            lanes = range(parts[0].type.count * min(len(parts), 2))
            halves = [
                constant(INT, (lane for lane in lanes if lane // run % 2 == side))
                for side in (0, 1)
            ]
            parts = [
                builder.fadd(*(builder.shuffle_vector(*pair, half) for half in halves))
                for pair in pairs
            ]
        return parts[0]

    return Vector(values.count)(values), generate

"""A row of float32 or complex64 values as one SIMD value, inside Numba kernels.

LLVM's vector types compile to whatever the processor has, and spare us the auto-vectoriser's guesses.
Complex lanes take + and - among themselves, and * by lanes or by a scalar on the right; real lanes take
+, - and * likewise. In memory, complex rows are float32 (..., 2, LANES), real part first, and real rows
(..., LANES), in C order. A `row` counts through all the leading axes, and is not checked.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, extending, types
from numba.core.codegen import get_host_cpu_features
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

# A butterfly must fit in the registers. Numba keeps a separate cache for each set of features.
FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES  # type: ignore[attr-defined]
LANES = 16 if "+avx512f" in FEATURES else 8
TILE = LANES // 2  # the complex64 samples that fill one vector
_CACHE_LINE = 64
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_PAIR = ir.ArrayType(_VECTOR, 2)
_FUSE = ("contract", "nsz")


intrinsic: Any = extending.intrinsic  # its declared type would keep the typing context as an argument


class _LanesType(types.Type):
    pass


_REAL, _COMPLEX = _LanesType("real_lanes"), _LanesType("complex_lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR if kind == _REAL else _PAIR)


def empty_rows(*shape: int) -> np.ndarray:
    """Return float32 (*shape, 2, LANES), aligned so that no vector straddles two cache lines."""
    size = math.prod(shape) * 2 * LANES
    spare = np.empty(size + _CACHE_LINE // 4, np.float32)
    skip = -spare.__array_interface__["data"][0] % _CACHE_LINE // 4
    return spare[skip : skip + size].reshape(*shape, 2, LANES)


def _split(builder: Any, pair: Any) -> tuple[Any, Any]:
    return builder.extract_value(pair, 0), builder.extract_value(pair, 1)


def _join(builder: Any, real: Any, imag: Any) -> Any:
    return builder.insert_value(builder.insert_value(_PAIR(ir.Undefined), real, 0), imag, 1)


def _shuffle(builder: Any, a: Any, b: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), LANES)(picks))


def _spread(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), scalar, ir.IntType(32)(0))
    return _shuffle(builder, first, first, [0] * LANES)


def _parts(builder: Any, kind: Any, value: Any) -> tuple[Any, ...]:
    """Return the one vector of a real operand, or the two of a complex one."""
    parts = _split(builder, value) if kind in (_COMPLEX, types.complex64) else (value,)
    return parts if isinstance(kind, _LanesType) else tuple(_spread(builder, part) for part in parts)


def _define(operation: Any, instruction: str, operands: list[tuple[Any, Any]]) -> None:
    def lower(_: Any, builder: Any, signature: Any, values: Any) -> Any:
        def apply(x: Any, y: Any) -> Any:
            return getattr(builder, instruction)(x, y, flags=_FUSE)

        a, b = (_parts(builder, kind, value) for kind, value in zip(signature.args, values, strict=True))
        if len(a) == 1:
            return apply(a[0], b[0])
        if operation is not operator.mul or len(b) == 1:
            return _join(builder, apply(a[0], b[0]), apply(a[1], b[-1]))
        real = builder.fsub(apply(a[0], b[0]), apply(a[1], b[1]), flags=_FUSE)
        return _join(builder, real, builder.fadd(apply(a[0], b[1]), apply(a[1], b[0]), flags=_FUSE))

    @infer_global(operation)
    class Template(ConcreteTemplate):
        cases = tuple(left(left, right) for left, right in operands)

    for left, right in operands:
        lower_builtin(operation, left, right)(lower)


_ALIKE = [(_REAL, _REAL), (_COMPLEX, _COMPLEX)]
_SCALED = [(_REAL, types.float32), (_COMPLEX, types.float32), (_COMPLEX, types.complex64), (_COMPLEX, _REAL)]
_define(operator.add, "fadd", _ALIKE)
_define(operator.sub, "fsub", _ALIKE)
_define(operator.mul, "fmul", _ALIKE + _SCALED)


def _address(context: Any, builder: Any, kind: Any, array: Any, floats: Any) -> Any:
    data = builder.bitcast(
        context.make_array(kind)(context, builder, array).data, ir.FloatType().as_pointer()
    )
    return builder.bitcast(builder.gep(data, [floats]), _VECTOR.as_pointer())


def _row_addresses(context: Any, builder: Any, signature: Any, values: Any, vectors: int) -> list[Any]:
    row = values[1]
    first = builder.mul(row, row.type(vectors * LANES))
    places = [builder.add(first, row.type(part * LANES)) for part in range(vectors)]
    return [_address(context, builder, signature.args[0], values[0], place) for place in places]


def _holds(array: Any, dtype: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == dtype


def _loader(kind: Any) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = _row_addresses(context, builder, signature, values, 1 if kind == _REAL else 2)
        parts = [builder.load(address, align=4) for address in addresses]
        return parts[0] if kind == _REAL else _join(builder, *parts)

    @intrinsic
    def load_row(_: Any, rows: Any, row: Any) -> Any:
        return (kind(rows, types.int64), generate) if _holds(rows, types.float32) else None

    return load_row


load, load_real = _loader(_COMPLEX), _loader(_REAL)


@intrinsic
def load_floats(_: Any, samples: Any, first: Any) -> Any:
    """Return, as real lanes, the interleaved parts of TILE complex64 samples from index `first` on."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        floats = builder.mul(values[1], values[1].type(2))
        return builder.load(_address(context, builder, samples, values[0], floats), align=4)

    return (_REAL(samples, types.int64), generate) if _holds(samples, types.complex64) else None


@intrinsic
def store(_: Any, rows: Any, row: Any, value: Any) -> Any:
    """Write real or complex lanes to a row."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        parts = _parts(builder, value, values[2])
        addresses = _row_addresses(context, builder, signature, values, len(parts))
        for part, address in zip(parts, addresses, strict=True):
            builder.store(part, address, align=4)

    return (types.none(rows, types.int64, value), generate) if _holds(rows, types.float32) else None


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """Return real lanes that all hold one number."""
    return _REAL(types.float32), lambda _, builder, __, values: _spread(builder, values[0])


@intrinsic
def times_minus_j(_: Any, value: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        real, imag = _split(builder, values[0])
        return _join(builder, imag, builder.fneg(real, flags=_FUSE))

    return _COMPLEX(_COMPLEX), generate


@intrinsic
def power(_: Any, value: Any) -> Any:
    """Return the squared magnitude of complex lanes."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        squares = [builder.fmul(part, part, flags=_FUSE) for part in _split(builder, values[0])]
        return builder.fadd(*squares, flags=_FUSE)

    return _REAL(_COMPLEX), generate


@intrinsic
def total(_: Any, value: Any) -> Any:
    """Return the sum of real lanes."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        vector = values[0]
        for bit in reversed(range(LANES.bit_length() - 1)):
            vector = builder.fadd(
                vector, _shuffle(builder, vector, vector, [i ^ 1 << bit for i in range(LANES)])
            )
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float32(_REAL), generate


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values), *values)

    return _REAL(_REAL, _REAL), generate


@intrinsic
def greater(_: Any, a: Any, b: Any) -> Any:
    """Return an integer whose bit i is set where lane i of `a` exceeds that of `b`."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered(">", *values), ir.IntType(LANES))
        return builder.zext(mask, ir.IntType(64))

    return types.int64(_REAL, _REAL), generate


@intrinsic
def transpose_tile(_: Any, samples: Any, starts: Any, offset: Any, rows: Any, row: Any) -> Any:
    """Copy TILE complex64 samples from each `starts[lane] + offset` into that lane, from `row` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        index = ir.IntType(64)
        first = context.make_array(starts)(context, builder, values[1]).data
        vectors = []
        for lane in range(LANES):
            sample = builder.add(builder.load(builder.gep(first, [index(lane)])), values[2])
            address = _address(context, builder, samples, values[0], builder.mul(sample, index(2)))
            vectors.append(builder.load(address, align=4))
        half = LANES // 2
        zips = [[base + i // 2 + LANES * (i % 2) for i in range(LANES)] for base in (0, half)]
        for _ in range(LANES.bit_length() - 1):
            vectors = [_shuffle(builder, vectors[i], vectors[i + half], z) for i in range(half) for z in zips]
        for i, vector in enumerate(vectors):
            floats = builder.add(builder.mul(values[4], index(2 * LANES)), index(i * LANES))
            builder.store(vector, _address(context, builder, rows, values[3], floats), align=4)

    if _holds(samples, types.complex64) and _holds(starts, types.int64) and _holds(rows, types.float32):
        return types.none(samples, starts, types.int64, rows, types.int64), generate
    return None

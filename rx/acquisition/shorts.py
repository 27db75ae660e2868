"""The inner loops of the PSS search in 16-bit lanes, of which a vector holds twice as many as of floats.

Rows are int16 (..., 2, SHORTS), real part first, and a `row` counts through all the leading axes. Sums wrap,
so the caller scales its input. Weights are those of `as_weights`. Nothing is checked.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from ntnfix.ntn_core.kernels.lanes import FEATURES, LANES, empty_rows, intrinsic

SHORTS = 2 * LANES
UNIT = 2**15  # a product is divided by this, and rounded
_VECTOR = ir.VectorType(ir.IntType(16), SHORTS)
_WHOLE = ir.VectorType(ir.IntType(32), SHORTS)
_INDEX = ir.IntType(64)
# LLVM does not recognise the rounded product that x86 has an instruction for.
_FEATURE, _PRODUCT = {
    16: ("+avx2", "llvm.x86.avx2.pmul.hr.sw"),
    32: ("+avx512bw", "llvm.x86.avx512.pmul.hr.sw.512"),
}[SHORTS]


def empty_shorts(*shape: int) -> np.ndarray:
    return empty_rows(*shape).view(np.int16)


def as_weights(values: np.ndarray) -> np.ndarray:
    """Return complex numbers of magnitude up to 1. Each part is stored twice, and so spreads as it loads."""
    parts = np.stack([values.real, values.real, values.imag, values.imag], axis=-1)
    return np.ascontiguousarray(np.rint(parts * (UNIT - 1)), np.int16).view(np.int32)


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    kind = ir.FunctionType(vectors[0].type, [vector.type for vector in vectors])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), vectors)


def _product(builder: Any, a: Any, b: Any) -> Any:
    if _FEATURE in FEATURES:
        return _call(builder, _PRODUCT, a, b)
    rounded = builder.add(builder.mul(builder.sext(a, _WHOLE), builder.sext(b, _WHOLE)), _WHOLE(UNIT // 2))
    return builder.trunc(builder.ashr(rounded, _WHOLE(15)), _VECTOR)


class _Complex(NamedTuple):
    """Complex lanes, whose operators write the instructions."""

    builder: Any
    real: Any
    imag: Any

    def _each(self, operation: Callable[..., Any], other: Any) -> Any:
        return _Complex(self.builder, operation(self.real, other.real), operation(self.imag, other.imag))

    def __add__(self, other: Any) -> Any:
        return self._each(self.builder.add, other)

    def __sub__(self, other: Any) -> Any:
        return self._each(self.builder.sub, other)

    def __mul__(self, other: Any) -> Any:
        return self.scaled(other.real) - self.scaled(other.imag).times_minus_j()

    def scaled(self, factor: Any) -> Any:
        return _Complex(self.builder, *(_product(self.builder, part, factor) for part in self[1:]))

    def times_minus_j(self) -> Any:
        return _Complex(self.builder, self.imag, self.builder.sub(_VECTOR(0), self.real))

    def power(self, gain: Any) -> Any:
        """The result is unsigned."""
        parts = (self.builder.mul(part, gain) for part in self[1:])
        return self.builder.add(*(_product(self.builder, part, part) for part in parts))


class _Memory:
    """An array's elements, in units of `kind`."""

    def __init__(self, context: Any, builder: Any, array: tuple[Any, Any], kind: Any = _VECTOR) -> None:
        data = context.make_array(array[0])(context, builder, array[1]).data
        self._builder, self._data = builder, builder.bitcast(data, kind.as_pointer())

    def at(self, index: Any, times: int = 1, plus: int = 0) -> Any:
        return self._builder.gep(
            self._data, [self._builder.add(self._builder.mul(index, _INDEX(times)), _INDEX(plus))]
        )

    def load(self, row: Any, plus: int = 0) -> _Complex:
        parts = (self._builder.load(self.at(row, 2, 2 * plus + part), align=2) for part in range(2))
        return _Complex(self._builder, *parts)

    def store(self, row: Any, plus: int, value: _Complex) -> None:
        for part in range(2):
            self._builder.store(value[1 + part], self.at(row, 2, 2 * plus + part), align=2)

    def weight(self, first: Any, plus: int) -> _Complex:
        builder, pairs = self._builder, ir.VectorType(ir.IntType(32), LANES)
        parts = (builder.load(self.at(first, 2, 2 * plus + part)) for part in range(2))
        lone = [builder.insert_element(pairs(ir.Undefined), part, _INDEX(0)) for part in parts]
        return _Complex(
            builder, *(builder.bitcast(builder.shuffle_vector(x, x, pairs(0)), _VECTOR) for x in lone)
        )


def _dft4(a: Any, b: Any, c: Any, d: Any) -> list[Any]:
    even, odd, gap, turned = a + c, b + d, a - c, (b - d).times_minus_j()
    return [even + odd, gap + turned, even - odd, gap - turned]


def _store_dft8(out: _Memory, row: Any, step: int, inputs: list[_Complex]) -> None:
    evens, (o0, o1, o2, o3) = _dft4(*inputs[::2]), _dft4(*inputs[1::2])
    root_half = _VECTOR(round(UNIT * math.sqrt(0.5)))
    o1, o3 = (o1 + o1.times_minus_j()).scaled(root_half), (o3.times_minus_j() - o3).scaled(root_half)
    for k, (even, odd) in enumerate(zip(evens, (o0, o1, o2.times_minus_j(), o3), strict=True)):
        out.store(row, k * step, even + odd)
        out.store(row, (k + 4) * step, even - odd)


@intrinsic
def first_butterfly(_: Any, source: Any, order: Any, weights: Any, out: Any, row: Any) -> Any:
    """Write to eight rows from `row` on the DFT of `source[order[i]] * weights[i]`, for those eight i."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        arrays, first = zip(signature.args, values, strict=True), values[-1]
        rows, places, factors, target = (
            _Memory(context, builder, next(arrays), kind)
            for kind in (_VECTOR, _INDEX, ir.IntType(32), _VECTOR)
        )
        inputs = [
            rows.load(builder.load(places.at(first, 1, k))) * factors.weight(first, k) for k in range(8)
        ]
        _store_dft8(target, first, 1, inputs)

    return types.none(source, order, weights, out, types.int64), generate


def _butterfly(step: int) -> Any:
    @intrinsic
    def butterfly(_: Any, rows: Any, row: Any, turns: Any, first_turn: Any) -> Any:
        """Transform, in place, eight rows `step` apart. All but the first are turned beforehand."""

        def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
            data = _Memory(context, builder, (rows, values[0]))
            factors = _Memory(context, builder, (turns, values[2]), ir.IntType(32))
            turned = [data.load(values[1], k * step) * factors.weight(values[3], k) for k in range(1, 8)]
            _store_dft8(data, values[1], step, [data.load(values[1]), *turned])

        return types.none(rows, types.int64, turns, types.int64), generate

    return butterfly


second_butterfly, third_butterfly = _butterfly(8), _butterfly(64)


def _joined(builder: Any, low: Any, high: Any) -> Any:
    return builder.shuffle_vector(low, high, _WHOLE(list(range(SHORTS))))


def _truncated(builder: Any, floats: Any) -> Any:
    return builder.trunc(builder.fptosi(floats, _WHOLE), _VECTOR)


@intrinsic
def store_shorts(_: Any, rows: Any, row: Any, low: Any, high: Any) -> Any:
    """Round two sets of real float lanes into one real row."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        rounded = _call(builder, f"llvm.rint.v{SHORTS}f32", _joined(builder, *values[2:]))
        builder.store(
            _truncated(builder, rounded), _Memory(context, builder, (rows, values[0])).at(values[1]), align=2
        )

    return types.none(rows, types.int64, low, high), generate


@intrinsic
def store_level(_: Any, levels: Any, lag: Any, low: Any, high: Any, share: Any) -> Any:
    """Write a level for `loud_lanes`, which is a share of some energies. `share` is real float lanes too.

    Beside it goes a whole gain that brings the root of the energy near full scale. Without it, the powers in
    a quiet gap between loud symbols would round to zero.
    """

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        energy, floats = _joined(builder, *values[2:4]), ir.VectorType(ir.FloatType(), SHORTS)

        def at_least(value: Any, least: float) -> Any:
            return builder.select(builder.fcmp_ordered(">", value, floats(least)), value, floats(least))

        room = builder.fdiv(floats(0.75 * UNIT), _call(builder, f"llvm.sqrt.v{SHORTS}f32", energy))
        gain = _call(builder, f"llvm.floor.v{SHORTS}f32", at_least(room, 1.0))
        scale = builder.fmul(_joined(builder, values[4], values[4]), floats(1 / UNIT))
        level = builder.fmul(builder.fmul(energy, scale), builder.fmul(gain, gain))
        level = at_least(builder.fsub(level, floats(2.0)), 0.0)  # for the rounding of the powers
        both = _Complex(builder, _truncated(builder, level), _truncated(builder, gain))
        _Memory(context, builder, (levels, values[0])).store(values[1], 0, both)

    return types.none(levels, types.int64, low, high, share), generate


@intrinsic
def loud_lanes(_: Any, here: Any, below: Any, levels: Any, lag: Any) -> Any:
    """Return a bit for each lane in which a point passes its level, alone or with one or three neighbours.

    `here` and `below` are (channels, lags) rows, and the channels' powers are added. The neighbours are the
    lag before and the same two of `below`. A sum that wraps comes from points that pass by themselves.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        upper, lower, limits = (_Memory(context, builder, (signature.args[i], values[i])) for i in range(3))
        channels, lags = cgutils.unpack_tuple(
            builder, context.make_array(here)(context, builder, values[0]).shape
        )[:2]

        _, level, gain = limits.load(values[3])

        def powers(row: Any) -> list[Any]:
            point, under = upper.load(row), lower.load(row)
            pair = point + upper.load(row, -1)
            return [x.power(gain) for x in (point, pair, point + under, pair + under + lower.load(row, -1))]

        def larger(a: Any, b: Any) -> Any:
            return _call(builder, f"llvm.umax.v{SHORTS}i16", a, b)

        sums = [cgutils.alloca_once_value(builder, power) for power in powers(values[3])]
        with cgutils.for_range(builder, channels, _INDEX(1)) as loop:
            for kept, power in zip(
                sums, powers(builder.add(values[3], builder.mul(loop.index, lags))), strict=True
            ):
                builder.store(_call(builder, f"llvm.uadd.sat.v{SHORTS}i16", builder.load(kept), power), kept)
        on, earlier, down, both = map(builder.load, sums)
        twos = larger(larger(earlier, down), builder.lshr(both, _VECTOR(1)))
        best = larger(on, builder.lshr(twos, _VECTOR(1)))
        passed = builder.icmp_unsigned(">", best, level)
        return builder.zext(builder.bitcast(passed, ir.IntType(SHORTS)), _INDEX)

    return types.int64(here, below, levels, types.int64), generate

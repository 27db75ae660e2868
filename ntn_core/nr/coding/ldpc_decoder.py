"""Layered belief propagation for a quasi-cyclic LDPC code, with a row's Z checks across the SIMD lanes.

System information is sent at low code rates, where min-sum decoding is at its worst. So a check combines
two ratios by the exact rule, f(a + b) − f(a − b) with f(x) = log(2·cosh(x/2)), and only f is approximated.

Each column's beliefs are stored twice in a row, in the rotation of the row that wrote them last. Any other
rotation is then a plain run of memory.
"""

from typing import Any

import numpy as np

from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.ntn_core.kernels.lanes import LANES, greater, load_real, maximum, spread, store

CORE_ROWS = 4  # these rows hold every message bit; each later row adds one parity bit of its own

_MAX_DEGREE = 19  # of a row, in either base graph
_KNEE = np.float32(3.0)  # f is taken as a parabola up to here, and as |x|/2 beyond: it errs by under 0.06
_BEND = np.float32(1 / (4 * _KNEE))
_HALF = np.float32(0.5)
_SURE = np.float32(1e3)  # the ratio of a check that has no other bits


@kernel(forceinline=True)
def _combine(a: Any, b: Any) -> Any:
    """Return the ratio of the sum of two bits."""
    zero, knee = spread(0), spread(_KNEE)
    plus, minus = maximum(a + b, zero - a - b), maximum(a - b, b - a)
    near_plus, near_minus = maximum(knee - plus, zero), maximum(knee - minus, zero)
    return (plus - minus) * _HALF + (near_plus * near_plus - near_minus * near_minus) * _BEND


@kernel()
def _update_row(
    beliefs: np.ndarray,
    rotations: np.ndarray,
    columns: np.ndarray,
    shifts: np.ndarray,
    z: int,
    replies: np.ndarray,
    work: np.ndarray,
) -> None:
    """Pass messages through one row. `replies` holds what it last told each bit, by edge and vector."""
    degree, vectors = len(columns), -(-z // LANES)
    inputs, before, after = work[0], work[1], work[2]
    for v in range(vectors):
        store(before, v, spread(_SURE))
        store(after, v, spread(_SURE))
    for edge in range(degree):
        column = columns[edge]
        turn = shifts[edge] - rotations[column]
        rotated = beliefs[column, turn + z if turn < 0 else turn :]
        for v in range(vectors):
            at = edge * vectors + v
            given = load_real(rotated, v) - load_real(replies, at)
            store(inputs, at, given)
            store(before, at + vectors, _combine(load_real(before, at), given))
    for edge in range(degree - 1, -1, -1):
        column = columns[edge]
        rotations[column] = shifts[edge]
        first, second = beliefs[column], beliefs[column, z:]
        for v in range(vectors):
            at = edge * vectors + v
            reply = _combine(load_real(before, at), load_real(after, v))
            store(after, v, _combine(load_real(after, v), load_real(inputs, at)))
            store(replies, at, reply)
            store(first, v, load_real(inputs, at) + reply)
        for v in range(vectors):  # afterwards, since the first copy's last vector reaches into the second
            store(second, v, load_real(inputs, edge * vectors + v) + load_real(replies, edge * vectors + v))


@kernel()
def _row_holds(
    beliefs: np.ndarray, rotations: np.ndarray, columns: np.ndarray, shifts: np.ndarray, z: int
) -> bool:
    """Return whether a row's checks hold. A bit of which nothing is known fails them."""
    for first in range(0, z, LANES):
        odd, unknown = 0, 0
        for edge in range(len(columns)):
            turn = shifts[edge] - rotations[columns[edge]]
            belief = load_real(beliefs[columns[edge], first + (turn + z if turn < 0 else turn) :], 0)
            ones = greater(spread(0), belief)
            odd ^= ones
            unknown |= ~(ones | greater(belief, spread(0)))
        if (odd | unknown) & ((1 << min(LANES, z - first)) - 1):
            return False
    return True


@kernel(allocates=True)
def decode_layers(
    soft: np.ndarray,
    z: int,
    rows: np.ndarray,
    row_starts: np.ndarray,
    columns: np.ndarray,
    shifts: np.ndarray,
    iterations: int,
    message: np.ndarray,
) -> int:
    """Write the message's bits, and return the iterations after which the core's checks held, or 0."""
    width, column_count = -(-z // LANES) * LANES, len(soft) // z
    beliefs = np.zeros((column_count, z + width), np.float32)
    rotations = np.zeros(column_count, np.int64)
    replies = np.zeros((len(columns), width), np.float32)
    work = np.zeros((3, (_MAX_DEGREE + 1) * width), np.float32)
    for column in range(column_count):
        for i in range(z):
            beliefs[column, i] = beliefs[column, z + i] = soft[column * z + i]
    for iteration in range(1, iterations + 1):
        for row in rows:
            a, b = row_starts[row], row_starts[row + 1]
            _update_row(beliefs, rotations, columns[a:b], shifts[a:b], z, replies[a:b], work)
        holds = True
        for row in range(CORE_ROWS):
            a, b = row_starts[row], row_starts[row + 1]
            holds = holds and _row_holds(beliefs, rotations, columns[a:b], shifts[a:b], z)
        if holds:
            for column in range(len(message) // z):
                for i in range(z):
                    message[column * z + i] = beliefs[column, z - rotations[column] + i] < 0
            return iteration
    return 0

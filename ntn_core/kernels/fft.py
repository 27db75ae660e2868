"""Several FFTs at once, one in each SIMD lane, for use inside kernels.

Data are the complex rows of `ntn_core.lanes`. Since a row is a whole vector, any reordering is free: the
first pass reads through a table, and so also shifts, cuts, weights or inverts the transform.
"""

from functools import cache
from typing import Any

import numpy as np

from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.ntn_core.kernels.lanes import LANES, TILE, load, store, times_minus_j, transpose_tile

MIN_SIZE = 32  # the first two passes are of radix 8 and at least 4
_ROOT_HALF = np.float32(np.sqrt(0.5))


@kernel()
def _radix(size: int, done: int) -> int:
    """Return the radix of the pass that follows transforms of length `done`."""
    return 4 if size // done in (4, 16) else 8


@cache
def input_order(size: int) -> np.ndarray:
    """Return the index of the input that the transform reads at each step; `size` is a power of two."""
    if size < MIN_SIZE or size & (size - 1):
        raise ValueError(f"the size must be a power of two from {MIN_SIZE} up, not {size}")
    order = np.arange(8)
    while len(order) < size:
        radix = _radix.py_func(size, len(order))  # type: ignore[attr-defined]
        order = (np.arange(radix)[:, None] + radix * order).ravel()
    return order


@cache
def twiddles(size: int) -> np.ndarray:
    return np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)


@cache
def no_weights(size: int) -> np.ndarray:
    return np.ones(size, np.complex64)


@kernel(forceinline=True)
def _dft4(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any, Any]:
    even, odd, turned = a + c, b + d, times_minus_j(b - d)
    return even + odd, a - c + turned, even - odd, a - c - turned


@kernel(forceinline=True)
def _store_dft8(out: np.ndarray, row: int, step: int, evens: Any, odds: Any) -> None:
    e0, e1, e2, e3 = _dft4(*evens)
    o0, o1, o2, o3 = _dft4(*odds)
    o1 = (o1 + times_minus_j(o1)) * _ROOT_HALF
    o2 = times_minus_j(o2)
    o3 = (times_minus_j(o3) - o3) * _ROOT_HALF
    store(out, row, e0 + o0)
    store(out, row + step, e1 + o1)
    store(out, row + 2 * step, e2 + o2)
    store(out, row + 3 * step, e3 + o3)
    store(out, row + 4 * step, e0 - o0)
    store(out, row + 5 * step, e1 - o1)
    store(out, row + 6 * step, e2 - o2)
    store(out, row + 7 * step, e3 - o3)


@kernel()
def _pass(out: np.ndarray, first: int, last: int, step: int, turns: np.ndarray) -> int:
    """Join transforms of length `step` in rows `first` up to `last`, and return their new length."""
    radix = _radix(len(turns), step)
    stride = len(turns) // (radix * step)
    for base in range(first, last, radix * step):
        for j in range(step):
            row, t = base + j, np.uint64(j * stride)
            x0 = load(out, row)
            x1 = load(out, row + step) * turns[t]
            x2 = load(out, row + 2 * step) * turns[t * np.uint64(2)]
            x3 = load(out, row + 3 * step) * turns[t * np.uint64(3)]
            if radix == 4:
                x0, x1, x2, x3 = _dft4(x0, x1, x2, x3)
                store(out, row, x0)
                store(out, row + step, x1)
                store(out, row + 2 * step, x2)
                store(out, row + 3 * step, x3)
            else:
                x4 = load(out, row + 4 * step) * turns[t * np.uint64(4)]
                x5 = load(out, row + 5 * step) * turns[t * np.uint64(5)]
                x6 = load(out, row + 6 * step) * turns[t * np.uint64(6)]
                x7 = load(out, row + 7 * step) * turns[t * np.uint64(7)]
                _store_dft8(out, row, step, (x0, x2, x4, x6), (x1, x3, x5, x7))
    return radix * step


@kernel()
def transform(
    source: np.ndarray,
    order: np.ndarray,
    shift: int | np.int64,
    weights: np.ndarray,
    turns: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write to `out` the DFT of x, where x[input_order(n)[i]] is `source[order[i] + shift] * weights[i]`.

    n is the length of `turns = twiddles(n)`. `source` has a power of two of rows, wraps around, and is not
    `out`. With `order = input_order(n)` this is the plain transform, and with `-order` n times its inverse.
    """
    size, wrap = len(turns), len(source) - 1
    # The first two passes go piece by piece, while each piece is still in the nearest cache.
    piece = 8 * _radix(size, 8)
    for first in range(0, size, piece):
        for row in range(first, first + piece, 8):
            at, by = order[row : row + 8], weights[row : row + 8]
            evens = (
                load(source, at[0] + shift & wrap) * by[0],
                load(source, at[2] + shift & wrap) * by[2],
                load(source, at[4] + shift & wrap) * by[4],
                load(source, at[6] + shift & wrap) * by[6],
            )
            odds = (
                load(source, at[1] + shift & wrap) * by[1],
                load(source, at[3] + shift & wrap) * by[3],
                load(source, at[5] + shift & wrap) * by[5],
                load(source, at[7] + shift & wrap) * by[7],
            )
            _store_dft8(out, row, 1, evens, odds)
        _pass(out, first, first + piece, np.int64(8), turns)  # type: ignore[arg-type]
    step = piece
    while step < size:
        step = _pass(out, np.int64(0), size, step, turns)  # type: ignore[arg-type]


@kernel()
def gather(samples: np.ndarray, starts: np.ndarray, out: np.ndarray) -> None:
    """Fill each lane of `out` with the complex64 samples from `starts[lane]` on; outside them lie zeros."""
    earliest = latest = starts[0]
    for lane in range(LANES):
        earliest, latest = min(earliest, starts[lane]), max(latest, starts[lane])
    for row in range(0, len(out), TILE):
        if earliest + row >= 0 and latest + row + TILE <= len(samples) and row + TILE <= len(out):
            transpose_tile(samples, starts, row, out, row)
            continue
        for i in range(row, min(row + TILE, len(out))):
            for lane in range(LANES):
                at = starts[lane] + i
                value = samples[at] if 0 <= at < len(samples) else np.complex64(0)
                out[i, 0, lane], out[i, 1, lane] = value.real, value.imag

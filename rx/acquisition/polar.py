"""CRC-aided successive-cancellation list decoding of the PBCH's (512, 56) polar code."""

from functools import cache

import numpy as np

from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.ntn_core.nr.channels.pbch import (
    CRC_INTERLEAVER,
    INFORMATION_PLACES,
    PAYLOAD_BITS,
    POLAR_BITS,
    attach_crc,
)

LIST_SIZE = 16
_STAGES = 9
_UNUSED = np.float32(1e30)


@cache
def _leaves() -> np.ndarray:
    """Return (first bit, log2 of size, carries information) of each leaf; frozen runs are taken whole."""
    frozen = ~np.isin(np.arange(POLAR_BITS), INFORMATION_PLACES)
    leaves, first = [], 0
    while first < POLAR_BITS:
        level = 0
        while first % (2 << level) == 0 and frozen[first : first + (2 << level)].all():
            level += 1
        leaves.append((first, level, int(not frozen[first])))
        first += 1 << level
    return np.array(leaves)


@cache
def _parity() -> np.ndarray:
    return np.array(
        [attach_crc(unit)[PAYLOAD_BITS:] for unit in np.eye(PAYLOAD_BITS, dtype=np.uint8)], np.int64
    )


def decode(llr: np.ndarray) -> np.ndarray | None:
    """Return the 32 bits of the likeliest path whose CRC holds. `llr` (512) is positive for a zero."""
    words, costs = _list_decode((llr / (np.abs(llr).max() or 1)).astype(np.float32), _leaves())
    bits = np.empty((LIST_SIZE, len(CRC_INTERLEAVER)), np.int64)
    bits[:, CRC_INTERLEAVER] = words[np.argsort(costs), None] >> np.arange(len(CRC_INTERLEAVER)) & 1
    valid = np.flatnonzero((bits[:, :PAYLOAD_BITS] @ _parity() % 2 == bits[:, PAYLOAD_BITS:]).all(axis=1))
    return bits[valid[0], :PAYLOAD_BITS].astype(np.uint8) if len(valid) else None


@kernel(_nrt=False)
def _descend(llrs: np.ndarray, owners: np.ndarray, bits: np.ndarray, first: int, level: int) -> None:
    """Compute every path's ratios at a leaf. Those of a node of size n are at n up to 2n."""
    top = _STAGES - 1
    while first % (1 << top):
        top -= 1
    for stage in range(top, level - 1, -1):
        size = 1 << stage
        for path in range(LIST_SIZE):
            parent, out = llrs[owners[path, stage + 1], 2 * size :], llrs[path, size:]
            left = bits[path, max(first - size, 0) :]
            for i in range(size):
                a, b = parent[i], parent[size + i]
                if first and stage == top:
                    out[i] = b - a if left[i] else b + a
                else:
                    out[i] = max(min(a, b), -max(a, b))
            owners[path, stage] = path


@kernel(_nrt=False)
def _fork(
    llrs: np.ndarray, owners: np.ndarray, bits: np.ndarray, words: np.ndarray, costs: np.ndarray, place: int
) -> None:
    """Let each path take its likelier bit; then the best of the other choices replace the worst paths."""
    open_choices = 0
    for path in range(LIST_SIZE):
        bits[path, place] = llrs[path, 1] < 0
        open_choices |= 1 << path
    while open_choices:
        worst, source, cheapest = 0, 0, _UNUSED
        for path in range(LIST_SIZE):
            worst = path if costs[path] > costs[worst] else worst
            if open_choices >> path & 1 and costs[path] + abs(llrs[path, 1]) < cheapest:
                source, cheapest = path, costs[path] + abs(llrs[path, 1])
        if cheapest >= costs[worst]:
            return
        open_choices &= ~(1 << source | 1 << worst)
        costs[worst], words[worst] = cheapest, words[source]
        for stage in range(_STAGES):
            owners[worst, stage] = owners[source, stage]
        for i in range(place):
            bits[worst, i] = bits[source, i]
        bits[worst, place] = 1 - bits[source, place]


@kernel()
def _list_decode(llr: np.ndarray, leaves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each path's 56 bits, the first one lowest, and its cost."""
    llrs = np.zeros((LIST_SIZE, 2 * POLAR_BITS), np.float32)
    owners = np.zeros((LIST_SIZE, _STAGES + 1), np.int64)  # which path holds this one's ratios, by stage
    bits = np.zeros((LIST_SIZE, POLAR_BITS), np.uint8)  # the codewords of the nodes that are finished
    words, costs = np.zeros(LIST_SIZE, np.int64), np.zeros(LIST_SIZE, np.float32)
    for i in range(POLAR_BITS):
        llrs[0, POLAR_BITS + i] = llr[i]
    for path in range(1, LIST_SIZE):
        costs[path] = _UNUSED
    decided = 0
    for leaf in range(len(leaves)):
        first, level, informative = leaves[leaf, 0], leaves[leaf, 1], leaves[leaf, 2]
        size = 1 << level
        _descend(llrs, owners, bits, first, level)
        if informative:
            _fork(llrs, owners, bits, words, costs, first)
        for path in range(LIST_SIZE):
            if informative:
                words[path] |= np.int64(bits[path, first]) << decided
            else:
                for i in range(size):
                    costs[path] -= min(llrs[path, size + i], 0)
            half, end = size, first + size
            while end % (2 * half) == 0 and end < POLAR_BITS:
                for i in range(end - 2 * half, end - half):
                    bits[path, i] ^= bits[path, i + half]
                half *= 2
        decided += informative
    return words, costs

"""CRC-aided successive-cancellation list decoding of a polar code of any length.

The path metric is the min-sum one of Balatsoukas-Stimming, Parizi and Burg (2015), so the soft bits may have
any scale. Paths share their soft bits until they write to them.
"""

import numpy as np

from ntnfix.ntn_core.kernels.jit import kernel

_UNUSED = np.float32(1e30)  # the cost of a place in the list that no path has taken yet


def leaves_of(information: np.ndarray, length: int) -> np.ndarray:
    """Return (first bit, log2 of size, carries information) of each leaf; frozen runs are taken whole."""
    frozen = ~np.isin(np.arange(length), information)
    leaves, first = [], 0
    while first < length:
        level = 0
        while first % (2 << level) == 0 and frozen[first : first + (2 << level)].all():
            level += 1
        leaves.append((first, level, int(not frozen[first])))
        first += 1 << level
    return np.array(leaves)


@kernel()
def _descend(soft: np.ndarray, owners: np.ndarray, bits: np.ndarray, first: int, level: int) -> None:
    """Compute every path's soft bits at a leaf. Those of a node of size n are at n up to 2n."""
    top = owners.shape[1] - 2
    while first % (1 << top):
        top -= 1
    for stage in range(top, level - 1, -1):
        size = 1 << stage
        for path in range(len(bits)):
            parent, out = soft[owners[path, stage + 1], 2 * size :], soft[path, size:]
            second, left = parent[size:], bits[path, max(first - size, 0) :]
            if first and stage == top:
                for i in range(size):
                    out[i] = second[i] + (-parent[i] if left[i] else parent[i])
            else:
                for i in range(size):
                    out[i] = max(min(parent[i], second[i]), -max(parent[i], second[i]))
            owners[path, stage] = path


@kernel()
def _fork(
    soft: np.ndarray, owners: np.ndarray, bits: np.ndarray, checks: np.ndarray, costs: np.ndarray, place: int
) -> None:
    """Let each path take its likelier bit; then the best of the other choices replace the worst paths."""
    open_choices = 0
    for path in range(len(bits)):
        bits[path, place] = soft[path, 1] < 0
        open_choices |= 1 << path
    while open_choices:
        worst, source, cheapest = 0, 0, _UNUSED
        for path in range(len(bits)):
            worst = path if costs[path] > costs[worst] else worst
            if open_choices >> path & 1 and costs[path] + abs(soft[path, 1]) < cheapest:
                source, cheapest = path, costs[path] + abs(soft[path, 1])
        if cheapest >= costs[worst]:
            return
        open_choices &= ~(1 << source | 1 << worst)
        costs[worst], checks[worst] = cheapest, checks[source]
        for stage in range(owners.shape[1]):
            owners[worst, stage] = owners[source, stage]
        copy, original = bits[worst], bits[source]
        for i in range(place):
            copy[i] = original[i]
        copy[place] = 1 - original[place]


@kernel()
def _join(bits: np.ndarray, first: int, half: int) -> None:
    """Turn the codewords of two neighbouring nodes into their parent's, or back."""
    left, right = bits[first:], bits[first + half :]
    for i in range(half):
        left[i] ^= right[i]


@kernel(allocates=True)
def list_decode(
    received: np.ndarray,
    leaves: np.ndarray,
    remainders: np.ndarray,
    expected: int,
    list_size: int,
    u: np.ndarray,
) -> bool:
    """Write to `u` the likeliest path whose CRC remainder is `expected`, and return whether there is one.

    `remainders` holds what each bit of u adds to the remainder.
    """
    length, stages = len(received), 0
    while 1 << stages < length:
        stages += 1
    soft = np.empty((list_size, 2 * length), np.float32)
    owners = np.zeros((list_size, stages + 1), np.int64)  # which path holds this one's soft bits, by stage
    bits = np.zeros((list_size, length), np.uint8)  # the codewords of the nodes that are finished
    checks, costs = np.empty(list_size, np.int64), np.empty(list_size, np.float32)
    for i in range(length):
        soft[0, length + i] = received[i]
    for path in range(list_size):
        checks[path], costs[path] = expected, _UNUSED if path else 0
    for leaf in range(len(leaves)):
        first, level, informative = leaves[leaf, 0], leaves[leaf, 1], leaves[leaf, 2]
        size = 1 << level
        _descend(soft, owners, bits, first, level)
        if informative:
            _fork(soft, owners, bits, checks, costs, first)
        for path in range(list_size):
            if informative:
                checks[path] ^= remainders[first] * np.int64(bits[path, first])
            else:
                for i in range(size):
                    costs[path] -= min(soft[path, size + i], 0)
            half, end = size, first + size
            while end & (2 * half - 1) == 0:
                _join(bits[path], end - 2 * half, half)
                half *= 2
    best, lowest = 0, _UNUSED
    for path in range(list_size):
        if checks[path] == 0 and costs[path] < lowest:
            best, lowest = path, costs[path]
    for i in range(length):
        u[i] = bits[best, i]
    for stage in range(stages):
        for first in range(0, length, 2 << stage):
            _join(u, first, 1 << stage)
    return bool(lowest < _UNUSED)

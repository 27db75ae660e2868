"""The polar and LDPC decoders in plain NumPy: baselines for the benchmarks, and second opinions for tests."""

import numpy as np

from ntnfix.ntn_core.nr.coding.crc import CRC24C
from ntnfix.ntn_core.nr.coding.ldpc import MAX_ITERATIONS, LdpcCode
from ntnfix.ntn_core.nr.coding.ldpc_decoder import CORE_ROWS
from ntnfix.ntn_core.nr.coding.polar import LIST_SIZE, PolarCode, transform


def decode_polar(code: PolarCode, soft: np.ndarray) -> np.ndarray | None:
    """List decoding by recursion, with the paths along an axis."""
    frozen = ~np.isin(np.arange(code.n), code.places)

    def node(soft: np.ndarray, costs: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each surviving path's codeword, its cost, and the path that it continues."""
        paths, size = soft.shape
        if frozen[first : first + size].all():
            return np.zeros(soft.shape, np.uint8), costs - np.minimum(soft, 0).sum(axis=1), np.arange(paths)
        if size == 1:
            both = np.r_[costs - np.minimum(soft[:, 0], 0), costs + np.maximum(soft[:, 0], 0)]
            kept = np.argsort(both)[:LIST_SIZE]
            return (kept // paths).astype(np.uint8)[:, None], both[kept], kept % paths
        a, b = soft[:, : size // 2], soft[:, size // 2 :]
        left, costs, before = node(np.sign(a * b) * np.minimum(abs(a), abs(b)), costs, first)
        right, costs, after = node(b[before] + (1 - 2.0 * left) * a[before], costs, first + size // 2)
        return np.hstack([left[after] ^ right, right]), costs, before[after]

    codewords, costs, _ = node(code.recover(soft)[None], np.zeros(1), 0)
    words = (transform(codeword)[code.places] for codeword in codewords[np.argsort(costs)])
    return next((word[: -CRC24C.length] for word in words if not CRC24C.remainder(word)), None)


def decode_ldpc(code: LdpcCode, soft: np.ndarray) -> np.ndarray | None:
    """Layered belief propagation by the exact tanh rule, with a row's checks along an axis."""
    beliefs, replies = soft.astype(np.float64), np.zeros(code.places.shape)
    rows = [slice(*code.row_starts[row : row + 2]) for row in range(len(code.row_starts) - 1)]
    rows[CORE_ROWS:] = [edges for edges in rows[CORE_ROWS:] if soft[code.places[edges.stop - 1]].any()]
    for _ in range(MAX_ITERATIONS):
        for edges in rows:
            given = beliefs[code.places[edges]] - replies[edges]
            halves = np.tanh(np.where(given == 0, 1e-12, given) / 2)
            replies[edges] = 2 * np.arctanh(np.clip(halves.prod(axis=0) / halves, -1 + 1e-12, 1 - 1e-12))
            beliefs[code.places[edges]] = given + replies[edges]
        word = (beliefs < 0).astype(np.uint8)
        if not code.syndrome(word, CORE_ROWS).any():
            return word[: code.k]
    return None

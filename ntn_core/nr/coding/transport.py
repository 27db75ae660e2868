"""A transport block's CRCs, code blocks and rate matching (TS 38.212, 5.2.2, 5.4.2 and 7.2).

The whole circular buffer is used: the limit of 5.4.2.1 lies far above any block that a common search space
can schedule.
"""

import math
from functools import lru_cache

import numpy as np

from ntnfix.ntn_core.nr.coding.crc import CRC16, CRC24A, CRC24B
from ntnfix.ntn_core.nr.coding.ldpc import LIFTING_SETS, ldpc_code

_VERSION_STARTS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}  # k0 / Z, by base graph (Table 5.4.2.1-2)
_FILLER = 100.0  # the soft bit of a filler, which is surely zero


def base_graph_for(size_bits: int, code_rate: float) -> int:
    """Return the base graph of a transport block (7.2.2)."""
    return 2 if size_bits <= 292 or (size_bits <= 3824 and code_rate <= 0.67) or code_rate <= 0.25 else 1


def segmentation(b: int, base_graph: int) -> tuple[int, int, int]:
    """Return C, K' and Z: the code blocks for B bits, the bits in each, and the lifting size (5.2.2)."""
    largest = 8448 if base_graph == 1 else 3840
    count = 1 if b <= largest else math.ceil(b / (largest - CRC24B.length))
    each = b if count == 1 else math.ceil(b / count) + CRC24B.length
    columns = 22 if base_graph == 1 else 10 if b > 640 else 9 if b > 560 else 8 if b > 192 else 6
    return count, each, min(z for z in LIFTING_SETS if columns * z >= each)


def select_bits(buffer: np.ndarray, start: int, fillers: range, count: int, order: int) -> np.ndarray:
    """Return `count` entries of a circular buffer as they are sent, `order` to a symbol (5.4.2)."""
    turn = np.roll(np.arange(len(buffer)), -start)
    turn = turn[(turn < fillers.start) | (turn >= fillers.stop)]
    return buffer[np.resize(turn, count).reshape(order, -1).T.ravel()]


class TransportCode:
    """How blocks of one size are coded. Get one from `transport_code`.

    The receiver adds each transmission to a *soft buffer*, (code blocks, bits of a word), and decodes that.
    """

    def __init__(self, size_bits: int, base_graph: int) -> None:
        self.size_bits = size_bits
        self._crc = CRC24A if size_bits > 3824 else CRC16
        self._blocks, self._block_bits, z = segmentation(size_bits + self._crc.length, base_graph)
        self.ldpc = ldpc_code(base_graph, z)

    def encode(self, block: bytes, count: int, rv: int, order: int = 2, layers: int = 1) -> np.ndarray:
        """Return the `count` bits that are sent, for symbols of `order` bits."""
        if 8 * len(block) != self.size_bits:
            raise ValueError(f"the block has {8 * len(block)} bits, not {self.size_bits}")
        parts = self._crc.attach(np.unpackbits(np.frombuffer(block, np.uint8))).reshape(self._blocks, -1)
        words = [self.ldpc.encode(CRC24B.attach(part) if self._blocks > 1 else part) for part in parts]
        return np.concatenate(words)[_sent_places(self, count, rv, order, layers)]

    def soft_buffer(self, soft: np.ndarray, rv: int, order: int = 2, layers: int = 1) -> np.ndarray:
        """Return one transmission's soft buffer. The buffers of a block's transmissions may be added."""
        places = _sent_places(self, len(soft), rv, order, layers)
        summed = np.bincount(places, soft, self._blocks * self.ldpc.length)
        return summed.astype(np.float32).reshape(self._blocks, -1)

    def decode(self, buffer: np.ndarray) -> bytes | None:
        """Return the block if the code's checks and the CRC hold."""
        parts = []
        for soft in buffer.copy():
            soft[self._block_bits : self.ldpc.k] = _FILLER
            bits = self.ldpc.decode(soft)
            if bits is None:
                return None
            parts.append(bits[: self._block_bits - (CRC24B.length if self._blocks > 1 else 0)])
        bits = np.concatenate(parts)
        return None if self._crc.remainder(bits) else np.packbits(bits[: self.size_bits]).tobytes()

    def sent_places(self, count: int, rv: int, order: int, layers: int) -> np.ndarray:
        """Return where each sent bit lies in the code blocks' words, laid end to end."""
        z, length, step = self.ldpc.z, self.ldpc.length, order * layers
        start = _VERSION_STARTS[self.ldpc.base_graph][rv] * z
        fillers = range(self._block_bits - 2 * z, self.ldpc.k - 2 * z)
        places = []
        for r in range(self._blocks):
            share = step * ((count // step + r) // self._blocks)
            places.append(select_bits(np.arange(2 * z, length) + r * length, start, fillers, share, order))
        return np.concatenate(places)


_sent_places = lru_cache(maxsize=32)(TransportCode.sent_places)


@lru_cache(maxsize=32)
def transport_code(size_bits: int, base_graph: int = 2) -> TransportCode:
    return TransportCode(size_bits, base_graph)

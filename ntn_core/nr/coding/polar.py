"""The downlink's polar codes, with CRC24C and rate matching (TS 38.212, 5.3.1 and 5.4.1)."""

import math
from functools import cache

import numpy as np

from ntnfix.ntn_core.nr.coding.crc import CRC24C
from ntnfix.ntn_core.nr.coding.polar_decoder import leaves_of, list_decode
from ntnfix.ntn_core.nr.coding.tables import table

# Twice the list that 3GPP assumed when it sized the CRC. Noise passes once in a million decodings.
LIST_SIZE = 16
MAX_BITS = 164  # of the input interleaver, CRC included

_SUBBLOCKS = np.array([0, 1, 2, 4, 3, 5, 6, 7, 8, 16, 9, 17, 10, 18, 11, 19, 12, 20, 13, 21, 14, 22, 15, 23,
                       24, 25, 26, 28, 27, 29, 30, 31])  # fmt: skip
_CERTAIN = 1e3  # the soft bit of a shortened position, where the largest received one is 1


def mother_length(k: int, e: int) -> int:
    """Return N for K bits that are sent as E (5.3.1)."""
    n1 = math.ceil(math.log2(e))
    if e <= 9 / 8 * 2 ** (n1 - 1) and k / e < 9 / 16:
        n1 -= 1
    return 2 ** max(min(n1, math.ceil(math.log2(8 * k)), 9), 5)


def transform(u: np.ndarray) -> np.ndarray:
    """Return u·G_N. The transform is its own inverse."""
    d = u.copy()
    for stage in range(len(d).bit_length() - 1):
        pairs = d.reshape(-1, 2, 1 << stage)
        pairs[:, 0] ^= pairs[:, 1]
    return d


class PolarCode:
    """The code that sends `k` bits, the last 24 of them a CRC, as `e` bits. Get one from `polar_code`."""

    def __init__(self, k: int, e: int) -> None:
        if not 0 < k <= min(MAX_BITS, e):
            raise ValueError(f"no downlink polar code sends {k} bits as {e}")
        self.k, self.e = k, e
        self.n = n = mother_length(k, e)
        order = (n // 32 * _SUBBLOCKS[:, None] + np.arange(n // 32)).ravel()
        punctured = e < n and k / e <= 7 / 16
        self.sent = order[n - e :] if punctured else np.resize(order, e)  # the codeword's bit, by sent bit
        self._shortened = order[:0] if punctured else order[e:]

        frozen = np.ones(n, bool)
        frozen[self.sent] = False
        if punctured:
            frozen[: math.ceil(3 * n / 4 - e / 2 if e >= 3 * n / 4 else 9 * n / 16 - e / 4)] = True
        ranking = table("polar_reliability")
        ranking = ranking[ranking < n]
        information = np.sort(ranking[~frozen[ranking]][-k:])
        interleaver = table("polar_interleaver") - (MAX_BITS - k)
        self.places = information[np.argsort(interleaver[interleaver >= 0])]  # in u, by input bit

        self._leaves = leaves_of(information, n)
        self._remainders = np.zeros(n, np.int64)
        self._remainders[self.places] = CRC24C.remainders(k)

    def codeword(self, bits: np.ndarray) -> np.ndarray:
        """Return the N bits of the mother code, given the K bits with their CRC."""
        u = np.zeros(self.n, np.uint8)
        u[self.places] = bits
        return transform(u)

    def encode(self, message: np.ndarray, crc_mask: int = 0) -> np.ndarray:
        """Return the E bits that carry a message of K − 24."""
        return self.codeword(CRC24C.attach(message, crc_mask))[self.sent]

    def recover(self, soft: np.ndarray) -> np.ndarray:
        """Return the mother code's soft bits, given the E received ones at any scale."""
        summed = np.bincount(self.sent, soft, self.n).astype(np.float32)
        summed /= np.abs(summed).max() or 1
        summed[self._shortened] = _CERTAIN
        return summed

    def decode(self, soft: np.ndarray, crc_mask: int = 0) -> np.ndarray | None:
        """Return the likeliest message whose CRC holds, or None."""
        if not np.count_nonzero(soft):  # silence would pass for a message of zeros
            return None
        recovered, u = self.recover(soft), np.empty(self.n, np.uint8)
        for list_size in (1, LIST_SIZE):  # one path is enough for all but the weakest signals
            if list_decode(recovered, self._leaves, self._remainders, crc_mask, list_size, u):
                return u[self.places[: -CRC24C.length]]
        return None


@cache
def polar_code(k: int, e: int) -> PolarCode:
    return PolarCode(k, e)

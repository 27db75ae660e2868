"""Cyclic redundancy checks (TS 38.212, 5.1), and bits as arrays of uint8, first bit highest."""

from dataclasses import dataclass
from functools import cache

import numpy as np


def bits_of(value: int, count: int) -> np.ndarray:
    """Return the lowest `count` bits of a number, for a count below 64."""
    return np.unpackbits(np.frombuffer((int(value) % 2**64).to_bytes(8), np.uint8))[64 - count :]


def value_of(bits: np.ndarray) -> int:
    return int.from_bytes(np.packbits(bits).tobytes()) >> -len(bits) % 8


@dataclass(frozen=True, slots=True)
class Crc:
    length: int
    polynomial: int

    def remainders(self, count: int) -> np.ndarray:
        """Return what each bit of a word of `count` bits adds to the word's remainder."""
        return _powers(self.length, self.polynomial, 1 << count.bit_length())[count - 1 :: -1]

    def remainder(self, word: np.ndarray) -> int:
        """Return the remainder of a message followed by its parity, which is zero if the two agree."""
        return int(np.bitwise_xor.reduce(self.remainders(len(word)) * word))

    def parity(self, message: np.ndarray) -> int:
        return int(
            np.bitwise_xor.reduce(self.remainders(len(message) + self.length)[: len(message)] * message)
        )

    def attach(self, message: np.ndarray, mask: int = 0) -> np.ndarray:
        """Return the message followed by its parity bits, to which `mask` is added."""
        return np.concatenate([message, bits_of(self.parity(message) ^ mask, self.length)])


@cache
def _powers(length: int, polynomial: int, count: int) -> np.ndarray:
    """Return D to the powers 0, 1, … modulo the generator."""
    powers = [1]
    while len(powers) < count:
        power = powers[-1] << 1
        powers.append(power ^ polynomial if power >> length else power)
    return np.array(powers, np.int64)


CRC24A = Crc(24, 0x1864CFB)
CRC24B = Crc(24, 0x1800063)
CRC24C = Crc(24, 0x1B2B117)
CRC16 = Crc(16, 0x11021)

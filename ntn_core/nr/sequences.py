"""Modulation, and the synchronisation, scrambling and reference sequences (TS 38.211, 5.1, 5.2.1 and 7.4)."""

from functools import cache, lru_cache

import numpy as np

SYNC_LENGTH = 127
CELL_GROUPS = 336  # values of N_ID^(1)
CELLS = 3 * CELL_GROUPS
DMRS_LENGTH = 144
_GOLD_BITS, _GOLD_SKIP = 31, 1600
_GOLD_LEAST = 4096  # bits that are made at once: enough for a DM-RS or a Msg3
_GOLD_STRIDE = 28  # bits that one step of a 31-bit register with taps up to 3 can yield


@cache
def m_sequence(tap: int, start: tuple[int, ...] = (1, 0, 0, 0, 0, 0, 0)) -> np.ndarray:
    """Return 1 - 2x for x(i + 7) = x(i + tap) + x(i); the SSS's x0 has tap 4, and its x1 tap 1."""
    x = list(start)
    while len(x) < SYNC_LENGTH:
        x.append(x[tap - 7] ^ x[-7])
    return 1 - 2 * np.array(x, np.float32)


def pss_sequence(n_id_2: int) -> np.ndarray:
    """Return the 127 BPSK values of the PSS (7.4.2.2.1)."""
    return np.roll(m_sequence(4, (0, 1, 1, 0, 1, 1, 1)), -43 * n_id_2)


def sss_sequence(pci: int) -> np.ndarray:
    """Return the 127 BPSK values of the SSS (7.4.2.3.1)."""
    return sss_sequences(pci % 3)[pci // 3]


@cache
def sss_sequences(n_id_2: int) -> np.ndarray:
    """Return the SSS of the 336 cells that share one PSS, as a read-only (336, 127) array."""
    n, n_id_1 = np.arange(SYNC_LENGTH), np.arange(CELL_GROUPS)[:, None]
    m0, m1 = 15 * (n_id_1 // 112) + 5 * n_id_2, n_id_1 % 112
    table = m_sequence(4)[(n + m0) % SYNC_LENGTH] * m_sequence(1)[(n + m1) % SYNC_LENGTH]
    table.flags.writeable = False
    return table


def gold_bits(c_init: int, count: int) -> np.ndarray:
    """Return c(0) to c(count - 1) of the length-31 Gold sequence (5.2.1)."""
    octets = (_gold(c_init, count) & (1 << count) - 1).to_bytes(count // 8 + 1, "little")
    return np.unpackbits(np.frombuffer(octets, np.uint8), count=count, bitorder="little")


def gold_octets(c_init: int, first: int, count: int) -> list[int]:
    """Return the sum of 2^m·c(8i + m) for some i from `first`: what the uplink's hopping patterns use."""
    bits = _gold(c_init, 8 * (first + count)) >> 8 * first
    return [bits >> 8 * place & 0xFF for place in range(count)]


def _gold(c_init: int, count: int) -> int:
    """Return at least `count` bits, c(0) lowest. The sequence is linear in the bits of `c_init`."""
    bits, parts = _gold_parts(max(1 << count.bit_length(), _GOLD_LEAST))
    left = int(c_init) % (1 << _GOLD_BITS)
    while left:
        place = left.bit_length() - 1
        bits, left = bits ^ parts[place], left ^ 1 << place
    return bits


@cache
def _gold_parts(count: int) -> tuple[int, list[int]]:
    """Return x1, and the x2 that each bit of c_init gives alone."""

    def run(state: int, taps: tuple[int, ...]) -> int:
        # Squaring the recurrence doubles its lags, so the known part grows by a share of itself each time.
        known = _GOLD_BITS
        while known < _GOLD_SKIP + count:
            scale = 1 << (known // _GOLD_BITS).bit_length() - 1
            recent, fresh = state >> known - _GOLD_BITS * scale, 0
            for tap in taps:
                fresh ^= recent >> tap * scale
            state |= (fresh & (1 << _GOLD_STRIDE * scale) - 1) << known
            known += _GOLD_STRIDE * scale
        return state >> _GOLD_SKIP & (1 << count) - 1

    return run(1, (0, 3)), [run(1 << place, (0, 1, 2, 3)) for place in range(_GOLD_BITS)]


@lru_cache(maxsize=64)
def scrambling_bits(c_init: int, count: int) -> np.ndarray:
    """Return `gold_bits`, kept for the next call, as a read-only array."""
    bits = gold_bits(c_init, count)
    bits.flags.writeable = False
    return bits


def qpsk(bits: np.ndarray) -> np.ndarray:
    """Return one symbol of unit power for each pair of bits (5.1.3)."""
    return qam_levels(2).take(bits).view(np.complex64)


@cache
def qam_levels(order: int) -> np.ndarray:
    """Return the amplitudes on one axis, by the value of that axis's bits, for symbols of unit power."""
    levels = np.array([1.0, -1.0])
    while len(levels) < 1 << order // 2:
        levels = np.concatenate([len(levels) - levels, levels - len(levels)])
    return (levels / np.sqrt(2 * np.mean(levels**2))).astype(np.float32)


def qam(bits: np.ndarray, order: int) -> np.ndarray:
    """Return one symbol for each `order` bits: QPSK, 16QAM or 64QAM (5.1.3 to 5.1.5)."""
    if order == 2:
        return qpsk(bits)
    values = (1 << np.arange(order // 2)[::-1]) @ bits.reshape(-1, order // 2, 2)
    return qam_levels(order)[values].view(np.complex64).ravel()


def dmrs_sequence(pci: int, dmrs_index: int) -> np.ndarray:
    """Return the 144 values of the PBCH's reference signal (7.4.1.4.1); `dmrs_index` is ī, 0 to 7."""
    c_init = 2**11 * (dmrs_index + 1) * (pci // 4 + 1) + 2**6 * (dmrs_index + 1) + pci % 4
    return qpsk(gold_bits(c_init, 2 * DMRS_LENGTH))


@lru_cache(maxsize=512)
def slot_dmrs(identity: int, slot: int, symbol: int, count: int) -> np.ndarray:
    """Return the start of one symbol's reference signal, the same for PDSCH, PDCCH and PUSCH (7.4.1.1.1).

    `slot` counts within the frame. The array is shared: do not write to it.
    """
    c_init = (2**17 * (14 * slot + symbol + 1) * (2 * identity + 1) + 2 * identity) % 2**31
    return qpsk(gold_bits(c_init, 2 * count))

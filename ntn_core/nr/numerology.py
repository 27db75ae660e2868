"""Frames, slots and symbols, and when SS/PBCH blocks are sent (TS 38.211, 5.3.1; TS 38.213, 4.1)."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

HALF_FRAME_S = 5e-3
SLOT_SYMBOLS = 14
RB_SUBCARRIERS = 12  # in a resource block
SSB_SYMBOLS = 4
SSB_SUBCARRIERS = 240
SSB_CENTER_SUBCARRIER = 120  # the one that lies on the SSB's nominal frequency
PREFIX_SHARE = 144 / 2048  # the normal cyclic prefix over the symbol's body
_LONG_PREFIX_EXTRA_S = 16 / 30.72e6  # once in each half millisecond, at any spacing


@dataclass(frozen=True, slots=True)
class Case:
    """One pattern of blocks in a half frame."""

    name: str
    scs_hz: float
    first_symbols: tuple[int, ...]  # of each candidate block, by SSB index
    l_max_choices: tuple[int, ...]

    def block_start_s(self, ssb_index: int) -> float:
        """Return the time from the start of the half frame to the start of the block's first prefix."""
        return symbol_start_s(self.scs_hz, self.first_symbols[ssb_index])


def _pattern(symbols: tuple[int, ...], step: int, repeats: int, gap_every: int = 0) -> tuple[int, ...]:
    used = [n for n in range(repeats) if not gap_every or n % gap_every != gap_every - 1]
    return tuple(symbol + step * n for n in used for symbol in symbols)


CASES = {
    case.name: case
    for case in (
        Case("A", 15e3, _pattern((2, 8), 14, 4), (4, 8)),
        Case("B", 30e3, _pattern((4, 8, 16, 20), 28, 2), (4, 8)),
        Case("C", 30e3, _pattern((2, 8), 14, 4), (4, 8)),
        Case("D", 120e3, _pattern((4, 8, 16, 20), 28, 19, gap_every=5), (64,)),
        Case("E", 240e3, _pattern((8, 12, 16, 20, 32, 36, 40, 44), 56, 9, gap_every=5), (64,)),
    )
}
SPACINGS_HZ = tuple(sorted({case.scs_hz for case in CASES.values()}))


def cases_for(scs_hz: float) -> tuple[Case, ...]:
    """Return the patterns that use this spacing: two at 30 kHz, otherwise one or none."""
    return tuple(case for case in CASES.values() if case.scs_hz == scs_hz)


@lru_cache(maxsize=8)
def numerology(scs_hz: float) -> int:
    """Return μ, for a spacing of 15·2^μ kHz."""
    return round(scs_hz / 15e3).bit_length() - 1


def is_fr2(ssb_scs_hz: float) -> bool:
    return ssb_scs_hz > 60e3


def prefix_s(scs_hz: float) -> float:
    return PREFIX_SHARE / scs_hz


def symbol_s(scs_hz: float) -> float:
    """Return the length of a symbol with its normal prefix. No block holds a long prefix."""
    return (1 + PREFIX_SHARE) / scs_hz


def block_s(scs_hz: float) -> float:
    return SSB_SYMBOLS * symbol_s(scs_hz)


def symbol_start_s(scs_hz: float, symbol: int) -> float:
    """Return when a symbol's prefix starts, counting both from the start of a subframe."""
    per_half_ms = round(7 * scs_hz / 15e3)
    long_prefixes_before = -(-symbol // per_half_ms)
    return symbol * symbol_s(scs_hz) + long_prefixes_before * _LONG_PREFIX_EXTRA_S


def slots_per_frame(scs_hz: float) -> int:
    return round(10 * scs_hz / 15e3)


@lru_cache(maxsize=128)
def slot_times_s(scs_hz: float, slot: int) -> tuple[np.ndarray, np.ndarray]:
    """Return when each symbol's prefix starts, with the slot's end as a 15th, and when each body starts.

    The slot and the times count from the start of a subframe. The arrays are shared: do not write to them.
    """
    symbols = SLOT_SYMBOLS * slot + np.arange(SLOT_SYMBOLS + 1)
    edges_s = np.asarray(symbol_start_s(scs_hz, symbols))  # type: ignore[arg-type]
    return edges_s, edges_s[1:] - 1 / scs_hz


def symbol_turn_cycles(scs_hz: float, frequency_hz: float) -> float:
    """Return f·T modulo 1: each symbol of a block is turned by -2π times this against the one before.

    `frequency_hz` is the nominal RF frequency that the receiver maps to DC (TS 38.211, 5.4).
    """
    return (frequency_hz / scs_hz * (1 + PREFIX_SHARE)) % 1.0


def upconversion_phasors(case: Case, ssb_index: int, frequency_hz: float) -> np.ndarray:
    """Return exp(-2πj·f·t) for the block's four symbols: what a receiver centred on f finds them times.

    t is the end of each prefix, counted from the start of its subframe (TS 38.211, 5.4).
    """
    per_subframe = round(14 * case.scs_hz / 15e3)
    first = case.first_symbols[ssb_index] % per_subframe
    body_s = symbol_start_s(case.scs_hz, first) + prefix_s(case.scs_hz)
    cycles = frequency_hz * (body_s + symbol_s(case.scs_hz) * np.arange(SSB_SYMBOLS))
    return np.exp(-2j * np.pi * (cycles % 1.0))

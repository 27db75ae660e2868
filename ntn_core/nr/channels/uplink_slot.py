"""What PUSCH and PUCCH share: a place in an uplink slot, and the OFDM signal that fills it.

Their *elements* are complex64 (symbols, subcarriers of the allocation), so the same columns in either hop.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.nr import ofdm
from ntnfix.ntn_core.nr.cell_profile import CellProfile
from ntnfix.ntn_core.nr.numerology import RB_SUBCARRIERS, numerology, slot_times_s, slots_per_frame
from ntnfix.ntn_core.nr.rrc.cell_config import Uplink

_SUBFRAME_S = 1e-3
_SMALLEST_FFT = 128  # with fewer points, a prefix is no whole number of samples
_MOST_RBS = 275
_WHOLE = 1e-6


@dataclass(frozen=True, slots=True)
class Allocation:
    """Times are the network's: when the signal would pass the reference point without N_TA,offset."""

    slot: int  # counted from the start of frame 0
    scs_hz: float
    carrier_hz: float  # the centre of the uplink carrier
    point_a_hz: float  # from that centre
    first_symbol: int
    symbol_count: int
    first_crb: int
    rb_count: int
    second_crb: int | None  # of the second hop, if there is one

    def __post_init__(self) -> None:
        """An allocation may come from a socket or a recording."""
        symbols = 0 <= self.first_symbol < self.first_symbol + self.symbol_count <= 14
        rbs = self.rb_count > 0 and min(self._crbs) >= 0 and self._span_rbs <= _MOST_RBS
        if not (symbols and rbs and self.scs_hz in (15e3, 30e3, 60e3, 120e3)):
            raise ValueError("no uplink slot has this allocation")

    @property
    def slot_in_frame(self) -> int:
        return self.slot % slots_per_frame(self.scs_hz)

    @property
    def hops(self) -> tuple[tuple[slice, int], ...]:
        """Each hop's rows of the elements, and its first common RB."""
        if self.second_crb is None:
            return ((slice(0, self.symbol_count), self.first_crb),)
        half = self.symbol_count // 2
        return (slice(0, half), self.first_crb), (slice(half, self.symbol_count), self.second_crb)

    @property
    def slot_start_s(self) -> float:
        return (self.slot >> numerology(self.scs_hz)) * _SUBFRAME_S + float(self._times_s[0][0])

    @property
    def start_s(self) -> float:
        return self.slot_start_s + self._since_slot_s(self.first_symbol)

    @property
    def end_s(self) -> float:
        return self.slot_start_s + self._since_slot_s(self.first_symbol + self.symbol_count)

    @property
    def centre_hz(self) -> float:
        """The subcarrier in the middle of both hops, from the carrier's centre."""
        return self._lowest_hz + RB_SUBCARRIERS // 2 * self._span_rbs * self.scs_hz

    @property
    def baseband_rate_hz(self) -> float:
        """The lowest power of two times the spacing that holds both hops around `centre_hz`."""
        return self.scs_hz * max(_SMALLEST_FFT, 1 << (RB_SUBCARRIERS * self._span_rbs).bit_length())

    def slot_samples(self, sample_rate_hz: float) -> int:
        return math.ceil(self._since_slot_s(14) * sample_rate_hz - _WHOLE)

    def modulate(
        self, elements: np.ndarray, sample_rate_hz: float, count: int, start_s: float, centre_hz: float
    ) -> np.ndarray:
        """Return `count` samples in which the slot begins `start_s` after the first (TS 38.211, 5.3.1).

        `centre_hz` is the frequency at DC, from the carrier's centre. Elements of unit power give a mean
        power of 1.
        """
        edges, bodies, cycles = self._symbols(sample_rate_hz, start_s, centre_hz)
        body, lowest = sample_rate_hz / self.scs_hz, (self._lowest_hz - centre_hz) / self.scs_hz
        turns = (np.exp(2j * np.pi * cycles) / math.sqrt(elements.shape[1])).astype(np.complex64)
        grid = np.zeros((self.symbol_count, RB_SUBCARRIERS * self._span_rbs), np.complex64)
        for rows, columns in self._parts():
            grid[rows, columns] = elements[rows] * turns[rows, None]
        first, size = round(edges[0]), round(body)
        fractions = abs(body - size) + abs(lowest - round(lowest)) + abs(edges[0] - first)
        if fractions > _WHOLE or size % _SMALLEST_FFT or grid.shape[1] > size or first < 0:
            return ofdm.modulate(grid, edges[:-1], bodies, body, lowest, count)
        bins = np.zeros((len(grid), size), np.complex64)
        low = round(lowest) % size
        below = min(size - low, grid.shape[1])
        grid = size * grid  # with norm="forward", NumPy would transform in double precision
        bins[:, low : low + below], bins[:, : grid.shape[1] - below] = grid[:, :below], grid[:, below:]
        places = _with_prefixes(tuple([round(b - a) for a, b in pairwise(edges.tolist())]), size)
        samples = np.zeros(max(count, first + len(places)), np.complex64)
        samples[first : first + len(places)] = np.fft.ifft(bins).take(places)
        return samples[:count]

    def demodulate(
        self, samples: np.ndarray, sample_rate_hz: float, start_s: float, centre_hz: float
    ) -> np.ndarray:
        """Return the elements. The arguments mean what they do for `modulate`."""
        _, bodies, cycles = self._symbols(sample_rate_hz, start_s, centre_hz)
        body, lowest = sample_rate_hz / self.scs_hz, (self._lowest_hz - centre_hz) / self.scs_hz
        series = np.array(samples, np.complex64, ndmin=2)
        grid = ofdm.demodulate(series, bodies, cycles, body, lowest, RB_SUBCARRIERS * self._span_rbs)[0, 0]
        elements = np.concatenate([grid[part] for part in self._parts()])
        return elements * math.sqrt(elements.shape[1])

    @property
    def _crbs(self) -> tuple[int, ...]:
        return (self.first_crb,) if self.second_crb is None else (self.first_crb, self.second_crb)

    @property
    def _span_rbs(self) -> int:
        return max(self._crbs) - min(self._crbs) + self.rb_count

    @property
    def _lowest_hz(self) -> float:
        return self.point_a_hz + RB_SUBCARRIERS * min(self._crbs) * self.scs_hz

    @property
    def _times_s(self) -> tuple[np.ndarray, np.ndarray]:
        return slot_times_s(self.scs_hz, self.slot % (1 << numerology(self.scs_hz)))

    def _since_slot_s(self, symbol: int) -> float:
        edges_s = self._times_s[0]
        return float(edges_s[symbol] - edges_s[0])

    def _parts(self) -> list[tuple[slice, slice]]:
        """Return where each hop lies in a grid that spans both."""
        starts = [(rows, RB_SUBCARRIERS * (crb - min(self._crbs))) for rows, crb in self.hops]
        return [(rows, slice(start, start + RB_SUBCARRIERS * self.rb_count)) for rows, start in starts]

    def _symbols(
        self, sample_rate_hz: float, start_s: float, centre_hz: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the samples of the symbols' edges and bodies, and each symbol's phase in cycles.

        The carrier's phase restarts with every symbol (TS 38.211, 5.4).
        """
        edges_s, bodies_s = self._times_s
        origin_s, first, end = start_s - edges_s[0], self.first_symbol, self.first_symbol + self.symbol_count
        edges_s, bodies_s = edges_s[first : end + 1], bodies_s[first:end]
        cycles = -(self.carrier_hz + centre_hz) * bodies_s % 1
        return (origin_s + edges_s) * sample_rate_hz, (origin_s + bodies_s) * sample_rate_hz, cycles


def uplink_of(cell: CellProfile) -> tuple[Uplink, tuple[float, float, float]]:
    """Return a cell's uplink, and the three fields of an `Allocation` that follow the slot."""
    if cell.uplink is None or cell.uplink_hz is None:
        raise InputError("its SIB1 does not give the uplink's frequency")
    return cell.uplink, (cell.uplink_scs_hz, cell.uplink_hz, -cell.uplink.carrier.center_above_point_a_hz)


@lru_cache(maxsize=32)
def _with_prefixes(lengths: tuple[int, ...], size: int) -> np.ndarray:
    """Return where each sample of these symbols lies in their bodies, laid end to end."""
    return np.concatenate([row * size + np.arange(-length, 0) % size for row, length in enumerate(lengths)])

"""Where a cell's slots lie in the input, and their resource elements."""

import math
from dataclasses import dataclass

import numpy as np

from ntnfix.ntn_core.constants import FRAME_S
from ntnfix.ntn_core.nr import ofdm
from ntnfix.ntn_core.nr.numerology import slot_times_s, slots_per_frame

# Of a symbol's body, about 1.8 prefixes. The PDCCH's DM-RS has every fourth subcarrier, so it cannot tell
# a larger error of the predicted delay from a smaller one.
DELAY_REACH = 1 / 8


@dataclass(frozen=True, slots=True)
class CellTiming:
    """A cell's frames and carrier as they arrive now. Slots are counted from the start of frame 0."""

    sample_rate_hz: float
    center_frequency_hz: float | None
    ssb_offset_hz: float  # nominal, without the Doppler
    frame: int  # any count that equals the SFN modulo 1024
    frame_sample: float  # where that frame starts
    delay_rate: float = 0.0  # seconds a second; positive while the satellite recedes
    cfo_hz: float = 0.0  # at `frame_sample`
    cfo_rate_hz_per_s: float = 0.0

    def slot_samples(self, scs_hz: float) -> float:
        return FRAME_S / slots_per_frame(scs_hz) * self.sample_rate_hz * (1 + self.delay_rate)

    def symbol_samples(self, scs_hz: float, slot: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the samples of `slot_times_s`: the symbols' edges, and the starts of their bodies."""
        origin, rate_hz, edges_s, bodies_s = self.slot_times(scs_hz, slot)
        return origin + edges_s * rate_hz, origin + bodies_s * rate_hz

    def slot_times(self, scs_hz: float, slot: int) -> tuple[float, float, np.ndarray, np.ndarray]:
        """Return the sample that starts a slot's subframe, the samples in a second, and `slot_times_s`."""
        subframe, within = divmod(slot, slots_per_frame(scs_hz) // 10)
        rate_hz = self.sample_rate_hz * (1 + self.delay_rate)
        origin = self.frame_sample + (subframe - 10 * self.frame) * FRAME_S / 10 * rate_hz
        return origin, rate_hz, *slot_times_s(scs_hz, within)

    def slot_span(self, scs_hz: float, slot: int, count: int = 1) -> tuple[int, int]:
        """Return the first sample and the length of some slots, with room for an error of the delay."""
        margin = DELAY_REACH * self.sample_rate_hz / scs_hz
        origin, rate_hz, edges_s, _ = self.slot_times(scs_hz, slot)
        start = math.floor(origin + edges_s[0] * rate_hz - margin)
        origin, rate_hz, edges_s, _ = self.slot_times(scs_hz, slot + count - 1)
        return start, math.ceil(origin + edges_s[-1] * rate_hz + margin) - start

    def slot_at(self, scs_hz: float, sample: float) -> int:
        """Return the slot that holds a sample. Within a long prefix of its edge, it may be a neighbour."""
        since = math.floor((sample - self.frame_sample) / self.slot_samples(scs_hz))
        return self.frame * slots_per_frame(scs_hz) + since


@dataclass(frozen=True, slots=True)
class CellSamples:
    """Some of the input's samples, and how a cell's common channels lie in them."""

    samples: np.ndarray  # complex64 (channels, n)
    first_sample: int
    timing: CellTiming
    scs_hz: float

    def elements(
        self, slot: int, symbols: range, lowest_hz: float, count: int, delay: float = 0.0
    ) -> np.ndarray:
        """Return (channels, symbols, count): the subcarriers from `lowest_hz` above the SSB's centre upwards.

        The slot is taken `delay` bodies later than predicted. What the samples do not hold is zero.
        """
        timing, rate_hz = self.timing, self.timing.sample_rate_hz
        body, chosen = rate_hz / self.scs_hz, slice(symbols.start, symbols.stop)
        origin, arriving_hz, _, bodies_s = timing.slot_times(self.scs_hz, slot)
        sent_s = bodies_s[chosen]
        starts = origin + sent_s * arriving_hz + delay * body
        cfo_hz = timing.cfo_hz + timing.cfo_rate_hz_per_s * (starts[0] - timing.frame_sample) / rate_hz
        # The transmitter restarts the carrier's phase with each symbol (TS 38.211, 5.4).
        phases = cfo_hz / rate_hz * (starts - starts[0]) - (timing.center_frequency_hz or 0.0) * sent_s % 1
        lowest = (timing.ssb_offset_hz + lowest_hz + cfo_hz) / self.scs_hz
        grid = ofdm.demodulate(self.samples, starts - self.first_sample, phases, body, lowest, count)[0]
        if max(-lowest, lowest + count) > body / 2:  # the subcarriers beyond the band would be aliases
            grid *= np.abs(lowest + np.arange(count)) < body / 2
        return grid

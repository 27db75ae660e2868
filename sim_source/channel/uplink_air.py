"""What each beam's receiver gets: the transmissions that reach it, in noise. Times are the network's."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np
import scipy.fft

from ntnfix.ntn_core.messages.uplink import Transmission
from ntnfix.sim_source.channel.uplink_channel import BeamArrival
from ntnfix.sim_source.draws import Draws

CellId = tuple[int, int]  # the pass and the PCI

_KEPT_TRANSMISSIONS = 64  # more than arrive before the gNB reads the first
_PATHS_APART_S = 0.05  # at most, to two satellites
_GUARD_SAMPLES = 32  # of zeros, in which a fractional delay's ringing dies down


class UplinkAir:
    """The uplink's frames lead the downlink's by `ta_offset_s`."""

    def __init__(self, draws: Draws, ta_offset_s: float) -> None:
        self._draws, self.ta_offset_s = draws, ta_offset_s
        # Each with the time at which it ends in its best beam.
        self._signals: deque[tuple[float, Transmission, Sequence[BeamArrival]]] = deque(
            maxlen=_KEPT_TRANSMISSIONS
        )

    def add(self, sent: Transmission, arrivals: Sequence[BeamArrival]) -> None:
        if arrivals:
            self._signals.append((arrivals[0].network_s + sent.duration_s, sent, arrivals))

    def loudest_beam(self, cell: CellId, start_s: float, end_s: float) -> int | None:
        """Return the SSB index of the beam that receives most power, or None if all have only noise."""
        arrivals = [arrival for _, arrival in self._during(cell, start_s, end_s)]
        return max(arrivals, key=lambda arrival: arrival.cn0_dbhz).ssb_index if arrivals else None

    def listen(
        self, cell: CellId, beam: int, start_s: float, rate_hz: float, count: int, centre_hz: float
    ) -> np.ndarray:
        """Return a beam's IQ around a frequency from the carrier's centre, with noise of unit power."""
        random = self._draws.generator(
            f"uplink noise {cell} {beam} {round(centre_hz)}", round(1e6 * abs(start_s))
        )
        samples = random.standard_normal(2 * count, np.float32).view(np.complex64) * np.float32(
            math.sqrt(0.5)
        )
        for sent, arrival in self._during(cell, start_s, start_s + count / rate_hz):
            if arrival.ssb_index == beam:
                late_s = arrival.network_s + self.ta_offset_s - start_s
                amplitude = math.sqrt(10 ** (arrival.cn0_dbhz / 10) / rate_hz)
                samples += amplitude * resampled(
                    sent, rate_hz, count, late_s, arrival.frequency_error_hz - centre_hz
                )
        return samples

    def _during(self, cell: CellId, start_s: float, end_s: float) -> list[tuple[Transmission, BeamArrival]]:
        return [
            (sent, arrival)
            for ends_s, sent, arrivals in self._signals
            if ends_s > start_s - _PATHS_APART_S
            for arrival in arrivals
            if (arrival.pass_id, arrival.pci) == cell
            and start_s - sent.duration_s < arrival.network_s + self.ta_offset_s < end_s
        ]


def resampled(sent: Transmission, rate_hz: float, count: int, start_s: float, offset_hz: float) -> np.ndarray:
    """Return `count` samples in which a transmission begins `start_s` after the first.

    Its DC lies at `offset_hz`. What falls outside their band is filtered out.
    """
    whole_hz = math.gcd(round(sent.sample_rate_hz), round(rate_hz))
    span_s = sent.duration_s + _GUARD_SAMPLES / min(rate_hz, sent.sample_rate_hz)
    step_hz = whole_hz / scipy.fft.next_fast_len(math.ceil(span_s * whole_hz))
    size_in, size_out = round(sent.sample_rate_hz / step_hz), round(rate_hz / step_hz)
    first = math.floor(start_s * rate_hz)
    # The bins that stay in the band, counted from DC.
    room = (rate_hz - step_hz) / 2 / step_hz
    low = max(-(size_in // 2), math.ceil(-room - offset_hz / step_hz))
    bins = np.arange(low, min((size_in + 1) // 2, math.floor(room - offset_hz / step_hz)))
    delay_cycles = -step_hz * (start_s - first / rate_hz)
    spectrum = np.zeros(size_out, np.complex64)
    spectrum[bins % size_out] = scipy.fft.fft(sent.samples, size_in, norm="forward")[bins] * _tone(
        delay_cycles * low, delay_cycles, len(bins)
    )
    start, samples = max(first, 0), np.zeros(count, np.complex64)
    if (length := min(first + size_out, count) - start) > 0:
        carrier = _tone(offset_hz * (start / rate_hz - start_s), offset_hz / rate_hz, length)
        samples[start : start + length] = (
            scipy.fft.ifft(spectrum, norm="forward")[start - first :][:length] * carrier
        )
    return samples


def _tone(first_cycles: float, step_cycles: float, count: int) -> np.ndarray:
    """As an outer product, which spares nearly all the exponentials."""
    side = math.isqrt(count) + 1
    steps = 2j * np.pi * step_cycles * np.arange(side)
    coarse = np.exp(2j * np.pi * first_cycles + side * steps).astype(np.complex64)
    return np.outer(coarse, np.exp(steps).astype(np.complex64)).ravel()[:count]

"""One satellite's waveform as it arrives: its beams' SS/PBCH blocks and common channels, and the data.

Arrival times are those of `carriers`. Transmit times count from a half frame, `Tile.half_frame`.
"""

import math
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.ntn_core.kernels.tones import ZERO, add_scaled, fill_tone, phasor, sum_tones
from ntnfix.ntn_core.nr import numerology
from ntnfix.ntn_core.nr.channels.pbch import pack_payload
from ntnfix.ntn_core.nr.channels.ssb import SSS_SYMBOL, CellTables, fill_grid
from ntnfix.ntn_core.nr.numerology import (
    HALF_FRAME_S,
    SLOT_SYMBOLS,
    SSB_CENTER_SUBCARRIER,
    SSB_SYMBOLS,
)
from ntnfix.sim_source.draws import scramble
from ntnfix.sim_source.gnb.cell import NO_BEAM
from ntnfix.sim_source.gnb.downlink import BESIDE_SSB, FULL, Downlink, Slots
from ntnfix.sim_source.terminal.clock import TICKS_PER_S
from ntnfix.sim_source.terminal.front_end import LNB_STEP_S

SLOT_FLOOR = 0.1  # of the noise's amplitude: common channels at -20 dB, which nothing can read, are left out


class Tile(NamedTuple):
    """A short run of samples over which the array's gains stand still."""

    start_s: float
    first: int  # the samples in which the satellite can be heard
    end: int
    half_frame: int
    second: int
    gain: float  # of the channels summed


@kernel()
def value_at(coefficients: np.ndarray, time_s: float) -> tuple[float, float]:
    """Return a polynomial's value and slope."""
    value = slope = 0.0
    for power in range(len(coefficients) - 1, -1, -1):
        slope = slope * time_s + value
        value = value * time_s + coefficients[power]
    return value, slope


@kernel()
def bias_at(ticks_s: np.ndarray, time_s: float) -> tuple[float, float]:
    """Return the clock's bias and its slope."""
    place = (time_s + 0.5) * TICKS_PER_S
    tick = min(max(int(place), 0), TICKS_PER_S - 1)
    step_s = ticks_s[tick + 1] - ticks_s[tick]
    return ticks_s[tick] + step_s * (place - tick), step_s * TICKS_PER_S


@kernel()
def phase_of(link: Downlink, carrier: np.void) -> int:
    """Return the half frame, within their period, in which this satellite sends its bursts."""
    return link.burst_phases[carrier["pass_id"] % len(link.burst_phases)]


@kernel()
def sent_at(carrier: np.void, ticks_s: np.ndarray, time_s: float) -> tuple[float, float]:
    """Return the transmit time of what arrives at `time_s`, and how fast it advances."""
    delay_s, delay_rate = value_at(carrier["delay_s"], time_s)
    bias_s, drift = bias_at(ticks_s, time_s)
    return time_s - delay_s - bias_s, 1 - delay_rate - drift


@kernel()
def phase_at(link: Downlink, carrier: np.void, ticks_s: np.ndarray, time_s: float) -> tuple[float, float]:
    """Return the phase (cycles) and frequency (Hz) of the SSB's centre, at baseband."""
    cycles, frequency_hz = value_at(carrier["cycles"], time_s)
    bias_s, drift = bias_at(ticks_s, time_s)
    return cycles - link.carrier_hz * bias_s, frequency_hz - link.carrier_hz * drift


@kernel()
def add_downlink(
    link: Downlink,
    carrier: np.void,
    cells: CellTables,
    slots: Slots,
    ticks_s: np.ndarray,
    tile: Tile,
    gains: np.ndarray,
    grid: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> int:
    """Add one satellite to each channel of `out`, and return how many of its blocks a modem received."""
    rate_hz, received, phase = link.sample_rate_hz, 0, phase_of(link, carrier)
    prefix_s = numerology.PREFIX_SHARE / link.scs_hz
    middle_s = tile.start_s + (tile.first + tile.end) / 2 / rate_hz
    sent_s, pace = sent_at(carrier, ticks_s, middle_s)
    reach_s = ((tile.end - tile.first) / 2 + 1) * pace / rate_hz
    for half in range(
        math.floor((sent_s - reach_s) / HALF_FRAME_S), math.floor((sent_s + reach_s) / HALF_FRAME_S) + 1
    ):
        half_frame, since_s = tile.half_frame + half, sent_s - half * HALF_FRAME_S
        burst = half_frame % link.burst_period == phase
        for beam in range(len(carrier["ssb_index"]) if burst else 0):
            index, amplitude = carrier["ssb_index"][beam], value_at(carrier["amplitude"][beam], middle_s)[0]
            symbol, own_s = link.first_symbols[index], since_s - carrier["beam_delay_s"][beam]
            starts_s = link.symbol_starts_s[symbol : symbol + SSB_SYMBOLS + 1]
            if (
                starts_s[-1] < own_s - reach_s
                or starts_s[0] > own_s + reach_s
                or amplitude * tile.gain < link.floor
            ):
                continue
            cell = carrier["cell"]
            payload = pack_payload(link.mibs[phase], half_frame >> 1, half_frame & 1, index, link.l_max, ZERO)
            fill_grid(
                cells.code[cell],
                cells.pilots[cell],
                cells.data_places[cell],
                payload,
                index,
                link.l_max,
                grid,
            )
            for row in range(SSB_SYMBOLS):
                factor = amplitude * link.upconversion[index, row] * phasor(carrier["beam_cycles"][beam])
                start_s = starts_s[row] + half * HALF_FRAME_S + carrier["beam_delay_s"][beam]
                near_s = middle_s + (start_s - sent_s) / pace
                _add_symbol(
                    link,
                    carrier,
                    ticks_s,
                    tile,
                    grid[row],
                    factor,
                    start_s,
                    prefix_s,
                    near_s,
                    gains,
                    work,
                    out,
                )
            if abs(starts_s[SSS_SYMBOL] - own_s) < reach_s and amplitude * tile.gain >= link.modem_amplitude:
                received += 1
        if link.traffic_load > 0 and (burst or not link.hopping):
            zero_s = middle_s - (since_s - carrier["beam_delay_s"][0]) / pace
            _add_traffic(link, carrier, slots, ticks_s, tile, half_frame, zero_s, pace, gains, work, out)
    per_half = len(link.reserved) // SLOT_SYMBOLS
    for place, sent in enumerate(slots.transmissions):
        if sent["pass_id"] != carrier["pass_id"] or sent["pci"] != carrier["pci"]:
            continue
        half, slot = divmod(sent["slot"] - tile.half_frame * per_half, per_half)
        for beam in range(len(carrier["ssb_index"])):
            if carrier["ssb_index"][beam] != sent["ssb_index"]:
                continue
            amplitude = value_at(carrier["amplitude"][beam], middle_s)[0]
            if amplitude * tile.gain < SLOT_FLOOR:
                continue
            factor = amplitude * phasor(carrier["beam_cycles"][beam])
            for row in range(SLOT_SYMBOLS):
                symbol = SLOT_SYMBOLS * slot + row
                length_s = link.symbol_starts_s[symbol + 1] - link.symbol_starts_s[symbol]
                start_s = link.symbol_starts_s[symbol] + half * HALF_FRAME_S + carrier["beam_delay_s"][beam]
                if sent_s - reach_s - length_s < start_s < sent_s + reach_s:
                    elements, own_prefix_s = slots.grids[place, row], length_s - 1 / link.scs_hz
                    near_s = middle_s + (start_s - sent_s) / pace
                    _add_symbol(
                        link,
                        carrier,
                        ticks_s,
                        tile,
                        elements,
                        factor,
                        start_s,
                        own_prefix_s,
                        near_s,
                        gains,
                        work,
                        out,
                    )
    return received


@kernel()
def _add_symbol(
    link: Downlink,
    carrier: np.void,
    ticks_s: np.ndarray,
    tile: Tile,
    elements: np.ndarray,
    factor: complex,
    start_s: float,
    prefix_s: float,
    near_s: float,
    gains: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the symbol that was sent from `start_s`, and that begins to arrive near `near_s`.

    Its elements begin with the SSB's lowest subcarrier.
    """
    rate_hz, scs_hz = link.sample_rate_hz, link.scs_hz
    half_s = (prefix_s + 1 / scs_hz) / 2
    anchor_s = near_s + half_s
    sent_s, pace = sent_at(carrier, ticks_s, anchor_s)
    anchor = (anchor_s - tile.start_s) * rate_hz
    first = max(math.ceil(anchor + (start_s - sent_s) / pace * rate_hz), tile.first)
    count = min(math.ceil(anchor + (start_s + 2 * half_s - sent_s) / pace * rate_hz), tile.end) - first
    cycles, frequency_hz = phase_at(link, carrier, ticks_s, anchor_s)

    # The radio's filter passes what lies within half the sample rate of its centre.
    low = max(math.ceil((-rate_hz / 2 - frequency_hz) / scs_hz) + SSB_CENTER_SUBCARRIER, 0)
    high = min(math.ceil((rate_hz / 2 - frequency_hz) / scs_hz) + SSB_CENTER_SUBCARRIER, len(elements))
    while low < high and elements[low] == 0:
        low += 1
    while low < high and elements[high - 1] == 0:
        high -= 1
    if count <= 0 or high <= low:
        return

    lead_s = (first - anchor) / rate_hz
    body_cycles, step_cycles = scs_hz * (sent_s + pace * lead_s - start_s - prefix_s), scs_hz * pace / rate_hz
    fill_tone(phasor(body_cycles), step_cycles, count, work[0])
    sum_tones(elements[low:high], count, work)
    lowest = low - SSB_CENTER_SUBCARRIER
    factor *= phasor(cycles + frequency_hz * lead_s + lowest * body_cycles)
    mixing_cycles = frequency_hz / rate_hz + lowest * step_cycles
    mix(link, tile, work[1], ZERO, factor, mixing_cycles, first, count, gains, work[0], out)


@kernel()
def _add_traffic(
    link: Downlink,
    carrier: np.void,
    slots: Slots,
    ticks_s: np.ndarray,
    tile: Tile,
    half_frame: int,
    zero_s: float,
    pace: float,
    gains: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the best beam's data in the half frame that begins to arrive at `zero_s`."""
    rate_hz, starts_s, symbols = link.sample_rate_hz, link.symbol_starts_s, len(link.reserved)
    amplitude = value_at(carrier["amplitude"][0], tile.start_s)[0]
    if amplitude * tile.gain < link.floor:
        return
    frequency_hz = phase_at(link, carrier, ticks_s, tile.start_s)[1]
    zero, key = (zero_s - tile.start_s) * rate_hz, scramble(np.uint64(link.traffic_key), carrier["pass_id"])
    phase = phase_of(link, carrier)
    burst, owners = half_frame % link.burst_period == phase, link.slot_owners[phase]
    for symbol in range(max(int((tile.first - zero) / rate_hz / HALF_FRAME_S * symbols) - 1, 0), symbols):
        first = max(math.ceil(zero + starts_s[symbol] / pace * rate_hz), tile.first)
        end = math.ceil(zero + starts_s[symbol + 1] / pace * rate_hz)
        if first >= tile.end:
            return
        slot = (half_frame * symbols + symbol) // SLOT_SYMBOLS
        slot_key = scramble(key, slot)
        if end <= first or float(slot_key) / 2.0**64 >= link.traffic_load:
            continue
        taken = owners[slot % len(owners)] != NO_BEAM
        for sent in slots.transmissions:
            taken |= sent["slot"] == slot and sent["pass_id"] == carrier["pass_id"]
        if taken:
            continue
        lot = scramble(slot_key, symbol)
        kind = BESIDE_SSB if burst and link.reserved[symbol] else FULL
        samples = link.data[kind, lot % np.uint64(link.data.shape[1])]
        skip = max(samples.shape[1] - (end - first), 0)
        factor = amplitude * phasor(float(lot) / 2.0**64 + frequency_hz * skip / rate_hz)
        count = min(min(end, tile.end) - first, samples.shape[1] - skip)
        mix(link, tile, samples, skip, factor, frequency_hz / rate_hz, first, count, gains, work[0], out)


@kernel(fastmath=True)
def mix(
    link: Downlink,
    tile: Tile,
    samples: np.ndarray,
    skip: int,
    factor: complex,
    step_cycles: float,
    first: int,
    count: int,
    gains: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Turn samples[skip:] by a tone and by the LNB's phase noise, and add them to each channel at `first`."""
    fill_tone(factor * math.sqrt(link.scs_hz / link.sample_rate_hz), step_cycles, count, work)
    real, imag, own_real, own_imag = work[0], work[1], samples[0][skip:], samples[1][skip:]
    for n in range(count):
        cos, sin = real[n], imag[n]
        real[n], imag[n] = own_real[n] * cos - own_imag[n] * sin, own_real[n] * sin + own_imag[n] * cos
    cosines, sines = link.lnb[0], link.lnb[1]
    if len(cosines):
        pace = 1 / (link.sample_rate_hz * LNB_STEP_S)
        place = ((tile.second + tile.start_s) / LNB_STEP_S + first * pace) % len(cosines)
        for n in range(count):
            step = np.uint32(np.int32(place + n * pace) & len(cosines) - 1)
            re, im, cos, sin = real[n], imag[n], cosines[step], sines[step]
            real[n], imag[n] = re * cos - im * sin, re * sin + im * cos
    for channel in range(len(gains)):
        add_scaled(work, gains[channel], count, out[channel], first)

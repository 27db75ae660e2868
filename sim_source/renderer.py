"""Puts the samples together: noise, every satellite through the array, jammers, and the ADC."""

import math
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.ntn_core.kernels.tones import PADDING
from ntnfix.ntn_core.nr.channels.ssb import CellTables
from ntnfix.ntn_core.nr.numerology import HALF_FRAME_S, SSB_SUBCARRIERS, SSB_SYMBOLS
from ntnfix.sim_source.channel.carriers import Second
from ntnfix.sim_source.draws import scramble
from ntnfix.sim_source.gnb.bursts import Bursts
from ntnfix.sim_source.gnb.common_channels import CommonChannels
from ntnfix.sim_source.gnb.downlink import NO_SLOTS, Downlink, Slots, build_downlink
from ntnfix.sim_source.gnb.external.downlink import Relayed, add_relayed
from ntnfix.sim_source.gnb.waveform import Tile, add_downlink, value_at
from ntnfix.sim_source.scenario import Scenario
from ntnfix.sim_source.terminal.antenna import Array, build_array, respond, steer
from ntnfix.sim_source.terminal.front_end import (
    Converter,
    add_jammer,
    build_converter,
    convert,
    fill_noise,
)
from ntnfix.sim_source.terminal.pooled_noise import NO_POOL, fill_pooled_noise, noise_pool
from ntnfix.sim_source.world.sky import PCI_COUNT

_TILE = 8192  # samples: they stay in the cache, and a satellite moves 0.0001° meanwhile
_HALF_FRAMES_PER_S = round(1 / HALF_FRAME_S)


class Span(NamedTuple):
    """Samples `first` up to `end`, inside one `Second`, in which no fault begins or ends."""

    first: int
    end: int
    start_s: float  # of `first`, from the middle of that second
    blocked: bool
    jammers: np.ndarray


class _Buffers(NamedTuple):
    samples: np.ndarray  # (channels, 2, tile)
    work: np.ndarray  # (3, 2, tile)
    packed: np.ndarray
    weights: np.ndarray
    gains: np.ndarray
    grid: np.ndarray
    noise_pool: np.ndarray


class Renderer:
    def __init__(self, scenario: Scenario, bursts: Bursts, common: CommonChannels | None) -> None:
        self._common = common
        settings, draws = scenario.settings, scenario.draws
        self.received_blocks = np.zeros(PCI_COUNT, np.int64)  # by PCI; whoever reads them resets them
        self._first_half_frame = int(scenario.network_start_s // HALF_FRAME_S)
        self._noise_key = int(draws.key("noise")) >> 1 if settings.front_end.noise else -1
        array = build_array(settings, draws)
        channels = array.subarrays_per_side**2
        buffers = _Buffers(
            samples=_aligned(channels, 2, _TILE + 3 * PADDING),
            work=_aligned(3, 2, _TILE + 3 * PADDING),
            packed=np.zeros(_TILE, np.int32),
            weights=_aligned(*array.elements.shape),
            gains=np.ones(channels, np.complex128),
            grid=np.zeros((SSB_SYMBOLS, SSB_SUBCARRIERS), np.complex64),
            noise_pool=NO_POOL if common is None and settings.gnb is None else noise_pool(draws),
        )
        self._fixed = (
            build_downlink(scenario, bursts),
            array,
            build_converter(settings, draws),
            buffers,
        )

    def render(
        self,
        pointings: np.ndarray,
        span: Span,
        second: Second,
        out: np.ndarray,
        relayed: Relayed | None = None,
    ) -> None:
        """Write the pointings' share of `span` into `out`, which holds all the pointings end to end.

        The satellites send `relayed`, if it is given, in place of our own gNB's signal.
        """
        half_frame = self._first_half_frame + second.index * _HALF_FRAMES_PER_S
        slots = None
        if self._common is not None and not span.blocked:
            link, edges = self._fixed[0], list[int]()
            for start, length, *_ in pointings.tolist():
                if (first := max(start, span.first)) < (end := min(start + length, span.end)):
                    edges += first - span.first, end - span.first
            windows_s = span.start_s + np.array(edges).reshape(-1, 2) / link.sample_rate_hz
            slots = self._common.heard(link, windows_s, second, half_frame)
        _render(
            *self._fixed,
            pointings,
            span,
            second.carriers,
            second.cells,
            slots or NO_SLOTS,
            relayed,
            second.ticks_s,
            second.index,
            half_frame,
            self._noise_key,
            self.received_blocks,
            out.reshape(-1).view(np.int32),
        )


def _aligned(*shape: int) -> np.ndarray:
    """Return float32 zeros that start on a cache line, which wide SIMD loads need for their full speed."""
    size, line = math.prod(shape), 16
    spare = np.zeros(size + line, np.float32)
    skip = -spare.ctypes.data // spare.itemsize % line
    return spare[skip : skip + size].reshape(shape)


@kernel()
def _render(
    link: Downlink,
    array: Array,
    converter: Converter,
    buffers: _Buffers,
    pointings: np.ndarray,
    span: Span,
    carriers: np.ndarray,
    cells: CellTables,
    slots: Slots,
    relayed: Relayed | None,
    ticks_s: np.ndarray,
    second: int,
    half_frame: int,
    noise_key: int,
    received_blocks: np.ndarray,
    out: np.ndarray,
) -> None:
    samples, work, gains, rate_hz = buffers.samples, buffers.work, buffers.gains, link.sample_rate_hz
    channels, steerable, offset = len(gains), buffers.weights.size > 0, 0
    for pointing in pointings:
        first = max(pointing["start"], span.first)
        end = min(pointing["start"] + pointing["length"], span.end)
        if first < end and steerable:
            steer(array, pointing["u"], pointing["v"], pointing["aperture"], buffers.weights)
        for sample in range(first, end, _TILE):
            count, start_s = min(_TILE, end - sample), span.start_s + (sample - span.first) / rate_hz
            _start_tile(noise_key, buffers.noise_pool, span.jammers, sample, count, work[0], samples)
            for carrier in carriers:
                low = max(float(pointing["settled"] - sample), (carrier["from_s"] - start_s) * rate_hz, 0.0)
                high = min((carrier["until_s"] - start_s) * rate_hz, float(count))
                if span.blocked or high <= low:
                    continue
                if steerable:
                    middle_s = start_s + count / 2 / rate_hz
                    u, v = value_at(carrier["u"], middle_s)[0], value_at(carrier["v"], middle_s)[0]
                    respond(buffers.weights, u, v, work, gains)
                power = 0.0
                for gain in gains:
                    power += gain.real**2 + gain.imag**2
                tile = Tile(start_s, math.ceil(low), math.ceil(high), half_frame, second, math.sqrt(power))
                if relayed is None:  # decided as it is compiled
                    received_blocks[carrier["pci"]] += add_downlink(
                        link, carrier, cells, slots, ticks_s, tile, gains, buffers.grid, work, samples
                    )
                else:
                    add_relayed(link, carrier, relayed, ticks_s, tile, gains, work, samples)
            place = (offset + sample - pointing["start"]) * channels
            _finish_tile(converter, samples, count, buffers.packed, out[place:])
        offset += pointing["length"]


@kernel()
def _start_tile(
    noise_key: int,
    pool: np.ndarray,
    jammers: np.ndarray,
    sample: int,
    count: int,
    work: np.ndarray,
    samples: np.ndarray,
) -> None:
    for channel in range(len(samples)):
        key = scramble(np.uint64(noise_key), channel)
        if noise_key >= 0 and pool.size:
            fill_pooled_noise(pool, key, sample, count, samples[channel])
        elif noise_key >= 0:
            fill_noise(key, sample, count, samples[channel])
        else:
            for n in range(count):
                samples[channel, 0, n] = samples[channel, 1, n] = 0.0
        for jammer in jammers:
            add_jammer(jammer, channel, sample, count, work, samples[channel])


@kernel()
def _finish_tile(
    converter: Converter, samples: np.ndarray, count: int, packed: np.ndarray, out: np.ndarray
) -> None:
    channels = len(samples)
    if channels == 1:
        convert(converter, samples[0], count, out)
        return
    for channel in range(channels):
        convert(converter, samples[channel], count, packed)
        for n in range(count):
            out[np.uint64(n * channels + channel)] = packed[n]

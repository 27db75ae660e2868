"""The time to track one block: re-encode it, correlate, and close the loops."""

from collections.abc import Iterator

import numpy as np

from ntnfix.ntn_core.messages.dwells import DWELL, Purpose, StreamInfo
from ntnfix.ntn_core.nr import numerology
from ntnfix.ntn_core.nr.channels import ssb
from ntnfix.ntn_core.nr.channels.pbch import Pbch
from ntnfix.rx.control.cells.cell import Cell
from ntnfix.rx.dwell_requests import DwellKind
from ntnfix.rx.tracking.correlator import Guess
from ntnfix.rx.tracking.loops import DLL, Loop
from ntnfix.rx.tracking.reference import measure_block
from ntnfix.rx.tracking.ssb_geometry import SsbGeometry
from ntnfix.rx.tracking.tracking_channel import InitialState
from ntnfix.tools.bench.result import Result, cpu_time_s, require

_GEOMETRY = SsbGeometry(StreamInfo(30.72e6, 20004.96e6), 120e3)
_TURN_CYCLES = numerology.symbol_turn_cycles(_GEOMETRY.scs_hz, _GEOMETRY.carrier_hz or 0.0)
_PCI, _PBCH = 321, Pbch(0x550004, 0, 0, 43, 64)
_BLOCKS = 100
_SNR = 10 ** (2 / 10)
_MARGIN_SAMPLES = 24
_LATE_SAMPLES = 0.3
_DOPPLER_HZ = 200e3
_TARGET_US = 7.0
_REPEATS = 41


def _grid(frame: int) -> np.ndarray:
    return ssb.ssb_grid(_PCI, *_PBCH._replace(sfn=frame))


def _scene() -> tuple[np.ndarray, np.ndarray]:
    """Return the windows around one second of blocks at 2 dB, and their samples (blocks, length)."""
    geometry, rate_hz = _GEOMETRY, _GEOMETRY.info.sample_rate_hz
    length = round(geometry.block_samples) + 2 * _MARGIN_SAMPLES
    first = round(geometry.block_middles[_PBCH.ssb_index] - length / 2)
    starts = [first + round(2 * frame * geometry.half_samples) for frame in range(_BLOCKS)]
    windows = np.array(
        [(start, length, 0, 0, 1, Purpose.TRACK, _PCI, DwellKind.TRACK) for start in starts], DWELL
    )
    times_s = (np.arange(length) - _MARGIN_SAMPLES - _LATE_SAMPLES) / rate_hz
    turns = numerology.upconversion_phasors(geometry.case, _PBCH.ssb_index, geometry.carrier_hz or 0.0)
    blocks = [ssb.ssb_waveform(_grid(n) * turns[:, None], geometry.scs_hz, times_s) for n in range(_BLOCKS)]
    noise = np.random.default_rng(0).standard_normal((_BLOCKS, 2 * length)).view(complex)
    samples = blocks * np.exp(2j * np.pi * _DOPPLER_HZ * times_s) + noise * np.sqrt(
        geometry.body_samples / 2 / _SNR
    )
    return windows, samples.astype(np.complex64)


def _cell() -> Cell:
    still = Loop(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    dll = still._replace(p00=5.0**2, q0=0.25)
    fll = still._replace(value=_DOPPLER_HZ, p00=1e3**2)
    return Cell(
        _GEOMETRY,
        InitialState(_PCI, _PBCH, 0, _PBCH.ssb_index, _SNR, _TURN_CYCLES, (dll, fll, still, still), 1.0, 2),
    )


def run() -> Iterator[Result]:
    windows, samples = _scene()
    stream = samples.reshape(1, -1).view(np.float32)
    fresh, used = [_cell() for _ in range(_REPEATS + 1)], []

    def track() -> None:
        used.append(fresh.pop())
        used[-1].track(stream, windows, 1.0)

    fast_s = cpu_time_s(track, _REPEATS)
    require(used[-1].channel.hits == _BLOCKS, "the tracker missed blocks")
    snr = used[-1].channel.snr
    require(abs(snr / _SNR - 1) < 0.1, "the tracker lost some of the signal")
    late_samples = used[-1].channel.loops[DLL].value * _GEOMETRY.samples_per_m
    require(abs(late_samples - _LATE_SAMPLES) < 0.05, "the tracker's delay is wrong")

    shift = _DOPPLER_HZ / _GEOMETRY.info.sample_rate_hz
    guess = Guess(samples.shape[1] / 2 + 0.2, _GEOMETRY.body_samples, 0.0, shift, _TURN_CYCLES)

    def plain() -> float:
        return float(np.mean([measure_block(samples[n], guess, _grid(n))[0] for n in range(_BLOCKS)]))

    require(abs(0.2 + plain() - _LATE_SAMPLES) < 0.01, "the baseline's delay is wrong")
    plain_s = cpu_time_s(plain, 5)
    yield Result("track_one_ssb", 1e6 * fast_s / _BLOCKS, "µs", 1e6 * plain_s / _BLOCKS, _TARGET_US)

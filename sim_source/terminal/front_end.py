"""What the terminal's own hardware and a jammer add: noise, the LNB's phase noise, the mixer and the ADC.

Before the ADC, the thermal noise of each channel has unit power. Samples are split as in `tones`.
"""

import math
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.ntn_core.kernels.tones import ZERO, add_scaled, cos_sin, fill_tone, phasor
from ntnfix.ntn_core.nr.numerology import SSB_SUBCARRIERS
from ntnfix.sim_source.channel.faults import Jammer
from ntnfix.sim_source.draws import Draws, scramble
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.terminal.antenna import split

_ROOT_HALF_BITS = 0x3F3504F3  # √½ as a float32
_MANTISSA_BITS = 23
_FULL_SCALE = 32768
LNB_STEP_S = 1e-6
LNB_STEPS = 2**17  # after which its phase noise repeats

# `step_cycles` is a tone's; noise is on for the first `on` samples of each `period`.
JAMMER = np.dtype(
    [
        ("tone", "?"),
        ("amplitude", "f8"),
        ("step_cycles", "f8"),
        ("period", "f8"),
        ("on", "f8"),
        ("key", "u8"),
    ],
    align=True,
)


class Converter(NamedTuple):
    """I = i_gain·re + i_offset and Q = q_gain·im + leak·re + q_offset, in the ADC's steps."""

    i_gain: float
    q_gain: float
    leak: float
    i_offset: float
    q_offset: float
    step: int  # in the int16 that is sent


def ssb_share_of_band(settings: SimSettings) -> float:
    return SSB_SUBCARRIERS * settings.signal.scs_khz * 1e3 / settings.sample_rate_hz


def build_converter(settings: SimSettings, draws: Draws) -> Converter:
    front = settings.front_end
    pinned = 0.0 if settings.snr_db is None else 10 ** (settings.snr_db / 10) * ssb_share_of_band(settings)
    step = 2 ** (16 - front.adc_bits)
    gain = _FULL_SCALE / step * 10 ** (front.level_dbfs / 20) / math.sqrt(1 + pinned)
    q_gain, skew_rad = gain * 10 ** (front.iq_gain_db / 20), math.radians(front.iq_phase_deg)
    offset = gain * front.dc_offset * complex(np.exp(2j * np.pi * draws.uniform("dc", 0)))
    mirror = -1 if front.inverted else 1
    return Converter(
        gain,
        mirror * q_gain * math.cos(skew_rad),
        q_gain * math.sin(skew_rad),
        offset.real,
        offset.imag,
        step,
    )


def lnb_phasors(settings: SimSettings, draws: Draws) -> np.ndarray:
    """Return exp(j·phase noise) at each LNB step. The mask is flat below, and 1/f² above."""
    if not settings.front_end.lnb_phase_noise:
        return np.empty((2, 0), np.float32)
    offsets_hz, levels_dbc = np.array(sorted(settings.front_end.lnb_phase_noise)).T
    frequency_hz = np.fft.rfftfreq(LNB_STEPS, LNB_STEP_S)[1:]
    density_db = np.interp(np.log(frequency_hz), np.log(offsets_hz), levels_dbc)
    density_db -= 20 * np.log10(np.maximum(frequency_hz / offsets_hz[-1], 1))
    spectrum = np.fft.rfft(draws.generator("lnb").standard_normal(LNB_STEPS))
    spectrum *= np.append(0.0, np.sqrt(10 ** (density_db / 10) / LNB_STEP_S))
    return split(np.exp(1j * np.fft.irfft(spectrum)))


def jammer_row(fault: Jammer, settings: SimSettings, key: int) -> tuple:
    rate_hz, tone = settings.sample_rate_hz, fault.kind == "tone"
    power = 10 ** (fault.power_db / 10) * (ssb_share_of_band(settings) if tone else 1.0)
    if tone and abs(fault.offset_hz) > rate_hz / 2:
        power = 0.0
    period = fault.period_s * rate_hz if fault.kind == "pulsed" else 2.0**60
    on = period * (fault.duty if fault.kind == "pulsed" else 1.0)
    return tone, math.sqrt(power), fault.offset_hz / rate_hz, period, on, key


@kernel(fastmath=True)
def _log(value: np.float32) -> np.float32:
    """Return the natural logarithm to 1e-6. Unlike the library's, it vectorises."""
    bits, one = np.float32(value).view(np.int32), np.float32(1)
    exponent = np.int32(bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = np.int32(bits - (exponent << _MANTISSA_BITS)).view(np.float32)
    ratio = (mantissa - one) / (mantissa + one)
    square = ratio * ratio
    atanh = ratio * (one + square * (np.float32(1 / 3) + square * np.float32(1 / 5)))
    return atanh + atanh + np.float32(np.int32(exponent)) * np.float32(math.log(2))


@kernel(fastmath=True)
def fill_noise(key: np.uint64, sample: int, count: int, out: np.ndarray) -> None:
    """Write Gaussian noise (Box-Muller) that depends on the key and the samples' numbers alone."""
    real, imag, step = out[0], out[1], np.float32(2.0**-32)
    for n in range(count):
        bits = scramble(key, sample + n)
        radius = np.sqrt(abs(_log(np.float32(np.uint32(bits >> np.uint64(32) | np.uint64(1))) * step)))
        cos, sin = cos_sin(np.float32(np.int32(bits)) * step)
        real[n], imag[n] = radius * cos, radius * sin


@kernel()
def add_jammer(
    jammer: np.void,
    channel: int,
    sample: int,
    count: int,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    key, gain = scramble(jammer["key"], channel), complex(jammer["amplitude"])
    if jammer["tone"]:
        cycles = jammer["step_cycles"] * sample + float(key) / 2.0**64
        fill_tone(phasor(cycles), jammer["step_cycles"], count, work)
        add_scaled(work, gain, count, out, ZERO)
        return
    period = jammer["period"]
    for pulse in range(int(sample / period), int((sample + count) / period) + 1):
        first = max(math.ceil(pulse * period), sample)
        length = min(math.ceil(pulse * period + jammer["on"]), sample + count) - first
        if length > 0:
            fill_noise(key, first, length, work)
            add_scaled(work, gain, length, out, first - sample)


@kernel(fastmath=True)
def convert(converter: Converter, samples: np.ndarray, count: int, out: np.ndarray) -> None:
    """Write I and Q as the low and the high int16 of each int32."""
    real, imag = samples[0], samples[1]
    i_gain, q_gain, leak = (
        np.float32(converter.i_gain),
        np.float32(converter.q_gain),
        np.float32(converter.leak),
    )
    i_offset, q_offset = np.float32(converter.i_offset), np.float32(converter.q_offset)
    step = np.int32(converter.step)
    lowest, highest = np.float32(-_FULL_SCALE // step), np.float32(_FULL_SCALE // step - 1)
    for n in range(count):
        i = np.rint(min(max(i_gain * real[n] + i_offset, lowest), highest))
        q = np.rint(min(max(q_gain * imag[n] + leak * real[n] + q_offset, lowest), highest))
        out[n] = np.int32(i) * step & 0xFFFF | np.int32(q) * step << 16

"""What a frequency converter or a retune does to the centre frequency and the sense of the spectrum."""

from dataclasses import dataclass

import numpy as np

from ntnfix.ntn_core.messages.dwells import StreamInfo
from ntnfix.rx.io.settings import InputSettings

# A smaller retune is not undone: it is 7 mm/s at 20 GHz, and radios miss a frequency by less in any case.
NEGLIGIBLE_RETUNE_HZ = 0.5
_MIXER_BLOCK = 1024


@dataclass(frozen=True, slots=True)
class Tuning:
    rf_hz: float | None  # at the antenna
    radio_hz: float | None  # at the radio's input
    mirrored: bool  # the samples must be conjugated
    high_side: bool = False  # an LNB's LO lies above the signal
    from_if: bool = False  # only the IF was given, so the side of the LO is the user's word


def tuning_for(center_frequency_hz: float | None, settings: InputSettings) -> Tuning:
    """Return both frequencies, given either."""
    lo_hz, high_side = settings.lnb.lo_hz, settings.lnb.high_side
    if lo_hz is None:
        return Tuning(center_frequency_hz, center_frequency_hz, settings.swap_iq)
    rf_hz = radio_hz = center_frequency_hz
    from_if = center_frequency_hz is None or _is_if(center_frequency_hz, settings)
    if center_frequency_hz is not None and from_if:
        rf_hz = lo_hz - center_frequency_hz if high_side else lo_hz + center_frequency_hz
    elif center_frequency_hz is not None:
        radio_hz, high_side = abs(center_frequency_hz - lo_hz), lo_hz > center_frequency_hz
    return Tuning(rf_hz, radio_hz, high_side != settings.swap_iq, high_side, from_if)


def _is_if(frequency_hz: float, settings: InputSettings) -> bool:
    """An IF is told from an RF by lying under half the LO."""
    return settings.lnb.lo_hz is not None and frequency_hz < settings.lnb.lo_hz / 2


def stream_info(
    sample_rate_hz: float, tuning: Tuning, channels: int, settings: InputSettings, *, real_time: bool = False
) -> StreamInfo:
    error_hz = 0.0 if settings.lnb.lo_hz is None else settings.lnb.max_error_hz
    return StreamInfo(
        sample_rate_hz,
        tuning.rf_hz,
        channels,
        free_carrier=error_hz > 0,
        real_time=real_time,
        carrier_error_hz=error_hz,
    )


def advice_on_inversion(tuning: Tuning, settings: InputSettings) -> str:
    """Say what to change when a cell appears only in the mirrored spectrum.

    Swapping I and Q finds the cell whatever inverted it. But if that was an LNB, the carrier is then taken
    to lie on the wrong side of the LO, and every range rate is out by the ratio of the two.
    """
    if settings.swap_iq:
        return "leave out --swap-iq"
    if settings.lnb.lo_hz is None:
        return "use --swap-iq, unless an LNB inverted it; in that case give --lnb-lo and --lnb-high-side"
    if not tuning.from_if:
        return "check --lnb-lo, and use --swap-iq if it is right"
    if tuning.high_side:
        return (
            "leave out --lnb-high-side, unless the LO does lie above the signal and I and Q are swapped too"
        )
    return "add --lnb-high-side, unless the LO does lie below the signal and it is I and Q that are swapped"


def retune_hz(from_hz: float, to_hz: float, tuning: Tuning, settings: InputSettings) -> float:
    """Return how far the centre moves on the air when an input's stated frequency changes."""
    return from_hz - to_hz if tuning.high_side and _is_if(from_hz, settings) else to_hz - from_hz


def can_follow(shift_hz: float, sample_rate_hz: float) -> bool:
    """Return whether the first centre frequency is still inside the band after a retune."""
    return abs(shift_hz) < sample_rate_hz / 2


@dataclass(frozen=True, slots=True)
class Mixer:
    """Undoes a retune, so that the receiver sees one centre frequency. Its phase is continuous."""

    cycles_per_sample: float = 0.0
    origin: int = 0  # the sample of the stream at which its phase is `cycles`
    cycles: float = 0.0

    def retuned(self, sample: int, shift_hz: float, sample_rate_hz: float) -> "Mixer":
        """Return the mixer for a centre that lies `shift_hz` above the first, from a sample on."""
        shift_hz = shift_hz if abs(shift_hz) >= NEGLIGIBLE_RETUNE_HZ else 0.0
        return Mixer(shift_hz / sample_rate_hz, sample, self._cycles_at(sample))

    def apply(self, samples: np.ndarray, start: int) -> None:
        """Turn complex64 (..., count) in place. `start` is the place of the first in the stream."""
        if not (self.cycles_per_sample or self.cycles):
            return
        count = samples.shape[-1]
        # The product of a coarse and a fine phasor is far cheaper than an exponential for each sample.
        coarse = self._cycles_at(start) + self.cycles_per_sample * np.arange(0, count, _MIXER_BLOCK)
        fine = self.cycles_per_sample * np.arange(min(count, _MIXER_BLOCK))
        phasors = (np.exp(2j * np.pi * cycles).astype(np.complex64) for cycles in (coarse, fine))
        samples *= np.multiply.outer(*phasors).reshape(-1)[:count]

    def _cycles_at(self, sample: int) -> float:
        return (self.cycles + self.cycles_per_sample * (sample - self.origin)) % 1.0

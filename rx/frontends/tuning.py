"""What a frequency converter does to the centre frequency and the sense of the spectrum."""

from dataclasses import dataclass

from ntnfix.ntn_core.messages.dwells import StreamInfo
from ntnfix.rx.frontends.settings import InputSettings


@dataclass(frozen=True, slots=True)
class Tuning:
    rf_hz: float | None  # at the antenna
    radio_hz: float | None  # at the radio's input
    mirrored: bool  # the samples must be conjugated


def tuning_for(center_frequency_hz: float | None, settings: InputSettings) -> Tuning:
    """Return both frequencies, given either. An IF is told from an RF by lying under half the LO."""
    lo_hz, high_side = settings.lnb.lo_hz, settings.lnb.high_side
    if lo_hz is None:
        return Tuning(center_frequency_hz, center_frequency_hz, settings.swap_iq)
    rf_hz = radio_hz = center_frequency_hz
    if center_frequency_hz is not None and center_frequency_hz < lo_hz / 2:
        rf_hz = lo_hz - center_frequency_hz if high_side else lo_hz + center_frequency_hz
    elif center_frequency_hz is not None:
        radio_hz, high_side = abs(center_frequency_hz - lo_hz), lo_hz > center_frequency_hz
    return Tuning(rf_hz, radio_hz, high_side != settings.swap_iq)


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

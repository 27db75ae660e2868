"""Tells the user of each setting that replaces what an input says, or that has no effect on it."""

import logging
import math
from collections.abc import Collection

from ntnfix.rx.io.settings import InputSettings
from ntnfix.rx.io.tuning import Tuning, tuning_for

_log = logging.getLogger(__name__)

# The settings that each kind of input has no use for, by their keys under [input].
UNUSED_BY_FILE = ("radio", "gnuradio", "virtual_radio", "antenna")
UNUSED_BY_REPLAY = (*UNUSED_BY_FILE, "variable", "swap_iq", "lnb")
UNUSED_BY_RADIO = ("datatype", "variable", "gnuradio", "virtual_radio")
UNUSED_BY_SENDER = ("channels", "variable", "radio")
UNUSED_BY_SIMULATOR = tuple(InputSettings.model_fields)
_ALWAYS_USED = "radio.timeout_s"


def warn_of_unused(name: str, settings: InputSettings, unused: Collection[str]) -> None:
    given = settings.model_dump(include=set(unused), exclude_defaults=True)
    keys = [
        f"input.{path}"
        for key, value in given.items()
        for path in ([f"{key}.{inner}" for inner in value] if isinstance(value, dict) else [key])
        if path != _ALWAYS_USED
    ]
    if keys:
        _log.warning("These settings have no effect on %s: %s.", name, ", ".join(keys))
    if "lnb" not in unused and settings.lnb.lo_hz is None and settings.lnb.high_side:
        _log.warning("--lnb-high-side has no effect without --lnb-lo.")


def warn_of_overrides(
    name: str, settings: InputSettings, rate_hz: float | None, frequency_hz: float | None
) -> None:
    """`rate_hz` and `frequency_hz` are what the input itself says."""
    given_hz = settings.center_frequency_hz
    if rate_hz and settings.sample_rate_hz and not math.isclose(rate_hz, settings.sample_rate_hz):
        said, used = f"{rate_hz / 1e6:.10g} MS/s", f"{settings.sample_rate_hz / 1e6:.10g} MS/s"
        _log.warning("%s says %s, but is read at %s, as --sample-rate asks.", name, said, used)
    tuning = tuning_for(frequency_hz if given_hz is None else given_hz, settings)
    if frequency_hz and given_hz is not None and not _is_either(frequency_hz, tuning):
        said, used = f"{frequency_hz / 1e6:.12g} MHz", f"{given_hz / 1e6:.12g} MHz"
        _log.warning("%s says %s, but is read at %s, as --center-frequency asks.", name, said, used)
    if settings.lnb.lo_hz is None or tuning.rf_hz is None:
        return
    if settings.lnb.high_side and not tuning.high_side:
        _log.warning("--lnb-high-side is passed over, since the centre frequency lies above the LO.")
    if settings.swap_iq and tuning.from_if and not tuning.high_side:
        _log.warning(
            "The signal is taken to lie above the LO, at %.12g MHz. If the spectrum is inverted because "
            "it lies below, use --lnb-high-side in place of --swap-iq, or every range rate will be wrong.",
            tuning.rf_hz / 1e6,
        )


def _is_either(frequency_hz: float, tuning: Tuning) -> bool:
    return any(abs(frequency_hz - one_hz) < 1 for one_hz in (tuning.rf_hz, tuning.radio_hz) if one_hz)

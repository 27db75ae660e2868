"""Fixes for other programs: NMEA, logs, tracks and a UE position file."""

from ntnfix.tools.outputs.settings import OutputSettings
from ntnfix.tools.sink import Sink


def open_outputs(settings: OutputSettings, configuration_toml: str) -> list[Sink]:
    """Return the sinks that the settings ask for. Any of their methods may raise InputError."""
    from ntnfix.tools.outputs.opening import open_sinks  # here, so that the settings import no NumPy

    return open_sinks(settings, configuration_toml)

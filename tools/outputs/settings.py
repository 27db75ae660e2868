"""The [outputs] table."""

from pathlib import Path
from typing import Any

from pydantic import Field, model_validator

from ntnfix.ntn_core.settings import Section

SAFE_RADIUS_M = 200.0  # design choice: about a cable's length, 185 m


class OutputSettings(Section):
    """Where fixes go, besides the terminal and the page."""

    directory: Path | None = Field(None, description="Folder for the run's logs, track and position.")
    overwrite: bool = Field(False, description="Replace an earlier run's files instead of refusing.")
    nmea_port: int | None = Field(
        None, ge=0, le=65535, description="TCP port that serves NMEA 0183; 0 takes any free one."
    )
    nmea_host: str = Field(
        "127.0.0.1",
        min_length=1,
        description="Address for NMEA. Any but loopback shows the position to that network.",
    )
    nmea_file: Path | None = Field(None, description="File, serial port or named pipe for NMEA 0183.")
    nmea_gga: bool = Field(
        False,
        description="Send GGA with every position, for programs that need it. gpsd before 3.27 takes "
        "its count of fewer than three satellites as no fix.",
    )
    nmea_udp: tuple[str, ...] = Field(
        (), max_length=16, description="Addresses, as udp://HOST:PORT, to which NMEA 0183 is sent."
    )
    safe_radius_m: float = Field(
        SAFE_RADIUS_M, gt=0, description="NMEA calls a fix safe up to this 95 % radius, and unsafe beyond it."
    )
    service: bool = Field(
        False, description="Run unattended: continue in `directory`, and outlast lost inputs and full disks."
    )
    max_mb: float = Field(
        1000.0, ge=0.1, description="A service deletes its oldest logs to keep `directory` under this size."
    )

    @model_validator(mode="before")
    @classmethod
    def _an_address_is_no_file(cls, given: Any) -> Any:
        if not (isinstance(given, dict) and str(given.get("nmea_file")).startswith("udp://")):
            return given
        return given | {"nmea_file": None, "nmea_udp": [*given.get("nmea_udp", ()), given["nmea_file"]]}

"""The [outputs] table."""

from pathlib import Path

from pydantic import Field

from ntnfix.ntn_core.settings import Section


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

"""The simulator's settings for the uplink: the [sim.access] table of the configuration file."""

from typing import Literal

from pydantic import Field

from ntnfix.ntn_core.settings import Section


class AccessSettings(Section):
    """[sim.access]: the cells' random access, and the uplink's budget (TR 38.821, Set-2, LEO-1200)."""

    format: (
        Literal["0", "1", "2", "3", "A1", "A2", "A3", "A1/B1", "A2/B2", "A3/B3", "B1", "B4", "C0", "C2"]
        | None
    ) = Field(default=None, description="The preamble's format. Unset: 0 in L and S band, and else C2.")
    configuration_index: int | None = Field(
        default=None, ge=0, le=255, description="prach-ConfigurationIndex, which replaces `format`."
    )
    zero_correlation_zone: int = Field(
        default=0, ge=0, le=15, description="zeroCorrelationZoneConfig. With 0 there are no cyclic shifts."
    )
    root_index: int = Field(default=0, ge=0, le=137, description="prach-RootSequenceIndex.")
    max_attempts: Literal[3, 4, 5, 6, 7, 8, 10, 20, 50, 100, 200] = Field(
        default=20, description="preambleTransMax."
    )
    response_window_slots: Literal[4, 8, 10, 20, 40, 80] | None = Field(
        default=None, description="ra-ResponseWindow. Unset: 10 ms."
    )
    backoff_ms: Literal[0, 5, 10, 20, 30, 40, 60, 80, 120, 160, 240, 320, 480, 960, 1920] = Field(
        default=0, description="The back-off that each response asks for."
    )
    lost_responses: float = Field(
        default=0.0, ge=0.0, le=1.0, description="Share of the responses that are never sent."
    )
    command_interval_s: float = Field(
        default=1.0, ge=0.1, le=1e6, description="Between timing advance commands, while the timing holds."
    )
    power_dbm: float = Field(default=33.0, ge=-60.0, le=60.0, description="The terminal's transmit power.")
    gain_dbi: float = Field(default=43.2, ge=-10.0, le=70.0, description="Its antenna's gain, at the zenith.")
    gain_over_temperature_db: float = Field(
        default=5.0, ge=-40.0, le=40.0, description="The satellite's G/T in dB/K, at a beam's centre."
    )
    timing_error_s: float = Field(
        default=20e-9,
        ge=0.0,
        le=1e-3,
        description="Uncalibrated delay between the terminal's receiver and transmitter, one sigma.",
    )
    k_offset_ms: int | None = Field(
        default=None, ge=1, le=1023, description="K_offset. Unset: 10 ms over the longest round trip."
    )
    barred: bool = Field(default=False, description="SIB1 bars satellite access (cellBarredNTN).")
    collisions: float = Field(
        default=0.0, ge=0.0, le=1.0, description="Share of the preambles that another terminal also sends."
    )
    release_after_s: float | None = Field(
        default=None, gt=0.0, le=1e9, description="The gNB releases a terminal after this long. Unset: never."
    )
    ta_offset_tc: int | None = Field(
        default=None, ge=0, le=65536, description="An N_TA,offset that the gNB uses and does not broadcast."
    )

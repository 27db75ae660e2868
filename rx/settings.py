"""The receiver's settings: the [rx] table of the configuration file."""

from typing import Literal

from pydantic import Field

from ntnfix.ntn_core.sensors.settings import Motion, Mount
from ntnfix.ntn_core.settings import Section


class RxSettings(Section):
    """What the receiver looks for, and how."""

    scs_khz: Literal[15, 30, 120, 240] | None = Field(
        None, description="Subcarrier spacing of the SSB. Unset: those of the input's band are tried."
    )
    ssb_offset_hz: float | None = Field(
        None,
        ge=-1e9,
        le=1e9,
        description="The SSB's centre minus the input's centre frequency. Unset: it is searched for.",
    )
    max_doppler_hz: float | None = Field(
        None, ge=0.0, le=2e7, description="Largest frequency offset searched. Unset: 480 kHz above 10 GHz."
    )
    neighbours: bool = Field(
        False, description="Visit the other satellites between the serving cell's blocks."
    )
    pilot: Literal["block", "pss_sss"] = Field(
        "block", description="What is tracked: the whole re-encoded block, or the PSS and SSS alone."
    )
    min_elevation_deg: float = Field(
        12.0, ge=0.0, le=85.0, description="No satellite is searched for below this."
    )
    neighbour_elevation_deg: float = Field(
        25.0, ge=0.0, le=85.0, description="No neighbour is visited below this."
    )
    serving_elevation_deg: float = Field(
        40.0, ge=5.0, le=85.0, description="The network hands over when its satellite sinks below this."
    )
    noise_floor_db: float | None = Field(
        None,
        ge=-300.0,
        le=300.0,
        description="What the status shows without a jammer. It reveals one that is on from the start.",
    )
    motion: Motion = Field("static", description="What carries the antenna. Unset: as in [nav].")
    access: bool = Field(
        False, description="Run random access. Preambles go to the simulator or a file only."
    )
    access_policy: Literal["search", "wait"] = Field(
        "search", description="Try the likely timing windows, or wait until the bound fits one."
    )
    mount: Mount = Field(default_factory=Mount)
    ta_offset_tc: int | None = Field(
        None, ge=0, le=65536, description="N_TA,offset in Tc, for a gNB that uses another than SIB1 implies."
    )
    # Design choice: with two plans in flight, the loops predict a quarter of a second ahead.
    plan_s: float = Field(
        0.125,
        ge=0.02,
        le=1.0,
        description="Unless in real time, how much is planned at once. More is cheaper, and reacts later.",
    )

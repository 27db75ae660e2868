"""The [nav] table of the configuration file."""

from typing import Annotated, Literal

from pydantic import Field

from ntnfix.ntn_core.settings import Section

_Latitude = Annotated[float, Field(ge=-90, le=90)]
_Longitude = Annotated[float, Field(ge=-180, le=360)]
_Radius = Annotated[float, Field(ge=1, le=1e7)]

USUAL_UPLINK_HZ = 30e9  # the paper's, for observables that come with no frequency


class NavSettings(Section):
    """What the navigator is told about the terminal, and which estimator it runs."""

    estimator: Literal["j0", "j1", "j2", "j3", "full"] = Field(
        "full", description="The paper's j0 to j3, or full, which also models the hardware's lasting errors."
    )
    motion: Literal["static", "vehicle", "ship", "aircraft"] = Field(
        "static", description="Whether the terminal may move, and on what."
    )
    height_m: float | None = Field(
        None,
        ge=-1_000,
        le=30_000,
        description="Known height above the ellipsoid. Without it, full estimates it and j0 to j3 take 0.",
    )
    height_sigma_m: float | None = Field(
        None,
        ge=0.01,
        le=1_000,
        description="How well height_m is known. Unset, it may be exact or a height above sea level. "
        "For a vehicle, 5 or less says that the road is level.",
    )
    start: tuple[_Latitude, _Longitude, _Radius] | None = Field(
        None, description="A rough position: latitude, longitude, and its 95 % radius in metres."
    )
    network: Literal["auto", "synchronised", "loose"] = Field(
        "auto", description="Whether the satellites share their time and frequency; auto finds out."
    )
    clock: Literal["tcxo", "ocxo"] = Field("tcxo", description="The grade of the receiver's oscillator.")
    errors: Literal["field", "paper"] = Field(
        "field", description="Noise model: errors that last as in hardware, or are drawn afresh each second."
    )
    aoa_scale: float = Field(
        1.0, ge=0.01, le=30, description="Scales the angle errors: 1/3, 1 and 3 are Best, Nominal and Worst."
    )
    uplink_frequency_hz: float | None = Field(
        None,
        ge=1e8,
        le=1e11,
        description="The uplink carrier for the Doppler pre-compensation. Unset: SIB1's, else the band's.",
    )
    max_coast_s: float = Field(
        120.0,
        ge=0,
        le=86_400,
        description="How long a position is offered, as coasting, with no measurement.",
    )
    round_trip_sigma_m: float | None = Field(
        None,
        ge=0.01,
        le=10_000,
        description="How well the round trip is calibrated, in metres one way. Unset, its delay is learnt.",
    )

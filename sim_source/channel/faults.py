"""The faults that a scenario can schedule: the [[sim.faults]] tables of the configuration file."""

from typing import Annotated, Literal

from pydantic import Field

from ntnfix.ntn_core.settings import Section

_LONGEST_S = 1e9


class _Instant(Section):
    start_s: float = Field(
        default=0.0, ge=0.0, le=_LONGEST_S, description="When it begins, in receiver time."
    )


class Lasting(_Instant):
    """A fault that is present from `start_s` up to `end_s`."""

    duration_s: float = Field(
        default=_LONGEST_S, gt=0.0, le=_LONGEST_S, description="How long. Unset: to the end."
    )

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s


class Blockage(Lasting):
    """No satellite is heard."""

    kind: Literal["blockage"] = "blockage"


class Rain(Lasting):
    """Every satellite fades."""

    kind: Literal["rain"] = "rain"
    loss_db: float = Field(default=25.0, ge=0.0, le=200.0, description="Depth of the fade.")
    ramp_s: float = Field(
        default=2.0, gt=0.0, le=1e4, description="Time in which it sets in, and in which it ends."
    )


class Jammer(Lasting):
    """An interferer that is as strong wherever the beam points. `pulsed` is `wideband` noise in bursts."""

    kind: Literal["tone", "pulsed", "wideband"]
    power_db: float = Field(
        default=20.0,
        ge=-40.0,
        le=80.0,
        description="Power while on, over the thermal noise in the SSB's bandwidth.",
    )
    offset_hz: float = Field(
        default=1.7e6, ge=-1e9, le=1e9, description="A tone's frequency, from the centre."
    )
    period_s: float = Field(default=1.03e-3, ge=1e-6, le=1e3, description="From one pulse to the next.")
    duty: float = Field(
        default=0.05, gt=0.0, le=1.0, description="Share of the time that a pulsed jammer is on."
    )


class LostSamples(_Instant):
    """Flagged, the sample counter bridges the gap. Otherwise it carries on as if nothing were missing."""

    kind: Literal["lost_samples"] = "lost_samples"
    samples: int = Field(default=1000, ge=1, le=10**10, description="How many are lost.")
    flagged: bool = Field(default=False, description="Whether the receiver is told.")


class ClockStep(_Instant):
    """The receiver's clock jumps."""

    kind: Literal["clock_step"] = "clock_step"
    step_s: float = Field(default=1e-6, ge=-0.5, le=0.5, description="Positive lengthens every pseudorange.")


class Outliers(Lasting):
    """Single seconds of a satellite's range, and others of its direction, are far off."""

    kind: Literal["outliers"] = "outliers"
    share: float = Field(
        default=0.02, ge=0.0, le=1.0, description="Share of the ranges, and of the directions."
    )
    range_m: float = Field(
        default=100.0, ge=0.0, le=1e5, description="Mean size; each is 0.5 to 1.5 times this."
    )
    angle_deg: float = Field(default=1.0, ge=0.0, le=45.0, description="Likewise, on the sky.")


class Reflection(Lasting):
    """The serving satellite is heard by a reflection alone."""

    kind: Literal["reflection"] = "reflection"
    range_m: float = Field(default=60.0, ge=0.0, le=1e5, description="Extra length of the path.")
    azimuth_deg: float = Field(
        default=0.5, ge=-180.0, le=180.0, description="Added to the azimuth of arrival."
    )
    elevation_deg: float = Field(
        default=-0.5, ge=-90.0, le=90.0, description="Added to the elevation of arrival."
    )
    loss_db: float = Field(default=6.0, ge=0.0, le=100.0, description="Loss at the reflector.")


class GroundTransmitter(Lasting):
    """Every signal comes from a mast, which relays the satellites or merely sends their SIB19."""

    kind: Literal["repeater", "false_cell"]
    distance_m: float = Field(default=2e3, ge=10.0, le=1e5, description="From the terminal's start.")
    azimuth_deg: float = Field(default=320.0, ge=0.0, le=360.0, description="Seen from there.")
    elevation_deg: float = Field(default=3.0, ge=0.1, le=89.0, description="Likewise.")


class BadSib19(Lasting):
    """SIB19 has bits flipped, is the last one over again, is not sent, or misplaces its satellite."""

    kind: Literal["corrupt_sib19", "expired_sib19", "missing_sib19", "wrong_sib19"]
    offset_m: float = Field(default=5e3, ge=-1e6, le=1e6, description="A wrong one's error, along the track.")


class FaultySatellite(Lasting):
    """The clock of one satellite, chosen when the fault begins, steps and runs away."""

    kind: Literal["faulty_satellite"] = "faulty_satellite"
    which: Literal["serving", "neighbour"] = Field(
        default="serving", description="`neighbour` is the highest one."
    )
    range_m: float = Field(default=300.0, ge=-1e5, le=1e5, description="The step.")
    rate_mps: float = Field(default=0.0, ge=-100.0, le=100.0, description="The drift that follows it.")


class Moved(_Instant):
    """The terminal is carried elsewhere, and stays there."""

    kind: Literal["moved"] = "moved"
    duration_s: float = Field(default=30.0, ge=1.0, le=1e6, description="How long the move takes.")
    east_m: float = Field(default=500.0, ge=-1e5, le=1e5, description="How far east.")
    north_m: float = Field(default=0.0, ge=-1e5, le=1e5, description="How far north.")


class Turned(_Instant):
    """The array is turned about the vertical, and stays so."""

    kind: Literal["turned"] = "turned"
    duration_s: float = Field(default=5.0, ge=1.0, le=1e6, description="How long the turn takes.")
    heading_deg: float = Field(default=5.0, ge=-360.0, le=360.0, description="Clockwise, seen from above.")


class GnssJammed(Lasting):
    """The GNSS receiver has no position."""

    kind: Literal["gnss_jammed"] = "gnss_jammed"


class GnssSpoofed(Lasting):
    """The GNSS position jumps, and is then dragged. From time 0, it is off from the start."""

    kind: Literal["gnss_spoofed"] = "gnss_spoofed"
    east_m: float = Field(default=0.0, ge=-1e6, le=1e6, description="The jump to the east.")
    north_m: float = Field(default=0.0, ge=-1e6, le=1e6, description="The jump to the north.")
    east_mps: float = Field(default=0.0, ge=-300.0, le=300.0, description="The drag to the east.")
    north_mps: float = Field(default=0.0, ge=-300.0, le=300.0, description="The drag to the north.")


class SensorFault(Lasting):
    """A sensor stops, repeats one reading, or reads wrongly."""

    kind: Literal["sensor"] = "sensor"
    sensor: Literal["attitude", "compass", "log", "gnss"] = Field(default="compass", description="Which.")
    mode: Literal["stopped", "frozen", "wrong"] = Field(default="stopped", description="What it does.")
    offset: float = Field(default=20.0, ge=-1e4, le=1e4, description="If wrong: by this, in its own unit.")
    offset_per_s: float = Field(default=0.0, ge=-100.0, le=100.0, description="And by this more each second.")


Fault = Annotated[
    Blockage
    | Rain
    | Jammer
    | LostSamples
    | ClockStep
    | Outliers
    | Reflection
    | GroundTransmitter
    | BadSib19
    | FaultySatellite
    | Moved
    | GnssJammed
    | GnssSpoofed
    | SensorFault
    | Turned,
    Field(discriminator="kind"),
]

"""How an antenna is mounted, which the simulator and the receiver are each told."""

from typing import Literal

from pydantic import Field

from ntnfix.ntn_core.settings import Section

Motion = Literal["static", "vehicle", "ship", "aircraft"]
ROLLING_MOTIONS = ("ship", "aircraft")


class Mount(Section):
    """The antenna's own heading, pitch and roll on its platform. At zero it faces up, north to the bow."""

    heading_deg: float = Field(default=0.0, ge=-360.0, le=360.0, description="Clockwise from the bow.")
    pitch_deg: float = Field(default=0.0, ge=-90.0, le=90.0, description="Its north edge is this much up.")
    roll_deg: float = Field(default=0.0, ge=-90.0, le=90.0, description="Its west edge is this much up.")
    stabilised: bool = Field(
        default=False, description="A pedestal holds it level and to north, whatever the platform does."
    )

    @property
    def angles_deg(self) -> tuple[float, float, float]:
        return self.heading_deg, self.pitch_deg, self.roll_deg

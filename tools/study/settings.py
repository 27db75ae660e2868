"""The [study] table of the configuration file."""

from pathlib import Path
from typing import Literal, get_args

from pydantic import Field

from ntnfix.ntn_core.settings import Section

PartName = Literal[
    "paper",
    "curves",
    "worlds",
    "access",
    "ranging",
    "platforms",
    "downlink",
    "receiver",
    "neighbours",
    "faults",
    "soak",
]
PART_NAMES: tuple[PartName, ...] = get_args(PartName)


class StudySettings(Section):
    """What to study, and where the work and the report go."""

    directory: Path = Field(Path("study"), description="Where the report and its CSV files go.")
    parts: tuple[PartName, ...] = Field(
        ("paper", "curves"), min_length=1, description="The parts to run; earlier ones stay in the report."
    )
    runs: int = Field(1, ge=1, le=10_000, description="Monte-Carlo repeats of each experiment.")
    seed: int = Field(0, ge=0, lt=2**31, description="The same seed gives the same figures.")
    quick: bool = Field(False, description="A few short runs, to try the study out. Not for quoting.")
    worlds: tuple[str, ...] = Field((), description="The worlds of the part `worlds`. Empty: all of them.")
    sites: int | None = Field(
        None,
        ge=1,
        le=10_000,
        description="Sites in each world, and in each case from IQ. Unset: 20 a run, or fewer.",
    )
    tracks: tuple[Path, ...] = Field((), description="Real drives (NMEA, GPX or CSV) for the vehicle rows.")
    ship: Path | None = Field(None, description="A real ship's log, with its attitude, for `platforms`.")
    iridium: Path | None = Field(None, description="The Iridium Doppler measurements of Song et al. (CSV).")
    scheduler: str | None = Field(None, description="The address of a Dask scheduler to send the work to.")
    workers: int | None = Field(None, ge=1, le=1024, description="Local processes; by default one a core.")

"""The [sweep] table of the configuration file."""

from pathlib import Path

from pydantic import Field

from ntnfix.ntn_core.settings import Section


class SweepSettings(Section):
    """What to vary, at how many sites, and where the work and the report go."""

    vary: tuple[str, ...] = Field((), description="Each is KEY=A,B,...; every combination is run.")
    sites: int = Field(20, ge=1, le=10_000, description="Each combination is run at the same sites.")
    directory: Path = Field(Path("sweep"), description="Where the report and its CSV files go.")
    scheduler: str | None = Field(None, description="The address of a Dask scheduler to send the work to.")
    workers: int | None = Field(None, ge=1, le=1024, description="Local processes; by default one a core.")

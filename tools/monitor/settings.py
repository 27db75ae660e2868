"""The [monitor] table."""

from pydantic import Field

from ntnfix.ntn_core.settings import Section


class MonitorSettings(Section):
    """Where the live page is served."""

    enabled: bool = Field(True, description="Serve the live page.")
    host: str = Field(
        "127.0.0.1",
        min_length=1,
        description="Address to listen on. Any but loopback shows the position to that network.",
    )
    port: int = Field(8642, ge=0, le=65535, description="TCP port of the page; 0 takes any free one.")
    allowed_hosts: tuple[str, ...] = Field(
        (), description="Further host names by which browsers may reach the page, as behind a proxy."
    )

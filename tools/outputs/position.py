"""The files that say where the terminal is now: for OpenAirInterface's UE, and as JSON."""

import json
import math
import time
from datetime import UTC, datetime
from pathlib import Path

from ntnfix.ntn_core.geometry.geodesy import geodetic_to_ecef_m
from ntnfix.ntn_core.messages.codec import to_map
from ntnfix.ntn_core.messages.records import Fix, Record
from ntnfix.tools.outputs.freshness import Clock, Freshness, is_usable
from ntnfix.tools.outputs.run_log import FORMAT_VERSION
from ntnfix.tools.outputs.utc import iso_8601
from ntnfix.tools.outputs.whole_files import draft_of, replace_file, withdraw_file, writing

OAI_FILE = "oai-position.conf"
OAI_LAST_FILE = "oai-last-position.conf"
CURRENT_FILE = "current.json"
POSITION_FILES = (OAI_FILE, OAI_LAST_FILE, CURRENT_FILE)


def current_fix(last: Fix | None, stale: bool) -> dict[str, object]:
    """Return the fields of the newest fix, or of one with status `none` if that is no longer current."""
    if last is None:
        last = Fix(0.0, "none", "J0")
    elif stale:
        last = Fix(last.time_s, "none", last.stage)
    return {"format_version": FORMAT_VERSION, "stale": stale, **to_map(last)}


def oai_position(fix: Fix, remark: str) -> str:
    """Return the libconfig group that nr-uesoftmodem reads: ECEF metres, which must be floats."""
    assert fix.lat_deg is not None and fix.lon_deg is not None
    x_m, y_m, z_m = geodetic_to_ecef_m(
        math.radians(fix.lat_deg), math.radians(fix.lon_deg), fix.height_m or 0.0
    )
    radius = "" if fix.radius95_m is None else f", 95 % radius {fix.radius95_m:.1f} m"
    return (
        f"# {remark}: receiver time {fix.time_s:.1f} s{radius}\n"
        f"position0 = {{ x = {x_m:.3f}; y = {y_m:.3f}; z = {z_m:.3f}; }};\n"
    )


class PositionSink:
    """Rewrites the files at each tick that has news, and takes the position out when fixes stop."""

    def __init__(self, directory: Path, clock: Clock = time.monotonic) -> None:
        self._directory = directory
        self._freshness = Freshness(clock)
        self._last_usable: Fix | None = None
        self._written: Fix | None = None
        self._begun = False

    def feed(self, record: Record) -> None:
        if isinstance(record, Fix):
            self._freshness.take(record)
            if is_usable(record):
                self._last_usable = record

    def tick(self) -> None:
        if not self._begun or self._freshness.current is not self._written:
            self._write(self._freshness.stale)

    def close(self) -> None:
        self._write(stale=True)
        with writing(self._directory):
            draft_of(self._directory / OAI_FILE).unlink(missing_ok=True)
        if self._last_usable is not None:
            text = oai_position(self._last_usable, "The last position of a finished run, not a current one")
            replace_file(self._directory / OAI_LAST_FILE, text)

    def _write(self, stale: bool) -> None:
        self._begun = True
        fix = self._written = None if stale else self._freshness.last
        utc = iso_8601(datetime.now(UTC))
        fields = {**current_fix(self._freshness.last, stale), "written_utc": utc}
        oai_path = self._directory / OAI_FILE
        try:
            if fix is not None and is_usable(fix):
                replace_file(oai_path, oai_position(fix, f"Written {utc}"))
            else:
                # A UE that finds no position0 takes the Earth's centre, but a missing file stops it.
                withdraw_file(oai_path)
        finally:
            replace_file(self._directory / CURRENT_FILE, json.dumps(fields) + "\n")

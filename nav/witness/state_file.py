"""What `--state` keeps from one run to the next."""

import json
import logging
import math
import os
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ntnfix.nav.filter import belief as layout
from ntnfix.nav.filter.belief import Belief
from ntnfix.nav.models.aiding import LoopDelay, Prior
from ntnfix.nav.models.scales import CIRCLE_95, KNOWN_DRIFT_MPS
from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.textfile import parse_json, quoted, read_text
from ntnfix.ntn_core.messages.codec import from_map, to_map
from ntnfix.ntn_core.messages.records import Fix

FORMAT_VERSION = 2  # 1 lacks the loop's delay, and is otherwise the same

_LOG = logging.getLogger(__name__)
_MAX_CHARS = 1 << 16
_SAVE_INTERVAL_S = 10.0  # of the host's clock; design choice, to spare a flash card
_LEAST_SIGMA_M = 10.0  # the stored errors last, whatever their sigmas said: about a converged radius


@dataclass(frozen=True, slots=True)
class TerminalState:
    lat_deg: float
    lon_deg: float
    height_m: float
    radius95_m: float
    speed_mps: float = 0.0
    mount_rotation_deg: tuple[float, float, float] | None = None  # as in `Belief`
    mount_sigma_deg: float = 0.0
    oscillator_offset_ppm: float | None = None  # positive if it runs fast
    saved_unix_s: float | None = None
    loop_delay_m: float | None = None  # one way; None until a round trip has been measured
    loop_delay_sigma_m: float = 0.0

    @classmethod
    def of(cls, fix: Fix, belief: Belief, loop_delay: LoopDelay | None) -> "TerminalState | None":
        if fix.lat_deg is None or fix.lon_deg is None or fix.height_m is None or fix.radius95_m is None:
            return None
        variances = belief.covariance.diagonal()
        drift_known = variances[layout.CLOCK_DRIFT] < KNOWN_DRIFT_MPS**2
        return cls(
            fix.lat_deg,
            fix.lon_deg,
            fix.height_m,
            fix.radius95_m,
            math.hypot(fix.velocity_east_mps or 0.0, fix.velocity_north_mps or 0.0),
            tuple(np.degrees(belief.mount_rotation_rad).tolist()),
            math.degrees(math.sqrt(variances[layout.MOUNT].max())),
            1e6 * belief.clock_drift_mps / SPEED_OF_LIGHT_MPS if drift_known else None,
            loop_delay_m=loop_delay.mean_m if loop_delay else None,
            loop_delay_sigma_m=loop_delay.sigma_m if loop_delay else 0.0,
        )

    def prior(self, age_s: float = 0.0) -> Prior:
        """Return where to begin. A platform that was under way has gone on at about the same speed."""
        sigma_m = max(self.radius95_m / CIRCLE_95, _LEAST_SIGMA_M) + self.speed_mps * age_s
        prior = Prior(self.lat_deg, self.lon_deg, self.height_m, sigma_m)
        if self.mount_rotation_deg is not None:
            sigma_rad = max(math.radians(self.mount_sigma_deg), prior.mount_sigma_rad)
            rotation_rad = tuple(np.radians(self.mount_rotation_deg).tolist())
            prior = replace(prior, mount_rotation_rad=rotation_rad, mount_sigma_rad=sigma_rad)
        if self.oscillator_offset_ppm is not None:
            prior = replace(prior, clock_drift_mps=1e-6 * self.oscillator_offset_ppm * SPEED_OF_LIGHT_MPS)
        if self.loop_delay_m is not None:
            sigma_m = max(self.loop_delay_sigma_m, _LEAST_SIGMA_M)
            prior = replace(prior, loop_delay=LoopDelay(self.loop_delay_m, sigma_m))
        return prior


class StateFile:
    """No fault of this file stops the navigator. One that cannot be read is kept under another name."""

    def __init__(self, path: Path) -> None:
        if path.exists() and not path.is_file():
            raise InputError(f"--state needs the name of a file, and {path} is not one")
        self._path = path.resolve()  # so that a link stays a link
        self._saved_s = -math.inf
        self._unreadable = self._failing = False

    def load(self) -> Prior | None:
        """Return None if there is no file yet. Raises InputError if it is damaged."""
        if not self._path.exists():
            return None
        try:
            state = _parsed(read_text(self._path, _MAX_CHARS))
        except InputError as error:
            self._unreadable = True
            raise InputError(f"The state file {self._path} cannot be used ({error})") from None
        return state.prior(max(time.time() - (state.saved_unix_s or math.inf), 0.0))

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._saved_s >= _SAVE_INTERVAL_S

    def save(self, state: TerminalState | None) -> None:
        """Replace the file in one step, so that a power cut leaves the old state or the new one."""
        if state is None:
            return
        self._saved_s, path = time.monotonic(), self._path
        fields = {"format_version": FORMAT_VERSION, **to_map(replace(state, saved_unix_s=round(time.time())))}
        draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("w", encoding="utf-8") as file:
                file.write(json.dumps(fields, indent=2) + "\n")
                file.flush()
                os.fsync(file.fileno())
            if self._unreadable and path.exists():
                _LOG.warning("The unreadable state file is kept as %s.", path.rename(_free_name(path)))
            os.replace(draft, path)
            self._unreadable = self._failing = False
        except OSError as error:
            if not self._failing:
                _LOG.warning("The state cannot be saved in %s: %s.", path, str(error.strerror).lower())
            self._failing = True
            with suppress(OSError):
                draft.unlink()


def _free_name(path: Path) -> Path:
    kept = path.with_name(f"{path.name}.damaged")
    return _free_name(kept) if kept.exists() else kept


def _parsed(text: str) -> TerminalState:
    fields = parse_json(text)
    if not isinstance(fields, dict) or "format_version" not in fields:
        raise InputError("it has no format_version")
    if (version := fields["format_version"]) not in (1, FORMAT_VERSION):
        raise InputError(f"format_version is {quoted(version)}, and only 1 and {FORMAT_VERSION} can be read")
    state = from_map(TerminalState, fields)
    ranges = {
        "lat_deg": (state.lat_deg, -90, 90),
        "lon_deg": (state.lon_deg, -180, 360),
        "height_m": (state.height_m, -2e4, 1e5),
        "radius95_m": (state.radius95_m, 0, 3e7),
        "speed_mps": (state.speed_mps, 0, 2e3),
        "mount_rotation_deg": (math.hypot(*state.mount_rotation_deg or ()), 0, 360),
        "mount_sigma_deg": (state.mount_sigma_deg, 0, 360),
        "loop_delay_m": (state.loop_delay_m or 0, -1e6, 1e6),
        "loop_delay_sigma_m": (state.loop_delay_sigma_m, 0, 1e6),
        "oscillator_offset_ppm": (state.oscillator_offset_ppm or 0, -1e4, 1e4),
    }
    for name, (value, lowest, highest) in ranges.items():
        if not lowest <= value <= highest:
            raise InputError(f"{name} is out of range")
    return state

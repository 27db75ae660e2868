"""What may have caused a conflict. Each cause becomes a rival hypothesis, and the data then choose."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ntnfix.nav.hypothesis import Hypothesis
from ntnfix.nav.measurements import direction_from
from ntnfix.nav.state import (
    AZIMUTH,
    CLOCK_STEP,
    DRIFT_STEP,
    DROVE_OFF,
    ELEVATION,
    FAULTY,
    HEALED,
    MOVED,
    OUTLIER,
    PARKED,
    RANGE,
    RATE,
    TURNED,
)
from ntnfix.ntn_core.records import Event, Label

# The prior probability of each incident at one epoch. Only their orders of magnitude matter.
_PRIORS = {
    CLOCK_STEP: 2e-3,
    DRIFT_STEP: 1e-2,
    OUTLIER: 2e-2,
    MOVED: 2e-5,
    DROVE_OFF: 2e-5,
    PARKED: 1e-2,
    TURNED: 1e-4,
    FAULTY: 1e-4,
    HEALED: 1e-1,
}
_FAULTY_FROM_THE_START = 1e-2

# The metres of movement that one unit of each kind of innovation takes to explain.
_METRES_PER_UNIT = {AZIMUTH: 1.5e6, ELEVATION: 1.5e6, RATE: 250.0, RANGE: 1.5}
_LEAST_SIZE_M, _LARGEST_SIZE_M = 50.0, 500e3
_FIRST_ROWS = 3  # a first rate that was an outlier shows this soon
_LARGE_TURN_RAD = math.radians(10)

_NEWS = {
    CLOCK_STEP: ("clock_step", "The receiver's clock stepped, or samples were lost."),
    MOVED: ("moved", "The terminal seems to have been moved, unless the ephemeris is wrong."),
    DROVE_OFF: ("moved", "The terminal seems to be moving, though it was said to be static."),
    PARKED: ("stopped", "The terminal seems to be at rest again."),
    TURNED: (
        "turned",
        "The angles have jumped: the antenna was turned, or is on a side lobe or a reflection.",
    ),
    FAULTY: (
        "satellite_excluded",
        "Satellite {} is excluded: its ephemeris or clock contradicts the measurements.",
    ),
    HEALED: ("satellite_restored", "Satellite {} agrees with the measurements again."),
}


class Cause(NamedTuple):
    incident: int
    row: int
    size: float = 0.0
    prior: float | None = None  # where it differs from the incident's usual one


def event_of(time_s: float, incident: int, sat_id: Label) -> Event:
    code, text = _NEWS[incident]
    return Event(time_s, code, text.format(sat_id), warning=incident not in (PARKED, HEALED))


def causes(parent: Hypothesis, onset: int, last: int, kinds: set[int]) -> Iterator[Cause]:
    """Yield what could explain that one satellite's `kinds` have been off from row `onset` to `last`."""
    rows, state = parent.window.rows[: parent.window.count], parent.state
    own = np.flatnonzero(rows["slot"] == rows[last]["slot"])
    epoch = int(np.searchsorted(rows["time_s"], rows[onset]["time_s"]))
    innovation = parent.notes[last]["innovation"]
    size_m = max(abs(innovation[kind]) * _METRES_PER_UNIT[kind] for kind in kinds)
    size_m = min(max(size_m, _LEAST_SIZE_M), _LARGEST_SIZE_M)

    if RANGE in kinds:
        yield Cause(CLOCK_STEP, epoch)
    if RATE in kinds and (
        rows[last]["free_carrier"] or rows["new_carrier"][max(onset - _FIRST_ROWS, 0) : onset].any()
    ):
        yield Cause(DRIFT_STEP, epoch)
    if kinds & {AZIMUTH, ELEVATION}:
        yield Cause(TURNED, epoch, _turn_rad(parent, last))
    if RATE in kinds and not state["driving"]:
        yield Cause(DROVE_OFF, epoch)
    # A measurement that nothing could check was taken in, and the sound ones after it are being refused.
    if own[0] < onset and not rows[onset]["new_satellite"]:
        yield Cause(OUTLIER, int(own[own < onset][-1]))
    yield Cause(MOVED, epoch, size_m)
    if state["faulty_slot"] == rows[last]["slot"]:
        yield Cause(HEALED, onset)
    if not rows[onset]["new_satellite"]:
        yield Cause(FAULTY, onset, size_m)
    # Likewise, any satellite in view may have been believed while there was none to check it against.
    for slot in np.unique(rows["slot"][epoch:]):
        arrivals = np.flatnonzero((rows["slot"] == slot) & rows["new_satellite"])
        if len(arrivals):
            yield Cause(FAULTY, int(arrivals[-1]), size_m, _FAULTY_FROM_THE_START)


def _turn_rad(parent: Hypothesis, row: int) -> float:
    """Return the turn of the mount that would explain the row's azimuth, if the loose prior cannot."""
    measured = parent.window.rows[row]
    east, north, _ = direction_from(parent.normal, measured)
    turn_rad = math.remainder(
        math.atan2(east, north) - np.nan_to_num(measured["measured"][AZIMUTH]), math.tau
    )
    return turn_rad if abs(turn_rad) * math.hypot(east, north) > _LARGE_TURN_RAD else 0.0


def rival(parent: Hypothesis, cause: Cause) -> Hypothesis:
    """Return the hypothesis that is `parent` but for one more incident."""
    window, child = parent.window, parent.copy()
    note, row = child.notes[cause.row], window.rows[cause.row]
    note["incident"], note["incident_size"] = cause.incident, cause.size
    if cause.incident == TURNED:
        child.notes["mount_rad"][cause.row : window.count] = (0.0, 0.0, cause.size)
    child.log_prior += math.log(cause.prior or _PRIORS[cause.incident])
    child.born_s = window.time_s
    if cause.incident in _NEWS:
        child.news.append((window.time_s, cause.incident, int(row["slot"])))
    child.replay()
    return child

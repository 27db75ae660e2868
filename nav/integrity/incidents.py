"""What may have caused a conflict. Each cause becomes a rival hypothesis, and the data then choose."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ntnfix.nav.filter.hypothesis import Hypothesis
from ntnfix.nav.integrity.innovations import find_conflict
from ntnfix.nav.models.measurements import direction_from
from ntnfix.nav.models.state import (
    AZIMUTH,
    CLOCK_STEP,
    CRUISING,
    DRIFT_STEP,
    DROVE_OFF,
    ELEVATION,
    FAULTY,
    HEALED,
    KINDS,
    MOVED,
    OUTLIER,
    PARKED,
    RANGE,
    RATE,
    REFLECTED,
    TURNED,
)
from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event, Label

# The prior probability of each incident at one epoch. Only their orders of magnitude matter.
_PRIORS = {
    CLOCK_STEP: 5e-3,
    DRIFT_STEP: 1e-2,
    OUTLIER: 2e-2,
    MOVED: 5e-5,
    DROVE_OFF: 5e-5,
    CRUISING: 5e-5,
    PARKED: 1e-2,
    TURNED: 1e-4,
    FAULTY: 1e-4,
    REFLECTED: 1e-3,
    HEALED: 1e-1,
}
_FAULTY_FROM_THE_START, _MOVED_UNWATCHED = 1e-2, 3e-3
_MOVED_IN_A_LEAP = 1e-7  # an ephemeris can jump, and a terminal hardly
_MOVED_SUSPECTED = 0.5  # the last satellite's rates have hinted at it already
_FAULTY_RATE = 2e-3  # a range alone is more likely a clock step
_STILL_GOING = 3e-3  # a drive has become smooth
_FIRST_OUTLIER = 0.2  # of a satellite just found
_UNWATCHED_S = 10.0
_LEAP_S = 30.0  # a range that is further off than its rate takes it in this time has jumped
_PARKING_S = 60.0  # a terminal that drove off may have stopped by then; four times as long each time
_SATELLITES_FOR_HEIGHT = 3
_TROUBLES = (MOVED, DROVE_OFF, CRUISING, PARKED, FAULTY)
_ALL_KINDS = 2**KINDS - 1

# The metres of movement that one unit of each kind of innovation takes to explain.
_METRES_PER_MPS = 250.0
_METRES_PER_UNIT = {AZIMUTH: 1.5e6, ELEVATION: 1.5e6, RATE: _METRES_PER_MPS, RANGE: 1.5}
LEAST_SIZE_M, LEAST_MOVE_M, _LARGEST_SIZE_M = 50.0, 300.0, 500e3
_CRUISE_M, _LEANING_M = 1500.0, 20e3
_SURE_M = 1500.0  # a position this good comes from range and rate, and is finer than any angle
_CHAIN_STEP_M = 25.0  # no beam change makes a larger step
_FIRST_ROWS = 3  # a first rate that was an outlier shows this soon
_LARGE_TURN_RAD = math.radians(10)

_NEWS = {
    CLOCK_STEP: (EventCode.CLOCK_STEP, "The receiver's clock stepped, or samples were lost."),
    MOVED: (EventCode.MOVED, "The terminal seems to have been moved, unless the ephemeris is wrong."),
    DROVE_OFF: (
        EventCode.MOVED,
        "The terminal seems to be moving, or its clock is far less steady than stated.",
    ),
    CRUISING: (EventCode.MOVED, "The terminal seems to be moving steadily."),
    PARKED: (EventCode.STOPPED, "The terminal seems to be at rest again."),
    TURNED: (
        EventCode.TURNED,
        "The angles have jumped: the antenna was turned, or is on a side lobe or a reflection.",
    ),
    FAULTY: (
        EventCode.SATELLITE_EXCLUDED,
        "Satellite {} is excluded: its ephemeris or clock contradicts the measurements.",
    ),
    REFLECTED: (EventCode.REFLECTION, "Satellite {} is excluded: it seems to be heard by a reflection."),
    HEALED: (EventCode.SATELLITE_RESTORED, "Satellite {} agrees with the measurements again."),
}


class Cause(NamedTuple):
    incident: int
    row: int
    size: float = 0.0
    prior: float | None = None  # where it differs from the incident's usual one


class _Conflict(NamedTuple):
    """Some kinds of one satellite's measurements have been off from row `onset` to row `last`."""

    kinds: set[int]
    onset: int
    last: int
    epoch: int  # the first rows of their epochs
    last_epoch: int
    before: int | None  # the satellite's last row before it, unless it has just arrived
    innovation: np.ndarray  # of the last row
    size_m: float  # of a move or a fault that would explain it


def event_of(time_s: float, incident: int, sat_id: Label) -> Event:
    code, text = _NEWS[incident]
    return Event(time_s, code, text.format(sat_id), warning=incident not in (PARKED, HEALED))


def causes(head: Hypothesis, first: int, move_suspected: bool) -> list[Cause]:
    """Return what to suppose against a hypothesis after the epoch whose rows begin at `first`.

    A conflict that goes on is looked into again each time that its age has doubled, and at once if it
    spreads to another kind of measurement.
    """
    window = head.window
    rows, notes = window.rows[: window.count], head.notes[: window.count]
    onset, _, kinds = conflict = find_conflict(rows, notes, first, _ALL_KINDS)
    new_kinds, head.doubted_kinds = kinds & ~head.doubted_kinds, kinds
    waited_s = window.time_s - head.doubted_s
    if kinds and (new_kinds or waited_s >= head.doubted_s - rows[onset]["time_s"]):
        head.doubted_s = window.time_s
        found = [conflict]
        if new_kinds not in (0, kinds):  # it may have a cause of its own
            found.append(find_conflict(rows, notes, first, new_kinds))
        supposed: list[Cause] = []
        for each in (_describe(head, *each) for each in found):
            supposed += [*_signal_causes(head, each), *_place_causes(head, each, move_suspected)]
        return list(dict.fromkeys(supposed))
    if waited_s >= _PARKING_S * 4**head.stops and not window.driving and head.state["driving"]:
        head.doubted_s = window.time_s
        # To one satellite, a steady velocity looks like rest.
        steady = [] if head.state["cruising"] else [Cause(CRUISING, first, prior=_STILL_GOING)]
        return [Cause(PARKED, first), *steady]
    return _height_causes(head, first) if head.height_off_m > LEAST_SIZE_M else []


def _height_causes(head: Hypothesis, first: int) -> list[Cause]:
    """Return, once, what else looks like a wrong height: one faulty satellite among a few, or a cruise."""
    if head.window.count - first >= _SATELLITES_FOR_HEIGHT:
        if not head.height_doubted:
            head.height_doubted = True
            return list(
                _faulty_from_the_start(head.window.rows[: head.window.count], first, head.height_off_m)
            )
    elif not (head.rest_doubted or head.state["driving"]):
        head.rest_doubted = True
        return [Cause(CRUISING, 0, _CRUISE_M, _MOVED_UNWATCHED)]
    return []


def _describe(head: Hypothesis, onset: int, last: int, mask: int) -> _Conflict:
    rows, state = head.window.rows[: head.window.count], head.state
    kinds = {kind for kind in range(KINDS) if mask >> kind & 1}
    epoch, last_epoch = np.searchsorted(rows["time_s"], rows["time_s"][[onset, last]]).tolist()
    innovation = head.notes[last]["innovation"]
    size_m = max(abs(innovation[kind]) * _METRES_PER_UNIT[kind] for kind in kinds)
    blamed_m = state["fault_m"] if state["faulty_slot"] == rows[last]["slot"] else 0.0
    size_m = min(max(size_m, blamed_m, LEAST_SIZE_M), _LARGEST_SIZE_M)
    earlier = np.flatnonzero(rows["slot"][:onset] == rows[last]["slot"])
    before = None if rows[onset]["new_satellite"] or len(earlier) == 0 else int(earlier[-1])
    return _Conflict(kinds, onset, last, epoch, last_epoch, before, innovation, size_m)


def _signal_causes(head: Hypothesis, conflict: _Conflict) -> Iterator[Cause]:
    """Yield what may have befallen the clock, the antenna or the path."""
    kinds, onset, last, epoch, last_epoch, before, innovation, _ = conflict
    rows = head.window.rows[: head.window.count]
    if RANGE in kinds:
        yield Cause(CLOCK_STEP, epoch)
    if RATE in kinds and (rows[last]["free_carrier"] or rows["new_carrier"][:onset][-_FIRST_ROWS:].any()):
        yield Cause(DRIFT_STEP, epoch)
    if kinds & {AZIMUTH, ELEVATION}:
        yield Cause(TURNED, epoch, _turn_rad(head, last))
        if last_epoch > epoch:  # a turn takes time, and the first angles may have been measured during it
            yield Cause(TURNED, last_epoch, _turn_rad(head, last))
        if RANGE in kinds and innovation[RANGE] > 0:
            yield Cause(REFLECTED, onset, min(max(innovation[RANGE], LEAST_SIZE_M), _LARGEST_SIZE_M))
        elif rows["new_clock"][max(onset - 1, 0) :].any():  # the receiver took the longer path for a step
            yield Cause(REFLECTED, onset, LEAST_SIZE_M)
    if head.state["faulty_slot"] == rows[last]["slot"]:
        yield Cause(HEALED, onset)
    if before is not None:
        # A measurement that nothing could check was taken in, and the sound ones after it are being refused.
        yield Cause(OUTLIER, before, prior=_FIRST_OUTLIER if rows[before]["new_satellite"] else None)


def _place_causes(head: Hypothesis, conflict: _Conflict, move_suspected: bool) -> Iterator[Cause]:
    """Yield how the terminal, or else the satellite, may not be where it was thought to be."""
    kinds, onset, _, epoch, last_epoch, before, innovation, size_m = conflict
    rows, state = head.window.rows[: head.window.count], head.state
    if RATE in kinds and (state["cruising"] or not state["driving"]):
        yield Cause(DROVE_OFF, epoch)

    # One satellite does not show a slow move: all of it comes to light at the next handover.
    unwatched = before is None or rows[onset]["time_s"] - rows[before]["time_s"] > _UNWATCHED_S
    prior = _MOVED_UNWATCHED if unwatched or head.is_troubled else None
    if unwatched and move_suspected:
        prior = _MOVED_SUSPECTED
    move_m, ranged = max(size_m, LEAST_MOVE_M), bool(kinds & {RANGE, RATE})
    leapt = not unwatched and RANGE in kinds and not abs(innovation[RANGE]) < _LEAP_S * abs(innovation[RATE])
    # Angles alone speak of a cruise only by leaning slowly away from a known position and mount.
    leaning = size_m < _LEANING_M and head.sigma_m < _SURE_M and not state["turned"]
    if (ranged or leaning) and not (leapt or head.window.driving):
        yield Cause(CRUISING, max(epoch - 1, 0), move_m, prior)
        if not head.notes[0]["driving"] and (before is None or head.holds_all_the_past):
            yield Cause(CRUISING, 0, move_m, prior)

    if not (unwatched or ranged or math.isnan(innovation[RATE])) and head.sigma_m < _SURE_M:
        return  # a sudden move or a wrong orbit that shows in the angles would show in the rate too
    if before is not None:
        yield Cause(FAULTY, onset, size_m, _FAULTY_RATE if RATE in kinds else None)
    yield from _faulty_from_the_start(rows, epoch, size_m)
    prior = _MOVED_IN_A_LEAP if leapt else prior
    yield Cause(MOVED, epoch, move_m, prior)
    if RATE in kinds:  # the first rates may have been measured on the way
        yield Cause(MOVED, last_epoch, move_m, prior)


def _faulty_from_the_start(rows: np.ndarray, first: int, size_m: float) -> Iterator[Cause]:
    """Any satellite in view may have been believed while there was none to check it against."""
    for slot in np.unique(rows["slot"][first:]):
        arrivals = np.flatnonzero((rows["slot"] == slot) & rows["new_satellite"])
        if len(arrivals):
            yield Cause(FAULTY, int(arrivals[-1]), size_m, _FAULTY_FROM_THE_START)


@kernel()
def unexplained_m(notes: np.ndarray) -> float:
    """Return the least move that would explain an epoch whose every rate was refused, and no range used.

    For any other epoch, return zero.
    """
    least_m = math.inf
    for index in range(len(notes)):
        note = notes[index]
        if note.used[RATE] or note.used[RANGE]:
            return 0.0
        if not math.isnan(note.innovation[RATE]):
            least_m = min(least_m, abs(note.innovation[RATE]) * _METRES_PER_MPS, _LARGEST_SIZE_M)
    return least_m if math.isfinite(least_m) else 0.0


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
    child.stops += cause.incident == PARKED
    if cause.incident == TURNED:
        child.turns += 1
        child.notes["mount_rad"][cause.row : window.count] = (0.0, 0.0, cause.size)
    child.log_prior += math.log(cause.prior or _PRIORS[cause.incident])
    child.born_s, child.doubted_kinds = window.time_s, 0
    if cause.incident in (MOVED, CRUISING) and not parent.state["driving"] and parent.sigma_m < _SURE_M:
        child.left_s, child.left = window.time_s, parent.components[0].copy()
    note["detached"] |= cause.incident in (MOVED, CRUISING) and cause.size > parent.sigma_m
    # A step of the clock just at a handover spoils the best measurement that there is, or was none.
    at_handover = window.rows["new_satellite"][1 : cause.row + 1][-_FIRST_ROWS:].any()
    if cause.incident in _TROUBLES or (cause.incident == CLOCK_STEP and at_handover):
        child.troubled_s = window.time_s
    beam_change = row["unnamed_beam"] and abs(note["innovation"][RANGE]) < _CHAIN_STEP_M
    if cause.incident in _NEWS and not (cause.incident == CLOCK_STEP and beam_change):
        child.news.append((window.time_s, cause.incident, int(row["slot"])))
    child.replay()
    return child

"""How a terminal may not be where it was thought to be."""

import math
from collections.abc import Iterator
from typing import Self

import numpy as np

from ntnfix.nav.filter.hypothesis import Hypothesis
from ntnfix.nav.integrity.conflict import LEAST_MOVE_M, LEAST_SIZE_M, SURE_M, Conflict
from ntnfix.nav.integrity.incident import Incident
from ntnfix.nav.models import error_model as models
from ntnfix.nav.models.state import AT_REST, CRUISING, DRIVING, RANGE, RATE, Struct
from ntnfix.ntn_core.messages.events import EventCode

_MOVE_PRIOR = 5e-5  # a design choice: once in five hours
_UNWATCHED_PRIOR = 3e-3  # one satellite does not show a slow move: all of it shows at the next handover
_SUSPECTED_PRIOR = 0.5  # after rates that only a move or a restless clock explains
_LEAP_S = 30.0  # a range that is further off than its rate takes it in this time has jumped
_CRUISE_M = 1500.0  # how far a terminal cruises before a handover shows it: 7 m/s for a pass
_TILTED_M = 400e3  # how far three sigmas of the loose prior on the tilt move a place, and a little more
_PARKING_S = 60.0  # a terminal that drove off may have stopped by then; four times as long each time


def _leapt(conflict: Conflict) -> bool:
    innovation = conflict.innovation
    steady = abs(innovation[RANGE]) < _LEAP_S * abs(innovation[RATE])
    return not conflict.unwatched and RANGE in conflict.kinds and not steady


def _move_prior(conflict: Conflict, hypothesis: Hypothesis) -> float:
    if conflict.unwatched and conflict.move_suspected:
        return _SUSPECTED_PRIOR
    return _UNWATCHED_PRIOR if conflict.unwatched or hypothesis.has_recent_fault else _MOVE_PRIOR


def _seems_to_drive(hypothesis: Hypothesis) -> bool:
    """Say whether a terminal that was declared static has been under way for a good while."""
    window = hypothesis.window
    long_enough = window.time_s - hypothesis.born_s >= _PARKING_S * 4 ** hypothesis.count(Stopped)
    return bool(hypothesis.state["driving"] and not window.driving and long_enough)


def _may_hide_motion(hypothesis: Hypothesis) -> bool:
    """Say whether a loose error model may be standing in for a motion that has gone on all along."""
    model, sources = hypothesis.model, (models.TIME, models.FREQUENCY, models.ORBIT, models.OSCILLATOR)
    return (
        not hypothesis.state["driving"]
        and model[models.TIME] != models.OWN_TIME  # no motion explains milliseconds
        and hypothesis.window.models.is_far_from_first(model, *sources)
    )


class Moved(Incident):
    code, cause, shifts_position = EventCode.MOVED, "a move of the terminal", True
    text = "The terminal seems to have been moved, unless the ephemeris is wrong."

    @classmethod
    def explaining(cls, conflict: Conflict, hypothesis: Hypothesis) -> Iterator[Self]:
        # A move that shows in the angles would show in the rate too, once the position is known.
        angles_decide = (
            conflict.unwatched or math.isnan(conflict.innovation[RATE]) or hypothesis.sigma_m > SURE_M
        )
        if not (conflict.in_ranging or (conflict.in_angles and angles_decide)):
            return
        # An ephemeris can jump, and a terminal hardly.
        prior = 1e-7 if _leapt(conflict) else _move_prior(conflict, hypothesis)
        size_m = max(conflict.size_m, LEAST_MOVE_M)
        yield cls(conflict.epoch, prior, size_m)
        if RATE in conflict.kinds:  # the first rates may have been measured on the way
            yield cls(conflict.last_epoch, prior, size_m)

    @classmethod
    def suspected(cls, hypothesis: Hypothesis) -> Iterator[Self]:
        """A handover would show the move that was suspected, unless a loose network has taken the blame."""
        rows, space = hypothesis.window.filled, hypothesis.window.models
        arrivals = np.flatnonzero(rows["new_satellite"][1:]) + 1
        if len(arrivals) and _may_hide_motion(hypothesis):
            epoch = int(np.searchsorted(rows["time_s"], rows["time_s"][arrivals[-1]]))
            for tightest in space.networks(hypothesis.model)[-1:]:
                yield cls(epoch, _SUSPECTED_PRIOR, LEAST_MOVE_M, tightest)

    def mark(self, note: Struct, hypothesis: Hypothesis) -> None:
        note["move_m"] = self.size
        note["detached"] |= self.size > hypothesis.sigma_m
        if not hypothesis.state["driving"] and hypothesis.sigma_m < SURE_M:
            hypothesis.left_s, hypothesis.left = hypothesis.window.time_s, hypothesis.components[0].copy()


class Cruising(Moved):
    """To one satellite, a steady velocity looks like rest."""

    text = "The terminal seems to be moving steadily."

    @classmethod
    def explaining(cls, conflict: Conflict, hypothesis: Hypothesis) -> Iterator[Self]:
        if not conflict.in_ranging or _leapt(conflict) or hypothesis.window.driving:
            return
        prior, size_m = _move_prior(conflict, hypothesis), max(conflict.size_m, LEAST_MOVE_M)
        yield cls(max(conflict.epoch - 1, 0), prior, size_m)
        if not hypothesis.notes[0]["driving"] and (conflict.before is None or hypothesis.holds_all_the_past):
            yield cls(0, prior, size_m)

    @classmethod
    def hidden(cls, hypothesis: Hypothesis, first: int) -> Iterator[Self]:
        if _seems_to_drive(hypothesis) and not hypothesis.state["cruising"]:
            yield cls(first, _UNWATCHED_PRIOR)  # a drive has become smooth
        elif not hypothesis.state["driving"] and hypothesis.height_off_m > LEAST_SIZE_M:
            yield cls(0, _UNWATCHED_PRIOR, _CRUISE_M)
        if _may_hide_motion(hypothesis):
            yield cls(0, _UNWATCHED_PRIOR, _CRUISE_M, hypothesis.window.models.first)

    def mark(self, note: Struct, hypothesis: Hypothesis) -> None:
        super().mark(note, hypothesis)
        note["motion"] = CRUISING


class MirrorPosition(Incident):
    """The terminal is across the ground track, where one pass's ranges fit too, and its mount is tilted."""

    @classmethod
    def hidden(cls, hypothesis: Hypothesis, first: int) -> Iterator[Self]:
        one_pass = hypothesis.holds_all_the_past and not hypothesis.window.filled["new_satellite"][1:].any()
        if one_pass and 2 * hypothesis.sigma_m < hypothesis.distance_m(_mirror(hypothesis)) < _TILTED_M:
            yield cls(0, 1.0, model=hypothesis.model)

    def mark(self, note: Struct, hypothesis: Hypothesis) -> None:
        count = hypothesis.window.count
        hypothesis.notes["origin"][:count] += _mirror(hypothesis) - hypothesis.normal


def _mirror(hypothesis: Hypothesis) -> np.ndarray:
    row, normal = hypothesis.window.rows[hypothesis.window.count // 2], np.array(hypothesis.normal)
    across = np.cross(row["position_m"], row["velocity_mps"])
    return normal - 2 * across * (normal @ across) / max(across @ across, 1.0)


class DroveOff(Incident):
    code, cause, shifts_position = EventCode.MOVED, "a move of the terminal", True
    text = "The terminal seems to be moving, or its clock is far less steady than stated."

    @classmethod
    def explaining(cls, conflict: Conflict, hypothesis: Hypothesis) -> Iterator[Self]:
        state = hypothesis.state
        if RATE in conflict.kinds and (state["cruising"] or not state["driving"]):
            yield cls(conflict.epoch, _MOVE_PRIOR)

    @classmethod
    def hidden(cls, hypothesis: Hypothesis, first: int) -> Iterator[Self]:
        if _may_hide_motion(hypothesis):
            yield cls(0, _MOVE_PRIOR, model=hypothesis.window.models.first)

    def mark(self, note: Struct, hypothesis: Hypothesis) -> None:
        note["motion"] = DRIVING


class Stopped(Incident):
    code, warning, shifts_position = EventCode.STOPPED, False, True
    text = "The terminal seems to be at rest again."

    @classmethod
    def hidden(cls, hypothesis: Hypothesis, first: int) -> Iterator[Self]:
        if _seems_to_drive(hypothesis):
            yield cls(first, 1e-2)

    def mark(self, note: Struct, hypothesis: Hypothesis) -> None:
        note["motion"] = AT_REST

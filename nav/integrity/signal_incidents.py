"""What may befall the clock, the antenna, the path, a satellite or a sensor."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ntnfix.nav.filter.hypothesis import Hypothesis
from ntnfix.nav.integrity.conflict import LARGEST_SIZE_M, LEAST_SIZE_M, METRES_PER_UNIT, Conflict
from ntnfix.nav.integrity.incident import Incident
from ntnfix.nav.models import error_model as models
from ntnfix.nav.models.measurements import direction_from
from ntnfix.nav.models.state import (
    AZIMUTH,
    FIRST_SLOT,
    NO_SLOT,
    RANGE,
    RATE,
    ROUND_TRIP,
    SATELLITE_FREQUENCY,
    SATELLITE_TIME,
    SIDESLIP,
    SLOT_STATES,
    SPEED,
    Struct,
)
from ntnfix.ntn_core.messages.events import EventCode

_FIRST_ROWS = 3  # a first measurement that was wrong shows this soon
_LARGE_TURN_RAD = math.radians(10)  # the loose prior on the heading
_FLAW_SIGMAS = 3.0  # a design choice: under this, the usual error explains it
_SATELLITES_TO_OUTVOTE = 3  # two against one
_UNCHECKED_ROUND_TRIPS = 4  # three fit any position and height, and the fourth checks them
_SLIP_M = 2000.0  # a repeat of a short preamble is 1249 m at 120 kHz, and twice that at 60 kHz


class ClockStep(Incident):
    code, cause = EventCode.CLOCK_STEP, "a step of the receiver's clock"
    text = "The receiver's clock stepped, or samples were lost."

    @classmethod
    def explaining(cls, conflict: Conflict, hypothesis: Hypothesis) -> Iterator[Self]:
        if RANGE in conflict.kinds:
            yield cls(conflict.epoch, 5e-3)

    def mark(self, note: Struct, hypothesis: Hypothesis) -> None:
        note["restart_bias"] = True
        # A step just at a handover spoils the best measurement that there is, or was none.
        if hypothesis.window.rows["new_satellite"][1 : self.row + 1][-_FIRST_ROWS:].any():
            hypothesis.fault_s = hypothesis.window.time_s


class CarrierStep(Incident):
    """The oscillator of an LNB or of an unstable transmitter jumped, or the very first rate was wrong."""

    @classmethod
    def explaining(cls, conflict: Conflict, hypothesis: Hypothesis) -> Iterator[Self]:
        rows = hypothesis.window.rows
        just_started = rows["new_carrier"][: conflict.onset][-_FIRST_ROWS:].any()
        free = (
            rows[conflict.last]["free_carrier"]
            or hypothesis.model[models.TRANSPONDER] in models.UNSTEADY_CARRIERS
        )
        if RATE in conflict.kinds and (free or just_started):
            yield cls(conflict.epoch, 1e-2)

    def mark(self, note: Struct, hypothesis: Hypothesis) -> None:
        note["restart_drift"] = True


class Outlier(Incident):
    """A measurement that nothing could check was taken in, and the sound ones after it are being refused."""

    @classmethod
    def explaining(cls, conflict: Conflict, hypothesis: Hypothesis) -> Iterator[Self]:
        if conflict.before is not None and conflict.kinds != {ROUND_TRIP}:
            just_found = hypothesis.window.rows[conflict.before]["new_satellite"]
            yield cls(conflict.before, 0.2 if just_found else 2e-2)

    def mark(self, note: Struct, hypothesis: Hypothesis) -> None:
        note["outlier"] = True


class Turned(Incident):
    code, cause = EventCode.TURNED, "a turn of the antenna"
    text = "The angles have jumped: the antenna was turned, or is on a side lobe or a reflection."

    @classmethod
    def explaining(cls, conflict: Conflict, hypothesis: Hypothesis) -> Iterator[Self]:
        if not conflict.in_angles:
            return
        row = hypothesis.window.rows[conflict.last]
        east, north, _ = direction_from(np.array(hypothesis.normal), row)
        turn_rad = math.remainder(math.atan2(east, north) - np.nan_to_num(row["measured"][AZIMUTH]), math.tau)
        beyond_prior = abs(turn_rad) * math.hypot(east, north) > _LARGE_TURN_RAD
        # A turn takes time, and the first angles may have been measured during it.
        for epoch in (conflict.epoch, conflict.last_epoch):
            yield cls(epoch, 1e-4, turn_rad if beyond_prior else 0.0)

    def mark(self, note: Struct, hypothesis: Hypothesis) -> None:
        note["turned"], note["turn_rad"] = True, self.size
        hypothesis.notes["mount_rad"][self.row : hypothesis.window.count] = (0.0, 0.0, self.size)


def _clock_restarted(conflict: Conflict, hypothesis: Hypothesis) -> bool:
    return bool(hypothesis.window.filled["new_clock"][max(conflict.onset - 1, 0) :].any())


class ArrayFlaw(Incident):
    """A radome's errors are not Gaussian: at a seam or a rib, they are several times the usual."""

    cause = "a flaw of the array or its radome"

    @classmethod
    def explaining(cls, conflict: Conflict, hypothesis: Hypothesis) -> Iterator[Self]:
        size_rad = _FLAW_SIGMAS * hypothesis.window.budget(hypothesis.model)["array_rad"]
        path_jumped = RANGE in conflict.kinds or _clock_restarted(conflict, hypothesis)
        if conflict.in_angles and size_rad and not path_jumped:
            yield cls(conflict.onset, 3e-2 if conflict.before is None else 1e-3, size_rad)

    def mark(self, note: Struct, hypothesis: Hypothesis) -> None:
        note["array_rad"] = self.size


class Reflection(Incident):
    code, cause, of_one_satellite = EventCode.REFLECTION, "a reflection", True
    text = "Satellite {} is excluded: it seems to be heard by a reflection."

    @classmethod
    def explaining(cls, conflict: Conflict, hypothesis: Hypothesis) -> Iterator[Self]:
        if not conflict.in_angles:
            return
        if RANGE in conflict.kinds and conflict.innovation[RANGE] > 0:
            yield cls(
                conflict.onset, 1e-3, min(max(conflict.innovation[RANGE], LEAST_SIZE_M), LARGEST_SIZE_M)
            )
        elif _clock_restarted(conflict, hypothesis):
            yield cls(conflict.onset, 1e-3, LEAST_SIZE_M)  # the receiver took the longer path for a step
        if conflict.before is None and hypothesis.state["reflected"].any():
            # Whatever reflected the last satellite still stands.
            yield cls(conflict.onset, 0.2, float(hypothesis.state["fault_m"].max()))

    def mark(self, note: Struct, hypothesis: Hypothesis) -> None:
        note["fault_m"], note["reflected"] = self.size, True


class FaultySatellite(Incident):
    code, cause = EventCode.SATELLITE_EXCLUDED, "a wrong ephemeris or satellite clock"
    text = "Satellite {} is excluded: its ephemeris or clock contradicts the measurements."
    of_one_satellite = shifts_position = True

    @classmethod
    def explaining(cls, conflict: Conflict, hypothesis: Hypothesis) -> Iterator[Self]:
        if not conflict.in_ranging:
            return
        if conflict.before is not None:
            # A range alone is more likely a clock step.
            yield cls(conflict.onset, 2e-3 if RATE in conflict.kinds else 1e-4, conflict.size_m)
        yield from cls._since_arrival(hypothesis.window.filled, conflict.epoch, conflict.size_m)

    @classmethod
    def hidden(cls, hypothesis: Hypothesis, first: int) -> Iterator[Self]:
        """A faulty satellite looks like a loose network, or among a few others like a wrong height."""
        rows, space, model = hypothesis.window.filled, hypothesis.window.models, hypothesis.model
        faults_m = hypothesis.state["fault_m"]
        if faults_m.any() and space.is_far_from_first(model, models.TIME, models.FREQUENCY, models.ORBIT):
            # Whatever spoilt the last satellite's ephemeris may have spoilt this one's.
            for each in cls._since_arrival(rows, first, float(faults_m.max())):
                if not faults_m[rows[each.row]["slot"]]:
                    yield from (replace(each, model=tightest) for tightest in space.networks(model)[-1:])
        if len(rows) - first < _SATELLITES_TO_OUTVOTE:
            return
        if hypothesis.height_off_m > LEAST_SIZE_M:
            yield from cls._since_arrival(rows, first, hypothesis.height_off_m)
        for source, state in ((models.TIME, SATELLITE_TIME), (models.FREQUENCY, SATELLITE_FREQUENCY)):
            if space.is_far_from_first(model, source):
                slots = rows["slot"][first:]
                offsets = hypothesis.state["x"][FIRST_SLOT + SLOT_STATES * slots + state]
                apart = np.abs(offsets - np.median(offsets))
                size_m = apart.max() * METRES_PER_UNIT[RANGE if source == models.TIME else RATE]
                tight = models.changed(model, {source: space.first[source]})
                for each in cls._since_arrival(rows, first, min(max(size_m, LEAST_SIZE_M), LARGEST_SIZE_M)):
                    if rows[each.row]["slot"] == slots[apart.argmax()]:
                        yield replace(each, model=tight)

    @classmethod
    def _since_arrival(cls, rows: np.ndarray, first: int, size_m: float) -> Iterator[Self]:
        """Any satellite in view may have been believed while there was none to check it against."""
        for slot in np.unique(rows["slot"][first:]):
            arrivals = np.flatnonzero((rows["slot"] == slot) & rows["new_satellite"])
            if len(arrivals):
                yield cls(int(arrivals[-1]), 1e-2, size_m)

    def mark(self, note: Struct, hypothesis: Hypothesis) -> None:
        note["fault_m"] = self.size


class Recovered(Incident):
    code, warning, of_one_satellite = EventCode.SATELLITE_RESTORED, False, True
    text = "Satellite {} agrees with the measurements again."

    @classmethod
    def explaining(cls, conflict: Conflict, hypothesis: Hypothesis) -> Iterator[Self]:
        slot = hypothesis.window.rows[conflict.last]["slot"]
        if slot != NO_SLOT and hypothesis.state["fault_m"][slot] > 0:
            yield cls(conflict.onset, 0.1)

    def mark(self, note: Struct, hypothesis: Hypothesis) -> None:
        note["recovered"] = True


@dataclass(frozen=True)
class RangeSlip(Incident):
    """The round trips from `row` on are whole repeats of the preamble off, until the row `end` if any."""

    end: int | None = None

    code, cause = EventCode.RANGE_SLIP, "a round trip that is a repeat of the preamble off"
    text = "Round trips are off by kilometres, as by a repeat of the preamble; they no longer set the range."

    @classmethod
    def explaining(cls, conflict: Conflict, hypothesis: Hypothesis) -> Iterator[Self]:
        if ROUND_TRIP in conflict.kinds:
            size_m = max(abs(conflict.innovation[ROUND_TRIP]), _SLIP_M)
            yield cls(conflict.onset, 2e-3, size_m)
            if hypothesis.count(cls):
                yield cls(conflict.onset, 0.2)  # they are right again
            for earliest in cls.hidden(hypothesis, conflict.onset):
                # A poor position fits the first sound ones too, so the slip may have ended before it showed.
                ends = _ranged(hypothesis, conflict.onset + 1)[1:][-_UNCHECKED_ROUND_TRIPS:]
                yield from (replace(earliest, end=end) for end in ends)
        if conflict.in_ranging:
            yield from cls.hidden(hypothesis, conflict.onset)

    @classmethod
    def hidden(cls, hypothesis: Hypothesis, first: int) -> Iterator[Self]:
        """The first round trip comes while the position is too poor to check it."""
        ranged = _ranged(hypothesis, hypothesis.window.count)
        if ranged and hypothesis.holds_all_the_past and not hypothesis.count(cls):
            # They may have dragged the position far, and made a restless oscillator look steady.
            level = max(hypothesis.model[models.OSCILLATOR], models.OUTDOOR_TCXO)
            for model in {hypothesis.model, models.changed(hypothesis.model, {models.OSCILLATOR: level})}:
                yield cls(ranged[0], 2e-2, _SLIP_M, model)

    def mark(self, note: Struct, hypothesis: Hypothesis) -> None:
        note["restart_slip"], note["slip_m"] = True, self.size
        if self.end is not None:
            last = hypothesis.notes[self.end]
            last["supposed"] = last["restart_slip"] = True


def _ranged(hypothesis: Hypothesis, count: int) -> list[int]:
    """Return which of the first `count` rows have a round trip."""
    return np.flatnonzero(~np.isnan(hypothesis.window.rows["measured"][:count, ROUND_TRIP])).tolist()


class FaultySpeedSensor(Incident):
    code, cause = EventCode.SENSOR_DROPPED, "a faulty speed log"
    text = "The speed log contradicts the satellite, and is no longer used."
    _kinds: tuple[int, ...] = (SPEED,)

    @classmethod
    def explaining(cls, conflict: Conflict, hypothesis: Hypothesis) -> Iterator[Self]:
        if not np.isnan(conflict.innovation[cls._kinds[-1]]) and conflict.kinds - {AZIMUTH, AZIMUTH + 1}:
            yield cls(conflict.epoch, 1e-4)
            if conflict.unwatched:
                yield cls(0, 1e-2)

    def mark(self, note: Struct, hypothesis: Hypothesis) -> None:
        note["drop_kinds"] |= sum(1 << kind for kind in self._kinds)


class FaultyCompass(FaultySpeedSensor):
    cause = "a faulty compass"
    text = "The compass contradicts the satellite, and no longer aids the position."
    _kinds = (SPEED, SIDESLIP)

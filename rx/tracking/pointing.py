"""Where the terminal's beam points for one cell: onto the main lobe, and then around its peak."""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ntnfix.rx.dwell_requests import KIND_BITS, DwellKind
from ntnfix.rx.tracking import cross_scan
from ntnfix.rx.tracking.cross_scan import CrossScan
from ntnfix.rx.tracking.loops import EAST, NORTH, Loop, rate_at, variance_at
from ntnfix.rx.tracking.monopulse import DITHER, DITHER_CYCLE, width_wavelengths
from ntnfix.rx.tracking.structs import TRACKED_BLOCK
from ntnfix.rx.tracking.tracking_channel import TrackingChannel

# A quarter of the aperture has 1/16 of the gain, and a main lobe that covers the first three side lobes.
_WIDE_APERTURE = 0.25
_WIDE_RATIO = 0.35  # the wide beam gives 0.08 of the narrow one's energy on the main lobe, and 0.9 off it
_CHECK_EVERY = 6 * len(DITHER_CYCLE) + 1  # blocks: whole dither cycles, and one for the check
_FEWEST_TO_WIDEN = 8  # elements a side, of which that quarter is two
# The rest are design choices.
_URGENT_CHECK_EVERY = 5  # while the cell is silent or faded
_FADED = 0.25  # 6 dB, which is more than the dither costs and less than a side lobe's 13 dB
_CHECK_REST_S = 20.0  # after a false alarm, since this antenna may be unable to widen its beam
_HORIZON_STEPS = 1.25  # of the dither, from its centre to the horizon
_MAX_SCAN_ROUNDS = 4  # each can move the beam by several lobes
# A satellite moves on during a slow scan, which therefore takes fewer and wider steps.
_SLOW_PERIOD_S = 0.03
_QUICK_SCAN, _SLOW_SCAN = (0.7, 5), (0.5, 3)  # the aperture, and the steps along each arm


class PointingState(Enum):
    COARSE = auto()  # as the search left it, while the SSB period is measured
    SCANNING = auto()  # a cross scan looks for the main lobe
    TRACKING = auto()  # monopulse keeps the beam on the peak. An antenna that does not steer stays here
    SUSPECT = auto()  # the same, after one lobe check that suggests a side lobe


class Aim(NamedTuple):
    """How to receive one block."""

    u: float
    v: float
    aperture: float
    tag: int


def elevation_deg(u: float, v: float) -> float:
    return math.degrees(math.acos(min(math.hypot(u, v), 1.0)))


class Pointing:
    def __init__(self, channel: TrackingChannel, coarse_aperture: float) -> None:
        self._channel, self._array = channel, channel.geometry.info.array
        self._width = width_wavelengths(self._array) if self._array else 0.0
        self._widens = self._array is not None and self._array.elements_per_side >= _FEWEST_TO_WIDEN
        self._coarse_aperture = coarse_aperture
        self._state = PointingState.COARSE
        self._scan_shape = _QUICK_SCAN
        self._scan: CrossScan | None = None
        self._scanned = np.zeros(0, TRACKED_BLOCK)
        self._check_from_s = channel.started_s
        self._main_lobe_energy = 0.0  # when the beam was last known to be on the main lobe

    @property
    def state(self) -> PointingState:
        return self._state

    @property
    def tracking(self) -> bool:
        return self._state is PointingState.TRACKING or self._state is PointingState.SUSPECT

    @property
    def faded(self) -> bool:
        """Whether the cell has faded since the last lobe check, as it would on a side lobe."""
        return self._channel.energy < _FADED * self._main_lobe_energy

    def aim(self, count: int, time_s: float, heard: bool) -> Aim:
        """Return the beam for the cell's block number `count`, which arrives at `time_s`."""
        coarse = self._state is PointingState.COARSE
        if self._array is None:
            return Aim(0.0, 0.0, 1.0, DwellKind.PERIOD if coarse else DwellKind.TRACK)
        if self._scan is not None:
            u, v = self._scan.points[count % len(self._scan.points)]
            return Aim(u, v, self._scan.aperture, _tag(self._scan))
        u, v = self._channel.direction(time_s)
        step = DITHER / self._width
        # A beam that is steered past the horizon hears nothing, so near it the whole dither is moved inward.
        beyond = max(math.hypot(u, v) / (1 - _HORIZON_STEPS * step), 1.0)
        u, v = u / beyond, v / beyond
        if coarse:
            return Aim(u, v, self._coarse_aperture, DwellKind.PERIOD)
        check_every = _CHECK_EVERY if heard and not self.faded else _URGENT_CHECK_EVERY
        if count % check_every == 0 and self._widens:
            return Aim(u, v, _WIDE_APERTURE, DwellKind.LOBE_CHECK)
        if self._array.subarrays_per_side > 1:
            return Aim(u, v, 1.0, DwellKind.TRACK)
        east, north = DITHER_CYCLE[(count % check_every - 1) % len(DITHER_CYCLE)]
        return Aim(u + east * step, v + north * step, 1.0, DwellKind.TRACK)

    def start(self, period_s: float) -> None:
        """The period is known. Scan, unless the direction is known well enough to be on the main lobe."""
        channel = self._channel
        self._state = PointingState.TRACKING
        self._scan_shape = _SLOW_SCAN if period_s > _SLOW_PERIOD_S else _QUICK_SCAN
        if math.sqrt(channel.loops[EAST].p00) * self._width > 3 * cross_scan.SIGMA:
            self._start_scan(channel.direction(channel.heard_s))

    def update(self) -> bool:
        """Take the outcome of a batch. Return True if the beam turns out to be on a side lobe."""
        channel = self._channel
        if self._scan is not None:
            self._continue_scan(self._scan)
        elif channel.has_new_lobe_check:
            checks = channel.first_new + np.flatnonzero(channel.new_blocks["tag"] == DwellKind.LOBE_CHECK)
            return any(self._check_lobe(channel.blocks[: index + 1]) for index in checks.tolist())
        return False

    def accept_prediction(self, axis: int, loop: Loop) -> None:
        """Steer by the navigator's direction for a silent cell, if it is the more certain."""
        if loop.p00 < variance_at(self._channel.loops[axis], loop.time_s):
            self._channel.set_loop(axis, loop)

    def _start_scan(self, center: tuple[float, float]) -> None:
        aperture, arm = self._scan_shape
        # Sub-arrays stay as far apart at any aperture: their sum keeps its width, but loses their nulls.
        hybrid = self._array is not None and self._array.subarrays_per_side > 1
        null = 1 / (self._width * (1.0 if hybrid else aperture))
        number = 1 if self._scan is None else self._scan.number + 1
        self._state, self._scan = PointingState.SCANNING, CrossScan(number, center, aperture, null, arm)
        self._scanned = np.zeros(0, TRACKED_BLOCK)

    def _continue_scan(self, scan: CrossScan) -> None:
        fresh = self._channel.new_blocks
        blocks = np.concatenate([self._scanned, fresh[fresh["tag"] == _tag(scan)]])
        self._scanned = blocks = blocks[-2 * len(scan.points) :]
        if len(blocks) < len(scan.points):
            return
        if blocks["hit"].any():
            peak, final = scan.peak(blocks["beam"], blocks["energy"])
            if not final and scan.number < _MAX_SCAN_ROUNDS:
                self._start_scan(peak)
                return
            time_s = float(blocks["time_s"][-1])
            unmoved = math.dist(peak, scan.center) * self._width < 0.3
            if unmoved and self._check_from_s > self._channel.started_s:
                self._check_from_s = time_s + _CHECK_REST_S
            self._move_to(peak, time_s)
        self._state, self._scan = PointingState.TRACKING, None

    def _move_to(self, peak: tuple[float, float], time_s: float) -> None:
        channel, variance = self._channel, (cross_scan.SIGMA / self._width) ** 2
        for axis, value in zip((EAST, NORTH), peak, strict=True):
            loop = channel.loops[axis]
            rate = rate_at(loop, time_s)
            moved = loop._replace(time_s=time_s, value=value, rate=rate, p00=variance, p01=0, p02=0)
            channel.set_loop(axis, moved)
        channel.clear_misses()
        self._main_lobe_energy = 0.0

    def _check_lobe(self, blocks: np.ndarray) -> bool:
        """Compare the last block, which came through the wide beam, with those before it."""
        wide, before = blocks[-1], blocks[-1 - len(DITHER_CYCLE) : -1]
        narrow, time_s = before[before["tag"] == DwellKind.TRACK], float(wide["time_s"])
        planned_before_a_move = math.dist(wide["beam"], self._channel.direction(time_s)) * self._width > 0.5
        if planned_before_a_move or len(narrow) < 2:
            return False
        strongest = float(narrow["energy"].max())
        if not wide["hit"] or wide["energy"] < _WIDE_RATIO * strongest or time_s < self._check_from_s:
            self._state, self._main_lobe_energy = PointingState.TRACKING, strongest
            return False
        if self._state is PointingState.TRACKING and not narrow["hit"].any():
            self._state = PointingState.SUSPECT  # or the signal has come back just now
            return False
        self._check_from_s = time_s
        self._channel.discard_directions()
        self._start_scan(self._channel.direction(time_s))
        return True


def _tag(scan: CrossScan) -> int:
    return DwellKind.CROSS_SCAN | scan.number << KIND_BITS

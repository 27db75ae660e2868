"""One cell, from its first sighting on: its period, its main lobe, its beams and its observables."""

import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ntnfix.ntn_core.geometry.geodesy import azimuth_elevation_rad
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Observable
from ntnfix.ntn_core.nr import numerology
from ntnfix.ntn_core.nr.channels.pbch import Pbch
from ntnfix.ntn_core.nr.numerology import HALF_FRAME_S, SSB_SUBCARRIERS
from ntnfix.ntn_core.nr.sequences import SYNC_LENGTH
from ntnfix.rx.dwell_requests import KIND_BITS, DwellKind
from ntnfix.rx.observables.epoch_fit import EPOCH_S, Estimate, Smoother, fit_direction
from ntnfix.rx.tracking import cross_scan as climb
from ntnfix.rx.tracking.block_tracker import BLOCK, CHANNEL, Tracker, miss_limit, track
from ntnfix.rx.tracking.correlator import make_scratch
from ntnfix.rx.tracking.demodulator import dft_matrix
from ntnfix.rx.tracking.jumps import JumpJudge
from ntnfix.rx.tracking.loops import DLL, EAST, FLL, LOOP, NORTH, Loop, rate_at, value_at
from ntnfix.rx.tracking.monopulse import DITHER_CYCLE, subarray_centers_wavelengths, width_wavelengths
from ntnfix.rx.tracking.pilot import Extent, Pilot, make_pilot
from ntnfix.rx.tracking.ssb_geometry import LONGEST_PERIOD_HALVES, SsbGeometry

GUARD_APERTURE = 0.25

_PERIOD_HITS = 4
_PERIOD_TIMEOUT_S = 0.8
_SILENT_S = 0.5  # without a block, beyond three periods
_CLIMB_APERTURE = 0.7
_MAX_CLIMB_ROUNDS = 4
_GUARD_RATIO = 0.35  # the wide beam gives 0.08 of the narrow one's energy on the main lobe, and 0.9 off it
_DIMMED = 0.25
_GUARD_REST_S = 20.0  # after a false alarm: this antenna may be unable to widen its beam
_SWITCH_ENERGY = 19.0  # noise passes it in one survey of 64 slots in 10^5
_SWITCH_MARGIN = (1.06, 1.5)  # a better beam's amplitude exceeds ours by this factor, and this much noise
_BEAM_JUMP_M = 12.0


class Stage(Enum):
    PERIOD = auto()
    CLIMB = auto()
    FOLLOW = auto()


@dataclass(frozen=True, slots=True)
class Seed:
    """What a cell starts from."""

    pci: int
    pbch: Pbch | None  # None: `half` and `slot` are stand-ins that only keep the block's place
    half: int
    slot: int
    snr: float
    turn_cycles: float
    loops: tuple[Loop, Loop, Loop, Loop]
    aperture: float  # through which it is sure to be heard
    period_halves: int = 0  # 0: not known


class Cell:
    def __init__(self, geometry: SsbGeometry, seed: Seed) -> None:
        self.geometry, self.pci = geometry, seed.pci
        self.decoded = seed.pbch is not None
        self.framed = self.decoded  # its slot and its count of half frames are the network's
        self.slots = seed.pbch.l_max if seed.pbch else geometry.case.l_max_choices[-1]
        self.anchor_half, self.period_halves, self.aperture = seed.half, seed.period_halves, seed.aperture
        self.born_s = seed.loops[DLL].time_s
        self.loops = list(seed.loops)
        self.stage = Stage.PERIOD
        self.cross: climb.Cross | None = None
        self._climbed = np.zeros(0, BLOCK)
        self.announced = False  # its lock has been reported
        self.judge = JumpJudge(1 / geometry.samples_per_m)
        self.decode_due_s, self.failed_decodes = self.born_s, 0
        self.failed_surveys = 0  # since it was last heard
        self._wavelength_m = geometry.wavelength_m if geometry.explains(seed.turn_cycles) else None
        self.smoother = Smoother(self._wavelength_m, geometry.info.free_carrier)
        self._guard_from_s = self.born_s
        self._suspected = False  # of being on a side lobe
        self._vouched_level = 0.0  # when the beam was last known to be on the main lobe
        self._log = np.zeros(256, BLOCK)
        self._examined = 0  # of the log
        self._center_tones = (geometry.settings.ssb_offset_hz + seed.loops[FLL].value) / geometry.scs_hz
        self._tracker = Tracker(
            _make_channel(geometry, seed, self.slots),
            np.array(self.loops, LOOP),
            self._pilot("block" if self.decoded else "pss_sss"),
            dft_matrix(geometry.body_samples),
            _beam_weights(geometry),
            make_scratch(),
        )
        self.channel = self._tracker.channel[0]
        self._width = float(self.channel["width_wavelengths"])
        self.channel["level"] = seed.snr * self.elements
        self.missing = False
        self.noise_powers = np.empty(0)  # under the blocks of the last batch
        if self.period_halves:
            self._leave_period_stage()

    def _pilot(self, extent: Extent) -> Pilot:
        extent = "pss_sss" if self.geometry.settings.pilot == "pss_sss" else extent
        return make_pilot(self.pci, self.slots, extent, self.geometry.body_samples, self._center_tones)

    @property
    def elements(self) -> float:
        return float(self._tracker.pilot.layout["elements"][0])

    @property
    def cut_by_band(self) -> bool:
        return (
            self._tracker.pilot.layout["per_symbol"][0, 1] < 0.9 * SSB_SUBCARRIERS
            and self.elements > 2 * SYNC_LENGTH
        )

    @property
    def dimmed(self) -> bool:
        """Whether it has faded since the last look through the wide beam, as it would on a side lobe."""
        return bool(self.channel["level"] < _DIMMED * self._vouched_level)

    @property
    def settled(self) -> bool:
        return self.stage is Stage.FOLLOW and not self.missing

    @property
    def slot(self) -> int:
        return int(self.channel["slot"])

    @property
    def heard_s(self) -> float:
        return float(self.channel["hit_time_s"])

    @property
    def period_s(self) -> float:
        return (self.period_halves or LONGEST_PERIOD_HALVES) * HALF_FRAME_S

    @property
    def last_correlation(self) -> np.ndarray:
        """The last block times its pilot's conjugate, summed over the symbols, by `demodulator.TONES`."""
        real, imag = self._tracker.scratch.last_hit.reshape(2, -1)
        return real + 1j * imag

    def direction(self, time_s: float) -> tuple[float, float]:
        return value_at(self.loops[EAST], time_s), value_at(self.loops[NORTH], time_s)

    def elevation_deg(self, time_s: float) -> float:
        return math.degrees(math.acos(min(math.hypot(*self.direction(time_s)), 1.0)))

    def set_loop(self, which: int, loop: Loop) -> None:
        self._tracker.loops[which] = self.loops[which] = loop

    def cn0_dbhz(self, snr: float | None = None) -> float:
        """Return C/N0 from the SNR per resource element, by default the present one."""
        snr = float(self.channel["level"]) / self.elements if snr is None else snr
        return 10 * math.log10(max(snr, 1e-6) * SSB_SUBCARRIERS * self.geometry.scs_hz)

    def use_pbch(self, pbch: Pbch | None) -> None:
        """Go on with this MIB, which confirms the frame count, or else on the elements that need none."""
        if self.decoded != (pbch is not None):
            before = self.elements
            self._tracker = self._tracker._replace(pilot=self._pilot("block" if pbch else "known"))
            self.decoded = self.channel["ranged"] = pbch is not None
            self.channel["level"] *= self.elements / before
        self.channel["stale"], self.channel["doubt"] = False, 0.0
        if pbch is not None:
            self.channel["mib"], self.channel["spare"] = pbch.mib, pbch.spare
            self._log["ranged"][: self.channel["logged"]] = True

    def track(self, samples: np.ndarray, windows: np.ndarray, end_s: float) -> list[tuple[EventCode, str]]:
        """Take one batch (`samples` viewed as float32), and return the code and text of what happened."""
        channel = self.channel
        if channel["logged"] + len(windows) > len(self._log):
            self._log = np.concatenate([self._log, np.zeros(len(self._log) + len(windows), BLOCK)])
        track(self._tracker, samples, windows, self._log)
        self.loops = [Loop._make(row) for row in self._tracker.loops.tolist()]
        news: list[tuple[EventCode, str]] = []
        if channel["stale"]:
            self.use_pbch(None)
            self.decode_due_s, self.failed_decodes = self.heard_s, 0
        if channel["unusual"] or self.stage is not Stage.FOLLOW:
            channel["unusual"] = 0
            self._examine(end_s, news)
        logged = int(channel["logged"])
        self.noise_powers = self._log["noise"][self._examined : logged]
        self._examined = logged
        missed = self.stage is Stage.FOLLOW and channel["misses"] >= miss_limit(channel["level"])
        self.missing = bool(missed or end_s - self.heard_s > _SILENT_S + 3 * self.period_s)
        if channel["surveyed"]:
            self._choose_beam(news)
        if not self.missing:
            self.failed_surveys = 0
        return news

    def _examine(self, end_s: float, news: list[tuple[EventCode, str]]) -> None:
        log = self._log[: self.channel["logged"]]
        if self.stage is Stage.PERIOD:
            self._find_period(log, end_s)
        elif self.cross is not None:
            self._climb(self.cross, log)
        else:
            for index in np.flatnonzero(log["tag"][self._examined :] == DwellKind.GUARD).tolist():
                self._check_lobe(log[: self._examined + index + 1], news)

    def _find_period(self, log: np.ndarray, end_s: float) -> None:
        halves = log["half"][log["hit"] & (log["half"] != self.anchor_half)]
        period = math.gcd(LONGEST_PERIOD_HALVES, *(halves - self.anchor_half).tolist())
        waited_s = end_s - self.born_s
        if len(halves) >= _PERIOD_HITS or (len(halves) >= 2 and waited_s > _PERIOD_TIMEOUT_S / 2):
            self.period_halves = period
            self._leave_period_stage()

    def _leave_period_stage(self) -> None:
        self.stage = Stage.FOLLOW
        if math.sqrt(self.loops[EAST].p00) * self._width > 3 * climb.SIGMA:
            self._start_climb(self.direction(self.heard_s))

    def _start_climb(self, center: tuple[float, float]) -> None:
        # A satellite moves on during a slow climb, which therefore takes fewer and wider looks.
        slow = self.period_s > 0.03
        aperture = 0.5 if slow else _CLIMB_APERTURE
        # Sub-arrays stay as far apart at any aperture: their sum keeps its width, but loses their nulls.
        null = 1 / (self._width * (1.0 if self.channel["spread_wavelengths"] else aperture))
        number = 1 if self.cross is None else self.cross.number + 1
        self.cross = climb.Cross(number, center, aperture, null, 3 if slow else 5)
        self.stage = Stage.CLIMB
        self._climbed = np.zeros(0, BLOCK)

    def _climb(self, cross: climb.Cross, log: np.ndarray) -> None:
        fresh = log[self._examined :]
        looks = np.concatenate(
            [self._climbed, fresh[fresh["tag"] == DwellKind.CLIMB | cross.number << KIND_BITS]]
        )
        self._climbed = looks = looks[-2 * len(cross.points) :]
        if len(looks) < len(cross.points):
            return
        if not looks["hit"].any():
            self.stage, self.cross = Stage.FOLLOW, None
            return
        peak, final = cross.peak(looks["beam"], looks["energy"])
        if not final and cross.number < _MAX_CLIMB_ROUNDS:
            self._start_climb(peak)
            return
        time_s = float(looks["time_s"][-1])
        if math.dist(peak, cross.center) * self._width < 0.3 and self._guard_from_s > self.born_s:
            self._guard_from_s = time_s + _GUARD_REST_S
        for axis, value in zip((EAST, NORTH), peak, strict=True):
            loop = self.loops[axis]
            variance = (climb.SIGMA / self._width) ** 2
            loop = loop._replace(
                time_s=time_s, value=value, rate=rate_at(loop, time_s), p00=variance, p01=0, p02=0
            )
            self.set_loop(axis, loop)
        self.stage, self.cross = Stage.FOLLOW, None
        self.channel["misses"] = self._vouched_level = 0

    def _check_lobe(self, log: np.ndarray, news: list[tuple[EventCode, str]]) -> None:
        """Hold the last block of `log`, which came through the wide beam, against those before it."""
        wide = log[-1]
        aimed_off = math.dist(wide["beam"], self.direction(wide["time_s"])) * self._width
        if self.cross is not None or aimed_off > 0.5:  # it was planned before the beam moved
            return
        before = log[-1 - len(DITHER_CYCLE) : -1]
        narrow = before[before["tag"] == DwellKind.FOLLOW]
        if len(narrow) < 2:
            return
        strongest, time_s = float(narrow["energy"].max()), float(wide["time_s"])
        suspected, self._suspected = self._suspected, False
        if not wide["hit"] or wide["energy"] < _GUARD_RATIO * strongest or time_s < self._guard_from_s:
            self._vouched_level = strongest
        elif not suspected and not narrow["hit"].any():
            self._suspected = True  # or the signal has come back just now
        else:
            news.append(
                (EventCode.SIDE_LOBE, f"The beam is off the main lobe of PCI {self.pci}; finding it again.")
            )
            self._guard_from_s = time_s
            self._log["direction_variance"] = 0
            self._start_climb(self.direction(time_s))

    def _choose_beam(self, news: list[tuple[EventCode, str]]) -> None:
        channel = self.channel
        slot = int(channel["survey"].argmax())
        energy = float(channel["survey"][slot])
        channel["survey"], channel["surveyed"] = 0, 0
        ours = 0.0 if self.missing else _SWITCH_MARGIN[0] * math.sqrt(channel["level"]) + _SWITCH_MARGIN[1]
        if energy < max(_SWITCH_ENERGY, ours**2) or (not self.missing and self.stage is not Stage.FOLLOW):
            self.failed_surveys += 1
            return
        news.append((EventCode.BEAM_CHANGE, f"PCI {self.pci} goes from SSB index {self.slot} to {slot}."))
        channel["slot"], channel["level"], channel["misses"], channel["pending_blocks"] = slot, energy, 0, 0
        channel["segment"] += 1
        channel["pair_time_s"] = -math.inf
        self.set_loop(DLL, self.loops[DLL]._replace(p00=self.loops[DLL].p00 + _BEAM_JUMP_M**2))
        self.missing = False

    def forget_before(self, time_s: float) -> None:
        """Drop the blocks from before `time_s`."""
        count = int(self.channel["logged"])
        gone = int(self._log["time_s"][:count].searchsorted(time_s))
        rows = self._log.view(np.uint8).reshape(len(self._log), -1)
        rows[: count - gone] = rows[gone:count]
        rows[count - gone : count] = 0
        self.channel["logged"] = self._examined = count - gone

    def observe(self, time_s: float, serving: bool, clock_epoch: int) -> Observable | None:
        """Return the observable of the second around `time_s`, and forget its blocks."""
        end_s = time_s + EPOCH_S / 2
        log = self._log[: self.channel["logged"]]
        log = log[: log["time_s"].searchsorted(end_s)]
        blocks = log if log["hit"].all() else log.compress(log["hit"])
        motion = self.smoother.fit(blocks, time_s)
        observable = None
        if motion is not None:
            snrs = blocks["snr"][blocks["snr"] > 0]
            azimuth, elevation = self._angles_deg(log, time_s)
            observable = Observable(
                time_s,
                self.pci,
                motion.slot if self.framed else None,
                azimuth_deg=azimuth and azimuth.value,
                elevation_deg=elevation and elevation.value,
                pseudorange_m=motion.range_m and motion.range_m.value,
                pseudorange_rate_mps=motion.rate_mps.value,
                azimuth_sigma_deg=azimuth and azimuth.sigma,
                elevation_sigma_deg=elevation and elevation.sigma,
                pseudorange_sigma_m=motion.range_m and motion.range_m.sigma,
                pseudorange_rate_sigma_mps=motion.rate_mps.sigma,
                cn0_dbhz=self.cn0_dbhz(float(snrs.mean()) if len(snrs) else None),
                serving=serving,
                clock_epoch=clock_epoch,
                free_carrier=self.geometry.info.free_carrier and self._wavelength_m is not None,
            )
        self.forget_before(end_s)
        return observable

    def _angles_deg(self, log: np.ndarray, time_s: float) -> tuple[Estimate | None, Estimate | None]:
        if self.geometry.info.array is None or self.stage is not Stage.FOLLOW or self.dimmed:
            return None, None
        found = fit_direction(log, time_s, self.loops[EAST], self.loops[NORTH])
        if not found or math.hypot(found[0].value, found[1].value) >= 1:
            return None, None
        east, north = found
        azimuth_rad, elevation_rad = azimuth_elevation_rad(east.value, north.value)
        sin2, cos2 = math.sin(azimuth_rad) ** 2, math.cos(azimuth_rad) ** 2
        across = (cos2 * east.variance + sin2 * north.variance) / max(math.cos(elevation_rad) ** 2, 1e-12)
        along = (sin2 * east.variance + cos2 * north.variance) / math.sin(elevation_rad) ** 2
        to_deg2 = math.degrees(1.0) ** 2
        return (
            Estimate(math.degrees(azimuth_rad), min(across * to_deg2, 180.0**2)),
            Estimate(math.degrees(elevation_rad), along * to_deg2),
        )


def _make_channel(geometry: SsbGeometry, seed: Seed, slots: int) -> np.ndarray:
    channel = np.zeros(1, CHANNEL)
    row, array = channel[0], geometry.info.array
    row["pci"], row["slot"], row["slots"] = seed.pci, seed.slot, slots
    row["sample_rate_hz"], row["offset_hz"] = geometry.info.sample_rate_hz, geometry.settings.ssb_offset_hz
    row["body_samples"], row["half_samples"] = geometry.body_samples, geometry.half_samples
    row["slot_middles"][:slots] = geometry.slot_middles[:slots]
    # The correlator takes the SSB's offset out with one continuous tone, and so acts as if centred on it.
    row["turn_cycles"] = seed.turn_cycles + numerology.symbol_turn_cycles(geometry.scs_hz, row["offset_hz"])
    if geometry.carrier_hz is not None:
        row["half_cycles"] = geometry.carrier_hz / round(1 / HALF_FRAME_S) % 1
    if array is not None:
        row["width_wavelengths"] = width_wavelengths(array)
        row["spread_wavelengths"] = subarray_centers_wavelengths(array)[0].std()
    if seed.pbch is not None:
        row["mib"], row["spare"], row["ranged"] = seed.pbch.mib, seed.pbch.spare, True
    row["hit_time_s"], row["pair_time_s"] = seed.loops[DLL].time_s, -math.inf
    return channel


def _beam_weights(geometry: SsbGeometry) -> np.ndarray:
    """Without sub-arrays, only the first channel is used."""
    array = geometry.info.array
    if array is None or array.subarrays_per_side == 1:
        return np.ones((1, 1), np.float32)
    east, north = subarray_centers_wavelengths(array)
    return np.array([np.ones(len(east)), east / east.std(), north / north.std()], np.float32)

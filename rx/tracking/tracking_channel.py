"""One cell's loops, pilot and log of blocks. Only this module touches the tracking kernel's state."""

import math
from dataclasses import dataclass

import numpy as np

from ntnfix.ntn_core.nr import numerology
from ntnfix.ntn_core.nr.channels.pbch import Pbch
from ntnfix.ntn_core.nr.numerology import HALF_FRAME_S, SSB_SUBCARRIERS
from ntnfix.ntn_core.nr.sequences import SYNC_LENGTH
from ntnfix.rx.interference.noise_floor import Readings
from ntnfix.rx.tracking.block_tracker import BEAM_BIAS_M, KernelState, miss_limit, track
from ntnfix.rx.tracking.correlator import make_scratch
from ntnfix.rx.tracking.demodulator import dft_matrix
from ntnfix.rx.tracking.jumps import DelayJump
from ntnfix.rx.tracking.loops import DLL, EAST, FLL, LOOP, NORTH, Loop, value_at
from ntnfix.rx.tracking.monopulse import subarray_centers_wavelengths, width_wavelengths
from ntnfix.rx.tracking.pilot import Extent, Pilot, make_pilot
from ntnfix.rx.tracking.ssb_geometry import SsbGeometry
from ntnfix.rx.tracking.structs import CHANNEL_STATE, TRACKED_BLOCK

_BEAM_CHANGE_SIGMA_M = 0.4 * BEAM_BIAS_M  # opens the DLL's gate to twice the largest bias


@dataclass(frozen=True, slots=True)
class InitialState:
    """What the tracking of a cell starts from."""

    pci: int
    pbch: Pbch | None  # None: `half` and `ssb_index` are stand-ins that only keep the block's place
    half: int
    ssb_index: int
    snr: float
    turn_cycles: float
    loops: tuple[Loop, Loop, Loop, Loop]
    aperture: float  # through which it is sure to be heard
    period_halves: int = 0  # 0: not known
    other_offsets_hz: tuple[float, ...] = ()  # further places in the band that its first block allows


class TrackingChannel:
    """`sync_only` keeps the pilot to the PSS and SSS, whatever has been decoded."""

    def __init__(self, geometry: SsbGeometry, initial: InitialState, sync_only: bool = False) -> None:
        self.geometry, self.pci = geometry, initial.pci
        self.l_max = initial.pbch.l_max if initial.pbch else geometry.case.l_max_choices[-1]
        self.started_s = initial.loops[DLL].time_s
        self.loops = list(initial.loops)  # a copy of the kernel's, which is quicker to read
        self.sync_only = sync_only
        self._center_tones = (geometry.ssb_offset_hz + initial.loops[FLL].value) / geometry.scs_hz
        self._kernel = KernelState(
            _initial_state(geometry, initial, self.l_max),
            np.array(self.loops, LOOP),
            self._pilot("block" if initial.pbch else "pss_sss"),
            dft_matrix(geometry.body_samples),
            _beam_weights(geometry),
            make_scratch(),
        )
        self._state = self._kernel.channel[0]
        self._state["level"] = initial.snr * self.elements
        self._log = np.zeros(256, TRACKED_BLOCK)
        self.first_new = 0  # the index in `blocks` at which those of the last batch begin

    def _pilot(self, extent: Extent) -> Pilot:
        extent = "pss_sss" if self.sync_only else extent
        return make_pilot(self.pci, self.l_max, extent, self.geometry.body_samples, self._center_tones)

    def run(self, samples: np.ndarray, windows: np.ndarray) -> None:
        """Take the tracking windows of one batch, with `samples` viewed as float32."""
        self.first_new, self._state["lobe_checks"] = int(self._state["logged"]), 0
        if self.first_new + len(windows) > len(self._log):
            self._log = np.concatenate([self._log, np.zeros(len(self._log) + len(windows), TRACKED_BLOCK)])
        track(self._kernel, samples, windows, self._log)
        self.loops = [Loop._make(row) for row in self._kernel.loops.tolist()]

    # What the kernel has found.

    @property
    def blocks(self) -> np.ndarray:
        """The `TrackedBlock`s that no epoch has taken yet, oldest first."""
        return self._log[: self._state["logged"]]

    @property
    def new_blocks(self) -> np.ndarray:
        return self._log[self.first_new : self._state["logged"]]

    @property
    def has_new_lobe_check(self) -> bool:
        return bool(self._state["lobe_checks"])

    @property
    def ssb_index(self) -> int:
        return int(self._state["ssb_index"])

    @property
    def heard_s(self) -> float:
        """When the last block was received."""
        return float(self._state["hit_time_s"])

    @property
    def hits(self) -> int:
        return int(self._state["hits"])

    @property
    def missed_too_many(self) -> bool:
        return bool(self._state["misses"] >= miss_limit(self._state["level"]))

    @property
    def energy(self) -> float:
        """A block's smoothed Es/N0, summed over the pilot's elements."""
        return float(self._state["level"])

    @property
    def elements(self) -> float:
        return float(self._kernel.pilot.layout["elements"][0])

    @property
    def snr(self) -> float:
        """The smoothed SNR per resource element."""
        return self.energy / self.elements

    @property
    def cut_by_band(self) -> bool:
        """Whether the sample rate holds only part of the block."""
        in_band = self._kernel.pilot.layout["per_symbol"][0, 1]
        return bool(in_band < 0.9 * SSB_SUBCARRIERS and self.elements > 2 * SYNC_LENGTH)

    @property
    def pbch_has_changed(self) -> bool:
        return bool(self._state["stale"])

    @property
    def step_variance_m2(self) -> float:
        """What a delay that moves in whole samples adds to the variance of each block's range."""
        return float(self._state["step_variance_m2"])

    @property
    def last_jump_s(self) -> float:
        return float(self._state["jump_time_s"])

    @property
    def last_correlation(self) -> np.ndarray:
        """The last block times its pilot's conjugate, summed over the symbols, by `demodulator.TONES`."""
        real, imag = self._kernel.scratch.last_hit.reshape(2, -1)
        return real + 1j * imag

    def noise_readings(self) -> Readings:
        """Return the noise under the last batch's blocks."""
        blocks, summed = self.new_blocks, self._kernel.weights.shape[1]
        return Readings(blocks["noise"] / (summed * self.geometry.body_samples), blocks["snr"].copy())

    def direction(self, time_s: float) -> tuple[float, float]:
        return value_at(self.loops[EAST], time_s), value_at(self.loops[NORTH], time_s)

    def cn0_dbhz(self, snr: float | None = None) -> float:
        """Return C/N0 from the SNR per resource element, by default the present one."""
        snr = self.snr if snr is None else snr
        return 10 * math.log10(max(snr, 1e-6) * SSB_SUBCARRIERS * self.geometry.scs_hz)

    def take_jump(self) -> DelayJump | None:
        """Return the sum of the delay's jumps since the last call, if there were any."""
        state = self._state
        if not state["jump_m"]:
            return None
        size_m, variance_m2, level = state[["jump_m", "jump_variance_m2", "jump_level"]].item()
        jump = DelayJump(self.last_jump_s, size_m, variance_m2, level / self.elements)
        state["jump_m"] = 0
        return jump

    def take_survey(self) -> tuple[int, float] | None:
        """Return the strongest other SSB index and its energy, if any was measured since the last call."""
        state = self._state
        if not state["surveyed"]:
            return None
        ssb_index = int(state["survey"].argmax())
        energy = float(state["survey"][ssb_index])
        state["survey"], state["surveyed"] = 0, 0
        return ssb_index, energy

    # What the kernel is told.

    def set_loop(self, which: int, loop: Loop) -> None:
        self._kernel.loops[which] = self.loops[which] = loop

    def set_period(self, anchor_half: int, halves: int) -> None:
        self._state["anchor_half"], self._state["period_halves"] = anchor_half, halves

    def use_pbch(self, pbch: Pbch | None) -> None:
        """Go on with this MIB, which confirms the frame count, or else on the elements that need none."""
        state = self._state
        if state["ranged"] != (pbch is not None):
            before = self.elements
            self._kernel = self._kernel._replace(pilot=self._pilot("block" if pbch else "known"))
            state["ranged"] = pbch is not None
            state["level"] *= self.elements / before
        state["stale"], state["doubt"] = False, 0.0
        if pbch is not None:
            state["mib"], state["spare"] = pbch.mib, pbch.spare
            self.blocks["ranged"] = True

    def change_beam(self, ssb_index: int, energy: float) -> None:
        state = self._state
        state["ssb_index"], state["level"], state["misses"], state["pending_blocks"] = ssb_index, energy, 0, 0
        state["segment"] += 1
        state["pair_time_s"] = -math.inf
        self.set_loop(DLL, self.loops[DLL]._replace(p00=self.loops[DLL].p00 + _BEAM_CHANGE_SIGMA_M**2))

    def clear_misses(self) -> None:
        self._state["misses"] = 0

    def discard_directions(self) -> None:
        self._log["direction_variance"] = 0

    def forget_before(self, time_s: float) -> None:
        """Drop the blocks from before `time_s`."""
        count = int(self._state["logged"])
        gone = int(self._log["time_s"][:count].searchsorted(time_s))
        rows = self._log.view(np.uint8).reshape(len(self._log), -1)
        rows[: count - gone] = rows[gone:count]
        rows[count - gone : count] = 0
        self._state["logged"] = self.first_new = count - gone


def _initial_state(geometry: SsbGeometry, initial: InitialState, l_max: int) -> np.ndarray:
    state = np.zeros(1, CHANNEL_STATE)
    row, array = state[0], geometry.info.array
    row["pci"], row["ssb_index"], row["l_max"] = initial.pci, initial.ssb_index, l_max
    row["sample_rate_hz"], row["offset_hz"] = geometry.info.sample_rate_hz, geometry.ssb_offset_hz
    row["body_samples"], row["half_samples"] = geometry.body_samples, geometry.half_samples
    row["block_middles"][:l_max] = geometry.block_middles[:l_max]
    # The correlator takes the SSB's offset out with one continuous tone, and so acts as if centred on it.
    offset_cycles = numerology.symbol_turn_cycles(geometry.scs_hz, geometry.ssb_offset_hz)
    row["turn_cycles"] = initial.turn_cycles + offset_cycles
    if geometry.carrier_hz is not None:
        row["half_cycles"] = geometry.carrier_hz / round(1 / HALF_FRAME_S) % 1
    if array is not None:
        row["width_wavelengths"] = width_wavelengths(array)
        row["spread_wavelengths"] = subarray_centers_wavelengths(array)[0].std()
    if initial.pbch is not None:
        row["mib"], row["spare"], row["ranged"] = initial.pbch.mib, initial.pbch.spare, True
    row["hit_time_s"], row["pair_time_s"] = initial.loops[DLL].time_s, -math.inf
    return state


def _beam_weights(geometry: SsbGeometry) -> np.ndarray:
    """Without sub-arrays, only the first channel is used."""
    array = geometry.info.array
    if array is None or array.subarrays_per_side == 1:
        return np.ones((1, 1), np.float32)
    east, north = subarray_centers_wavelengths(array)
    return np.array([np.ones(len(east)), east / east.std(), north / north.std()], np.float32)

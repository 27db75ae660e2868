"""The tracking kernel: one call takes one cell through all its blocks in a batch, closing the loops on each.

A block is named by its *half*, which is the network's count of half frames, and by its SSB index.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.kernels.jit import kernel, subroutine
from ntnfix.ntn_core.nr.channels.pbch import pack_payload
from ntnfix.ntn_core.nr.channels.ssb import fill_grid
from ntnfix.ntn_core.nr.numerology import HALF_FRAME_S, PREFIX_SHARE
from ntnfix.rx.dwell_requests import KIND_BITS, DwellKind
from ntnfix.rx.tracking.correlator import (
    REACH_CHIPS,
    CorrelatorBuffers,
    Guess,
    Measurement,
    correlation,
    despread,
    lag_variance_chips2,
    measure,
    strongest_lag,
    turn_variance_cycles2,
)
from ntnfix.rx.tracking.demodulator import BINS
from ntnfix.rx.tracking.dynamics import UNKNOWN_ORBIT
from ntnfix.rx.tracking.loops import DLL, EAST, FLL, NORTH, rate_at, update, value_at, variance_at
from ntnfix.rx.tracking.monopulse import DITHER, dither_error, log_gain, phase_offset
from ntnfix.rx.tracking.pilot import Pilot
from ntnfix.rx.tracking.structs import ChannelState, PilotLayout, TrackedBlock
from ntnfix.rx.tracking.whole_samples import explains_outlier, note_delay

GATE_SIGMAS = 5.0  # a good block falls outside this once in 1.7 million
# Two beams of one satellite differ in delay by less than this. The paper's Table 3 gives each a chain bias
# within ±10 m, and the rest is margin.
BEAM_BIAS_M = 30.0
# From this period on, an epoch has so few blocks that the one in a survey must serve for the angles too.
DITHERED_SURVEY_HALVES = 16

# Noise passes an energy of x with probability exp(-x) in each chip searched.
_HOLD_ENERGY = 7.0  # 1e-3, for the next block of a locked cell
_SURE_ENERGY = 15.0  # 3e-7, for a block where none has been seen of late
# The rest are design choices.
_JUMP_BLOCKS = 3  # that must agree before the delay jumps, so that two outliers in a row do not move it
_JUMP_REACH_CHIPS = 3 * REACH_CHIPS  # three demodulations, which is about the margin of a tracking window
_LEVEL_GAIN = 0.1  # averages ten blocks, which follows a fade within 0.1 s at the usual period
_DOUBT_LIMIT = 10.0  # a CUSUM with a drift of 0.5 sigma passes this by chance less than once in exp(10)
_MAX_PAIR_GAP_S = 0.4  # two of the longest SSB periods, with some margin
_TURN_SIGMAS = 4.0  # a direction this far from its prediction is a jolt, and noise once in 16,000
_UNKNOWN_ACCELERATION_MPS2 = UNKNOWN_ORBIT.acceleration_mps2


class KernelState(NamedTuple):
    """All that the kernel needs for one cell."""

    channel: np.ndarray  # one CHANNEL_STATE
    loops: np.ndarray
    pilot: Pilot
    matrix: np.ndarray
    weights: np.ndarray  # float32 (beams, channels): the sum, then any east and north differences
    scratch: CorrelatorBuffers


@subroutine
def miss_limit(level: float) -> int:
    """Return how many blocks in a row may be missed before the cell counts as missing."""
    return 2 if level > 4 * _SURE_ENERGY else 5


@subroutine
def _chip_m(channel: ChannelState) -> float:
    return SPEED_OF_LIGHT_MPS * channel.body_samples / (BINS * channel.sample_rate_hz)


@subroutine
def _moved(guess: Guess, chips: float) -> Guess:
    middle = guess.middle + chips * guess.body_samples / BINS
    return Guess(middle, guess.body_samples, guess.dilation, guess.shift, guess.turn_cycles)


@kernel()
def _predict(
    channel: ChannelState, loops: np.ndarray, start: int, half: int, ssb_index: int
) -> tuple[Guess, float]:
    """Return where a block should lie in the window that begins at sample `start`, and its time."""
    rate_hz = channel.sample_rate_hz
    sent = (half * channel.half_samples - start) + channel.block_middles[ssb_index]
    middle = 0.0
    for _ in range(3):
        middle = sent + value_at(loops[DLL], (start + middle) / rate_hz) * rate_hz / SPEED_OF_LIGHT_MPS
    time_s = (start + middle) / rate_hz
    dilation = rate_at(loops[DLL], time_s) / SPEED_OF_LIGHT_MPS
    shift = (channel.offset_hz + value_at(loops[FLL], time_s)) / rate_hz
    return Guess(middle, channel.body_samples, dilation, shift, channel.turn_cycles), time_s


@kernel()
def _load_pilot(channel: ChannelState, pilot: Pilot, grid: np.ndarray, half: int, ssb_index: int) -> None:
    payload = pack_payload(channel.mib, half >> 1, half & 1, ssb_index, channel.l_max, channel.spare)
    fill_grid(pilot.code, pilot.known, pilot.data_places, payload, ssb_index, channel.l_max, grid)


@kernel()
def _widest_peak(
    iq: np.ndarray,
    guess: Guess,
    reach_chips: float,
    matrix: np.ndarray,
    layout: PilotLayout,
    scratch: CorrelatorBuffers,
) -> float:
    """Return the strongest lag within reach, demodulating afresh wherever the prefix runs out."""
    tiles = math.ceil((reach_chips - REACH_CHIPS) / (2 * REACH_CHIPS))
    best_chips = best_power = 0.0
    for tile in range(-tiles, tiles + 1):
        center_chips = 2 * REACH_CHIPS * tile
        if despread(iq, _moved(guess, center_chips), matrix, layout, scratch):
            lag_chips, found = strongest_lag(scratch.folded, min(reach_chips, REACH_CHIPS))
            if found > best_power:
                best_chips, best_power = center_chips + lag_chips, found
    return best_chips


@subroutine
def _confirms_jump(channel: ChannelState, error_m: float, gate_m: float) -> bool:
    agrees = channel.pending_blocks > 0 and abs(error_m - channel.pending_m) < 1.5 * gate_m
    channel.pending_blocks = channel.pending_blocks + 1 if agrees else 1
    channel.pending_m = error_m
    return channel.pending_blocks >= _JUMP_BLOCKS


@kernel()
def _close_loops(
    channel: ChannelState, loops: np.ndarray, layout: PilotLayout, found: Measurement, block: TrackedBlock
) -> bool:
    """Gate a block that holds `range_m`, and if it passes mark it as a hit and update the DLL and FLL.

    Return whether a block was there at all, be it an outlier.
    """
    dll, fll, time_s = loops[DLL], loops[FLL], block.time_s
    error_m = block.range_m - value_at(dll, time_s)
    block.range_variance_m2 = lag_variance_chips2(layout, found.energy - 1) * _chip_m(channel) ** 2
    variance_m2 = variance_at(dll, time_s) + block.range_variance_m2 + channel.step_variance_m2
    # Echoes swing the delay faster than the loop follows, but unlike a jump they do so block by block.
    gate_m = GATE_SIGMAS * math.sqrt(variance_m2 + max(channel.scatter_m2, 0.0))
    in_gate = abs(error_m) < gate_m
    expected = in_gate and channel.misses < miss_limit(channel.level) and block.tag == DwellKind.TRACK.value
    least = min(max(0.1 * channel.level, _HOLD_ENERGY), _SURE_ENERGY) if expected else _SURE_ENERGY
    if found.energy < least + math.log(max(1.0, gate_m / _chip_m(channel))):
        return False
    channel.doubt = max(0.0, channel.doubt - found.agreement - 0.5)
    channel.stale |= channel.doubt > _DOUBT_LIMIT
    note_delay(channel, block.range_m, block.range_variance_m2)
    if not in_gate and explains_outlier(channel):
        # The loop has taken the steps for motion, and must unlearn it.
        unsure_m2 = error_m**2 + 12 * channel.step_variance_m2
        dll.p00 += unsure_m2
        dll.p11 += unsure_m2 / max(time_s - channel.hit_time_s, HALF_FRAME_S) ** 2
        dll.p22 += dll.acceleration**2 + _UNKNOWN_ACCELERATION_MPS2**2
    elif not in_gate:
        if not _confirms_jump(channel, error_m, gate_m):
            return True
        dll.value += error_m
        dll.p00 += block.range_variance_m2
        channel.jump_m += error_m
        channel.jump_time_s, channel.jump_variance_m2 = time_s, (gate_m / GATE_SIGMAS) ** 2
        channel.jump_level = channel.level
        channel.segment += 1
    else:
        # Only a settled loop's errors count, and not those of a gate that was opened for a new beam.
        trust = _LEVEL_GAIN * (block.range_variance_m2 / variance_m2) ** 2
        channel.scatter_m2 += trust * (error_m**2 - variance_m2 - channel.scatter_m2)
    channel.pending_blocks = 0
    update(dll, time_s, block.range_m, block.range_variance_m2 + channel.step_variance_m2)

    symbol_rate_hz = channel.sample_rate_hz / (channel.body_samples * (1 + PREFIX_SHARE))
    block.doppler_hz = value_at(fll, time_s) + found.turn_cycles * symbol_rate_hz
    block.doppler_variance_hz2 = turn_variance_cycles2(layout, found.energy - 1) * symbol_rate_hz**2
    update(fll, time_s, block.doppler_hz, block.doppler_variance_hz2)
    carrier_cycles = (block.half * channel.half_cycles) % 1 - (channel.offset_hz * time_s) % 1
    block.phase_cycles = cmath.phase(found.amplitude) / (2 * math.pi) + carrier_cycles
    block.hit, block.segment = True, channel.segment
    block.ranged = channel.ranged and channel.doubt < 0.5 * _DOUBT_LIMIT and not channel.stale
    channel.hit_time_s = time_s
    channel.hits += 1
    return True


@kernel()
def _point(
    loop: Any, block: TrackedBlock, axis: int, time_s: float, direction: float, variance: float
) -> None:
    block.direction_time_s, block.direction[axis], block.direction_variance[axis] = (
        time_s,
        direction,
        variance,
    )
    error = direction - value_at(loop, time_s)
    if error**2 > _TURN_SIGMAS**2 * (variance_at(loop, time_s) + variance):
        # A jolt moves the beam at once and leaves its rate alone. An outlier is undone by the next block.
        loop.p00 += error**2
    update(loop, time_s, direction, variance)


@kernel()
def _compare_dithered(
    channel: ChannelState, loops: np.ndarray, block: TrackedBlock, block_power: float
) -> None:
    """Measure one axis if this block and the one before it straddle the satellite along it.

    If one of the two was missed, the satellite lies to the other side, or its signal has just come or gone.
    So that counts only when it happens twice.
    """
    width = channel.width_wavelengths
    for axis in range(2):
        along = abs(block.beam[axis] - channel.pair_beam[axis]) * width / DITHER
        across = abs(block.beam[1 - axis] - channel.pair_beam[1 - axis]) * width / DITHER
        heard = max(block.energy, channel.pair_energy) > _SURE_ENERGY
        if along > 1.4 and across < 0.5 and heard and block.time_s - channel.pair_time_s < _MAX_PAIR_GAP_S:
            loop = loops[EAST + axis]
            first = value_at(loop, channel.pair_time_s) - channel.pair_beam[axis]
            second = value_at(loop, block.time_s) - block.beam[axis]
            log_ratio = 0.5 * math.log(channel.pair_power / block_power)
            error, gain = dither_error(log_ratio, first, second, width)
            channel.pair_time_s, time_s = -np.inf, 0.5 * (channel.pair_time_s + block.time_s)
            lopsided = 0.0 if block.hit and channel.pair_hit else math.copysign(1.0, error)
            repeated, channel.lopsided[axis] = lopsided == channel.lopsided[axis], lopsided
            if lopsided and not repeated:
                return
            variance = gain**2 * 0.5 * (1 / channel.pair_energy + 1 / block.energy)
            _point(loop, block, axis, time_s, value_at(loop, time_s) + error, variance)
            return
    channel.pair_time_s, channel.pair_power, channel.pair_energy = block.time_s, block_power, block.energy
    channel.pair_hit = block.hit
    channel.pair_beam[0], channel.pair_beam[1] = block.beam[0], block.beam[1]


@subroutine
def _is_dithered(channel: ChannelState, block: TrackedBlock) -> bool:
    surveyed = block.tag == DwellKind.BEAM_SURVEY.value and channel.period_halves >= DITHERED_SURVEY_HALVES
    return block.tag == DwellKind.TRACK.value or surveyed


@subroutine
def _pointing_loss(channel: ChannelState, loops: np.ndarray, block: TrackedBlock) -> float:
    """Return the share of the power that was received, given where the beam pointed."""
    east = log_gain(value_at(loops[EAST], block.time_s) - block.beam[0], channel.width_wavelengths)[0]
    north = log_gain(value_at(loops[NORTH], block.time_s) - block.beam[1], channel.width_wavelengths)[0]
    return max(math.exp(2 * (east + north)), 0.5)


@kernel()
def _compare_subarrays(
    tracker: KernelState, beams: np.ndarray, guess: Guess, found: Measurement, block: TrackedBlock
) -> None:
    spread, layout = tracker.channel[0].spread_wavelengths, tracker.pilot.layout[0]
    for axis in range(2):
        despread(beams[1 + axis], guess, tracker.matrix, layout, tracker.scratch)
        difference = correlation(tracker.scratch.folded, found.lag_chips)[0]
        offset = phase_offset(difference, found.amplitude * layout.elements, spread)
        variance = 1 / (2 * found.energy * (2 * math.pi * spread) ** 2)
        _point(tracker.loops[EAST + axis], block, axis, block.time_s, block.beam[axis] + offset, variance)


@kernel()
def _follow(tracker: KernelState, beams: np.ndarray, guess: Guess, block: TrackedBlock) -> bool:
    """DwellKind for the cell's own block. Return False if it is not in the window, or is not finite."""
    channel, loops, layout = tracker.channel[0], tracker.loops, tracker.pilot.layout[0]
    matrix, scratch, iq = tracker.matrix, tracker.scratch, beams[0]
    if not despread(iq, guess, matrix, layout, scratch):
        return False
    found, moved_chips = measure(scratch, layout, 0.0), 0.0
    if not math.isfinite(found.energy):
        return False
    sigma_chips = math.sqrt(variance_at(loops[DLL], block.time_s)) / _chip_m(channel)
    if sigma_chips > 0.3 or found.energy < 0.4 * channel.level or abs(found.lag_chips) > 0.5:
        reach_chips = max(GATE_SIGMAS * sigma_chips, _JUMP_REACH_CHIPS)
        reach_chips = min(reach_chips, len(iq) / 4 * BINS / channel.body_samples)
        peak_chips = _widest_peak(iq, guess, reach_chips, matrix, layout, scratch)
        if despread(iq, _moved(guess, peak_chips), matrix, layout, scratch):
            peak = measure(scratch, layout, 0.0)
            if peak.energy > max(_SURE_ENERGY, 1.1 * found.energy):
                found, moved_chips = peak, peak_chips
    block.time_s += moved_chips * channel.body_samples / (BINS * channel.sample_rate_hz)
    block.range_m = value_at(loops[DLL], block.time_s) + (moved_chips + found.lag_chips) * _chip_m(channel)
    present = _close_loops(channel, loops, layout, found, block)
    block.energy = max(found.energy, 1.0)
    # A half frame without a block may hold data instead, which must not pass for a jammer.
    block.noise = 0.0 if block.tag == DwellKind.PERIOD.value else found.floor
    steady = block.tag == DwellKind.TRACK.value or DwellKind.BEAM_SURVEY.value <= block.tag < 1 << KIND_BITS
    if steady:
        channel.misses = 0 if present else channel.misses + 1
    if steady and block.hit:
        straight_on = (found.energy - 1) / _pointing_loss(channel, loops, block)
        block.snr = straight_on / layout.elements
        channel.level += _LEVEL_GAIN * (straight_on - channel.level)
        for i in range(len(scratch.folded)):
            scratch.last_hit[i] = scratch.folded[i]
    if channel.spread_wavelengths > 0:
        if steady and block.hit:
            _compare_subarrays(tracker, beams, _moved(guess, moved_chips), found, block)
    elif channel.width_wavelengths > 0 and _is_dithered(channel, block) and (block.hit or not present):
        _compare_dithered(channel, loops, block, block.energy * found.noise)
    return True


@kernel(fastmath=True, allocates=True)
def _form_beams(samples: np.ndarray, first: int, last: int, weights: np.ndarray) -> np.ndarray:
    if len(weights) == 1:
        return samples[0][first:last].reshape(1, -1)
    beams = np.zeros((len(weights), last - first), np.float32)
    for beam in range(len(weights)):
        for row in range(weights.shape[1]):
            line, weight = samples[row][first:last], weights[beam, row]
            for n in range(len(line)):
                beams[beam, n] += weight * line[n]
    return beams


@kernel()
def _survey(tracker: KernelState, iq: np.ndarray, guess: Guess, time_s: float, ssb_index: int) -> None:
    channel, layout, scratch = tracker.channel[0], tracker.pilot.layout[0], tracker.scratch
    if despread(iq, guess, tracker.matrix, layout, scratch):
        reach_m = BEAM_BIAS_M + 3 * math.sqrt(variance_at(tracker.loops[DLL], time_s))
        lag_chips = strongest_lag(scratch.folded, min(reach_m / _chip_m(channel), REACH_CHIPS))[0]
        energy = measure(scratch, layout, lag_chips).energy
        if energy > channel.survey[ssb_index]:
            channel.survey[ssb_index] = energy
        channel.surveyed += 1


@kernel(allocates=True)
def track(tracker: KernelState, samples: np.ndarray, windows: np.ndarray, log: np.ndarray) -> None:
    """Process the cell's windows and append to `log`, which must have room for a block from each.

    `windows` holds no searches, and `samples` is viewed as float32. Entries beyond `logged` must be zero.
    """
    channel, loops = tracker.channel[0], tracker.loops
    last = 0
    for window in windows:
        first, last = last, last + 2 * window.length
        if window.pci != channel.pci:
            continue
        beams = _form_beams(samples, first, last, tracker.weights)
        center = window.start + 0.5 * window.length
        delay_s = value_at(loops[DLL], center / channel.sample_rate_hz) / SPEED_OF_LIGHT_MPS
        sent = center - delay_s * channel.sample_rate_hz
        for ssb_index in range(channel.l_max):
            if ssb_index != channel.ssb_index and window.tag != DwellKind.BEAM_SURVEY.value:
                continue
            period = max(channel.period_halves, 1)
            halves = (sent - channel.block_middles[ssb_index]) / channel.half_samples - channel.anchor_half
            half = channel.anchor_half + period * round(halves / period)
            if (
                abs(half * channel.half_samples + channel.block_middles[ssb_index] - sent)
                > 0.5 * window.length
            ):
                continue
            guess, time_s = _predict(channel, loops, window.start, half, ssb_index)
            _load_pilot(channel, tracker.pilot, tracker.scratch.grid, half, ssb_index)
            if ssb_index != channel.ssb_index:
                _survey(tracker, beams[0], guess, time_s, ssb_index)
                continue
            block = log[channel.logged]
            block.time_s, block.half, block.ssb_index, block.tag = time_s, half, ssb_index, window.tag
            block.beam[0], block.beam[1] = window.u, window.v
            if _follow(tracker, beams, guess, block):
                channel.logged += 1
                channel.lobe_checks += window.tag == DwellKind.LOBE_CHECK.value

"""What the simulator must know of the gNB's signal, and whether the rate and carrier that were given fit it.

The signal is free of noise, delay and Doppler here, and its frames start at known timestamps. So each place
where an SSB may be is simply demodulated. The receiver is told none of this.
"""

import math
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.nr import numerology
from ntnfix.ntn_core.nr.channels.ssb import PSS_SYMBOL, SSS_SYMBOL, SYNC_FIRST
from ntnfix.ntn_core.nr.numerology import HALF_FRAME_S, SSB_CENTER_SUBCARRIER, SSB_SUBCARRIERS
from ntnfix.ntn_core.nr.raster import raster_points_hz
from ntnfix.ntn_core.nr.sequences import SYNC_LENGTH, pss_sequence, sss_sequences
from ntnfix.sim_source.gnb.external.rfsim import RfsimClient, Uplink

# OpenAirInterface is silent for its first 100 PRACH occasions, which are at most 160 ms apart.
_LONGEST_SILENCE_S = 20.0
_LONGEST_PERIOD_S = 0.16  # of an SSB
_LEAST_CORRELATION = 0.95  # rounding to int16 leaves 0.9999, and a symbol that is one sample off 0.90 or less
_MOST_TURN_CYCLES = 0.02  # between the PSS and the SSS; at 15 kHz, a carrier that is 140 Hz off


class Block(NamedTuple):
    """One SSB of the gNB."""

    pci: int
    scs_hz: float
    offset_hz: float  # from the carrier's centre
    amplitude: float  # of one resource element's tone, in the steps of the int16
    turn_cycles: float  # of the SSS against the PSS


def survey(client: RfsimClient, uplink: Uplink) -> Block:
    """Run the gNB until it has sent an SSB. Raises InputError if none comes, or it belies the address."""
    address = client.address
    length = HALF_FRAME_S * address.sample_rate_hz
    half, silent_s, busy_s = math.ceil(client.end / length), 0.0, 0.0
    while busy_s <= _LONGEST_PERIOD_S:
        first, end = round(half * length), round((half + 1) * length)
        client.exchange(end, uplink)
        samples, half = client.downlink(first, end), half + 1
        if not (busy_s or samples.any()):
            if (silent_s := silent_s + HALF_FRAME_S) > _LONGEST_SILENCE_S:
                raise InputError(f"The gNB at {address} has sent {_LONGEST_SILENCE_S:g} s of silence.")
        elif (block := find_block(samples, address.sample_rate_hz)) is None:
            busy_s += HALF_FRAME_S
        elif not fits_carrier(block, address.downlink_hz):
            raise InputError(
                f"The gNB's downlink is not centred on {address.downlink_hz / 1e6:.10g} MHz: that does not "
                f"fit its SSB, which lies {block.offset_hz / 1e3:+g} kHz from the centre. Give as downlink "
                "the carrier's centre, which is neither point A nor the SSB."
            )
        else:
            return block
    raise InputError(
        f"The gNB at {address} sends no SSB at {address.sample_rate_hz / 1e6:g} MS/s, so rate is probably "
        f"wrong. It sends {client.block_samples:,} samples at a time, which is usually one slot."
    )


def find_block(half_frame: np.ndarray, rate_hz: float) -> Block | None:
    """Return the first SSB in the samples of a half frame."""
    for case in numerology.CASES.values():
        body = rate_hz / case.scs_hz
        if body < SSB_SUBCARRIERS or not body.is_integer():
            continue
        for index in range(len(case.first_symbols)):
            start_s = case.block_start_s(index) + numerology.prefix_s(case.scs_hz)
            starts_s = start_s + numerology.symbol_s(case.scs_hz) * np.array((PSS_SYMBOL, SSS_SYMBOL))
            bodies = half_frame[np.rint(starts_s * rate_hz).astype(int)[:, None] + np.arange(int(body))]
            if bodies[0].any() and (block := _block_in(bodies, case.scs_hz)) is not None:
                return block
    return None


def fits_carrier(block: Block, centre_hz: float) -> bool:
    """The SSB must lie on the raster, and its symbols restart their phase as that carrier's would."""
    ssb_hz = centre_hz + block.offset_hz
    turn_cycles = -(SSS_SYMBOL - PSS_SYMBOL) * numerology.symbol_turn_cycles(block.scs_hz, centre_hz)
    in_phase = abs(math.remainder(block.turn_cycles - turn_cycles, 1.0)) < _MOST_TURN_CYCLES
    return in_phase and bool(raster_points_hz(ssb_hz - 1, ssb_hz + 1, block.scs_hz))


def _block_in(bodies: np.ndarray, scs_hz: float) -> Block | None:
    """Look at every subcarrier of the two symbols that would hold the PSS and the SSS."""
    first, second = np.fft.fftshift(np.fft.fft(bodies, norm="forward"), axes=1)
    power = np.convolve(abs(first) ** 2, np.ones(SYNC_LENGTH), "valid") / SYNC_LENGTH
    for n_id_2 in range(3):
        gains = np.correlate(first, pss_sequence(n_id_2), "valid") / SYNC_LENGTH
        place = int(abs(gains).argmax())
        amplitude = float(abs(gains[place]))
        if amplitude <= _LEAST_CORRELATION * math.sqrt(power[place]):
            continue
        sss_gains = sss_sequences(n_id_2) @ second[place : place + SYNC_LENGTH] / SYNC_LENGTH
        n_id_1 = int(abs(sss_gains).argmax())
        centre = place - SYNC_FIRST + SSB_CENTER_SUBCARRIER - len(first) // 2
        turn_cycles = float(np.angle(sss_gains[n_id_1] / gains[place])) / (2 * math.pi)
        # The PSS may be 3 dB stronger than the rest of the block.
        return Block(3 * n_id_1 + n_id_2, scs_hz, centre * scs_hz, float(abs(sss_gains[n_id_1])), turn_cycles)
    return None

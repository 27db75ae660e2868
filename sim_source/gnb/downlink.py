"""What a run's downlink consists of, in the form in which the kernels of `waveform` take it."""

import math
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.nr import numerology, ofdm
from ntnfix.ntn_core.nr.numerology import (
    HALF_FRAME_S,
    SLOT_SYMBOLS,
    SSB_CENTER_SUBCARRIER,
    SSB_SUBCARRIERS,
    SSB_SYMBOLS,
)
from ntnfix.sim_source.gnb.bursts import Bursts
from ntnfix.sim_source.gnb.cell import NO_BEAM
from ntnfix.sim_source.scenario import Scenario
from ntnfix.sim_source.terminal.front_end import lnb_phasors

MIB = 0x010004  # not barred; subCarrierSpacingCommon set; k_SSB 0
_DATA_SYMBOLS = 61  # random symbols that the traffic is picked from, each time with a new phase
_WIDEST_CARRIER = 3300  # subcarriers (TS 38.211, 4.4.2)
_DOPPLER_SHARE = 25e-6  # of the carrier: the room that the traffic leaves at the edges of the band
FULL, BESIDE_SSB = range(2)

# One beam's PDCCH and PDSCH in one slot, counted from network time 0.
TRANSMISSION = np.dtype([("slot", "i8"), ("pass_id", "i8"), ("pci", "i8"), ("ssb_index", "i8")])


class Downlink(NamedTuple):
    """What stays the same for a whole run."""

    sample_rate_hz: float
    carrier_hz: float
    scs_hz: float
    l_max: int
    burst_period: int  # in half frames
    burst_phases: np.ndarray  # see `phase_of`
    mibs: np.ndarray  # by phase
    slot_owners: np.ndarray  # (phase, slot): the SSB index whose system information it carries, or NO_BEAM
    floor: float  # a resource element of smaller amplitude, against the noise's, is left out
    modem_amplitude: float  # a block counts as received from here
    hopping: bool  # the cells are dark outside the half frame of their burst
    traffic_load: float
    traffic_key: int
    first_symbols: np.ndarray  # by SSB index
    symbol_starts_s: np.ndarray  # of each symbol in a half frame, and of the next half frame
    upconversion: np.ndarray  # (SSB index, symbol)
    reserved: np.ndarray  # by symbol: whether a burst's data must keep clear of the SSB's subcarriers
    data: np.ndarray  # float32 (FULL or BESIDE_SSB, choice, 2, samples), each ending with its symbol
    lnb: np.ndarray


class Slots(NamedTuple):
    """The common channels that arrive in a span of samples."""

    transmissions: np.ndarray
    grids: np.ndarray  # complex64 (transmission, symbol, subcarrier), from the SSB's lowest subcarrier


NO_SLOTS = Slots(np.empty(0, TRANSMISSION), np.empty((0, SLOT_SYMBOLS, 0), np.complex64))


def build_downlink(scenario: Scenario, bursts: Bursts) -> Downlink:
    settings, case, draws = scenario.settings, scenario.case, scenario.draws
    symbols = round(HALF_FRAME_S * case.scs_hz * SLOT_SYMBOLS / 15)
    starts_s = np.array([numerology.symbol_start_s(case.scs_hz, symbol) for symbol in range(symbols + 1)])
    first_symbols = np.array(case.first_symbols)
    mibs = np.full(bursts.period, MIB)
    pattern_slots = len(bursts.layout_of(0).ssb_index) if bursts.layouts else 1
    slot_owners = np.full((bursts.period, pattern_slots), NO_BEAM)
    for phase, layout in bursts.layouts.items():
        mibs[phase], slot_owners[phase] = layout.mib, layout.ssb_index
    turns = [
        numerology.upconversion_phasors(case, index, settings.carrier_hz) for index in range(scenario.l_max)
    ]
    return Downlink(
        sample_rate_hz=settings.sample_rate_hz,
        carrier_hz=settings.carrier_hz,
        scs_hz=case.scs_hz,
        l_max=scenario.l_max,
        burst_period=bursts.period,
        burst_phases=bursts.phases,
        mibs=mibs,
        slot_owners=slot_owners,
        floor=0.01 if settings.front_end.noise else 1e-9,
        modem_amplitude=10 ** (settings.network.sib19_snr_db / 20),
        hopping=settings.signal.beam_hopping_ms is not None,
        traffic_load=settings.signal.traffic_load,
        traffic_key=int(draws.key("traffic")) >> 1,
        first_symbols=first_symbols,
        symbol_starts_s=starts_s,
        upconversion=np.array(turns),
        reserved=np.isin(
            np.arange(symbols), first_symbols[: scenario.ssb_count, None] + np.arange(SSB_SYMBOLS)
        ),
        data=_data_symbols(scenario, float(np.diff(starts_s).max())),
        lnb=lnb_phasors(settings, draws),
    )


def _data_symbols(scenario: Scenario, longest_s: float) -> np.ndarray:
    """Return random QPSK symbols that fill the band, and others that leave the SSB's subcarriers empty."""
    settings, scs_hz = scenario.settings, scenario.case.scs_hz
    count = math.ceil(longest_s * settings.sample_rate_hz) + 2
    choices = _DATA_SYMBOLS if settings.signal.traffic_load else 0
    subcarriers = np.arange(_WIDEST_CARRIER) - _WIDEST_CARRIER // 2
    offsets_hz = subcarriers * scs_hz + settings.signal.ssb_offset_hz + settings.front_end.lnb_offset_hz
    subcarriers = subcarriers[
        abs(offsets_hz) < settings.sample_rate_hz / 2 - _DOPPLER_SHARE * settings.carrier_hz
    ]
    beside = (subcarriers < -SSB_CENTER_SUBCARRIER) | (subcarriers >= SSB_SUBCARRIERS - SSB_CENTER_SUBCARRIER)
    quadrants = scenario.draws.generator("data").integers(4, size=(2, choices, len(subcarriers)))
    elements = np.exp(0.5j * np.pi * (quadrants + 0.5)).astype(np.complex64)
    elements[BESIDE_SSB] *= beside
    if not elements.size:
        return np.zeros((2, choices, 2, count), np.float32)
    rows = elements.reshape(2 * choices, -1)
    starts = count * np.arange(len(rows) + 1)  # of one more, since the last symbol ends with its body
    body, length = settings.sample_rate_hz / scs_hz, count * len(rows)
    samples = ofdm.modulate(np.vstack((rows, rows[0])), starts, starts, body, subcarriers[0], length)
    return samples.view(np.float32).reshape(2, choices, count, 2).swapaxes(2, 3).copy()

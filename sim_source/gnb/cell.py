"""How a cell that sends its system information is configured: its MIB, its SIB1, and its common slots.

Slots count from the frame with SFN 0. The layout repeats every PATTERN_FRAMES.
"""

from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from ntnfix.ntn_core.constants import FRAME_S
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.nr.arfcn import arfcn_hz, nearest_arfcn
from ntnfix.ntn_core.nr.channels import prach, prach_tables
from ntnfix.ntn_core.nr.channels.coreset_zero import CoresetZero, coreset_zero
from ntnfix.ntn_core.nr.channels.prach_occasions import PrachConfig, PrachOccasion, PrachSchedule
from ntnfix.ntn_core.nr.numerology import (
    HALF_FRAME_S,
    RB_SUBCARRIERS,
    SLOT_SYMBOLS,
    SSB_SUBCARRIERS,
    slots_per_frame,
)
from ntnfix.ntn_core.nr.raster import ssb_case
from ntnfix.ntn_core.nr.rrc.cell_config import PucchConfig, PuschConfig
from ntnfix.ntn_core.nr.rrc.sib1 import Carrier, Plmn, RachConfig, SearchSpace, Sib1, SiMessage, Uplink
from ntnfix.sim_source.band_defaults import S_BAND_BELOW_HZ, paired_uplink
from ntnfix.sim_source.settings import SimSettings

PATTERN_FRAMES = 16  # the longest SSB period
NO_BEAM = -1
# A design choice. With more than 40 indices, SIB1's occasions would not fit between bursts 10 ms apart.
# Eight, reused across the beams, also let a burst, SIB1 and SIB19 share one half frame.
_MOST_SSBS = 8
AGGREGATION_LEVEL = 8  # the whole of a CORESET of 24 RBs and two symbols
# The initial uplink bandwidth part. PUCCH lies at its edges, and the widest PRACH of 24 RBs below PUSCH.
UPLINK_RBS, _PRACH_FIRST_RB, PUSCH_FIRST_RB = 32, 2, 27

_PUCCH_RESOURCE_SET = 11  # format 1 in a whole slot, which a handheld terminal needs
# Of the ra-SearchSpace. It is the longest with which Msg4 comes within the 64 ms of contention, given a
# K_offset of 16 ms or more.
_LINK_PERIOD_FRAMES = 8
_CARRIER_RBS = {15e3: 52, 30e3: 51, 120e3: 66}  # 10, 20 and 100 MHz
_SSB_RBS = SSB_SUBCARRIERS // RB_SUBCARRIERS
_OCCASIONS_PER_SSB = 2  # of the PRACH in a frame, as nearly as a format's rows allow: a design choice
_WINDOW_SLOTS = 10  # the shortest si-WindowLength that has a slot for each SSB
_SHORTEST_SI_FRAMES = 8  # si-Periodicity's least value
# The rows of TS 38.213, Tables 13-11 and 13-12, that give each SSB a slot of its own from symbol 0.
_SEARCH_SPACE_ROWS = {False: (0, 2, 4, 6), True: (0, 2, 4, 9)}


@dataclass(frozen=True, slots=True)
class CellLayout:
    mib: int
    zero: CoresetZero
    sib1: Sib1  # with a cell identity of 0
    ssb_index: np.ndarray  # by slot: whose SIB1 or SIB19 it carries, or NO_BEAM
    is_sib19: np.ndarray  # by slot
    prach: PrachSchedule
    link_slots: np.ndarray  # those of the ra-SearchSpace that are lit, and hold no SSB or system information

    def next_link_slot(self, slot: int) -> int:
        """Return the first slot from this one on in which the gNB can address a terminal."""
        rounds, within = divmod(slot, len(self.ssb_index))
        more, place = divmod(int(self.link_slots.searchsorted(within)), len(self.link_slots))
        return (rounds + more) * len(self.ssb_index) + int(self.link_slots[place])

    def response_slots(self, occasion: PrachOccasion) -> range:
        assert self.sib1.rach is not None
        first = self.prach.first_response_slot(occasion, 15 / self.zero.scs_hz)
        return range(first, first + self.sib1.rach.response_window_slots)


def burst_size(settings: SimSettings) -> int:
    """Return L_max, which is 4 up to 3 GHz (TS 38.213, 4.1)."""
    choices = ssb_case(settings.signal.scs_khz * 1e3, settings.carrier_hz).l_max_choices
    return min(choices) if settings.carrier_hz <= 3e9 else max(choices)


def ssb_count(settings: SimSettings) -> int:
    """Return how many of the burst's indices are in use."""
    l_max = burst_size(settings)
    return min(l_max, _MOST_SSBS) if settings.network.ephemeris == "air" else l_max


def rach_config(settings: SimSettings) -> RachConfig:
    """Return [sim.access] as SIB1 broadcasts it (TS 38.211, 6.3.3.2)."""
    access, fr2 = settings.access, settings.signal.scs_khz >= 120
    rows, index = prach_tables.configurations(fr2), access.configuration_index
    if index is None:
        # Above S band, the Doppler shift of a kilometre's error nears a long preamble's spacing of 1.25 kHz.
        name = access.format or ("0" if not fr2 and settings.carrier_hz < S_BAND_BELOW_HZ else "C2")
        counts = {
            index: len(row.reference_slots) * row.slots_per_reference * row.occasions_per_slot
            for index, row in enumerate(rows)
            if "/".join(row.formats) == name and row.period_frames == 1
        }
        if not counts:
            raise InputError(f"sim.access.format {name} is a long one, and needs sim.signal.scs_khz 15 or 30")
        index = min(counts, key=lambda index: abs(counts[index] - _OCCASIONS_PER_SSB * ssb_count(settings)))
    length = prach.FORMATS[rows[index].formats[0]].length
    # The window is a frame long, so that every SSB has one that holds the search space's slot.
    window_slots = slots_per_frame(settings.signal.scs_khz * 1e3)
    return RachConfig(
        configuration_index=index,
        sequence_length=length,
        root_index=access.root_index,
        zero_correlation_zone=access.zero_correlation_zone,
        scs_hz=settings.signal.scs_khz * 1e3 if length == prach.SHORT_LENGTH else None,
        first_rb=_PRACH_FIRST_RB,
        max_attempts=access.max_attempts,
        response_window_slots=access.response_window_slots or window_slots,
    )


def cell_layout(settings: SimSettings, burst_phase: int) -> CellLayout | None:
    """Return the layout for bursts in this half frame of their period, or None if they leave no room."""
    scs_hz = settings.signal.scs_khz * 1e3
    per_frame, period = slots_per_frame(scs_hz), round(settings.signal.ssb_period_ms * 1e-3 / HALF_FRAME_S)
    slots = np.arange(PATTERN_FRAMES * per_frame)
    half_frame, within = np.divmod(slots, per_frame // 2)
    count = ssb_count(settings)
    last_ssb_slot = ssb_case(scs_hz, settings.carrier_hz).first_symbols[count - 1] // SLOT_SYMBOLS
    in_burst = half_frame % period == burst_phase
    lit = in_burst | (settings.signal.beam_hopping_ms is None)
    usable = lit & ~(in_burst & (within <= last_ssb_slot))

    def turns(first_slot: int, frames: int) -> np.ndarray:
        """Return each slot's SSB index, if one slot for each follows from `first_slot`, every `frames`."""
        index = slots % (frames * per_frame) - first_slot
        return np.where(lit & (index >= 0) & (index < count), index, NO_BEAM)

    def fits(indices: np.ndarray) -> bool:
        taken = indices != NO_BEAM
        return bool(usable[taken].all()) and len(set(indices[taken].tolist())) == count

    mibs = [(scs_hz != 15e3) << 16 | row << 3 | 1 << 2 for row in _SEARCH_SPACE_ROWS[scs_hz > 60e3]]
    sib1_turns = {mib: turns(coreset_zero(mib, 0, scs_hz).occasion(0)[0], 2) for mib in mibs}
    mib = next((mib for mib in mibs if fits(sib1_turns[mib])), None)
    frames = max(_SHORTEST_SI_FRAMES, period // 2)
    # SIB2 has the first window.
    windows = {n + 1: turns(n * _WINDOW_SLOTS, frames) for n in range(1, frames * per_frame // _WINDOW_SLOTS)}
    positions = [position for position, indices in windows.items() if fits(indices)]
    if mib is None or not positions:
        return None
    position = min(positions, key=lambda n: np.sum((windows[n] != NO_BEAM) & (sib1_turns[mib] != NO_BEAM)))
    is_sib19 = windows[position] != NO_BEAM
    ssb_index = np.where(is_sib19, windows[position], sib1_turns[mib])
    sib1 = _sib1(settings, SiMessage(("sib19",), frames, position))
    schedule, free = PrachSchedule(PrachConfig.from_sib1(sib1)), slots[usable & (ssb_index == NO_BEAM)]
    layout = CellLayout(mib, coreset_zero(mib, 0, scs_hz), sib1, ssb_index, is_sib19, schedule, free)
    return _with_sparse_search_space(
        layout, max(_LINK_PERIOD_FRAMES, period // 2 * (not lit.all())) * per_frame
    )


def _with_sparse_search_space(layout: CellLayout, period_slots: int) -> CellLayout:
    """Give the ra-SearchSpace one slot in each period, if one can serve every SSB. Else it keeps all slots.

    A terminal then has its beam for the neighbours, and the simulator has little to render.
    """
    repeats = np.bincount(layout.link_slots % period_slots, minlength=period_slots)
    offsets = set(np.flatnonzero(repeats == len(layout.ssb_index) // period_slots).tolist())
    for index in layout.sib1.ssb_indices:
        occasions = takewhile(
            lambda one: one.start_s < PATTERN_FRAMES * FRAME_S, layout.prach.occasions(index, 0)
        )
        offsets &= {slot % period_slots for one in occasions for slot in layout.response_slots(one)}
    if not offsets:
        return layout
    (every_slot,) = layout.sib1.search_spaces
    sparse = replace(every_slot, id=2, period_slots=period_slots, offset_slots=min(offsets))
    sib1 = replace(layout.sib1, search_spaces=(every_slot, sparse), ra_search_space_id=sparse.id)
    return replace(
        layout, sib1=sib1, link_slots=np.arange(sparse.offset_slots, len(layout.ssb_index), period_slots)
    )


def _sib1(settings: SimSettings, sib19: SiMessage) -> Sib1:
    scs_hz = settings.signal.scs_khz * 1e3
    carrier = Carrier(scs_hz, 0, _CARRIER_RBS[scs_hz])
    band, uplink_hz = paired_uplink(settings.carrier_hz)
    point_a_hz = arfcn_hz(nearest_arfcn(uplink_hz - carrier.center_above_point_a_hz))
    return Sib1(
        plmns=(Plmn("001", "01"),),  # the test network
        cell_identity=0,
        tracking_area=1,
        band=band,
        offset_to_point_a=(carrier.rb_count - _SSB_RBS)
        // 2
        * round(scs_hz / (60e3 if scs_hz > 60e3 else 15e3)),
        carriers=(carrier,),
        bwp=carrier,
        ssb_indices=tuple(range(ssb_count(settings))),
        ssb_period_s=settings.signal.ssb_period_ms / 1000,
        search_spaces=(SearchSpace(1, candidates=(0, 0, 0, 1, 0)),),
        si_search_space_id=1,
        ra_search_space_id=1,
        si_window_slots=_WINDOW_SLOTS,
        # The window's length stands in the first list, which cannot be empty.
        si_messages=(SiMessage(("sib2",), 512, 1, broadcast=False), sib19),
        uplink=Uplink(
            (carrier,),
            replace(carrier, rb_count=UPLINK_RBS),
            band,
            point_a_hz,
            rach_config(settings),
            pusch=PuschConfig(),
            pucch=PucchConfig(_PUCCH_RESOURCE_SET),
        ),
        barred_for_ntn=settings.access.barred,
    )

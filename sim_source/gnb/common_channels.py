"""SIB1, SIB19 and the MAC's messages as PDCCH and PDSCH. A slot is encoded only if the terminal can hear it.

Slots count on from the frame with SFN 0 that precedes the run, past the wrap of the frame number.
"""

import math
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.kernels.jit import kernel
from ntnfix.ntn_core.nr import numerology
from ntnfix.ntn_core.nr.channels.coreset_zero import CoresetZero
from ntnfix.ntn_core.nr.channels.dci import SI_RNTI, Dci, UplinkDci, pack_dci, pack_terminal_dci
from ntnfix.ntn_core.nr.channels.pdcch import Pdcch, put_pdcch
from ntnfix.ntn_core.nr.channels.pdsch import CODE_RATES, Pdsch, put_pdsch, scheduled_pdsch
from ntnfix.ntn_core.nr.numerology import HALF_FRAME_S, RB_SUBCARRIERS, SLOT_SYMBOLS
from ntnfix.ntn_core.nr.rrc import sib1
from ntnfix.sim_source.channel.carriers import Second
from ntnfix.sim_source.gnb.bursts import Bursts
from ntnfix.sim_source.gnb.cell import AGGREGATION_LEVEL, CellLayout
from ntnfix.sim_source.gnb.downlink import TRANSMISSION, Downlink, Slots
from ntnfix.sim_source.gnb.system_information import Sib19Source
from ntnfix.sim_source.gnb.waveform import SLOT_FLOOR, phase_of, sent_at
from ntnfix.sim_source.scenario import Scenario

_VERSIONS = (0, 2, 3, 1)  # the usual order of redundancy versions
_KEPT_GRIDS = 64  # of 32 kB each
_MARGIN_S = 1e-6  # more than a beam's own delay, and than a long prefix moves a slot
_KEPT_MESSAGES = 32  # more than are scheduled ahead of their samples
_RIVAL_AMPLITUDE = 0.5  # no terminal camps on a beam that is 6 dB below the best


class Message(NamedTuple):
    """A DCI, and the block that it schedules if it is not a grant."""

    dci: Dci | UplinkDci
    rnti: int
    block: bytes | None
    uplink_rbs: int = 0  # of the initial bandwidth part, if the RNTI is a terminal's own


class CommonChannels:
    def __init__(self, scenario: Scenario, bursts: Bursts, sib19: Sib19Source) -> None:
        self._bursts, self._sib19 = bursts, sib19
        settings, any_layout = scenario.settings, bursts.layout_of(0)
        self._zero, self._carrier_hz = any_layout.zero, settings.carrier_hz
        self._first_crb = self._zero.first_crb(any_layout.sib1.offset_to_point_a)
        self.slots_per_frame = any_layout.sib1.slots_per_frame
        mcs = settings.network.sib19_mcs
        mcs = (2 if settings.neighbours else 0) if mcs is None else mcs
        self._most_sib19_octets = self._pdsch(Dci(0, self._zero.rb_count, mcs=mcs), 0).size_bits // 8
        self._messages: dict[tuple[int, int, int, int], Message] = {}  # by TRANSMISSION
        self._message_rows = np.empty(0, TRANSMISSION)
        self._found = np.empty(256, TRANSMISSION)
        self._grid = lru_cache(_KEPT_GRIDS)(self._encode)
        self._sib1_octets = lru_cache(_KEPT_GRIDS)(lambda pci, pass_id: sib1.encode(self.sib1(pci, pass_id)))
        self._turns = cache(self._upconversion)

    def sib1(self, pci: int, pass_id: int) -> sib1.Sib1:
        return replace(self._bursts.layout_of(pass_id).sib1, cell_identity=(pass_id + 1) << 10 | pci)

    def send(self, slot: int, pass_id: int, pci: int, ssb_index: int, message: Message) -> None:
        """Let one beam send a message in a free slot. Call this before the slot's samples are rendered."""
        self._messages[slot, pass_id, pci, ssb_index] = message
        if len(self._messages) > _KEPT_MESSAGES:
            del self._messages[next(iter(self._messages))]
        self._message_rows = np.array(list(self._messages), TRANSMISSION)

    def heard(self, link: Downlink, windows_s: np.ndarray, second: Second, half_frame: int) -> Slots | None:
        """Return what arrives within windows of (start, end), which count from the middle of the second."""
        arguments = link, windows_s, second.carriers, second.ticks_s, half_frame, self._message_rows
        while (count := _find(*arguments, self._found)) > len(self._found):
            self._found = np.empty(count, TRANSMISSION)
        grids = {row: self._slot_grid(second, *row) for row in dict.fromkeys(self._found[:count].tolist())}
        sent = {row: grid for row, grid in grids.items() if grid is not None}
        return Slots(np.array(list(sent), TRANSMISSION), np.array(list(sent.values()))) if sent else None

    def _slot_grid(
        self, second: Second, slot: int, pass_id: int, pci: int, ssb_index: int
    ) -> np.ndarray | None:
        frame, within = divmod(slot, self.slots_per_frame)
        if message := self._messages.get((slot, pass_id, pci, ssb_index)):
            return self._grid(pci, within, message, self._first_crb)
        layout: CellLayout = self._bursts.layout_of(pass_id)
        if layout.is_sib19[slot % len(layout.is_sib19)]:
            octets = self._sib19.on_air(second, pass_id, pci, frame, self._most_sib19_octets)
            if octets is None:
                return None
            dci = self._dci(len(octets), si_indicator=1)
            return self._grid(pci, within, Message(dci, SI_RNTI, octets), self._first_crb)
        octets = self._sib1_octets(pci, pass_id)
        dci = self._dci(len(octets), rv=_VERSIONS[frame // 2 % len(_VERSIONS)])
        return self._grid(pci, within, Message(dci, SI_RNTI, octets), 0)

    def _dci(self, octets: int, **fields: int) -> Dci:
        return replace(assignment(octets, self._zero)[0], **fields)

    def _pdsch(self, dci: Dci, reference_rb: int) -> Pdsch:
        pdsch = scheduled_pdsch(dci, self._zero.rb_count, self._zero.dmrs_position, reference_rb)
        assert pdsch is not None
        return pdsch

    def _encode(self, pci: int, slot: int, message: Message, reference_rb: int) -> np.ndarray:
        zero, (dci, rnti, block, uplink_rbs) = self._zero, message
        grid = np.zeros((SLOT_SYMBOLS, RB_SUBCARRIERS * zero.rb_count), np.complex64)
        control = Pdcch(zero.coreset(pci), 0, AGGREGATION_LEVEL, 0)
        if uplink_rbs or isinstance(dci, UplinkDci):
            payload = pack_terminal_dci(dci, zero.rb_count, uplink_rbs)
        else:
            payload = pack_dci(dci, rnti, zero.rb_count)
        put_pdcch(grid, control, slot, pci, payload, rnti)
        if isinstance(dci, Dci) and block is not None:
            put_pdsch(grid, self._pdsch(dci, reference_rb), slot, pci, block, rnti)
        grid *= self._turns(slot % (self.slots_per_frame // 10))
        return grid

    def _upconversion(self, slot: int) -> np.ndarray:
        """Return the column of phasors by which a slot of the subframe is turned (TS 38.211, 5.4)."""
        bodies_s = numerology.slot_times_s(self._zero.scs_hz, slot)[1]
        return np.exp(-2j * np.pi * (self._carrier_hz * bodies_s % 1.0)).astype(np.complex64)[:, None]


@cache
def assignment(octets: int, zero: CoresetZero) -> tuple[Dci, int]:
    """Return the DCI with the fewest RBs at the lowest MCS that holds a block, and its size in octets."""
    for mcs in range(len(CODE_RATES)):
        for rbs in range(1, zero.rb_count + 1):
            pdsch = scheduled_pdsch(dci := Dci(0, rbs, mcs=mcs), zero.rb_count, zero.dmrs_position)
            if pdsch is not None and pdsch.size_bits >= 8 * octets:
                return dci, pdsch.size_bits // 8
    raise ValueError(f"{octets} octets do not fit in one slot")


@kernel()
def _find(
    link: Downlink,
    windows_s: np.ndarray,
    carriers: np.ndarray,
    ticks_s: np.ndarray,
    half_frame: int,
    messages: np.ndarray,
    found: np.ndarray,
) -> int:
    """List each TRANSMISSION that touches a window, perhaps twice. Return how many, even if they overflow."""
    count, per_half = 0, len(link.reserved) // SLOT_SYMBOLS
    for carrier in carriers:
        owners, floor = link.slot_owners[phase_of(link, carrier)], SLOT_FLOOR
        for beam in range(len(carrier["ssb_index"])):
            floor = max(floor, _RIVAL_AMPLITUDE * carrier["amplitude"][beam, 0])
        for window in range(len(windows_s)):
            from_s = max(windows_s[window, 0], carrier["from_s"])
            until_s = min(windows_s[window, 1], carrier["until_s"])
            first = math.floor((sent_at(carrier, ticks_s, from_s)[0] - _MARGIN_S) / HALF_FRAME_S * per_half)
            last = math.floor((sent_at(carrier, ticks_s, until_s)[0] + _MARGIN_S) / HALF_FRAME_S * per_half)
            for slot in range(half_frame * per_half + first, half_frame * per_half + last + 1):
                owner = owners[slot % len(owners)]
                # Beams that send at once are taken not to interfere, so only the best one's message is heard.
                for beam in range(len(carrier["ssb_index"]) - 1, -1, -1):
                    for sent in messages:
                        here = sent["pass_id"] == carrier["pass_id"] and sent["pci"] == carrier["pci"]
                        if here and sent["slot"] == slot and sent["ssb_index"] == carrier["ssb_index"][beam]:
                            owner = sent["ssb_index"]
                for beam in range(len(carrier["ssb_index"])):
                    if carrier["ssb_index"][beam] == owner and carrier["amplitude"][beam, 0] >= floor:
                        if count < len(found):
                            row = found[count]
                            row["slot"], row["pass_id"] = slot, carrier["pass_id"]
                            row["pci"], row["ssb_index"] = carrier["pci"], owner
                        count += 1
    return count

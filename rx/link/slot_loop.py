"""The link's own loop: it reads each monitored slot as it ends, and has the answer ready at once.

`hear` takes samples as they come, ahead of the batch that they belong to. Between two batches the cell's
timing and the navigator's aid stand still, so the link does the same however the samples were cut, and a
replay of whole batches is exact. Only a preamble depends on the plans, and the next batch records it.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.dwells import Batch, StreamInfo
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Epoch, Event, Record
from ntnfix.ntn_core.messages.uplink import AccessState, UplinkSignal
from ntnfix.ntn_core.nr.cell_profile import CellProfile
from ntnfix.ntn_core.nr.numerology import is_fr2
from ntnfix.rx.control.cells.published import PublishedCell
from ntnfix.rx.link.by_rule import RuleReplay
from ntnfix.rx.link.cell_rules import CellRules
from ntnfix.rx.link.downlink import Slot, SlotGatherer, is_silent
from ntnfix.rx.link.grants import GrantFollower
from ntnfix.rx.link.random_access import Connected, Listening, Procedure, Resolving, Waiting
from ntnfix.rx.link.ranging import RoundTrip, modem_round_trip
from ntnfix.rx.link.timing import OpenLoop
from ntnfix.rx.link.uplink import Burst
from ntnfix.rx.settings import RxSettings

_HORIZON_S = 0.05  # past a plan's start, in which a preamble is sought: more than an urgent plan lasts
_URGENT_LEAD_S = 0.3  # patient plans run this far ahead
_PATIENCE_S = 5.0  # for SIB1 and SIB19
_SPARSE_SHARE = 0.1  # of the slots: monitoring no more than this costs the neighbours next to nothing
_SHARE_SLOTS = 2560  # the longest period of a search space


class _CellAccess:
    """All that lasts for as long as one cell serves."""

    def __init__(self, info: StreamInfo, cell: PublishedCell, rules: CellRules, settings: RxSettings) -> None:
        self.cell = cell
        self.procedure = Procedure(rules, settings.access_policy)
        self.slots = SlotGatherer(info, cell, rules)
        self.grants = GrantFollower(self.procedure)
        self.by_rule: RuleReplay | None = None
        self.levels = 0.0, 0.0  # see `PublishedCell.levels`
        self.first_slot = 0  # of the latest response window
        self.sparse = sum(1 for _ in rules.monitored(0, _SHARE_SLOTS)) <= _SPARSE_SHARE * _SHARE_SLOTS


class Link:
    """A `Reservation` of the beam. Without --access it only turns a modem's advances into ranges.

    `clean` takes a jammer out of a slot's samples.
    """

    def __init__(
        self, info: StreamInfo, settings: RxSettings, clean: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        self._info, self._settings, self._clean = info, settings, clean
        self._cell: PublishedCell | None = None
        self._access: _CellAccess | None = None
        self._now_s = self._since_s = 0.0
        self._prior: OpenLoop | None = None
        self._refused = self._told = False  # that this cell offers no random access which can be followed
        self._attempts = 0
        self._round_trip: RoundTrip | None = None
        self._records: list[Record] = []
        self._bursts: list[Burst] = []
        self._heard_until = 0
        self._mid_batch = False
        self._needed: list[tuple[int, int]] = []  # the samples of this batch that have changed anything

    @property
    def listening(self) -> bool:
        return self._access is not None and not isinstance(self._access.procedure.state, Waiting)

    @property
    def pressing(self) -> bool:
        access = self._access
        return access is not None and (access.sparse or not isinstance(access.procedure.state, Connected))

    @property
    def urgent(self) -> bool:
        if (access := self._access) is None:
            return False
        if isinstance(state := access.procedure.state, Waiting):
            return access.procedure.may_transmit(self._now_s) and state.until_s < self._now_s + _URGENT_LEAD_S
        return not (isinstance(state, Connected) and access.sparse)

    def spans_s(self, from_s: float, to_s: float) -> Iterator[tuple[float, float]]:
        if (access := self._access) is None or not self.listening:
            return
        rules = access.procedure.rules
        slot_s, count = rules.cell.downlink_slot_s, rules.slots_per_block
        first = max(int(from_s // slot_s) - count, access.first_slot)
        for slot in rules.monitored(first, int(to_s // slot_s) + 2):
            yield slot * slot_s, (slot + count) * slot_s

    def plan_preamble(self, start_s: float) -> None:
        """Choose a preamble, if one is due. Call this before the dwells from `start_s` on are planned."""
        access = self._access
        if access is None or self.listening or self._mid_batch or not access.cell.settled:
            return
        sent = access.procedure.next_preamble(access.cell.downlink(start_s), start_s, start_s + _HORIZON_S)
        if sent is not None:
            self._note_preamble(sent)

    def hear(self, part: Batch) -> None:
        """Read the slots that end in a batch, or in a part of one, as far as that has not been done."""
        if part.end <= self._heard_until or not self._settings.access:
            return
        from_sample, self._heard_until, self._mid_batch = max(part.start, self._heard_until), part.end, True
        for sent in part.uplink.sent:
            if sent.kind == "preamble":
                self._note_preamble(sent)
        if (access := self._access) is None or access.by_rule is not None or not self.listening:
            return
        access.grants.recorded = {(sent.kind, sent.network_s): sent for sent in part.uplink.sent}
        for slot in access.slots.completed(part, from_sample):
            self._read(access, slot)
        self._bursts += access.grants.bursts
        access.grants.bursts.clear()

    def take_bursts(self) -> list[Burst]:
        bursts, self._bursts = self._bursts, []
        return bursts

    def mark_needed(self, batch: Batch, keep: np.ndarray) -> None:
        """Mark the windows that a replay needs for the link. Call it before `finish_batch`."""
        spans, self._needed = self._needed, []
        if self._access and self.listening and (first := self._access.slots.unfinished_from) is not None:
            spans.append((first, batch.end))
        for first, end in spans:
            starts = batch.windows["start"]
            keep |= (starts < end) & (starts + batch.windows["length"] > first)

    def finish_batch(self, batch: Batch, cell: PublishedCell | None) -> list[Record]:
        """Call this once the batch has been heard, and its blocks tracked."""
        now_s = self._now_s = batch.end / self._info.sample_rate_hz
        self._mid_batch = False
        if cell is not self._cell:
            self._leave_cell()
            self._cell, self._since_s = cell, now_s
        if cell is not None:
            if batch.aid is not None or batch.uplink.modem_advances:
                self._take_aid(batch, cell)
            if self._settings.access and not self._refused and (self._access is None or batch.aid):
                self._follow_broadcast(cell)
        if (access := self._access) is not None:
            procedure, access.levels = access.procedure, access.cell.levels() or access.levels
            if batch.aid is not None:
                procedure.take_prior(self._prior, now_s)
            if access.by_rule is not None:
                access.by_rule.take(batch)
            for time_s in batch.uplink.late_s:
                access.grants.note_late(time_s)
            procedure.advance(now_s)
            if isinstance(procedure.state, Resolving) and procedure.prior is not None:
                procedure.aim()  # ahead of the grant that will need it
            self._records += procedure.records
            procedure.records.clear()
            self._round_trip, procedure.round_trip = procedure.round_trip or self._round_trip, None
        records, self._records = self._records, []
        return records

    def complete(self, epoch: Epoch) -> Epoch:
        """Return the epoch with the state of access, and with a round trip that has not yet been reported."""
        if (trip := self._round_trip) is not None and self._cell is not None:
            pci, self._round_trip = self._cell.pci, None
            seen = (trip.applied_to(one) if one.sat_id == pci else one for one in epoch.observables)
            epoch = replace(epoch, observables=tuple(seen))
        if not self._settings.access:
            return epoch
        return replace(epoch, access=self._state(), access_attempts=self._attempts)

    def _state(self) -> AccessState:
        if self._access is None or not self._access.procedure.may_transmit(self._now_s):
            return "idle"
        return "connected" if isinstance(self._access.procedure.state, Connected) else "probing"

    def _note_preamble(self, sent: UplinkSignal) -> None:
        self._attempts += 1
        self._bursts.append(Burst(sent))
        if (access := self._access) is None or sent.pci != access.cell.pci:
            return
        if sent.drift_sigma_mps is None and access.by_rule is None:
            access.by_rule = RuleReplay(self._info, access.cell, access.procedure)
        access.procedure.note_preamble(sent, access.cell.downlink(self._now_s), self._attempts)
        if isinstance(state := access.procedure.state, Listening):
            access.first_slot = state.slots.start
            access.slots.begin_at(access.first_slot)

    def _read(self, access: _CellAccess, slot: Slot) -> None:
        state, reader = access.procedure.state, access.cell.reader
        if isinstance(state, Waiting) or (isinstance(state, Listening) and slot.number not in state.slots):
            return
        access.procedure.note_slot(read=slot.samples is not None and reader is not None)
        if slot.samples is None or reader is None:
            return
        if isinstance(state, Connected) and is_silent(slot.samples, *access.levels):
            return
        end_s = slot.end_sample / self._info.sample_rate_hz
        rntis = (state.preamble.rnti, None) if isinstance(state, Listening) else (None, state.rnti)
        timing, samples = access.cell.frames(end_s), self._clean(slot.samples)
        content = reader.read_slot(timing, slot.number, samples, slot.first_sample, *rntis)
        if any(content):
            access.grants.take(slot.number, content, access.cell.downlink(end_s))
        if any(content) or not isinstance(state, Connected):
            self._needed.append((slot.first_sample, slot.end_sample))

    def _take_aid(self, batch: Batch, cell: PublishedCell) -> None:
        downlink = cell.downlink(self._now_s)
        if (aid := batch.aid) is not None:
            self._prior = None
            if aid.uplink is not None and aid.uplink.pci == cell.pci and aid.time_s >= self._since_s:
                self._prior = OpenLoop.from_aid(aid.uplink, aid.time_s, downlink)
        for advance in batch.uplink.modem_advances:
            if advance.pci in (None, cell.pci):
                self._keep_nearest(modem_round_trip(advance, downlink, self._prior))

    def _keep_nearest(self, trip: RoundTrip) -> None:
        """A modem may report many times a second. The epoch needs the one nearest to its own time."""
        trips = [trip] if self._round_trip is None else [trip, self._round_trip]
        self._round_trip = min(trips, key=lambda one: one.sigma_at_m(round(one.clock.time_s)))

    def _leave_cell(self) -> None:
        self._end_access()
        self._prior = self._round_trip = None
        self._refused = self._told = False

    def _end_access(self) -> None:
        if self._access is not None:
            self._access.procedure.abandon()
            self._records += self._access.procedure.records
        self._access = None

    def _follow_broadcast(self, cell: PublishedCell) -> None:
        """Begin once SIB1 and K_offset are known, and again if K_offset changes."""
        reader, ntn, settings = cell.reader, cell.ntn_config, self._settings
        if reader is None or reader.sib1 is None or ntn is None or ntn.k_offset_ms is None:
            cause = "its SIB1 has not been read"
            if reader is not None and reader.sib1 is not None:
                cause = "its SIB19 has not been read" if ntn is None else "its SIB19 gives no K_offset"
            if self._now_s > self._since_s + _PATIENCE_S and not self._told and self._access is None:
                self._tell(cell, cause)
            return
        if self._access is not None and self._access.procedure.rules.cell.k_offset_ms == ntn.k_offset_ms:
            return
        self._end_access()
        profile = CellProfile.from_broadcast(
            cell.pci, reader.zero, reader.sib1, ntn, None, settings.ta_offset_tc
        )
        # Every terminal of FR2-NTN is a VSAT (TS 38.101-5, 9.2).
        vsat = (
            None if not is_fr2(profile.ssb_scs_hz) else "fixed" if settings.motion == "static" else "mobile"
        )
        try:
            rules = CellRules.from_sib1(reader.sib1, profile, reader.link_pattern, vsat)  # type: ignore[arg-type]
        except InputError as error:
            self._refused = True
            self._tell(cell, str(error))
            return
        self._access = _CellAccess(self._info, cell, rules, settings)
        self._access.procedure.take_prior(self._prior, self._now_s)

    def _tell(self, cell: PublishedCell, cause: str) -> None:
        text = f"There is no random access to PCI {cell.pci}: {cause}."
        self._told = True
        self._records.append(Event(self._now_s, EventCode.ACCESS_UNAVAILABLE, text, warning=True))

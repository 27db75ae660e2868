"""Joins random access and ranging to the receiver: its plans, its batches and its epochs."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.dwells import Batch
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Epoch, Event, Record
from ntnfix.ntn_core.messages.uplink import AccessState, UplinkSignal
from ntnfix.ntn_core.nr import mac
from ntnfix.rx.control.cells.cell import Cell
from ntnfix.rx.control.cells.system_information import SystemInformation, cell_timing
from ntnfix.rx.dwell_requests import DwellKind, DwellRequest
from ntnfix.rx.link.cell_rules import CellRules
from ntnfix.rx.link.lit_occasions import around_own_block
from ntnfix.rx.link.procedure import Connected, Listening, Procedure, Waiting
from ntnfix.rx.link.ranging import RoundTrip, modem_round_trip
from ntnfix.rx.link.timing import DownlinkTiming, OpenLoop
from ntnfix.rx.settings import RxSettings
from ntnfix.rx.tracking.loops import DLL, rate_at, value_at

# How far past a plan's start a transmission is sought: more than an urgent plan lasts, or a calm one.
_HORIZON_S, _CONNECTED_HORIZON_S = 0.05, 0.25
_URGENT_LEAD_S = 0.3  # patient plans run this far ahead
_SIB1_PATIENCE_S = 5.0
_APART_S = 1e-3  # more than a transmission follows the time at which it was due


class AccessClient:
    """A `DwellClient` that listens for answers to its preambles. Without --access it only makes ranges."""

    kind = DwellKind.ACCESS_RESPONSE

    def __init__(self, settings: RxSettings, system_information: SystemInformation) -> None:
        self._settings, self._system_information = settings, system_information
        self._cell: Cell | None = None
        self._clock_epoch = 0
        self._now_s = self._since_s = 0.0
        self._prior: OpenLoop | None = None
        self._procedure: Procedure | None = None
        self._refused = self._told = False  # that this cell offers no random access which can be followed
        self._attempts = 0
        self._round_trip: RoundTrip | None = None
        self._records: list[Record] = []
        # Only plans read these: the last transmission in one, the state that asked for it, and its window.
        self._planned: tuple[UplinkSignal, object] | None = None
        self._window_s: tuple[float, float] | None = None

    @property
    def urgent(self) -> bool:
        procedure = self._procedure
        if procedure is None or isinstance(state := procedure.state, Connected):
            return False
        if isinstance(state, Waiting):
            return procedure.may_transmit(self._now_s) and state.until_s < self._now_s + _URGENT_LEAD_S
        return True

    def transmissions(self, start_s: float) -> tuple[UplinkSignal, ...]:
        """Return what to send with the plan that begins now. Call this before the dwells are planned."""
        cell, procedure = self._cell, self._procedure
        if cell is None or procedure is None or not cell.settled:
            return ()
        connected = isinstance(procedure.state, Connected)
        end_s = start_s + (_CONNECTED_HORIZON_S if connected else _HORIZON_S)
        if self._planned is not None:
            last, asked_by = self._planned
            if asked_by is procedure.state and not connected and last.time_s >= self._now_s:
                return ()
            start_s = max(start_s, last.time_s + _APART_S)
        sent = procedure.next_transmission(_downlink(cell, start_s), start_s, end_s)
        if sent is None:
            return ()
        u, v = cell.channel.direction(sent.time_s)
        self._planned = replace(sent, u=float(u), v=float(v)), procedure.state
        if sent.kind == "preamble":
            slots, slot_s = procedure.response_slots(sent), procedure.rules.downlink_slot_s
            self._window_s = slots.start * slot_s, slots.stop * slot_s
        return (self._planned[0],)

    def spans_s(self, cell: Cell, from_s: float, to_s: float) -> Iterable[tuple[float, float]]:
        window_s = self._window_s
        if window_s is None or cell is not self._cell:
            return []
        return [part_s for part_s in around_own_block(cell, *window_s) if from_s <= part_s[0] < to_s]

    def begin_batch(self, batch: Batch, serving: Cell | None, clock_epoch: int, end_s: float) -> None:
        """Call this once the batch's blocks have been tracked, and before its windows are handed out."""
        self._now_s = end_s
        self._attempts += sum(sent.kind == "preamble" for sent in batch.uplink.sent)
        cell = serving if serving is not None and serving.frame.framed else None
        if cell is not self._cell or clock_epoch != self._clock_epoch:
            self._leave_cell()
            self._cell, self._clock_epoch, self._since_s = cell, clock_epoch, end_s
        if cell is None:
            return
        if self._settings.access and self._procedure is None and not self._refused:
            self._begin_procedure(cell)
        if batch.aid is None and not batch.uplink:
            return
        procedure, downlink = self._procedure, _downlink(cell, end_s)
        if (aid := batch.aid) is not None:
            self._prior = None
            if aid.uplink is not None and aid.uplink.pci == cell.pci and aid.time_s >= self._since_s:
                self._prior = OpenLoop.from_aid(aid.uplink, aid.time_s, downlink)
            if procedure is not None:
                procedure.take_prior(self._prior, end_s)
        for advance in batch.uplink.modem_advances:
            if advance.pci in (None, cell.pci):
                self._keep_nearest(modem_round_trip(advance, downlink, self._prior))
        if procedure is not None:
            for sent in batch.uplink.sent:
                if sent.pci == cell.pci:
                    procedure.note_sent(sent, downlink, self._attempts)
            for reply in batch.uplink.acknowledgements:
                procedure.take_acknowledgement(reply)

    def take(self, cell: Cell, window: DwellRequest, samples: np.ndarray) -> Iterable[Record]:
        procedure, reader = self._procedure, self._system_information.reader(cell)
        if procedure is None or reader is None or not isinstance(state := procedure.state, Listening):
            return ()
        timing = cell_timing(cell, window.start / cell.geometry.info.sample_rate_hz)
        for slot in procedure.response_slots(state.preamble):
            for _, block in reader.read_response(
                timing, slot, state.preamble.rnti, samples[None], window.start
            ):
                with suppress(InputError):
                    procedure.take_response(mac.decode_response(block), self._now_s)
            if procedure.state is not state:
                break
        return ()

    def finish_batch(self) -> list[Record]:
        if (procedure := self._procedure) is not None:
            procedure.advance(self._now_s)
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
        procedure = self._procedure
        if procedure is None or not procedure.may_transmit(self._now_s):
            return "idle"
        return "connected" if isinstance(procedure.state, Connected) else "probing"

    def _keep_nearest(self, trip: RoundTrip) -> None:
        """A modem may report many times a second. The epoch needs the one nearest to its own time."""
        trips = [trip] if self._round_trip is None else [trip, self._round_trip]
        self._round_trip = min(trips, key=lambda one: one.sigma_at_m(round(one.clock.time_s)))

    def _leave_cell(self) -> None:
        if self._procedure is not None:
            self._procedure.abandon()
            self._records += self._procedure.records
        self._procedure = self._prior = self._round_trip = self._window_s = None
        self._refused = self._told = False

    def _begin_procedure(self, cell: Cell) -> None:
        reader = self._system_information.reader(cell)
        if reader is None or reader.sib1 is None:
            if self._now_s > self._since_s + _SIB1_PATIENCE_S and not self._told:
                self._tell(cell, "its SIB1 has not been read")
            return
        if (ephemeris := self._system_information.ephemeris(cell.pci)) is None and self._prior is None:
            return
        try:
            rules = CellRules.from_sib1(reader.sib1, (ephemeris and ephemeris.config.k_mac_ms) or 0)
            self._procedure = Procedure(rules, self._settings.access_policy)
            self._procedure.take_prior(self._prior, self._now_s)
        except InputError as error:
            self._refused = True
            self._tell(cell, str(error))

    def _tell(self, cell: Cell, cause: str) -> None:
        text = f"There is no random access to PCI {cell.pci}: {cause}."
        self._told = True
        self._records.append(Event(self._now_s, EventCode.ACCESS_UNAVAILABLE, text, warning=True))


def _downlink(cell: Cell, time_s: float) -> DownlinkTiming:
    loop = cell.channel.loops[DLL]
    motion = value_at(loop, time_s), rate_at(loop, time_s), loop.acceleration
    bursts = cell.period.anchor_half, cell.period.halves or 1
    return DownlinkTiming(
        cell.pci, cell.channel.ssb_index, time_s, *motion, *cell.channel.direction(time_s), *bursts
    )

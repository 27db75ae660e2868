"""One cell's MAC. It answers preambles, resolves contention, and keeps its terminals' timing.

All that it knows of a terminal comes from the uplink's IQ. Each beam can send one DCI in each slot of the
ra-SearchSpace. Times are the network's, and slots count from network time 0.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.nr import mac
from ntnfix.ntn_core.nr.cell_profile import CellProfile
from ntnfix.ntn_core.nr.channels import prach
from ntnfix.ntn_core.nr.channels.dci import UplinkDci
from ntnfix.ntn_core.nr.channels.prach_occasions import PrachOccasion
from ntnfix.ntn_core.nr.channels.pucch import Pucch, ack_pucch
from ntnfix.ntn_core.nr.channels.pusch import Pusch, granted_pusch, msg3_pusch
from ntnfix.ntn_core.nr.numerology import prefix_s
from ntnfix.ntn_core.nr.rrc import setup
from ntnfix.sim_source.access_settings import AccessSettings
from ntnfix.sim_source.channel.uplink_air import CellId, UplinkAir
from ntnfix.sim_source.draws import Draws
from ntnfix.sim_source.gnb.cell import AGGREGATION_LEVEL, PUSCH_FIRST_RB, UPLINK_RBS, CellLayout
from ntnfix.sim_source.gnb.common_channels import Message, assignment
from ntnfix.sim_source.gnb.uplink.prach import PrachDetector
from ntnfix.sim_source.gnb.uplink.pucch import receive_pucch
from ntnfix.sim_source.gnb.uplink.pusch import HeardPusch, receive_pusch

# Three RBs at MCS 0 hold a Msg3 and need about −4 dB. The row and k1 give a terminal the most time.
_GRANT = UplinkDci(PUSCH_FIRST_RB, 3, time_row=14)
_FEEDBACK_TIMING = 7
_SHORTEST_BLOCK = 8  # octets, so that a PDSCH has enough DM-RS to be read at the cell's edge
_FIRST_RNTI, _RNTIS = 0x4601, 0x8000  # above every RA-RNTI
_PROCESSING_SLOTS = 4
# A connected terminal's slots are read this much later. In lockstep, no plan then has to be cut for them.
_LEISURE_S = 0.16
_MSG3_GRANTS, _SENDINGS, _MISSES = 5, 4, 10  # as in srsRAN, and twice as in OpenAirInterface
_GRANT_INTERVALS_S = (0.25, 1.0)  # doubling from the first, to which it returns if the timing slips
_SLIP_PREFIXES = 0.25  # an error of this much is corrected at once, before the link suffers


@dataclass(slots=True)
class _Terminal:
    rnti: int
    beam: int  # the SSB index under which it was last heard
    pusch: Pusch | None  # granted, and not yet read
    grant_s: float = math.inf  # when the next grant is due
    interval_s: float = _GRANT_INTERVALS_S[0]
    misses: int = 0  # PUSCHs in a row
    pdu: mac.DownlinkPdu | None = None  # to be sent, until it is acknowledged
    sendings: int = 0
    pucch: Pucch | None = None  # awaited
    uplink_ndi: int = 0
    downlink_ndi: int = 0
    commanded_s: float = -math.inf
    connected_s: float | None = None  # None until Msg4 has been acknowledged
    gone: bool = False


class CellMac:
    def __init__(
        self,
        identity: CellId,
        cell: CellProfile,
        layout: CellLayout,
        settings: AccessSettings,
        air: UplinkAir,
        draws: Draws,
        detector: PrachDetector,
        send: Callable[[int, int, Message], None],
    ) -> None:
        """`send` takes a slot, an SSB index and what that beam then sends."""
        self._identity, self._cell, self._layout, self._settings = identity, cell, layout, settings
        self._air, self._draws, self._detector, self._send = air, draws, detector, send
        self._slot_s = cell.downlink_slot_s
        self._terminals: list[_Terminal] = []
        self._responses: set[tuple[int, int]] = set()  # the slots and beams that they take
        self._count = itertools.count()
        self._served_slot = -1

    def hear_occasion(self, beam: int, occasion: PrachOccasion) -> None:
        shape, layout = occasion.shape, self._layout
        rate_hz = prach.baseband_rate_hz(shape)
        count = math.ceil(shape.duration_s * rate_hz) + 1
        samples = self._air.listen(self._identity, beam, occasion.start_s, rate_hz, count, shape.centre_hz)
        found = self._detector.detect(samples, rate_hz, shape, shape.centre_hz)
        if not found:
            return
        window = layout.response_slots(occasion)
        slot = layout.next_link_slot(window.start)
        while (slot, beam) in self._responses:
            slot = layout.next_link_slot(slot + 1)
        if slot not in window or self._draws.uniform("lost response", slot) < self._settings.lost_responses:
            return
        answers = tuple(self._answer(beam, slot, index, delay_s) for index, delay_s, _ in found[:2])
        block = mac.encode_response(mac.Response(answers, self._settings.backoff_ms))
        self._responses = {one for one in self._responses if one[0] > self._served_slot} | {(slot, beam)}
        self._send(slot, beam, Message(assignment(len(block), layout.zero)[0], occasion.ra_rnti, block))

    def next_slot(self) -> int | None:
        """Return the next slot in which there may be something to do."""
        due_s = min(map(self._due_s, self._terminals), default=math.inf)
        if due_s == math.inf:
            return None
        return self._layout.next_link_slot(max(math.ceil(due_s / self._slot_s), self._served_slot + 1))

    def reads_until_s(self, slot: int) -> float:
        """Return the end of the last uplink signal on which a slot depends."""
        channels = (
            (one, channel) for one in self._terminals for channel in (one.pusch, one.pucch) if channel
        )
        now_s = slot * self._slot_s
        return max((c.end_s for one, c in channels if self._read_s(one, c) <= now_s), default=-math.inf)

    def serve(self, slot: int) -> None:
        now_s, self._served_slot = slot * self._slot_s + 1e-9, slot
        taken = {beam for taken_slot, beam in self._responses if taken_slot == slot}
        for terminal in reversed(self._terminals):  # an older one may have given up
            if terminal.pucch and self._read_s(terminal, terminal.pucch) <= now_s:
                self._read_pucch(terminal, terminal.pucch, now_s)
            if terminal.pusch and self._read_s(terminal, terminal.pusch) <= now_s:
                self._read_pusch(terminal, terminal.pusch, now_s)
            if (
                not terminal.gone
                and terminal.beam not in taken
                and (message := self._message(terminal, slot))
            ):
                taken.add(terminal.beam)
                self._send(slot, terminal.beam, message)
        self._terminals = [terminal for terminal in self._terminals if not terminal.gone]

    def _answer(self, beam: int, slot: int, preamble_index: int, delay_s: float) -> mac.Answer:
        rnti = _FIRST_RNTI + next(self._count) % _RNTIS
        self._terminals.append(_Terminal(rnti, beam, msg3_pusch(self._cell, slot, _GRANT, rnti)))
        steps = min(round(delay_s / self._cell.advance_step_s), mac.MAX_ADVANCE_STEPS)
        return mac.Answer(preamble_index, steps, rnti, mac.pack_grant(_GRANT, UPLINK_RBS))

    def _read_s(self, terminal: _Terminal, channel: Pusch | Pucch) -> float:
        return channel.end_s + (
            _PROCESSING_SLOTS * self._slot_s if terminal.connected_s is None else _LEISURE_S
        )

    def _due_s(self, terminal: _Terminal) -> float:
        uplink_s = self._read_s(terminal, terminal.pusch) if terminal.pusch else terminal.grant_s
        if terminal.pucch:
            return min(uplink_s, self._read_s(terminal, terminal.pucch))
        return uplink_s if terminal.pdu is None else 0.0

    def _message(self, terminal: _Terminal, slot: int) -> Message | None:
        now_s, rnti = slot * self._slot_s, terminal.rnti
        if terminal.pdu is not None and terminal.pucch is None:
            octets = max(len(mac.encode_downlink(terminal.pdu)), _SHORTEST_BLOCK)
            dci, size = assignment(octets, self._layout.zero)
            dci = replace(dci, ndi=terminal.downlink_ndi, feedback_timing=_FEEDBACK_TIMING)
            terminal.pucch = ack_pucch(self._cell, slot, dci, 0, AGGREGATION_LEVEL)
            terminal.sendings += 1
            return Message(dci, rnti, mac.encode_downlink(terminal.pdu, size), UPLINK_RBS)
        if terminal.pusch is None and terminal.grant_s <= now_s + 1e-9:
            # Each Msg3 may come at another timing, so it is sent whole, and not combined with the last.
            terminal.uplink_ndi ^= terminal.connected_s is not None
            grant = replace(_GRANT, ndi=terminal.uplink_ndi)
            terminal.pusch, terminal.grant_s = granted_pusch(self._cell, slot, grant, rnti), now_s
            return Message(grant, rnti, None, UPLINK_RBS)
        return None

    def _read_pusch(self, terminal: _Terminal, pusch: Pusch, now_s: float) -> None:
        terminal.pusch = None
        heard = self._receive(terminal, pusch, receive_pusch)
        if not isinstance(heard, HeardPusch) or heard.block is None:
            terminal.misses, terminal.grant_s = terminal.misses + 1, now_s - self._slot_s
            terminal.gone = terminal.misses >= (_MSG3_GRANTS if terminal.connected_s is None else _MISSES)
            return
        terminal.misses, limit = 0, mac.MAX_COMMAND_STEPS
        steps = min(max(round(heard.delay_s / self._cell.advance_step_s), -limit), limit + 1)
        if terminal.connected_s is None:
            identity = _contention_identity(heard.block)
            terminal.grant_s, terminal.gone = math.inf, identity is None
            self._queue(terminal, mac.DownlinkPdu(identity, steps))
            return
        if abs(heard.delay_s) > _SLIP_PREFIXES * prefix_s(pusch.scs_hz):
            terminal.interval_s = _GRANT_INTERVALS_S[0]
        settled = terminal.interval_s == _GRANT_INTERVALS_S[1]
        interval_s = min(terminal.interval_s, self._settings.command_interval_s)
        terminal.grant_s += interval_s
        terminal.interval_s = min(2 * terminal.interval_s, _GRANT_INTERVALS_S[1])
        if now_s - terminal.connected_s >= (self._settings.release_after_s or math.inf):
            terminal.grant_s = math.inf
            self._queue(terminal, mac.DownlinkPdu(sdus=(setup.RELEASE,)))
        elif (
            not settled or now_s + interval_s / 2 >= terminal.commanded_s + self._settings.command_interval_s
        ):
            terminal.commanded_s = now_s
            self._queue(terminal, mac.DownlinkPdu(advance_steps=steps))

    @staticmethod
    def _queue(terminal: _Terminal, pdu: mac.DownlinkPdu) -> None:
        terminal.pdu, terminal.pucch, terminal.sendings = pdu, None, 0
        terminal.downlink_ndi ^= 1

    def _read_pucch(self, terminal: _Terminal, pucch: Pucch, now_s: float) -> None:
        terminal.pucch = None
        acknowledged = self._receive(terminal, pucch, receive_pucch) is True
        if terminal.pdu is None or not (acknowledged or terminal.sendings >= _SENDINGS):
            return
        terminal.gone = bool(terminal.pdu.sdus) or (terminal.connected_s is None and not acknowledged)
        terminal.pdu = None
        if terminal.connected_s is None:
            terminal.connected_s = terminal.grant_s = now_s - self._slot_s

    def _receive(
        self, terminal: _Terminal, channel: Pusch | Pucch, receiver: Callable[..., object]
    ) -> object:
        """Listen in the beam that has most power, since a terminal passes from one beam to the next."""
        beam = self._air.loudest_beam(self._identity, channel.start_s, channel.end_s)
        if beam is None:
            return None
        rate_hz, centre_hz = channel.baseband_rate_hz, channel.centre_hz
        count = channel.slot_samples(rate_hz)
        samples = self._air.listen(self._identity, beam, channel.slot_start_s, rate_hz, count, centre_hz)
        heard = receiver(channel, samples, rate_hz, 0.0, centre_hz)
        if isinstance(heard, HeardPusch) and heard.block is not None:
            terminal.beam = beam
        return heard


def _contention_identity(block: bytes) -> bytes | None:
    try:
        ccch = mac.decode_uplink(block).ccch
    except InputError:
        return None
    return (ccch and ccch[:6]) or None

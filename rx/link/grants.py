"""Answers what a slot holds: a response or a grant with a PUSCH, and a block with its acknowledgement.

This is where Msg3 is timed. The cell's numbers give its slot (`pusch.msg3_pusch`), `uplink.aimed` its
instant, and `_send` sends it if there is still time.
"""

import random
from collections import deque
from collections.abc import Mapping
from contextlib import suppress

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.uplink import SignalKind, UplinkSignal
from ntnfix.ntn_core.nr import mac
from ntnfix.ntn_core.nr.channels import pucch, pusch
from ntnfix.ntn_core.nr.channels.dci import UplinkDci
from ntnfix.ntn_core.nr.mac.shared import CCCH
from ntnfix.ntn_core.nr.rrc import setup
from ntnfix.rx.control.cells.published import DownlinkTiming
from ntnfix.rx.decoding.reader import DownlinkBlock, SlotContent
from ntnfix.rx.link.random_access import Connected, Listening, Procedure, Resolving
from ntnfix.rx.link.uplink import PROCESSING_S, Burst, aimed

_GNB_SLOTS = 4  # a gNB needs at least these from a PUSCH to the command that it measured on it
_KEPT_BURSTS = 64  # more than are granted within a geostationary round trip
_MSG3_PROCESS = 0
_FIRST_RATELESS_MCS = 28  # these rows are for retransmissions, from 29 without transform precoding


class GrantFollower:
    """`downlink` is always the cell's timing at the end of the slot that has been read."""

    def __init__(self, procedure: Procedure) -> None:
        self._procedure = procedure
        self.bursts: list[Burst] = []  # whoever reads them, clears them
        self.recorded: Mapping[tuple[SignalKind, float], UplinkSignal] = {}  # in a replay, by their slots
        self._identity = self._msg4 = b""
        self._sent: deque[Burst] = deque(maxlen=_KEPT_BURSTS)
        self._uplink_harq: dict[
            int, tuple[int | None, pusch.Pusch, bytes]
        ] = {}  # the NDI, the grant, the block
        self._downlink_harq: dict[int, tuple[int, bytes]] = {}

    def take(self, slot: int, content: SlotContent, downlink: DownlinkTiming) -> None:
        procedure = self._procedure
        procedure.note_heard(downlink.time_s)
        for block in content.blocks:
            with suppress(InputError):  # a PDU that is cut short, like a grant that cannot be followed
                if isinstance(procedure.state, Listening):
                    self._take_response(block, downlink)
                elif isinstance(procedure.state, Resolving):
                    self._take_msg4(block, downlink)
                elif isinstance(procedure.state, Connected):
                    self._take_block(block, downlink)
        for grant in content.grants:
            with suppress(InputError):
                self._take_grant(slot, grant, downlink)
        if content.orders and isinstance(procedure.state, Connected):
            procedure.restart("The gNB has asked for a preamble", downlink.time_s)

    def note_late(self, time_s: float) -> None:
        self._procedure.note_late(time_s)
        self._sent = deque((one for one in self._sent if one.signal.time_s != time_s), _KEPT_BURSTS)

    def _take_response(self, block: DownlinkBlock, downlink: DownlinkTiming) -> None:
        procedure, cell, now_s = self._procedure, self._procedure.rules.cell, downlink.time_s
        if block.data is None or cell.uplink is None:
            return
        response = mac.decode_response(block.data, procedure.rules.request_preambles)
        answer = procedure.take_response(response, now_s, now_s)
        if (
            answer is None
            or (grant := mac.unpack_grant(answer.uplink_grant, cell.uplink.bwp.rb_count)) is None
        ):
            return
        channel = pusch.msg3_pusch(cell, block.slot, grant, answer.temporary_rnti)
        self._identity = setup.setup_request(random.Random(block.slot).getrandbits(setup.IDENTITY_BITS))
        msg3 = mac.encode_uplink(mac.UplinkPdu(ccch=self._identity), channel.size_bits // 8)
        self._uplink_harq, self._downlink_harq = {_MSG3_PROCESS: (None, channel, msg3)}, {}
        self._send_msg3(channel, msg3, downlink)

    def _take_grant(self, slot: int, grant: UplinkDci, downlink: DownlinkTiming) -> None:
        state, cell = self._procedure.state, self._procedure.rules.cell
        if isinstance(state, Resolving) and _MSG3_PROCESS in self._uplink_harq:
            _, earlier, msg3 = self._uplink_harq[_MSG3_PROCESS]
            self._send_msg3(pusch.granted_pusch(cell, slot, grant, state.rnti, earlier), msg3, downlink)
        elif isinstance(state, Connected):
            ndi, first, block = self._uplink_harq.get(grant.harq_process, (None, None, b""))
            # A new block has the same NDI if the grant between them was not read. Its version is then 0.
            again = ndi == grant.ndi and (grant.rv != 0 or grant.mcs >= _FIRST_RATELESS_MCS)
            channel = pusch.granted_pusch(cell, slot, grant, state.rnti, first if again else None)
            if not again:
                block = mac.encode_uplink(mac.UplinkPdu(buffer_index=0), channel.size_bits // 8)
            self._uplink_harq[grant.harq_process] = grant.ndi, channel, block
            self._send("data", channel, block, downlink)

    def _send_msg3(self, channel: pusch.Pusch, block: bytes, downlink: DownlinkTiming) -> None:
        """The contention timer starts a round trip after Msg3. A cell that hops its beams may outlast it."""
        rules = self._procedure.rules
        sent, margin_s = self._send("msg3", channel, block, downlink)
        slot_s, heard_s = rules.cell.downlink_slot_s, channel.end_s + rules.k_mac_s
        first_slot = next(rules.monitored(round(heard_s / slot_s) + _GNB_SLOTS))
        until_s = max(heard_s + rules.contention_timer_s, (first_slot + rules.slots_per_block + 1) * slot_s)
        self._procedure.note_msg3(sent, margin_s, downlink.arrival_s(until_s))

    def _take_msg4(self, block: DownlinkBlock, downlink: DownlinkTiming) -> None:
        """Only the terminal that has won acknowledges, and nobody sends a NACK (TS 38.321, 5.3.2.2)."""
        procedure, now_s = self._procedure, downlink.time_s
        if block.data is None or (pdu := mac.decode_downlink(block.data)).contention_identity is None:
            return
        if pdu.contention_identity != self._identity:
            procedure.give_up("contention_lost", now_s)
        elif self._acknowledge(block, downlink) is None:
            procedure.give_up("missed_slot", now_s)
        elif any(lcid == CCCH and setup.ccch_answer(sdu) == "reject" for lcid, sdu in pdu.sdus):
            procedure.give_up("rejected", now_s)
        else:
            procedure.connect(now_s)
            self._msg4 = block.data
            self._deliver(block, downlink)

    def _take_block(self, block: DownlinkBlock, downlink: DownlinkTiming) -> None:
        with suppress(InputError):
            if block.data == self._msg4:
                channel = self._ack_channel(block)
                self._procedure.note_missed_ack((channel.end_s - channel.start_s) / len(channel.hops))
            self._acknowledge(block, downlink)
        self._deliver(block, downlink)

    def _deliver(self, block: DownlinkBlock, downlink: DownlinkTiming) -> None:
        """Act on a block, unless it is one that has come again because its acknowledgement was lost."""
        if block.data is None or self._downlink_harq.get(block.dci.harq_process) == (
            block.dci.ndi,
            block.data,
        ):
            return
        self._downlink_harq[block.dci.harq_process] = block.dci.ndi, block.data
        procedure, pdu = self._procedure, mac.decode_downlink(block.data)
        rules = procedure.rules
        before_s = (block.slot - _GNB_SLOTS) * rules.cell.downlink_slot_s - rules.k_mac_s
        sent = [
            one.signal for one in self._sent if one.signal.kind != "ack" and one.signal.network_s < before_s
        ]
        if pdu.advance_steps is not None and sent:
            procedure.take_command(sent[-1], pdu.advance_steps)
        if any(map(setup.is_release, pdu.sdus)):
            procedure.restart("The gNB has released the terminal", downlink.time_s)

    def _acknowledge(self, block: DownlinkBlock, downlink: DownlinkTiming) -> UplinkSignal | None:
        return self._send("ack", self._ack_channel(block), block.data is not None, downlink)[0]

    def _ack_channel(self, block: DownlinkBlock) -> pucch.Pucch:
        cell = self._procedure.rules.cell
        return pucch.ack_pucch(cell, block.slot, block.dci, block.first_cce, block.cce_count)

    def _send(
        self,
        kind: SignalKind,
        channel: pusch.Pusch | pucch.Pucch,
        content: bytes | bool,
        downlink: DownlinkTiming,
    ) -> tuple[UplinkSignal | None, float | None]:
        """Return the signal, or None if it cannot go, and the time that there was to make it."""
        procedure, state, now_s = self._procedure, self._procedure.state, downlink.time_s
        if procedure.prior is None or not procedure.may_transmit(now_s):
            return None, None
        assert isinstance(state, Resolving | Connected)
        candidate = procedure.accepted_timing() if kind == "ack" else procedure.aim()
        place = channel.slot_start_s, candidate, procedure.prior, downlink, procedure.rules.cell
        sent = self.recorded.get((kind, channel.slot_start_s)) or aimed(kind, state.rnti, *place)
        if (margin_s := sent.time_s - now_s) < PROCESSING_S:
            procedure.note_short_k_offset(margin_s, now_s)
            return None, margin_s
        if any(_overlap(channel, one.channel) for one in self._sent):  # nothing is multiplexed on a PUSCH
            return None, margin_s
        self._sent.append(Burst(sent, channel, content))
        self.bursts.append(self._sent[-1])
        return sent, margin_s


def _overlap(one: pusch.Pusch | pucch.Pucch, other: pusch.Pusch | pucch.Pucch | None) -> bool:
    return (
        other is not None
        and one.slot == other.slot
        and one.start_s < other.end_s
        and other.start_s < one.end_s
    )

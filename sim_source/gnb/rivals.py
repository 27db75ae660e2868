"""Other terminals, which choose the same preamble in the same occasion as ours. They have GNSS."""

from dataclasses import dataclass

import numpy as np

from ntnfix.ntn_core.messages.uplink import Transmission
from ntnfix.ntn_core.nr import mac
from ntnfix.ntn_core.nr.cell_profile import CellProfile
from ntnfix.ntn_core.nr.channels import pucch, pusch
from ntnfix.ntn_core.nr.channels.dci import UplinkDci
from ntnfix.ntn_core.nr.channels.prach_occasions import PrachOccasion
from ntnfix.ntn_core.nr.rrc import setup
from ntnfix.sim_source.channel.uplink_air import UplinkAir
from ntnfix.sim_source.channel.uplink_channel import BeamArrival
from ntnfix.sim_source.gnb.cell import AGGREGATION_LEVEL, UPLINK_RBS
from ntnfix.sim_source.gnb.common_channels import Message

_LEVEL_SPREAD_DB = 9.0  # either way, so that each of the two sometimes wins outright


@dataclass(slots=True)
class _Rival:
    arrival: BeamArrival
    identity: bytes
    answered: bool = False


class Rivals:
    """One cell's. Each follows the four steps, and then falls silent."""

    def __init__(self, cell: CellProfile, air: UplinkAir) -> None:
        self._cell, self._air = cell, air
        self._by_rnti: dict[tuple[int, int], _Rival] = {}  # by the beam, and the RNTI that it listens for

    def collide(
        self, sent: Transmission, arrival: BeamArrival, occasion: PrachOccasion, random: np.random.Generator
    ) -> None:
        """Send the same waveform as our terminal, but on time."""
        own = arrival._replace(
            network_s=occasion.start_s - self._air.ta_offset_s + random.uniform(0.0, self._cell.te_ntn_s),
            frequency_error_hz=occasion.shape.centre_hz,
            cn0_dbhz=arrival.cn0_dbhz + random.uniform(-_LEVEL_SPREAD_DB, _LEVEL_SPREAD_DB),
        )
        self._air.add(sent, [own])
        identity = setup.setup_request(int(random.integers(1 << setup.IDENTITY_BITS)))
        self._by_rnti = {(arrival.ssb_index, occasion.ra_rnti): _Rival(own, identity)}

    def overhear(self, slot: int, beam: int, message: Message) -> None:
        if (rival := self._by_rnti.get((beam, message.rnti))) is None:
            return
        cell, dci = self._cell, message.dci
        if isinstance(dci, UplinkDci):
            self._send_msg3(rival, pusch.granted_pusch(cell, slot, dci, message.rnti))
        elif not rival.answered:
            answer = mac.decode_response(message.block or b"").answers[0]
            rival.answered, self._by_rnti = True, {(beam, answer.temporary_rnti): rival}
            if grant := mac.unpack_grant(answer.uplink_grant, UPLINK_RBS):
                self._send_msg3(rival, pusch.msg3_pusch(cell, slot, grant, answer.temporary_rnti))
        else:
            self._by_rnti = {}
            if mac.decode_downlink(message.block or b"").contention_identity == rival.identity:
                channel = pucch.ack_pucch(cell, slot, dci, 0, AGGREGATION_LEVEL)
                self._send(rival, channel, channel.elements(True))

    def _send_msg3(self, rival: _Rival, channel: pusch.Pusch) -> None:
        block = mac.encode_uplink(mac.UplinkPdu(ccch=rival.identity), channel.size_bits // 8)
        self._send(rival, channel, channel.elements(block))

    def _send(self, rival: _Rival, channel: pusch.Pusch | pucch.Pucch, elements: np.ndarray) -> None:
        rate_hz, centre_hz = channel.baseband_rate_hz, channel.centre_hz
        samples = channel.modulate(elements, rate_hz, channel.slot_samples(rate_hz), 0.0, centre_hz)
        network_s = channel.slot_start_s - self._air.ta_offset_s
        arrival = rival.arrival._replace(network_s=network_s, frequency_error_hz=centre_hz)
        self._air.add(Transmission(0.0, rate_hz, 0.0, 0.0, 0.0, samples), [arrival])

"""The four accesses that were recorded between OpenAirInterface's gNB and its UE, in ../shared/access."""

import json
import tarfile
from functools import cache

import numpy as np

from ntnfix.ntn_core.nr import mac
from ntnfix.ntn_core.nr.cell_profile import CellProfile
from ntnfix.ntn_core.nr.channels import pucch, pusch
from ntnfix.ntn_core.nr.channels.pbch import Pbch
from ntnfix.ntn_core.nr.numerology import slots_per_frame
from ntnfix.ntn_core.nr.rrc import bcch, sib19
from ntnfix.rx.decoding.cell_timing import CellTiming
from ntnfix.rx.decoding.reader import SiReader

NAMES = "n254_15k", "n254_30k", "n256_15k_dfts", "n512_120k"
MARGIN = 256  # samples kept on either side of a slot


class Access:
    """One recording's slots, and a terminal that has read its SIB1 and SIB19 from the downlink."""

    def __init__(self, folder, name):
        self.truth = truth = json.loads((folder / f"access_{name}.json").read_text())
        self.rate_hz, self.scs_hz = float(truth["sample_rate_hz"]), 1e3 * truth["scs_khz"]
        self._samples = self._slots(folder / truth["downlink_file"], "dl")
        self._samples |= self._slots(folder / truth["uplink_file"], "ul")
        fields = bcch.find(bytes.fromhex(truth["messages"]["sib1"]["hex"]), "sib1")
        bwp = fields["servingCellConfigCommon"]["downlinkConfigCommon"]["initialDownlinkBWP"]
        zero, k_ssb = bwp["pdcch-ConfigCommon"]["setup"], truth["k_ssb"]
        mib = (self.scs_hz > 15e3) << 16 | k_ssb % 16 << 12
        mib |= zero["controlResourceSetZero"] << 7 | zero["searchSpaceZero"] << 3
        centre_hz, offset_hz = float(truth["downlink_center_hz"]), float(truth["ssb_offset_hz"])
        self.timing = CellTiming(self.rate_hz, centre_hz, offset_hz, 0, float(truth["one_way_delay_samples"]))
        heard = Pbch(mib, 0, 0, 0, 64 if self.scs_hz > 30e3 else 4, k_ssb // 16 << 2)
        self.reader = SiReader(truth["pci"], heard, self.scs_hz, self.timing)
        self._read_broadcast("sib1")
        ntn = sib19.decode(self._read_broadcast("sib19")).config
        self.cell = CellProfile.from_broadcast(truth["pci"], self.reader.zero, self.reader.sib1, ntn)

    def events(self, *kinds):
        return [event for event in self.truth["events"] if event["kind"] in kinds]

    def slot(self, event):
        return event["sfn"] * slots_per_frame(self.scs_hz) + event["slot"]

    def samples(self, event):
        """Return the event's slot, which starts at sample MARGIN."""
        return self._samples[event["link"], event["slot_sample"]]

    def read(self, event, samples=None):
        first = event["slot_global_index"] - MARGIN
        samples = self.samples(event) if samples is None else samples
        rntis = {"ra_rnti" if event["kind"] == "rar" else "rnti": event["rnti"]}
        return self.reader.read_slot(self.timing, self.slot(event), samples[None], first, **rntis)

    def granted(self):
        """Return each recorded PUSCH whose grant was recorded too, with what we make of that grant."""
        (response,), rnti = self.events("rar"), self.truth["tc_rnti"]
        (answer,) = mac.decode_response(self.read(response).blocks[0].data).answers
        grant = mac.unpack_grant(answer.uplink_grant, self.cell.uplink.bwp.rb_count)
        ours = [pusch.msg3_pusch(self.cell, self.slot(response), grant, answer.temporary_rnti)]
        for event in self.events("msg3_retransmission_grant", "ul_grant"):
            earlier = None if event["kind"] == "ul_grant" else ours[0]
            (dci,) = self.read(event).grants
            ours.append(pusch.granted_pusch(self.cell, self.slot(event), dci, rnti, earlier))
        by_slot = {one.slot: one for one in ours}
        sent = self.events("msg3", "rrc_setup_complete", "ul_data")
        return [(event, by_slot[self.slot(event)]) for event in sent if self.slot(event) in by_slot]

    def acknowledgement(self):
        """Return Msg4's recorded acknowledgement, and where we would send it."""
        (block,) = self.read(self.events("msg4")[0]).blocks
        ours = pucch.ack_pucch(self.cell, block.slot, block.dci, block.first_cce, block.cce_count)
        return self.events("msg4_ack")[0], ours

    def _read_broadcast(self, kind):
        event = self.events(kind)[-1]
        first = event["slot_global_index"] - MARGIN
        (occasion,) = self.reader.occasions(self.timing, first, first + MARGIN)
        (read,) = self.reader.read(self.timing, occasion, self.samples(event)[None], first)
        return read.block

    def _slots(self, path, link):
        starts = sorted({event["slot_sample"] for event in self.truth["events"] if event["link"] == link})
        count, slots = round(15 / self.scs_hz * self.rate_hz) + 2 * MARGIN, {}
        with tarfile.open(path) as archive:
            data = next(member for member in archive if member.name.endswith("-data"))
            pairs = np.frombuffer(archive.extractfile(data).read(), "<i2")
        for start in starts:
            part = pairs[2 * (start - MARGIN) :][: 2 * count]
            slots[link, start] = part.astype(np.float32).view(np.complex64)
        return slots


@cache
def recorded_access(shared, name):
    return Access(shared / "access", name)

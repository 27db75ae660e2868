"""The whole chain behind `--gnb`, against a mock that broadcasts what OpenAirInterface's gNB did."""

import numpy as np

from ntnfix.ntn_core.nr import mac, numerology, ofdm
from ntnfix.ntn_core.nr.channels import pdcch, pdsch, pucch, pusch
from ntnfix.ntn_core.nr.channels.dci import pack_dci, pack_terminal_dci
from ntnfix.ntn_core.nr.channels.prach_occasions import PrachConfig, PrachSchedule
from ntnfix.ntn_core.nr.channels.ssb import ssb_grid
from ntnfix.sim_source.gnb.uplink.prach import PrachDetector
from ntnfix.sim_source.gnb.uplink.pucch import receive_pucch
from ntnfix.sim_source.gnb.uplink.pusch import receive_pusch
from ntnfix.tools.api import run
from tests.support.accesses import recorded_access
from tests.support.processes import ntnfix
from tests.support.rfsim import MockGnb, recording
from tests.support.simulated_iq import as_complex

RATE_HZ, SCS_HZ, SLOT, TONE = 7.68e6, 15e3, 7680, 16
MIB = 2 << 7 | 2 << 3 | 1 << 2  # the recording's CORESET 0 and search space; not barred
RNTI, TA_OFFSET = 0x4601, 100  # samples


class RecordedCell:
    """Its SIB1 and SIB19, with that still orbit, are the recording's samples. The rest is made as it was."""

    def __init__(self, shared):
        self.played, access = recording(shared, "access_n254_15k"), recorded_access(shared, "n254_15k")
        self._cell, self._reader = access.cell, access.reader
        self._rar, self._msg4 = (access.read(access.events(kind)[0]).blocks[0] for kind in ("rar", "msg4"))
        self._schedule = PrachSchedule(PrachConfig.from_sib1(access.reader.sib1))
        self._detector = PrachDetector(self._schedule.preambles)
        self._previous, self._slots, self._due = np.zeros((SLOT, 2), np.int16), {}, {}
        self.msg3 = self.acknowledged = None

    def __call__(self, timestamp, count):
        slot = timestamp // SLOT
        if slot % 20 == 0:
            grid = np.zeros((14, 240), np.complex64)
            grid[2:6] = ssb_grid(self._cell.pci, MIB, slot // 10, 0, 0, 4)
            return self._modulate(grid, -120 * SCS_HZ)
        if kind := "sib1" if slot % 20 == 2 else "sib19" if slot % 160 == 10 else None:
            return self.played(self.played.timestamp(self.played.event(kind)), count)
        return self._slots.pop(slot, np.zeros((count, 2), np.int16))

    def hear(self, timestamp, samples):
        slot, previous, self._previous = timestamp // SLOT, self._previous, samples
        occasion = next(self._schedule.occasions(0, slot * 1e-3))
        if slot not in self._due and (occasion.start_s > (slot + 0.99) * 1e-3 or self.acknowledged):
            return
        samples = as_complex(np.concatenate((previous[-TA_OFFSET:], samples))).astype(np.complex64)
        if slot in self._due:
            self._due.pop(slot)(samples)
            return
        for occasion in self._schedule.occasions(0, slot * 1e-3):
            if (since_s := occasion.start_s - slot * 1e-3) > 0.99e-3:
                break
            found = self._detector.detect(samples[round(since_s * RATE_HZ) :], RATE_HZ, occasion.shape)
            if found and found[0].energy_share > 0.3:
                self._respond(slot + 7, occasion.ra_rnti, *found[0][:2])
                break

    def _respond(self, slot, ra_rnti, index, delay_s):
        (recorded,) = mac.decode_response(self._rar.data).answers
        answer = mac.Answer(index, round(delay_s / self._cell.advance_step_s), RNTI, recorded.uplink_grant)
        payload = pack_dci(self._rar.dci, ra_rnti, self._reader.zero.rb_count)
        self._send(slot, self._rar, payload, ra_rnti, mac.encode_response(mac.Response((answer,))))
        channel = pusch.msg3_pusch(self._cell, slot, mac.unpack_grant(answer.uplink_grant, 25), RNTI)
        self._due[channel.slot] = lambda samples: self._resolve(channel, samples)

    def _resolve(self, channel, samples):
        if (heard := receive_pusch(channel, samples, RATE_HZ)).block is None:
            return
        self.msg3, msg4, slot = heard, self._msg4, channel.slot + 10
        block = mac.encode_downlink(mac.DownlinkPdu(mac.decode_uplink(heard.block).ccch))
        self._send(slot, msg4, pack_terminal_dci(msg4.dci, self._reader.zero.rb_count, 25), RNTI, block)
        ack = pucch.ack_pucch(self._cell, slot, msg4.dci, msg4.first_cce, msg4.cce_count)
        self._due[ack.slot] = lambda samples: setattr(
            self, "acknowledged", receive_pucch(ack, samples, RATE_HZ)
        )

    def _send(self, slot, like, payload, rnti, block):
        zero, sib1, pci = self._reader.zero, self._reader.sib1, self._cell.pci
        grid = np.zeros((14, 12 * zero.rb_count), np.complex64)
        control = pdcch.Pdcch(zero.coreset(pci), 0, 4, like.first_cce)
        pdcch.put_pdcch(grid, control, slot % 10, pci, payload, rnti)
        place = (
            zero.rb_count,
            zero.dmrs_position,
            zero.first_crb(sib1.offset_to_point_a),
            sib1.time_allocations,
        )
        pdsch.put_pdsch(grid, pdsch.scheduled_pdsch(like.dci, *place), slot % 10, pci, block, rnti)
        self._slots[slot] = self._modulate(grid, zero.lowest_hz)

    def _modulate(self, grid, lowest_hz):
        """`lowest_hz` counts from the SSB's centre."""
        facts, (edges_s, bodies_s) = self.played.facts, numerology.slot_times_s(SCS_HZ, 0)
        grid = TONE * grid * np.exp(-2j * np.pi * (facts["downlink_center_hz"] * bodies_s % 1))[:, None]
        lowest = (facts["ssb_offset_hz"] + lowest_hz) / SCS_HZ
        samples = ofdm.modulate(grid, edges_s[:-1] * RATE_HZ, bodies_s * RATE_HZ, 512.0, lowest, SLOT)
        return np.rint(samples.view(np.float32)).astype(np.int16).reshape(-1, 2)


def test_from_a_cold_start_the_terminal_connects_on_the_gnbs_own_timestamps(shared):
    cell = RecordedCell(shared)

    with MockGnb(cell, 1000 * SLOT, SLOT, hear=cell.hear) as gnb:
        sim = {"gnb": cell.played.url(gnb), "height_m": 0, "seed": 5, "antenna": {"elements_per_side": 16}}
        done = run(4, sim=sim, rx={"access": True})

    assert [event.text for event in done.events if event.warning] == [] and not gnb.complaints
    assert cell.acknowledged is True and abs(cell.msg3.delay_s) < 0.5e-6
    last = done.fixes[-1]
    assert (last.status, last.access) == ("fix", "connected") and last.error_m < last.radius95_m


def test_a_gnb_that_dies_ends_the_demo_with_one_sentence(shared):
    played = recording(shared, "access_n254_15k")

    with MockGnb(played, played.start, SLOT, last=played.start + 100 * SLOT, dies=True) as gnb:
        done = ntnfix("demo", "--gnb", played.url(gnb), "--access", "--no-monitor")

    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert f"The gNB at 127.0.0.1:{gnb.port} has closed the connection." in done.stderr

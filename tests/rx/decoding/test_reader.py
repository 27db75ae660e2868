"""The reader on slots made here, for what the third-party recordings do not hold."""

from dataclasses import replace

import numpy as np
import pytest

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.nr import ofdm
from ntnfix.ntn_core.nr.channels.coreset_zero import coreset_zero
from ntnfix.ntn_core.nr.channels.dci import SI_RNTI, Dci, pack_dci
from ntnfix.ntn_core.nr.channels.pbch import Pbch
from ntnfix.ntn_core.nr.channels.pdcch import Coreset, Pdcch, put_pdcch
from ntnfix.ntn_core.nr.channels.pdsch import put_pdsch, scheduled_pdsch
from ntnfix.ntn_core.nr.numerology import slot_times_s, slots_per_frame
from ntnfix.ntn_core.nr.rrc import sib1, sib19
from ntnfix.rx.decoding.cell_timing import CellTiming
from ntnfix.rx.decoding.phases import likely_phasors
from ntnfix.rx.decoding.reader import SiReader
from ntnfix.tools.study.experiments.detection import noise
from ntnfix.tools.study.experiments.weak_cell import TARGET_SNR_DB, WeakCell, cold_read, reading_rates
from tests.support.sib1 import CELL

PCI = 321
ORBIT = sib19.encode(
    sib19.Sib19(sib19.NtnConfig(ephemeris=sib19.StateVector((7e6, 0, 0), (0, 7e3, 0)))), wrapped=True
)
SIB1_DCI, SI_DCI = Dci(0, 24, mcs=2), Dci(2, 9, mcs=2, si_indicator=1)


class Air:
    """A cell with SSB 0 in even frames, whose SIB19 window is slots 20 to 29 of every eighth frame."""

    def __init__(self, ssb_scs_hz=120e3, common=1, row=1, rate_hz=61.44e6, center_hz=20004.96e6, **changes):
        self.rng = np.random.default_rng(7)
        self.pbch = Pbch(common << 16 | row << 7, 0, 0, 0, 64)
        self.zero = zero = coreset_zero(self.pbch.mib, 0, ssb_scs_hz)
        self.timing = CellTiming(rate_hz, center_hz, 0.0, 0, 1000.3, 2e-5, -2e-5 * center_hz)
        self.told = self.timing
        carrier = sib1.Carrier(zero.scs_hz, 0, 106)
        cell = sib1.Sib1(
            plmns=(sib1.Plmn("001", "01"),),
            cell_identity=1,
            band=512 if ssb_scs_hz > 60e3 else 256,
            offset_to_point_a=42 if ssb_scs_hz > 60e3 else 50,
            carriers=(carrier,),
            bwp=carrier,
            ssb_indices=(0,),
            search_spaces=(sib1.SearchSpace(1, candidates=(0, 0, 2, 1, 1)),),
            si_search_space_id=1,
            ra_search_space_id=1,
            si_window_slots=10,
            si_messages=(sib1.SiMessage(("sib2",), 8, 1), sib1.SiMessage(("sib19",), 8, 3)),
        )
        self.cell = replace(cell, **changes)
        self.reader = SiReader(PCI, self.pbch, ssb_scs_hz, self.timing)

    def samples(self, slot, message, dci, snr_db=3, control=None, rnti=SI_RNTI, taken=None, up_rbs=0):
        """Return three slots' samples, and the first one's number."""
        zero, timing, per_frame = self.zero, self.timing, slots_per_frame(self.zero.scs_hz)
        grids = np.zeros((2, 14, 12 * zero.rb_count), np.complex64)
        known = (zero.first_crb(self.cell.offset_to_point_a) + up_rbs, self.cell.time_allocations)
        is_sib1 = rnti == SI_RNTI and not dci.si_indicator
        control = control or Pdcch(zero.coreset(PCI), 0, 8, 0)
        symbols = range(14)[control.symbols]
        pdsch = scheduled_pdsch(dci, zero.rb_count, 2, *(() if is_sib1 else known), control=symbols)
        later = pdsch.slots_later
        put_pdsch(grids[later], pdsch, (slot + later) % per_frame, PCI, message, rnti, taken)
        put_pdcch(grids[0], control, slot % per_frame, PCI, pack_dci(dci, rnti, zero.rb_count), rnti)
        start, count = timing.slot_span(zero.scs_hz, slot, 3)
        body, samples = timing.sample_rate_hz / zero.scs_hz, noise(self.rng, count)
        lowest = (zero.lowest_hz + timing.cfo_hz) / zero.scs_hz + 12 * up_rbs
        for number, grid in enumerate(grids[: later + 1], slot):
            edges, bodies = timing.symbol_samples(zero.scs_hz, number)
            cycles = timing.cfo_hz / timing.sample_rate_hz * bodies
            cycles -= timing.center_frequency_hz * slot_times_s(zero.scs_hz, number % (per_frame // 10))[1]
            grid = grid * np.exp(2j * np.pi * cycles)[:, None] * np.sqrt(10 ** (snr_db / 10) / body)
            samples += ofdm.modulate(grid, edges[:-1] - start, bodies - start, body, lowest, count)
        return samples[None], start

    def read(self, slot, samples, start):
        listed = self.reader.occasions(self.told, start - 200, start + 200)
        (occasion,) = (one for one in listed if one.slot == slot)
        return [one.kind for one in self.reader.read(self.told, occasion, samples, start)]

    def send_sib1(self, slot=0, dci=SIB1_DCI, **options):
        return self.read(slot, *self.samples(slot, sib1.encode(self.cell), dci, **options))

    def send_sib19(self, slot=23, dci=SI_DCI, **options):
        return self.read(slot, *self.samples(slot, ORBIT, dci, **options))


@pytest.mark.parametrize(
    ("ssb_scs_hz", "common", "row", "rate_hz", "level"),
    [
        (120e3, 1, 0, 50e6, 4),  # no whole number of samples in a symbol
        (120e3, 1, 3, 92.16e6, 16),
        (120e3, 0, 5, 61.44e6, 16),
        (240e3, 1, 1, 122.88e6, 8),
        (15e3, 0, 14, 23.04e6, 16),
        (15e3, 1, 6, 15.36e6, 8),
        (30e3, 0, 1, 15.36e6, 4),
    ],
)
def test_every_pair_of_spacings_and_every_level_is_read(ssb_scs_hz, common, row, rate_hz, level):
    air = Air(ssb_scs_hz, common, row, rate_hz, 20004.96e6 if ssb_scs_hz > 60e3 else 2185.05e6)
    coreset = air.zero.coreset(PCI)
    control = Pdcch(coreset, 0, level, coreset.candidates(level, 2 if level == 4 else 1)[-1])
    taken = np.zeros((14, air.zero.rb_count), bool)
    taken[control.symbols, control.rbs] = True
    row = {"time_row": 7, "mcs": 6} if coreset.symbols == 3 else {}
    assert air.send_sib1(1, replace(SIB1_DCI, **row), control=control, taken=taken) == ["sib1"]
    assert air.send_sib19(dci=replace(SI_DCI, interleaved=1, **row), control=control, taken=taken) == [
        "sib19"
    ]
    assert air.reader.sib1 == air.cell


@pytest.mark.parametrize("time_row", [0, 7, 15])  # three, two and one DM-RS symbols, about the long prefix
@pytest.mark.parametrize("center_hz", [2185.05e6, 1542.15e6, 2488.85e6])
def test_the_phase_restart_is_found_when_the_centre_frequency_is_unknown(center_hz, time_row):
    air = Air(15e3, 0, 2, 7.68e6, center_hz)
    air.told = replace(air.timing, center_frequency_hz=None)
    assert air.send_sib1(dci=Dci(0, 24, time_row, mcs=5 if time_row else 3), snr_db=4) == ["sib1"]


def test_phase_noise_is_not_mistaken_for_a_step_that_fits_the_dmrs_better():
    # Symbols 2, 7 and 11 also lie on a line of 2/9 cycle a symbol, if the middle one is 0.7 rad out.
    pilots = np.zeros(12, np.complex64)
    pilots[[0, 5, 9]] = 500 * np.exp([0, 0.5j, 0])
    phasors = next(likely_phasors(pilots, np.zeros(12, np.complex64), 0))
    assert np.abs(np.angle(phasors)).max() < 0.3


@pytest.mark.parametrize("prefixes", [-1.5, 1.5])
def test_a_wrong_prediction_of_the_delay_is_searched(prefixes):
    air = Air()
    air.told = replace(air.timing, frame_sample=air.timing.frame_sample + 36 * prefixes)
    assert air.send_sib1(snr_db=-1) == ["sib1"]


def test_sib1_too_weak_alone_is_read_from_its_redundancy_versions_together():
    air = Air()
    read = (air.send_sib1(160 * n, Dci(0, 10, mcs=5, rv=rv), snr_db=-4) for n, rv in enumerate((2, 3, 1, 0)))
    assert next(read) == []  # a rate of 0.37 needs -1.7 dB even at capacity
    assert ["sib1"] in read


def test_sib19_is_combined_within_a_window_and_never_across_two():
    air, dci = Air(), Dci(0, 4, mcs=4, si_indicator=1)
    air.send_sib1()
    assert [air.send_sib19(23 + 640 * n, dci, snr_db=-4) for n in range(5)] == [[]] * 5
    assert "too weak, at -" in air.reader.problem()
    assert ["sib19"] in [air.send_sib19(3220 + n, dci, snr_db=-4) for n in range(5)]
    assert air.reader.problem() is None


def test_sib19_is_rate_matched_around_an_ssb():
    air = Air(ssb_indices=(0, 40), ssb_period_s=0.01)  # block 40 is in symbols 4 to 7 of slot 24
    taken = np.zeros((14, 24), bool)
    taken[4:8, 4:24] = True
    air.send_sib1()
    for around in (taken, None):  # the second as if that block were not sent after all
        assert air.send_sib19(24, Dci(0, 24, mcs=5, si_indicator=1), taken=around, snr_db=5) == ["sib19"]


def test_sib1_may_name_its_own_coreset_search_space_and_time_rows():
    air = Air(
        coreset=sib1.CommonCoreset(2, (3, 4, 6), 2, 2, 3, 17, 900),
        search_spaces=(sib1.SearchSpace(1, 2, 5, 3, 1, (0, 7), (0, 0, 1, 0, 0)),),
        time_allocations=(sib1.TimeAllocation(2, 12), sib1.TimeAllocation(9, 2, "B", 1)),
    )
    air.send_sib1()
    control = Pdcch(Coreset((*range(12), *range(18, 24)), 2, 17, 900, 2, 3, 18), 7, 4, 0)
    assert [one.slot for one in air.reader.occasions(air.timing, 0, 1_000_000)] == [23, 28]
    assert air.send_sib19(28, Dci(0, 20, 1, mcs=5, si_indicator=1), control=control, up_rbs=1) == ["sib19"]


def test_a_pdsch_of_mapping_b_has_its_dmrs_behind_the_coreset_that_it_shares():
    air = Air(search_spaces=(sib1.SearchSpace(1, first_symbols=(7,), candidates=(0, 0, 2, 0, 0)),))
    air.send_sib1()
    control, taken = Pdcch(air.zero.coreset(PCI), 7, 4, 0), np.zeros((14, 24), bool)
    taken[control.symbols, control.rbs] = True
    dci = Dci(0, 24, 15, mcs=1, si_indicator=1)  # symbols 8 to 11
    assert scheduled_pdsch(dci, 24, 2, control=range(7, 9)).dmrs_symbols == (9,)
    assert air.send_sib19(dci=dci, control=control, taken=taken) == ["sib19"]


def test_no_sib1_and_no_dci_that_passes_its_crc_crashes_the_reader():
    rng, read = np.random.default_rng(8), 0
    rich = np.unpackbits(np.frombuffer(sib1.encode(replace(CELL, si_window_slots=5)), np.uint8))
    for _ in range(150):
        air, damaged = Air(), np.packbits(rich ^ (rng.random(len(rich)) < 0.004)).tobytes()
        air.read(0, *air.samples(0, damaged, Dci(0, 24, mcs=5), snr_db=10))
        read += air.reader.sib1 is not None
        for occasion in air.reader.every_occasion(air.timing, 0, 2_000_000, [0])[-2:]:
            monitoring, grid = occasion.monitorings[0], np.zeros((14, 12 * 275), np.complex64)
            control = Pdcch(monitoring.coreset, monitoring.first_symbol, *max(monitoring.candidates))
            payload = rng.integers(2, size=37, dtype=np.uint8) * (np.arange(37) != 14)  # an MCS below 16
            put_pdcch(grid, control, occasion.slot % 80, PCI, payload, SI_RNTI)
            edges, bodies = (at - occasion.start for at in air.timing.symbol_samples(120e3, occasion.slot))
            lowest = (monitoring.lowest_hz + air.timing.cfo_hz) / 120e3
            samples = ofdm.modulate(grid[:, :512], edges[:-1], bodies, 512, lowest, occasion.length)
            samples += noise(rng, len(samples))
            assert air.reader.read(air.timing, occasion, samples[None], occasion.start) == []
        air.reader.problem(patient=False)
    assert read > 30


def test_sib19_in_search_space_zero():
    air = Air(
        si_search_space_id=0, si_messages=(sib1.SiMessage(("sib2",), 8, 1), sib1.SiMessage(("sib19",), 8, 17))
    )
    air.send_sib1()
    assert [one.slot for one in air.reader.occasions(air.timing, 0, 4_000_000)] == [160, 161]
    assert air.send_sib19(161) == ["sib19"]


def test_sib19_comes_with_the_end_of_its_window():
    air = Air()
    air.send_sib1()
    slot = 1032 * 80 + 21
    samples, start = air.samples(slot, ORBIT, SI_DCI)
    (occasion,) = air.reader.occasions(air.timing, start, start + 1)
    (read,) = air.reader.read(air.timing, occasion, samples, start)
    assert (read.sfn, read.slot, read.window_end_s) == (8, 21, pytest.approx(0.08 + 30 / 8000))


def test_only_its_own_turns_are_listed_once_sib19_was_found_in_one():
    air = Air(ssb_indices=(0, 1, 2, 3))
    air.send_sib1()
    assert len(air.reader.occasions(air.timing, 0, 1_000_000)) == 10
    air.send_sib19(24)
    assert [one.slot for one in air.reader.occasions(air.timing, 0, 1_000_000)] == [20, 24, 28]


def test_a_random_access_response_is_read_for_its_own_rnti_alone():
    air, dci = Air(), Dci(3, 8, scaling=1, sfn_bits=2)
    air.send_sib1()
    samples, start = air.samples(77, b"response", dci, rnti=57)
    assert air.reader.read_response(air.timing, 77, 57, samples, start) == [
        (dci, b"response".ljust(12, b"\0"))
    ]
    assert air.reader.read_response(air.timing, 77, 58, samples, start) == []


def test_channels_too_weak_alone_are_combined():
    air = Air()
    message = sib1.encode(air.cell)
    parts = [air.samples(0, message, Dci(0, 24, mcs=3), snr_db=-6) for _ in range(4)]
    samples = np.vstack([part * 1j**n for n, (part, _) in enumerate(parts)])
    assert air.read(0, *parts[0]) == []
    air.reader = SiReader(PCI, air.pbch, 120e3, air.timing)
    assert air.read(0, samples, parts[0][1]) == ["sib1"]


@pytest.mark.parametrize("harm", ["echo", "tone", "pulse", "cut short", "tiny", "huge"])
def test_a_damaged_slot_is_still_read(harm):
    air = Air()
    samples, start = air.samples(0, sib1.encode(air.cell), SIB1_DCI, snr_db=6)
    n = np.arange(samples.shape[1])
    damaged = {
        "echo": samples + 0.9j * np.roll(samples, 13),
        "tone": samples + 3,
        "pulse": samples + 30 * (abs(n - 3000) < 20) * noise(air.rng, len(n)),
        "cut short": samples[:, :5200],
        "tiny": samples * 1e-12,
        "huge": samples * 1e12,
    }[harm]
    assert air.read(0, damaged, start) == ["sib1"]


def test_noise_and_silence_give_nothing_and_then_a_reason():
    air = Air()
    for number, occasion in enumerate(air.reader.occasions(air.timing, 0, 26 * 1_228_800)):
        assert number > 46 or air.reader.problem() is None
        samples = noise(air.rng, occasion.length)[None] * (number % 2)
        assert air.reader.read(air.timing, occasion, samples, occasion.start) == []
    assert "No SIB1 was found" in air.reader.problem()


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"si_messages": (sib1.SiMessage(("sib2",), 8, 1),)}, "schedules no SIB19"),
        ({"si_messages": (sib1.SiMessage(("sib2",), 8, 1), sib1.SiMessage(("sib19",), 8, 2, False))}, "asks"),
        ({"search_spaces": (sib1.SearchSpace(1),)}, "no PDCCH candidate"),
        ({"search_spaces": (sib1.SearchSpace(1, 4),)}, "CORESET 4"),
    ],
)
def test_a_sib1_that_leads_to_no_sib19_says_why(changes, reason):
    air = Air(**changes)
    air.send_sib1()
    air.reader.occasions(air.timing, 0, 10**7)
    assert reason in air.reader.problem()


def test_a_block_that_is_no_message_is_reported_as_it_came():
    air = Air()
    assert air.read(0, *air.samples(0, b"\xff" * 20, SIB1_DCI)) == ["other"]
    assert "SIB1 was received" in air.reader.problem()


def test_a_narrow_input_is_told_the_rate_that_it_needs():
    with pytest.raises(
        InputError, match=r"needs 41.25 MS/s at this tuning, or 34.56 MS/s if tuned 3.34 MHz lower"
    ):
        Air(rate_hz=30.72e6)


@pytest.mark.parametrize("dilation", [1, 0, 2])  # Doppler, an oscillator, and a feeder link as well
def test_a_lone_ssb_leads_to_sib19_whatever_causes_its_frequency_offset(dilation):
    scene = WeakCell(np.random.default_rng(3), 3.0, dilation)
    late = (scene.messages[1].slot / 80 - scene.timing.frame) * 614400 * scene.timing.cfo_hz / 20e9
    assert abs(late) > 80  # samples, which is beyond the reader's own search
    assert cold_read(scene) == [message.block for message in scene.messages]


def test_cold_starts_read_both_messages_at_the_target_snr():
    read, _, wrong = reading_rates(TARGET_SNR_DB, trials=10, seed=3)
    assert read >= 0.9
    assert wrong == 0


@pytest.mark.parametrize("quarters", [1, 2, 3])
@pytest.mark.parametrize("scs_hz", [15e3, 30e3])
def test_a_strong_cell_is_read_through_a_converter_that_turns_each_symbol_by_quarters(scs_hz, quarters):
    air = Air(scs_hz, int(scs_hz > 15e3), 0, 15.36e6, 2.2e9)
    air.told = replace(air.timing, center_frequency_hz=2.2e9 + quarters * 20_000 * scs_hz)
    assert air.send_sib1(snr_db=30) == ["sib1"]


def test_a_strong_signal_is_never_called_weak():
    air = Air()
    air.send_sib1()
    air.send_sib19(snr_db=-40)
    assert "although the signal is strong" in air.reader.problem(patient=False, ssb_snr_db=42.0)
    assert air.send_sib19(24, snr_db=42, taken=np.tri(14, 24, dtype=bool)) == []
    assert "is strong, at" in air.reader.problem(patient=False)

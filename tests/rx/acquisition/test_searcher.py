import numpy as np
import pytest

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.nr.channels.pbch import Pbch
from ntnfix.ntn_core.nr.numerology import CASES, symbol_s
from ntnfix.rx.acquisition.searcher import Searcher
from ntnfix.rx.decoding.mib import advanced
from ntnfix.tools.study.experiments.detection import (
    CARRIER_HZ,
    SAMPLE_RATE_HZ,
    SentBlock,
    add_block,
    is_right,
    ka_band_searcher,
    noise,
)

SAID = Pbch(0x550004, 677, 1, 43, 64)


def scene(*blocks, length=6000, seed=0, **placing):
    samples = noise(np.random.default_rng(seed), length)
    for block in blocks:
        add_block(samples, block, **placing)
    return samples


def assert_found(found, *sent):
    assert [is_right(block, sent) for block in found] == [True] * len(sent)


@pytest.mark.parametrize(
    ("case", "l_max", "index", "rate_hz", "center_hz", "offset_hz", "cfo_hz"),
    [
        ("A", 4, 3, 7.68e6, 2.18e9, -450e3, 48e3),
        ("A", 8, 6, 3.84e6, 3.3e9, 0, -20e3),
        ("B", 4, 1, 10e6, 1.54e9, 600e3, -35e3),
        ("C", 8, 5, 19.5e6, 3.6192e9, 0, 2.6e3),
        ("C", 8, 2, 46.08e6, 3.5028e9, 9.84e6, -110e3),
        ("D", 64, 63, 30.72e6, CARRIER_HZ, 0, 480e3),
        ("D", 64, 0, 30.72e6, CARRIER_HZ, 720e3, -480e3),
        ("D", 64, 43, 20e6, CARRIER_HZ, 0, 333e3),
        ("D", 64, 17, 122.88e6, CARRIER_HZ, -34.56e6, -201e3),
        ("E", 64, 50, 61.44e6, CARRIER_HZ, 0, 470e3),
    ],
)
@pytest.mark.parametrize("knows_center", [True, False])
def test_every_case_at_any_rate(case, l_max, index, rate_hz, center_hz, offset_hz, cfo_hz, knows_center):
    scs_hz = CASES[case].scs_hz
    said = SAID._replace(ssb_index=index, l_max=l_max, spare=4 * (l_max < 64))
    sent = SentBlock(1007 - index, said, 1234.56, cfo_hz, 10.0)
    placing = {"sample_rate_hz": rate_hz, "center_frequency_hz": center_hz, "ssb_offset_hz": offset_hz}
    samples = scene(sent, length=12000, case=CASES[case], **placing)

    found = Searcher(rate_hz, center_hz if knows_center else None, scs_hz, offset_hz).search(samples)

    assert_found(found, sent)
    assert found[0].start_sample == pytest.approx(sent.start_sample, abs=1.5e-4 * rate_hz / scs_hz)
    assert found[0].cfo_hz == pytest.approx(cfo_hz, abs=scs_hz * (0.006 if knows_center else 0.02))
    assert found[0].snr_db == pytest.approx(10, abs=0.7)


def test_start_and_frequency_reach_their_bounds():
    searcher, errors = ka_band_searcher(), []
    for seed in range(60):
        sent = SentBlock(seed, SAID, 100 + seed / 7, 7777.0 * seed, 0.0)
        (found,) = searcher.search(
            scene(sent, length=1400, seed=seed), pci=seed, cfo_hz=sent.cfo_hz, cfo_span_hz=0
        )
        errors.append((found.start_sample - sent.start_sample, found.cfo_hz - sent.cfo_hz))

    rms_subcarriers, rms_symbols = 65.0, 1.04  # the spread of the block's 830 elements
    bounds = np.array([256 / rms_subcarriers, 1 / (rms_symbols * symbol_s(120e3))]) / (
        2 * np.pi * np.sqrt(2 * 830)
    )
    np.testing.assert_array_less(np.sqrt(np.mean(np.square(errors), axis=0)), 1.25 * bounds)


def test_a_wrong_centre_frequency_does_not_bias_the_offset():
    sent = SentBlock(5, SAID, 900.0, 100e3, 10.0)

    found = Searcher(SAMPLE_RATE_HZ, CARRIER_HZ - 18.25e9, 120e3).search(scene(sent))

    assert_found(found, sent)
    assert found[0].cfo_hz == pytest.approx(100e3, abs=2e3)


@pytest.mark.parametrize("rate_hz", [30.72e6, 40e6])
def test_an_lnb_megahertz_off_gives_one_block_and_no_ghost(rate_hz):
    sent = SentBlock(321, SAID, 2000.3, -4.37e6, 25.0)

    found = Searcher(rate_hz, CARRIER_HZ, 120e3, 0, 10e6).search(scene(sent, sample_rate_hz=rate_hz))

    assert_found(found, sent)


@pytest.mark.parametrize("scale", [1e-25, 1e-7, 3e4, 1e25])
def test_amplitude_does_not_matter(scale):
    sent = SentBlock(77, SAID, 700.25, -90e3, 0.0)
    (plain,) = ka_band_searcher().search(scene(sent))

    (found,) = ka_band_searcher().search(scene(sent) * np.float32(scale))

    assert found.start_sample == pytest.approx(plain.start_sample, abs=1e-3)
    assert found.gains[0] / scale == pytest.approx(plain.gains[0], rel=1e-3)


@pytest.mark.parametrize("start", [0.0, 1.0, 3807.5, 4904.0])
def test_a_noiseless_block_is_found_up_to_the_edges(start):
    sent, samples = SentBlock(9, SAID, start, 60e3, 0.0), np.zeros(6000, np.complex64)
    add_block(samples, sent)

    assert_found(ka_band_searcher().search(samples), sent)


@pytest.mark.parametrize(
    "samples", [np.zeros(5000), np.ones(5000), np.full(5000, np.nan), np.ones(9), np.ones(0)]
)
def test_windows_without_signal_give_nothing(samples):
    assert ka_band_searcher().search(samples) == []


@pytest.mark.parametrize(("pci", "delay"), [(103, 0.0), (101, 3.4), (500, 411.0)])
def test_a_weak_cell_is_found_under_a_strong_one(pci, delay):
    strong = SentBlock(100, SAID, 2000.0, 200e3, 20.0)
    weak = SentBlock(pci, advanced(SAID, 5), 2000.0 + delay, 140e3, 3.0)

    assert_found(ka_band_searcher().search(scene(strong, weak)), strong, weak)


def test_blocks_that_follow_one_another_are_all_found():
    sent = [SentBlock(8, SAID._replace(ssb_index=n), 300.5 + 1096 * n, 0.0, 30.0 - 11 * n) for n in range(4)]

    assert_found(ka_band_searcher().search(scene(*sent)), *sent)


def test_an_echo_is_not_a_second_block():
    direct = SentBlock(8, SAID, 1000.0, 50e3, 15.0)

    found = ka_band_searcher().search(scene(direct, SentBlock(8, SAID, 1007.3, 50e3, 12.0)))

    assert_found(found, direct)
    assert found[0].cfo_hz == pytest.approx(50e3, abs=400)


def test_channels_too_weak_alone_are_combined_and_keep_their_phases():
    sent, gains = SentBlock(42, SAID, 1500.7, -300e3, -10.5), np.exp(1j * np.array([0, 1, 2.5, -2]))
    samples = np.array([scene(sent, seed=seed, gain=gain) for seed, gain in enumerate(gains)])

    found = ka_band_searcher().search(samples)

    assert_found(found, sent)
    turns = np.array(found[0].gains) / gains
    np.testing.assert_allclose(np.angle(turns / turns.mean()), 0, atol=0.3)
    assert found[0].snr_db == pytest.approx(-4.5, abs=1)


@pytest.mark.parametrize("weights", [(1, 1j), (1, -1, 1j, 1), (1, 0, 0, 0)])
def test_noise_that_the_channels_share_is_no_cell_and_hides_none(weights):
    sent, searcher = SentBlock(42, SAID, 1500.7, -300e3, -3.0), ka_band_searcher()

    assert searcher.search(np.outer(weights, scene(length=60_000))) == []
    assert_found(searcher.search(np.outer(weights, scene(sent))), sent)


def test_a_short_burst_that_the_channels_share_is_no_cell():
    """As a sub-array hears a PDSCH: too brief to show in the covariance of the whole window."""
    rng = np.random.default_rng(2)
    samples = np.array([noise(rng, 200_000) for _ in range(4)])
    samples[:, 50_000:56_000] += 2 * noise(rng, 6000)

    assert ka_band_searcher().search(samples) == []


def test_an_aided_search_hears_what_a_blind_one_cannot():
    searcher, sent = ka_band_searcher(), SentBlock(42, SAID, 150.3, 250e3, -10.0)
    windows = [scene(sent, length=1400, seed=seed) for seed in range(30)]

    aided = sum(len(searcher.search(window, 42, 245e3, 12e3)) for window in windows)
    blind = sum(len(searcher.search(window)) for window in windows)

    assert aided >= 22
    assert aided > blind


def test_an_aided_search_is_not_fooled_by_a_strong_cell_with_the_same_pss():
    samples = scene(SentBlock(42, SAID, 150.3, 0.0, 25.0), length=1400)

    assert not any(ka_band_searcher().search(samples, pci, 0.0, 12e3) for pci in range(45, 300, 3))


@pytest.mark.parametrize(("frames", "sfn", "drift"), [(1, 1017, 45e-6), (2, 44, -25e-6), (4, 7, 0.0)])
def test_a_train_is_decoded_across_a_carry_in_the_frame_number(frames, sfn, drift):
    said, spacing = advanced(SAID, sfn - SAID.sfn), frames * 38400 * (1 + drift)
    sent = [
        SentBlock(11, advanced(said._replace(ssb_index=2, l_max=8), n * frames), 900 + n * spacing, 9e3, -9.5)
        for n in range(16 // frames)
    ]
    samples = scene(*sent, length=614400, case=CASES["A"], sample_rate_hz=3.84e6, center_frequency_hz=3.3e9)

    assert_found(Searcher(3.84e6, 3.3e9, 15e3).search(samples), *sent)


def test_a_train_gives_no_wrong_frame_number_after_a_lost_frame():
    said = SAID._replace(ssb_index=2, l_max=8)
    sent = [SentBlock(11, advanced(said, n + (n > 9)), 900 + n * 38400, 9e3, -9.5) for n in range(16)]
    samples = scene(*sent, length=614400, case=CASES["A"], sample_rate_hz=3.84e6, center_frequency_hz=3.3e9)

    decoded = [block for block in Searcher(3.84e6, 3.3e9, 15e3).search(samples) if block.pbch]

    assert len(decoded) >= 6
    assert all(is_right(block, sent) for block in decoded)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((10e6, None, 120e3), "too low"),
        ((30.72e6, None, 60e3), "not 60"),
        ((30.72e6, None, 120e3, 9e6), r"\+9 MHz"),
    ],
)
def test_impossible_settings_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Searcher(*arguments)


@pytest.mark.parametrize(
    ("case", "l_max", "rate_hz"), [("B", 4, 7.68e6), ("C", 8, 7.68e6), ("D", 64, 30.72e6)]
)
def test_every_beam_of_a_burst_is_measured_and_a_changed_mib_is_not_papered_over(case, l_max, rate_hz):
    rng, sent = np.random.default_rng(1), []
    for half in (2047, 2048):  # across the wrap of the SFN
        for index in range(l_max):
            mib = 0x550004 ^ 0x100 * (index == 2)
            said = advanced(Pbch(mib, half // 2, half % 2, index, l_max), 0)
            start = 500.3 + rate_hz * (1 + 2e-5) * ((half - 2047) * 5e-3 + CASES[case].block_start_s(index))
            sent.append(SentBlock(7, said, start, 20e3 + 3e3 * (index == 1), rng.uniform(3, 15)))
    samples = scene(*sent, length=round(0.0101 * rate_hz), case=CASES[case], sample_rate_hz=rate_hz)

    found = Searcher(rate_hz, None, CASES[case].scs_hz).search(samples)

    assert [
        (block.pbch.mib, block.pbch.sfn, block.pbch.half_frame, block.pbch.ssb_index) for block in found
    ] == [block.pbch[:4] for block in sent]
    assert [block.start_sample for block in found] == pytest.approx([b.start_sample for b in sent], abs=0.06)
    assert [block.cfo_hz for block in found] == pytest.approx(
        [b.cfo_hz for b in sent], abs=0.04 * CASES[case].scs_hz
    )
    assert [block.snr_db for block in found] == pytest.approx([b.snr_db for b in sent], abs=0.8)

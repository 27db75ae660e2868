import numpy as np
import pytest

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.dwells import StreamInfo
from ntnfix.ntn_core.nr.channels.pbch import Pbch
from ntnfix.ntn_core.nr.numerology import CASES
from ntnfix.rx.acquisition.diagnosis import diagnose
from ntnfix.rx.acquisition.scan import scan_samples
from ntnfix.tools.study.experiments.detection import SentBlock, add_block, noise

RATE_HZ, CENTER_HZ = 7.68e6, 3.6e9
PIECE = round(0.16 * RATE_HZ)


def recording(starts, length, cfo_hz=0.0):
    samples = noise(np.random.default_rng(0), length)
    for start in starts:
        sent = SentBlock(99, Pbch(0x074504, 58, 0, 1, 8), start, cfo_hz, 5.0)
        add_block(samples, sent, CASES["C"], RATE_HZ, CENTER_HZ)
    return samples


@pytest.mark.parametrize("past_the_seam", [-1100, -500, -0.4, 3, 1090])
def test_a_block_near_the_seam_of_two_pieces_is_listed_once(past_the_seam):
    starts, shares = [5000.0, PIECE + past_the_seam], []

    blocks = list(scan_samples(recording(starts, PIECE + 9000), RATE_HZ, CENTER_HZ, progress=shares.append))

    assert [block.start_sample for block in blocks] == pytest.approx(starts, abs=0.1)
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_pieces_searched_side_by_side_come_in_order_even_if_the_cell_starts_late():
    starts = [2.5 * PIECE, 3.1 * PIECE, 4.9 * PIECE, 5 * PIECE + 2000]

    blocks = scan_samples(recording(starts, 5 * PIECE + 9000), RATE_HZ, CENTER_HZ, 30, 0.0)

    assert [block.start_sample for block in blocks] == pytest.approx(starts, abs=0.1)


def test_any_precision_amplitude_and_orientation_give_the_same_block():
    samples = recording([777.7], 5000)
    (plain,) = scan_samples(samples, RATE_HZ)

    for variant in (samples.astype(np.complex128) * 1e-200, samples[:, None], samples + 30):
        (block,) = scan_samples(variant, RATE_HZ)
        assert block.mib_hex == plain.mib_hex == "074504"
        assert block.start_sample == pytest.approx(plain.start_sample, abs=0.01)


@pytest.mark.parametrize(
    ("samples", "rate_hz", "cause"),
    [
        (np.ones(5000), RATE_HZ, "must be complex"),
        (np.ones(0, complex), RATE_HZ, "no samples"),
        (np.r_[np.ones(7, complex), np.nan, np.ones(5000)], RATE_HZ, "Sample 7 is NaN"),
        (np.ones(5000, complex), 1e6, "too low"),
        (np.ones(5000, complex), np.inf, "sample rate"),
        (np.ones((500, 500), complex), RATE_HZ, "500 channels"),
    ],
)
def test_bad_arrays_are_refused(samples, rate_hz, cause):
    with pytest.raises(InputError, match=cause):
        list(scan_samples(samples, rate_hz))


def hints_for(samples, sample_rate_hz, scs_khz=None, ssb_offset_hz=0.0):
    return diagnose(samples, StreamInfo(sample_rate_hz), scs_khz, ssb_offset_hz, None)


@pytest.mark.parametrize(
    ("spoil", "settings", "hint"),
    [
        (np.conj, {}, "--swap-iq"),
        (np.copy, {"scs_khz": 15}, "--scs 30"),
        (np.copy, {"sample_rate_hz": 10e6}, "--sample-rate 7680000"),
        (np.copy, {"ssb_offset_hz": 1e6}, "--ssb-offset=0"),
        (np.zeros_like, {}, "all zero"),
    ],
)
def test_the_diagnosis_finds_the_mistake(spoil, settings, hint):
    samples, settings = spoil(recording([3000.0], 9000)), {"sample_rate_hz": RATE_HZ, **settings}
    assert list(scan_samples(samples, **settings)) == []

    assert hint in hints_for(samples, **settings)[0]


def test_the_diagnosis_names_clipping_and_a_short_recording():
    clipped = np.clip(recording([], 9000).view(np.float32), -0.5, 0.5).view(np.complex64)

    hints = " ".join(hints_for(clipped, RATE_HZ))

    assert "48% of the values are clipped" in hints
    assert "record longer" in hints

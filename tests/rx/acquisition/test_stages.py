import numpy as np
import pytest
from scipy.stats import gamma

from ntnfix.ntn_core.nr.channels import pbch
from ntnfix.ntn_core.nr.sequences import pss_sequence, sss_sequence
from ntnfix.rx.acquisition import pss, sss
from ntnfix.rx.acquisition.baseband import BODY, SYMBOL, Baseband, plan_slices
from ntnfix.rx.acquisition.reference import pss_shares
from ntnfix.rx.acquisition.thresholds import threshold
from ntnfix.tools.study.experiments.detection import SentBlock, add_block, noise


@pytest.fixture(scope="module")
def band():
    return Baseband(noise(np.random.default_rng(3), 512 * 300)[None], 1.0, 0.0, range(-4, 5))


@pytest.mark.parametrize("looks", [1, 2, 8, 500])
@pytest.mark.parametrize("probability", [0.4, 1e-4, 1e-28])
def test_threshold_is_the_gamma_quantile(looks, probability):
    assert threshold(probability, looks) == pytest.approx(gamma.isf(probability, looks), rel=1e-6)


def test_pss_hits_on_the_grid_equal_the_plain_correlation(band):
    hits = pss.find_pss(band, range(1, 2), for_trains=True)

    # The kernel's own lags start on an odd sample.
    on_grid = hits[(hits["start"] % 2 == 1) & (hits["half_row"] % 2 == 0) & (hits["start"] > 0)]
    shares = pss_shares(np.roll(band.samples[0], -1), range(-8, 9), 1)
    assert len(on_grid) > 50
    expected = shares[on_grid["half_row"] + 8, on_grid["start"] // 2]
    assert np.median(np.abs(on_grid["share"] / expected - 1)) < 0.02


def test_noise_makes_as_many_hits_as_the_threshold_promises(band):
    cells = pss.cell_count(band.samples.shape[1], len(band.rows), 3)

    hits = pss.find_pss(band, range(3))

    assert 0.5 < len(hits) / (5e-5 * cells) < 1.5


def test_hadamard_transform_finds_every_sss():
    samples = np.zeros((1008, 4 * SYMBOL), np.complex64)
    for pci, row in enumerate(samples):
        row[:SYMBOL] = pss.sync_symbol(pss_sequence(pci % 3))
        row[2 * SYMBOL : 3 * SYMBOL] = pss.sync_symbol(sss_sequence(pci))
    samples *= np.exp(2j * np.pi * 1.5 * np.arange(4 * SYMBOL) / BODY)
    hits = np.array([(4 * SYMBOL * pci, 3, pci % 3, 1.0) for pci in range(1008)], pss.HIT)

    found = sss.identify(Baseband(samples.reshape(1, -1), 1.0, 0.0, range(2)), hits, None)

    np.testing.assert_array_equal(found["pci"], found["start"] // (4 * SYMBOL))


def test_a_hit_is_identified_alike_alone_and_among_hits_of_other_frequencies(band):
    hits = pss.find_pss(band, range(3))[:60]

    together = sss.identify(band, hits, None)
    alone = np.concatenate([sss.identify(band, hits[n : n + 1], None) for n in range(len(hits))])

    assert len(set(hits["half_row"].tolist())) > 8
    np.testing.assert_array_equal(together["pci"], alone["pci"])
    np.testing.assert_allclose(together["score"], alone["score"], rtol=1e-4)


@pytest.mark.parametrize("body", [500 / 3, 256, 512, 650, 1536])
@pytest.mark.parametrize("subcarrier", [-60, 7])
def test_resampling_keeps_a_tone_in_the_sync_band(body, subcarrier):
    (piece,) = plan_slices(body, 70.0 * (body not in (500 / 3, 512)), -4, 4)
    tone = np.exp(2j * np.pi * (piece.mix + subcarrier / body) * np.arange(20000)).astype(np.complex64)

    out = piece.cut(tone[None]).samples[0]

    expected = np.exp(2j * np.pi * subcarrier / BODY * np.arange(len(out)))
    np.testing.assert_allclose(out[20:-20], expected[20:-20], atol=0.02)


def test_the_coarse_grid_loses_little_at_any_delay_and_frequency():
    rng, samples = np.random.default_rng(6), np.zeros(614400, np.complex64)
    starts = 1500 * np.arange(400) + rng.uniform(0, 300, 400)
    for pci, start in enumerate(starts):
        add_block(samples, SentBlock(pci, pbch.Pbch(0, 0, 0, 0, 64), start, rng.uniform(-480e3, 480e3), 0.0))

    hits = pss.find_pss(Baseband(samples[None], 1.0, 0.0, range(-4, 5)), range(3))

    losses_db = [-10 * np.log10(hits["share"][abs(hits["start"] - start) < 2].max()) for start in starts]
    assert np.mean(losses_db) < 1.6
    assert np.max(losses_db) < 3


@pytest.mark.parametrize("scale", [1e-5, 1.0, 1e5])
def test_a_pss_that_is_alone_in_its_stretch_does_not_overflow(scale):
    samples, starts = np.zeros((1, 40_000), np.complex64), 2001 + 4000 * np.arange(9)
    for row, start in enumerate(starts, -4):
        tone = np.exp(2j * np.pi * row * np.arange(SYMBOL) / BODY)
        samples[0, start : start + SYMBOL] = scale * pss.sync_symbol(pss_sequence(2)) * tone

    hits = pss.find_pss(Baseband(samples, 1.0, 0.0, range(-4, 5)), range(3))

    best = np.sort(hits[np.argsort(-hits["share"])[:9]], order="start")
    assert best[["start", "half_row"]].tolist() == list(zip(starts, range(-8, 9, 2), strict=True))
    assert best["share"].min() > 0.95


def test_a_weak_block_is_a_hit_between_bursts_that_are_35_db_above_the_noise():
    rng, starts = np.random.default_rng(8), 1000.3 + 3001 * np.arange(40)
    samples = noise(rng, 125_000) * np.float32(10 ** (35 / 20))
    for start in starts:
        samples[int(start) - 100 : int(start) + 4 * SYMBOL] = noise(rng, 4 * SYMBOL + 100)
        add_block(samples, SentBlock(4, pbch.Pbch(0, 0, 0, 0, 64), start, 130e3, -3.0))

    hits = pss.find_pss(Baseband(samples[None], 1.0, 0.0, range(-4, 5)), range(1, 2))

    assert sum((abs(hits["start"] - start) < 2).any() for start in starts) >= 35  # as with floats

import numpy as np
import pytest

from ntnfix.ntn_core.nr.channels.pbch import Pbch
from ntnfix.ntn_core.nr.numerology import CASES
from ntnfix.ntn_core.nr.raster import raster_points_hz
from ntnfix.rx.acquisition.scan import scan_samples
from ntnfix.tools.study.experiments.detection import SentBlock, add_block, noise

RATE_HZ, CENTER_HZ = 7.68e6, 2488.4e6


def test_the_raster_is_that_of_the_bands():
    """TS 38.101-5 gives n254 GSCN 6215 to 6244, and n512 17448 to 19428 in steps of 12, or of 24."""
    assert len(raster_points_hz(2486.45e6, 2497.45e6, 15e3)) == 30
    assert raster_points_hz(2488.8e6, 2490e6, 15e3) == [2488.85e6, 2488.95e6, 2489.05e6]
    ka_band = raster_points_hz(17.32e9, 20.19e9, 120e3)
    assert (len(ka_band), ka_band[0], ka_band[-1]) == (166, 17326.56e6, 20177.76e6)
    assert raster_points_hz(17.35e9, 17.39e9, 240e3) == [3000e6 + 1.44e6 * (17472 - 7499)]
    assert raster_points_hz(27.53e9, 27.54e9, 120e3) == [27533.28e6]


def recording(offsets_hz, doppler_hz, snr_db=0.0, start=3000.0):
    samples = noise(np.random.default_rng(round(abs(doppler_hz))), round(start) + 6000)
    for pci, offset_hz in enumerate(offsets_hz):
        sent = SentBlock(99 + pci, Pbch(0x074504, 58, 0, 1, 4), start, doppler_hz, snr_db)
        add_block(samples, sent, CASES["A"], RATE_HZ, CENTER_HZ, offset_hz)
    return samples


@pytest.mark.parametrize("doppler_hz", [-59e3, -51e3, 0, 50e3, 57e3])
@pytest.mark.parametrize("offset_hz", [0, 450e3, 550e3, -1750e3])
def test_doppler_is_not_taken_for_a_neighbouring_raster_point(offset_hz, doppler_hz):
    (block,) = scan_samples(recording([offset_hz], doppler_hz), RATE_HZ, CENTER_HZ)

    assert block.ssb_offset_hz == offset_hz
    assert block.cfo_hz == pytest.approx(doppler_hz, abs=200)


@pytest.mark.parametrize("center_hz", [CENTER_HZ, None])
def test_a_cell_off_the_raster_is_found(center_hz):
    (block,) = scan_samples(recording([1110e3], 2e3), RATE_HZ, center_hz)

    assert block.ssb_offset_hz == 1110e3
    assert block.cfo_hz == pytest.approx(2e3, abs=800)


def test_cells_on_several_points_are_all_listed():
    blocks = scan_samples(recording([-1950e3, 1850e3], 10e3, 5.0), RATE_HZ, CENTER_HZ)

    assert {(block.pci, block.ssb_offset_hz) for block in blocks} == {(99, -1950e3), (100, 1850e3)}


def test_a_given_place_is_used_as_given():
    samples = recording([450e3], 57e3)

    assert list(scan_samples(samples, RATE_HZ, CENTER_HZ, ssb_offset_hz=0)) == []
    (block,) = scan_samples(samples, RATE_HZ, CENTER_HZ, ssb_offset_hz=550e3)
    assert (block.ssb_offset_hz, block.cfo_hz) == (550e3, pytest.approx(-43e3, abs=800))

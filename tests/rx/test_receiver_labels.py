"""An input whose frequency or sample rate is not what the receiver was told."""

import json
import shutil
from dataclasses import replace

import pytest

from ntnfix.ntn_core.messages.records import Epoch, Event
from ntnfix.ntn_core.nr import numerology
from ntnfix.rx.acquisition.searcher import Searcher
from ntnfix.rx.control.cells.carrier_check import Rates, diagnose
from ntnfix.rx.receiver import Receiver
from ntnfix.rx.settings import RxSettings
from ntnfix.tools.study.experiments.tracking import errors
from tests.support.reception import Bench, clean_signal, codes, of_type, receive, run_file

# Frequencies this far apart turn a block's symbols alike, so that no single block tells them apart.
ALIAS_HZ = 1 / numerology.symbol_s(120e3)
S_BAND = {"signal": {"scs_khz": 15}, "sample_rate_hz": 3.84e6, "carrier_hz": 2184.05e6, "array": "dish"}


def mislabelled(sim, rx=None, **label):
    bench = Bench(sim, rx)
    bench.receiver = Receiver(replace(bench.info, **label), RxSettings(**rx or {}))
    return bench


def texts(records, code):
    return [event.text for event in of_type(records, Event) if event.code == code]


@pytest.mark.parametrize(
    ("error_hz", "lnb", "advice"),
    [
        (-18.25e9, {}, "--lnb-lo"),  # the LNB was forgotten
        (3.49e9, {"free_carrier": True, "carrier_error_hz": 1e6}, "--lnb-high-side"),
    ],
)
def test_a_wrong_centre_frequency_is_named_and_the_rate_stays_right(error_hz, lnb, advice):
    sim = clean_signal(array="dish", seed=4)
    center_hz = sim.carrier_hz + ALIAS_HZ * round(error_hz / ALIAS_HZ)
    rx = {"scs_khz": 120, "ssb_offset_hz": 0.0}

    records = mislabelled(sim, rx, center_frequency_hz=center_hz, **lnb).run(6.6)

    (text,) = texts(records, "wrong_frequency")
    assert advice in text and abs(errors(records)[-1].rate_mps) < 0.3


def test_a_carrier_that_is_off_by_an_undeclared_amount_is_named():
    sim = clean_signal(array="dish", seed=4, front_end={"lnb_offset_hz": 40e3})

    records = mislabelled(sim, free_carrier=False, carrier_error_hz=0.0).run(2.6)

    (text,) = texts(records, "wrong_frequency")
    assert "+40." in text or "+39.9" in text
    assert max(abs(error.rate_mps) for error in errors(records)) < 0.3


@pytest.mark.parametrize(
    "sim",
    [
        {"network": {"payload": "transparent"}},
        {"network": {"payload": "transparent", "sib19_period_s": 30}},
        {"front_end": {"lnb_offset_hz": 7e5}},
        {"network": {"precompensation": "fixed"}},
        {"network": {"precompensation": "moving"}},
        {"real_errors": {"delay_spread_s": 60e-9}},
    ],
    ids=str,
)
def test_the_good_reasons_for_a_difference_raise_no_warning(sim):
    assert "wrong_frequency" not in codes(receive(8, array="dish", seed=4, **sim))


@pytest.mark.parametrize("kind", ["fixed", "moving"])
def test_behind_an_lnb_a_precompensated_carrier_is_known_by_its_changes(kind):
    sim = clean_signal(
        array="dish", seed=4, network={"precompensation": kind}, front_end={"lnb_offset_hz": 3e5}
    )
    bench, plain = Bench(sim), Bench(clean_signal(array="dish", seed=4, front_end={"lnb_offset_hz": 3e5}))

    assert "wrong_frequency" not in codes(bench.run(24) + plain.run(24))
    assert bench.receiver._cells.precompensated and not plain.receiver._cells.precompensated


def test_a_moving_beams_carrier_may_outpace_the_slope_near_the_closest_approach():
    assert diagnose(Rates(0.0, 165.5, 373.2, 7.8), Rates(0.5, 179.4, 403.2, 7.9), 20e9, 0.0) is None
    assert "43 GHz" in diagnose(Rates(0.0, 1655, 3732, 7.8), Rates(0.5, 1668.9, 3762, 7.9), 20e9, 0.0)


def test_the_slope_of_the_delay_decides_between_two_raster_points(monkeypatch):
    search = Searcher.search

    def unsure(searcher, samples, pci=None, **narrowed):
        """Answer a blind search as for a block too weak to tell, and guess wrongly."""
        wrong = {"ssb_offset_hz": 100e3, "other_offsets_hz": (0.0,)}
        found = search(searcher, samples, pci, **narrowed)
        return found if pci else [replace(one, cfo_hz=one.cfo_hz - 100e3, **wrong) for one in found]

    monkeypatch.setattr(Searcher, "search", unsure)

    records = receive(3.6, {"scs_khz": 15}, snr_db=6.0, **S_BAND)

    assert of_type(records, Epoch)[-1].carrier_hz == S_BAND["carrier_hz"]
    assert codes(records) == ["lock"] and max(abs(error.rate_mps) for error in errors(records)) < 3


@pytest.mark.parametrize("factor", [1.0016, 0.9995])
def test_a_wrong_sample_rate_is_named_with_the_right_one(factor):
    rx = {"scs_khz": 15, "ssb_offset_hz": 0.0}

    records = mislabelled(clean_signal(snr_db=6.0, **S_BAND), rx, sample_rate_hz=3.84e6 * factor).run(3.2)

    (text,) = texts(records, "wrong_sample_rate")
    assert "about 3.84 MS/s" in text


def test_twice_the_sample_rate_is_named_in_a_ka_band_recording(shared, tmp_path):
    meta = json.loads((shared / "ka-band/pass.sigmf-meta").read_text())
    meta["global"]["core:sample_rate"] *= 2
    (tmp_path / "pass.sigmf-meta").write_text(json.dumps(meta))
    shutil.copy(shared / "ka-band/pass.sigmf-data", tmp_path)

    (text,) = texts(run_file(tmp_path / "pass.sigmf-meta"), "wrong_sample_rate")

    assert "about 30.72 MS/s" in text


def test_a_cell_in_the_other_pattern_of_ssbs_is_read_and_ranged(monkeypatch):
    """Case C in n255, where the receiver expects Case B."""
    for module in ("scenario", "gnb.cell"):
        monkeypatch.setattr(f"ntnfix.sim_source.{module}.ssb_case", lambda *_: numerology.CASES["C"])
    signal, network = {"scs_khz": 30, "ssb_period_ms": 20}, {"ephemeris": "air"}
    sim = {"carrier_hz": 1539.65e6, "sample_rate_hz": 15.36e6, "array": "dish", "snr_db": 10.0}

    records = receive(3.6, {"scs_khz": 30}, signal=signal, network=network, **sim)

    assert "cell_identified" in codes(records) and "system_information_unreadable" not in codes(records)
    assert abs(errors(records)[-1].range_m) < 30

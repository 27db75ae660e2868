from dataclasses import replace

import pytest

from ntnfix.nav.outputs.uplink_cell import UplinkCell
from ntnfix.ntn_core.messages.records import Epoch, Fix

FIX = Fix(1.0, "fix", "J3", uplink_doppler_hz=300e3)  # 10 ppm of the usual 30 GHz


@pytest.mark.parametrize(
    ("epoch", "doppler_hz", "warnings"),
    [
        (Epoch(1.0, carrier_hz=2.185e9, band=256, uplink_carrier_hz=2.0e9), 20e3, 0),
        (Epoch(1.0, carrier_hz=2.185e9), 19.95e3, 1),
        (Epoch(1.0, carrier_hz=20e9, band=510), 279.25e3, 1),
        (Epoch(1.0, carrier_hz=20e9), 300e3, 1),
    ],
)
def test_sib1_gives_the_frequency_and_the_band_stands_in_with_one_warning(epoch, doppler_hz, warnings):
    carrier = UplinkCell(None)

    (fix, events), (_, later) = carrier.apply(FIX, epoch), carrier.apply(FIX, epoch)

    assert fix.uplink_doppler_hz == pytest.approx(doppler_hz)
    assert [event.code for event in events + later] == ["uplink_assumed"] * warnings


def test_a_frequency_that_the_user_gave_stands():
    assert UplinkCell(28e9).apply(FIX, Epoch(1.0, uplink_carrier_hz=2e9)) == (FIX, [])


def test_the_frequency_outlasts_a_handover():
    carrier = UplinkCell(None)
    before = carrier.apply(FIX, Epoch(1.0, carrier_hz=2.185e9, band=256, uplink_carrier_hz=2.0e9))

    assert carrier.apply(FIX, Epoch(2.0, carrier_hz=2.185e9)) == before


@pytest.mark.parametrize(
    ("told", "bound_us", "formats", "meets", "te_ntn_us"),
    [
        ({}, 1.7, "B4 C0 C2", False, 0.244),
        ({"carrier_hz": 20e9, "ssb_scs_hz": 120e3, "uplink_scs_hz": 60e3}, 3.0, "A3 B4 C0 C2", False, 0.423),
        ({"carrier_hz": 2.185e9}, 30.0, "0 1 2 3 C2", False, 0.944),
        ({"carrier_hz": 1.52e9, "prach_scs_hz": 30e3}, 30.0, "0 1 2 3", False, 0.944),
        ({"ssb_scs_hz": 30e3}, 60.0, "1 2", False, 0.716),
        ({"ssb_scs_hz": 15e3}, 0.5, "0 1 2 3 A1 A2 A3 B1 B2 B3 B4 C0 C2", True, 0.944),
        ({"ssb_scs_hz": 0.0, "uplink_scs_hz": -1.0}, 4.0, "C2", False, 0.244),
    ],
)
def test_formats_and_te_ntn_are_judged_by_the_cells_own_spacings(told, bound_us, formats, meets, te_ntn_us):
    offer = Fix(1.0, "fix", "J3", timing_advance_95_us=bound_us, may_transmit=True)

    fix, _ = UplinkCell(None).apply(offer, Epoch(1.0, **told))
    withheld, _ = UplinkCell(None).apply(replace(offer, may_transmit=False), Epoch(1.0, **told))

    assert (" ".join(fix.prach_formats), fix.meets_te_ntn) == (formats, meets)
    assert fix.te_ntn_us == pytest.approx(te_ntn_us, abs=1e-3)
    assert (withheld.prach_formats, withheld.meets_te_ntn) == ((), False)

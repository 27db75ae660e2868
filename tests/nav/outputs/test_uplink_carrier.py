import pytest

from ntnfix.nav.outputs.uplink_carrier import UplinkCarrier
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
    carrier = UplinkCarrier(None)

    (fix, events), (_, later) = carrier.apply(FIX, epoch), carrier.apply(FIX, epoch)

    assert fix.uplink_doppler_hz == pytest.approx(doppler_hz)
    assert [event.code for event in events + later] == ["uplink_assumed"] * warnings


def test_a_frequency_that_the_user_gave_stands():
    assert UplinkCarrier(28e9).apply(FIX, Epoch(1.0, uplink_carrier_hz=2e9)) == (FIX, [])


def test_the_frequency_outlasts_a_handover():
    carrier = UplinkCarrier(None)
    before = carrier.apply(FIX, Epoch(1.0, carrier_hz=2.185e9, band=256, uplink_carrier_hz=2.0e9))

    assert carrier.apply(FIX, Epoch(2.0, carrier_hz=2.185e9)) == before

import pytest

from ntnfix.ntn_core.messages.dwells import ArrayInfo, StreamInfo
from ntnfix.rx.acquisition import baseband
from ntnfix.rx.control.search.cell_search import CellSearch
from ntnfix.rx.settings import RxSettings


def test_warming_up_loads_the_resampler_that_only_an_aided_search_needs(monkeypatch):
    calls, resample = [], baseband._resample
    monkeypatch.setattr(baseband, "_resample", lambda *args: calls.append(resample(*args)))

    CellSearch(StreamInfo(61.44e6, 20004.96e6), RxSettings(scs_khz=120, ssb_offset_hz=0.0)).warm_up()

    assert calls


@pytest.mark.parametrize(
    ("rate_hz", "center_hz", "steered", "spacings_khz"),
    [
        (15.36e6, 11700.48e6, True, [30, 15]),
        (15.36e6, 11700.48e6, False, [120, 30, 15]),
        (30.72e6, 11700.48e6, True, [120, 30, 15]),
        (15.36e6, 20004.96e6, True, [120]),
    ],
)
def test_the_sky_is_not_swept_for_a_block_that_is_cut_off_unless_all_are(
    rate_hz, center_hz, steered, spacings_khz
):
    info = StreamInfo(rate_hz, center_hz, array=ArrayInfo(64, 0.5) if steered else None)

    assert [one.scs_hz / 1e3 for one in CellSearch(info, RxSettings()).geometries] == spacings_khz

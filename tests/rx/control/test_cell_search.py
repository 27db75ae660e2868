from ntnfix.ntn_core.messages.dwells import StreamInfo
from ntnfix.rx.acquisition import baseband
from ntnfix.rx.control.search.cell_search import CellSearch
from ntnfix.rx.settings import RxSettings


def test_warming_up_loads_the_resampler_that_only_an_aided_search_needs(monkeypatch):
    calls, resample = [], baseband._resample
    monkeypatch.setattr(baseband, "_resample", lambda *args: calls.append(resample(*args)))

    CellSearch(StreamInfo(61.44e6, 20004.96e6), RxSettings(scs_khz=120, ssb_offset_hz=0.0)).warm_up()

    assert calls

"""A recording served window by window."""

from contextlib import closing

import numpy as np
import pytest

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.dwells import DWELL, Plan
from ntnfix.rx.io.inputs import open_front_end
from ntnfix.rx.io.settings import InputSettings
from tests.support.iq_forms import RATE_HZ, encoded, write_sigmf

FIRST = 10**12


def opened(folder, captures):
    """Each of the 300 samples holds its place in the file, over 512."""
    data = encoded(np.arange(300) - 1j, "cf32_le").tobytes()
    return closing(open_front_end(str(write_sigmf(folder / "x", data, captures=captures)), InputSettings()))


def serve(front_end, span, *dwells):
    start = front_end.next_plan_start()
    rows = [(start + offset, length, 0.1, 0.2, 1.0, 1, 7, tag) for tag, (offset, length) in enumerate(dwells)]
    front_end.submit(Plan(start, start + span, np.array(rows, DWELL)))
    assert front_end.next_plan_start() is None
    return front_end.read()


def test_dwells_are_cut_to_the_captures_and_a_long_gap_is_skipped(tmp_path):
    starts = (FIRST, FIRST + 150, FIRST + 3600 * RATE_HZ)
    captures = [{"sample_start": 100 * n, "global_index": start} for n, start in enumerate(starts)]
    with opened(tmp_path, captures) as front_end:
        assert front_end.progress == 0
        batch = serve(front_end, 400, (5, 2), (98, 54), (300, 50))

        assert batch.windows[["start", "length", "tag"]].tolist() == [
            (FIRST + 5, 2, 0),
            (FIRST + 98, 2, 1),
            (FIRST + 150, 2, 1),
        ]
        assert (batch.samples[0].real * 512).tolist() == [5, 6, 98, 99, 100, 101]
        assert front_end.progress == pytest.approx(2 / 3)

        assert serve(front_end, 1000, (0, 1000)).windows[["start", "length"]].tolist() == [(starts[2], 100)]
        assert (front_end.next_plan_start(), front_end.progress) == (None, 1)
        with pytest.raises(EOFError):
            front_end.read()


def test_an_absurd_gap_is_refused_before_the_receiver_reports_on_each_of_its_seconds(tmp_path):
    with pytest.raises(InputError, match="more than a day"):
        opened(tmp_path, [{"sample_start": 0}, {"sample_start": 100, "global_index": 10**17}])


def test_a_pause_of_unknown_length_is_flagged_once(tmp_path):
    captures = [{"sample_start": 130 * n, "datetime": f"2026-01-01T12:0{n}:00Z"} for n in range(2)]
    with opened(tmp_path, captures) as front_end:
        batches = [serve(front_end, 100, (0, 100)) for _ in range(3)]

    assert [batch.discontinuity for batch in batches] == [False, True, False]
    assert batches[1].windows[["start", "length"]].tolist() == [(130, 70)]


@pytest.mark.parametrize(
    ("first_hz", "sense", "flags"),
    [
        (20e9, 1, {}),
        (20e9, 1, {"center_frequency_hz": 20.1e9}),
        (1.2e9, 1, {"lnb": {"lo_hz": 18.8e9}}),
        (1.2e9, -1, {"lnb": {"lo_hz": 21.2e9, "high_side": True}}),
        (1.2e9, -1, {"lnb": {"lo_hz": 21.2e9}, "center_frequency_hz": 20e9}),
    ],
)
def test_a_tone_stays_where_it_is_on_the_air_while_the_radio_is_retuned(
    tmp_path, caplog, first_hz, sense, flags
):
    retunes_hz = [0, -2e3, 3e6, 40e6, 0]
    at_radio_hz = sense * 1e5 - np.repeat(retunes_hz, 3000)
    tone = np.exp(2j * np.pi * (np.cumsum(at_radio_hz) - at_radio_hz) / RATE_HZ)
    captures = [{"sample_start": 3000 * n, "frequency": first_hz + hz} for n, hz in enumerate(retunes_hz)]
    path = write_sigmf(tmp_path / "x", encoded(tone, "cf32_le").tobytes(), captures=captures)

    with closing(open_front_end(str(path), InputSettings(**flags))) as front_end:
        batch = serve(front_end, 15_000, (0, 15_000))

    places = np.r_[0:9000, 12_000:15_000]
    assert batch.samples[0] * 2 == pytest.approx(np.exp(2j * np.pi * 1e5 * places / RATE_HZ), abs=1e-5)
    assert "left out" in caplog.text

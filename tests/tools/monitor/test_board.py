import itertools

import numpy as np
import pymap3d
import pytest

from ntnfix.ntn_core.messages.records import CellStatus, Event, Fix, Observable, ReceiverStatus
from ntnfix.tools.monitor.board import Board
from ntnfix.tools.monitor.page_history import COLUMNS
from ntnfix.tools.monitor.shores import shores_around
from tests.support.synthetic_run import SITE_DEG, FakeClock, fix_at, run


def board_of(records):
    board = Board(FakeClock())
    for record in records:
        board.post(record)
    return board


def column(state, table, name):
    return [row[COLUMNS[table].index(name)] for row in state["rows"][table]]


def test_history_of_hours_is_bounded_and_covers_the_whole_run():
    times_s = column(
        board_of(fix_at(second) for second in range(30_000)).page_state("", 0), "epochs", "time_s"
    )
    assert len(times_s) <= 1500
    assert times_s[0] == 0
    assert times_s[-600:] == list(range(29_400, 30_000))
    assert max(np.diff(times_s)) <= 64


def test_page_is_sent_only_what_it_lacks_until_the_source_restarts():
    board = board_of(run(0, 50))
    first = board.page_state("", 0)
    serial = max(row[0] for row in itertools.chain(*first["rows"].values()))
    for record in run(50, 52):
        board.post(record)
    assert column(board.page_state(first["run"], serial), "epochs", "time_s") == [50, 51]

    for record in run(0, 3):
        board.post(record)
    again = board.page_state(first["run"], serial)
    assert again["run"] != first["run"]
    assert column(again, "epochs", "time_s") == [0, 1, 2]


def test_records_that_overtake_the_fixes_are_no_restart():
    records = [fix_at(1), ReceiverStatus(30, "tracking"), fix_at(2), Event(0, "late", "Late"), fix_at(3)]
    assert column(board_of(records).page_state("", 0), "epochs", "time_s") == [1, 2, 3]


def test_a_warning_explains_a_search_only_while_it_holds():
    def explanation(code, status):
        return board_of([Event(1, code, "Trouble", warning=True), status]).page_state("", 0)["explanation"]

    assert "Trouble" in explanation("lock_lost", ReceiverStatus(2, "searching"))
    assert "Trouble" not in explanation("lock_lost", ReceiverStatus(60, "searching"))
    assert "Trouble" in explanation("jammer", ReceiverStatus(60, "searching", jammer="tone"))
    assert "Trouble" not in explanation("jammer", ReceiverStatus(2, "searching"))


def test_the_correlation_peak_goes_with_the_lock():
    locked = ReceiverStatus(1, "tracking", (CellStatus(1, True, True),), correlation=(0.1, 1.0, 0.1))
    lost = ReceiverStatus(2, "reacquiring", (CellStatus(1, locked=False, serving=True),))

    assert board_of([locked, lost]).page_state("", 0)["status"]["correlation"] == []


def test_each_fix_is_charted_with_the_doppler_of_its_own_time():
    statuses = [
        ReceiverStatus(t, "tracking", (CellStatus(1, True, True, doppler_hz=10.0 * t),)) for t in range(9)
    ]
    state = board_of([*statuses, fix_at(2), fix_at(3)]).page_state("", 0)
    assert column(state, "epochs", "doppler_hz") == [20, 30]


def test_slow_search_is_not_stale_but_a_silent_one_is():
    board = Board(clock := FakeClock())
    board.post(Fix(0, "none", "J0"))
    for step in range(3):
        clock.now_s += 2
        board.post(ReceiverStatus(step / 4, "searching"))
        assert board.page_state("", 0)["state"] == "searching"
    clock.now_s += 2.75
    assert board.page_state("", 0)["state"] == "stale"


def test_handovers_and_beam_changes_are_marked():
    state = board_of(run(0, 220)).page_state("", 0)
    assert column(state, "handovers", "time_s") == [208]
    assert column(state, "beam_changes", "time_s") == list(range(16, 208, 16))


def test_satellite_is_placed_in_the_sky_without_measured_angles():
    x_m, y_m, z_m = pymap3d.aer2ecef(250, 35, 1e6, *SITE_DEG, 120)
    state = board_of([Observable(1, 5, sat_x_m=x_m, sat_y_m=y_m, sat_z_m=z_m), fix_at(1)]).page_state("", 0)
    assert column(state, "sky", "azimuth_deg") + column(state, "sky", "elevation_deg") == [250, 35]


@pytest.mark.parametrize(("radius_m", "mirror"), [(1327e3, pytest.approx((0, -5), abs=1e-6)), (40e3, None)])
def test_the_mirror_is_drawn_only_if_the_radius_allows_it(radius_m, mirror):
    northbound = Observable(1, 7, sat_x_m=7.6e6, sat_y_m=0.0, sat_z_m=0.0, sat_vz_mps=7e3)
    fix = fix_at(1, 0.0, 5.0, status="ambiguous", radius95_m=radius_m)
    assert board_of([northbound, fix]).page_state("", 0)["mirror"] == mirror


def is_land(rings, lat_deg, lon_deg):
    """Paint the rings in order, by the even-odd rule."""
    land = False
    for ring in rings:
        lon, lat = np.reshape(ring["points"], (-1, 2)).T
        next_lon, next_lat = np.roll(lon, -1), np.roll(lat, -1)
        with np.errstate(all="ignore"):
            crossing = lon + (lat_deg - lat) * (next_lon - lon) / (next_lat - lat)
        if np.sum(((lat > lat_deg) != (next_lat > lat_deg)) & (crossing > lon_deg)) % 2:
            land = not ring["lake"]
    return land


@pytest.mark.parametrize(
    ("lat_deg", "lon_deg", "land"),
    [
        (40.4, -3.7, True),  # Madrid
        (40.0, 5.5, False),  # the Mediterranean
        (47.6, -87.5, False),  # Lake Superior
        (67.0, -179.5, True),  # Chukotka, east of the date line
        (-88.0, 100.0, True),  # Antarctica
        (89.0, 0.0, False),
    ],
)
def test_shores_tell_land_from_water(lat_deg, lon_deg, land):
    for reach_deg in (0.5, 20, 60):
        assert is_land(shores_around(lat_deg, lon_deg, reach_deg), lat_deg, lon_deg) == land
    beside_deg = (lon_deg - 1 + 180) % 360 - 180
    assert is_land(shores_around(lat_deg, beside_deg, 3), lat_deg, lon_deg) == land

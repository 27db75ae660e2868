import math

import numpy as np
import pymap3d
import pytest
from pynmeagps import NMEAMessage, NMEAReader

from ntnfix.ntn_core.errors import InputError
from ntnfix.sim_source.world.track import MAX_ACCELERATION_MPS2, load_track
from ntnfix.sim_source.world.track_files import read_points
from ntnfix.sim_source.world.track_points import Omissions
from tests.support.sentences import sentence
from tests.support.text_forms import ENCODINGS, TABLES, saved

HEADER = "time_s,lat_deg,lon_deg,height_m\n"
TIMES_S = np.arange(60.0)


def geodetic(east_m, north_m, origin=(-33.9, -70.6, 500.0)):
    lat_deg, lon_deg, _ = pymap3d.enu2geodetic(east_m, north_m, 0 * east_m, *origin)
    return np.column_stack((lat_deg, lon_deg, np.full(len(east_m), origin[2])))


def ecef_m(places):
    return np.column_stack(pymap3d.geodetic2ecef(*np.transpose(places)))


def table(times_s, places):
    return HEADER + "".join(
        f"{t},{lat:.9f},{lon:.9f},{h}\n" for t, (lat, lon, h) in zip(times_s, places, strict=True)
    )


def gpx(times_s, places):
    points = "".join(
        f'<trkpt lat="{lat:.9f}" lon="{lon:.9f}"><ele>{h - 30}</ele><geoidheight>30</geoidheight>'
        f"<time>2026-05-30T12:00:{t:02.0f}Z</time></trkpt>\n"
        for t, (lat, lon, h) in zip(times_s, places, strict=True)
    )
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<gpx><trk><trkseg>\n{points}</trkseg></trk></gpx>\n'


def nmea(times_s, places):
    """Written by an independent library, across midnight."""
    lines = []
    for t, (lat, lon, h) in zip(times_s, places, strict=True):
        clock = f"2359{t + 30:02.0f}.00" if t < 30 else f"0000{t - 30:02.0f}.00"
        fields = {"lat": lat, "lon": lon, "quality": 1, "alt": h - 30, "sep": 30.0, "time": clock}
        lines.append(NMEAMessage("GP", "GGA", 0, hpnmeamode=True, **fields).serialize().decode().strip())
    return "\n".join(lines) + "\n"


CIRCLE = geodetic(200 * np.cos(TIMES_S / 10), 200 * np.sin(TIMES_S / 10))


def assert_physical(track):
    step_s = 0.05
    position_m, velocity_mps = track.state(np.arange(-1.0, track.duration_s + 200, step_s))
    mean_mps = (velocity_mps[1:] + velocity_mps[:-1]) / 2
    assert np.abs(np.diff(position_m, axis=0) / step_s - mean_mps).max() < 3e-3
    assert np.linalg.norm(np.diff(velocity_mps, axis=0), axis=1).max() / step_s < MAX_ACCELERATION_MPS2 * 1.01
    assert np.abs(velocity_mps[-1]).max() < 1e-3


def assert_follows_circle(track):
    position_m, velocity_mps = track.state(TIMES_S[5:-5])
    assert track.duration_s == 59
    assert np.linalg.norm(position_m - ecef_m(CIRCLE)[5:-5], axis=1).max() < 0.05
    assert np.linalg.norm(velocity_mps, axis=1) == pytest.approx(20, abs=0.02)


@pytest.mark.parametrize("form", TABLES)
def test_a_table_however_it_was_saved(tmp_path, form):
    assert_follows_circle(load_track(saved(tmp_path, TABLES[form](table(TIMES_S, CIRCLE)))))


@pytest.mark.parametrize("form", ENCODINGS)
@pytest.mark.parametrize("write", [gpx, nmea])
def test_gpx_and_nmea_however_they_were_saved(tmp_path, write, form):
    assert_follows_circle(load_track(saved(tmp_path, ENCODINGS[form](write(TIMES_S, CIRCLE)))))


@pytest.mark.parametrize(
    ("name", "time"),
    [
        ("timestamp", lambda t: f"2026-05-30 12:00:{t:02.0f}+02:00"),
        ("UTC", lambda t: f"12:00:{t:02.0f}"),
        ("time", lambda t: 46_172.5 + t / 86_400),
        ("time_ms", lambda t: 1.78e12 + 1000 * t),
        ("GPS week,GPS TOW (s)", lambda t: "{:.0f},{}".format(*divmod(604_770 + t, 604_800))),
    ],
)
def test_ecef_columns_and_other_kinds_of_time(tmp_path, name, time):
    rows = "".join(f"{time(t)},{x},{y},{z}\n" for t, (x, y, z) in zip(TIMES_S, ecef_m(CIRCLE), strict=True))

    assert_follows_circle(load_track(saved(tmp_path, f"{name},ECEF X (m),ECEF Y (m),ECEF Z (m)\n{rows}")))


def test_the_real_drive_with_gaps_and_damaged_lines(shared):
    (path,) = (shared / "tracks").glob("*.nmea")
    fixes = [NMEAReader.parse(line) for line in path.read_text().splitlines() if line.startswith("$GNGGA")][
        ::10
    ]
    times_s = np.array([3600 * fix.time.hour + 60 * fix.time.minute + fix.time.second for fix in fixes])

    track = load_track(path)

    theirs_m = ecef_m([(fix.lat, fix.lon, fix.alt + fix.sep) for fix in fixes])
    assert track.duration_s == 28 * 60 + 47
    assert np.linalg.norm(track.state(times_s - times_s[0])[0] - theirs_m, axis=1).max() < 0.3
    assert_physical(track)


def test_velocity_is_what_the_real_drives_inertial_system_measured(shared):
    path = shared / "tracks/nagoya-reference.csv"
    columns = np.loadtxt(path, delimiter=",", skiprows=1).T

    velocity_mps = load_track(path).state(columns[0] - columns[0, 0])[1]

    enu_mps = np.array(pymap3d.ecef2enuv(*velocity_mps.T, columns[2], columns[3]))
    assert np.sqrt(np.mean((enu_mps - columns[11:14]) ** 2)) < 0.05


@pytest.mark.parametrize("origin", [(90.0, 0.0, 2800.0), (10.0, 180.0, 0.0)])
def test_across_the_pole_and_the_date_line(tmp_path, origin):
    places = geodetic(15 * (TIMES_S - 30.5), 0 * TIMES_S, origin)

    velocity_mps = load_track(saved(tmp_path, table(TIMES_S, places))).state(np.arange(10, 50, 0.1))[1]

    assert np.linalg.norm(velocity_mps, axis=1) == pytest.approx(15, abs=0.01)


def test_a_long_gap_is_crossed_along_the_ground_without_overshoot(tmp_path):
    times_s = np.concatenate((TIMES_S, 3600 + TIMES_S))
    east_m = np.concatenate((25 * TIMES_S, 50_000 - 25 * TIMES_S))

    track = load_track(saved(tmp_path, table(times_s, geodetic(east_m, 0 * east_m))), height_m=120.0)

    position_m, velocity_mps = track.state(np.arange(3660.0))
    assert pymap3d.ecef2geodetic(*position_m.T)[2] == pytest.approx(120, abs=1e-3)
    assert np.linalg.norm(velocity_mps, axis=1).max() < 26
    assert_physical(track)


def test_noise_spikes_and_a_fix_at_null_island_do_not_throw_the_vehicle_about(tmp_path):
    noise_m = np.random.default_rng(1).normal(0, 3, (2, 60))
    noise_m[1, 20] = 150
    places = geodetic(10 * TIMES_S + noise_m[0], noise_m[1])
    places[40] = 0

    track = load_track(saved(tmp_path, table(TIMES_S, places)))

    assert (
        np.linalg.norm(track.state(TIMES_S)[0] - ecef_m(geodetic(10 * TIMES_S, 0 * TIMES_S)), axis=1).max()
        < 10
    )
    assert_physical(track)


def test_a_step_and_a_sudden_start_become_physical(tmp_path):
    east_m = np.where(TIMES_S < 30, 0.0, 60 + 35 * (TIMES_S - 30))

    assert_physical(load_track(saved(tmp_path, table(TIMES_S, geodetic(east_m, 0 * east_m)))))


def test_damaged_and_cut_sentences_are_left_out(tmp_path, caplog):
    lines = nmea(TIMES_S, CIRCLE).splitlines()
    lines[20] = lines[20].replace(",33", ",34")
    lines[30] = lines[30][:-12]
    lines[40] = "\x01\x02\xb5b" + lines[40]

    assert_follows_circle(load_track(saved(tmp_path, "\n".join(lines))))
    assert "2 damaged" in caplog.text


@pytest.mark.parametrize(
    ("heading", "metres"),
    [
        ("Altitude MSL (m)", 1),
        ("Altitude (ft)", 0.3048),
        ("GPSAltFt", 0.3048),
        ("height_km", 1e3),
        ("hMSL", 1),
    ],
)
def test_a_height_is_found_under_any_heading_and_in_any_unit(tmp_path, heading, metres):
    rows = "".join(f"{t},{35 + t * 1e-4},136,3,40,{900 / metres}\n" for t in range(9))
    path = saved(tmp_path, f"time,lat,lon,Altitude accuracy (m),Elevation (deg),{heading}\n{rows}")

    assert pymap3d.ecef2geodetic(*load_track(path).state(4.0)[0])[2] == pytest.approx(900, abs=0.01)


def test_a_track_without_a_height_says_so(tmp_path, caplog):
    load_track(saved(tmp_path, table(TIMES_S, CIRCLE).replace("height_m", "Höhe")))

    assert "no height that could be read" in caplog.text


@pytest.mark.parametrize(
    "damage",
    ["{t},0,0,0", "{t},123,{lon},{h}", "{t},NaN,{lon},{h}", "{t},{lat}", "{t},{lat},{lon},1e6"]
    + [time + ",{lat},{lon},{h}" for time in ("-5", "9999", "1.8e9", "never")],
)
def test_a_few_bad_points_are_left_out_and_their_own_rows_named(tmp_path, caplog, damage):
    lines = ["A title", "", *table(TIMES_S, CIRCLE).splitlines()]
    for index in (4, 9, 30):
        lat, lon, h = CIRCLE[index]
        lines[3 + index] = damage.format(t=index, lat=lat, lon=lon, h=h)

    track = load_track(saved(tmp_path, "\n".join(lines)))

    assert "3 bad points are left out (rows 8, 13, 34); row 8: " in caplog.text
    assert track.duration_s == 59
    assert np.linalg.norm(track.state(TIMES_S[5:-5])[0] - ecef_m(CIRCLE)[5:-5], axis=1).max() < 0.2


def test_bad_and_untimed_points_of_a_gpx_file_are_named(tmp_path, caplog):
    lines = gpx(TIMES_S, CIRCLE).splitlines()
    lines[10], lines[20] = lines[10].replace('lat="', 'lat="x'), lines[20].replace("time>", "name>")

    assert load_track(saved(tmp_path, "\n".join(lines))).duration_s == 59
    assert "(row 11); row 11: lat is" in caplog.text and "without a time are left out (row 21)" in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (bytes(range(256)), "is no track"),
        (HEADER + "0,1,2,3\n", "fewer than two usable points"),
        (HEADER + "0,1,2,3\n1,123,2,3\n", "row 3: latitude 123"),
        (HEADER + "0,1,2,3\n1,nan,2,3\n", "row 3: lat_deg is 'nan'"),
        (HEADER + "0,1,2,3\n1,1,2,1e6\n", "row 3: height"),
        (HEADER + "5,1,2,3\n4,1,2,3\n", "row 3: time runs backwards"),
        (HEADER + "0,1,2,3\n1,2,2,3\n", "row 3: the track jumps"),
        (HEADER + "0,1,2,3\n1e9,1,2,3\n", "longer than the limit"),
        (HEADER + "01/02/2026 12:00:00,1,2,3\n", "row 2: the time '01/02/2026 12:00:00'"),
        (HEADER + "-1e308,1,2,3\n1e308,1,2,3\n", "row 2: the time -1e"),
        (HEADER + "s,deg,deg,ft\n" + "0,1,2,3\n" * 9, "row 2: units belong in the headings"),
        ("lat,lon\n1,2\n", "no column of times"),
        (gpx(TIMES_S, CIRCLE)[:400], "row 5: the XML is damaged or cut off"),
        ('<gpx><trkpt lat="1" lon="2"/></gpx>', "gives no time"),
        ("<kml/>", "'kml', not GPX"),
        ('<!DOCTYPE gpx [<!ENTITY a "aaaa">]><gpx>&a;</gpx>', "no DOCTYPE"),
        ("<gpx>" + "<a>" * 100, "nested more than"),
    ],
)
def test_a_bad_track_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        load_track(saved(tmp_path, content))


def test_state_keeps_the_shape_of_its_times(tmp_path):
    track = load_track(saved(tmp_path, table(TIMES_S, CIRCLE)))

    assert track.state(math.pi)[0].shape == (3,)
    assert track.state(np.zeros((2, 5)))[1].shape == (2, 5, 3)


@pytest.mark.parametrize(("tag", "talker", "late_s"), [("", "II", 2), ("", "GN", 0), ("\\s:B\\", "GP", 0)])
def test_a_track_follows_one_device_of_several(tmp_path, tag, talker, late_s):
    def rmc(talker, second, east):
        return sentence(
            f"{talker}RMC,1200{second:02d},A,{3500 + second * 0.0015:.4f},N,{east},E,5,0,010126,,,A"
        )

    lines = [f"{rmc('GP', t, 13600)}\n{tag}{rmc(talker, t - late_s, 13600.02)}\n" for t in range(2, 20)]
    (tmp_path / "log").write_text("".join(lines))
    points = read_points(tmp_path / "log", Omissions(tmp_path / "log"))
    assert points[:, 1].tolist() == list(range(43202, 43220)) and set(points[:, 3]) == {136.0}


def test_one_receiver_may_change_its_talker_and_use_two_at_once(tmp_path):
    place = "3500.000,N,13600.000,E"
    lines = [
        sentence(body)
        for second, talker in enumerate(("GN", "GL", "GP", "GN"))
        for body in (
            f"GPGGA,12000{second},{place},1,9,1,5,M,2,M,,",
            f"{talker}RMC,12000{second},A,{place},0,0,010126,,",
        )
    ]
    (tmp_path / "log").write_text("\n".join(lines[1:]))
    points = read_points(tmp_path / "log", Omissions(tmp_path / "log"))
    assert points[1:, 4].tolist() == [7, 7, 7]

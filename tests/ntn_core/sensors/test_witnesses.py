"""What may serve as a witness: marks of quality, our own output, copies, and what GNSS can steer."""

import json
import logging
import math
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime

import pytest

import ntnfix
from ntnfix.ntn_core.messages.records import Epoch, Fix, SensorReading
from ntnfix.ntn_core.sensors.feed import EpochSensors, SensorFeed
from ntnfix.ntn_core.sensors.live import LineDecoder
from ntnfix.ntn_core.sensors.streams import ReceivedLine
from ntnfix.tools.outputs.nmea import position_sentences, void_sentences
from tests.support.sentences import gga, sentence

PLACE = "2200.12,S,01756.36,W"
OLD_RMC = f"GPRMC,120000,A,{PLACE},10,90,010814,,"
DATE = datetime(2026, 1, 1, 12, tzinfo=UTC)


def decoded(*lines):
    decoder = LineDecoder("link")
    return [one for line in lines for one in decoder.readings(0.0, ReceivedLine(0.0, line))]


@pytest.mark.parametrize(
    ("bodies", "field", "said"),
    [
        ([f"GPGGA,120000,{PLACE},6,00,,1.5,M,4.5,M,,"], "gnss_lat_deg", "dead-reckoned"),
        ([f"GPGGA,120000,{PLACE},8,10,1,1.5,M,4.5,M,,", OLD_RMC], "gnss_lat_deg", "simulated"),
        ([f"GPGGA,120000,{PLACE},1,03,99.9,1.5,M,4.5,M,,"], "gnss_lat_deg", "imprecise"),
        ([f"GNGNS,120000,{PLACE},EN,00,,,,,"], "gnss_lat_deg", "dead-reckoned"),
        ([f"GPGLL,{PLACE},120000,A,M"], "gnss_lat_deg", "typed"),
        ([OLD_RMC + ",A,U"], "gnss_lat_deg", "unsafe"),
        (["GPGST,120000,9,900,800,0,900,800,900", OLD_RMC], "gnss_lat_deg", "imprecise"),
        (["GPDTM,999,,0.2,N,0.1,E,0,W84", OLD_RMC], "gnss_lat_deg", "datum"),
        (["PSXN,20,2,0,0,0", OLD_RMC], "gnss_lat_deg", "unsafe"),
        ([f"GPGGA,120000,{PLACE},1,10,0.9,1.5,M,,M,,"], "gnss_height_m", "geoid"),
        (["PASHR,120000.0,000.00,T,0.4,-0.7,0,0.5,0.5,180,0,0"], "heading_deg", "sigma"),
        (["PASHR,120000.0,77.00,T,0.4,-0.7,0,9.0,0.5,0.1,1,1"], "roll_deg", "sigma"),
        (["PASHR,120000.0,0.00,T,0.0,0.0,0,0.000,0.000,0.000,0,0"], "pitch_deg", "not aligned"),
        (["PSXN,20,0,0,2,0", "INHDT,1.0,T"], "heading_deg", "invalid"),
        (["HETHS,1.0,S"], "heading_deg", "simulated"),
        (["HCHDG,1.0,,,,"], "heading_deg", "magnetic"),
        (["IIVHW,,T,1.0,M,4,N,,K"], "heading_deg", "magnetic"),
        (["IIVBW,,,V,9.5,0.2,A"], "speed_mps", "GNSS"),
        (["IIXDR,A,0.1,R,PITCH"], "pitch_deg", "degrees"),
        (["PRDID,1.0,2.0,3.0"], "pitch_deg", "PRDID"),
    ],
)
def test_what_is_passed_over_is_not_used_and_is_told_once(caplog, bodies, field, said):
    caplog.set_level(logging.INFO)
    lines = list(map(sentence, bodies))
    assert [getattr(one, field) for one in decoded(*lines * 3) if getattr(one, field) is not None] == []
    assert said in caplog.text and len(set(caplog.messages)) == len(caplog.messages)


def test_an_oxts_is_believed_whatever_its_status_and_a_seapath_under_our_talker():
    bodies = (
        "PASHR,204132.000,010.51,T,+00.39,-00.79,-00.84,0.151,0.075,0.555,1,0",
        "INGGA,000000.16,2200.110899,S,01756.359432,W,1,12,0.7,-2.76,M,4.67,M,,",
        "INRMC,000000.16,A,2200.110899,S,01756.359432,W,9.1,215.11,010814,24.7,W,A",
    )
    attitude, *fixes = decoded(*map(sentence, bodies))
    assert attitude.heading_deg == 10.51 and [round(one.gnss_lat_deg, 4) for one in fixes] == [-22.0018] * 2


@pytest.mark.parametrize("talker", ["IN", "GP"])
@pytest.mark.parametrize(("status", "radius_m"), [("fix", 20.0), ("fix", 25e3), ("coasting", 20.0)])
@pytest.mark.parametrize("east_mps", [None, 4.0])
def test_our_own_output_is_no_witness_under_any_talker(talker, status, radius_m, east_mps):
    fix = Fix(0, status, "J3", 47.4, -8.5, 3.0, radius_m, velocity_east_mps=east_mps, velocity_north_mps=1.0)
    sent = position_sentences(fix, DATE, 1) + void_sentences(DATE) * (talker == "IN")
    assert decoded(*(sentence(talker + line[3:-3]) for line in sent.split())) == []


def test_gpsd_tells_nothing_twice_and_makes_up_no_fix():
    def report(kind, **fields):
        return json.dumps({"class": kind, **fields})

    own = position_sentences(Fix(0, "fix", "J3", 47.4, 8.5, 0.0, 20.0), DATE).split()
    found = decoded(
        report("VERSION"),
        *(sentence("INHDT,5.0,T"), report("ATT", heading=5.0, pitch=1.0)),
        *(sentence(OLD_RMC), report("TPV", mode=2, status=5, lat=-22.002, lon=-17.939)),
        *(*own, report("TPV", mode=2, lat=47.4, lon=8.5)),
        report("TPV", mode=3, lat=1.0, lon=2.0),
    )
    assert [(one.heading_deg, one.pitch_deg, one.gnss_lat_deg) for one in found] == [
        (5.0, None, None),
        (None, 1.0, None),
        (None, None, None),
        (None, None, 1.0),
    ]


def sailed(folder, *links):
    """Return the last epoch's values and the events' text. A link gives its lines at a time."""
    for index, link in enumerate(links):
        lines = (f"12:00:{k / 2:04.1f} {line}\n" for k in range(60) for line in link(k / 2))
        (folder / str(index)).write_text("".join(lines))
    with closing(SensorFeed([str(folder / str(index)) for index in range(len(links))])) as feed:
        sensors = EpochSensors(feed, "ship")
        epochs, events = zip(*(sensors.add_to(Epoch(float(second))) for second in range(29)), strict=True)
    return epochs[-1].sensors, " ".join(event.text for some in events for event in some)


def compass(form, bias_deg=0.0, drift_deg_per_s=0.0, tag="", late_s=0.0):
    def lines(time_s):
        time_s -= late_s
        return [tag + sentence(form.format(77 + math.sin(time_s) + bias_deg + drift_deg_per_s * time_s))]

    return lines


def together(*links):
    return lambda time_s: [line for link in links for line in link(time_s)]


HDT = "HEHDT,{:.2f},T"
GYRO, DRIFTING = compass(HDT), compass(HDT, 0, 0.5)


@pytest.mark.parametrize(
    "links",
    [
        [DRIFTING, DRIFTING],
        [together(DRIFTING, compass("HETHS,{:.2f},A", 0.13, 0.5))],
        [DRIFTING, compass("IIVHW,{:.1f},T,,M,4,N,,K", 0, 0.5, late_s=1.0)],
        [together(DRIFTING, compass("PSXN,23,0,0,{:.2f},0", 0, 0.5))],
    ],
    ids=["two links", "two sentences", "a late repeat", "a proprietary sentence"],
)
def test_one_compass_has_one_vote_however_it_arrives(tmp_path, links):
    values, said = sailed(tmp_path, GYRO, *links)
    assert values.heading_deg is None and "either may be wrong" in said and "other sensors" not in said


def test_two_sound_compasses_on_one_stream_outvote_a_third(tmp_path):
    tagged = [compass(HDT, 0.3 * k, 0.5 * (k == 0), f"\\s:GYRO{k}\\") for k in range(3)]
    values, said = sailed(tmp_path, together(*tagged))
    assert values.heading_deg == pytest.approx(77.45 + math.sin(28), abs=0.2) and "GYRO0" in said


def test_two_compasses_that_nothing_tells_apart_are_named(tmp_path):
    values, said = sailed(tmp_path, together(GYRO, compass(HDT, 8)))
    assert values.heading_deg is None and "two devices share one talker" in said


def test_gnss_cannot_vote_a_gyrocompass_out(tmp_path):
    values, said = sailed(
        tmp_path, compass("GPHDT,{:.2f},T", 0, 0.5), compass("GNTHS,{:.2f},A", 1, 0.5), GYRO
    )
    assert values.heading_deg == pytest.approx(77 + math.sin(28), abs=0.01) and "HEHDT" not in said


def test_a_satellite_compass_and_log_give_the_navigator_nothing(tmp_path, caplog):
    values, _ = sailed(tmp_path, compass("GPHDT,{:.2f},T"), lambda _: [sentence("GPVBW,9,0,A,9,0,A")])
    assert (values.heading_deg, values.speed_mps) == (None, None) and caplog.text.count("spoofer") == 2


def test_an_aided_heading_does_not_reach_the_independent_solution():
    ship = ntnfix.simulate(15, motion="ship")

    def place(**changes):
        compass = (replace(one, speed_mps=None, **changes) for one in ship.sensors)
        readings = [
            *compass,
            *(SensorReading(one.time_s, "log", speed_mps=one.speed_mps) for one in ship.sensors),
        ]
        fix = ntnfix.solve(ship.observables, sensors=readings, motion="ship", height_m=0)[-1]
        return fix.lat_deg, fix.lon_deg

    assert place(gnss_steering="aided") == place(heading_deg=None) != place()


def test_a_receiver_goes_before_an_instrument_and_a_second_one_is_named(tmp_path, caplog):
    def lines(time_s):
        tag = f"1200{time_s:04.1f}"
        other = (f"{talker}GLL,2201.12,S,01756.36,W,{tag},A" for talker in ("II", "GN"))
        return [sentence(next(other)), gga(tag), sentence(next(other))]

    values, _ = sailed(tmp_path, lines)
    assert (
        values.gnss_lat_deg == pytest.approx(-22.002)
        and "(GN GNSS)' is not used: it disagrees" in caplog.text
    )


def test_a_table_keeps_its_sources_apart_and_names_its_other_columns(tmp_path, caplog):
    rows = "".join(f"{t},a,77,ok\n{t}.5,b,85,ok\n" for t in range(9))
    (tmp_path / "t").write_text("time_s,source,heading_deg,status\n" + rows)
    with closing(SensorFeed([str(tmp_path / "t")])) as feed:
        sensors = EpochSensors(feed, "ship")
        said = [event.text for second in range(9) for event in sensors.add_to(Epoch(float(second)))[1]]
    assert ["either may be wrong" in text for text in said] == [
        True
    ] * 2 and "'status' is not used" in caplog.text


@pytest.mark.parametrize("talker", ["IN", "GP"])
@pytest.mark.parametrize(("radius_m", "its_sigma_m", "is_used"), [(25e3, 2, True), (20.0, 900, False)])
def test_our_own_echoed_errors_do_not_grade_a_real_receiver(talker, radius_m, its_sigma_m, is_used):
    own = position_sentences(Fix(0, "fix", "J3", 47.4, 8.5, 0.0, radius_m), DATE).split()
    bodies = [f"GST,120000.00,1.5,,,,{its_sigma_m},{its_sigma_m},3", *(line[3:-3] for line in own)]

    (reading,) = decoded(*(sentence(talker + body) for body in [*bodies, OLD_RMC[2:]]))

    assert (reading.gnss_lat_deg is not None) == is_used

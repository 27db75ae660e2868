"""Sentences, logs and tables, however they were saved, and live links."""

import os
import pty
import shutil
import socket
import subprocess
import time
from contextlib import closing

import numpy as np
import pynmeagps
import pytest
from scipy.interpolate import CubicSpline

from ntnfix import InputError
from ntnfix.ntn_core.messages.arrivals import ArrivalClock
from ntnfix.ntn_core.sensors.feed import SensorFeed
from ntnfix.ntn_core.sensors.logs import read_sensor_log
from ntnfix.ntn_core.sensors.sentences import KNOT_MPS, SentenceReader
from tests.support.sentences import SHIP_LOG, gga, sentence

ATTITUDE = {"heading_deg": 218.3, "pitch_deg": -1.7, "roll_deg": 0.4, "heave_m": 0.6}
EASTWARDS = {"gnss_east_mps": 10 * KNOT_MPS, "gnss_north_mps": 0}
PLACE = {"gnss_lat_deg": -22.002, "gnss_lon_deg": -(17 + 56.36 / 60)}


@pytest.mark.parametrize(
    ("body", "values"),
    [
        ("GPGGA,120000,2200.12,S,01756.36,W,1,10,0.9,1.5,M,4.5,M,,", PLACE | {"gnss_height_m": 6.0}),
        ("GPGGA,120000,2200.12,S,01756.36,W,6,00,,1.5,M,4.5,M,,", {}),  # dead reckoning
        ("GNRMC,120000,A,2200.12,S,01756.36,W,10,90,010814,,,A", PLACE | EASTWARDS),
        ("GNRMC,120000,V,2200.12,S,01756.36,W,10,90,010814,,,N", {}),
        ("GPVTG,90,T,,M,,N,18.52,K,A", EASTWARDS),
        ("HEHDT,218.3,T", {"heading_deg": 218.3}),
        ("HETHS,218.3,A", {"heading_deg": 218.3}),
        ("HETHS,218.3,V", {}),
        ("VWVHW,,T,240.1,M,9.0,N,16.7,K", {"speed_mps": 9 * KNOT_MPS}),
        ("VDVBW,-2.0,0.1,A,9.5,0.2,A", {"speed_mps": -2 * KNOT_MPS}),
        ("VDVBW,,,V,9.5,0.2,A", {"speed_mps": 9.5 * KNOT_MPS}),
        ("PASHR,120000.000,218.30,T,+0.40,-1.70,+0.60,0.02,0.02,0.1,2,1", ATTITUDE),
        ("PSXN,23,0.40,-1.70,218.30,0.60", ATTITUDE),
        ("IIXDR,C,19.5,C,AIR,A,-1.7,D,PTCH,A,0.4,D,ROLL", {"pitch_deg": -1.7, "roll_deg": 0.4}),
    ],
)
def test_each_sentence_gives_its_values(body, values):
    (read,) = SentenceReader().read(sentence(body))
    assert read.values == pytest.approx(values)


def test_a_seapath_that_declares_its_tilt_invalid_gives_none():
    lines = sentence("PSXN,20,0,0,0,2") + sentence("PSXN,23,0.40,-1.70,218.30,0.60")
    assert [read.values for read in SentenceReader().read(lines)] == [{"heading_deg": 218.3, "heave_m": 0.6}]


def readings(path):
    return [reading for _, reading in read_sensor_log(path).arrivals]


def column(found, name):
    return np.array([(one.time_s, getattr(one, name)) for one in found if getattr(one, name) is not None]).T


def test_two_real_units_agree_once_their_latency_is_taken_out(shared):
    """They pitch by up to 5° a second, so 0.06° RMS allows for no more than 30 ms."""
    first, second = (readings(shared / SHIP_LOG.format(name)) for name in ("seap", "s330"))
    time_s, pitch_deg = column(second, "pitch_deg")[:, 5:]
    assert np.std(CubicSpline(*column(first, "pitch_deg"))(time_s) - pitch_deg) < 0.06
    line = (shared / SHIP_LOG.format("seap")).read_text().splitlines()[1]
    reference = pynmeagps.NMEAReader.parse(line.split()[1].encode())
    assert (first[0].gnss_lat_deg, first[0].gnss_lon_deg) == pytest.approx((reference.lat, reference.lon))


def log_lines(stamp="2014-08-01T{}Z "):
    """Three seconds across midnight. Each tag is 0.1 s old on arrival, and its attitude 0.3 s."""
    lines = []
    for pitch, clock in enumerate(("23:59:59", "00:00:00", "00:00:01")):
        lines.append(stamp.format(f"{clock}.100") + gga(clock.replace(":", "")))
        lines.append(stamp.format(f"{clock}.300") + sentence(f"PSXN,23,0.4,{pitch},218.3,0.6"))
    return lines


LOGS = {
    "no stamps": "\n".join(log_lines("")).encode(),
    "dated the American way": "\n".join(log_lines("08/01/2014,{},")).encode(),
    "UTF-16 with CRLF": "\r\n".join(log_lines()).encode("utf-16"),
    "lower case": "\n".join(log_lines()).lower().encode(),
    "semicolons": "\r".join(log_lines()).replace(",", ";").encode(),
    "damaged": "\n".join([*log_lines(), log_lines()[1][:-6], log_lines()[3].replace("218", "118")]).encode(),
}


@pytest.mark.parametrize("form", LOGS)
def test_a_log_reads_the_same_however_it_was_saved(tmp_path, form):
    (tmp_path / "log").write_bytes(LOGS[form])
    found = readings(tmp_path / "log")
    assert column(found, "pitch_deg").T.tolist() == [[86399, 0], [86400, 1], [86401, 2]]
    assert column(found, "gnss_height_m").T.tolist() == [[86399, 6], [86400, 6], [86401, 6]]


def test_unstamped_sentences_share_the_time_between_tags(tmp_path):
    lines = [line for tag in ("120000", "120001") for line in (gga(tag), *[sentence("HEHDT,1.0,T")] * 4)]
    (tmp_path / "log").write_text("\n".join(lines))
    assert (column(readings(tmp_path / "log"), "heading_deg")[0] - 43200).tolist() == [
        k / 4 for k in range(8)
    ]


TABLES = {
    "plain": b"time_s,heading_deg,speed_mps\n0.5,10.5,\n1,,4.5\n",
    "German": "Time (s);Heading (°);Speed (m/s)\r\n1;;4,5\r\n0,5;10,5;\r\n".encode("utf-16"),
    "from NumPy": b"# time_s heading_deg speed_mps\n0.5 10.5 nan\n1 nan 4.5\n",
    "damaged": b"time_s,heading_deg,speed_mps\n0.5,10.5,\n0.7,1#,\n1,,4.5\n1.5,1",
    "JSON": b'{"time_s": 0.5, "heading_deg": 10.5}\n{"time_s": 1, "speed_mps": 4.5}\n',
}


@pytest.mark.parametrize("form", TABLES)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, form):
    (tmp_path / "table").write_bytes(TABLES[form])
    found = [
        (one.time_s, one.heading_deg, one.speed_mps, one.has_gnss) for one in readings(tmp_path / "table")
    ]
    assert found == [(0.5, 10.5, None, False), (1.0, None, 4.5, False)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (sentence("HEHDT,1.0,T"), "gives no times"),
        ("heading_deg,pitch_deg\n1,2\n", "no column time_s"),
        ("time_s,heading_deg\n1,north\n", "row 2: heading_deg is 'north'"),
        ("a,b\n1,2\n", "is no file of sensor readings"),
    ],
)
def test_a_file_that_cannot_be_used_says_why(tmp_path, text, cause):
    (tmp_path / "file").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_sensor_log(tmp_path / "file")


def polled(feed, now_s):
    clock = ArrivalClock(live=False, real_time=False)
    clock.advance(0.0, now_s, time.monotonic())
    return feed.poll(0.0, clock)


def test_a_reading_comes_when_it_reached_the_logger_and_says_when_it_was_true(tmp_path):
    (tmp_path / "log").write_text("\n".join(log_lines()))
    with closing(SensorFeed([str(tmp_path / "log")], "2014-07-31T23:59:57Z")) as feed:
        assert [one.pitch_deg for one in polled(feed, 2.2)] == [None]
        assert [(one.time_s, one.pitch_deg) for one in polled(feed, 2.4)] == [(2.0, 0.0)]


def awaited(feed, send, wanted):
    """Keep sending, until a reading is the wanted one."""
    for second in range(1200):
        send(second)
        time.sleep(0.05)
        if found := [reading for reading in polled(feed, second + 1.0) if wanted(reading)]:
            return found[0]
    pytest.fail("the reading did not come")


def test_a_serial_port_is_read():
    master, port = pty.openpty()
    line = f"{sentence('HEHDT,218.3,T')}\r\n".encode()
    with closing(SensorFeed([f"{os.ttyname(port)}@38400"])) as feed:
        assert awaited(feed, lambda _: os.write(master, line), bool).heading_deg == 218.3
    os.close(master), os.close(port)


def test_a_tcp_link_that_breaks_is_opened_again():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        with closing(SensorFeed([address])) as feed:
            server.accept()[0].close()
            with server.accept()[0] as link:
                line = f"{sentence('VWVHW,,T,,M,9.0,N,,K')}\n".encode()
                reading = awaited(feed, lambda _: [link.send(line[:9]), link.send(line[9:])], bool)
    assert reading.speed_mps == pytest.approx(9 * KNOT_MPS)
    with pytest.raises(InputError, match="connection refused"):
        SensorFeed([address])


def test_the_real_gpsd_gives_position_and_heading():
    executable = shutil.which("gpsd") or shutil.which("gpsd", path="/usr/sbin")
    if executable is None:
        pytest.skip("the system package gpsd is missing")
    with socket.create_server(("127.0.0.1", 0)) as device:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        device.settimeout(60)
        source = f"tcp://127.0.0.1:{device.getsockname()[1]}"
        gpsd = subprocess.Popen([executable, "-N", "-n", "-S", str(port), source], stderr=subprocess.DEVNULL)
        try:
            with device.accept()[0] as link, closing(SensorFeed([f"gpsd://127.0.0.1:{port}"])) as feed:

                def send(second):
                    tag = f"12{second // 60:02d}{second % 60:02d}"
                    rmc = sentence(f"GPRMC,{tag},A,2200.1200,S,01756.3600,W,10,90,010826,,,A")
                    link.sendall(f"{rmc}\r\n{gga(tag)}\r\n{sentence('INHDT,218.3,T')}\r\n".encode())

                fix = awaited(feed, send, lambda tpv: None not in (tpv.gnss_height_m, tpv.gnss_east_mps))
                heading = awaited(feed, send, lambda reading: reading.heading_deg is not None)
        finally:
            gpsd.kill()
            gpsd.wait()
    expected = PLACE | EASTWARDS | {"gnss_height_m": 6.0}
    assert {name: getattr(fix, name) for name in expected} == pytest.approx(expected, abs=1e-3)
    assert heading.heading_deg == 218.3

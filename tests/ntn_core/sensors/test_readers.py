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
from ntnfix.ntn_core.sensors import logs, streams
from ntnfix.ntn_core.sensors.feed import SensorFeed
from ntnfix.ntn_core.sensors.logs import SensorLog
from ntnfix.ntn_core.sensors.sentence_kinds import KNOT_MPS
from ntnfix.ntn_core.sensors.sentences import SentenceReader
from tests.support.sentences import SHIP_LOG, gga, sentence

ATTITUDE = {"heading_deg": 218.3, "pitch_deg": -1.7, "roll_deg": 0.4, "heave_m": 0.6}
EASTWARDS = {"gnss_east_mps": 10 * KNOT_MPS, "gnss_north_mps": 0}
PLACE = {"gnss_lat_deg": -22.002, "gnss_lon_deg": -(17 + 56.36 / 60)}


@pytest.mark.parametrize(
    ("body", "values"),
    [
        ("GPGGA,120000,2200.12,S,01756.36,W,1,10,0.9,1.5,M,4.5,M,,", PLACE | {"gnss_height_m": 6.0}),
        ("GNGNS,120000,2200.12,S,01756.36,W,NA,10,0.9,1.5,4.5,,,V", PLACE | {"gnss_height_m": 6.0}),
        ("GPGLL,2200.12,S,01756.36,W,120000,A,D", PLACE),
        ("GPGLL,2200.12,S,01756.36,W", PLACE),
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
    return list(SensorLog(path).readings())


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
    "by day of the year": "\n".join(log_lines("14+213:{} ")).encode(),
    "in Apache's form": "\n".join(log_lines("[01/Aug/2014:{}] ")).encode(),
    "in two parts": "\n".join(log_lines("14+213 {} ")[k] for k in (0, 1, 4, 5, 2, 3)).encode(),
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


def void(tag):
    return sentence(f"GPRMC,{tag},V,,,,,,,,,,N")


@pytest.mark.parametrize(
    "tags",
    [
        [void("235947"), void("235948"), gga("120002"), gga("120003")],  # an unset clock, until the first fix
        [gga("120000"), void("120000"), void("120000"), gga("120003")],  # one that stands still without a fix
        [gga("120000"), void("000001"), void("000002"), gga("120003")],  # a restart
        [gga("120000"), void("120001"), void("120002"), void("120003")],  # one that runs on
        [gga(f"12000{k}") + sentence(f"IIGLL,2200.12,S,01756.36,W,11595{8 + k // 2},A") for k in range(4)],
    ],
)
def test_only_tags_that_can_be_believed_date_a_log(tmp_path, tags):
    (tmp_path / "log").write_text("".join(f"{tag}\n{sentence('HEHDT,1.0,T')}\n" for tag in tags))
    assert (column(readings(tmp_path / "log"), "heading_deg")[0] - 43200).tolist() == [0, 1, 2, 3]


def test_a_tag_without_a_fix_does_not_date_the_attitude(tmp_path):
    tags, attitude = [gga("120000"), void("120000"), void("120000")], sentence("PSXN,23,0,0,9,0")
    lines = [f"12:00:0{k}.1 {tag}\n12:00:0{k}.3 {attitude}\n" for k, tag in enumerate(tags)]
    (tmp_path / "log").write_text("".join(lines))
    assert column(readings(tmp_path / "log"), "pitch_deg")[0] - 43200 == pytest.approx([0, 1.3, 2.3])


def test_a_long_log_is_read_as_the_run_goes_and_gives_the_same(tmp_path, monkeypatch):
    lines = [f"{1767268800 + (k ^ 1) / 10:.1f} {sentence(f'HEHDT,{k % 360},T')}\n" for k in range(100)]
    (tmp_path / "log").write_text("".join(lines))
    whole = readings(tmp_path / "log")
    monkeypatch.setattr(logs, "SORTED_UP_TO_BYTES", 0)
    monkeypatch.setattr(logs, "_READINGS_HELD", 4)
    monkeypatch.setattr(logs, "_SENTENCES_TO_JUDGE", 4)
    assert readings(tmp_path / "log") == whole
    with (tmp_path / "log").open("a") as file:
        file.write("x" * (2 << 20))
    log = SensorLog(tmp_path / "log")
    assert len(list(log.until(43205.0))) == 51
    with pytest.raises(InputError, match="row 101"):
        list(log.until())


def test_input_past_a_limit_is_refused_before_the_rest_is_read(tmp_path):
    (tmp_path / "table").write_text("time_s,heading_deg\n" + "1,north\n" * 10_100 + "x" * (2 << 20))
    with pytest.raises(InputError, match="row 2: heading_deg is 'north'"):
        SensorLog(tmp_path / "table")
    os.truncate(tmp_path / "table", logs.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 16 GiB"):
        SensorLog(tmp_path / "table")
    (tmp_path / "table").unlink()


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
        ("noon " + sentence("HEHDT,1.0,T"), "'noon' is no clock time"),
        ("heading_deg,pitch_deg\n1,2\n", "no column time_s"),
        ("time_s,heading_deg\n1,north\n", "row 2: heading_deg is 'north'"),
        ("a,b\n1,2\n", "is no file of sensor readings"),
    ],
)
def test_a_file_that_cannot_be_used_says_why(tmp_path, text, cause):
    (tmp_path / "file").write_text(text)
    with pytest.raises(InputError, match=cause):
        SensorLog(tmp_path / "file")


def polled(feed, now_s):
    clock = ArrivalClock(live=False, real_time=False)
    clock.advance(0.0, now_s, time.monotonic())
    return feed.poll(0.0, clock)


def test_a_reading_comes_when_it_reached_the_logger_and_says_when_it_was_true(tmp_path):
    (tmp_path / "log").write_text("\n".join(log_lines()))
    with closing(SensorFeed([str(tmp_path / "log")], "2014-08-01T23:59:57Z")) as feed:
        assert [one.pitch_deg for one in polled(feed, 2.2)] == [None]
        assert [(one.time_s, one.pitch_deg) for one in polled(feed, 2.4)] == [(2.0, 0.0)]


@pytest.mark.parametrize(
    ("text", "start", "said"),
    [
        ("time_s,heading_deg\n1798200000,1\n", None, "begin at 1798200000.0 s"),
        ("time_s,heading_deg\n100,1\n", None, "begin at 100.0 s"),
        ("time_s,heading_deg\n-100,1\n", None, "end at -100.0 s"),
        (gga("120000"), "12:10:00", "end at -600.0 s"),
        ("2026-01-03T12:00:00Z " + gga("120000"), "2026-01-01T12:00:00Z", "begin at 172800.0 s"),
        ("time_s,heading_deg\n5,1\n", None, None),
    ],
)
def test_readings_that_do_not_overlap_the_run_are_told_of_once(tmp_path, caplog, text, start, said):
    (tmp_path / "log").write_text(text)
    with closing(SensorFeed([str(tmp_path / "log")], start)) as feed:
        for second in range(10):
            polled(feed, second)
    assert ["do not overlap" in line and said in line for line in caplog.messages] == [True] * bool(said)


def test_daily_logs_follow_one_another(tmp_path):
    for day in (1, 2):
        (tmp_path / str(day)).write_text(f"2026-01-0{day}T12:00:00Z {sentence(f'HEHDT,{day},T')}")
    with closing(SensorFeed([str(tmp_path / "2"), str(tmp_path / "1")])) as feed:
        found = polled(feed, 1.0) + polled(feed, 86401.0)
    assert [(one.time_s, one.heading_deg) for one in found] == [(0, 1), (86400, 2)]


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


def test_a_link_that_is_absent_and_then_silent_is_tried_until_it_speaks(monkeypatch, caplog):
    monkeypatch.setattr(streams, "SILENCE_S", 0.3)
    monkeypatch.setattr(streams, "_RETRY_S", 0.0)
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        server.settimeout(60)
        with closing(SensorFeed([f"tcp://127.0.0.1:{server.getsockname()[1]}"], patient=True)) as feed:
            server.listen()
            with server.accept()[0], server.accept()[0] as link:
                monkeypatch.setattr(streams, "SILENCE_S", 60.0)
                line = f"{sentence('HEHDT,7.0,T')}\n".encode()
                assert awaited(feed, lambda _: link.send(line), bool).heading_deg == 7
                assert caplog.text.count("trying again") == 1


def test_a_serial_port_that_is_unplugged_is_no_file():
    assert streams.is_stream("/dev/serial/by-id/absent") and not streams.is_stream("absent.log")


def test_datagrams_are_read_with_or_without_a_line_end():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        address = probe.getsockname()
    datagrams = (b"UdPbC\0\\s:HE0001\\" + sentence("HEHDT,7.0,T").encode(), b'{"speed_mps": 4}\n')
    with (
        closing(SensorFeed([f"udp://:{address[1]}"])) as feed,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        heading = awaited(feed, lambda _: sender.sendto(datagrams[0], address), bool)
        speed = awaited(feed, lambda _: sender.sendto(datagrams[1], address), lambda one: one.speed_mps)
    assert (heading.heading_deg, speed.speed_mps) == (7, 4) and heading.source.endswith("(HE0001 HEHDT)")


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


@pytest.mark.parametrize("row", ["{time_s},{source},77", '{{"time_s": {time_s}, "source": "{source}"}}'])
def test_a_source_that_is_typed_in_several_ways_is_one_sensor(tmp_path, row):
    labels = ["Gyró 1", "GYRÓ 1", "Gyro\u0301 1", " Gyró  1.", "Gyró １", "Gyró 2"]
    rows = [row.format(time_s=time_s, source=label) for time_s, label in enumerate(labels)]
    path = tmp_path / "log"
    path.write_text("\n".join(rows if "{{" in row else ["time_s,source,heading_deg", *rows]), "utf-8")
    with closing(SensorLog(path, "log")) as log:
        assert [reading.source for reading in log.readings()] == ["log (Gyró 1)"] * 5 + ["log (Gyró 2)"]

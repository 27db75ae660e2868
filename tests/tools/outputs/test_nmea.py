import json
import os
import socket
import subprocess
import time
from datetime import UTC, datetime
from urllib.parse import urlsplit

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pynmeagps import NMEAReader

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.records import Observable
from ntnfix.tools.outputs.nmea import position_sentences
from ntnfix.tools.outputs.nmea_ports import DevicePort, FilePort, TcpPort
from ntnfix.tools.outputs.nmea_sink import NmeaSink
from ntnfix.tools.outputs.opening import Outputs
from ntnfix.tools.outputs.settings import OutputSettings
from tests.support.processes import program
from tests.support.synthetic_run import FakeClock, feed_all, fix_at

DATE = datetime(2031, 2, 3, 4, 5, 6, 780_000, UTC)
PATIENCE_S = 60


def parsed(text):
    """Return the sentences as pynmeagps reads them, checksums checked."""
    assert text.endswith("\r\n")
    lines = text.splitlines(keepends=True)
    assert max(map(len, lines)) <= 82
    return [NMEAReader.parse(line.encode(), validate=3) for line in lines]


@given(st.floats(-90, 90), st.floats(-180, 180), st.floats(0.01, 2e7))
def test_any_position_is_read_back_within_centimetres(lat_deg, lon_deg, radius_m):
    fix = fix_at(0, lat_deg, lon_deg, radius95_m=radius_m, velocity_east_mps=-250.0, velocity_north_mps=0.0)
    rmc, gga, *_ = parsed(position_sentences(fix, DATE, gga_satellites=1))
    assert (rmc.lat, rmc.lon, gga.lat, gga.lon) == pytest.approx((lat_deg, lon_deg) * 2, abs=2e-7)


def test_sentences_carry_time_motion_and_error():
    ellipse = {"sigma_major_m": 40.0, "sigma_minor_m": 10.0, "major_azimuth_deg": 270.0}
    fix = fix_at(
        0, 9.9999999999, status="coasting", velocity_east_mps=-10.0, velocity_north_mps=0.0, **ellipse
    )
    text = position_sentences(fix, DATE)
    rmc, gga, gbs, gst = parsed(text)
    assert ",1000.00000,N," in text
    assert datetime.combine(rmc.date, rmc.time, UTC) == DATE
    assert (rmc.status, rmc.posMode, rmc.navStatus, gga.quality) == ("V", "E", "V", 6)
    assert (rmc.spd, rmc.cog) == (19.44, 270)
    assert (gbs.errLat, gbs.errLon, gst.stdMajor, gst.stdMinor, gst.orient) == (10, 40, 40, 10, 90)


def test_udp_gets_a_sentence_a_datagram_with_the_navigational_status():
    with socket.socket(type=socket.SOCK_DGRAM) as plotter:
        plotter.bind(("127.0.0.1", 0))
        plotter.settimeout(PATIENCE_S)
        settings = OutputSettings(nmea_file=f"udp://127.0.0.1:{plotter.getsockname()[1]}", safe_radius_m=500)
        outputs = Outputs(settings, "")
        feed_all([outputs], [fix_at(1, radius95_m=500.0), fix_at(2, radius95_m=25e3)])
        outputs.close()
        sentences = [parsed(plotter.recv(999).decode()) for _ in range(7)]

    statuses = [(one.status, one.posMode, one.navStatus) for (one,) in sentences if one.msgID == "RMC"]
    assert statuses == [("A", "A", "S"), ("A", "A", "U"), ("V", "N", "V")]


@pytest.mark.parametrize("address", ["127.0.0.1:10110", "udp://:10110", "udp://127.0.0.1:99999"])
def test_a_bad_udp_address_is_named(address):
    with pytest.raises(InputError, match=f"cannot send NMEA to {address}"):
        Outputs(OutputSettings(nmea_udp=[address]), "")


def test_a_terminal_at_rest_says_so():
    assert parsed(position_sentences(fix_at(0), DATE))[0].spd == 0


def test_file_says_void_when_ambiguous_stale_or_closed(tmp_path):
    path, clock = tmp_path / "out.nmea", FakeClock()

    def sentences(kind):
        return [each for each in parsed(path.read_bytes().decode()) if each.msgID == kind]

    sink = NmeaSink(FilePort(path), with_gga=True, clock=clock)
    feed_all([sink], [fix_at(1, status="ambiguous"), Observable(2, 7), Observable(2, 9), fix_at(2)])
    clock.now_s += 2
    sink.tick()
    assert [rmc.status for rmc in sentences("RMC")] == ["V", "A"]
    assert (sentences("GGA")[-1].numSV, sentences("GGA")[-1].alt) == (2, 120)

    clock.now_s += 0.75
    sink.tick()
    assert sentences("RMC")[-1].status == "V"

    sink.feed(fix_at(0))  # the source has restarted
    sink.close()
    assert [rmc.status for rmc in sentences("RMC")[-3:]] == ["A", "V", "V"]
    dates = [datetime.combine(rmc.date, rmc.time) for rmc in sentences("RMC")]
    assert dates == sorted(set(dates))


def test_client_that_stops_reading_is_dropped():
    port = TcpPort("127.0.0.1", 0)
    with socket.create_connection(("127.0.0.1", urlsplit(port.url).port), PATIENCE_S) as client:
        for _ in range(20_000):
            port.send("x" * 1000)
        received = sum(map(len, iter(lambda: client.recv(1 << 20), b"")))
    port.close()
    assert 0 < received < 10_000_000


def test_named_pipe_needs_no_reader_and_holds_nothing_old(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    port = DevicePort(path)
    for _ in range(2):
        port.send("old")
        reader = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        port.send("new")
        assert os.read(reader, 100) == b"new"
        port.send("unread")
        os.close(reader)
    port.close()


class Gpsd:
    """A real gpsd on loopback that reads our server, and a client that watches it."""

    def __init__(self, executable, source_url):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        self.process = subprocess.Popen(
            [executable, "-N", "-n", "-S", str(port), source_url], stderr=subprocess.DEVNULL
        )
        self.address = ("127.0.0.1", port)
        self.unread = b""

    def watch(self):
        deadline_s = time.monotonic() + PATIENCE_S
        while True:
            try:
                self.client = socket.create_connection(self.address, 0.2)
                break
            except OSError:
                assert time.monotonic() < deadline_s and self.process.poll() is None
                time.sleep(0.05)
        self.client.sendall(b'?WATCH={"enable":true,"json":true}\n')

    def report(self, is_wanted, meanwhile=lambda: None):
        deadline_s = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline_s:
            while b"\n" in self.unread:
                line, self.unread = self.unread.split(b"\n", 1)
                if (report := json.loads(line))["class"] == "TPV" and is_wanted(report):
                    return report
            try:
                self.unread += self.client.recv(65536)
            except TimeoutError:
                meanwhile()
        pytest.fail("gpsd did not send the report")


@pytest.fixture
def served():
    executable = program("gpsd")
    clock = FakeClock()
    sink = NmeaSink(TcpPort("127.0.0.1", 0), clock=clock)
    gpsd = Gpsd(executable, sink.port.url)
    try:
        gpsd.watch()
        with gpsd.client:
            yield sink, clock, gpsd
    finally:
        gpsd.process.kill()
        gpsd.process.wait()
        sink.close()


@pytest.mark.parametrize("place_deg", [(39.74, -104.99), (-0.18, 151.21)])
def test_gpsd_reads_the_position_its_error_and_its_loss(served, place_deg):
    sink, clock, gpsd = served
    seconds = iter(range(10_000))

    def send_fix():
        sink.feed(
            fix_at(next(seconds), *place_deg, sigma_major_m=30.0, sigma_minor_m=8.0, major_azimuth_deg=0.0)
        )

    def stop():
        clock.now_s += 2.75
        sink.tick()

    def coast():
        for _ in range(2):
            sink.feed(fix_at(next(seconds), *place_deg, status="coasting"))

    for end in (stop, coast, sink.close):
        report = gpsd.report(lambda report: report["mode"] >= 2 and "epx" in report, send_fix)
        assert (report["lat"], report["lon"]) == pytest.approx(place_deg, abs=2e-7)
        assert (report["epy"], report["epx"]) == (30, 8)
        end()  # once, with nothing sent after it
        assert "lat" not in gpsd.report(lambda report: report["mode"] == 1)

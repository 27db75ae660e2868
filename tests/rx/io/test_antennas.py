"""The beam controllers, each against a mock on loopback."""

import math
import queue
import re
import shutil
import socket
import socketserver
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
import zmq

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.arrivals import ArrivalClock
from ntnfix.ntn_core.messages.dwells import DWELL, ArrayInfo, Plan, StreamInfo
from ntnfix.ntn_core.messages.records import Aid, Prediction
from ntnfix.ntn_core.sensors.feed import SensorFeed
from ntnfix.rx.io.antennas.rotctld import Rotator, RotatorLimits
from ntnfix.rx.io.antennas.zeromq import ZeroMqController
from ntnfix.rx.io.inputs import open_front_end
from ntnfix.rx.io.settings import InputSettings, PointingSettings
from tests.support.radio import DRIVER, FIRST_TIME_NS

EXAMPLE = Path(__file__).parents[3] / "docs" / "examples" / "array_driver.py"
PATIENCE_S = 120


def plan_at(start):
    return Plan(start, start + 3072, np.array([(start, 3072, 0.5, -0.25, 0.5, 0, -1, 0)], DWELL))


@pytest.mark.usefixtures("radio_module")
def test_the_example_driver_is_given_dwells_in_the_radios_own_time(tmp_path_factory):
    endpoint = f"ipc://{tmp_path_factory.mktemp('z')}/array"
    antenna = {"controller": "zeromq", "address": endpoint, "timeout_s": PATIENCE_S}
    settings = InputSettings(center_frequency_hz=1e9, antenna=antenna, radio={"timeout_s": PATIENCE_S})
    with subprocess.Popen(
        [sys.executable, "-u", EXAMPLE, endpoint], stdout=subprocess.PIPE, text=True
    ) as driver:
        try:
            with closing(open_front_end(f"soapy:{DRIVER}", settings)) as front_end:
                while front_end.next_plan_start() is None:
                    front_end.read()
                front_end.submit(plan_at(30_720_000))
                line = driver.stdout.readline()
        finally:
            driver.kill()

    assert front_end.info.array == ArrayInfo()
    assert line == f"at {FIRST_TIME_NS + 10**9} ns: steps -1.5708 and 0.7854 rad, 32 a side\n"


@contextmanager
def array_driver(*replies):
    with zmq.Context() as context, context.socket(zmq.REP) as socket:
        socket.rcvtimeo, socket.linger = 1000 * PATIENCE_S, 0
        socket.bind("tcp://127.0.0.1:*")
        settings = PointingSettings(
            address=socket.last_endpoint.decode(), timeout_s=PATIENCE_S if replies else 0.1
        )

        def serve():
            for reply in replies:
                socket.recv()
                socket.send(reply)

        server = threading.Thread(target=serve)
        server.start()
        yield lambda: ZeroMqController(settings, StreamInfo(30.72e6), lambda sample: None), server
        server.join()


@pytest.mark.parametrize(
    ("replies", "cause"),
    [
        ([], "no array driver answers"),
        ([b"hello"], "JSON object"),
        ([b'{"error": "not calibrated"}'], "not calibrated"),
        ([b'{"version": 1}'], "elements_per_side"),
        ([b'{"version": 2, "elements_per_side": 64}'], "version 2"),
        ([b'{"version": 1, "elements_per_side": 64, "lead_s": 5}'], "lead_s"),
        ([b'{"version": 1, "elements_per_side": 64, "subarrays_per_side": 2}'], "4 outputs"),
    ],
)
def test_a_driver_that_cannot_be_used_is_refused(replies, cause):
    with array_driver(*replies) as (connect, _), pytest.raises(InputError, match=cause):
        connect()


def test_a_driver_that_complains_or_stalls_is_reported_and_never_waited_for(caplog):
    greeting = b'{"version": 1, "elements_per_side": 16}'
    with array_driver(greeting, b'{"error": "too late"}') as (connect, server), closing(connect()) as array:
        array.point(plan_at(0))
        server.join()
        assert array._socket.poll(1000 * PATIENCE_S)
        for _ in range(100_000):  # more than the queues on the way can hold
            array.point(plan_at(0))
            if array.failures == 2:
                break

    assert "too late" in caplog.text and "takes no more plans" in caplog.text


@pytest.fixture
def rotctld():
    """A mock that answers as `replies` says, and then with success; an empty reply hangs up."""
    commands, replies = queue.Queue(), []

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            for line in self.rfile:
                if line == b"\\dump_state\n":  # as Hamlib 3 answers
                    self.wfile.write(b"0\n1\n0.000000\n360.000000\n0.000000\n90.000000\n")
                    continue
                reply = replies.pop(0) if replies else b"RPRT 0\n"
                commands.put(line.decode())
                if not reply:
                    return
                self.wfile.write(reply)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        address = f"127.0.0.1:{server.server_address[1]}"
        yield PointingSettings(controller="rotctld", address=address, timeout_s=PATIENCE_S), commands, replies
        server.shutdown()


def predicted(pci, u, v, u_rate=0.0, sigma=1e-3):
    return Prediction(pci, u, v, u_rate, 0.0, sigma, 6e5, 1.0, 0.0, 1.0, 0.0)


def test_the_rotator_leads_the_serving_satellite_and_stays_with_it(rotctld):
    settings, commands, _ = rotctld
    overhead, westwards = predicted(1, 0.0, 0.1), predicted(2, -0.49, 0.0, u_rate=-0.01)
    with closing(Rotator(settings)) as rotator:
        rotator.follow(Aid(0.0))
        rotator.follow(Aid(1.0, (overhead, predicted(2, 0.3, 0.3, sigma=0.5))), pci=2)
        rotator.follow(Aid(2.0, (overhead, westwards)), pci=2)
        assert commands.get(timeout=PATIENCE_S) == "P 270.00 60.00\n"
        rotator.follow(Aid(3.0, (overhead, westwards)))
        assert commands.get(timeout=PATIENCE_S) == "P 270.00 60.00\n"
        rotator.follow(Aid(4.0, (overhead,)))
        assert commands.get(timeout=PATIENCE_S) == f"P 360.00 {math.degrees(math.acos(0.1)):.2f}\n"


def test_the_rotator_reports_a_refusal_and_reconnects(rotctld, caplog):
    settings, commands, replies = rotctld
    replies += [b"RPRT -1\n", b""]
    with closing(Rotator(settings)) as rotator:
        for _ in range(3):
            rotator.follow(Aid(0.0, (predicted(1, 0.5, 0.0),)))
            assert commands.get(timeout=PATIENCE_S) == "P 90.00 60.00\n"

    assert rotator.failures == 2
    assert "refused azimuth 90.0°" in caplog.text and "does not answer" in caplog.text


@pytest.mark.usefixtures("radio_module")
def test_a_radio_behind_a_rotator_follows_but_measures_no_angles(rotctld):
    antenna, commands, _ = rotctld
    settings = InputSettings(center_frequency_hz=1e9, antenna=antenna)
    with closing(open_front_end(f"soapy:{DRIVER}", settings)) as front_end:
        front_end.follow(Aid(0.0, (predicted(1, 0.0, -0.5),)), 1)

        assert commands.get(timeout=PATIENCE_S) == "P 180.00 60.00\n"
        assert front_end.info.array is None


@contextmanager
def real_rotctld(limits, log):
    """Hamlib's dummy rotator, which writes each position that it accepts to its log."""
    if not shutil.which("rotctld"):
        pytest.skip("needs the Debian package libhamlib-utils")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = ["rotctld", "-m", "1", "-T", "127.0.0.1", "-t", str(port), "-C", *limits.split(), "-vvvv"]
    with log.open("w") as file, subprocess.Popen(command, stdout=file, stderr=file) as daemon:
        try:
            while daemon.poll() is None:
                with suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.01)
            yield PointingSettings(address=f"127.0.0.1:{port}", timeout_s=PATIENCE_S)
        finally:
            daemon.kill()


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ("min_az=-180,max_az=180", [(-90, 60), (-10, 60), (30, 60), (170, 60)]),
        ("min_az=0,max_az=360", [(270, 60), (350, 60), (30, 60), (170, 60)]),
        ("min_az=0,max_az=450", [(270, 60), (350, 60), (390, 60), (170, 60)]),
        ("min_az=0,max_az=180,max_el=180", [(90, 120), (170, 120), (30, 60), (170, 60)]),
        ("min_az=0,max_az=360 -o 40 -O -5", [(310, 55), (30, 55), (70, 55), (210, 55)]),
        ("min_az=0,max_az=360,south_zero=1", [(90, 60), (170, 60), (210, 60), (350, 60)]),
        ("min_az=-180,max_az=180,south_zero=1", [(90, 60), (170, 60), (-150, 60), (-10, 60)]),
    ],
)
def test_the_real_rotctld_reaches_the_whole_sky_however_it_counts(tmp_path, limits, expected):
    def accepted():
        found = re.findall(rb"dummy_rot_set_position called: (\S+) (\S+)\s", (tmp_path / "log").read_bytes())
        return [tuple(map(float, angles)) for angles in found]

    with real_rotctld(limits, tmp_path / "log") as settings, closing(Rotator(settings)) as rotator:
        for count, azimuth_rad in enumerate(map(math.radians, (270, 350, 30, 170)), 1):
            rotator.follow(Aid(0.0, (predicted(1, math.sin(azimuth_rad) / 2, math.cos(azimuth_rad) / 2),)))
            deadline_s = time.monotonic() + PATIENCE_S
            while len(accepted()) < count and not rotator.failures and time.monotonic() < deadline_s:
                time.sleep(0.01)

    assert accepted() == expected


def test_the_real_rotctld_gives_a_tracking_dishs_direction(tmp_path):
    with real_rotctld("min_az=0 -o 40 -O -30", tmp_path / "log") as settings:  # noqa: SIM117
        with closing(SensorFeed([f"rotctld://{settings.address}?tracks=signal&sigma=0.1"])) as feed:
            clock, found = ArrivalClock(live=False, real_time=False), []
            clock.advance(0.0, 1.0, time.monotonic())
            deadline_s = time.monotonic() + PATIENCE_S
            while len(found) < 2 and time.monotonic() < deadline_s:
                time.sleep(0.02)
                found += feed.poll(0.0, clock)

    last = found[1]
    assert (last.antenna_azimuth_deg, last.antenna_elevation_deg, last.antenna_sigma_deg) == (-40, 30, 0.1)


def test_a_direction_in_a_rotators_blind_sector_has_no_setting():
    assert RotatorLimits(5, 355, 10, 90).settings_for(358, 45, 350) == []
    assert RotatorLimits(5, 355, 10, 90).settings_for(350, 4, 350) == [(350, 10)]


def test_a_rotator_that_is_not_there_is_refused():
    with socketserver.TCPServer(("127.0.0.1", 0), None, bind_and_activate=False) as deaf:
        deaf.server_bind()
        with pytest.raises(InputError, match="cannot reach rotctld"):
            Rotator(PointingSettings(address=f"127.0.0.1:{deaf.server_address[1]}"))
    with pytest.raises(InputError, match="HOST:PORT"):
        Rotator(PointingSettings(address="127.0.0.1:port"))

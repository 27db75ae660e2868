import http.client
import json
import socket
import subprocess
from contextlib import closing
from urllib.parse import urlsplit

import pytest

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.records import Event, Fix
from ntnfix.tools.monitor.server import Monitor
from ntnfix.tools.monitor.settings import MonitorSettings
from tests.support.processes import program
from tests.support.synthetic_run import FakeClock, feed_all, fix_at, run


@pytest.fixture
def clock():
    return FakeClock()


@pytest.fixture
def monitor(clock):
    monitor = Monitor(MonitorSettings(port=0, allowed_hosts=("Terminal.test",)), clock)
    yield monitor
    monitor.close()


def ask(monitor, path, method="GET", **headers):
    connection = http.client.HTTPConnection(urlsplit(monitor.url).netloc, timeout=60)
    connection.request(method, path, headers=headers)
    response = connection.getresponse()
    response.body = response.read()
    connection.close()
    return response


def get_json(monitor, path):
    return json.loads(ask(monitor, path).body)


def test_current_fix_is_withdrawn_when_fixes_stop(monitor, clock):
    assert get_json(monitor, "/api/fix")["status"] == "none"
    monitor.feed(fix_at(7, -12.5, 130.25, prach_formats=("C2",), height_sigma_m=float("nan")))
    clock.now_s += 1.5
    fix = get_json(monitor, "/api/fix")
    assert (fix["lat_deg"], fix["lon_deg"], fix["prach_formats"]) == (-12.5, 130.25, ["C2"])
    assert (fix["age_s"], fix["stale"], fix["height_sigma_m"]) == (1.5, False, None)

    clock.now_s += 1.25
    fix = get_json(monitor, "/api/fix")
    assert (fix["status"], fix["stale"], fix["lat_deg"], fix["prach_formats"]) == ("none", True, None, [])


def test_health_is_good_only_with_a_fresh_measured_fix(monitor, clock):
    statuses = [ask(monitor, "/health").status]
    for status in ("ambiguous", "coasting", "fix"):
        monitor.feed(fix_at(1, status=status))
        statuses.append(ask(monitor, "/health").status)
    clock.now_s += 2.75

    assert statuses == [503, 503, 503, 200]
    assert (ask(monitor, "/health").status, get_json(monitor, "/health")["state"]) == (503, "stale")


def test_promtool_accepts_the_metrics_and_a_stale_radius_has_no_sample(monitor, clock):
    def checked():
        text = ask(monitor, "/metrics").body
        done = subprocess.run([program("promtool"), "check", "metrics"], input=text, capture_output=True)
        assert (done.returncode, done.stderr) == (0, b"")
        return text.decode().splitlines()

    assert "ntnfix_healthy 0.0" in checked()
    feed_all([monitor], [*run(0, 12), Event(11, 'a"b\n', ""), fix_at(12, gnss="conflicts")])
    wanted = {
        "ntnfix_radius95_meters 49.0",
        "ntnfix_healthy 1.0",
        'ntnfix_warning{code="gnss_conflicts"} 1.0',
    }
    assert wanted <= set(checked())
    clock.now_s += 2.75
    assert not any(line.startswith("ntnfix_radius95_meters") for line in checked())


def test_recent_fixes_can_be_fetched_after_a_time(monitor):
    feed_all([monitor], [Fix(0.0, "none", "J0"), fix_at(1), fix_at(2)])
    assert [fix["time_s"] for fix in get_json(monitor, "/api/fixes")["fixes"]] == [0, 1, 2]
    assert [fix["time_s"] for fix in get_json(monitor, "/api/fixes?after=1")["fixes"]] == [2]


def test_only_own_hosts_and_origins_are_answered(monitor):
    own = urlsplit(monitor.url).netloc
    assert own.startswith("127.0.0.1:")
    for host in (own, "localhost:9000", "[::1]:80", "terminal.test"):
        assert ask(monitor, "/api/fix", Host=host, Origin=f"http://{host}").status == 200
    for host in ("other.test", "localhost.other.test", "127.0.0.1.other.test:80", "other.test@localhost", ""):
        assert ask(monitor, "/api/fix", Host=host).status == 403
    for origin in ("http://other.test", "null", "http://127.0.0.1:1"):
        assert ask(monitor, "/api/fix", Origin=origin).status == 403


def test_monitor_is_read_only_and_serves_only_its_own_files(monitor):
    for method in ("POST", "PUT", "DELETE"):
        assert ask(monitor, "/api/fix", method).status == 405
    for path in ("/page/../server.py", "/page/..%2Fserver.py", "/page/absent.js"):
        assert ask(monitor, path).status == 404
    for path in ("/api/fixes?after=soon", "/page/shores?lat=123", "/page/state?after=nan"):
        assert ask(monitor, path).status == 400
    assert "default-src 'none'" in ask(monitor, "/").getheader("Content-Security-Policy")


def test_port_in_use_is_said_plainly(monitor):
    port = urlsplit(monitor.url).port
    with pytest.raises(InputError, match=f"port {port} for the monitor is in use"):
        Monitor(MonitorSettings(port=port))


def test_a_default_port_that_is_taken_gives_way_to_a_free_one(monitor, caplog):
    port = urlsplit(monitor.url).port

    with closing(Monitor(MonitorSettings.model_construct(set(), port=port))) as second:
        assert get_json(second, "/api/fix")["status"] == "none"

    assert f"Port {port} is taken, so the monitor uses port {urlsplit(second.url).port}" in caplog.text


def test_browser_that_never_reads_holds_up_nothing(monitor):
    feed_all([monitor], run(0, 700))
    address = urlsplit(monitor.url)
    with socket.create_connection((address.hostname, address.port)) as stalled:
        stalled.sendall(b"GET /page/state HTTP/1.1\r\nHost: localhost\r\n\r\n" * 40)
        feed_all([monitor], run(700, 800))
        assert get_json(monitor, "/api/fix")["time_s"] == 799

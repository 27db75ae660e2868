"""The soak's faults, and its figures: `python -m` this module with its seconds of signal and its rounds.

The simulator runs in lockstep, far faster than real time, while a restart takes the host's time. So the time
to resume is the sum that a real installation would see: the host's seconds from the fault's end until
epochs come again, and the seconds of signal from there to the first fix.
"""

import json
import os
import socket
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import asdict
from functools import partial
from pathlib import Path

from ntnfix.tools.bench.result import Result, WrongResultError, require
from ntnfix.tools.bench.soak.installation import MAX_MB, Installation
from ntnfix.tools.bench.soak.watch import Watch
from ntnfix.tools.bench.watched import COMMAND

_RESUME_S = 10.0
_OUTAGE_S = 8.0  # longer than any of the service's time-outs
_RESTART_S = 0.1  # systemd's default RestartSec
_DRAIN_S = 1.0  # for the fixes that were on their way
_QUIET_SHARE = 0.6  # of the run, at its end: one set of processes, in which a leak would show
_QUIET_STEPS = 12
_MOST_GROWTH_MB = 10.0

Fault = Callable[[Installation, Watch], float]


def _until_a_fix(watch: Watch) -> float:
    epochs, fixes = watch.epochs, watch.fixes
    host_s = watch.until(lambda: watch.epochs > epochs)
    watch.until(lambda: watch.fixes > fixes)
    return host_s + watch.epochs - epochs - 1


def _service_killed(site: Installation, watch: Watch) -> float:
    site.kill_service()
    waited_s = watch.wait(_RESTART_S)
    site.start_service()
    return waited_s + watch.wait(_DRAIN_S) + _until_a_fix(watch)


def _worker_killed(role: str, site: Installation, watch: Watch) -> float:
    site.workers()[role].kill()
    return watch.wait(_DRAIN_S) + _until_a_fix(watch)


def _input_silent(site: Installation, watch: Watch) -> float:
    site.source.suspend()
    watch.wait(_OUTAGE_S)
    site.source.resume()
    return _until_a_fix(watch)


def _input_gone(site: Installation, watch: Watch) -> float:
    """The fault ends when the new source serves, on a new time base."""
    site.source.kill()
    site.source.wait()
    watch.wait(_OUTAGE_S)
    served = site.journal.read_text().count("Serving IQ")
    site.start_source()
    while site.journal.read_text().count("Serving IQ") == served:
        watch.wait(0.1)
    return _until_a_fix(watch)


def _sensor_cut(state: str, site: Installation, watch: Watch) -> float:
    """The fixes must go on, so what is timed is the return of the sensor's readings."""
    watch.until(lambda: watch.has_speed)
    site.speed_log.state, fixes = state, watch.fixes
    watch.until(lambda: not watch.has_speed)
    watch.wait(_OUTAGE_S)
    site.speed_log.state = "on"
    require(watch.fixes > fixes, "the fixes stopped with a sensor")
    return watch.until(lambda: watch.has_speed)


def _until_logged(site: Installation, watch: Watch) -> float:
    log = site.out / "fixes.jsonl"

    def size() -> int:
        return sum(path.stat().st_size for path in site.out.glob(log.name))

    before = size()
    return watch.until(lambda: size() not in (0, before))


def _disk_full(site: Installation, watch: Watch) -> float:
    """The position must go on, so what is timed is the return of the logs."""
    watch.wait(_OUTAGE_S, site.fill_disk)
    fixes = watch.fixes
    waited_s = watch.until(lambda: watch.fixes > fixes and all(watch.claims()), site.fill_disk, _RESUME_S)
    (site.disk / "filler").unlink()
    require(waited_s < _RESUME_S, "the position was lost with the disk")
    require("no space left" in site.journal.read_text(), "the full disk went unnoticed")
    return _until_logged(site, watch)


def _rotated(how: str, site: Installation, watch: Watch) -> float:
    site.rotate(how.format(pid=site.service.pid))
    resume_s = _until_logged(site, watch)
    require(b"\0" not in (site.out / "fixes.jsonl").read_bytes(), "a rotated log holds NUL bytes")
    return resume_s


_FAULTS: dict[str, Fault] = {
    "service_killed": _service_killed,
    "disk_full": _disk_full,
    "input_gone": _input_gone,
    "copytruncate": partial(_rotated, "copytruncate"),
    "receiver_killed": partial(_worker_killed, "rx"),
    "sensor_gone": partial(_sensor_cut, "off"),
    "input_silent": _input_silent,
    "rotated": partial(
        _rotated, "compress\ndelaycompress\nsharedscripts\npostrotate\nkill -HUP {pid}\nendscript"
    ),
    "navigator_killed": partial(_worker_killed, "nav"),
    "sensor_silent": partial(_sensor_cut, "silent"),
}


def _growth(samples: list[tuple[int, float]], start: int, end: int) -> float:
    """Return the highest value in the last quarter of a span, less that in its second."""
    quarter = (end - start) / 4
    second = [value for at, value in samples if start + quarter <= at < start + 2 * quarter]
    return max(value for at, value in samples if at >= end - quarter) - max(second)


def _logged_fixes(site: Installation) -> int:
    command = [*COMMAND, "monitor", str(site.out), "--no-monitor", "--speed", "max", "--json"]
    done = subprocess.run(command, capture_output=True, text=True)
    require(done.returncode == 0, f"the logs cannot be read: {done.stderr[-300:]}")
    return done.stdout.count("\n")


def _figures(site: Installation, watch: Watch, resumed_s: dict[str, list[float]]) -> Iterator[Result]:
    yield Result("soak_signal", watch.epochs / 3600, "h")
    yield Result("soak_fixes", 100 * watch.fixes / watch.epochs, "% of epochs")
    for name, times_s in resumed_s.items():
        yield Result(f"soak_{name}", max(times_s), f"s, worst of {len(times_s)}", target=_RESUME_S)
    yield Result("soak_stale_claims", watch.stale_claims, f"in {watch.looks_while_stale} looks", target=0)
    yield Result("soak_disk", max(size for _, size in watch.disk_mb), "MB", target=MAX_MB)
    yield Result("soak_memory", max(size for _, size in watch.memory_mb), "MB in all")
    yield Result("soak_journal", site.journal.stat().st_size / 1e3, "kB")


def _report(watch: Watch, text: str) -> None:
    """Say how it stands, so that a run that is cut short has still shown something."""
    memory = f"{watch.memory_mb[-1][1]:.1f} MB" if watch.memory_mb else "unknown"
    so_far = f"stale claims {watch.stale_claims}, most disk {max(size for _, size in watch.disk_mb):.1f} MB"
    host = f"memory {memory}, host's load {os.getloadavg()[0]:.1f}"
    print(f"{watch.epochs / 3600:5.2f} h  {text}; {so_far}, {host}", file=sys.stderr, flush=True)


def _run_until(watch: Watch, epochs: float) -> None:
    """Return with the service in working order."""
    fixes = watch.fixes
    watch.until(lambda: watch.epochs >= epochs and watch.fixes > fixes and watch.disk_mb)


def campaign(site: Installation, watch: Watch, duration_s: int, rounds: int) -> Iterator[Result]:
    faults = list(_FAULTS.items()) * rounds
    resumed_s, failures = defaultdict(list), 0
    for number, (name, fault) in enumerate(faults, 1):
        _run_until(watch, number * (1 - _QUIET_SHARE) * duration_s / len(faults))
        try:
            resumed_s[name].append(fault(site, watch))
            _report(watch, f"{name}: resumed in {resumed_s[name][-1]:.1f} s")
        except WrongResultError as error:
            failures += 1
            _report(watch, f"{name}: FAILED, {error}")
    quiet = watch.epochs
    for step in range(1, _QUIET_STEPS + 1):
        _run_until(
            watch, quiet + step / _QUIET_STEPS * max(duration_s - quiet, _QUIET_SHARE * duration_s / 2)
        )
        _report(watch, "undisturbed")
    site.service.terminate()
    require(site.service.wait() == 0, "the service did not stop cleanly")
    yield from _figures(site, watch, resumed_s)
    yield Result("soak_failures", failures, f"of {len(faults)} faults", target=0)
    yield Result(
        "soak_memory_growth", _growth(watch.memory_mb, quiet, watch.epochs), "MB", target=_MOST_GROWTH_MB
    )
    yield Result("soak_logs_replayed", _logged_fixes(site), "fixes")


def main(duration_s: int, rounds: int) -> None:
    with tempfile.TemporaryDirectory() as folder, socket.socket(type=socket.SOCK_DGRAM) as nmea:
        nmea.bind(("127.0.0.1", 0))
        nmea.setblocking(False)
        with closing(Installation(Path(folder), nmea.getsockname()[1])) as site:
            try:
                for result in campaign(site, Watch(site, nmea), duration_s, rounds):
                    print(json.dumps(asdict(result)), flush=True)
            except WrongResultError as error:
                sys.exit(f"{error}. The journal ends:\n{site.journal.read_text()[-3000:]}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

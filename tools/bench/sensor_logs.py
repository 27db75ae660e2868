"""Memory and speed of `nav` with days of NMEA at 10 Hz. Ten days take 1.4 GB of temporary disk.

The satellite is heard in the first and last minutes. Every second between is an epoch that takes the log's
values, so the whole log passes through the navigator's process.
"""

import json
import resource
import tempfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pynmea2

from ntnfix.ntn_core.messages.codec import to_json
from ntnfix.ntn_core.messages.records import Observable
from ntnfix.sim_source.observables import simulate_observables
from ntnfix.sim_source.settings import SimSettings
from ntnfix.tools.bench.result import Result, require
from ntnfix.tools.bench.watched import Watched

_HEARD_S = 120
_HOUR_S = 3600


def _write_log(path: Path, hours: int) -> None:
    """The hour's two digits add to each GGA's checksum, so one hour's lines serve for all."""
    heading = pynmea2.HDT("HE", "HDT", ("77.0", "T")).render()
    tags = [(f"{k // 600:02d}", f"{k % 600 / 10:04.1f}") for k in range(10 * _HOUR_S)]
    rest = "4724.000,N,00830.000,E,1,09,1.0,0.0,M,0.0,M,,"
    sums = [pynmea2.NMEASentence.checksum(f"GPGGA,{minute}{second},{rest}") for minute, second in tags]
    with path.open("w") as file:
        for day, hour in (divmod(hour, 24) for hour in range(hours)):
            date, own = f"2026-01-{day + 1:02d}T{hour:02d}", pynmea2.NMEASentence.checksum(f"{hour:02d}")
            file.writelines(
                f"{date}:{m}:{s}Z $GPGGA,{hour:02d}{m}{s},{rest}*{checksum ^ own:02X}\n"
                f"{date}:{m}:{s}Z {heading}\n"
                for (m, s), checksum in zip(tags, sums, strict=True)
            )


def _write_epochs(path: Path, heard: list[Observable], seconds: int) -> None:
    with path.open("w") as file:
        file.writelines(to_json(seen) + "\n" for seen in heard)
        file.writelines(f'{{"time_s": {second}}}\n' for second in range(_HEARD_S, seconds - _HEARD_S))
        file.writelines(to_json(replace(one, time_s=one.time_s + seconds - _HEARD_S)) + "\n" for one in heard)


def _children_cpu_s() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def run(long: bool) -> Iterator[Result]:
    epochs = simulate_observables(SimSettings(lat_deg=47.4, lon_deg=8.5), _HEARD_S)
    heard = [seen for epoch, _ in epochs for seen in epoch.observables]
    for hours in (24, 240) if long else (2, 24):
        with tempfile.TemporaryDirectory() as folder:
            log, observables, state = (Path(folder, name) for name in ("log", "observables", "state"))
            _write_log(log, hours)
            _write_epochs(observables, heard, hours * _HOUR_S)
            before_s = _children_cpu_s()
            with closing(
                Watched("nav", observables, "--height", 0, "--sensors", log, "--state", state)
            ) as nav:
                nav.finish()
            stored = json.loads(state.read_text())
            require("has stopped" not in nav.said and "left out" not in nav.said, nav.said[-300:])
            require(abs(stored["lat_deg"] - 47.4) < 0.1, "the last position is wrong")
            yield Result(f"memory_nmea_{hours}_h", nav.peak_mb, "MB", target=400)
            speed = hours * _HOUR_S / (_children_cpu_s() - before_s)
            yield Result(f"nmea_{hours}_h", speed, "x real time", higher_is_better=True)

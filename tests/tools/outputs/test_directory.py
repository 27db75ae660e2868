import json
import signal
import socket
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import gpxpy
import pymap3d
import pytest

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.observables_file import read_epochs
from ntnfix.ntn_core.messages.codec import to_json
from ntnfix.ntn_core.messages.records import Event, Fix, Observable, ReceiverStatus, Truth
from ntnfix.tools.outputs.opening import Outputs
from ntnfix.tools.outputs.position import PositionSink
from ntnfix.tools.outputs.replay import read_run
from ntnfix.tools.outputs.run_log import RunLog
from ntnfix.tools.outputs.settings import OutputSettings
from tests.support.libconfig import read_floats
from tests.support.synthetic_run import FakeClock, feed_all, fix_at, run
from tests.support.tracks import track_lines


def write_run(directory, records, **settings):
    with closing(Outputs(OutputSettings(directory=directory, **settings), "[sim]\nseed = 3\n")) as outputs:
        feed_all([outputs], records)


def only(kinds, records):
    return [record for record in records if isinstance(record, kinds)]


def test_tracks_open_after_every_point_and_break_at_losses_and_the_date_line(tmp_path):
    outputs = Outputs(OutputSettings(directory=tmp_path), "")
    outputs.feed(Fix(0, "none", "J0"))
    records = [
        *(fix_at(1, -10.5, 179.5, radius95_m=123456.789), fix_at(2, -10.25, 179.75)),
        *(fix_at(3, 1.0, 180.0), fix_at(4, 2.0, -179.5), fix_at(5, 3.0, -179.0, status="coasting")),
        *(fix_at(6, status="ambiguous"), fix_at(7, 5.0, 6.0, radius95_m=None), Fix(8, "none", "J0")),
    ]
    for record in records:
        track_lines(tmp_path)
        outputs.feed(record)
    gpx, kml, geo = track_lines(tmp_path)
    outputs.close()
    assert kml == geo == [[(179.5, -10.5), (179.75, -10.25)], [(-180, 1), (-179.5, 2), (-179, 3)]]
    assert gpx == [*kml, [(6, 5)]]
    first, second = gpxpy.parse((tmp_path / "track.gpx").read_text()).tracks[0].segments[0].points
    assert (second.time_difference(first), first.elevation) == (pytest.approx(1, abs=0.011), 120)


def test_position_files_hold_a_position_only_while_it_is_current(tmp_path):
    """The UE's file is made as the manual says, and read as OpenAirInterface reads it."""
    manual = (Path(__file__).parents[3] / "docs/monitor.md").read_text()
    include = next(line for line in manual.splitlines() if line.startswith("@include"))
    ue_file, tmp_path = tmp_path / "ue.conf", tmp_path / "ntnfix"
    tmp_path.mkdir()

    def oai(name="oai-position.conf"):
        ue_file.write_text(f'uicc0 = {{ imsi = "1"; }}\n{include.replace("oai-position.conf", name)}\n')
        return read_floats(ue_file, "position0.x", "position0.y", "position0.z")

    def current():
        fields = json.loads((tmp_path / "current.json").read_text())
        return fields["status"], fields["stale"], fields["lat_deg"]

    clock = FakeClock()
    sink = PositionSink(tmp_path, clock)
    assert oai() is None
    for end in (sink.tick, sink.close):
        sink.feed(fix_at(1, -33.87, 151.21))
        sink.tick()
        position = oai()
        assert position == pytest.approx(pymap3d.geodetic2ecef(-33.87, 151.21, 120), abs=1e-3)
        assert current() == ("fix", False, -33.87)
        clock.now_s += 2.75 if end == sink.tick else 0
        end()
        assert (oai(), current()) == (None, ("none", True, None))
    assert oai("oai-last-position.conf") == position


def test_log_says_once_that_fixes_stopped(tmp_path):
    log = RunLog(tmp_path, clock := FakeClock())
    log.feed(fix_at(1))
    clock.now_s += 2.75
    log.tick()
    log.tick()
    log.close()
    assert [event.code for event in only(Event, read_run(tmp_path))] == ["fixes_stopped"]


def test_replay_gives_the_records_back_in_order_through_a_restart(tmp_path):
    records = [*run(0, 30), *run(0, 12)]
    write_run(tmp_path, records)
    replayed = list(read_run(tmp_path))
    assert only((Fix, Observable, Truth), replayed) == only((Fix, Observable, Truth), records)
    assert only(Event, replayed) == only(Event, records)
    assert sum(len(status.searched_uv) for status in only(ReceiverStatus, replayed)) == 2400
    assert json.loads((tmp_path / "fixes.jsonl").read_text().splitlines()[0])["format_version"] == 1
    assert (tmp_path / "config.toml").read_text() == "[sim]\nseed = 3\n"


def test_replay_sorts_records_that_overtook_one_another(tmp_path):
    truths = [Truth(second, 1, 2, 3) for second in range(5)]
    write_run(tmp_path, [*truths, Event(0.5, "lock", "Locked"), fix_at(1), fix_at(2)])
    assert [record.time_s for record in read_run(tmp_path)] == [0, 0.5, 1, 1, 2, 2, 3, 4]


def test_navigator_reads_every_epoch_of_the_log(tmp_path):
    records = list(run(0, 12))
    write_run(tmp_path, records)
    epochs = list(read_epochs(tmp_path / "observables.jsonl"))
    assert [epoch.time_s for epoch in epochs] == list(range(12))
    assert [each for epoch in epochs for each in epoch.observables] == only(Observable, records)


def test_replay_reads_printed_fixes_that_were_cut_off(tmp_path):
    path = tmp_path / "printed.txt"
    path.write_text(f"{to_json(fix_at(1))}\r\n\r\n{to_json(fix_at(2))[:40]}", encoding="utf-16")
    assert list(read_run(path)) == [fix_at(1)]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("{not json", "row 2: this is not valid JSON"),
        ('{"time_s": 2, "status": "fine", "stage": "J3"}', "row 2: status"),
        ('{"format_version": 2}', "row 2: .* format version 1"),
        ('{"time_s": 2, "status": "fix", "stage": "J3", "lat_deg": 123, "lon_deg": 0}', "row 2: .*latitude"),
        ("7", "row 2: this is not a JSON object"),
    ],
)
def test_replay_names_the_bad_row(tmp_path, line, cause):
    (tmp_path / "fixes.jsonl").write_text(f"{to_json(fix_at(1))}\n{line}\n")
    with pytest.raises(InputError, match=cause):
        list(read_run(tmp_path))


def test_replay_of_nothing_is_refused_at_once(tmp_path):
    with pytest.raises(InputError, match="no log of fixes"):
        read_run(tmp_path)
    (tmp_path / "fixes.jsonl").touch()
    with pytest.raises(InputError, match="holds no fixes"):
        read_run(tmp_path)


def test_earlier_run_is_replaced_only_when_asked(tmp_path):
    write_run(tmp_path, [fix_at(1)], nmea_file=tmp_path / "out.nmea")
    for settings in ({"directory": tmp_path}, {"nmea_file": tmp_path / "out.nmea"}):
        with pytest.raises(InputError, match="exists"):
            Outputs(OutputSettings(**settings), "")
    write_run(tmp_path, [], overwrite=True)  # as when the input is refused
    assert list(read_run(tmp_path)) == [fix_at(1)]

    write_run(tmp_path, [Fix(2, "none", "J0")], overwrite=True)
    assert list(read_run(tmp_path)) == [Fix(2, "none", "J0")]
    assert not (tmp_path / "oai-last-position.conf").exists()


def test_port_in_use_leaves_no_files(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="NMEA is in use"):
        write_run(tmp_path, [], nmea_port=taken.getsockname()[1])
    assert list(tmp_path.iterdir()) == []


def test_full_device_is_said_plainly():
    with pytest.raises(InputError, match="cannot write /dev/full: no space left on device"):
        write_run(None, [fix_at(1)], nmea_file="/dev/full")


WRITER = """
import os, pathlib, resource, signal, sys
from ntnfix.ntn_core.errors import InputError
from ntnfix.tools.outputs.run_log import RunLog
from ntnfix.tools.outputs.tracks import TrackSink
from tests.support.synthetic_run import fix_at

sinks = [kind(pathlib.Path(sys.argv[1])) for kind in (RunLog, TrackSink)]
if sys.argv[2] == "full":  # writes past this limit are cut short and then fail, as on a full disk
    resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
for sink in sinks:
    try:
        for second in range(200):
            sink.feed(fix_at(second, second / 10))
    except InputError as error:
        print(error, flush=True)
os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.mark.parametrize("fault", ["full", "kill"])
def test_files_open_after_a_full_disk_or_a_kill(tmp_path, fault):
    command = [sys.executable, "-c", WRITER, tmp_path, fault]
    result = subprocess.run(command, cwd=Path(__file__).parents[3], capture_output=True, text=True)
    assert result.returncode == -signal.SIGKILL, result.stderr
    counts = [len(lines[0]) for lines in track_lines(tmp_path)]
    counts.append(len([json.loads(line) for line in (tmp_path / "fixes.jsonl").read_text().splitlines()]))
    if fault == "kill":
        assert counts == [200] * 4
    else:
        assert all(2 < count < 200 for count in counts)
        assert f"cannot write {tmp_path}/fixes.jsonl" in result.stdout
        assert f"cannot write {tmp_path}/track.gpx" in result.stdout

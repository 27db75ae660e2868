"""A service's folder: restarts, the cap, logrotate and a full disk."""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import gpxpy
import pytest

from ntnfix import __version__
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.records import Epoch, Fix, Observable, SensorReading
from ntnfix.tools.outputs.continuing import ContinuingOutputs
from ntnfix.tools.outputs.opening import Outputs
from ntnfix.tools.outputs.replay import epochs_in, read_run
from ntnfix.tools.outputs.settings import OutputSettings
from tests.support.processes import program
from tests.support.synthetic_run import feed_all, fix_at, run
from tests.support.tracks import track_lines

ROOT = Path(__file__).parents[3]


def service(directory, **settings):
    return closing(
        ContinuingOutputs(OutputSettings(directory=directory, service=True, **settings), "# run\n")
    )


def serve(directory, records, **settings):
    with service(directory, **settings) as outputs:
        feed_all([outputs], records)
        assert outputs.take_events() == []


def fixes_in(records):
    return [record for record in records if isinstance(record, Fix)]


def test_a_restart_continues_the_logs_and_the_tracks_of_a_release(tmp_path):
    shutil.copytree(ROOT / "tests/data/format_1", tmp_path, dirs_exist_ok=True)
    released = fixes_in(read_run(tmp_path))
    runs = [[*run(20, 30)], [*run(20, 23), *run(9, 12)], [*run(40, 42)]]  # the second's source restarts
    for records in runs:
        serve(tmp_path, records)

    assert fixes_in(read_run(tmp_path)) == released + fixes_in(record for one in runs for record in one)
    assert [[len(line) for line in lines] for lines in track_lines(tmp_path)] == [[10, 3, 3, 2]] * 3
    assert len({base for base, _ in epochs_in(tmp_path)}) == 5
    assert f'"ntnfix_version": "{__version__}"' in (tmp_path / "monitor.jsonl").read_text()


@pytest.mark.parametrize("damage", [b'{"format_version": 1, "run": 17', bytes(300_000)])
def test_what_a_power_cut_tore_is_passed_over_and_then_mended(tmp_path, damage):
    serve(tmp_path, run(10, 14))
    for name in ("fixes.jsonl", "observables.jsonl", "monitor.jsonl", "track.gpx"):
        with (tmp_path / name).open("ab") as file:
            file.write(damage)
    assert len(fixes_in(read_run(tmp_path))) == 4

    serve(tmp_path, run(10, 12))

    assert len([json.loads(line) for line in (tmp_path / "fixes.jsonl").read_text().splitlines()]) == 6
    assert gpxpy.parse((tmp_path / "track.gpx").read_text()).get_points_no() == 2
    assert next(tmp_path.glob("track.gpx.*")).read_text().count("<trkpt") == 4


def test_the_folder_stays_under_its_cap_and_keeps_the_newest_and_other_peoples_files(tmp_path):
    (tmp_path / "fixes.jsonl.bak").touch()
    sizes = []
    with service(tmp_path, max_mb=0.5, nmea_file=tmp_path / "out.nmea") as outputs:
        for second in range(10, 500):
            feed_all([outputs], run(second, second + 1))
            if second % 7 == 0:
                sizes.append(sum(path.stat().st_size for path in tmp_path.rglob("*")))

    times_s = [fix.time_s for fix in fixes_in(read_run(tmp_path))]
    assert 0.25e6 < max(sizes) < 0.5e6
    assert times_s == list(range(500 - len(times_s), 500)) and 50 < len(times_s) < 300
    assert [epoch.time_s for _, epoch in epochs_in(tmp_path)] == times_s
    assert (tmp_path / "fixes.jsonl.bak").exists()
    part = min((tmp_path / "earlier").iterdir())
    assert len(track_lines(part)[0][0]) == len(fixes_in(read_run(part)))

    with closing(Outputs(OutputSettings(directory=tmp_path, overwrite=True), "")) as single:
        single.feed(fix_at(1))
    assert fixes_in(read_run(tmp_path)) == [fix_at(1)]


@pytest.mark.parametrize("how", ["copytruncate", "create", "the manual's"])
def test_logrotate_loses_no_line_and_leaves_no_zeros(tmp_path, how):
    out, rules = tmp_path / "out", tmp_path / "rules"
    manual = re.search(r"```text\n(.*?)```", (ROOT / "docs/service.md").read_text(), re.S)[1]
    text = manual.replace("/var/lib/ntnfix/out", str(out)).replace("systemctl reload ntnfix", "true")
    rules.write_text(
        text if how == "the manual's" else f"{out}/*.jsonl {out}/*.gpx {{\nrotate 9\n{how}\n}}\n"
    )
    rules.chmod(0o644)
    with service(out) as outputs:
        for first in (10, 20, 30):
            feed_all([outputs], run(first, first + 5))
            subprocess.run([program("logrotate"), "-f", "-s", tmp_path / "state", rules], check=True)
            feed_all([outputs], run(first + 5, first + 7))
            if how != "copytruncate":
                outputs.reopen()
            feed_all([outputs], run(first + 7, first + 10))

    assert list(out.glob("fixes.jsonl.3*"))
    assert not any(b"\0" in path.read_bytes() for path in out.iterdir() if path.suffix != ".gz")
    assert fixes_in(read_run(out)) == fixes_in(run(10, 40))
    assert track_lines(out)[0][-1]


def test_two_services_cannot_share_a_folder(tmp_path):
    with service(tmp_path), pytest.raises(InputError, match="another ntnfix service"):
        service(tmp_path)


def test_a_logged_epoch_has_its_sensors_and_its_cells_numbers(tmp_path):
    seen, reading = Observable(2.0, 7, pseudorange_m=1e6), SensorReading(2.0, speed_mps=6.0)
    epochs = [Epoch(1.0), Epoch(2.0, (seen,), 20e9, reading, band=512)]
    late = SensorReading(0.0, speed_mps=1.0)  # of an epoch that was rotated away
    serve(tmp_path, [late, *epochs, Fix(1.0, "none", "J0"), seen, reading, fix_at(2)])

    for name in ("", "observables.jsonl"):
        assert [epoch for _, epoch in epochs_in(tmp_path / name)] == epochs


ON_A_FULL_DISK = """
import contextlib, json, pathlib, sys
from ntnfix.ntn_core.messages.records import Fix
from ntnfix.tools.outputs.continuing import ContinuingOutputs
from ntnfix.tools.outputs.replay import read_run
from ntnfix.tools.outputs.settings import OutputSettings
from tests.support.synthetic_run import FakeClock, fix_at

out, clock, seen = pathlib.Path(sys.argv[1]), FakeClock(), []
outputs = ContinuingOutputs(OutputSettings(directory=out, nmea_file=out / "nmea"), "", clock)
for second in range(60):
    if 10 <= second < 50:
        with contextlib.suppress(OSError), (out / "filler").open("ab", buffering=0) as filler:
            while True:
                filler.write(bytes(4096))
    (out / "filler").unlink() if second == 50 else None
    clock.now_s += 1
    outputs.feed(Fix(second, "none", "J0") if second == 30 else fix_at(second, second))
    outputs.tick()
    current = json.loads((out / "current.json").read_text())
    seen.append([current["lat_deg"], (out / "oai-position.conf").exists()])
outputs.close()
events = [event.code for event in outputs.take_events()]
print(json.dumps([seen, events, [one.time_s for one in read_run(out) if isinstance(one, Fix)]]))
"""


def test_a_full_disk_costs_logs_and_not_the_position(tmp_path):
    mounted = 'mount -t tmpfs -o size=256k tmpfs "$1" && exec "$2" -c "$3" "$1"'
    if subprocess.run(["unshare", "-rm", "true"], capture_output=True).returncode:
        pytest.skip("this system allows no mount namespace, in which to make a small disk")
    command = ["unshare", "-rm", "sh", "-c", mounted, "sh", tmp_path, sys.executable, ON_A_FULL_DISK]
    seen, events, logged_s = json.loads(subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE).stdout)

    assert seen == [[None, False] if second == 30 else [second, True] for second in range(60)]
    assert events == ["output_failed", "output_restored"]
    assert 40 not in logged_s and logged_s[-10:] == list(range(50, 60))


def test_a_serial_adapter_that_is_unplugged_is_not_replaced_by_a_file():
    absent = Path(f"/dev/ttyNTNFIX{os.getpid()}")
    with service(None, nmea_file=absent) as outputs:
        outputs.feed(fix_at(1))
        (event,) = outputs.take_events()
    assert str(absent) in event.text and not absent.exists()

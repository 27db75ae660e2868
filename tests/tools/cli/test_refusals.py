"""A command that is refused says why in one line, and leaves every file as it was."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.support.iq_forms import write_sigmf
from tests.support.processes import ntnfix, status_of

STORED_RUN = Path(__file__).parents[2] / "data/format_1"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(STORED_RUN, tmp_path / "run1")
    write_sigmf(tmp_path / "pass", np.ones(2000, np.float32).tobytes())
    rows = (STORED_RUN / "observables.jsonl").read_text().splitlines(keepends=True)
    (tmp_path / "backwards.jsonl").write_text("".join([*rows, rows[0]]))
    monkeypatch.chdir(tmp_path)
    return tmp_path


def files_in(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("nav run1 --out run1 --overwrite", "is an input of this run"),
        ("nav backwards.jsonl --nmea-file backwards.jsonl --overwrite", "is an input of this run"),
        ("monitor run1/fixes.jsonl --out ./run1/ --overwrite --no-monitor", "is an input of this run"),
        ("demo --config run1/config.toml --out run1 --overwrite", "is an input of this run"),
        ("rx pass.sigmf-data --record pass --overwrite", "is an input of this run"),
        ("run pass --record pass.sigmf-meta --overwrite", "is an input of this run"),
        ("nav backwards.jsonl --out run1 --overwrite", "row 6: time_s runs backwards"),
        ("nav run1 --out new --nmea-file new/fixes.jsonl", "one of the run's own files"),
        ("nav run1 --out=", "--out: it is empty"),
        ("nav run1/fixes.jsonl", "this is no observable"),
        ("nav udp://127.0.0.1:1", "tcp:// or ipc://"),
        ("monitor run1/observables.jsonl --no-monitor", "this is no fix"),
        ("demo --record-all", "needs --record"),
        ("demo --record-all --record pass --overwrite --speed max", "needs a live stream"),
        ("demo --neighbors", "did you mean --neighbours?"),
        ("scan pass --center-frequency 3619.2", "write 3619.2e6"),
    ],
)
def test_a_refusal_is_one_line_and_changes_no_file(folder, capsys, command, cause):
    before = files_in(folder)

    status = status_of(*command.split())

    output = capsys.readouterr()
    (line,) = output.err.splitlines()
    assert (status, output.out) == (2, "")
    assert cause in line
    assert files_in(folder) == before


def test_an_input_that_a_worker_refuses_does_not_cost_the_earlier_run(folder):
    before = files_in(folder)

    done = ntnfix("run", "missing.cf32", "--out", "run1", "--overwrite", "--no-monitor")

    assert done.returncode == 2
    assert files_in(folder) == before


def test_a_crash_is_told_apart_from_finding_nothing(folder, monkeypatch, capsys):
    monkeypatch.setattr("ntnfix.nav.navigator.Navigator.step", lambda *_: 10.0**400)

    assert status_of("nav", "run1/observables.jsonl") == 3
    assert "OverflowError" in capsys.readouterr().err

"""Files that version 1 of each format left on users' disks. They are never made again."""

import json
from pathlib import Path

import numpy as np
import pytest
from sigmf import sigmffile

from ntnfix.tools.runtime.config import load_config
from tests.support.processes import json_lines, json_lines_in_process

FORMAT_1 = Path(__file__).parents[1] / "data/format_1"
FORMAT_1_1 = FORMAT_1.with_name("format_1_1")


def logged_fixes():
    return [json.loads(line) for line in (FORMAT_1 / "fixes.jsonl").read_text().splitlines()]


def test_a_configuration_opens():
    config = load_config(FORMAT_1 / "config.toml")

    assert (config.sim.lat_deg, config.nav.height_m, config.run.speed) == (45.8, 0, "max")


def test_a_log_is_replayed_whole():
    replayed = json_lines_in_process("monitor", FORMAT_1, "--no-monitor", "--speed", "max")

    for old, new in zip(logged_fixes(), replayed, strict=True):
        del old["format_version"]
        assert old.items() <= new.items()


def test_logged_observables_are_solved_again():
    last = json_lines_in_process("nav", FORMAT_1, "--config", FORMAT_1 / "config.toml")[-1]

    assert last["lat_deg"] == pytest.approx(logged_fixes()[-1]["lat_deg"], abs=0.02)


def test_a_recording_is_replayed_with_its_ephemeris():
    last = json_lines("run", FORMAT_1 / "pass.sigmf.xz", "--no-monitor")[-1]

    assert (last["time_s"], last["sat_id"], last["status"]) == (2, 474, "ambiguous")


def test_a_recorded_access_is_replayed_with_its_ranges_and_gives_the_same_preambles(tmp_path):
    """Extension 1.1.0 has acknowledgements in place of slots. The figures are that release's."""
    flags = "--no-monitor", "--out", tmp_path / "log", "--uplink", tmp_path / "up"
    fixes = json_lines("run", FORMAT_1_1 / "access.sigmf.xz", *flags)

    assert [(fix["access"], fix["access_attempts"]) for fix in fixes[-2:]] == [("connected", 2)] * 2
    logged = [json.loads(line) for line in (tmp_path / "log/observables.jsonl").read_text().splitlines()]
    advances_us = [one["timing_advance_us"] for one in logged if one.get("timing_advance_us")]
    assert advances_us == pytest.approx([8093.643, 8091.282], abs=0.03)
    old, new = sigmffile.fromfile(FORMAT_1_1 / "uplink"), sigmffile.fromfile(tmp_path / "up")
    assert new.get_captures() == old.get_captures()
    assert np.allclose(new.read_samples(), old.read_samples(), atol=1e-5)

"""The main job, through the real processes."""

import os
import signal

import psutil
import pytest
from pydantic_core import to_json

from ntnfix.ntn_core.geometry.geodesy import horizontal_distance_m
from ntnfix.ntn_core.messages.codec import to_map
from ntnfix.ntn_core.messages.records import Fix
from ntnfix.ntn_core.messages.sockets import Endpoints
from ntnfix.tools.cli.commands.demo import demo_jobs
from ntnfix.tools.runtime.chain import run_chain
from ntnfix.tools.runtime.config import Config, informed
from tests.support.processes import PATIENCE_S, Running, json_lines, json_lines_in_process

FAST = ("--speed", "max", "--no-monitor")
PAPERS_ERROR_M = 2830


def test_the_demo_beats_the_paper_through_handovers():
    lat_deg, lon_deg, seed = -33.9, -70.7, 2  # the scenes of test_faults.py play at the default site
    fixes = json_lines(
        "demo", "--lat", lat_deg, "--lon", lon_deg, "--height", 0, "--seed", seed, "--duration", 600, *FAST
    )

    last = fixes[-1]
    error_m = horizontal_distance_m(last["lat_deg"], last["lon_deg"], lat_deg, lon_deg)
    assert [fix["time_s"] for fix in fixes] == list(range(int(fixes[0]["time_s"]), 600))
    assert (last["status"], last["stage"]) == ("fix", "J3")
    assert len({fix["sat_id"] for fix in fixes} - {None}) >= 2
    assert error_m < min(PAPERS_ERROR_M / 10, 2 * last["radius95_m"])
    assert last["error_m"] == pytest.approx(error_m)


def test_a_seed_gives_the_same_fixes_in_three_processes_as_in_one_and_from_the_log(tmp_path):
    printed = json_lines("demo", "--seed", 3, "--duration", 40, "--out", tmp_path, *FAST)
    config = informed(Config(sim={"seed": 3}))
    records = run_chain(config.sim, config.rx, config.nav, 40)
    replayed = json_lines_in_process("nav", tmp_path)

    assert printed[-1]["status"] == "fix"
    assert printed == [to_map(record) for record in records if isinstance(record, Fix)]
    assert replayed == [fix | {"error_m": None} for fix in printed]


def test_the_receiver_and_the_navigator_are_told_the_same_whatever_the_truth():
    def told(**sim):
        jobs = demo_jobs(informed(Config(sim=sim)), Endpoints())
        return {role: to_json(job).decode() for role, job in jobs.items()}

    here = told(lat_deg=10, lon_deg=20, seed=1)
    there = told(
        lat_deg=-50,
        lon_deg=-120,
        seed=2,
        clock={"offset_ppm": 3},
        faults=[{"kind": "blockage", "start_s": 5, "duration_s": 5}],
    )

    assert here["source"] != there["source"]
    assert (here["rx"], here["nav"]) == (there["rx"], there["nav"])
    assert Endpoints().truth in here["source"]
    assert Endpoints().truth not in here["rx"] + here["nav"]


def all_gone(workers):
    def running(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    for _ in range(PATIENCE_S):
        if not any(map(running, workers)):
            return True
        psutil.wait_procs(workers, timeout=1)
    return False


@pytest.mark.parametrize(
    ("victim", "number", "status"),
    [
        ("main", signal.SIGINT, 0),
        ("main", signal.SIGKILL, -9),
        ("rx", signal.SIGKILL, 3),
        ("nav", signal.SIGTERM, 3),
    ],
)
def test_no_process_is_left_behind(victim, number, status):
    with Running("demo", "--array", "dish", "--json", *FAST) as demo:  # a dish has no sky to search
        demo.until(lambda fix: True)
        pids = demo.children()
        workers = [psutil.Process(pid) for pid in pids.values()]

        os.kill(pids.get(victim, demo.process.pid), number)

        assert demo.wait() == status
    assert set(pids) == {"source", "rx", "nav"}
    assert all_gone(workers)
    assert "Traceback" not in "".join(demo.errors)
    assert any("the others are stopped" in line for line in demo.errors) == (status == 3)


def test_every_sample_streamed_in_real_time_leads_to_a_fix():
    with Running("demo", "--speed", 1, "--array", "hybrid", "--no-monitor", "--json") as demo:
        fix = demo.until(lambda fix: fix["status"] == "fix")

        assert demo.stop() == 0
    assert fix["error_m"] < 2 * fix["radius95_m"]

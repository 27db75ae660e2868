"""Each check of the fault campaign passes on a made-up run that behaves, and fails on one that does not."""

from dataclasses import replace
from functools import partial

import pytest

from ntnfix.ntn_core.messages.records import Event, Fix, Observable, TrueSatellite, Truth
from ntnfix.sim_source.settings import SimSettings
from ntnfix.tools.study.experiments.faults import checks
from ntnfix.tools.study.experiments.faults.campaign import SCENES
from ntnfix.tools.study.experiments.history import History

SPAN = checks.FaultSpan(19.5, 39.5, 60)
DEGREES_PER_METRE = 1 / 111_319.49
OVERHEAD = {"sat_x_m": 6_378_137 + 1_199_169.8, "sat_y_m": 0, "sat_z_m": 0}  # 4 ms away
OVERHEAD |= {"sat_vx_mps": 0, "sat_vy_mps": 0, "sat_vz_mps": 7000}
ELLIPSE = {"sigma_major_m": 8.0, "sigma_minor_m": 8.0}
UNPLACED = {"status": "none", "lat_deg": None, "lon_deg": None, "radius95_m": None}
OUTAGE = partial(checks.outage, max_coast_s=10)
CLOCK = partial(checks.clock_event, must_report=True)
MOVED = partial(checks.noticed, code="moved")
SIDE_LOBE = partial(checks.side_lobe, jump_deg=-3.2)


def run(event=None, fix=lambda t: {}, seen=lambda t: {}):
    """A minute at 0° 0°. `fix` and `seen` give the fields to change at each second; None drops the record."""
    records = [Event(21.0, event, "")] if event else []
    for t in map(float, range(60)):
        records.append(
            Truth(t, 0, 0, 0, (TrueSatellite(7, True, 0, 90, 60, 1e6, 0, 76, 8000, path_m=1_199_169.8),))
        )
        records.append(replace(Fix(t, "fix", "J3", 0.0, 0.0, 0.0, 20.0, **ELLIPSE), **fix(t)))
        if seen(t) is not None:
            records.append(replace(Observable(t, 7, 0, 90, 60, 1e6, 0, cn0_dbhz=75.5, **OVERHEAD), **seen(t)))
    return History.of(records)


def during(changes, start=20, end=40):
    return lambda t: changes if start <= t < end else {}


def off_by(metres):
    return {"lon_deg": metres * DEGREES_PER_METRE}


def coast(t, growth=1.0):
    if 30 <= t < 40:
        return UNPLACED
    return {"status": "coasting", "radius95_m": 20 + growth * (t - 19)} if 20 <= t < 30 else {}


def converging(t, from_m):
    return off_by(from_m) | {"sigma_major_m": 100.0, "radius95_m": 230.0} if t < 25 else {}


@pytest.mark.parametrize(
    ("check", "history", "met"),
    [
        (OUTAGE, run(fix=coast, seen=during(None)), True),
        (OUTAGE, run(fix=coast, seen=during(None, end=41)), False),
        (OUTAGE, run(fix=partial(coast, growth=0), seen=during(None)), False),
        (OUTAGE, run(seen=during(None)), False),
        (checks.late_start, run(), False),
        (checks.tone, run("jammer", seen=during({"cn0_dbhz": 74.6})), True),
        (checks.tone, run("jammer", seen=during({"cn0_dbhz": 74.4})), False),
        (checks.tone, run("jammer", seen=during(None)), False),
        (checks.jammer, run(), False),
        (checks.jammer, run("jammer", seen=during({"sat_id": 8}, end=21)), False),
        (CLOCK, run("clock_step", during(off_by(5))), True),
        (CLOCK, run("clock_step", during(off_by(25))), False),
        (CLOCK, run("clock_step", during(off_by(15))), False),  # inside the radius, but for no reason
        (CLOCK, run("clock_step", partial(converging, from_m=-100)), True),
        (CLOCK, run("clock_step", partial(converging, from_m=-500)), False),
        (CLOCK, run(), False),
        (CLOCK, run("clock_step", during({"sigma_major_m": None}, end=60)), False),
        (CLOCK, run("clock_step", during({"radius95_m": None})), False),
        (checks.bad_sib19, run("sib19_rejected", seen=during({"sat_x_m": None})), True),
        (checks.bad_sib19, run("sib19_rejected", seen=during({"sat_x_m": None}, end=60)), False),
        (MOVED, run("moved", during(UNPLACED, start=45, end=57)), False),
        (partial(checks.clock_event, must_report=False), run("moved"), False),
        (checks.bad_sib19, run("sib19_rejected"), True),
        (checks.bad_sib19, run("sib19_rejected", seen=during({"sat_x_m": OVERHEAD["sat_x_m"] + 20})), False),
        (checks.bad_sib19, run("sib19_rejected", during(off_by(5000))), False),
        (checks.bad_sib19, run("sib19_rejected", during({"status": "coasting"}, end=60)), False),
        (checks.ends_well, run(fix=during(off_by(50) | {"radius95_m": 60.0}, end=60)), True),
        (checks.ends_well, run(fix=during(off_by(110) | {"radius95_m": 200.0}, end=60)), False),
        (MOVED, run("moved"), True),
        (MOVED, run(fix=during({"radius95_m": 600.0})), False),  # a wider radius is no report
        (MOVED, run("restart"), False),
        (MOVED, run("cause_unknown"), True),
        (MOVED, run("moved", during(off_by(30), end=57)), False),  # it holds for the last seconds only
        (MOVED, run("moved", during(off_by(30), end=60)), False),  # within three radii is not within one
        (MOVED, run("moved", during(off_by(22), start=0, end=60)), True),  # but it was as far out before
        (SIDE_LOBE, run(seen=during({"elevation_deg": 56.8}, start=22)), True),
        (SIDE_LOBE, run(), False),  # the beam stayed on the side lobe
        (SIDE_LOBE, run(seen=during({"elevation_deg": 56.8}, end=60)), False),
        (SIDE_LOBE, run(seen=during({"elevation_deg": None})), False),
        (MOVED, run(), False),
        (MOVED, run("moved", during(off_by(500), end=60)), False),
    ],
)
def test_a_check_tells_good_from_bad(check, history, met):
    outcome = check(history, SPAN)

    assert outcome.met == met, outcome.seen


@pytest.mark.parametrize("name", SCENES)
def test_the_simulator_accepts_every_scene(name):
    faults = [trial.fault for trial in SCENES[name].trials if trial.fault]

    assert len(SimSettings(**SCENES[name].tables({})["sim"]).faults) == len(faults)

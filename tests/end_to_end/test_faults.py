"""The fault campaign's scenes, from IQ."""

import fcntl
import os
import pickle
from functools import cache

import pytest
import tomli_w

from ntnfix.tools.outputs.replay import read_run
from ntnfix.tools.study.experiments.faults.campaign import SCENES
from ntnfix.tools.study.experiments.faults.part import MOST_FAR_OUTSIDE_PERCENT
from ntnfix.tools.study.experiments.history import History, chain_records
from ntnfix.tools.study.framework.scoring import share_percent
from tests.support.processes import ntnfix

# Here the first satellite is near the zenith, where the sky search begins.
SITE = {"lat_deg": 45.8, "lon_deg": 8.6, "height_m": 0.0, "seed": 0}
# The study plays them all. The five-minute blockage differs from the shorter one only in its minutes of sky
# search, and a wrong height concerns only the navigator, whose own tests have it.
PLAYED = [name for name in SCENES if name not in ("long outage", "wrong height")]
# Its losses and damaged messages must cross the sockets. One process plays the others alike, and sooner.
THROUGH_THE_PROCESSES = "interference"


def records_of(name, folder):
    tables, duration_s = SCENES[name].tables(SITE), SCENES[name].duration_s + 1
    if name != THROUGH_THE_PROCESSES:
        return chain_records(tables, duration_s)
    config, out = folder / f"{name}.toml", folder / name
    config.write_text(tomli_w.dumps(tables))
    flags = ["--speed", "max", "--duration", duration_s, "--no-monitor", "--json"]
    done = ntnfix("demo", "--config", config, "--out", out, *flags)
    assert done.returncode == 0, done.stderr
    return read_run(out)


@pytest.fixture(scope="module")
def history_of(tmp_path_factory):
    # Parallel workers share each run: the first to need it makes it.
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    @cache
    def play(name):
        kept = base / f"{name}.pickle"
        with kept.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not kept.exists():
                kept.write_bytes(pickle.dumps(History.of(records_of(name, base))))
        return pickle.loads(kept.read_bytes())

    return play


@pytest.mark.parametrize(
    ("scene", "trial"),
    [pytest.param(name, trial, id=trial.name) for name in PLAYED for trial in SCENES[name].trials],
)
def test_what_must_happen_does(history_of, scene, trial):
    outcome = trial.check(history_of(scene), trial.span)

    assert outcome.met, f"{trial.must}, but: {outcome.seen}"


def test_the_error_is_hardly_ever_beyond_three_radii(history_of):
    summaries = [history_of(name).score().summary() for name in PLAYED]

    assert share_percent(summaries, count="far_outside") <= MOST_FAR_OUTSIDE_PERCENT

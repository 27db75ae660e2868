import csv
import math

import numpy as np
import pytest

import ntnfix
from ntnfix.ntn_core.geometry.geodesy import horizontal_distance_m
from ntnfix.tools.runtime.config import validated
from ntnfix.tools.runtime.measures import percentiles
from ntnfix.tools.runtime.simulation import prepared
from ntnfix.tools.sweep import runner, runs
from ntnfix.tools.sweep.cases import cases_of
from ntnfix.tools.sweep.settings import SweepSettings
from ntnfix.tools.sweep.summary import summarise
from tests.support import processes


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def in_process(monkeypatch):
    def run_jobs(jobs, folder, **_):
        return {job.key: job.function(**job.arguments) for job in jobs}

    monkeypatch.setattr(runner, "run_jobs", run_jobs)


def test_a_sweep_shows_what_was_varied_and_resumes(tmp_path):
    command = "sweep", "--vary", "sim.access.power_dbm=-50,33", "--sites", 1, "--duration", 8, "--workers", 1

    first = processes.ntnfix(*command, "--out", tmp_path)
    written = {path.name: path.read_bytes() for path in tmp_path.glob("*.*")}
    again = processes.ntnfix(*command, "--out", tmp_path)

    assert first.returncode == 0, first.stderr
    weak, strong = rows(tmp_path / "summary.csv")
    assert (weak["sim.access.power_dbm"], weak["runs"], weak["connected_share"]) == ("-50", "1", "0.0")
    assert (weak["connect_median_s"], strong["connected_share"]) == ("inf", "1.0")
    assert 0 < float(strong["connect_median_s"]) < 8
    assert "2 jobs were finished earlier" in again.stderr
    assert written == {path.name: path.read_bytes() for path in tmp_path.glob("*.*")}
    last = rows(tmp_path / "runs.csv")[-1]
    site = {key: float(last[key]) for key in ("lat_deg", "lon_deg")} | {"seed": int(last["seed"])}
    alone = ntnfix.run(8, scenario="ka-leo-1200", sim=site | {"height_m": 0})
    score = ntnfix.score(alone.fixes, alone.truths)
    assert float(last["error_median_m"]) == pytest.approx(score.error_median_m, rel=1e-3)
    assert float(last["availability"]) == score.availability


def test_a_run_that_fails_is_counted_and_a_users_text_stays_text(tmp_path, monkeypatch, in_process):
    def crash(config, duration_s):
        yield ntnfix.Fix(0.0, "fix", "J0", 1.0, 2.0, radius95_m=10.0, error_m=20.0)
        raise OverflowError("<img src=x>")

    monkeypatch.setattr(runs, "simulated_records", crash)

    runner.run_sweep(SweepSettings(sites=3, directory=tmp_path), cases_of((), None, (), None))

    (summary,) = rows(tmp_path / "summary.csv")
    assert (summary["runs"], summary["failed"], summary["outside_share"]) == ("3", "3", "1.0")
    assert float(summary["availability"]) == 1 / 120
    assert rows(tmp_path / "runs.csv")[2]["failure"] == "OverflowError: <img src=x>"
    assert "<img src=x>" not in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("vary", "cause"),
    [
        (["sim.snr=1,2"], "did you mean sim.snr_db"),
        (["sim.snr_db=1,loud"], "sim.snr_db should be a valid number"),
        (["sim.snr_db=1,,2"], "no empty value"),
        (["sim.snr_db"], "KEY=A,B"),
        (["sim.snr_db=1,1.0"], "the same value twice"),
        (["sim.snr_db=1", "sim.snr_db=2"], "twice"),
        (["sim.errors.kind=1"], "not a table"),
        (["monitor.port=1,2"], "no effect on a sweep"),
        (["scenario=ka-geo,mars"], "no scenario 'mars'"),
        (["sim.constellation.orbits=absent.tle"], "absent.tle"),
    ],
)
def test_a_wrong_key_or_value_is_refused_before_anything_runs(tmp_path, vary, cause):
    with pytest.raises(ntnfix.InputError, match=cause):
        runner.run_sweep(SweepSettings(directory=tmp_path / "out"), cases_of(vary, None, (), None))

    assert not (tmp_path / "out").exists()


def test_a_varied_key_that_does_nothing_is_named(tmp_path, monkeypatch, caplog, in_process):
    monkeypatch.setattr(runs, "simulated_records", lambda config, duration_s: ())
    cases = cases_of(["sim.array=dish,analog", "sim.antenna.phase_bits=3"], None, (), None)

    runner.run_sweep(SweepSettings(sites=1, directory=tmp_path), cases)

    assert "sim.antenna.phase_bits. That needs an array. This holds for 1 of 2" in caplog.text


def test_a_key_of_the_uplink_is_named_where_nothing_is_sent(tmp_path, monkeypatch, caplog, in_process):
    monkeypatch.setattr(runs, "simulated_records", lambda config, duration_s: ())
    cases = cases_of(["rx.access=true,false", "rx.access_policy=search,wait"], None, (), None)

    runner.run_sweep(SweepSettings(sites=1, directory=tmp_path), cases)

    assert "rx.access_policy. That needs rx.access. This holds for 1 of 4" in caplog.text


def test_another_programs_files_are_not_replaced(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")

    with pytest.raises(ntnfix.InputError, match="would be replaced"):
        runner.run_sweep(SweepSettings(directory=tmp_path), cases_of((), None, (), None))


def test_values_may_be_lists_words_or_unset():
    cases = cases_of(["nav.start=[1,2,3e3], none", "sim.array=dish,'omni'"], None, (), None)

    assert [(case.config.nav.start, case.config.sim.array) for case in cases] == [
        ((1, 2, 3000), "dish"),
        ((1, 2, 3000), "omni"),
        (None, "dish"),
        (None, "omni"),
    ]


def test_a_rough_position_is_drawn_evenly_from_its_disc():
    sims = ({"lat_deg": 80, "lon_deg": 180, "seed": n, "position_known_within_m": 45e3} for n in range(200))
    starts = [prepared(validated({"sim": sim})).nav.start for sim in sims]

    offsets_m = np.array([horizontal_distance_m(*start[:2], 80, 180) for start in starts])

    assert offsets_m.max() < 45e3
    assert np.mean(offsets_m < 45e3 / math.sqrt(2)) == pytest.approx(0.5, abs=0.1)


def test_percentiles_of_counted_values_are_numpys():
    values, counts = np.array([7.0, 2.5, 1.0, 9.0]), np.array([2, 0, 3, 1])

    assert percentiles(values, (50, 95), counts) == pytest.approx(
        np.percentile(np.repeat(values, counts), (50, 95))
    )


def test_the_intervals_hold_the_true_value_as_often_as_they_say(monkeypatch):
    monkeypatch.setattr("ntnfix.tools.sweep.summary._RESAMPLES", 100)
    random, held = np.random.default_rng(1), 0
    counts = dict.fromkeys(("seconds", "fixes", "with_radius", "outside", "preambles", "stray_preambles"), 1)
    for _ in range(100):
        # A run's epochs share its error, and are no independent samples.
        sample = [
            counts | {"connect_s": 1.0, "errors_m": [error_m], "error_counts": [50]}
            for error_m in random.lognormal(size=20)
        ]
        _, low, high = summarise(sample)["error_median_m"]
        held += low <= 1 <= high

    assert 85 <= held < 100

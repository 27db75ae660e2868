import json
import socket
from threading import current_thread, main_thread

import pytest
from distributed import LocalCluster

from ntnfix.ntn_core.errors import InputError
from ntnfix.tools.study.experiments.paper.bounds import monte_carlo
from ntnfix.tools.study.framework import jobs
from ntnfix.tools.study.framework.jobs import Job, run_jobs
from ntnfix.tools.study.runner import run_study
from ntnfix.tools.study.settings import StudySettings
from tests.support.browser import chromium

JOBS = [Job(monte_carlo, {"snr_db": 0, "trials": 5, "seed": seed}, cost_s=-seed) for seed in range(3)]


def quick_study(folder, **settings):
    return run_study(StudySettings(directory=folder, parts=("paper",), quick=True, **settings))


def tables(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.csv")}


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    return quick_study(tmp_path_factory.mktemp("study"), workers=2)


def test_the_report_has_every_figure_and_table_of_the_paper(report):
    page = report.read_text()

    for title in (
        "Figure 2",
        "Figure 3",
        "Figure 5",
        "Figure 6",
        "Figure 7",
        "Figure 12",
        "Figure 13",
        "Figure 14",
    ):
        assert f"<h3>{title}:" in page
    assert {"table4-best.csv", "table4-nominal.csv", "table4-worst.csv", "table5.csv"} <= set(
        tables(report.parent)
    )
    assert "ntnfix study --parts faults" in page
    assert 'class="badge met"' not in page  # runs this short decide nothing


def test_a_browser_draws_every_plot_with_nothing_from_outside(report):
    with chromium() as browser:
        page, faults = browser.new_page(), []
        page.on("pageerror", faults.append)
        page.on(
            "request",
            lambda request: request.url.startswith(("file:", "data:")) or faults.append(request.url),
        )
        page.goto(report.as_uri(), timeout=0)

        assert page.locator(".plot:has(.trace, .hm)").count() == page.locator(".plot").count() > 40
        assert faults == []


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    # Dask would otherwise learn its own address from the route to a public one.
    monkeypatch.setattr("distributed.utils._get_ip", lambda *_, **__: "127.0.0.1")
    no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        host="127.0.0.1",
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        dashboard_address=None,
        scheduler_kwargs=no_dashboard,
        local_directory=tmp_path / "dask",
    ) as cluster:
        yield cluster


def test_a_cluster_gives_the_same_bytes(report, tmp_path, cluster):
    quick_study(tmp_path, scheduler=cluster.scheduler_address)

    assert tables(tmp_path) == tables(report.parent)


def test_a_worker_that_joins_late_with_other_code_gives_no_result(tmp_path, cluster, monkeypatch):
    ours = jobs.code_digest()
    monkeypatch.setattr(jobs, "_check_workers", lambda client: None)  # it was not yet there to be asked
    monkeypatch.setattr(jobs, "code_digest", lambda: ours if current_thread() is main_thread() else "other")

    with pytest.raises(InputError, match=r"worker at tcp://127\.0\.0\.1:\d+ .* another version"):
        run_jobs(JOBS, tmp_path, scheduler=cluster.scheduler_address)
    assert not list(tmp_path.glob("*.json"))


def test_a_scheduler_that_does_not_answer_is_bad_input(tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "_CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as deaf, pytest.raises(InputError, match="no Dask scheduler answers"):
        deaf.bind(("127.0.0.1", 0))
        run_jobs(JOBS, tmp_path, scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


def test_an_interrupted_run_goes_on_where_it_stopped(tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_jobs(JOBS, tmp_path, workers=1, on_done=interrupt)
    (kept,) = tmp_path.iterdir()
    kept.write_text(json.dumps({"version": 1, "content": "from the first run"}))
    (tmp_path / f"{JOBS[1].key}.json").write_text('{"version": 1, "cont')

    results = run_jobs(JOBS, tmp_path, workers=1)

    assert results[JOBS[0].key] == "from the first run"
    assert results[JOBS[1].key] == pytest.approx(monte_carlo(**JOBS[1].arguments))


def test_a_result_of_other_code_is_not_reused(monkeypatch):
    key = JOBS[0].key
    monkeypatch.setattr(jobs, "code_digest", lambda: "changed")

    assert Job(monte_carlo, JOBS[0].arguments).key != key


@pytest.mark.parametrize("given", [{"tracks": ["absent.gpx"]}, {"iridium": __file__}])
def test_a_bad_file_is_refused_before_any_work(tmp_path, given):
    with pytest.raises(InputError):
        quick_study(tmp_path / "out", **given)

    assert not (tmp_path / "out").exists()

import re
from pathlib import Path

import numpy as np
import pytest

import ntnfix
from ntnfix.ntn_core.geometry.geodesy import horizontal_distance_m


def test_the_examples_in_the_manual(shared, tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs/python.md").read_text()
    np.fromfile(shared / "ka-band/block.sigmf-data", "<i2").astype(np.float32).tofile(
        tmp_path / "capture.cf32"
    )
    monkeypatch.chdir(tmp_path)
    names = {}

    for example in re.findall(r"```python\n(.*?)```", manual, re.DOTALL):
        exec(example, names)

    last = names["fixes"][-1]
    assert horizontal_distance_m(last.lat_deg, last.lon_deg, -33.87, 151.21) < 2 * last.radius95_m < 200
    assert names["papers"][-1].radius95_m > 10 * last.radius95_m
    assert [(block.pci, block.sfn) for block in names["blocks"]] == [(134, 131)]
    assert names["result"].fixes[-1].access == "connected"
    assert names["coasting"].status == "coasting"
    assert names["fix"] == names["fixes"][29]
    medians_m = names["table"]["error_median_m"]
    assert medians_m["ntnfix"] < medians_m["the paper's"] < medians_m["mine"] < 50e3
    assert all(name in manual for name in ntnfix.__all__)


def test_a_second_without_a_sound_fix_is_unavailable():
    truths = [ntnfix.Truth(float(second), 0.0, 0.0, 0.0) for second in range(10)]
    north_deg = 1 / 110_574.3  # a metre at the equator
    fixes = [
        ntnfix.Fix(0.0, "none", "J0"),
        ntnfix.Fix(1.0, "ambiguous", "J0", 300 * north_deg, 0.0, radius95_m=400.0),
        ntnfix.Fix(2.0, "fix", "J0", 10 * north_deg, 0.0, radius95_m=5.0),
        ntnfix.Fix(2.3, "fix", "J0", 1.0, 0.0, radius95_m=5.0),
        ntnfix.Fix(3.0, "coasting", "J0", 20 * north_deg, 0.0, radius95_m=50.0),
        ntnfix.Fix(4.0, "fix", "J0", float("nan"), float("nan")),
    ]

    score = ntnfix.score(fixes, truths)

    assert (score.availability, score.outside_share) == (0.1, 1 / 3)
    assert (score.error_median_m, score.error_p95_m) == pytest.approx((20, 272), rel=1e-4)


def test_the_citation_names_this_version():
    assert f"\nversion: {ntnfix.__version__}\n" in (Path(__file__).parents[2] / "CITATION.cff").read_text()


def test_observables_measured_from_iq_can_be_solved():
    measured = ntnfix.simulate(20, from_iq=True, array="hybrid", lat_deg=10, lon_deg=20)

    last = ntnfix.solve(measured.observables, height_m=0)[-1]

    assert horizontal_distance_m(last.lat_deg, last.lon_deg, 10, 20) < 2 * last.radius95_m < 100e3


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ntnfix.simulate(10, latitude=3), "did you mean sim.lat_deg"),
        (lambda: ntnfix.run(10, sim={"latitude": 3}), "did you mean sim.lat_deg"),
        (lambda: ntnfix.run(10, outputs={"overwrite": True}), "outputs.overwrite has no effect"),
        (lambda: ntnfix.run(10, scenario="mars"), "no scenario"),
        (lambda: ntnfix.run(None), "duration_s"),
        (lambda: ntnfix.score([], []), "no truths"),
        (lambda: ntnfix.score([(1, 2)], [ntnfix.Truth(0, 0, 0, 0)]), "ntnfix.Fix"),
        (lambda: ntnfix.Navigator().update([]), "time_s"),
        (lambda: ntnfix.Navigator().update(ntnfix.Observable(1.0, 1), time_s=2), "one instant"),
        (lambda: ntnfix.simulate(-1), "duration_s"),
        (lambda: ntnfix.simulate(None), "duration_s"),
        (lambda: ntnfix.solve([{"time_s": 0}]), "Observable"),
        (lambda: ntnfix.solve(ntnfix.Pass([], [])), "not a Pass"),
        (lambda: ntnfix.scan(np.ones(9000, complex), None), "sample_rate_hz"),
        (lambda: ntnfix.solve([], estimator="j4"), "estimator"),
        (lambda: ntnfix.solve([ntnfix.Observable(2.0, 1), ntnfix.Observable(1.0, 1)]), "backwards"),
        (lambda: ntnfix.scan(np.ones(9000), 30.72e6), "complex"),
        (lambda: ntnfix.scan(np.ones(9000, complex), float("nan")), "sample_rate_hz"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ntnfix.InputError, match=cause):
        call()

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
    assert all(name in manual for name in ntnfix.__all__)


def test_observables_measured_from_iq_can_be_solved():
    measured = ntnfix.simulate(20, from_iq=True, array="hybrid", lat_deg=10, lon_deg=20)

    last = ntnfix.solve(measured.observables, height_m=0)[-1]

    assert horizontal_distance_m(last.lat_deg, last.lon_deg, 10, 20) < 2 * last.radius95_m < 100e3


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ntnfix.simulate(10, latitude=3), "did you mean sim.lat_deg"),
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

"""The measures of the part `worlds` fail when they should, and every world can be simulated."""

import math
from dataclasses import replace

import pytest

from ntnfix.nav.settings import NavSettings
from ntnfix.nav.solver import Solver
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.records import Event, Fix, TrueSatellite, Truth
from ntnfix.tools.study.experiments.history import History
from ntnfix.tools.study.experiments.worlds import limit
from ntnfix.tools.study.experiments.worlds.catalogue import WORLDS
from ntnfix.tools.study.experiments.worlds.measures import Measures, run_summary
from ntnfix.tools.study.experiments.worlds.part import experiments
from ntnfix.tools.study.experiments.worlds.runs import modelled_seconds, site_config
from ntnfix.tools.study.settings import StudySettings

DEGREES_PER_METRE = 1 / 111_319.49
TRUTH = Truth(0, 0, 0, 0, (TrueSatellite(7, True, 0, 90, 60, 1e6, 0, 76, 8000),))
GOOD = Fix(0, "fix", "J3", 0.0, 10 * DEGREES_PER_METRE, 0.0, 40.0, 8000.05, 0.1, 0.0, ("C2",), True, 7)
UNPLACED = {"lat_deg": None, "radius95_m": None}


def misses(world="plain", epochs=0, code=None, epoch_ms=0.5, **changes):
    """Score 200 good epochs, of which the last `epochs` have these changes."""
    fixes = [replace(GOOD, time_s=t, **changes if t >= 200 - epochs else {}) for t in range(200)]
    events = [Event(0.0, code, "")] if code else []
    run = run_summary(History(fixes, events=events, truths=dict.fromkeys(range(200), TRUTH)), 100, epoch_ms)
    return Measures.of(WORLDS[world], [run]).misses(WORLDS[world])


@pytest.mark.parametrize(
    ("given", "missed"),
    [
        ({}, []),
        ({"epochs": 60, "lon_deg": 21 * DEGREES_PER_METRE}, ["error"]),
        ({"epochs": 60, "radius95_m": 120.0}, ["radius"]),
        ({"epochs": 20, "radius95_m": 9.0}, []),
        ({"epochs": 21, "radius95_m": 9.0}, ["outside"]),
        ({"epochs": 2, "radius95_m": 3.0}, ["far outside"]),
        ({"epochs": 11, "timing_advance_us": 8000.14}, ["false Te"]),
        ({"epochs": 11, "timing_advance_us": 7995.9}, ["false offers", "false Te"]),
        ({"epochs": 11, "timing_advance_us": 8000.4, "meets_te_ntn": False}, []),
        (
            {"epochs": 11, "timing_advance_us": 8000.4, "meets_te_ntn": False, "prach_formats": ("B1", "C2")},
            ["false offers"],
        ),
        ({"epochs": 21, "prach_formats": (), "world": "real"}, []),
        ({"epochs": 139, **UNPLACED, "world": "repeater", "code": "not_a_satellite"}, []),
        ({"epochs": 138, **UNPLACED, "world": "repeater", "code": "not_a_satellite"}, ["refused"]),
        ({"epochs": 200, **UNPLACED, "world": "repeater"}, ["refused"]),
        (
            {"epochs": 200, **UNPLACED, "may_transmit": True, "world": "repeater", "code": "not_a_satellite"},
            ["refused"],
        ),
        ({"epochs": 200, **UNPLACED, "world": "mixes"}, ["error", "radius"]),
        ({"code": "not_a_satellite"}, ["diagnosis"]),
        ({"epochs": 11, "sat_id": 8}, ["false offers", "false Te"]),
        ({"epochs": 21, "prach_formats": ()}, ["C2 offered"]),
        ({"epochs": 60, "lat_deg": None, "radius95_m": None}, ["error", "radius"]),
        ({"code": "moved"}, ["moved", "diagnosis"]),
        ({"code": "network_loose"}, ["diagnosis"]),
        ({"code": "network_loose", "world": "time-5ms"}, []),
        ({"world": "precompensated-fixed"}, ["cause named"]),
        ({"epoch_ms": 1.1}, ["time"]),
    ],
)
def test_each_measure_can_fail_alone(given, missed):
    assert misses(**given) == missed


def test_the_navigator_is_told_nothing_of_a_world():
    plain = site_config(WORLDS["plain"], 1, 3).nav

    assert [
        name for name, world in WORLDS.items() if name != "mixes" and site_config(world, 1, 3).nav != plain
    ] == [
        "synchronised",
        "real-ocxo",
        "rt-aircraft",
        "rt-aircraft-swing",
    ]


def test_a_misspelt_world_is_refused():
    with pytest.raises(InputError, match=r"no world .*squnit.*the worlds are plain"):
        experiments(StudySettings(worlds=("squnit",)))


def test_the_navigators_own_sigma_lies_just_above_the_independent_limit():
    world, ratios = WORLDS[limit.WORLD], []
    for number in range(3):
        least = limit.least_errors(7, number, 500)
        config = site_config(world, 7, number)
        solver = Solver(NavSettings(height_m=0.0, network="loose"))
        for epoch, _ in modelled_seconds(world, config, 500):
            solver.update(epoch.time_s, epoch.observables)
        # The filter's own covariance: a fix's ellipse is widened to its radius.
        ratios.append(math.sqrt(solver.belief().covariance[:2, :2].trace()) / least["least_m"])
        assert least["without_radome_m"] < least["least_m"] / 2

    # A Gaussian's RMS is 1.2 to 1.5 times its median, and the navigator must also learn the temperature.
    assert all(1.2 < ratio < 2.5 for ratio in ratios), ratios

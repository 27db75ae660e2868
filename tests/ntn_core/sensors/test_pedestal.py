"""A dish's own azimuth and elevation, as the serving satellite's angles."""

import math
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import ntnfix
from ntnfix.ntn_core.geometry.geodesy import horizontal_distance_m
from ntnfix.ntn_core.messages.arrivals import ArrivalClock
from ntnfix.ntn_core.messages.dwells import DWELL, Batch, StreamInfo
from ntnfix.ntn_core.messages.records import Epoch, Observable, SensorReading
from ntnfix.ntn_core.sensors.feed import EpochSensors, SensorFeed
from ntnfix.ntn_core.sensors.settings import Mount
from ntnfix.rx.sensors.side_input import SensorInput
from ntnfix.rx.sensors.stabiliser import Stabiliser

HEARD = Epoch(5.0, (Observable(5.0, 1, pseudorange_rate_mps=0.0), Observable(5.0, 2, serving=False)))


def on_deck(time_s, mount_deg=0.0):
    """A ship's readings under a satellite that passes azimuth 300° and elevation 40° at 5 s."""
    heading, pitch, roll = 200 + time_s, 3 * math.sin(0.8 * time_s), 8 * math.cos(0.6 * time_s)
    azimuth, elevation = np.radians((300 + 0.3 * (time_s - 5), 40 + 0.4 * (time_s - 5)))
    north_east_down = (
        np.cos(elevation) * np.cos(azimuth),
        np.cos(elevation) * np.sin(azimuth),
        -np.sin(elevation),
    )
    bow, starboard, down = (
        Rotation.from_euler("ZYX", (heading, pitch, roll), True).inv().apply(north_east_down)
    )
    dish = math.degrees(math.atan2(starboard, bow)) - mount_deg, -math.degrees(math.asin(down))
    return SensorReading(
        time_s, "", heading, pitch, roll, antenna_azimuth_deg=dish[0], antenna_elevation_deg=dish[1]
    )


def by_navigator(readings):
    return EpochSensors(SensorFeed((), readings=readings), "ship").add_to(HEARD)[0].observables


def batch_of(readings):
    return Batch(0, 5500, np.empty(0, DWELL), np.empty((1, 0), np.complex64), sensors=tuple(readings))


def by_receiver(readings, mount_deg=0.0, **mount):
    stabiliser = Stabiliser(StreamInfo(1000.0, 2e10), Mount(heading_deg=mount_deg, **mount), "ship")
    stabiliser.to_local(batch_of(readings))
    return stabiliser.completed([HEARD])[-1].observables


def test_the_attitude_and_the_mount_are_taken_out():
    times_s = np.arange(0.03, 5.5, 0.1).tolist()
    for seen, neighbour in (
        by_navigator(map(on_deck, times_s)),
        by_receiver([on_deck(t, 30) for t in times_s], 30),
    ):
        assert (seen.azimuth_deg, seen.elevation_deg) == pytest.approx((300, 40), abs=0.02)
        assert 0.2 <= seen.elevation_sigma_deg < 0.25 < seen.azimuth_sigma_deg
        assert neighbour.azimuth_deg is None


@pytest.mark.parametrize(
    "spoilt",
    [
        lambda one: replace(one, roll_deg=None),
        lambda one: replace(one, gnss_steering="derived"),
        lambda one: replace(one, antenna_azimuth_deg=one.antenna_azimuth_deg + 10 * one.time_s),
    ],
    ids=["no attitude", "a satellite compass", "slewing"],
)
@pytest.mark.parametrize("measure", [by_navigator, by_receiver])
def test_a_direction_that_cannot_be_known_gives_no_angles(measure, spoilt):
    assert measure([spoilt(on_deck(k / 10)) for k in range(55)]) == HEARD.observables


@pytest.mark.parametrize("stabilised", [False, True])
def test_a_stabilised_mount_says_that_it_leaves_the_attitude_in_a_dishs_angles(caplog, stabilised):
    by_receiver([on_deck(k / 10) for k in range(55)], stabilised=stabilised)

    assert caplog.text.count("a dish must give true azimuth") == stabilised


def test_a_dish_that_we_point_is_no_witness():
    clock = ArrivalClock(live=False, real_time=False)
    clock.advance(0.0, 5.5, 0.0)
    (reading,) = (
        SensorInput(SensorFeed((), readings=[on_deck(1.0)]), pointing=True)
        .add_to(batch_of([]), clock)
        .sensors
    )
    assert reading.antenna_azimuth_deg is None and reading.heading_deg == 201
    with (
        pytest.raises(ntnfix.InputError, match="tracks=signal"),
        closing(SensorFeed(["rotctld://127.0.0.1:1"])),
    ):
        pass


def test_a_tracking_dish_gives_a_position_at_once_and_no_other_does(tmp_path, caplog):
    sky = ntnfix.simulate(10, seed=3)
    angles = dict.fromkeys(("azimuth_deg", "elevation_deg", "azimuth_sigma_deg", "elevation_sigma_deg"))
    bare = [replace(seen, **angles) for seen in sky.observables]

    def last_fix(column, tracking):
        rows = (f"{one.time_s},{one.azimuth_deg},{one.elevation_deg},{tracking}\n" for one in sky.observables)
        (tmp_path / "t").write_text(
            f"time_s,antenna_azimuth_deg,antenna_elevation_deg,{column}\n" + "".join(rows)
        )
        return ntnfix.solve(bare, sensors=tmp_path / "t", height_m=0)[-1]

    fix, truth = last_fix("antenna_tracking", "TRUE"), sky.truths[-1]
    assert fix.status == "fix"
    assert (
        horizontal_distance_m(fix.lat_deg, fix.lon_deg, truth.lat_deg, truth.lon_deg) < fix.radius95_m < 50e3
    )
    assert last_fix("antenna_tracking", 0) == last_fix("heave_m", "") == ntnfix.solve(bare, height_m=0)[-1]
    assert caplog.text.count("follows the signal") == 1

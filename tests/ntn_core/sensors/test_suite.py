"""Which sensors are believed, and what they say at an epoch."""

import math
from contextlib import closing

import pytest

from ntnfix.ntn_core.messages.records import Epoch, SensorReading
from ntnfix.ntn_core.sensors.feed import EpochSensors, SensorFeed
from ntnfix.ntn_core.sensors.suite import SensorSuite
from tests.support.sentences import SHIP_LOG


def yawing(time_s):
    """Two degrees to each side of north, so that every swing crosses 360°."""
    return round(2 * math.sin(0.8 * time_s), 2) % 360


def sail(seconds, **compasses):
    """Return the events, and the heading at each second. A compass gives None while it is silent."""
    suite, events, headings = SensorSuite("ship"), [], []
    for tick in range(5 * seconds):
        time_s = tick / 5
        given = [(name, compass(time_s)) for name, compass in compasses.items()]
        events += suite.take([SensorReading(time_s, n, h) for n, h in given if h is not None], time_s)
        if tick % 5 == 2:
            headings.append(suite.at_epoch(tick // 5).heading_deg)
    return [(round(event.time_s), str(event.code), event.text) for event in events], headings


FAULTS = {
    "has stopped": lambda time_s: None,
    "has frozen": lambda time_s: yawing(30),
    "has jumped": lambda time_s: yawing(time_s) + 40,
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_faulty_compass_is_named_replaced_and_taken_back(cause):
    def gyro(time_s):
        return FAULTS[cause](time_s) if 30 <= time_s < 50 else yawing(time_s)

    (dropped, restored), headings = sail(60, gyro=gyro, spare=yawing)
    assert 30 <= dropped[0] <= 33 and dropped[1] == "sensor_dropped" and f"'gyro' {cause}" in dropped[2]
    assert 50 <= restored[0] <= 51 and restored[1] == "sensor_restored"
    assert headings[34:] == pytest.approx([yawing(second) for second in range(34, 60)], abs=1e-6)


def test_a_drifting_compass_is_outvoted_by_two_and_disputed_by_one():
    def drifting(time_s):
        return yawing(time_s) + 0.25 * time_s

    events, headings = sail(40, gyro=drifting, second=yawing, third=yawing)
    assert [(time_s, text.split(",")[0]) for time_s, _, text in events] == [
        (25, "The sensor 'gyro' disagrees with the other sensors")
    ]
    assert headings[-1] == pytest.approx(yawing(39))
    events, headings = sail(40, gyro=drifting, second=yawing)
    assert len(events) == 2 and headings[-1] is None


def test_a_spike_and_a_steady_course_are_no_faults():
    events, headings = sail(30, gyro=lambda time_s: 200.0 if time_s == 10 else min(3 * time_s, 15.0))
    assert events == [] and headings[5:] == [15.0] * 25


def test_gnss_is_carried_to_the_epoch_and_expires():
    suite = SensorSuite("aircraft")
    suite.take(
        [SensorReading(t, "gnss", gnss_lat_deg=0.002 * t, gnss_lon_deg=180.0) for t in (0.3, 1.3)], 2.0
    )
    assert suite.at_epoch(2.0).gnss_lat_deg == pytest.approx(0.004)
    assert suite.at_epoch(3.0) == SensorReading(3.0, has_gnss=True)


def test_a_real_ships_three_sound_sensors_raise_no_alarm(shared):
    with closing(
        SensorFeed([str(shared / SHIP_LOG.format(name)) for name in ("s330", "seap", "gyr1")])
    ) as feed:
        sensors = EpochSensors(feed, "ship")
        epochs, events = zip(*(sensors.add_to(Epoch(float(second))) for second in range(300)), strict=True)
    assert not any(events)
    assert all(215 < epoch.sensors.heading_deg < 222 and epoch.sensors.gnss_lat_deg for epoch in epochs)

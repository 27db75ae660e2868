"""The receiver on a platform that pitches, from IQ."""

from collections import deque
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from ntnfix.ntn_core.geometry.geodesy import direction_cosines
from ntnfix.ntn_core.messages.dwells import DWELL, Batch, StreamInfo
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Aid, Epoch, Event, Prediction, SensorReading, Truth
from ntnfix.ntn_core.sensors.logs import SensorLog
from ntnfix.ntn_core.sensors.settings import Mount
from ntnfix.ntn_core.sensors.suite import SensorSuite
from ntnfix.rx.io.journal.recorded_batches import open_replay
from ntnfix.rx.io.journal.recorder import Recorder
from ntnfix.rx.io.settings import InputSettings, PointingSettings
from ntnfix.rx.loop import ReceiverLoop
from ntnfix.rx.sensors.prediction import AnglePredictor
from ntnfix.rx.sensors.rotator import RotatorAid
from ntnfix.rx.sensors.stabiliser import Stabiliser
from ntnfix.sim_source.terminal.sensors import Sensors
from ntnfix.sim_source.world import hull
from ntnfix.tools.runtime.chain import _LocalFrontEnd, run_chain
from ntnfix.tools.runtime.config import informed, validated
from tests.support.sentences import SHIP_LOG

EXACT = {"error_budget": {"mount_deg": 0}, "sensors": {"attitude_bias_deg": 0}}


def receive(duration_s, **sim):
    """Return the events, and each epoch's error of direction in degrees."""
    config = informed(validated({"sim": EXACT | sim}))
    records = list(run_chain(config.sim, config.rx, config.nav, duration_s))
    truths = {one.time_s: one.satellites[0] for one in records if isinstance(one, Truth)}

    def direction(seen):
        return np.array(direction_cosines(*np.radians((seen.azimuth_deg, seen.elevation_deg))))

    observables = [seen for one in records if isinstance(one, Epoch) for seen in one.observables]
    errors = [np.linalg.norm(direction(seen) - direction(truths[seen.time_s])) for seen in observables]
    return [one for one in records if isinstance(one, Event)], np.degrees(errors)


@pytest.mark.parametrize(
    "sim",
    [
        {"motion": "ship"},
        {"motion": "ship", "array": "hybrid", "mount": {"heading_deg": 135}},
        {"mount": {"heading_deg": 70, "pitch_deg": 30, "roll_deg": -10}},
    ],
    ids=["ship", "sub-arrays at an angle", "tilted mount"],
)
def test_angles_come_out_in_the_local_frame(sim):
    events, errors_deg = receive(12, **sim)
    assert len(errors_deg) >= 7 and errors_deg.max() < 0.2
    assert not [event for event in events if event.warning]


def test_the_beam_measures_the_attitude_sensors_latency():
    events, errors_deg = receive(
        20, motion="ship", sensors={"attitude_bias_deg": 0, "attitude_latency_s": 0.25}
    )
    (told,) = [event.text for event in events if event.code is EventCode.SENSOR_LATENCY]
    assert int(told.partition(" ms late")[0].split()[-1]) == pytest.approx(250, abs=50)
    assert errors_deg[-5:].max() < 0.1


def test_an_outage_is_not_held_against_the_sensor_when_it_returns():
    outage = {"kind": "sensor", "sensor": "attitude", "mode": "stopped", "start_s": 10, "duration_s": 8}
    events, errors_deg = receive(32, motion="ship", seed=5, faults=[outage])
    codes = [event.code for event in events if event.code.startswith("sensor_")]
    assert codes == [EventCode.SENSOR_DROPPED, EventCode.SENSOR_RESTORED]
    assert errors_deg[-5:].max() < 0.1


def test_without_an_attitude_sensor_it_says_why_the_beam_cannot_be_held():
    events, _ = receive(4, motion="ship", sensors={"attitude": False})
    (told,) = [event for event in events if event.code is EventCode.NO_ATTITUDE]
    assert told.warning and "ship's pitch or roll" in told.text and "1.6° wide" in told.text


def test_a_real_ships_pitch_is_predicted_from_one_reading_a_second(shared):
    """One unit's readings predict the other's a second ahead. Holding the last reading misses by 1.5° RMS."""
    truth, sensor = (
        [one for one in SensorLog(shared / SHIP_LOG.format(name)).readings() if one.pitch_deg is not None]
        for name in ("seap", "s330")
    )
    true_deg = CubicSpline([one.time_s for one in truth], [one.pitch_deg for one in truth])
    suite, predictor, misses_deg = SensorSuite("ship"), AnglePredictor(), []
    for reading in sensor:
        suite.take([reading], reading.time_s)
        predictor.follow(suite.for_steering("pitch_deg"))
        misses_deg.append(predictor.at(np.array([reading.time_s + 1]))[0] - true_deg(reading.time_s + 1))
    assert np.std(misses_deg[20:]) < 0.35


def test_a_rotator_is_pointed_in_the_frame_of_its_base():
    """Heading east with the bow 10° up, a satellite 40° high in the east is dead ahead and 30° up."""
    stabiliser = Stabiliser(StreamInfo(1e6), Mount(), "ship")
    reading = SensorReading(0.0, "attitude", heading_deg=90.0, pitch_deg=10.0, roll_deg=0.0)
    stabiliser.to_local(
        Batch(0, 1000, np.empty(0, DWELL), np.empty((1, 0), np.complex64), sensors=(reading,))
    )
    rotator = RotatorAid(stabiliser, PointingSettings(controller="rotctld"))
    aid = Aid(0.0, (Prediction(1, np.cos(np.radians(40)), 0.0, *[0.0] * 8),))
    (told,) = rotator.due(aid, 0.0).predictions
    assert (told.u, told.v) == pytest.approx((0.0, np.cos(np.radians(30))))
    assert rotator.due(None, 0.05) is None and rotator.due(None, 0.2) is not None


@pytest.mark.parametrize("array", ["analog", "hybrid"])
def test_a_recording_of_a_ship_replays_exactly(tmp_path, array):
    config = informed(validated({"sim": {"motion": "ship", "array": array}}))
    front_end = _LocalFrontEnd(config.sim, 4.0, deque())
    live, loop = [], ReceiverLoop(front_end, config.rx)
    with closing(Recorder(tmp_path / "ship", front_end.info)) as recorder:
        for batch in loop.batches():
            records, keep = loop.process(batch)
            recorder.write(batch, keep)
            live += [record for record in records if isinstance(record, Epoch)]
    with closing(open_replay(tmp_path / "ship.sigmf-meta", InputSettings())) as replay:
        loop = ReceiverLoop(replay, config.rx)
        replayed = [
            one for batch in loop.batches() for one in loop.process(batch)[0] if isinstance(one, Epoch)
        ]
    assert replayed == live and live[-1].observables and live[-1].sensors.pitch_deg


def test_a_sensor_with_reversed_signs_is_named_and_dropped(monkeypatch):
    sound = Sensors.readings

    def reversed_tilt(sensors, until_s):
        return [
            replace(one, pitch_deg=-one.pitch_deg, roll_deg=-one.roll_deg)
            if one.source == "attitude"
            else one
            for one in sound(sensors, until_s)
        ]

    monkeypatch.setattr(Sensors, "readings", reversed_tilt)
    # Half the usual swell, so that the beam's own loop can keep the lock.
    monkeypatch.setattr(
        hull, "_SWELL", {name: (rms / 2, period_s) for name, (rms, period_s) in hull._SWELL.items()}
    )
    events, _ = receive(24, motion="ship")
    (dropped,) = [event.text for event in events if event.code is EventCode.SENSOR_DROPPED]
    assert "'attitude'" in dropped and "sign" in dropped and "pitch and roll" in dropped

from ntnfix.ntn_core.messages.records import Event, ReceiverStatus, SensorReading
from ntnfix.tools.monitor.situation import Situation
from tests.support.synthetic_run import fix_at


def standing_after(situation, *records):
    for record in records:
        situation.feed(record)
    return [warning.code for warning in situation.warnings.all]


def test_each_sensor_stands_dropped_until_it_is_restored_itself():
    situation = Situation()
    dropped = [Event(1, "sensor_dropped", f"The sensor {name!r} has stopped.") for name in ("a", "b's")]

    assert len(standing_after(situation, *dropped)) == 2
    assert len(standing_after(situation, Event(2, "sensor_restored", "The sensor 'a' is sound again."))) == 1
    assert "b's" in situation.warnings.all[0].text


def test_a_warning_ends_with_its_cause_even_if_no_event_says_so():
    situation = Situation()
    raised = [ReceiverStatus(1, "tracking", jammer="tone"), Event(1, "no_attitude", "")]
    level = SensorReading(5, heading_deg=1.0, pitch_deg=0.0, roll_deg=0.0)

    assert standing_after(situation, *raised) == ["no_attitude", "jammer"]
    assert standing_after(situation, ReceiverStatus(4, "tracking"), level) == []
    assert set(situation.cleared) == {"no_attitude", "jammer"}


def test_a_restart_clears_the_navigators_warnings_and_not_the_disks():
    situation = Situation()
    standing_after(situation, Event(50, "output_failed", ""), fix_at(50, gnss="conflicts"))

    assert standing_after(situation, fix_at(1)) == ["output_failed"]
    assert situation.cleared["gnss_conflicts"].since_s == 50

import re
from pathlib import Path

from ntnfix.ntn_core.messages import wire
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Event


def test_the_manual_lists_every_code_once():
    manual = (Path(__file__).parents[3] / "docs/events.md").read_text()

    assert sorted(re.findall(r"^\| `(\w+)` \|", manual, re.M)) == sorted(EventCode)


def test_a_code_of_a_later_release_is_carried_unchanged():
    event = wire.record_in(wire.unpack(wire.pack("event", time_s=1.0, code="meteor", text="Duck.")))

    assert isinstance(event, Event)
    assert wire.unpack(wire.pack_record(event))["code"] == "meteor"

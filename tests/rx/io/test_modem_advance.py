import json

import pytest

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages import wire
from ntnfix.ntn_core.messages.records import Fix
from ntnfix.ntn_core.messages.uplink import ModemAdvance
from ntnfix.rx.io.feeds.sib19_feed import parse_frame

FIELDS = {"timing_advance_us": 9876.5, "pci": 7, "sfn": 1000, "subframe": 3}


@pytest.mark.parametrize(
    "frame",
    [
        json.dumps(FIELDS).encode(),
        json.dumps(FIELDS).encode("utf-8-sig") + b"\r\n\0",
        wire.pack("timing_advance", **FIELDS),
    ],
)
def test_a_modem_may_send_its_advance_beside_its_sib19(frame):
    assert parse_frame(frame) == ModemAdvance(9876.5, 7, 1000, 3)


def test_our_own_fix_is_not_taken_for_a_measurement():
    assert parse_frame(wire.pack_record(Fix(1.0, "fix", "J3", timing_advance_us=9876.5))) is None


@pytest.mark.parametrize("change", [{"timing_advance_us": 31}, {"timing_advance_us": "soon"}, {"sfn": 1024}])
def test_an_impossible_advance_is_refused_by_name(change):
    with pytest.raises(InputError, match=next(iter(change))):
        parse_frame(json.dumps(FIELDS | change).encode())

"""Whatever bytes come, a parser gives a sound value or an InputError: never another exception."""

import dataclasses
import json
import math
from contextlib import suppress

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ntnfix.nav.ephemeris.store import EphemerisStore
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.observables_file import read_epochs
from ntnfix.ntn_core.files.textfile import read_text
from ntnfix.ntn_core.files.texttable import numeric_table
from ntnfix.ntn_core.messages import codec, records, wire
from ntnfix.ntn_core.messages.dwells import DWELL, Plan
from ntnfix.ntn_core.nr.rrc import sib19
from ntnfix.rx.io.feeds.sib19_feed import open_sib19, parse_frame
from ntnfix.sim_source.world.track import load_track
from tests.support.broadcasts import Satellite

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SATELLITE = Satellite(11, transparent=True)
MESSAGE = SATELLITE.message(0.0, neighbours=[Satellite(pci, 0.1 * pci) for pci in range(5)])
ORBITAL = sib19.encode(sib19.Sib19(SATELLITE.config(9.0, elements=True)), wrapped=True)
FIELDS = sib19.to_fields(sib19.decode(MESSAGE.uper))
OBSERVABLE = SATELLITE.observable(0.0)
STATE = dict(
    zip(
        ("sat_x_m", "sat_y_m", "sat_z_m", "sat_vx_mps", "sat_vy_mps", "sat_vz_mps"),
        SATELLITE.state(0),
        strict=True,
    )
)
OBSERVABLE_FIELDS = codec.to_map(dataclasses.replace(OBSERVABLE, **STATE))
PLAN = Plan(0, 100, np.array([(10, 20, 0.1, 0.2, 1.0, 0, -1, 0), (50, 20, 0.1, 0.2, 1.0, 1, 7, 0)], DWELL))

TROUBLE = (
    *(
        b"",
        b"\0",
        b'"',
        b",",
        b";",
        b"\t",
        b"\n",
        b"\r",
        b" ",
        b"#",
        b"-",
        b".",
        b":",
        b"[",
        b"{",
        b"<",
        b"&",
        b"$",
        b"*",
    ),
    *(
        b"nan",
        b"inf",
        b"1e308",
        b"-1e308",
        b"1e-320",
        b"9" * 400,
        b"null",
        b"\xff\xfe",
        b"\xed\xa0\x80",
        b"\\ud800",
    ),
    *("²".encode(), "٣".encode(), "\u2028".encode()),
)


@st.composite
def damaged(draw, *samples):
    """A valid sample with a few stretches replaced, which gets far deeper into a parser than noise does."""
    data = bytearray(draw(st.sampled_from(samples)))
    for _ in range(draw(st.integers(1, 3))):
        start = int(len(data) * draw(st.integers(0, 9973)) * 0.618034) % (len(data) + 1) if data else 0
        length = draw(st.sampled_from([0, 1, 1, 2, 5, 12, 10_000]))
        data[start : start + length] = draw(st.sampled_from(TROUBLE) | st.binary(min_size=1, max_size=2))
    return bytes(data)


leaves = st.none() | st.booleans() | st.integers(-(2**63), 2**63) | st.floats() | st.text(max_size=4)
values = st.recursive(
    leaves,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=4,
)


@st.composite
def with_one_field_changed(draw, value):
    if isinstance(value, dict) and value:
        key = draw(st.sampled_from(list(value)))
        return {**value, key: draw(with_one_field_changed(value[key]) | values)}
    if isinstance(value, list) and value:
        return [draw(with_one_field_changed(value[0])), *value[1:]]
    return draw(values)


def as_json(value):
    return json.dumps(value).encode() + b"\n"


@pytest.fixture(scope="module")
def file_of(tmp_path_factory):
    path = tmp_path_factory.mktemp("fuzz") / "input"

    def write(content):
        path.write_bytes(content)
        return str(path)

    return write


@given(st.binary(max_size=80) | damaged(MESSAGE.uper, ORBITAL))
def test_any_sib19_that_decodes_can_be_encoded_again(octets):
    try:
        content = sib19.decode(octets)
    except InputError:
        return
    assert len(sib19.decode(sib19.encode(content)).neighbours) == len(content.neighbours)


@given(st.lists(damaged(MESSAGE.uper, ORBITAL), min_size=1, max_size=3))
def test_no_sib19_breaks_the_store(upers):
    store = EphemerisStore()
    for uper in upers:
        store.take(records.Sib19Message(uper))
        store.advance(0.0, [OBSERVABLE])

        completed = store.complete(OBSERVABLE)

        assert (
            completed.sat_x_m is None
            or 6.4e6 < math.hypot(completed.sat_x_m, completed.sat_y_m, completed.sat_z_m) < 5e7
        )


@given(
    damaged(wire.pack_record(MESSAGE), ORBITAL.hex().encode(), as_json(FIELDS), ORBITAL)
    | with_one_field_changed({"pci": 1, "time_s": 2.0, **FIELDS}).map(as_json)
)
def test_a_modems_frames(frame):
    with suppress(InputError):
        message = parse_frame(frame)
        assert message is None or message.time_s is None or math.isfinite(message.time_s)


@given(
    damaged(
        f"{ORBITAL.hex()}\n{MESSAGE.uper.hex()}\n".encode(),
        f"time_s,pci,uper\n1.5,7,{ORBITAL.hex()}\n".encode(),
        json.dumps(FIELDS, indent=1).encode(),
        codec.to_json(MESSAGE).encode(),
    )
)
def test_sib19_files(file_of, content):
    with suppress(InputError):
        assert all(math.isfinite(message.time_s) for message in open_sib19(file_of(content)).poll(math.inf))


@given(
    damaged(
        b"time_s,sat_id,elevation_deg,pseudorange_m,serving\n0,1,45.5,1e6,true\n1,A,46,1000100.5,0\n",
        b"Log\ntime_s;sat_id;azimuth_deg;clock_epoch\n0,5;1;45,5;0\n1;1;46;1\n",
        as_json(OBSERVABLE_FIELDS) * 2,
    )
    | with_one_field_changed(OBSERVABLE_FIELDS).map(as_json)
)
def test_observables_files(file_of, content):
    with suppress(InputError):
        epochs = list(read_epochs(file_of(content)))
        assert all(np.diff([epoch.time_s for epoch in epochs]) > 0)
        assert all(wire.record_in(wire.unpack(wire.pack_record(epoch))) == epoch for epoch in epochs)


@given(
    st.binary(max_size=40)
    | damaged(b'I,Q\n1.5,-2\n"3",4e2\n5,6\n', "1,5\t2\n3\t4\n".encode("utf-16"), b"i q n\n1 2 a\n3 4 b\n")
)
def test_tables_of_numbers_and_plain_text(file_of, content):
    with suppress(InputError):
        table = numeric_table(file_of(content))
        assert all(block.shape[1] == table.width and np.isfinite(block).all() for block in table.blocks())
    with suppress(InputError):
        assert b"\r" not in read_text(file_of(content)).encode()


@given(
    damaged(
        b"time_s,lat,lon,alt\n0,45.0,8.0,100\n1,45.0001,8.0,101\n2.5,45.0002,8.0,102\n",
        b"time,x_m,y_m,z_m\n2026-05-30T12:00:00Z,6378137,0,0\n2026-05-30T12:00:05Z,6378137,50,0\n",
        b"$GPGGA,120000,4500.0,N,00800.0,E,1,8,1,50,M,48,M,,\n$GPRMC,120001,A,4500.01,N,00800.0,E,,,,,\n"
        b"$GPGLL,4500.02,N,00800.0,E,120002,A\n",
        b'<gpx><trkpt lat="1" lon="2"><ele>5</ele><time>2026-05-30T12:00:00Z</time></trkpt>\n'
        b'<trkpt lat="1.001" lon="2"><time>2026-05-30T12:00:09Z</time></trkpt></gpx>',
    )
)
def test_tracks(file_of, content):
    with suppress(InputError):
        track = load_track(file_of(content))
        position_m, velocity_mps = track.state(np.linspace(-1, track.duration_s + 1, 7))
        assert np.abs(np.linalg.norm(position_m, axis=1) - 6.37e6).max() < 1e5
        assert np.abs(velocity_mps).max() < 1e3


RECORDS = (
    records.Epoch(0.0, (OBSERVABLE,), 20e9),
    records.Fix(1.0, "fix", "J3", 45.0, 8.0, prach_formats=("C2",)),
    records.Aid(1.0, (records.Prediction(1, *[0.5] * 10),)),
    records.Event(1.0, "lock", "Locked."),
    records.ReceiverStatus(1.0, "tracking", (records.CellStatus(1, True, True),), (0.1, 0.2)),
    MESSAGE,
)
FRAMES = (*map(wire.pack_record, RECORDS), wire.pack("plan", **wire.plan_fields(PLAN)))


@given(
    st.binary(max_size=40)
    | damaged(*FRAMES)
    | st.sampled_from(FRAMES).map(msgpack.unpackb).flatmap(with_one_field_changed).map(msgpack.packb)
)
def test_messages_between_processes(frame):
    with suppress(InputError):
        message = wire.unpack(frame)
        if message["kind"] == "plan":
            plan = wire.plan_in(message)
            assert plan.dwells["length"].sum() <= plan.end - plan.start
        elif (record := wire.record_in(message)) is not None:
            assert wire.record_in(wire.unpack(wire.pack_record(record))) == record
            assert json.loads(codec.to_json(record)).keys() == codec.to_map(record).keys()


@pytest.mark.parametrize(
    "frame",
    [
        b"\x91" * 100_000,
        b"\xdd\xff\xff\xff\xff",
        b"\xc6\xff\xff\xff\xff",
        b"\x81\xa1a" * 100_000,
        bytes(2 << 20),
    ],
    ids=["deep list", "huge list", "huge bytes", "deep map", "long"],
)
def test_a_message_past_the_limits_is_refused(frame):
    with pytest.raises(InputError):
        wire.unpack(frame)

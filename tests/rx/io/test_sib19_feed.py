import json
import re
import time
from contextlib import closing

import numpy as np
import pytest
import zmq

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages import codec, wire
from ntnfix.ntn_core.messages.arrivals import ArrivalClock
from ntnfix.ntn_core.messages.dwells import DWELL, Batch
from ntnfix.ntn_core.messages.records import Aid, Sib19Message
from ntnfix.ntn_core.messages.sockets import open_socket
from ntnfix.ntn_core.nr.rrc import sib19
from ntnfix.rx.io.feeds.sib19_feed import open_sib19
from tests.support.broadcasts import Satellite
from tests.support.text_forms import ENCODINGS, TABLES, saved

UPER = bytes.fromhex("40e17ff2007c0a95cb9c28cee45ed711bcdf9cd9779eef7493ab80")
EMPTY_BATCH = Batch(0, 1, np.empty(0, DWELL), np.empty((1, 0), np.complex64))
FIELDS = {
    "epochTime": {"sfn": 1023, "subFrameNR": 9},
    "ntn-UlSyncValidityDuration-r17": "s5",
    "cell_specific_koffset": 16,
    "ephemerisInfo": {
        "orbital": {
            "semiMajorAxis": 88794574,
            "eccentricity": 83575,
            "periapsis": 36662152,
            "longitude": 233241830,
            "inclination": 39708603,
            "meanAnomaly": 231886510,
        }
    },
}


def feed_of(folder, content):
    return open_sib19(str(saved(folder, content)))


@pytest.mark.parametrize("form", ENCODINGS)
@pytest.mark.parametrize(
    "text",
    [
        UPER.hex() + "\n",
        f"# from the modem\n0x{UPER.hex().upper()}\n",
        f"{UPER[:16].hex(' ')}\n{UPER[16:].hex(' ')}\n",
        f"[12:00:01] [RRC] SIB19\n  0000: {UPER[:16].hex(' ')}\n  0010: {UPER[16:].hex(' ')}\n",
        json.dumps(FIELDS, indent=2),
        json.dumps({"ntn-Config-r17": FIELDS}),
        json.dumps([{"sib19": {"ntn-Config": FIELDS}}]),
        codec.to_json(Sib19Message(UPER)),
    ],
    ids=["hex", "0x", "dump", "log", "config", "sib19", "list", "record"],
)
def test_one_message_in_every_form(tmp_path, text, form):
    assert feed_of(tmp_path, ENCODINGS[form](text)).poll(0.0) == [Sib19Message(UPER, None, 0.0)]


@pytest.mark.parametrize("form", TABLES)
def test_a_table_is_released_as_time_passes(tmp_path, form):
    feed = feed_of(tmp_path, TABLES[form](f"time_s,pci,uper\n2.5,8,{UPER.hex()}\n0.5,7,{UPER.hex()}\n"))

    assert [feed.poll(time_s) for time_s in (0.0, 1.0, 2.0, 3.0)] == [
        [],
        [Sib19Message(UPER, 7, 0.5)],
        [],
        [Sib19Message(UPER, 8, 2.5)],
    ]


def test_untimed_messages_are_spaced_by_their_epochs_and_orbit(tmp_path):
    lines = [sib19.encode(sib19.Sib19(Satellite(1).config(at_s))).hex() for at_s in (9.0, 11.0, 41.0)]

    released = feed_of(tmp_path, "\n".join(lines)).poll(99.0)

    assert [message.time_s for message in released] == pytest.approx([0, 2, 32])


def test_a_damaged_message_in_a_log_is_counted_and_skipped(tmp_path, caplog):
    feed = feed_of(tmp_path, f"{UPER.hex()}\n{UPER[:9].hex()}\n{UPER.hex()}\n")

    assert (len(feed.poll(0.0)), feed.bad_messages) == (2, 1)
    assert "row 2" in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("hello\n", "row 1: 'hello' is not whole octets"),
        (UPER.hex()[:-6], "row 1: no valid SIB19: it ends too soon"),
        ('{"ntn-Konfig": {}}', "did you mean ntn-Config-r17"),
        ('{"pci": 3}', "no ephemerisInfo"),
        (json.dumps(FIELDS).replace("83575", "0.0012"), "eccentricity-r17 must be a whole number"),
        (json.dumps({"uper": UPER.hex(), "pci": 1008}), "pci is 1008"),
        (json.dumps({"uper": UPER.hex(), "time_s": float("nan")}), "time_s"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        feed_of(tmp_path, content)


def test_a_modem_may_publish_any_form_and_its_rubbish_is_counted():
    frames = [
        [b"\xff\xff\xff"],
        [wire.pack_record(Sib19Message(UPER, 7, 99.5))],
        [b'{"uper": 5'],
        [wire.pack_record(Aid(0.0))],
        [UPER],
        [b"4" * 100_000],
        [b"sib19", UPER.hex().encode() + b"\n"],
        [json.dumps({"pci": 8, "time_s": 1.78e9, **FIELDS}).encode()],
    ]
    with zmq.Context.instance().socket(zmq.XPUB) as modem:
        modem.rcvtimeo, modem.linger = 60_000, 0
        port = modem.bind_to_random_port("tcp://127.0.0.1")
        with closing(open_sib19(f"tcp://127.0.0.1:{port}")) as feed:
            modem.recv()
            for frame in frames:
                modem.send_multipart(frame)
            received, clock = [], ArrivalClock(live=False, real_time=False)
            clock.advance(99.0, 100.0, 0.0)
            for _ in range(6000):
                received += feed.add_to(EMPTY_BATCH, clock).sib19
                if len(received) == 4:
                    break
                modem.poll(10)

    assert [(message.pci, message.time_s) for message in received] == [
        (7, 99.5),
        (None, 100),
        (None, 100),
        (8, 100),
    ]
    assert {message.uper for message in received} == {UPER}
    assert feed.bad_messages == 3


def test_a_sib19_that_came_while_the_receiver_was_starting_keeps_its_own_time(tmp_path):
    endpoint = f"ipc://{tmp_path}/modem"
    with open_socket(zmq.XPUB, endpoint, bind=True) as modem, closing(open_sib19(endpoint)) as feed:
        modem.recv()
        before_s = time.monotonic()
        modem.send(UPER)
        modem.send(b"rubbish, whose count shows that the first message is in")
        while not feed.bad_messages:
            time.sleep(0.001)
        first_sample_s, clock = time.monotonic() + 25, ArrivalClock(live=True, real_time=True)
        for end_s in np.arange(0.5, 3, 0.5):
            clock.advance(end_s - 0.5, end_s, first_sample_s + end_s)

        (message,) = feed.add_to(EMPTY_BATCH, clock).sib19

    assert before_s - first_sample_s <= message.time_s <= -25


@pytest.mark.parametrize("name", ["fr1_leo_stock", "fr1_leo_30k"])
def test_a_sib1_in_place_of_a_sib19_is_named(shared, tmp_path, name):
    messages = re.findall(r'"hex": "([4-7][0-9a-f]+)"', (shared / f"gnb/{name}.json").read_text())
    (tmp_path / "sib").write_text(messages[0])
    with pytest.raises(InputError, match="it is a SIB1,"):
        open_sib19(str(tmp_path / "sib"))

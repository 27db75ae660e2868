from contextlib import closing

import pytest
import zmq

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages import wire
from ntnfix.ntn_core.messages.records import Event, Fix
from ntnfix.ntn_core.messages.sockets import Endpoints, Publisher, Subscriber, open_socket

ANY_PORT = "tcp://127.0.0.1:*"
FIX = Fix(1.0, "fix", "J3", lat_deg=1.0, prach_formats=("C2",))


def test_every_default_endpoint_is_on_loopback():
    assert all(endpoint.startswith("tcp://127.0.0.1:") for endpoint in Endpoints().model_dump().values())


def test_a_port_in_use_is_named():
    with closing(Publisher(ANY_PORT)) as first, pytest.raises(InputError, match="address already in use"):
        Publisher(first.endpoint)


def test_bad_messages_are_counted_and_skipped():
    bad = [b"", b"\xc1", wire.pack("fix", time_s="soon"), wire.pack_record(FIX, v=2)]
    with open_socket(zmq.XPUB, ANY_PORT, bind=True) as peer:
        with closing(Subscriber(peer.get_string(zmq.LAST_ENDPOINT))) as subscriber:
            peer.recv()
            for frame in [*bad, wire.pack("of_a_later_release"), wire.pack_record(FIX)]:
                peer.send(frame)

            assert subscriber.receive(30) == FIX
        assert subscriber.bad_messages == len(bad)


def test_a_stalled_subscriber_delays_nobody_and_counts_what_it_lost():
    sent = 30_000
    with closing(Publisher(ANY_PORT)) as publisher, closing(Subscriber(publisher.endpoint)) as subscriber:
        publisher.await_subscribers(1)
        for number in range(sent):
            publisher.send(Event(float(number), "filler", "x" * 2000))

        received = 0
        while (record := subscriber.receive(0.2)) != FIX:
            if record is None:
                publisher.send(FIX)
                sent += 1
            else:
                received += 1

    assert 0 < received < 30_000
    assert 30_000 <= received + subscriber.lost_messages < sent

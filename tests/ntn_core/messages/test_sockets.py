from contextlib import ExitStack, closing

import pytest
import zmq

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages import wire
from ntnfix.ntn_core.messages.records import Event, Fix
from ntnfix.ntn_core.messages.sockets import (
    Endpoints,
    Publisher,
    Subscriber,
    open_in_free_set,
    open_socket,
    publisher_for,
)

ANY_PORT = "tcp://127.0.0.1:*"
FIX = Fix(1.0, "fix", "J3", lat_deg=1.0, prach_formats=("C2",))


def test_every_default_endpoint_is_on_loopback():
    assert all(endpoint.startswith("tcp://127.0.0.1:") for endpoint in Endpoints().model_dump().values())


def test_a_port_in_use_is_named():
    with closing(Publisher(ANY_PORT)) as first, pytest.raises(InputError, match="address already in use"):
        Publisher(first.endpoint)


def test_a_second_chain_moves_to_a_set_of_ports_of_its_own(caplog):
    def receiver(endpoints, stack):
        stack.enter_context(closing(Publisher(endpoints.observables)))
        return endpoints

    with ExitStack() as stack:
        first, second = (open_in_free_set(Endpoints(), receiver, stack) for _ in range(2))
        with pytest.raises(InputError, match="already in use"):
            open_in_free_set(Endpoints(observables=first.observables), receiver, stack)
        with closing(publisher_for(first, "observables")) as elsewhere:
            assert elsewhere.endpoint not in (first.observables, second.observables)

    assert f"so {second.observables} is used for observables" in caplog.text
    # Each navigator, told only where its receiver publishes, must steer that receiver and no other.
    aids = [Endpoints().beside("observables", chain.observables).aid for chain in (first, second)]
    assert aids == [first.aid, second.aid] and first.aid != second.aid
    assert Endpoints(aid="ipc://mine").beside("observables", second.observables).aid == "ipc://mine"


def test_bad_messages_are_counted_and_skipped():
    bad = [b"", b"\xc1", wire.pack("fix", time_s="soon"), wire.pack_record(FIX, v=2)]
    with open_socket(zmq.XPUB, ANY_PORT, bind=True) as peer:
        with closing(Subscriber(peer.get_string(zmq.LAST_ENDPOINT))) as subscriber:
            peer.recv()
            for frame in [*bad, wire.pack("of_a_later_release"), wire.pack_record(FIX)]:
                peer.send(frame)

            assert subscriber.receive(30) == FIX
        assert subscriber.bad_messages == len(bad)


@pytest.mark.parametrize("fault", ["oversize", "silence"])
def test_a_subscriber_connects_again_to_a_peer_that_sent_too_much_or_nothing(fault):
    with open_socket(zmq.XPUB, ANY_PORT, bind=True) as peer:
        peer.xpub_verbose = 1
        patience_s = 0.3 if fault == "silence" else 1e3
        with closing(Subscriber(peer.get_string(zmq.LAST_ENDPOINT), patience_s)) as subscriber:
            peer.recv()
            if fault == "oversize":
                peer.send(bytes(2 << 20))
            heard = []
            for _ in range(600):
                if peer.poll(0) and peer.recv() == b"\1":
                    peer.send(wire.pack_record(FIX))
                if heard := subscriber.receive(0.05):
                    break

    assert heard == FIX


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

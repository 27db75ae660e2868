"""`source`, `rx` and `nav`, each started alone."""

import signal
from contextlib import ExitStack, closing

import zmq

from ntnfix.ntn_core.messages import wire
from ntnfix.ntn_core.messages.records import Event
from ntnfix.ntn_core.messages.sockets import Subscriber, open_socket
from tests.support.processes import PATIENCE_S, Running, private_endpoints

QUICK_TO_FIND = '[run]\nspeed = "max"\n[sim]\narray = "hybrid"\nsnr_db = 6\n'


def is_fix(fix):
    return fix["status"] == "fix"


def test_they_start_in_any_order_and_carry_on_when_any_one_is_killed():
    with private_endpoints(QUICK_TO_FIND) as (config, endpoints), ExitStack() as stack:
        commands = {
            "nav": ("nav", endpoints["observables"], "--json"),
            "rx": ("rx", endpoints["iq"], "--json"),
            "source": ("source",),
        }

        def start(role):
            return stack.enter_context(Running(*commands[role], "--config", config))

        stack.enter_context(closing(Subscriber(endpoints["fixes"])))  # never read
        listener = stack.enter_context(closing(Subscriber(endpoints["fixes"])))
        running = {role: start(role) for role in commands}
        running["nav"].until(is_fix)

        running["rx"].stop(signal.SIGKILL)
        while not (
            isinstance(heard := listener.receive(PATIENCE_S), Event) and heard.code == "fixes_stopped"
        ):
            assert heard is not None
        running["rx"] = start("rx")
        locked_s = running["rx"].until(lambda observable: True)["time_s"]
        before = running["nav"].until(lambda fix: is_fix(fix) and fix["time_s"] > locked_s)

        running["nav"].stop(signal.SIGKILL)
        running["nav"] = start("nav")
        after = running["nav"].until(is_fix)
        assert after["time_s"] > before["time_s"]

        running["source"].stop(signal.SIGKILL)
        running["source"] = start("source")
        running["nav"].until(lambda fix: fix["time_s"] < after["time_s"])
        again = running["nav"].until(is_fix)
        assert abs(again["lat_deg"] - 45.8) < 0.5

        assert [process.stop() for process in running.values()] == [0, 0, 0]


def test_the_source_skips_bad_messages_and_then_answers():
    with (
        private_endpoints(QUICK_TO_FIND) as (config, endpoints),
        Running("source", "--config", config) as source,
    ):
        with open_socket(zmq.DEALER, endpoints["iq"], bind=False) as peer:
            peer.rcvtimeo = PATIENCE_S * 1000
            peer.send(wire.pack("hello"))
            run = wire.unpack(peer.recv())["run"]
            peer.send(b"not msgpack")
            peer.send(wire.pack("plan", run=run, start=0, end=1 << 50, dwells=b""))
            peer.send(wire.pack("plan", run=run, start=0, end=100, dwells=b""))

            refusal, answer = (wire.unpack(peer.recv_multipart()[0]) for _ in range(2))
        assert source.stop() == 0

    assert (refusal["kind"], refusal["reason"]) == ("refused", "a plan reaches more than 30 s ahead")
    assert (answer["kind"], answer["end"]) == ("batch", 100)
    assert sum("skipped a message" in line for line in source.errors) == 2

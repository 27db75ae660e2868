"""GNU Radio's ZeroMQ sinks, played by a socket of the test's own."""

import struct
import threading
from contextlib import closing, contextmanager
from itertools import pairwise

import numpy as np
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.dwells import DWELL, Plan
from ntnfix.rx.io.inputs import capture, open_front_end
from ntnfix.rx.io.radio import gnuradio_tags
from ntnfix.rx.io.radio.gnuradio import GnuRadioStream
from ntnfix.rx.io.radio.senders import Sender
from ntnfix.rx.io.settings import InputSettings
from tests.support.gnuradio import double, rx_time, symbol, tag, tagged

RATE_HZ = 1e6
SAMPLES = np.exp(1j * np.arange(30_000) ** 2 / 7).astype(np.complex64) * 0.75


def part(start, end):
    return SAMPLES[start:end].tobytes()


@contextmanager
def sending(kind, messages):
    """Yield the endpoint of a sink that sends these messages to its first reader."""
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger, socket.rcvtimeo, socket.sndtimeo = 0, 120_000, 120_000
        socket.bind("tcp://127.0.0.1:*")
        endpoint = socket.last_endpoint.decode()

        def send():
            if kind == zmq.XPUB:
                socket.recv()
            for message in messages:
                if kind == zmq.REP:
                    assert len(socket.recv()) == 1
                socket.send_multipart(message if isinstance(message, list) else [message])

        sender = threading.Thread(target=send)
        sender.start()
        yield endpoint
        sender.join()


def received(messages, count, kind=zmq.PUSH, **flags):
    """Return the stream and its runs, as (start, samples, discontinuity), once `count` samples have come."""
    with sending(kind, messages) as endpoint, closing(Sender(endpoint)) as sender:
        assert sender.is_heard(120)
        stream, runs = GnuRadioStream(sender, InputSettings(**flags)), []
        while sum(len(samples) for _, samples, _ in runs) < count:
            if (chunk := stream.next_chunk(120)) is None or len(chunk.samples) == 0:
                continue
            if runs and chunk.start == runs[-1][0] + len(runs[-1][1]) and not chunk.discontinuity:
                runs[-1][1].extend(chunk.samples[:, 0].tolist())
            else:
                runs.append((chunk.start, chunk.samples[:, 0].tolist(), chunk.discontinuity))
    return stream, runs


def run(start, first, end, discontinuity=False):
    return start, SAMPLES[first:end].tolist(), discontinuity


@pytest.mark.parametrize("kind", [zmq.XPUB, zmq.PUSH, zmq.REP])
def test_bare_messages_of_any_length_make_one_stream(kind):
    data, edges = SAMPLES.tobytes(), [0, 3, 3, 8, 1001, 1002, 200_000, 240_000]
    messages = [data[low:high] for low, high in pairwise(edges)]
    keyed = [[b"key", message] for message in messages] if kind == zmq.XPUB else messages

    stream, runs = received(keyed, 30_000, kind, sample_rate_hz=RATE_HZ)

    assert runs == [run(0, 0, 30_000)]
    assert stream.info.real_time == (kind == zmq.XPUB)


def test_tags_give_the_rate_and_the_frequency_and_measure_every_loss():
    stated = (
        tag(500, "rx_rate", double(RATE_HZ)),
        tag(500, "rx_freq", double(3.5e9)),
        rx_time(500, 1700, 0.5),
    )
    messages = [
        tagged(500, part(0, 100), *stated),
        tagged(630, part(130, 200)),  # ZeroMQ dropped 30
        tagged(700, part(200, 250) + part(1250, 1300), rx_time(750, 1700, 0.50125)),  # the radio dropped 1000
        b"not a message of ours",
        tagged(800, part(1300, 1400)),
        tagged(0, part(0, 50)),  # the flowgraph started again
    ]

    stream, runs = received(messages, 420)

    assert (stream.info.sample_rate_hz, stream.info.center_frequency_hz) == (RATE_HZ, 3.5e9)
    assert runs == [run(0, 0, 100), run(130, 130, 250), run(1250, 1250, 1400), run(1400, 0, 50, True)]
    assert stream.bad_messages == 1


@pytest.mark.parametrize(
    ("joined_at_start", "resumes_s", "expected"),
    [(False, 0.001, (100, True)), (True, 0.001, (1000, False)), (True, 0.001000005, (1000, True))],
    ids=["joined late", "whole samples", "one tick of an X310 more"],
)
def test_a_gap_that_cannot_be_bridged_exactly_is_flagged(joined_at_start, resumes_s, expected):
    messages = [
        tagged(0, part(0, 100), *[rx_time(0, 7, 0.0)] * joined_at_start),
        tagged(100, part(100, 200), rx_time(100, 7, resumes_s)),
    ]

    _, runs = received(messages, 200, sample_rate_hz=RATE_HZ)

    assert runs == [run(0, 0, 100), run(expected[0], 100, 200, expected[1])]


@pytest.mark.parametrize("joined_at_start", [True, False])
def test_a_retune_is_undone_from_its_very_sample(joined_at_start):
    offsets_hz = np.repeat([0, 2e3, -150e3], [1500, 3000, 1500])
    heard = SAMPLES[:6000] * np.exp(-2j * np.pi * (np.cumsum(offsets_hz) - offsets_hz) / RATE_HZ)
    tags = [tag(item, "rx_freq", double(1.2e9 + offsets_hz[item])) for item in (0, 1500, 4500)]
    data = heard.astype(np.complex64).tobytes()
    messages = [tagged(0, data[:8000], *tags[:joined_at_start]), tagged(1000, data[8000:], *tags[1:])]
    flags = {"center_frequency_hz": 20e9, "lnb": {"lo_hz": 18.8e9}}

    stream, [(_, samples, _)] = received(messages, 6000, sample_rate_hz=RATE_HZ, **flags)

    assert stream.info.center_frequency_hz == 20e9
    assert np.allclose(samples, SAMPLES[:6000], atol=1e-5)


def test_a_change_of_rate_ends_the_run():
    messages = [tagged(n, part(0, 1), tag(n, "rx_rate", double((n + 1) * RATE_HZ))) for n in range(2)]

    with pytest.raises(InputError, match="changed to 2 MS/s"):
        received(messages, 2)


@pytest.mark.parametrize("item_bytes", [4, 8, 800])
def test_the_size_of_a_sinks_item_is_found_out(item_bytes):
    edges = [(0, 200), (200, 300), (300, 700), (900, 1000)]
    times = [rx_time(sample * 8 // item_bytes, 7, sample / RATE_HZ) for sample in (0, 100)]
    messages = [tagged(low * 8 // item_bytes, part(low, high), *times * (low == 0)) for low, high in edges]

    _, runs = received(messages, 800, sample_rate_hz=RATE_HZ)

    assert runs == [run(0, 0, 700), run(900, 900, 1000)]


def test_a_sender_that_stops_is_reported_or_ends_the_run_if_enough_has_come(caplog):
    flags = InputSettings(sample_rate_hz=RATE_HZ, radio={"timeout_s": 0.2})
    with (
        sending(zmq.PUSH, [part(0, 9000)]) as endpoint,
        closing(open_front_end(endpoint, flags)) as front_end,
    ):
        front_end.limit_to(0.0091)
        while front_end.next_plan_start() is None:
            front_end.read()
        front_end.submit(Plan(0, 20_000, np.array([(0, 20_000, 0, 0, 1, 0, -1, 0)], DWELL)))
        assert [front_end.read() for _ in range(3)] == [None] * 3
        assert "has sent nothing for 0.2 s" in caplog.text

        front_end.limit_to(0.0085)

        assert front_end.read().windows[["start", "length"]].tolist() == [(0, 9000)]
        with pytest.raises(EOFError):
            front_end.read()


def test_a_gnb_that_waits_for_its_uplink_is_fed_with_silence(tmp_path):
    """Like srsRAN's, this one sends no more samples than it has received."""
    downlink, uplink = (f"ipc://{tmp_path}/{name}" for name in "du")
    with zmq.Context() as context, context.socket(zmq.REP) as sends, context.socket(zmq.REQ) as receives:
        for socket in sends, receives:
            socket.linger, socket.rcvtimeo = 0, 120_000
        sends.bind(downlink)
        receives.connect(uplink)
        with closing(Sender(downlink, uplink)) as sender:
            for _ in range(30):  # three times as far as the uplink may run ahead
                receives.send(b"\0")
                silence = receives.recv()
                sends.recv()
                sends.send(silence)
                assert sender.is_heard(120) and len(sender.receive(120)) == len(silence)
    assert len(silence) > 0 and not any(silence)


def test_a_loss_in_the_middle_of_a_sample_does_not_swap_i_and_q():
    shorts = np.arange(200, dtype=np.int16) - 100
    messages = [tagged(0, shorts[:41].tobytes()), tagged(61, shorts[61:].tobytes())]

    _, runs = received(messages, 89, sample_rate_hz=RATE_HZ, datatype="ci16", gnuradio={"item_bytes": 2})

    samples = ((shorts[::2] + 1j * shorts[1::2]) / 128).tolist()
    assert runs == [(0, samples[:20], False), (31, samples[31:], False)]


def test_nan_is_skipped_and_counted_and_amplitude_does_not_matter():
    tiny = (SAMPLES * np.float32(2.0**-100)).tobytes()
    messages = [np.full(5000, np.nan, np.complex64).tobytes(), tiny]

    stream, runs = received(messages, 30_000, sample_rate_hz=RATE_HZ)

    assert (runs, stream.bad_messages) == ([run(5000, 0, 30_000)], 1)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [({}, "--sample-rate"), ({"sample_rate_hz": RATE_HZ, "gnuradio": {"tags": True}}, "does not pass tags")],
)
def test_a_stream_that_cannot_be_understood_is_refused(flags, cause):
    with pytest.raises(InputError, match=cause):
        received([part(0, 10)], 10, **flags)


@pytest.mark.parametrize("kind", [zmq.XPUB, zmq.PUSH, zmq.REP])
def test_an_endpoint_is_told_from_our_source_and_captured(kind):
    flags = InputSettings(sample_rate_hz=RATE_HZ, radio={"timeout_s": 120})
    with sending(kind, [part(0, 30_000)]) as endpoint, capture(endpoint, flags, 0.02) as recording:
        assert np.array_equal(recording.read(0, 20_000)[0], SAMPLES[:20_000])


def test_every_kind_of_value_is_passed_over_to_find_the_samples():
    values = {
        b"\0": True,
        b"\6": None,
        b"\3\xff\xff\xff\xfe": -2,
        b"\x0d" + struct.pack(">q", -(2**40)): -(2**40),
        b"\5" + struct.pack(">dd", 1, -2): 1 - 2j,
        b"\x09\7" + symbol("a") + b"\1\6": (("a", False), None),
        b"\x08\0\0\0\2\0\1": (True, False),
        b"\x0a\x0a\0\0\0\2\1\0" + bytes(16): bytes(16),  # two complex floats, after a byte of padding
    }

    parsed = gnuradio_tags.parse(memoryview(tagged(9, b"samples", *(tag(9, "k", value) for value in values))))

    assert [one.value for one in parsed.tags] == list(values.values())
    assert (parsed.first_item, bytes(parsed.payload)) == (9, b"samples")


@pytest.mark.parametrize(
    "value", [b"\7" * 100_000, b"\x08\xff\xff\xff\xff" + bytes(10**6), b"\x0a\x0b\xff\xff\xff\xff\0"], ids=len
)
def test_endless_tags_are_refused(value):
    with pytest.raises(InputError):
        gnuradio_tags.parse(memoryview(tagged(0, b"", tag(0, "k", value))))


class Scripted:
    """A sink without a socket."""

    endpoint, is_publisher = "script", True

    def __init__(self, messages):
        self.messages = list(messages)

    def receive(self, timeout_s):
        return memoryview(self.messages.pop(0)) if self.messages else None

    def has_disconnected(self):
        return False


ITEMS = st.integers(0, 40) | st.integers(0, 2**64 - 1)
TAGS = st.one_of(
    st.builds(rx_time, ITEMS, ITEMS, st.floats()),
    st.builds(tag, ITEMS, st.just("k"), st.lists(st.integers(0, 14), max_size=20).map(bytes)),
    st.binary(max_size=20),
)
MESSAGES = st.builds(
    lambda first, data, tags: tagged(first, data, *tags), ITEMS, st.binary(), st.lists(TAGS, max_size=3)
)


@settings(max_examples=300)
@given(st.lists(MESSAGES | st.binary(), max_size=6))
def test_whatever_comes_the_counter_runs_forward_and_the_samples_are_finite(messages):
    sender = Scripted([tagged(0, part(0, 4)), *messages])
    stream, reached = GnuRadioStream(sender, InputSettings(sample_rate_hz=RATE_HZ)), 0

    while (chunk := stream.next_chunk(0)) is not None or sender.messages:
        if chunk is not None:
            assert reached <= chunk.start < 2**40 and np.isfinite(chunk.samples).all()
            reached = chunk.start + len(chunk.samples)
    assert reached >= 4 or stream.bad_messages

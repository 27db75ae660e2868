"""A side input's items carry the receiver time at which they arrived, however late the receiver looks."""

import queue
import threading
import time
from contextlib import closing

import numpy as np
import pytest

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.arrivals import ArrivalClock, Inbox

BATCH_S = 0.02
FIRST_READ_S = 1000.0  # on the host's clock


def read(clock, from_s, to_s, host_s, pace=1.0, delays_s=(0.0,)):
    """Read the stream from one receiver time to another, beginning at a host time."""
    for index, start_s in enumerate(np.arange(from_s, to_s - BATCH_S / 2, BATCH_S)):
        read_s = host_s + (start_s + BATCH_S - from_s) * pace + delays_s[index % len(delays_s)]
        clock.advance(start_s, start_s + BATCH_S, read_s)


@pytest.mark.parametrize("real_time", [True, False])
def test_what_came_during_start_up_lies_before_the_first_sample(real_time):
    clock = ArrivalClock(live=True, real_time=real_time)
    read(clock, 0, 2, FIRST_READ_S, delays_s=(0.015, 0.001, 0.008))

    assert clock.time_of(FIRST_READ_S - 17) == pytest.approx(-17, abs=0.002)


@pytest.mark.parametrize(("resumes_s", "expected_s"), [(30.0, 5.0), (0.3, -24.7)], ids=["bridged", "unseen"])
def test_samples_that_queued_during_start_up_do_not_set_the_clock(resumes_s, expected_s):
    clock = ArrivalClock(live=True, real_time=True)
    read(clock, 0, 0.3, FIRST_READ_S, pace=0.01)  # taken 30 s ago, and the rest was lost
    assert clock.time_of(FIRST_READ_S - 25) is None

    read(clock, resumes_s, resumes_s + 2, FIRST_READ_S + 0.003)

    assert clock.time_of(FIRST_READ_S - 25) == pytest.approx(expected_s, abs=0.01)


def test_a_receiver_that_runs_behind_does_not_make_an_item_late():
    clock = ArrivalClock(live=True, real_time=True)
    read(clock, 0, 2, FIRST_READ_S)
    read(clock, 2, 4, FIRST_READ_S + 2.3)

    assert clock.time_of(FIRST_READ_S + 3) == pytest.approx(3)


def test_a_loss_of_unknown_size_moves_the_clock_at_once():
    clock = ArrivalClock(live=True, real_time=True)
    read(clock, 0, 2, FIRST_READ_S)
    clock.advance(2, 2.02, FIRST_READ_S + 9.02, discontinuity=True)

    assert clock.time_of(FIRST_READ_S + 9.01) == pytest.approx(2.01)


@pytest.mark.parametrize(("live", "pace"), [(False, 1.0), (True, 0.2), (True, 3.0)])
def test_a_file_has_no_time_before_its_beginning(live, pace):
    clock = ArrivalClock(live=live, real_time=False)
    read(clock, 0, 4, FIRST_READ_S, pace)

    assert clock.time_of(FIRST_READ_S - 17) == pytest.approx(BATCH_S)
    assert clock.time_of(FIRST_READ_S + 4 * pace) == pytest.approx(4)


def test_an_inbox_stamps_an_item_when_it_arrives_and_then_passes_on_a_failure():
    source, drained = queue.Queue(), threading.Event()

    def receive(timeout_s):
        if source.empty():
            drained.set()
            raise InputError("the port is gone")
        return [source.get()]

    source.put("early")
    before_s = time.monotonic()
    with closing(Inbox("test", receive)) as inbox:
        assert drained.wait(60)
        after_s = time.monotonic()
    clock = ArrivalClock(live=True, real_time=True)
    read(clock, 0, 2, after_s + 20)

    [(time_s, item)] = inbox.take(clock)

    assert item == "early" and before_s - after_s - 20.001 <= time_s <= -19.999
    with pytest.raises(InputError, match="gone"):
        inbox.take(clock)

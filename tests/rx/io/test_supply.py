"""A live source that stops, or delivers too little, is reported; a busy receiver is not blamed on it."""

import numpy as np
import pytest

from ntnfix.rx.io.supply import RateWatch, SilenceWatch

RATE_HZ, CHUNK = 15.36e6, 61_440


def play(watch, arrivals_s, busy_s=0.001):
    """The receiver asks again `busy_s` after each chunk, and a read gives up after 0.1 s."""
    now_s = 0.0
    for arrival_s in arrivals_s:
        while arrival_s > now_s + 0.1:
            watch.note(0, now_s, now_s := now_s + 0.1)
        watch.note(CHUNK, now_s, now_s := max(now_s, arrival_s))
        now_s += busy_s


def test_a_link_that_carries_half_of_the_samples_is_named_once(caplog):
    play(RateWatch(RATE_HZ), np.arange(0, 20, 0.008))

    assert caplog.text.count("Only 7.68 MS/s arrive of the 15.36 MS/s") == 1


@pytest.mark.parametrize(
    ("arrivals_s", "busy_s"),
    [
        (np.repeat(np.arange(0, 20, 0.032), 8), 0.001),
        (np.r_[0:5:0.004, 8:13:0.004], 0.001),
        (np.arange(0, 20, 0.004), 0.007),
    ],
    ids=["in bursts", "a pause", "a slow host"],
)
def test_the_link_is_not_blamed_for_anything_else(caplog, arrivals_s, busy_s):
    play(RateWatch(RATE_HZ), arrivals_s, busy_s)

    assert not caplog.records


def test_silence_counts_only_after_the_first_samples_and_is_said_once(caplog):
    watch = SilenceWatch("the sender", 5.0)
    watch.waited(60.0)
    watch.heard()
    assert not caplog.records

    for _ in range(20):
        watch.waited(1.0)
    watch.heard()

    assert caplog.messages == [
        "the sender has sent nothing for 5 s. Waiting for it to go on.",
        "Samples are coming from the sender again.",
    ]

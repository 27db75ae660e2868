from dataclasses import replace

import numpy as np
import pytest

from ntnfix.ntn_core.messages.dwells import DWELL, Plan, StreamInfo
from ntnfix.rx.io.base import Chunk
from ntnfix.rx.io.stream import StreamFrontEnd


class Counting:
    """A stream of 1000 samples a second, each of which holds its own index."""

    info = StreamInfo(1000.0)

    def __init__(self, *spans):
        self.spans = list(spans)
        self.more_to_come = False

    def next_chunk(self, timeout_s):
        if not self.spans:
            if self.more_to_come:
                return None
            raise EOFError
        start, end, *flag = self.spans.pop(0)
        return Chunk(start, np.arange(start, end, dtype=np.complex64)[:, None], *flag)


class Antenna:
    lead_s = 0.05

    def __init__(self):
        self.plans = []

    def point(self, plan):
        self.plans.append(plan)


def plan(start, end, *spans):
    return Plan(
        start, end, np.array([(first, length, 0.1, 0.2, 1, 1, 7, 9) for first, length in spans], DWELL)
    )


def served(front_end, wanted):
    front_end.submit(wanted)
    while (batch := front_end.read()) is None:
        pass
    return batch


def test_windows_are_joined_across_chunks_and_split_at_a_loss():
    front_end = StreamFrontEnd(Counting((0, 10), (10, 20), (25, 60)))

    first, second = (
        served(front_end, plan(0, 40, (5, 10), (18, 10))),
        served(front_end, plan(40, 50, (41, 2))),
    )

    assert first.windows[["start", "length", "tag"]].tolist() == [(5, 10, 9), (18, 2, 9), (25, 3, 9)]
    assert first.samples[0].real.tolist() == [*range(5, 15), 18, 19, 25, 26, 27]
    assert (first.lost_samples, second.lost_samples) == (5, 0)
    assert second.samples[0].real.tolist() == [41, 42]


def test_a_batch_holds_nothing_from_before_a_gap_of_unknown_size():
    batch = served(StreamFrontEnd(Counting((0, 10), (10, 30, True))), plan(0, 20, (5, 10)))

    assert batch.discontinuity
    assert batch.samples[0].real.tolist() == [10, 11, 12, 13, 14]


def test_the_last_samples_are_served_before_the_end():
    front_end = StreamFrontEnd(Counting((0, 10)))

    assert served(front_end, plan(0, 20, (5, 10))).windows["length"].tolist() == [5]
    with pytest.raises(EOFError):
        front_end.read()


def test_an_antenna_is_told_ahead_of_time_and_a_late_receiver_skips_and_counts():
    stream, antenna = Counting((0, 100)), Antenna()
    stream.more_to_come = True
    front_end = StreamFrontEnd(stream, antenna)
    first = front_end.next_plan_start()
    front_end.submit(plan(first, first + 100))
    assert first >= 150
    assert front_end.next_plan_start() is None

    stream.spans.append((100, 500))
    second = front_end.next_plan_start()
    stream.spans.append((500, 900))
    assert front_end.read().lost_samples == 0

    assert second >= 550
    assert served(front_end, plan(second, second + 100)).lost_samples == second - (first + 100)
    assert [told.start for told in antenna.plans] == [first, second]


@pytest.mark.parametrize(("patient", "loses"), [(True, False), (False, True)])
def test_patient_plans_ride_out_a_stall_of_a_fifth_of_a_second(patient, loses):
    stream = Counting((0, 100))
    stream.more_to_come = True
    front_end, lost = StreamFrontEnd(stream, Antenna()), 0

    for span in [(100, 300), (300, 320), *((start, start + 20) for start in range(320, 900, 20))]:
        while (start := front_end.next_plan_start()) is not None:
            front_end.submit(replace(plan(start, start + 20), patient=patient))
        while (batch := front_end.read()) is not None:
            lost += batch.lost_samples
        stream.spans.append(span)

    assert (lost > 0) == loses

"""The receiver's front end against the real source, which runs in a thread."""

import threading
from contextlib import closing, contextmanager

import numpy as np
import pytest

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.dwells import DWELL, Plan, Purpose
from ntnfix.ntn_core.messages.sockets import Endpoints
from ntnfix.ntn_core.messages.uplink import Transmission
from ntnfix.rx.io import source_link
from ntnfix.sim_source.process import SourceJob, run_source
from ntnfix.sim_source.settings import SimSettings
from tests.support.processes import PATIENCE_S, private_endpoints

RATE_HZ = 7.68e6


@contextmanager
def front_end_of(speed, duration_s):
    settings = SimSettings(array="omni", carrier_hz=2185.25e6, sample_rate_hz=RATE_HZ)
    with private_endpoints("") as (_, endpoints):
        job = SourceJob(settings, Endpoints(**endpoints), speed, duration_s)
        source = threading.Thread(target=run_source, args=(job,), daemon=True)
        source.start()
        with closing(source_link.connect(endpoints["iq"], PATIENCE_S)) as front_end:
            yield front_end
            source.join(PATIENCE_S)


def dwell(start, length, u=0.0):
    return np.array([(start, length, u, 0.0, 1.0, Purpose.LINK, 0, 0)], DWELL)


def next_batch(front_end):
    return next(filter(None, iter(front_end.read, 0)))


def test_a_plan_that_the_source_refuses_is_an_error_and_no_deadlock():
    with front_end_of("max", 1e-4) as front_end:
        front_end.submit(Plan(0, 1000, dwell(0, 100, u=3.0)))
        with pytest.raises(InputError, match=r"refused a message: .* impossible direction"):
            next_batch(front_end)
        front_end.submit(Plan(0, 1000, dwell(0, 100)))  # which ends the source


def test_in_lockstep_a_plan_behind_a_burst_of_messages_is_not_dropped():
    sent = Transmission(1.0, 1.92e6, 2e9, 0.0, 0.0, np.ones(4096, np.complex64))
    with front_end_of("max", 1e-4) as front_end:
        front_end.transmit([sent] * 300)
        front_end.submit(Plan(0, 1000, dwell(0, 100)))
        batch = next(filter(None, (front_end.read() for _ in range(round(10 * PATIENCE_S)))))

    assert (batch.start, batch.end) == (0, 1000)


def test_in_real_time_a_slot_is_answered_ahead_of_its_batch_and_a_late_answer_is_reported():
    parts = []

    def answer(part):
        parts.append(part)
        times_s = (part.end / RATE_HZ, 20.0) if len(parts) == 1 else ()
        return [Transmission(time_s, 1.92e6, 2e9, 0.0, 0.0, np.ones(8, np.complex64)) for time_s in times_s]

    with front_end_of("1", 1.5) as front_end:
        front_end.answer_with(answer)
        while (start := front_end.next_plan_start()) is None:
            front_end.read()
        slot = start + round(0.5 * RATE_HZ) + 1234
        front_end.submit(Plan(start, start + round(1.1 * RATE_HZ), dwell(slot, 7680), answers=True))
        batch = next_batch(front_end)

    assert slot + 7680 in [part.end for part in parts]
    assert batch.uplink.late_s == (parts[0].end / RATE_HZ,)

"""Runs the receiver on the simulator's signal."""

import math
from collections import deque
from contextlib import closing
from dataclasses import replace

import numpy as np

from ntnfix.nav.navigator import Navigator
from ntnfix.nav.settings import NavSettings
from ntnfix.ntn_core.messages.dwells import Batch, Purpose
from ntnfix.ntn_core.messages.records import Aid, Epoch, Event, Sib19Message
from ntnfix.rx.io.inputs import open_front_end
from ntnfix.rx.io.settings import InputSettings
from ntnfix.rx.io.stream import as_complex
from ntnfix.rx.loop import ReceiverLoop
from ntnfix.rx.receiver import Receiver
from ntnfix.rx.settings import RxSettings
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.simulator import Simulator
from ntnfix.tools.study.experiments.tracking import cue, run_receiver


def clean_signal(**sim):
    """Return a signal at 2 dB with a quiet clock, and with no impairment that is not named."""
    return SimSettings.model_validate({"snr_db": 2.0, "impairments": False, "clock": {"kind": "ocxo"}} | sim)


def receive(duration_s, rx=None, cued=True, **sim):
    return list(run_receiver(clean_signal(**sim), RxSettings(**rx or {}), duration_s, cued))


def of_type(records, kind):
    return [record for record in records if isinstance(record, kind)]


def codes(records):
    return [event.code for event in of_type(records, Event)]


def rms(values):
    known = [value for value in values if value is not None]
    return math.sqrt(sum(value**2 for value in known) / len(known))


class Bench:
    """The same run, in stages, with a hand on each batch. In real time, plans run ahead as a stream's do."""

    def __init__(self, sim, rx=None, navigator=None, real_time=False):
        self.simulator = Simulator(sim)
        self.info = replace(self.simulator.info, real_time=real_time)
        self.receiver = Receiver(self.info, RxSettings(**rx or {}))
        self.records, self.history = [], []
        self.pointing_error = 0.0
        self.serves_searches = True  # a blind search costs a second for each second
        self._navigator, self.aid = navigator, cue(sim)
        self._plans = deque([self.receiver.plan(0)])

    @property
    def now_s(self):
        return self._plans[0].start / self.info.sample_rate_hz

    def run(self, until_s, alter=None):
        while self.now_s < until_s:
            while len(self._plans) < 2 or self._plans[-1].end < self._plans[0].end + self._lead():
                self._plans.append(self.receiver.plan(self._plans[-1].end))
            self._serve(self._plans.popleft(), alter)
        return self.records

    def _lead(self):
        lead_s = 0.26 if self._plans[-1].patient else 0.08
        return self.info.real_time * lead_s * self.info.sample_rate_hz

    def _serve(self, plan, alter):
        dwells = plan.dwells
        assert np.all(dwells["length"] > 0) and np.all((dwells["aperture"] > 0) & (dwells["aperture"] <= 1))
        edges = np.column_stack([dwells["start"], dwells["start"] + dwells["length"]]).ravel()
        assert np.all(np.diff([plan.start, *edges, plan.end]) >= 0)
        dwells = dwells[self.serves_searches | (dwells["purpose"] != Purpose.SEARCH)]
        dwells["u"] += self.pointing_error
        windows, samples = self.simulator.render(replace(plan, dwells=dwells))
        lost = int(dwells["length"].sum() - windows["length"].sum())
        windows["u"] -= self.pointing_error
        due = self.simulator.advance(plan.end)
        sib19 = tuple(of_type(due, Sib19Message))
        batch = Batch(plan.start, plan.end, windows, as_complex(samples), lost, sib19=sib19, aid=self.aid)
        batch = alter(batch) if alter else batch
        report = self.receiver.process(batch)
        self.history.append(kept(batch, report.keep))
        self.records += [*due, *report.records]
        self.aid = None
        for record in [*due, *report.records]:
            if isinstance(record, Sib19Message) and self._navigator:
                self._navigator.take_sib19(record)
            if isinstance(record, Epoch):
                self.aid = self._navigator.step(record)[-1] if self._navigator else Aid(record.time_s)


def kept(batch, chosen):
    samples = batch.samples[:, np.repeat(chosen, batch.windows["length"])]
    return replace(batch, windows=batch.windows[chosen], samples=np.ascontiguousarray(samples))


def without_modem(batch):
    return replace(batch, sib19=())


def run_file(path, **nav):
    """Return every record that `ntnfix run` makes of a recording, from one process."""
    navigator, records, aid = Navigator(NavSettings(**nav)), [], None
    with closing(open_front_end(str(path), InputSettings())) as front_end:
        loop = ReceiverLoop(front_end, RxSettings())
        for batch in loop.batches():
            made = loop.process(replace(batch, aid=aid))[0]
            replies = [reply for record in made for reply in navigator.answer(record)]
            aid = next(reversed(of_type(replies, Aid)), None)
            records += [*made, *replies]
    return records

"""Runs the receiver on the simulator's signal."""

import math

from ntnfix.ntn_core.records import Event
from ntnfix.rx.settings import RxSettings
from ntnfix.sim_source.settings import SimSettings
from ntnfix.tools.study.tracking import run_receiver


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

"""OpenAirInterface's recorded preambles, and the occasions in which its configuration puts them."""

import json

import numpy as np

from ntnfix.ntn_core.nr.channels.prach_occasions import PrachConfig, PrachSchedule
from ntnfix.rx.io.files import open_recording
from ntnfix.rx.io.settings import InputSettings


def recorded_preamble(shared, name):
    """Return the recording's facts, samples, schedule, occasion, and the sample at which that begins."""
    facts = json.loads((shared / "gnb" / f"{name}.json").read_text())
    recording = open_recording(str(shared / "gnb" / facts["file"]), InputSettings())
    samples = np.empty((1, facts["n_samples"]), np.complex64)
    recording.read_into(samples, 0)
    recording.close()
    config = PrachConfig(
        fr2=False,
        configuration_index=facts["prach_configuration_index"],
        short_scs_hz=15e3,
        root_index=facts["root_sequence_index"],
        zero_correlation_zone=facts["zero_correlation_zone_config"],
        uplink_scs_hz=15e3,
        first_rb_hz=-6 * 15e3 * facts["n_prb"],
    )
    schedule = PrachSchedule(config)
    slot_s = facts["sfn"] * 0.01 + facts["slot"] * 1e-3
    occasion = next(o for o in schedule.occasions(0, slot_s) if o.symbol == facts["start_symbol"])
    start = facts["slot_sample"] + round((occasion.start_s - slot_s) * facts["sample_rate_hz"])
    return facts, samples[0].astype(complex), schedule, occasion, start

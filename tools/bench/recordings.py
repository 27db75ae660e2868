"""Speed and memory on recordings of every sample. They take up to 2 GB of temporary disk."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from ntnfix.ntn_core.constants import FRAME_S, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.messages.dwells import DWELL
from ntnfix.ntn_core.messages.records import Epoch, Record, Truth
from ntnfix.rx.io.settings import InputSettings
from ntnfix.rx.process import ReceiverJob, run_receiver
from ntnfix.rx.settings import RxSettings
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.simulator import Simulator
from ntnfix.tools.bench.result import Result, require
from ntnfix.tools.bench.watched import Watched

_CARRIER_HZ = SimSettings().carrier_hz


def _record(path: Path, sample_rate_hz: float, duration_s: float) -> dict[float, Truth]:
    simulator = Simulator(SimSettings(array="dish", sample_rate_hz=sample_rate_hz, snr_db=2))
    count = round(FRAME_S * sample_rate_hz)
    truths: dict[float, Truth] = {}
    with path.open("wb") as file:
        for start in range(0, round(duration_s * sample_rate_hz), count):
            samples = simulator.stream(start, count, np.empty(0, DWELL))
            assert samples is not None
            file.write(samples.data)
            truths |= {due.time_s: due for due in simulator.advance(start + count) if isinstance(due, Truth)}
    return truths


def _wideband(path: Path) -> Result:
    rate_hz, duration_s = 122.88e6, 4.0
    truths = _record(path, rate_hz, duration_s)
    input_settings = InputSettings(sample_rate_hz=rate_hz, center_frequency_hz=_CARRIER_HZ)
    job = ReceiverJob(str(path), input_settings, RxSettings())
    run_receiver(job)  # loads the kernels
    records: list[Record] = []
    before_s = time.monotonic()
    run_receiver(job, records.append)
    elapsed_s = time.monotonic() - before_s
    observables = [seen for epoch in records if isinstance(epoch, Epoch) for seen in epoch.observables]
    require(len(observables) >= 2, "the 122.88 MS/s recording was not tracked")
    for seen in observables:
        require(seen.pseudorange_m is not None, "a range at 122.88 MS/s is missing")
        error_m = (seen.pseudorange_m or 0.0) - truths[seen.time_s].satellites[0].pseudorange_m
        frame_m = FRAME_S * SPEED_OF_LIGHT_MPS
        require(abs(error_m - frame_m * round(error_m / frame_m)) < 25, "a range at 122.88 MS/s is wrong")
    return Result("track_122.88_msps", duration_s / elapsed_s, "x real time", target=1, higher_is_better=True)


def _peak_mb(command: str, path: Path) -> float:
    with closing(Watched(command, path, "--sample-rate", 30.72e6, "--center-frequency", _CARRIER_HZ)) as run:
        run.finish()
        return run.peak_mb


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "stream.ci16")
        yield _wideband(path)
        for command, short_s in (("rx", 1.6), ("scan", 0.5)):
            for duration_s in (short_s, 10 * short_s):
                _record(path, 30.72e6, duration_s)
                yield Result(f"memory_{command}_{duration_s:g}_s", _peak_mb(command, path), "MB", target=400)

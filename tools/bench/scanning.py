"""`ntnfix scan` as users run it, on files. Its time on a short file is taken off, as its start-up."""

import json
import resource
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.nr.channels.pbch import Pbch
from ntnfix.ntn_core.nr.numerology import CASES
from ntnfix.tools.bench.result import Result, require
from ntnfix.tools.bench.watched import COMMAND
from ntnfix.tools.bench.yardstick import in_fft_passes
from ntnfix.tools.study.experiments.detection import (
    CARRIER_HZ,
    PERIOD_S,
    SAMPLE_RATE_HZ,
    SentBlock,
    add_block,
    noise,
)

_BURSTS = 8  # in the stretch of signal that the files repeat
_SHORT, _LONG = 1, 31  # stretches
_ROUNDS = 3
_PCI, _DOPPLER_HZ = 77, 201e3
_COUNTS_PER_SIGMA = 2000


class _Cost(NamedTuple):
    cpu_s: float
    wall_s: float


def _stretch(beams: int) -> bytes:
    """Return ci16 samples: one beam at the link budget's 2 dB, or many from 0 to 15 dB."""
    rng = np.random.default_rng(beams)
    samples = noise(rng, round(_BURSTS * PERIOD_S * SAMPLE_RATE_HZ))
    for burst in range(_BURSTS):
        for beam in range(beams):
            sent_s = 1e-4 + burst * PERIOD_S + CASES["D"].block_start_s(beam)
            start = sent_s * SAMPLE_RATE_HZ * (1 - _DOPPLER_HZ / CARRIER_HZ)
            snr_db = 2.0 if beams == 1 else rng.uniform(0, 15)
            add_block(samples, SentBlock(_PCI, Pbch(0, 2 * burst, 0, beam, 64), start, _DOPPLER_HZ, snr_db))
    return (samples.view(np.float32) * _COUNTS_PER_SIGMA).clip(-32767, 32767).astype("<i2").tobytes()


def _scan(path: Path, blocks: int) -> _Cost:
    flags = "--sample-rate", str(SAMPLE_RATE_HZ), "--center-frequency", str(CARRIER_HZ), "--json"
    before, started_s = resource.getrusage(resource.RUSAGE_CHILDREN), time.monotonic()
    done = subprocess.run([*COMMAND, "scan", path, *flags], capture_output=True, check=False)
    wall_s, after = time.monotonic() - started_s, resource.getrusage(resource.RUSAGE_CHILDREN)
    found = [json.loads(line) for line in done.stdout.splitlines()]
    right = sum(block["pci"] == _PCI and block["crc_ok"] for block in found)
    require(
        len(found) == right == blocks, f"scan listed {len(found)} blocks, {right} of them right, of {blocks}"
    )
    return _Cost(after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, wall_s)


def _measure(folder: Path, beams: int) -> tuple[float, float]:
    """Return the FFT passes of CPU for each 20 ms, and the speed over real time."""
    stretch, speeds = _stretch(beams), []
    for stretches in (_SHORT, _LONG):
        with (folder / f"{stretches}.ci16").open("wb") as file:
            file.writelines([stretch] * stretches)
    bursts = (_LONG - _SHORT) * _BURSTS

    def cost_s() -> float:
        short, long = (_scan(folder / f"{count}.ci16", count * _BURSTS * beams) for count in (_SHORT, _LONG))
        speeds.append(bursts * PERIOD_S / (long.wall_s - short.wall_s))
        return (long.cpu_s - short.cpu_s) / bursts

    _scan(folder / f"{_SHORT}.ci16", _BURSTS * beams)  # fills the cache of kernels
    return in_fft_passes(cost_s, _ROUNDS), statistics.median(speeds)


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        passes, speed = _measure(Path(folder), 1)
        yield Result("scan_20_ms", passes, "FFT passes", target=16)
        yield Result("scan", speed, "x real time", target=1.5, higher_is_better=True)
        _, speed = _measure(Path(folder), 64)
        yield Result("scan_64_beams", speed, "x real time", target=1, higher_is_better=True)

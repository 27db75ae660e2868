"""The cost of one call of the cell search. `scanning` times the whole command."""

from collections.abc import Iterator

import numpy as np

from ntnfix.rx.acquisition.reference import pss_shares
from ntnfix.tools.bench.result import Result, cpu_time_s, require
from ntnfix.tools.bench.yardstick import in_fft_passes
from ntnfix.tools.study.experiments.detection import (
    PERIOD_S,
    SentBlock,
    draw_scene,
    is_right,
    ka_band_searcher,
    noise,
)

_WEAK_DB, _WEAKEST_DB, _USUAL_DB = -6.0, -10.0, 2.0
_SCENES = 5
_HALF_ROWS = range(-8, 9)  # ±480 kHz in steps of 60


def run() -> Iterator[Result]:
    rng, searcher = np.random.default_rng(5), ka_band_searcher()

    def timed(scenes: list[tuple[np.ndarray, list[SentBlock]]], repeats: int) -> float:
        def search() -> None:
            for samples, sent in scenes:
                found = searcher.search(samples)
                right = len(found) == len(sent) and all(is_right(block, sent) for block in found)
                require(right, "the blind search did not find exactly the blocks that were sent")

        return cpu_time_s(search, repeats) / len(scenes)

    weak = [draw_scene(rng, _WEAK_DB, PERIOD_S) for _ in range(_SCENES)]
    samples, (sent,) = draw_scene(rng, _USUAL_DB, PERIOD_S)

    def search_plainly() -> None:
        peaks = [pss_shares(samples, _HALF_ROWS, n_id_2).max(axis=0) for n_id_2 in range(3)]
        n_id_2, lag = np.unravel_index(np.argmax(peaks), np.shape(peaks))
        require(
            n_id_2 == sent.pci % 3 and abs(2 * lag - sent.start_sample) < 2, "the baseline missed the PSS"
        )

    baseline = in_fft_passes(lambda: cpu_time_s(search_plainly, repeats=1), 1)  # the PSS alone
    yield Result("search_20_ms", in_fft_passes(lambda: timed(weak, 1), 7), "FFT passes", baseline, 12)
    empty = [(noise(rng, len(samples)), list[SentBlock]()) for _ in range(_SCENES)]
    yield Result(
        "search_20_ms_of_noise", in_fft_passes(lambda: timed(empty, 1), 7), "FFT passes", baseline, 12
    )
    train_s = timed([draw_scene(rng, _WEAKEST_DB, 8 * PERIOD_S)], 3)
    yield Result("search_160_ms_at_minus_10_db", 1e3 * train_s, "ms")

"""Hands back the very batches that a run recorded, so that the receiver repeats that run."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.dwells import DWELL, Batch, Plan, window_offsets
from ntnfix.rx.io.base import FrontEnd
from ntnfix.rx.io.files import Recording
from ntnfix.rx.io.files.file_input import MAX_GAP_S
from ntnfix.rx.io.files.named_errors import naming_file
from ntnfix.rx.io.files.sigmf import Sigmf, whole_number
from ntnfix.rx.io.files.sigmf_files import find_sigmf
from ntnfix.rx.io.journal import extension
from ntnfix.rx.io.settings import InputSettings

_log = logging.getLogger(__name__)

# Limits that bound what a damaged input can cost, each far above any real one.
_MAX_BATCH_WINDOWS = 100_000
_MAX_BATCH_SAMPLES = 1 << 25


class ReplayFrontEnd(FrontEnd):
    """Ignores plans: the beam has already been where it was."""

    replays_aid = True

    def __init__(self, path: Path, sigmf: Sigmf, settings: InputSettings, files: ExitStack) -> None:
        contents = sigmf.unindexed()
        self._count = contents.count
        self._recording = Recording(str(path), contents, settings, files)
        self.info = replace(self._recording.info, real_time=False)
        recorded = sigmf.fields.get(extension.SETTINGS_KEY)
        self.recorded_settings: dict[str, Any] = recorded if isinstance(recorded, dict) else {}
        self._progress = 0.0
        self._batches = self._read_batches(sigmf.captures())

    @property
    def progress(self) -> float:
        return self._progress

    def next_plan_start(self) -> int | None:
        return None

    def submit(self, plan: Plan) -> None:
        return

    def read(self) -> Batch | None:
        with naming_file(self._recording.name):
            batch = next(self._batches, None)
        if batch is None:
            self._progress = 1.0
            raise EOFError
        return batch

    def close(self) -> None:
        self._recording.close()

    def _read_batches(self, captures: Iterator[dict[str, Any]]) -> Iterator[Batch]:
        header: extension.BatchHeader | None = None
        reached = 0
        windows: list[tuple[object, ...]] = []
        file_starts: list[int] = []
        for capture in captures:
            if extension.BATCH_KEY in capture:
                if header is not None:
                    raise InputError(f"the batch at sample {header.start} lacks some of its captures")
                header, windows, file_starts = extension.header_in(capture), [], []
                span_s = (header.end - (reached or header.start)) / self.info.sample_rate_hz
                if header.start < reached or span_s > MAX_GAP_S or header.windows > _MAX_BATCH_WINDOWS:
                    raise InputError(f"the batch at sample {header.start} is out of order or too large")
            if header is not None and extension.DWELL_KEY in capture:
                windows.append(extension.window_in(capture))
                file_starts.append(whole_number(capture, "core:sample_start"))
            if header is not None and len(windows) >= header.windows:
                batch = self._batch(header, _checked(windows, header), file_starts)
                if batch is None:
                    _log.warning("The recording's samples were cut off; the replay ends where they do.")
                    return
                yield batch
                reached, header = header.end, None

    def _batch(
        self, header: extension.BatchHeader, windows: np.ndarray, file_starts: list[int]
    ) -> Batch | None:
        if (windows["length"] + file_starts > self._count).any():
            return None
        offsets = window_offsets(windows)
        samples = np.empty((self.info.channels, offsets[-1]), np.complex64)
        for index, file_start in enumerate(file_starts):
            self._recording.read_into(samples[:, offsets[index] : offsets[index + 1]], file_start)
            self._progress = file_start / self._count
        flags = (header.lost_samples, header.discontinuity)
        return Batch(
            header.start,
            header.end,
            windows,
            samples,
            *flags,
            header.sib19,
            header.aid,
            header.sensors,
            header.uplink,
        )


def open_replay(path: Path, settings: InputSettings) -> ReplayFrontEnd | None:
    """Return the replay of a recording that `--record` made, or None for any other file."""
    with naming_file(str(path)), ExitStack() as files:
        found = find_sigmf(path, files)
        sigmf = Sigmf(found, settings.datatype) if found else None
        if sigmf is None or sigmf.recorded_info is None:
            return None
        replay = ReplayFrontEnd(path, sigmf, settings, kept := ExitStack())
        kept.push(files.pop_all())
    return replay


def _checked(served: list[tuple[object, ...]], header: extension.BatchHeader) -> np.ndarray:
    damaged = InputError(f"the dwells of the batch at sample {header.start} are damaged")
    try:
        windows = np.array(served, DWELL)
    except (TypeError, ValueError, OverflowError):
        raise damaged from None
    edges = np.column_stack((windows["start"], windows["start"] + windows["length"])).ravel()
    in_order = (np.diff([header.start, *edges, header.end]) >= 0).all()
    finite = np.isfinite(windows["u"] + windows["v"] + windows["aperture"]).all()
    if not (in_order and finite) or windows["length"].sum() > _MAX_BATCH_SAMPLES:
        raise damaged
    return windows

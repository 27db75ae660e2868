"""A file's samples by their place in the stream, whatever the file's form."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack
from copy import copy
from dataclasses import replace

import numpy as np

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.dwells import StreamInfo
from ntnfix.rx.io.datatypes import SampleScale
from ntnfix.rx.io.files.contents import SEGMENT, Contents
from ntnfix.rx.io.files.named_errors import naming_file
from ntnfix.rx.io.overrides import warn_of_overrides
from ntnfix.rx.io.settings import MAX_CHANNELS, MAX_FREQUENCY_HZ, MAX_SAMPLE_RATE_HZ, InputSettings
from ntnfix.rx.io.tuning import Tuning, advice_on_inversion, retune_hz, stream_info, tuning_for

_log = logging.getLogger(__name__)

_PIECE_VALUES = 1 << 18  # design choice: 1 MB of floats, which stays in the cache
# The level is judged from the start of the file (0.1 s at 30.72 MS/s, five usual SSB periods), and from
# places all over it.
_LEVEL_LEADING_PIECES = 24
_LEVEL_SPREAD_PIECES = 8
_NOT_FINITE = "sample {} is NaN or infinite; is the datatype right?"


class Recording:
    """An open IQ file. `segments` (SEGMENT, in order) are the runs of samples that it holds."""

    def __init__(self, name: str, contents: Contents, settings: InputSettings, files: ExitStack) -> None:
        if contents.count == 0:
            raise InputError("it holds no samples")
        self.name = name
        self._contents = contents
        self._settings = settings
        self._files = files
        self._channels = _chosen_channels(contents.channels, settings.channels)
        self._piece = _PIECE_VALUES // (2 * contents.channels)
        whole = np.array([(0, contents.count, 0, np.nan, False)], SEGMENT)
        segments = whole if contents.segments is None else contents.segments
        self._first_hz = float(segments["frequency_hz"][0])
        stated_hz = contents.center_frequency_hz if np.isnan(self._first_hz) else self._first_hz
        self.info, self._tuning = _describe(contents, stated_hz, len(self._channels), settings)
        self.inversion_advice = advice_on_inversion(self._tuning, settings)
        warn_of_overrides(name, settings, contents.sample_rate_hz, stated_hz)
        self._cover(segments)
        self._scale = SampleScale() if contents.recorded_info else self._measure_scale()

    def __enter__(self) -> "Recording":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._files.close()

    def tunings(self) -> list["Recording"]:
        """Return a view for each centre frequency in the file: nearly always just one."""
        frequencies_hz = np.nan_to_num(self.segments["frequency_hz"])
        distinct_hz = dict.fromkeys(frequencies_hz.tolist())
        if len(distinct_hz) == 1:
            return [self]
        views = [copy(self) for _ in distinct_hz]
        for view, frequency_hz in zip(views, distinct_hz, strict=True):
            view._cover(self.segments[frequencies_hz == frequency_hz])
            if self.info.center_frequency_hz is not None:
                center_hz = self.info.center_frequency_hz + float(view.retunes_hz()[0])
                view.info = replace(self.info, center_frequency_hz=center_hz)
            elif frequency_hz:
                view.info, view._tuning = _describe(
                    self._contents, frequency_hz, len(self._channels), self._settings
                )
        return views

    def retunes_hz(self) -> np.ndarray:
        """Return how far each segment's centre lies above that of the file's first, on the air."""
        return np.nan_to_num(
            [
                retune_hz(self._first_hz, hz, self._tuning, self._settings)
                for hz in self.segments["frequency_hz"].tolist()
            ]
        )

    def present(self, start: int, end: int) -> Iterator[tuple[int, int, int]]:
        """Yield (start, length, file_start) of each run that lies between two samples of the stream."""
        first, last = self._ends.searchsorted(start, "right"), self._starts.searchsorted(end)
        for run_start, length, file_start, *_ in self.segments[first:last].tolist():
            low, high = max(start, run_start), min(end, run_start + length)
            if low < high:
                yield low, high - low, file_start + low - run_start

    def read(self, start: int, count: int) -> np.ndarray:
        """Return complex64 (channels, count) from the stream's sample `start`; zeros where there are none."""
        samples = np.zeros((len(self._channels), count), np.complex64)
        for run_start, length, file_start in self.present(start, start + count):
            self.read_into(samples[:, run_start - start : run_start - start + length], file_start)
        return samples

    def read_into(self, samples: np.ndarray, file_start: int) -> None:
        """Fill complex64 (channels, count) from the file's own sample `file_start`."""
        with naming_file(self.name):
            for done in range(0, samples.shape[1], self._piece):
                stored = self._stored(file_start + done, min(self._piece, samples.shape[1] - done))
                piece = self._scale.to_complex(stored)
                if stored.dtype.kind == "f":
                    _require_finite(piece.view(np.float32), file_start + done)
                samples[:, done : done + len(piece)] = (piece.conj() if self._tuning.mirrored else piece).T

    def _stored(self, first: int, count: int) -> np.ndarray:
        values = self._contents.read(first, count)
        return values if self._settings.channels is None else values[:, self._channels]

    def _cover(self, segments: np.ndarray) -> None:
        self.segments = segments
        self._starts = segments["start"].copy()
        self._ends = self._starts + segments["length"]

    def _measure_scale(self) -> SampleScale:
        starts = range(0, self._contents.count, self._piece)
        sampled = {*starts[:_LEVEL_LEADING_PIECES], *starts[:: len(starts) // _LEVEL_SPREAD_PIECES + 1]}
        lowest, highest, means = np.inf, -np.inf, []
        for first in starts:
            if first not in sampled and lowest < highest:
                continue
            values = self._stored(first, min(self._piece, self._contents.count - first))
            _require_finite(values, first)
            lowest, highest = min(lowest, float(values.min())), max(highest, float(values.max()))
            means.append((float(values.mean(dtype=np.float64)) if lowest >= 0 else 0.0, values.size))
        if lowest == highest:
            _log.warning("%s: every value in it is %g.", self.name, lowest)
        return SampleScale.of(
            lowest, highest, sum(mean * size for mean, size in means) / sum(n for _, n in means)
        )


def _require_finite(values: np.ndarray, first: int) -> None:
    finite = np.isfinite(values)
    if not finite.all():
        raise InputError(_NOT_FINITE.format(first + np.argwhere(~finite)[0, 0]))


def _chosen_channels(available: int, wanted: tuple[int, ...] | None) -> list[int]:
    if available > MAX_CHANNELS:
        raise InputError(f"it has {available} channels, and the limit is {MAX_CHANNELS}")
    if wanted is not None and max(wanted) >= available:
        raise InputError(f"it has no channel {max(wanted)}; its channels are 0 to {available - 1}")
    return list(range(available) if wanted is None else wanted)


def _describe(
    contents: Contents, stated_hz: float | None, channels: int, settings: InputSettings
) -> tuple[StreamInfo, Tuning]:
    """Return what the receiver is told, and how the input was tuned."""
    rate_hz = settings.sample_rate_hz or contents.sample_rate_hz
    if rate_hz is None:
        raise InputError("its sample rate is unknown; give it with --sample-rate")
    if not 0 < rate_hz <= MAX_SAMPLE_RATE_HZ:
        raise InputError(f"its sample rate of {rate_hz:g} Hz is impossible; give it with --sample-rate")
    # Recorders write 0 where they do not know the frequency.
    frequency_hz = (
        (stated_hz or None) if settings.center_frequency_hz is None else settings.center_frequency_hz
    )
    if frequency_hz is not None and not 0 <= frequency_hz <= MAX_FREQUENCY_HZ:
        raise InputError(f"its frequency of {frequency_hz:g} Hz is impossible; give --center-frequency")
    recorded = contents.recorded_info
    if recorded is not None:  # the LNB and any mirroring were undone before it was recorded
        tuning = Tuning(frequency_hz, frequency_hz, mirrored=False)
        array = recorded.array if channels == contents.channels else None
        changes = {"center_frequency_hz": frequency_hz, "channels": channels, "array": array}
        return replace(recorded, sample_rate_hz=rate_hz, **changes), tuning  # type: ignore[arg-type]
    tuning = tuning_for(frequency_hz, settings)
    return stream_info(rate_hz, tuning, channels, settings), tuning

"""What is recorded is valid SigMF, comes back unchanged, and survives being cut off."""

import errno
import json
import os
import tracemalloc
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np
import pytest
import sigmf
from hypothesis import given, settings
from hypothesis import strategies as st

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.dwells import DWELL, ArrayInfo, Batch, Plan, StreamInfo
from ntnfix.ntn_core.messages.records import Aid, Prediction, Sib19Message
from ntnfix.rx.io.base import Chunk
from ntnfix.rx.io.files import open_recording
from ntnfix.rx.io.inputs import open_front_end, recorded_settings
from ntnfix.rx.io.journal.recorder import Recorder
from ntnfix.rx.io.settings import InputSettings
from ntnfix.rx.io.stream import StreamFrontEnd, as_complex

INFO = StreamInfo(30.72e6, 20e9, 4, ArrayInfo(subarrays_per_side=2), free_carrier=True, carrier_error_hz=1e6)


def made_batches(count=6, integers=True):
    """Every third has no window at all, and the second has all that a batch can carry."""
    rng = np.random.default_rng(3)
    for number in range(count):
        start = 10**13 + 1000 * number
        rows = [(start + 100 * n, 10 + n, *rng.uniform(0, 0.7, 3), n, 500 + n, -n) for n in range(number % 3)]
        windows = np.array(rows, DWELL)
        values = rng.normal(size=(4, windows["length"].sum(), 2)) * 300
        samples = (values.round() if integers else values).astype(np.float32).view(np.complex64)[..., 0]
        batch = Batch(start, start + 1000, windows, samples)
        if number == 1:
            aid = Aid(1.0, (Prediction(7, *rng.normal(size=10).tolist()),))
            messages = (Sib19Message(b"\x00\xff\x80", 7, 0.25), Sib19Message(b"abc"))
            batch = replace(batch, lost_samples=12, discontinuity=True, sib19=messages, aid=aid)
        yield batch


def record(stem, batches, **options):
    with closing(Recorder(stem, INFO, **options)) as recorder:
        for batch in batches:
            recorder.write(batch)
    return recorder.meta_path


def replayed(path):
    with closing(open_front_end(str(path), InputSettings())) as front_end, suppress(EOFError):
        assert front_end.replays_aid and front_end.next_plan_start() is None
        while True:
            yield front_end.read()


def plain(batches):
    return [replace(b, windows=b.windows.tolist(), samples=b.samples.tolist()) for b in batches]


def validated(path):
    recording = sigmf.fromfile(str(path), autoscale=False)
    recording.validate()
    return recording


@pytest.mark.parametrize(("integers", "datatype"), [(True, "ci16_le"), (False, "cf32_le")])
def test_batches_come_back_unchanged_from_valid_sigmf(tmp_path, integers, datatype):
    batches = list(made_batches(integers=integers))
    path = record(tmp_path / "new" / "run.v1", batches, settings={"rx": {"neighbours": True}})

    assert plain(replayed(path)) == plain(batches)
    assert recorded_settings(str(path)) == {"rx": {"neighbours": True}}
    with open_recording(path) as recording:
        assert recording.info == INFO
        assert np.array_equal(recording.read(batches[1].start, 10), batches[1].samples)
    theirs = validated(path)
    assert theirs.get_global_field("core:datatype") == datatype
    assert np.array_equal(theirs.read_samples().T, np.hstack([batch.samples for batch in batches]))


def test_only_the_windows_marked_are_kept(tmp_path):
    batch = list(made_batches())[2]
    with closing(Recorder(tmp_path / "x", INFO)) as recorder:
        recorder.write(batch, np.array([False, True]))

    kept = replace(batch, windows=batch.windows[1:], samples=batch.samples[:, 10:])
    assert plain(replayed(tmp_path / "x")) == plain([kept])


def test_a_recording_that_another_program_rewrote_still_replays(tmp_path):
    path = record(tmp_path / "x", made_batches())
    validated(path).archive(str(tmp_path / "packed.sigmf"))

    assert plain(replayed(tmp_path / "packed.sigmf")) == plain(made_batches())


def test_the_files_are_whole_after_every_batch(tmp_path):
    batches = list(made_batches())
    with closing(Recorder(tmp_path / "x", INFO)) as recorder:
        recorder.write(batches[0])
        for count in range(2, len(batches) + 1):
            recorder.write(batches[count - 1])
            validated(recorder.meta_path)
            assert plain(replayed(recorder.meta_path)) == plain(batches[:count])


@pytest.mark.parametrize(("suffix", "lost_bytes", "left"), [("meta", 30, 5), ("meta", 3, 6), ("data", 7, 5)])
def test_a_recording_that_was_cut_off_gives_what_came_before(tmp_path, suffix, lost_bytes, left):
    path = record(tmp_path / "x", made_batches()).with_suffix(f".sigmf-{suffix}")
    os.truncate(path, path.stat().st_size - lost_bytes)

    assert plain(replayed(path)) == plain(made_batches(left))
    with open_recording(path) as recording:
        assert len(recording.segments) >= 4


@pytest.mark.parametrize("file_name", ["x.sigmf-meta", "x.sigmf-data"])
def test_a_full_disk_ends_the_recording_in_good_order(tmp_path, monkeypatch, caplog, file_name):
    batches, pwrite = list(made_batches()), os.pwrite
    with closing(Recorder(tmp_path / "x", INFO)) as recorder:
        for batch in batches[:4]:
            recorder.write(batch)
        full = (tmp_path / file_name).stat()

        def write_until_full(file, data, offset):
            room = full.st_size + 40 - offset if os.fstat(file).st_ino == full.st_ino else len(data)
            if room <= 0:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return pwrite(file, data[:room], offset)

        monkeypatch.setattr(os, "pwrite", write_until_full)
        for batch in batches[4:]:
            recorder.write(batch)

    assert caplog.text.count("no space left on device") == 1
    validated(recorder.meta_path)
    assert plain(replayed(recorder.meta_path)) == plain(batches[:4])


def test_nothing_is_overwritten_unasked(tmp_path):
    (tmp_path / "x.sigmf-data").write_text("precious")

    with pytest.raises(InputError, match="exists"):
        Recorder(tmp_path / "x.sigmf-meta", INFO)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]
    assert len(list(replayed(record(tmp_path / "x", made_batches(), overwrite=True)))) == 6


def test_a_later_version_of_the_extension_is_refused(tmp_path):
    path = record(tmp_path / "x", made_batches())
    path.write_text(path.read_text().replace('"version": "1.', '"version": "2.'))

    with pytest.raises(InputError, match="newer ntnfix"):
        list(replayed(path))


class Counting:
    """Chunks of 70 samples that hold their index; the fourth is lost."""

    info = StreamInfo(1e6)

    def __init__(self):
        values = np.arange(2 * 700, dtype=np.int16).reshape(-1, 1, 2)
        self.whole = as_complex(values)
        self.chunks = (
            Chunk(start, values[start : start + 70]) for start in range(0, 700, 70) if start != 210
        )

    def next_chunk(self, timeout_s):
        return next(self.chunks)


def test_the_whole_stream_is_recorded_and_the_same_windows_replayed(tmp_path):
    stream, batches = Counting(), []
    front_end = StreamFrontEnd(stream)
    with closing(Recorder(tmp_path / "x", stream.info)) as recorder:
        recorder.keep_whole_stream(front_end)
        while len(batches) < 6:
            if (start := front_end.next_plan_start()) is not None:
                dwells = np.array([(start + 60, 30, 0, 0, 1, 1, 7, 0)], DWELL)
                front_end.submit(Plan(start, start + 100, dwells))
            if (batch := front_end.read()) is not None:
                batches.append(batch)
                recorder.write(batch)

    validated(recorder.meta_path)
    assert plain(replayed(recorder.meta_path)) == plain(batches)
    with open_recording(recorder.meta_path) as recording:
        assert recording.segments[["start", "length"]].tolist() == [(0, 210), (280, 320)]
        assert np.array_equal(recording.read(280, 320), stream.whole[:, 280:600])


def test_a_replay_ten_times_as_long_needs_no_more_memory(tmp_path, monkeypatch):
    monkeypatch.setattr("ntnfix.rx.io.files.contents.PIECE_BYTES", 4096)
    peaks = []
    for count in (100, 1000):
        path = record(tmp_path / str(count), made_batches(count))
        list(replayed(record(tmp_path / f"warm{count}", made_batches())))
        tracemalloc.start()
        assert sum(1 for _ in replayed(path)) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()

    assert peaks[1] < peaks[0] + 100_000


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    path = record(tmp_path_factory.mktemp("recorded") / "x", made_batches())
    return path, path.read_text()


@settings(max_examples=150)
@given(data=st.data(), value=st.none() | st.integers() | st.floats() | st.text(max_size=2) | st.just([]))
def test_a_damaged_journal_is_replayed_or_refused(recorded, data, value):
    path, text = recorded
    meta = json.loads(text)
    holder = data.draw(st.sampled_from([meta["global"], *meta["captures"]]))
    key = data.draw(st.sampled_from(sorted(holder)))
    while isinstance(holder[key], dict) and holder[key] and data.draw(st.booleans()):
        holder, key = holder[key], data.draw(st.sampled_from(sorted(holder[key])))
    holder[key] = value
    path.write_text(json.dumps(meta))

    with suppress(InputError):
        for batch in replayed(path):
            assert batch.samples.shape[1] == batch.windows["length"].sum()

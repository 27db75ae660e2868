"""Every form gives the same samples, and a bad file gives one clear sentence."""

import json
import os
import pickle
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
from hypothesis import given, settings
from hypothesis import strategies as st

from ntnfix.ntn_core.errors import InputError
from ntnfix.rx.io.files import open_recording
from ntnfix.rx.io.settings import InputSettings
from tests.support.gnuradio import meta_header
from tests.support.iq_forms import FLAGS, FREQUENCY_HZ, RATE_HZ, encoded, every_form, write_sigmf

SCENE = np.random.default_rng(1).normal(size=(20_000, 2)).view(complex)[:, 0]


def read_all(path, **flags):
    with open_recording(path, InputSettings(**flags)) as recording:
        return recording.read(*recording.segments[0].tolist()[:2])


def test_one_scene_reads_the_same_in_every_form(tmp_path):
    for path, flags in every_form(tmp_path, SCENE):
        with open_recording(path, InputSettings(**flags)) as recording:
            assert recording.info.sample_rate_hz == RATE_HZ, path.name
            assert recording.info.center_frequency_hz == pytest.approx(FREQUENCY_HZ, abs=1), path.name
            assert recording.segments[["start", "length"]].tolist() == [(0, len(SCENE))], path.name
            (samples,) = recording.read(0, len(SCENE))
            assert np.array_equal(recording.read(11_990, 20)[0], samples[11_990:12_010]), path.name
        gain = np.vdot(SCENE, samples).real / np.vdot(SCENE, SCENE).real
        assert 0.5 <= np.abs(samples).max() < 1.5, path.name
        assert np.abs(samples / gain - SCENE).max() < 0.07, path.name  # eight bits round this coarsely


def test_third_party_files_give_the_samples_that_other_readers_give(shared):
    import h5py

    folder = shared / "captures"
    with h5py.File(folder / "guillepc_130135_846_19.5M.mat") as file:
        hdf5 = file["waveform"][0].view(np.complex64)
    others = {
        "guillepc_130135_846_19.5M.mat": hdf5,
        "matlab_loaded_caseA_7.68M.mat": scipy.io.loadmat(folder / "matlab_loaded_caseA_7.68M.mat")[
            "waveform"
        ][0],
        "dallan92_pci1_15.36M.csv": np.loadtxt(folder / "dallan92_pci1_15.36M.csv", delimiter=",")
        @ [1, 1j, 0],
    }
    for name, expected in others.items():
        (samples,) = read_all(folder / name, sample_rate_hz=1e7)
        gain = 2 ** np.round(np.log2(np.abs(samples).max() / np.abs(expected).max()))
        assert np.allclose(samples, expected * gain, atol=1e-7), name


def test_flags_win_over_the_file_and_that_is_said(tmp_path, caplog):
    path = write_sigmf(tmp_path / "x", encoded(SCENE, "ci16_le").tobytes(), "cf32_le")
    flags = InputSettings(datatype="ci16_le", sample_rate_hz=2e7, center_frequency_hz=3.5e9)

    with open_recording(path, flags) as recording:
        assert (recording.info.sample_rate_hz, recording.info.center_frequency_hz) == (2e7, 3.5e9)
        assert recording.segments["length"].tolist() == [len(SCENE)]
    for said in ("says 'cf32_le', but is read as ci16_le", "says 30.72 MS/s", "says 20004.96 MHz"):
        assert said in caplog.text


def test_signed_bytes_under_a_wav_header_are_refused_or_read_as_the_flag_says(tmp_path, caplog):
    signed = encoded(SCENE, "ci8")
    scipy.io.wavfile.write(tmp_path / "x.wav", RATE_HZ, signed.view("u1"))

    with pytest.raises(InputError, match="give --datatype ci8"):
        read_all(tmp_path / "x.wav")
    assert np.array_equal(read_all(tmp_path / "x.wav", datatype="ci8")[0] * 128, signed @ [1, 1j])
    assert "says 'cu8', but is read as ci8" in caplog.text


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ({"datatype": "cf32_le"}, "the type that --datatype names is passed over"),
        ({"radio": {"gain_db": 3, "timeout_s": 9}}, "x.wav: input.radio.gain_db."),
        ({"lnb": {"high_side": True}}, "no effect without --lnb-lo"),
        ({"lnb": {"lo_hz": 21e9}, "center_frequency_hz": 1e9, "swap_iq": True}, "in place of --swap-iq"),
    ],
)
def test_a_setting_that_is_passed_over_or_doubtful_is_named(tmp_path, caplog, flags, said):
    scipy.io.wavfile.write(tmp_path / "x.wav", RATE_HZ, encoded(SCENE, "ci16"))
    read_all(tmp_path / "x.wav")
    assert not caplog.records

    read_all(tmp_path / "x.wav", **flags)

    assert said in caplog.text


@pytest.mark.parametrize(
    ("frequency_hz", "flags", "advice"),
    [
        (1.2e9, {"lnb": {"lo_hz": 21.2e9}}, "add --lnb-high-side"),
        (1.2e9, {"lnb": {"lo_hz": 18.8e9, "high_side": True}}, "leave out --lnb-high-side"),
        (20e9, {"lnb": {"lo_hz": 18.8e9}}, "check --lnb-lo"),
        (1.2e9, {"swap_iq": True}, "leave out --swap-iq"),
        (1.2e9, {}, "use --swap-iq, unless an LNB"),
    ],
)
def test_the_advice_on_an_inverted_spectrum_fits_the_converter(tmp_path, frequency_hz, flags, advice):
    captures = [{"sample_start": 0, "frequency": frequency_hz}]
    path = write_sigmf(tmp_path / "x", encoded(SCENE, "cf32_le").tobytes(), captures=captures)

    with open_recording(path, InputSettings(**flags)) as recording:
        assert recording.inversion_advice.startswith(advice)


def test_gnu_radios_headers_show_a_retune_and_an_overflow(tmp_path):
    """These are the times that 3.10 writes: after a tag of frequency alone, they run 700 samples behind."""
    segments = [(700, 1e9, 0.25), (1000, 1.1e9, 0.25), (800, 1.1e9, 0.251), (500, 1.1e9, 0.253)]
    content = b"".join(meta_header(8 * n, 1e6, hz, s) + b"\0\0\x80?" * 2 * n for n, hz, s in segments)
    (tmp_path / "x").write_bytes(content)

    with open_recording(tmp_path / "x") as recording:
        assert recording.segments.tolist() == [
            (0, 700, 0, 1e9, False),
            (700, 1800, 700, 1.1e9, False),
            (3000, 500, 2500, 1.1e9, False),
        ]


def test_captures_are_placed_by_their_global_index(tmp_path):
    values = encoded(np.arange(1, 41) * (1 - 1j), "cf32_le")
    captures = [
        {"sample_start": 0, "global_index": 10**15},
        {"sample_start": 10},
        {"sample_start": 20, "global_index": 10**15 + 25},
        {"sample_start": 30, "global_index": 10**15 + 100, "frequency": 3.5e9},
    ]
    with open_recording(write_sigmf(tmp_path / "x", values.tobytes(), captures=captures)) as recording:
        assert (recording.segments["start"] - 10**15).tolist() == [0, 25, 100]
        assert recording.segments[["length", "file_start"]].tolist() == [(20, 0), (10, 20), (10, 30)]
        assert (recording.read(10**15 + 18, 9)[0].real * 64).tolist() == [19, 20, 0, 0, 0, 0, 0, 21, 22]
        views = [(view.info.center_frequency_hz, len(view.segments)) for view in recording.tunings()]
    assert views == [(FREQUENCY_HZ, 2), (3.5e9, 1)]


def test_dates_show_a_pause_but_do_not_break_a_contiguous_recording(tmp_path):
    dates = ["12:00:00.000", "12:00:00.001", "12:07:00.000"]
    captures = [
        {"sample_start": 500 + 99 * n, "datetime": f"2026-01-01T{date}Z"} for n, date in enumerate(dates)
    ]
    path = write_sigmf(tmp_path / "x", encoded(SCENE, "cf32_le").tobytes(), captures=captures, offset=500)

    with open_recording(path) as recording:
        placed = recording.segments[["start", "file_start", "discontinuity"]].tolist()
    assert placed == [(500, 0, False), (698, 198, True)]


def test_an_lnb_turns_the_frequency_in_a_file_into_the_one_on_the_air(tmp_path):
    captures = [{"sample_start": 0, "frequency": 1.2e9}]
    path = write_sigmf(tmp_path / "x", encoded(SCENE, "cf32_le").tobytes(), captures=captures)

    for lnb, mirrored in (({"lo_hz": 18.8e9}, False), ({"lo_hz": 21.2e9, "high_side": True}, True)):
        with open_recording(path, InputSettings(lnb=lnb)) as recording:
            assert (recording.info.center_frequency_hz, recording.info.free_carrier) == (20e9, True)
            assert np.allclose(recording.read(0, 9)[0] * 8, SCENE[:9].conj() if mirrored else SCENE[:9])


def test_a_signal_that_starts_after_a_long_silence_still_sets_the_level(tmp_path):
    path = tmp_path / "late.cf32"
    with path.open("wb") as file:
        file.seek(8 * 5_000_000)
        file.write(encoded(SCENE * 1e-30, "cf32_le").tobytes())

    with open_recording(path, InputSettings(**FLAGS)) as recording:
        assert 0.5 < np.abs(recording.read(5_000_000, len(SCENE))).max() < 1.5


@pytest.mark.parametrize("shift", [0, 4, 8])
def test_few_bits_in_sixteen_are_not_taken_for_the_other_byte_order(tmp_path, shift):
    (encoded(SCENE, "ci8").astype("<i2") << shift).tofile(tmp_path / "x.ci16")

    assert read_all(tmp_path / "x.ci16", **FLAGS).shape == (1, len(SCENE))


def test_half_a_sample_at_the_end_costs_a_warning_and_nothing_else(tmp_path, caplog):
    (tmp_path / "cut.ci16").write_bytes(encoded(SCENE, "ci16_le").tobytes()[:-1])

    assert read_all(tmp_path / "cut.ci16", **FLAGS).shape == (1, len(SCENE) - 1)
    assert "middle of a sample" in caplog.text


def test_memory_does_not_grow_with_the_file(tmp_path):
    path = tmp_path / "huge.ci16"
    path.write_bytes(encoded(SCENE, "ci16_le").tobytes())
    os.truncate(path, 50 << 30)

    tracemalloc.start()
    with open_recording(path, InputSettings(**FLAGS)) as recording:
        for start in range(0, 12 << 30, 1 << 28):
            recording.read(start, 100_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    assert peak < 10e6


def _bad_files(folder):
    def written(name, data):
        (folder / name).write_bytes(bytes(data))
        return folder / name

    floats, shorts = encoded(SCENE, "cf32_le").tobytes(), encoded(SCENE * 1j, "ci16_le").tobytes()
    spoiled = SCENE.copy()
    spoiled[1234] = np.nan
    yield folder / "absent.cf32", "no such file"
    yield folder, "folder"
    yield written("empty.cf32", b""), "empty"
    yield written("empty.sigmf", b""), "empty"
    yield written("three-bytes.cf32", b"abc"), "no samples"
    yield written("unknown.bin", floats), "--datatype"
    yield written("real.rf32", floats), "real"
    yield written("nan.cf32", encoded(spoiled, "cf32_le").tobytes()), "sample 1234 is NaN"
    yield written("floats.ci16", floats), "holds cf32_le"
    yield written("swapped.cf32", encoded(SCENE, "cf32_be").tobytes()), "holds cf32_be"
    yield written("shorts.cf32", (encoded(SCENE, "ci16_le") // 64).tobytes()), "datatype"
    yield written("unsigned.ci8", encoded(SCENE, "cu8").tobytes()), "holds cu8"
    yield written("signed.cu8", encoded(SCENE, "ci8").tobytes()), "holds ci8"
    yield (
        written("big-endian.ci16", (encoded(SCENE, "ci16_le") // 8).astype(">i2").tobytes()),
        "holds ci16_be",
    )
    yield written("packed.cf32.gz", b"\x1f\x8b" + floats), "unpack it"
    yield written("book.xlsx", b"PK\x03\x04" + floats), "save it as CSV"
    yield written("one-row.csv", b"1,2," * 20_000), "one sample in each row"
    yield written("raw.mat", shorts), "not a MATLAB"
    yield written("raw.csv", shorts), "not a text file"
    yield written("word.csv", b"1,2\n3,4\n5,x\n7,8\n"), "row 3"
    yield written("three.csv", b"1,2,3\n3,1,5\n0,4,1\n2,2,2\n"), "which of its 3 columns"
    yield written("lone.sigmf-data", floats), "sigmf-meta file is missing"
    yield written("list.sigmf-meta", b"[]"), "not JSON"
    yield written("deep.sigmf-meta", b'{"global": ' + b'{"a":' * 100_000), "not JSON"
    yield write_sigmf(folder / "void", b""), "no samples"
    yield write_sigmf(folder / "half", floats, "cf16_le"), "not a datatype"
    yield write_sigmf(folder / "wide", floats, num_channels=10**9), "channels"
    yield (
        write_sigmf(folder / "short", floats, captures=[{"sample_start": 0}, {"sample_start": 10**6}]),
        "cut short",
    )
    backwards = [{"sample_start": 0, "global_index": 50}, {"sample_start": 10, "global_index": 55}]
    yield write_sigmf(folder / "back", floats, captures=backwards), "backwards at capture 1"
    yield write_sigmf(folder / "text", floats, captures=[{"sample_start": "x"}]), "core:sample_start"
    write_sigmf(folder / "gone", floats).with_suffix(".sigmf-data").unlink()
    yield folder / "gone.sigmf-meta", "gone.sigmf-data, which is missing"
    np.save(folder / "real.npy", SCENE.real)
    yield folder / "real.npy", "real"
    np.save(folder / "objects.npy", np.array([pickle.loads, None]))
    yield folder / "objects.npy", "must be numbers"
    scipy.io.wavfile.write(folder / "mono.wav", RATE_HZ, SCENE.real)
    yield folder / "mono.wav", "1 audio channel,"


def test_a_bad_file_is_refused_with_its_name_and_the_cause(tmp_path):
    for path, cause in _bad_files(tmp_path):
        with pytest.raises(InputError) as refusal:
            read_all(path, **FLAGS)
        text = str(refusal.value)
        assert str(path) in text and cause in text.replace(str(path), "") and "\n" not in text


def test_an_unknown_rate_and_a_missing_channel_are_refused(tmp_path):
    encoded(SCENE, "cf32_le").tofile(tmp_path / "x.cf32")

    with pytest.raises(InputError, match="--sample-rate"):
        read_all(tmp_path / "x.cf32")
    with pytest.raises(InputError, match="no channel 1"):
        read_all(tmp_path / "x.cf32", channels=[1], **FLAGS)


@pytest.fixture(scope="module")
def containers(tmp_path_factory):
    forms = every_form(tmp_path_factory.mktemp("forms"), SCENE[:300])
    wanted = (".sigmf", ".gz", ".zip", ".npy", ".npz", ".mat", ".wav")
    return [(path, flags) for path, flags in forms if path.suffix in wanted]


def test_a_container_that_is_cut_short_is_refused(containers, tmp_path):
    for path, flags in containers:
        if path.name != "unfinished.wav":
            cut = tmp_path / path.name
            cut.write_bytes(path.read_bytes()[: min(2000, path.stat().st_size // 2)])
            with pytest.raises(InputError, match="cut short"):
                read_all(cut, **flags)


@settings(max_examples=250)
@given(
    choice=st.integers(0, 99),
    damage=st.lists(st.tuples(st.integers(0, 400), st.integers(0, 255)), max_size=4),
)
def test_a_damaged_container_is_read_or_refused(containers, choice, damage):
    path, flags = containers[choice % len(containers)]
    data = bytearray(path.read_bytes())
    for place, value in damage:
        data[place % len(data)] = value
    damaged = path.with_name("damaged-" + path.name)
    damaged.write_bytes(data)

    with suppress(InputError):
        assert np.isfinite(read_all(damaged, **flags)).all()


JSON_VALUES = (
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3) | st.just([]) | st.just({})
)
SIGMF_KEYS = ["sample_rate", "num_channels", "offset", "trailing_bytes", "dataset", "datatype", "extensions"]
CAPTURE_KEYS = ["sample_start", "global_index", "frequency", "header_bytes", "datetime"]


@settings(max_examples=200)
@given(
    fields=st.dictionaries(st.sampled_from(SIGMF_KEYS), JSON_VALUES, max_size=1),
    captures=st.lists(
        st.dictionaries(st.sampled_from(CAPTURE_KEYS), st.integers(0, 400) | JSON_VALUES), max_size=3
    ),
)
def test_any_sigmf_metadata_is_read_or_refused(containers, fields, captures):
    path = write_sigmf(
        containers[0][0].with_name("any"), encoded(SCENE[:300], "cf32_le").tobytes(), captures=captures
    )
    meta = json.loads(path.read_text())
    meta["global"] |= {f"core:{key}": value for key, value in fields.items()}
    path.write_text(json.dumps(meta))

    with suppress(InputError), open_recording(path) as recording:
        for start, length, *_ in recording.segments.tolist():
            assert np.isfinite(recording.read(start, length)).all()

"""The radio front end, through the real libSoapySDR and a driver that misbehaves."""

import os
import select
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.dwells import StreamInfo
from ntnfix.rx.io.inputs import open_front_end
from ntnfix.rx.io.radio.soapy.devices import list_devices
from ntnfix.rx.io.radio.soapy.library import LIBRARY_VARIABLE, Device, Library
from ntnfix.rx.io.radio.soapy.radio import RadioStream
from ntnfix.rx.io.radio.soapy.setup import set_up
from ntnfix.rx.io.settings import InputSettings
from ntnfix.rx.io.stream import as_complex
from tests.support.radio import DRIVER, FIRST_TIME_NS, build, counted_indices

pytestmark = pytest.mark.usefixtures("radio_module")

OVERFLOWS = "overflow_every=300000,overflow_length=12345,end=1000000"


def opened(args="", **settings):
    defaults = {"center_frequency_hz": 1.2e9, "radio": {"timeout_s": 600}}
    return closing(RadioStream(f"{DRIVER},{args}", InputSettings(**defaults | settings)))


def chunks_until_unplugged(radio):
    chunks = []
    with pytest.raises(InputError, match="unplugged"):
        while True:
            chunks.append(radio.next_chunk(600))
    return chunks


def indices(chunk):
    return np.arange(chunk.start, chunk.start + len(chunk.samples))


def test_a_listed_radio_can_be_opened_by_the_name_given():
    (device,) = list_devices(DRIVER)

    assert (device["label"], device["input"]) == ("Test radio", f"soapy:{DRIVER},serial=0042")
    assert list_devices(f"{DRIVER},serial=1") == []


@pytest.mark.parametrize("args", ["format=CS16", "format=CF32,stamps=none"])
def test_short_reads_and_timeouts_lose_nothing_even_when_the_ring_wraps(args):
    with opened(f"{args},timeout_every=5,end=700000", sample_rate_hz=1e6) as radio:
        chunks = chunks_until_unplugged(radio)

    assert np.array_equal(np.concatenate([counted_indices(c.samples) for c in chunks]), np.arange(700000))
    assert np.array_equal(np.concatenate([indices(chunk) for chunk in chunks]), np.arange(700000))
    assert not any(chunk.discontinuity for chunk in chunks)


@pytest.mark.parametrize("how", ["overflow_by=error", "overflow_by=flag,rate_step=7000"])
def test_timestamps_bridge_an_overflow_exactly(how):
    with opened(f"{OVERFLOWS},{how}") as radio:
        chunks = chunks_until_unplugged(radio)
        time_ns = radio.time_ns(2_000_000) - FIRST_TIME_NS

    assert sum(len(chunk.samples) for chunk in chunks) == 1_000_000 - 3 * 12345
    assert all(np.array_equal(counted_indices(chunk.samples), indices(chunk)) for chunk in chunks)
    assert not any(chunk.discontinuity for chunk in chunks)
    assert time_ns == pytest.approx(2e15 / radio.info.sample_rate_hz, abs=1.5)


@pytest.mark.parametrize("how", ["stamps=none", "stamps=none,overflow_by=flag", "stamps=host"])
def test_an_overflow_of_unknown_size_is_flagged_at_its_very_sample(how):
    with opened(f"{OVERFLOWS},{how}") as radio:
        chunks = chunks_until_unplugged(radio)

    resumed = [counted_indices(chunk.samples)[0] for chunk in chunks if chunk.discontinuity]
    assert resumed == [312345, 612345, 912345]
    assert all((np.diff(counted_indices(chunk.samples)) == 1).all() for chunk in chunks)


def test_settings_are_read_back_and_the_values_read_are_used(caplog, capfd):
    wanted = {
        "gain_db": 20,
        "gains_db": {"vga": 45},
        "antenna": "rx2",
        "bandwidth_hz": 29e6,
        "clock_source": "external",
        "bias_tee": True,
        "options": {"dither": False, "no_such_key": 1},
    }
    with opened("rate_step=1000000", center_frequency_hz=1_200_000_400, radio=wanted) as radio:
        assert (radio.info.sample_rate_hz, radio.info.center_frequency_hz) == (31e6, 1.2e9)
        assert (radio.info.free_carrier, radio.info.carrier_error_hz) == (True, 400)
        assert radio.state.values == {
            "clock source": "external",
            "dither": "false",
            "no_such_key": "unknown",
            "bias tee": "on",
            "antenna": "RX2",
            "sample rate": "31 MHz",
            "frequency": "1200 MHz",
            "bandwidth": "32 MHz",
            "gain": "20.0 dB",
            "VGA gain": "30.0 dB",
        }
    assert "sample rate is 31 MHz, and not 30.72 MHz" in caplog.text
    assert "VGA gain is 30.0 dB, and not 45.0 dB" in caplog.text
    assert "antenna is" not in caplog.text
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("like", ["b210", "x310", "bladerf", "pluto"])
def test_two_channels_start_and_run_unbroken_on_each_kind_of_radio(like):
    with opened(f"like={like},end=300000", channels=[0, 1], sample_rate_hz=4e6) as radio:
        chunks = chunks_until_unplugged(radio)
        has_clock = radio.time_ns(0) is not None

    assert np.array_equal(np.concatenate([indices(chunk) for chunk in chunks]), np.arange(300000))
    assert not any(chunk.discontinuity for chunk in chunks)
    assert has_clock == (like in ("b210", "x310"))


def test_an_x310s_gap_is_bridged_to_the_nearest_sample_and_flagged():
    with opened(f"like=x310,{OVERFLOWS}") as radio:
        chunks = chunks_until_unplugged(radio)

    assert [chunk.start for chunk in chunks if chunk.discontinuity] == [312345, 612345, 912345]


def state_after_set_up(args, **settings):
    device = Device(Library(), f"{DRIVER},{args}")
    try:
        return set_up(device, InputSettings(**{"center_frequency_hz": 1e9} | settings))
    finally:
        device.call("unmake")


@pytest.mark.parametrize(
    ("like", "rate_hz", "expected"),
    [
        ("bladerf", None, ("30.72 MHz", "32 MHz")),
        ("b210", 61.44e6, ("61.44 MHz", "56 MHz")),
        ("hackrf", 15.36e6, ("15.36 MHz", "20 MHz")),
        ("hackrf", None, ("20 MHz", "20 MHz")),
    ],
)
def test_the_rate_is_one_that_the_radio_has_and_the_filter_suits_it(like, rate_hz, expected):
    values = state_after_set_up(f"like={like}", sample_rate_hz=rate_hz).values

    assert (values["sample rate"], values["bandwidth"]) == expected


@pytest.mark.parametrize(
    ("like", "settings", "cause"),
    [
        ("hackrf", {"sample_rate_hz": 30.72e6}, "samples at 1 to 20 MS/s"),
        ("hackrf", {"center_frequency_hz": 20e9}, "to 7250 MHz, .* LNB"),
        ("b210", {"radio": {"clock_source": "external", "timeout_s": 0.1}}, "has not locked"),
    ],
)
def test_a_value_that_the_driver_only_echoes_is_not_believed(like, settings, cause):
    with pytest.raises(InputError, match=cause):
        state_after_set_up(f"like={like}", **settings)


def test_a_reference_that_is_connected_is_shown_as_locked():
    state = state_after_set_up("like=b210,reference=1", radio={"clock_source": "external"})

    assert (state.values["reference"], state.warnings) == ("locked", [])


def test_a_bladerf_gets_its_stream_arguments_and_its_bias_tee_is_not_called_off(tmp_path, caplog):
    wanted = {"bias_tee": True, "stream_args": {"meta": "meta", "buffers": 64, "typo": 1}}
    with opened(f"like=bladerf,log={tmp_path / 'calls'}", channels=[0, 1], radio=wanted) as radio:
        radio.next_chunk(600)
        assert radio.time_ns(0) == FIRST_TIME_NS

    calls = set((tmp_path / "calls").read_text().split())
    assert {"biastee_rx=true", "meta=meta", "buffers=64", "buflen=16384"} <= calls
    assert "bias tee was set to on, but cannot be read back" in caplog.text
    assert "stream argument typo" in caplog.text and "stream argument meta" not in caplog.text


def test_a_pluto_that_drops_samples_unflagged_is_said_to_have_too_slow_a_link(caplog):
    settings = InputSettings(center_frequency_hz=1e9, sample_rate_hz=15.36e6, radio={"timeout_s": 600})
    with closing(open_front_end(f"soapy:{DRIVER},like=pluto,end=600000000", settings)) as front_end:
        while "the link to the radio is too slow" not in caplog.text:
            front_end.read()  # raises when the radio has ended

    assert "of the 15.36 MS/s" in caplog.text


def test_a_driver_that_reads_nothing_back_is_taken_at_its_word(caplog):
    with opened("terse=1") as radio:
        assert radio.info == StreamInfo(30.72e6, 1.2e9, real_time=True)
    assert "frequency was set to 1200 MHz, but cannot be read back" in caplog.text


def test_samples_that_are_still_held_are_never_overwritten():
    held = []
    with opened(sample_rate_hz=1e6) as radio:
        for number in range(600):  # several times around the ring
            chunk = radio.next_chunk(600)
            if number % 50 == 0:
                held.append((chunk.start + 3, chunk.samples[3:5]))

    assert all(counted_indices(samples).tolist() == [start, start + 1] for start, samples in held)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"radio": {"antenna": "RX9"}}, "no antenna 'RX9'; it has TX/RX, RX2"),
        ({"radio": {"clock_source": "gpsdo"}}, "no clock source 'gpsdo'; it has internal, external"),
        ({"radio": {"gains_db": {"IF": 3}}}, "no gain stage 'IF'"),
        ({"channels": [2]}, "no receive channel 2"),
        ({"sample_rate_hz": 122.88e6}, "the rate is out of range"),
        ({"center_frequency_hz": 20e9}, "tunes to 6000 MHz .* LNB"),
        ({"center_frequency_hz": None}, "give --center-frequency"),
    ],
)
def test_what_the_radio_cannot_do_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        state_after_set_up("", **settings)


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        ("serial=1", "name the radio's driver"),
        (f"{DRIVER},serial=1", "no device has that serial"),
        ("driver=ntnfix_absent", "module is not installed"),
    ],
)
def test_a_radio_that_is_not_named_or_not_there_is_refused(args, cause):
    with pytest.raises(InputError, match=cause):
        RadioStream(args, InputSettings())


@pytest.mark.parametrize("sample_format", ["CS16", "CF32"])
def test_a_high_side_lnb_is_tuned_for_and_its_inversion_undone(sample_format):
    settings = {"center_frequency_hz": 20_004_960_400, "lnb": {"lo_hz": 21.2e9}, "channels": [1, 0]}
    with opened(f"format={sample_format}", **settings) as radio:
        second, first = as_complex(radio.next_chunk(600).samples)[:, 1:1000]

    assert radio.state.frequency_hz == 1_195_040_000
    assert radio.info.center_frequency_hz == 20_004_960_000
    assert (radio.info.free_carrier, radio.info.carrier_error_hz, radio.info.channels) == (True, 1e6 + 400, 2)
    assert np.array_equal(second, -first)
    assert np.allclose(first / first[0], np.arange(1, 1000))


@pytest.mark.parametrize(
    ("ending", "cause"),
    [
        ("throw", "LIBUSB_ERROR_NO_DEVICE"),
        ("error", "error -2"),
        ("silence", "no samples for"),
        ("crash", "crashed"),
    ],
)
def test_unplugging_is_reported(ending, cause):
    timeout_s = 0.2 if ending == "silence" else 600
    with (
        opened(f"end=1000,ending={ending}", radio={"timeout_s": timeout_s}) as radio,
        pytest.raises(InputError, match=cause),
    ):
        while True:
            radio.next_chunk(600)


def test_the_radio_starts_at_the_first_read_and_is_let_go_in_order(tmp_path):
    log = tmp_path / "calls"
    with opened(f"log={log}") as radio:
        assert not log.exists()
        radio.next_chunk(600)

    assert log.read_text().split() == ["activate", "deactivate", "close", "unmake"]


def test_a_hung_driver_does_not_outlive_a_parent_that_is_killed():
    script = f"""
import os
from ntnfix.rx.io.settings import InputSettings
from ntnfix.rx.io.radio.soapy.radio import RadioStream
radio = RadioStream("{DRIVER},end=130000,ending=hang", InputSettings(center_frequency_hz=1e9))
radio.next_chunk(600)
os.kill(os.getpid(), 9)
"""
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as parent:
        assert parent.wait() == -9
        assert b"banner" in parent.stderr.readline()
        # The radio's process shares this pipe, which therefore ends only when that process does.
        assert select.select([parent.stderr], [], [], 120)[0]
        assert os.read(parent.stderr.fileno(), 100) == b""


def test_abi_0_7_sets_its_stream_up_the_old_way(build_folder, monkeypatch):
    monkeypatch.setenv(LIBRARY_VARIABLE, str(build("radio_abi07", build_folder)))

    with opened(radio={"antenna": "RX2"}) as radio:
        chunk = radio.next_chunk(600)

    assert np.array_equal(counted_indices(chunk.samples), indices(chunk))


def test_without_the_library_the_message_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setenv(LIBRARY_VARIABLE, str(tmp_path / "absent.so"))

    with pytest.raises(InputError, match="apt install libsoapysdr"):
        list_devices(DRIVER)

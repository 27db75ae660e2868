"""A service's input, which fails and comes back."""

import threading
from contextlib import closing

import numpy as np
import pytest
import zmq

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.dwells import DWELL, Plan
from ntnfix.rx.io import reopening
from ntnfix.rx.io.base import SourceRestartedError
from ntnfix.rx.io.reopening import Reopener
from ntnfix.rx.io.settings import InputSettings
from tests.support.gnuradio import double, tag, tagged
from tests.support.radio import DRIVER


def samples_until_lost(front_end, cause):
    count = 0
    with closing(front_end), pytest.raises(SourceRestartedError, match=cause):
        while True:
            while (start := front_end.next_plan_start()) is not None:
                front_end.submit(
                    Plan(start, start + 1000, np.array([(start, 1000, 0, 0, 1, 0, -1, 0)], DWELL))
                )
            if (batch := front_end.read()) is not None:
                count += batch.samples.shape[1]
    return count


def test_a_radio_that_is_absent_at_first_and_then_crashes_is_opened_each_time(
    radio_module, monkeypatch, caplog
):
    with monkeypatch.context() as unplugged:
        unplugged.delenv("SOAPY_SDR_PLUGIN_PATH")
        unplugged.setattr(reopening.time, "sleep", lambda _: unplugged.undo())
        settings = InputSettings(center_frequency_hz=1.2e9, sample_rate_hz=1e6, radio={"timeout_s": 600})
        reopener = Reopener(f"soapy:{DRIVER},end=300000,ending=crash", settings)
        first = reopener.open()

    assert "Trying again every second: cannot open" in caplog.text
    assert samples_until_lost(first, "crashed") > 0
    assert samples_until_lost(reopener.open(), "crashed") > 0


def test_a_mistake_in_the_command_is_not_waited_out():
    with pytest.raises(InputError, match="name the radio's driver"):
        Reopener("soapy:", InputSettings()).open()


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [({"radio": {"antenna": "dipole"}}, "no antenna"), ({"channels": [7]}, "no receive channel")],
)
def test_nor_is_a_setting_that_the_radio_does_not_have(radio_module, monkeypatch, wrong, cause):
    monkeypatch.setattr(reopening, "_RETRY_S", None)  # so a second try fails the test, and cannot hang it
    settings = InputSettings(center_frequency_hz=1.2e9, sample_rate_hz=1e6, **wrong)
    with pytest.raises(InputError, match=cause):
        Reopener(f"soapy:{DRIVER}", settings).open()


def test_nor_is_a_missing_library(monkeypatch, tmp_path):
    monkeypatch.setattr(reopening, "_RETRY_S", None)
    monkeypatch.setenv("NTNFIX_SOAPY_LIBRARY", str(tmp_path / "libSoapySDR.so"))
    with pytest.raises(InputError, match="libSoapySDR is not installed"):
        Reopener(f"soapy:{DRIVER}", InputSettings()).open()


def test_a_flowgraph_that_falls_silent_is_connected_anew_and_need_not_repeat_its_tags():
    payload = np.ones(20_000, np.complex64).tobytes()
    stated = tag(0, "rx_rate", double(1e6)), tag(0, "rx_freq", double(2e9))
    with zmq.Context() as context, context.socket(zmq.XPUB) as sink:
        sink.linger, sink.rcvtimeo, sink.xpub_verbose = 0, 120_000, 1
        sink.bind("tcp://127.0.0.1:*")
        reopener = Reopener(sink.last_endpoint.decode(), InputSettings(radio={"timeout_s": 0.2}))

        def send():
            for message in (tagged(0, payload, *stated), tagged(20_000, payload)):
                while sink.recv() != b"\1":
                    pass
                sink.send(message)

        (sender := threading.Thread(target=send)).start()
        assert samples_until_lost(reopener.open(), "sent nothing for 0.2 s") > 0
        again = reopener.open()
        assert (again.info.sample_rate_hz, again.info.center_frequency_hz) == (1e6, 2e9)
        assert samples_until_lost(again, "sent nothing") > 0
        sender.join()

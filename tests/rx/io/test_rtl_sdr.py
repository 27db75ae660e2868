"""`scan` and `sib` on other projects' cells at 15 kHz, as an RTL-SDR gives them through a pipe."""

import json
import os
import threading
from contextlib import suppress

import pytest

from ntnfix.rx.io.files import open_recording
from ntnfix.rx.io.settings import InputSettings
from ntnfix.tools.cli.main import main
from tests.support.rtl_sdr import as_rtl_sdr

SRSRAN = InputSettings(datatype="cf32_le", sample_rate_hz=15.36e6, center_frequency_hz=1842.5e6)


def received(path, settings, tuned_hz, rate_hz, ppm):
    with open_recording(path, settings) as recording:
        info, length = recording.info, int(recording.segments["length"][0])
        samples = recording.read(0, min(length, round(0.1 * info.sample_rate_hz)))[0]
    return as_rtl_sdr(samples, info.sample_rate_hz, info.center_frequency_hz, tuned_hz, rate_hz, ppm)


@pytest.fixture
def piped(tmp_path, capsys):
    def run(command, pieces, tuned_hz, rate_hz, *flags):
        os.mkfifo(pipe := tmp_path / command)

        def write():
            with suppress(BrokenPipeError), open(pipe, "wb") as file:
                file.writelines(pieces)

        (writer := threading.Thread(target=write, daemon=True)).start()
        tuning = ["--sample-rate", str(rate_hz), "--center-frequency", str(tuned_hz)]
        status = main([command, str(pipe), "--datatype", "cu8", *tuning, "--json", *flags])
        writer.join()
        said = capsys.readouterr()
        return status, [json.loads(line) for line in said.out.splitlines()], said.err

    return run


@pytest.mark.parametrize(("rate_hz", "ppm"), [(1.92e6, 40), (2.4e6, -70), (3.2e6, 25)])
def test_scan_reads_the_mib_and_measures_the_crystal(shared, piped, rate_hz, ppm):
    ssb_hz = 1842.05e6
    data = received(shared / "captures/srsran4g_n3_15.36M.cf32", SRSRAN, ssb_hz, rate_hz, ppm)

    _, (block,), _ = piped("scan", [data], ssb_hz, rate_hz)
    status, messages, said = piped("sib", [data], ssb_hz, rate_hz)

    assert (block["pci"], block["mib_hex"], block["ssb_offset_hz"]) == (500, "626304", 0)
    assert block["cfo_hz"] == pytest.approx(-ppm * 1e-6 * ssb_hz, abs=200)
    assert (status, messages) == (1, []) and "too narrow for SIB1" in said  # its CORESET 0 is 8.64 MHz wide


def test_sib_reads_a_cell_of_5_mhz_from_a_pipe_that_never_ends(shared, piped):
    sent = json.loads((shared / "gnb/fr1_leo_stock.json").read_text())
    ssb_hz = sent["ssb_frequency_hz"]
    data = received(shared / "gnb/fr1_leo_stock.sigmf.gz", InputSettings(), ssb_hz, 2.4e6, 35)

    status, messages, _ = piped("sib", iter(lambda: data, None), ssb_hz, 2.4e6, "--duration", "0.1")

    sib1s = [message["uper"] for message in messages if message["kind"] == "sib1"]
    assert status == 0 and len(sib1s) == 5
    assert all(uper.startswith(sent["messages"]["sib1_0"]["hex"]) for uper in sib1s)

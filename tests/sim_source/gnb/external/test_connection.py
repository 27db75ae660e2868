"""Connecting to a gNB: its address, its protocol, and each way in which that fails."""

import socket
import struct
from contextlib import closing

import numpy as np
import pytest

from ntnfix.ntn_core.errors import InputError
from ntnfix.sim_source.gnb.external import rfsim, survey
from ntnfix.sim_source.gnb.external.address import GnbAddress, parse_address
from ntnfix.sim_source.idle_keys import idle_keys
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.simulator import Simulator
from ntnfix.tools.runtime.config import Override, load_config
from tests.support.rfsim import HEADER, MockGnb, recording

NUMBERS = "rate=7.68e6&downlink=2488.4e6&uplink=1614.9e6"
SLOT = 7680


def silence(_, count):
    return np.zeros((count, 2), np.int16)


def counting(timestamp, count):
    return np.repeat((timestamp + np.arange(count)) % 30011, 2).astype(np.int16).reshape(count, 2)


def client_of(gnb):
    return closing(rfsim.RfsimClient(GnbAddress("127.0.0.1", gnb.port, 7.68e6, 2e9, 2e9), 0))


def test_an_address_gives_the_rate_and_carrier_whatever_a_scenario_says():
    url = "rfsim://[::1]?uplink=1614900000&rate=7.68e+06&downlink=2488.4e6"

    sim = load_config(None, [Override("sim.gnb", url, "--gnb")], "ka-leo-1200").sim

    assert parse_address(url) == ("::1", 4043, 7.68e6, 2488.4e6, 1614.9e6)
    assert (sim.sample_rate_hz, sim.carrier_hz, sim.network.ephemeris) == (7.68e6, 2488.4e6, "modem")


def test_only_the_keys_that_the_gnb_decides_are_called_idle():
    access = {"k_offset_ms": 30, "power_dbm": 23}

    sim = SimSettings(gnb=f"rfsim://127.0.0.1?{NUMBERS}", access=access, signal={"scs_khz": 30})

    assert set(idle_keys(sim, from_iq=True)) == {"access.k_offset_ms", "signal.scs_khz"}


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        (f"tcp://127.0.0.1:4043?{NUMBERS}", "should be rfsim://HOST:PORT"),
        (f"rfsim://127.0.0.1:70000?{NUMBERS}", "port up to 65535"),
        ("rfsim://127.0.0.1:4043?rate=7.68e6", "in quotes for a shell"),
        (f"rfsim://127.0.0.1:4043?{NUMBERS}&rate=1e6", "once each"),
        ("rfsim://127.0.0.1?rate=7.68e6&downlink=2488.4&uplink=1614.9e6", "downlink as a number of Hz"),
        ("rfsim://127.0.0.1?rate=nan&downlink=2488.4e6&uplink=1614.9e6", "rate as a number of Hz"),
    ],
)
def test_a_wrong_address_is_refused_under_the_name_of_its_flag(url, cause):
    with pytest.raises(InputError, match=f"^--gnb .*{cause}"):
        load_config(None, [Override("sim.gnb", url, "--gnb")])


def test_both_directions_keep_their_timestamps_through_gaps_and_the_wrap_of_both_rings():
    start, heard, length = 5_000_000_000 // SLOT * SLOT, {}, 200 * SLOT

    def with_gaps(timestamp, count):
        return None if timestamp // SLOT % 5 == 3 else counting(timestamp, count)

    with MockGnb(with_gaps, start, SLOT, hear=heard.__setitem__) as gnb, client_of(gnb) as client:
        for until in (start + 1, start + 100_001, start + length):
            client.exchange(until, counting)
        ahead = gnb.written - client.sent

        first = client.first
        sent = counting(first, client.end - first)[:, 0] * (np.arange(first, client.end) // SLOT % 5 != 3)
        assert first > start and np.array_equal(client.downlink(first, client.end), sent * (1 + 1j))
    assert ahead <= 7 * SLOT and not gnb.complaints
    slots = range(start, start + length - 7 * SLOT, SLOT)
    assert all(np.array_equal(heard[timestamp], counting(timestamp, SLOT)) for timestamp in slots)


def test_a_block_in_the_past_is_dropped_whole():
    def one_late(count, timestamp):
        return HEADER.pack(count, 1, timestamp - 1 if timestamp == 12 * SLOT else timestamp, 0, 0)

    with MockGnb(counting, 10 * SLOT, SLOT, header=one_late) as gnb, client_of(gnb) as client:
        client.exchange(14 * SLOT, silence)

        held = client.downlink(10 * SLOT, 14 * SLOT).real.reshape(4, SLOT)
    assert np.array_equal(held, counting(10 * SLOT, 4 * SLOT)[:, 0].reshape(4, SLOT) * np.c_[[1, 1, 0, 1]])


def test_an_absent_gnb_is_named():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        port = deaf.getsockname()[1]

        with pytest.raises(InputError, match=rf"No gNB answers at 127.0.0.1:{port} \(Connection refused\)"):
            Simulator(SimSettings(gnb=f"rfsim://127.0.0.1:{port}?{NUMBERS}"))


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"last": 30 * SLOT, "dies": True}, "has closed the connection"),
        ({"last": 30 * SLOT}, "has sent nothing for"),
        ({"header": lambda n, at: b"\xa5" * 8 + HEADER.pack(n, 1, at, 0, 0)}, "does not speak"),  # 2023
        ({"header": lambda n, at: HEADER.pack(n, 1, at, 0, 0) + struct.pack("<Q", 1)}, "does not speak"),
        ({"header": lambda *_: b"HTTP/1.1 400 Bad Request\r\n\r\n"}, "does not speak"),
        ({"header": lambda n, at: HEADER.pack(n, 1, at * n, 0, 0)}, "jumps"),
        ({"header": lambda n, at: HEADER.pack(n, 2, at, 0, 0)}, "2 antennas"),
        ({}, "0.1 s of silence"),
    ],
)
def test_a_gnb_that_fails_is_named_with_the_cause(monkeypatch, fault, cause):
    monkeypatch.setattr(survey, "_LONGEST_SILENCE_S", 0.1)
    if "nothing" in cause:
        monkeypatch.setattr(rfsim, "PATIENCE_S", 0.3)

    with MockGnb(silence, 10 * SLOT, SLOT, **fault) as gnb, pytest.raises(InputError, match=cause):
        Simulator(SimSettings(gnb=f"rfsim://127.0.0.1:{gnb.port}?{NUMBERS}"))


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ({"rate": 15.36e6}, "no SSB at 15.36 MS/s, so rate is probably wrong. It sends 7,680 samples"),
        ({"rate": 3.84e6}, "rate is probably wrong"),
        ({"rate": 7.7e6}, "rate is probably wrong"),
        ({"downlink": 2488.85e6}, r"not centred on 2488.85 MHz.* lies \+450 kHz"),  # the SSB
        ({"downlink": 2486.15e6}, "not centred"),  # point A
        ({"downlink": 2489.6e6}, "not centred"),  # which puts the SSB on another point of the raster
    ],
)
def test_a_wrong_rate_or_downlink_is_seen_in_the_signal(shared, wrong, cause):
    played = recording(shared, "access_n254_15k")

    with MockGnb(played, played.start, played.slot) as gnb, pytest.raises(InputError, match=cause):
        Simulator(SimSettings(gnb=played.url(gnb, **wrong)))

"""The simulator as the channel, with OpenAirInterface's recorded gNB at one end and its UE at the other."""

from contextlib import closing, contextmanager

import numpy as np
import pytest

from ntnfix.ntn_core.constants import SFN_PERIOD_S
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.records import Sib19Message, Truth
from ntnfix.ntn_core.messages.uplink import Transmission
from ntnfix.ntn_core.nr.rrc import sib19
from ntnfix.sim_source.gnb.external.uplink import MOST_RMS, NOISE_RMS, UplinkFeed
from ntnfix.sim_source.simulator import Simulator
from tests.support.reception import of_type
from tests.support.rfsim import MockGnb, recording
from tests.support.simulated_iq import C, as_complex, clean, dwell, look, serving, uv_of

CLOCK = {"kind": "ideal", "offset_ppm": 2.0}


@contextmanager
def channel(played, hear=None, **sim):
    """Yield the simulator, and the serving satellite's truth at 0, 1 and 2 s."""
    with MockGnb(played, played.start, played.slot, hear=hear) as gnb:
        simulator = Simulator(clean(gnb=played.url(gnb), **sim))
        with closing(simulator.gnb):
            records = simulator.advance(2 * played.rate_hz)
            yield simulator, [serving(truth) for truth in of_type(records, Truth)], records
    assert not gnb.complaints


def between(values, time_s):
    return np.polyval(np.polyfit(range(3), np.array(values) - values[0], 2), time_s) + values[0]


def timestamp_at(played, satellites, time_s):
    """Return which of the gNB's samples the truth says arrives at a receiver time."""
    sent_s = time_s - between([one.pseudorange_m for one in satellites], time_s) / C
    return played.start + (sent_s * played.rate_hz - played.start) % (SFN_PERIOD_S * played.rate_hz)


def compare(heard, sent, places):
    """Return the correlation, gain and delay (samples) of `heard` against `sent` at fractional places."""
    spectrum, turns = np.fft.fft(sent, norm="forward"), 2j * np.pi * np.fft.fftfreq(len(sent))
    inside = abs(np.fft.fftfreq(len(sent))) < 0.45
    tones = np.exp(np.outer(places, turns[inside]))
    model = np.column_stack((tones @ spectrum[inside], tones @ (spectrum * turns)[inside]))
    (gain, slope), *_ = np.linalg.lstsq(model, heard)
    correlation = abs(np.vdot(model[:, 0], heard)) / np.linalg.norm(model[:, 0]) / np.linalg.norm(heard)
    return correlation, abs(gain), -(slope / gain).real


@pytest.mark.parametrize("name", ["access_n254_15k", "access_n254_30k", "access_n512_120k"])
def test_the_downlink_arrives_with_the_true_delay_doppler_and_power(shared, name):
    played = recording(shared, name)
    facts, rate_hz = played.facts, played.rate_hz
    sent_at = played.timestamp(facts["ssb"][3]) + round((2 if facts["scs_khz"] < 120 else 4) * 548.6)

    with channel(played, clock=CLOCK, front_end={"level_dbfs": -12.0}) as (simulator, satellites, _):
        start = round(sent_at - timestamp_at(played, satellites, 0.0))
        heard = look(simulator, dwell(start, 1024, uv_of(satellites[0])))[0]

    times_s = (start + np.arange(len(heard))) / rate_hz
    rate_mps = between([one.pseudorange_rate_mps for one in satellites], times_s[0])
    heard *= np.exp(2j * np.pi * rate_mps / C * facts["downlink_center_hz"] * times_s)
    sent = as_complex(played(sent_at - 256, 1536))
    correlation, gain, delay = compare(heard, sent, timestamp_at(played, satellites, times_s) - sent_at + 256)
    assert satellites[0].pci == facts["pci"] and abs(rate_mps) > 500
    assert correlation > 0.998 and abs(delay) * C / rate_hz < 0.1
    # At 20 dB, 240 of 512 subcarriers have 46.875 times the noise's power. A recorded tone is 16 high.
    assert 16 * gain == pytest.approx(2**15 * 10 ** (-12 / 20) * np.sqrt(100 / 512 / 47.875), rel=0.03)


def test_a_beam_that_points_elsewhere_hears_little(shared):
    played = recording(shared, "access_n254_15k")

    with channel(played) as (simulator, satellites, _):
        length, uv = played.rate_hz // 50, uv_of(satellites[0])
        on, off = (look(simulator, dwell(n * length, length, aim)) for n, aim in enumerate((uv, uv + 0.2)))

    assert np.linalg.norm(off) < 0.1 * np.linalg.norm(on)


def test_the_modem_gives_the_true_orbit_from_the_start_and_leaves_k_offset_to_the_air(shared):
    with channel(recording(shared, "access_n254_15k")) as (_, _, records):
        messages = of_type(records, Sib19Message)

    config = sib19.decode(messages[0].uper).config
    assert [(one.pci, one.time_s) for one in messages] == [(17, 0.0), (17, 1.0), (17, 2.0)]
    assert config.k_offset_ms is None and config.common_delay is None
    assert np.linalg.norm(config.state()[3:]) > 6e3


def test_msg3_sent_with_the_true_advance_arrives_on_the_timestamps_of_its_slot(shared):
    played, ue = (recording(shared, "access_n254_15k", link) for link in ("downlink", "uplink"))
    rate_hz, slots, due = played.rate_hz, {}, ue.timestamp(ue.event("msg3"))
    msg3 = as_complex(ue(due, played.slot))
    msg3 = (msg3 / np.sqrt(np.mean(abs(msg3) ** 2))).astype(np.complex64)

    with channel(played, slots.__setitem__, access={"power_dbm": 60.0}) as (simulator, satellites, _):
        arrives_s = 0.0
        for _ in range(3):
            arrives_s += (due - timestamp_at(played, satellites, arrives_s)) / rate_hz
        sent_s = arrives_s - 1e-6 * between([one.timing_advance_us for one in satellites], arrives_s)
        faster = 1 + between([one.pseudorange_rate_mps for one in satellites], arrives_s) / C
        carrier_hz, aim = played.facts["uplink_center_hz"], uv_of(satellites[0])
        simulator.gnb.receive(Transmission(sent_s, rate_hz, carrier_hz * faster, *aim, msg3))
        end_s = arrives_s + 0.02
        ready_s = simulator.gnb.run(end_s, sent_s)
        look(simulator, dwell(round(end_s * rate_hz), 16))

    assert 0.98 * (arrives_s - sent_s) < ready_s - sent_s < arrives_s - sent_s
    heard, start = as_complex(np.concatenate(list(slots.values()))), due - min(slots)
    for skip in (0, 5800):
        part = heard[start + skip + 256 :][:1024]
        correlation, gain, delay = compare(part, msg3[skip:][:1536], 256 + np.arange(1024))
        assert correlation > 0.99 and abs(delay) * C / rate_hz < 6  # up to 3 m from the Earth's turning
        assert gain == pytest.approx(MOST_RMS, rel=0.02)


def test_the_gnb_hears_the_link_budget_over_noise_that_sets_in_gently():
    feed, tone = UplinkFeed(1e6, 0, np.random.default_rng(0)), np.ones(1000, np.complex64)
    feed.add(Transmission(0.0, 1e5, 2e9, 0.0, 0.0, tone), 1_500_000.25, 125e3, cn0_dbhz=70.0)

    heard = as_complex(np.concatenate([feed.take(first, 10_000) for first in range(0, 1_600_000, 10_000)]))

    power = np.mean(abs(heard.reshape(-1, 10_000)) ** 2, axis=1)
    assert power[0] < 0.1 and np.max(power[21:150] / power[20:149]) < 1.3
    assert power[149] == pytest.approx(NOISE_RMS**2, rel=0.05)
    spectrum = abs(np.fft.fft(heard[1_500_000:][:10_000], norm="forward")) ** 2
    assert spectrum.argmax() == 1250 and spectrum.max() / power[149] == pytest.approx(10, rel=0.06)


def test_an_uplink_that_is_not_the_one_in_sib1_is_named(shared):
    with channel(recording(shared, "access_n254_15k")) as (simulator, _, _):
        sent = Transmission(0.1, 1.92e6, 1994.2e6, 0.0, 0.0, np.ones(8, np.complex64))

        with pytest.raises(
            InputError, match=r"transmit at 1994\.2 MHz, so its uplink is not centred on 1614\.9"
        ):
            simulator.gnb.receive(sent)

"""The array's response, measured from the IQ."""

import numpy as np
import pytest

from ntnfix.ntn_core.messages.dwells import DWELL
from ntnfix.sim_source.simulator import Simulator
from tests.support.simulated_iq import Probe, as_complex, clean, dwell, look, uv_of


def relative_gains(settings, *looks):
    probe = Probe(settings)
    full = probe.measure(0).power_db
    return [10 ** ((probe.measure(0, n + 1, **given).power_db - full) / 20) for n, given in enumerate(looks)]


def array_factor(offset, elements=64):
    return abs(np.sin(np.pi * offset * elements / 2) / (elements * np.sin(np.pi * offset / 2)))


@pytest.mark.parametrize("array", ["analog", "hybrid"])
def test_the_beam_has_the_lobes_of_a_uniform_array(array):
    offsets = [(0.01, 0), (0, -0.02), (3 / 64, 0), (5 / 64, 0.01), (2 / 64, 0)]
    gains = relative_gains(clean(array=array), *({"offset_uv": offset} for offset in offsets))
    assert gains == pytest.approx(
        [array_factor(du + 1e-9) * array_factor(dv + 1e-9) for du, dv in offsets], abs=0.002
    )


def test_a_smaller_aperture_is_weaker_and_wider():
    gains = relative_gains(clean(), {"aperture": 0.25}, {"aperture": 0.25, "offset_uv": (0.05, 0)})
    assert gains == pytest.approx([0.25, 0.25 * array_factor(0.05, 16)], rel=0.01)


def test_sub_arrays_turn_as_the_data_sheet_says():
    gains = Probe(clean(array="hybrid")).measure(0, offset_uv=(-0.004, 0.002)).gains
    assert np.angle(gains[1] / gains[0]) == pytest.approx(2 * np.pi * 16 * 0.004, abs=0.002)
    assert np.angle(gains[2] / gains[0]) == pytest.approx(-2 * np.pi * 16 * 0.002, abs=0.002)


@pytest.mark.parametrize("key", ["element_exponent", "scan_loss_exponent"])
def test_gain_falls_away_from_the_zenith(key):
    flat, sloped = (Probe(clean(snr_db=None, antenna={key: exponent})) for exponent in (0.0, 3.0))
    expected_db = 30 * np.log10(np.sin(np.radians(flat.satellite(0).elevation_deg)))
    assert expected_db < -0.5
    assert sloped.measure(0).power_db - flat.measure(0).power_db == pytest.approx(expected_db, abs=0.02)


@pytest.mark.parametrize(
    ("antenna", "gain"),
    [
        ({"phase_bits": 2}, np.sinc(1 / 4)),
        ({"element_phase_deg": 40.0}, np.exp(-(np.radians(40) ** 2) / 2)),
        ({"element_gain_db": 4.0}, np.exp((4 * np.log(10) / 20) ** 2 / 2)),
    ],
    ids=str,
)
def test_errors_of_the_elements_change_the_gain_and_fill_the_nulls(antenna, gain):
    perfect, real = Probe(clean()), Probe(clean(antenna=antenna))
    assert abs(real.measure(0).gain / perfect.measure(0).gain) == pytest.approx(gain, abs=0.025)
    nulls = [
        sum(abs(probe.measure(0, n, offset_uv=(n / 32, 0)).gain) for n in range(1, 6))
        for probe in (perfect, real)
    ]
    assert nulls[1] > 3 * nulls[0]


def test_nothing_is_heard_while_the_beam_moves():
    settings = clean(signal={"traffic_load": 1.0}, sample_rate_hz=40e6)
    aim = uv_of(Probe(settings).satellite(0))
    dwells = (
        dwell(1000, 500, aim),
        dwell(1550, 500, aim + 0.001),
        dwell(2050, 500, aim + 0.001),
        dwell(2750, 500, aim),
    )
    silent = np.flatnonzero(look(Simulator(settings), *dwells)[0] == 0)
    assert silent.tolist() == list(range(500, 650))


def test_a_stream_keeps_the_beam_where_the_last_dwell_left_it():
    settings = clean(signal={"traffic_load": 1.0})
    aim, simulator = uv_of(Probe(settings).satellite(0)), Simulator(settings)
    first = as_complex(simulator.stream(0, 9000, dwell(3000, 100, aim)))[0]
    later = as_complex(simulator.stream(9000, 3000, np.empty(0, DWELL)))[0]
    before, after, still = (np.mean(abs(part) ** 2) for part in (first[:3000], first[3000:], later))
    assert before < 0.01 * after
    assert still == pytest.approx(after, rel=0.15)


def test_neighbours_are_heard_in_the_main_lobe_and_through_side_lobes():
    settings = clean(neighbours=True, signal={"adjacent_beams": False})
    satellites = Probe(settings).truths[0].satellites
    assert len(satellites) >= 3
    assert len({satellite.pci for satellite in satellites}) == len(satellites)
    own = Probe(settings).measure(0)
    for neighbour in satellites[1:]:
        assert neighbour.elevation_deg > 30
        block = Probe(settings).measure(0, pci=neighbour.pci)
        assert abs(block.range_error_m) < 0.05
        assert block.power_db == pytest.approx(own.power_db, abs=0.05)
    lobe = Probe(settings).measure(0, pci=satellites[1].pci, offset_uv=(7 / 64, 0))
    assert abs(lobe.gain / own.gain) == pytest.approx(array_factor(7 / 64), abs=0.003)


def test_a_dish_gives_no_array_and_hears_its_neighbours_faintly():
    probe = Probe(clean(array="dish", neighbours=True))
    assert probe.simulator.info.array is None
    own = probe.measure(0)
    assert probe.measure(1, pci=probe.truths[1].satellites[1].pci).power_db < own.power_db - 25

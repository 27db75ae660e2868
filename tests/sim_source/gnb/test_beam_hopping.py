import numpy as np
import pytest

from ntnfix.ntn_core.nr.numerology import HALF_FRAME_S
from ntnfix.sim_source.gnb.bursts import Bursts
from ntnfix.sim_source.scenario import Scenario, simulate_links
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.simulator import Simulator
from tests.support.simulated_iq import C, clean, dwell, look, truths, uv_of

RATE_HZ = 2_000_000


def test_each_satellite_lights_the_cell_for_its_own_half_frame_of_the_period():
    signal = {"beam_hopping_ms": 80, "traffic_load": 1.0}
    settings = clean(sample_rate_hz=RATE_HZ, signal=signal, neighbours=True)
    lit_halves = []
    for satellite in truths(settings, 0)[0].satellites[:3]:
        power = abs(look(Simulator(settings), dwell(0, RATE_HZ // 5, uv_of(satellite)))[0]) ** 2
        halves = (np.arange(len(power)) / RATE_HZ - satellite.pseudorange_m / C) // HALF_FRAME_S % 16
        by_half = np.bincount(halves.astype(int), power)
        assert by_half.max() > 0.97 * by_half.sum()
        lit_halves.append(by_half.argmax())
    assert len(set(lit_halves)) > 1


def test_a_terminal_at_rest_stays_in_its_cell_while_moving_beams_pass_over_it():
    fixed = simulate_links(SimSettings(signal={"beam_hopping_ms": 20}), 64)
    moving = simulate_links(SimSettings(), 64)

    assert len(set(fixed["beam"])) == 1 < len(set(moving["beam"]))
    # No point of a cell is further from its centre than the beam's half-power angle.
    assert np.all(abs(fixed["clear_snr_db"] - moving["clear_snr_db"]) < 3.1)


@pytest.mark.parametrize("period_ms", [20, 160])
def test_system_information_and_answers_are_sent_only_while_the_cell_is_lit(period_ms):
    settings = SimSettings(signal={"beam_hopping_ms": period_ms}, network={"ephemeris": "air"})
    bursts = Bursts(settings, Scenario(settings).draws)

    assert len(set(bursts.phases)) == period_ms // 10
    for phase, layout in bursts.layouts.items():
        used = np.append(np.flatnonzero(layout.ssb_index >= 0), layout.link_slots)
        assert set(used // 40 % bursts.period) == {phase}
        for wanted in (layout.is_sib19, ~layout.is_sib19):
            assert set(layout.ssb_index[wanted]) >= set(layout.sib1.ssb_indices)

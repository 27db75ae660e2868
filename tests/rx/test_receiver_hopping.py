"""The whole chain under satellites that light the cell for 5 ms in 160."""

from ntnfix.nav.settings import NavSettings
from ntnfix.rx.settings import RxSettings
from ntnfix.sim_source.gnb.bursts import Bursts
from ntnfix.sim_source.scenario import Scenario, simulate_links
from ntnfix.sim_source.settings import SimSettings
from ntnfix.tools.runtime.chain import run_chain
from ntnfix.tools.study.experiments.history import History
from ntnfix.tools.study.experiments.passes import rough_almanac


def test_it_reads_the_orbit_connects_and_follows_a_handover_to_bursts_at_another_time():
    network = {"ephemeris": "air", "handover_times_s": [15]}
    sim = SimSettings(seed=7, snr_db=3.0, signal={"beam_hopping_ms": 160}, network=network)
    phases = Bursts(sim, Scenario(sim).draws).phases
    assert len(set(phases[simulate_links(sim, 20)["pass_id"]])) == 2
    rx, nav = RxSettings(ssb_offset_hz=0.0, access=True), NavSettings(height_m=0.0)

    history = History.of(run_chain(sim, rx, nav, 24, rough_almanac(sim)))

    (handover_s,) = history.event_times_s(["handover"])
    first_s, second_s = history.event_times_s(["connected"])
    assert first_s < 15 < handover_s < 16.5 and handover_s < second_s
    assert (
        history.event_times_s(["lock_lost"], 0, 15) == history.event_times_s(["lock_lost"], handover_s) == []
    )
    assert sum(seen.elevation_deg is not None for seen in history.observables) > 12
    assert max(map(abs, history.range_errors_m())) < 21  # the chain biases of two beams
    score = history.score(first_s)
    assert (score.error_m <= score.radius_m).all() and score.error_m[-1] < 1000

"""The whole chain from IQ, in networks where a PCI is not a satellite and a carrier is not its Doppler."""

import math

import pytest

from ntnfix.nav.navigator import Navigator
from ntnfix.nav.settings import NavSettings
from ntnfix.ntn_core.messages.records import Epoch
from ntnfix.sim_source.scenario import simulate_links
from ntnfix.sim_source.settings import SimSettings
from tests.support.reception import Bench, codes, of_type


class Logged(Navigator):
    """Keeps the serving satellite's observable of each second, with the state that it was given."""

    def __init__(self):
        super().__init__(NavSettings(height_m=0.0))
        self.serving = {}

    def step(self, epoch):
        records = super().step(epoch)
        if epoch.observables:
            self.serving[round(epoch.time_s)] = records[0]
        return records


def run(duration_s, **sim):
    """Return the records, and by second how far the satellite in use was from the true one."""
    settings, navigator = SimSettings(seed=7, **sim), Logged()
    records = Bench(settings, navigator=navigator).run(duration_s + 0.6)
    states = simulate_links(settings, duration_s + 1)["state"]
    return records, {
        second: math.dist((seen.sat_x_m, seen.sat_y_m, seen.sat_z_m), states[second, :3])
        for second, seen in navigator.serving.items()
        if seen.sat_x_m is not None
    }


@pytest.mark.parametrize(
    "sim",
    [
        {"network": {"cells": "unchanged", "sib19_period_s": 15}},
        {"network": {"cells": "unchanged", "sib19_period_s": 15, "announce_switch": True}, "array": "dish"},
        {"network": {"precompensation": "fixed"}},
        {"network": {"sib19_period_s": 15}, "real_errors": {"satellite_time_s": 5e-3}},
    ],
    ids=["unchanged", "announced", "precompensated", "offset frames"],
)
def test_the_next_satellite_is_found_and_known_at_once(sim):
    records, misses_m = run(7, **sim | {"network": sim["network"] | {"handover_times_s": [3.7]}})

    assert {2, 3, 5, 6, 7} <= misses_m.keys() and max(misses_m.values()) < 8
    assert codes(records).count("handover") == 1 and "clock_step" not in codes(records)


@pytest.mark.parametrize("network", [{"cells": "per_beam"}, {"precompensation": "moving"}], ids=str)
def test_a_fading_beam_is_left_for_the_next_whatever_its_pci_and_frequency(network):
    records, misses_m = run(24, network=network | {"sib19_period_s": 60}, link={"eirp_dbw_per_mhz": -2.0})

    assert len({one.beam_id for epoch in of_type(records, Epoch) for one in epoch.observables}) > 1
    assert len(misses_m) >= 22 and max(misses_m.values()) < 15 and "lock_lost" not in codes(records)

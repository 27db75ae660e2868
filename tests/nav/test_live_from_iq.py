"""The simulator's SIB19 and the receiver's frame count, read by the navigator, against the truth."""

import math

import pytest

from ntnfix.nav.settings import NavSettings
from ntnfix.ntn_core.constants import SFN_PERIOD_S, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.messages.records import Aid, Event, Fix, Observable, Truth
from ntnfix.rx.settings import RxSettings
from ntnfix.sim_source.scenario import simulate_links
from ntnfix.sim_source.settings import SimSettings
from ntnfix.tools.runtime.chain import run_chain

DURATION_S = 30


def test_a_transparent_payload_with_elements_neighbours_and_a_false_sib19():
    sim = SimSettings(
        lat_deg=45,
        lon_deg=8,
        height_m=0,
        seed=1,
        array="hybrid",
        neighbours=True,
        network={"payload": "transparent", "ephemeris_form": "elements"},
        faults=[{"kind": "wrong_sib19", "start_s": 24, "duration_s": 3}],
    )
    links = {(round(link["time_s"]), link["pci"]): link for link in simulate_links(sim, DURATION_S + 1)}

    nav = NavSettings(height_m=0, round_trip_sigma_m=5)
    found = list(run_chain(sim, RxSettings(neighbours=True), nav, DURATION_S))

    placed = [record for record in found if isinstance(record, Observable) and record.sat_x_m is not None]
    assert len({observable.sat_id for observable in placed}) >= 3
    for observable in placed:
        link = links[round(observable.time_s), observable.sat_id]
        position_m = observable.sat_x_m, observable.sat_y_m, observable.sat_z_m
        assert math.dist(position_m, (link["state"] + link["ephemeris_error"])[:3]) < 3
        assert abs(observable.feeder_range_m - link["feeder_range_m"]) < max(1, 3 * observable.feeder_sigma_m)
    # ta-Common is fitted across 60 s, so each satellite's first messages are tens of metres off.
    assert max(observable.feeder_sigma_m for observable in placed if observable.time_s > 6) < 1
    assert any(isinstance(record, Event) and record.code == "sib19_rejected" for record in found)

    fix, aid = ([record for record in found if isinstance(record, kind)][-1] for kind in (Fix, Aid))
    (truth,) = (record for record in found if isinstance(record, Truth) and record.time_s == fix.time_s)
    predictions = {prediction.pci: prediction for prediction in aid.predictions}
    for satellite in truth.satellites:
        prediction = predictions[satellite.pci]
        miss_m = math.remainder(
            prediction.pseudorange_m - satellite.pseudorange_m, SPEED_OF_LIGHT_MPS * SFN_PERIOD_S
        )
        assert abs(miss_m) < 4 * prediction.pseudorange_sigma_m < 200
        if satellite.serving:
            assert abs(fix.timing_advance_us - satellite.timing_advance_us) < 2 * fix.timing_advance_95_us < 1


@pytest.mark.parametrize(("kind", "elevation_deg", "seed"), [("false_cell", 3, 2), ("repeater", 13, 4)])
def test_a_mast_near_the_horizon_is_followed_named_and_not_transmitted_to(kind, elevation_deg, seed):
    mast = {"kind": kind, "elevation_deg": elevation_deg}
    sim = SimSettings(height_m=0, seed=seed, errors="real", faults=[mast])

    found = list(run_chain(sim, RxSettings(), NavSettings(height_m=0), 60))

    angles_deg = [r.elevation_deg for r in found if isinstance(r, Observable) and r.elevation_deg is not None]
    assert len(angles_deg) > 30 and max(abs(each - elevation_deg) for each in angles_deg[3:]) < 2
    codes = [record.code for record in found if isinstance(record, Event)]
    assert "not_a_satellite" in codes and "lock_lost" not in codes
    fixes = [record for record in found if isinstance(record, Fix)]
    assert fixes[-1].status == "none" and not any(fix.may_transmit for fix in fixes)

import numpy as np
import pytest

from ntnfix.nav.ephemeris.reports import OWN_CELL, OrbitReport
from ntnfix.nav.ephemeris.voter import EphemerisVoter
from tests.support.broadcasts import Satellite

SATELLITE = Satellite(1)


def report(epoch_s, offset_m=0.0, sender=OWN_CELL, push_mps=0.0):
    config = SATELLITE.config(float(epoch_s), offset_m=offset_m)
    state = config.state() + np.array((0, 0, 0, push_mps, 0, 0))
    return OrbitReport(config, state, sender, float(epoch_s), 30.0)


def voter_after(true_reports, *, used=True):
    voter = EphemerisVoter(report(0))
    for epoch_s in range(1, true_reports):
        voter.weigh([report(epoch_s)], epoch_s)
    voter.used = used
    return voter


def offset_m(voter, time_s):
    return float(np.linalg.norm((voter.held.state(time_s) - SATELLITE.state(time_s))[:3]))


def test_a_rival_disputes_from_a_third_of_the_support_and_wins_with_three_times_it():
    voter, states = voter_after(6), []
    for epoch_s in range(6, 24):
        believed = voter.weigh([report(epoch_s, 5e3)], epoch_s) is not None
        states.append("won" if believed else "disputed" if voter.disputed else "ignored")

    assert states == ["ignored"] * 2 + ["disputed"] * 15 + ["won"]
    assert offset_m(voter, 24) == pytest.approx(5e3, rel=0.01) and voter.misled and not voter.used


def test_one_true_report_ends_a_dispute():
    voter = voter_after(2)
    voter.weigh([report(2, 5e3)], 2)
    assert voter.disputed

    voter.weigh([report(3)], 3)
    assert not voter.disputed and not voter.misled


def test_repeated_words_count_once():
    voter, false = voter_after(4), report(4, 5e3)
    for now_s in range(4, 30):
        assert voter.weigh([false], now_s) is None

    assert not voter.disputed


def test_a_second_sender_makes_an_orbit_proof_against_any_majority():
    voter = voter_after(1)
    voter.weigh([report(1, sender=7)], 1)
    for epoch_s in range(2, 20):
        voter.weigh([report(epoch_s, 5e3)], epoch_s)

    assert offset_m(voter, 20) < 0.01 and not voter.disputed


def test_the_measurements_overrule_the_count():
    voter = voter_after(30)
    for epoch_s in (30, 31):
        voter.weigh([report(epoch_s, 5e3)], epoch_s)
    outvoted = voter.held

    assert voter.fits(lambda broadcast: broadcast is not outvoted)
    assert offset_m(voter, 31) > 4e3 and not voter.misled


def test_an_orbit_that_was_contradicted_three_times_stays_out():
    for contradictions, fits in ((2, True), (3, False)):
        voter = voter_after(3, used=False)
        assert not any(voter.fits(lambda _: False) for _ in range(contradictions))
        assert voter.fits(lambda _: None) is fits


def test_of_several_readings_the_one_whose_epoch_fits_is_taken():
    voter, true = voter_after(3), report(3)
    a_turn_late = OrbitReport(true.config, true.state, OWN_CELL, 13.24, 30.0)

    assert voter.weigh([a_turn_late, true], 3) is true


def test_a_small_jump_is_followed_only_once_it_is_confirmed():
    voter, followed = voter_after(5), []
    for epoch_s, jump_m in enumerate((80, 0, 80, 80), 5):
        assert voter.weigh([report(epoch_s, jump_m)], epoch_s) is not None
        followed.append(round(offset_m(voter, epoch_s)))

    assert followed == [0, 0, 0, 80] and voter.used and not voter.misled


def test_a_manoeuvre_is_a_renewal():
    voter = voter_after(5)

    assert voter.weigh([report(20, push_mps=3.0)], 20) is not None
    assert voter.held.state(20.0)[3] - SATELLITE.state(20.0)[3] == pytest.approx(3.0)

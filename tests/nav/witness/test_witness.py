"""GNSS and stored positions against the satellites."""

import math
from contextlib import closing
from dataclasses import replace
from functools import cache

import pytest

import ntnfix
from ntnfix.nav.models.aiding import Prior
from ntnfix.nav.navigator import Navigator
from ntnfix.nav.settings import NavSettings
from ntnfix.nav.witness.gnss import GnssWitness
from ntnfix.nav.witness.separation import CONTRADICTING_RADII, radii_apart
from ntnfix.nav.witness.state_file import StateFile, TerminalState
from ntnfix.nav.witness.witnessed import WitnessedNavigator
from ntnfix.ntn_core.geometry.geodesy import horizontal_distance_m
from ntnfix.ntn_core.messages.records import Epoch, Fix, SensorReading

SITE_DEG = (-33.9, 18.4)
DEG_PER_M = 1 / 110_920  # of latitude, there
KNOWN = {"height_m": 0, "network": "synchronised"}


def verdicts(motion, north_m, radius_m, seconds=200):
    """Judge a GNSS receiver that is `north_m(t)` from a fix of radius `radius_m(t)`."""
    witness, found = GnssWitness(motion), []
    for t in map(float, range(seconds)):
        reading = SensorReading(t, has_gnss=True)
        if north_m(t) is not None:
            reading = replace(reading, gnss_lat_deg=north_m(t) * DEG_PER_M, gnss_lon_deg=0.0)
        found.append(witness.judge(reading, Fix(t, "fix", "J3", 0.0, 0.0, 0.0, radius_m(t))).verdict)
    changes = {t: verdict for t, verdict in enumerate(found) if not t or verdict != found[t - 1]}
    return changes, [str(event.code) for event in witness.events]


def test_a_jump_is_flagged_even_while_the_satellites_could_not_tell():
    changes, codes = verdicts("static", lambda t: 20e3 * (t >= 10), lambda t: 15e3)
    assert changes == {0: "unchecked", 12: "conflicts"} and codes == ["gnss_conflicts"]


@pytest.mark.parametrize(("own_bound_us", "contradicted"), [(2.5, True), (20.0, False)])
def test_an_aided_advance_is_judged_by_its_own_bound_too(own_bound_us, contradicted):
    place = 0.0, "fix", "J3", 0.0, 0.0, 0.0
    independent = replace(Fix(*place, 3000.0), timing_advance_us=9000.0, timing_advance_95_us=6.0)
    aided = replace(Fix(*place, 4.0), timing_advance_us=9019.0, timing_advance_95_us=own_bound_us)

    assert (radii_apart(aided, independent) > CONTRADICTING_RADII) == contradicted


def test_one_wild_position_is_only_left_out():
    changes, _ = verdicts("ship", lambda t: 20e3 * (t == 10), lambda t: 300)
    assert changes == {0: "agrees", 10: "unchecked", 11: "agrees"}


def test_a_drag_shows_at_once_on_a_static_terminal_and_at_two_radii_under_way():
    def drag_m(t):
        return 2 * max(t - 50, 0)

    assert list(verdicts("static", drag_m, lambda t: 3000)[0].items())[-1] == (83, "conflicts")
    assert list(verdicts("ship", drag_m, lambda t: 92)[0].items())[-1] == (170, "conflicts")


@pytest.mark.parametrize("motion", ["static", "ship"])
@pytest.mark.parametrize(
    ("north_m", "radius_m", "trusted_again_s"),
    [
        (lambda t: 900 * (t >= 10), lambda t: 3000, None),  # a jump that the satellites cannot judge
        (lambda t: 900, lambda t: 100 if t < 20 else 2000, None),  # a radius that has merely grown
        (
            lambda t: 900 * (t < 20),
            lambda t: 100 if t < 10 else 2000,
            None,
        ),  # it jumps, but who knows where to
        (lambda t: 900 * (10 <= t < 50), lambda t: 3000, 52),  # the jump is taken back
        (lambda t: 900 * (t < 20), lambda t: 100, 22),  # the satellites bear it out
        (lambda t: 900 * (t < 20), lambda t: 3000 if t < 300 else 100, 302),  # they do so later
    ],
)
def test_only_evidence_ends_a_conflict(motion, north_m, radius_m, trusted_again_s):
    changes, _ = verdicts(motion, north_m, radius_m, seconds=1000)

    began_s = min(t for t, verdict in changes.items() if verdict == "conflicts")
    assert {t: verdict for t, verdict in changes.items() if t > began_s} == (
        {trusted_again_s: "agrees"} if trusted_again_s else {}
    )


def test_an_antenna_some_tens_of_metres_away_is_no_conflict():
    assert verdicts("static", lambda t: 70, lambda t: 12)[0] == {0: "agrees"}


@cache
def simulated(motion):
    return ntnfix.simulate(
        420, lat_deg=SITE_DEG[0], lon_deg=SITE_DEG[1], motion=motion, sensors={"gnss": True}
    )


def solved(motion, spoil=lambda reading: reading, **nav):
    """Return each fix with its true error."""
    world = simulated(motion)
    fixes = ntnfix.solve(world.observables, sensors=map(spoil, world.sensors), motion=motion, **KNOWN, **nav)
    return [
        replace(fix, error_m=horizontal_distance_m(fix.lat_deg, fix.lon_deg, truth.lat_deg, truth.lon_deg))
        for fix, truth in zip(fixes, world.truths, strict=True)
    ]


@cache
def without_gnss(motion):
    return solved(motion, lambda one: replace(one, gnss_lat_deg=None, gnss_lon_deg=None, has_gnss=False))


def test_gnss_moves_the_position_but_shrinks_no_bound_and_its_gain_outlasts_jamming():
    fixes = solved(
        "static", lambda one: one if one.time_s < 300 else SensorReading(one.time_s, has_gnss=True)
    )
    assert [fixes[t].gnss for t in (5, 299, -1)] == ["unchecked", "agrees", "absent"]
    assert max(fix.error_m for fix in fixes[5:]) < 10
    for fix, alone in zip(fixes, without_gnss("static"), strict=True):
        assert fix.radius95_m >= alone.radius95_m and fix.timing_advance_95_us >= alone.timing_advance_95_us
        assert set(fix.prach_formats) <= set(alone.prach_formats)


def test_the_bounds_cover_a_spoofer_who_cannot_be_ruled_out_yet():
    fixes = solved(
        "static",
        lambda one: replace(one, gnss_lat_deg=one.gnss_lat_deg and one.gnss_lat_deg + 2e3 * DEG_PER_M),
    )

    rows = zip(fixes, without_gnss("static"), simulated("static").truths, strict=True)
    misled = [row for row in rows if abs(row[0].error_m - 2e3) < 50]
    assert len(misled) > 20 and fixes[-1].gnss == "conflicts"
    covered = 0
    for fix, alone, truth in misled:
        turn = math.radians(fix.major_azimuth_deg)
        sigmas = 2e3 * math.hypot(math.cos(turn) / fix.sigma_major_m, math.sin(turn) / fix.sigma_minor_m)
        late_us = abs(fix.timing_advance_us - truth.satellites[0].timing_advance_us)
        covered += fix.error_m < fix.radius95_m and sigmas < 2.45 and late_us < fix.timing_advance_95_us
        gnss_m = horizontal_distance_m(
            alone.lat_deg, alone.lon_deg, SITE_DEG[0] + 2e3 * DEG_PER_M, SITE_DEG[1]
        )
        assert fix.gnss_distance_m == pytest.approx(gnss_m, abs=15)
    assert covered >= 0.95 * len(misled)


def test_a_dish_on_a_ship_gives_the_gnss_position_with_a_radius_that_covers_the_mirror():
    world = simulated("ship")
    blind = [replace(one, azimuth_deg=None, elevation_deg=None) for one in world.observables[:40]]

    alone, fix = (
        ntnfix.solve(blind, sensors=given, motion="ship", **KNOWN)[-1] for given in ((), world.sensors[:40])
    )

    assert (alone.status, fix.status, fix.gnss) == ("ambiguous", "fix", "unchecked")
    truth = world.truths[39]
    assert horizontal_distance_m(fix.lat_deg, fix.lon_deg, truth.lat_deg, truth.lon_deg) < 20
    assert fix.radius95_m > 0.8 * alone.radius95_m and not fix.may_transmit


def test_under_way_the_radius_covers_a_drag_which_then_leaves_no_trace():
    def dragged(one):
        north_deg = 12 * max(one.time_s - 280, 0) * DEG_PER_M
        return replace(one, gnss_lat_deg=one.gnss_lat_deg and one.gnss_lat_deg + north_deg)

    fixes = solved("ship", dragged)
    misled = [fix for fix in fixes if fix.gnss == "agrees" and fix.error_m > 100]
    assert misled and all(fix.error_m < 1.2 * fix.radius95_m for fix in misled)
    assert fixes[-1] == replace(
        without_gnss("ship")[-1], gnss="conflicts", gnss_distance_m=fixes[-1].gnss_distance_m
    )


def test_a_start_position_is_believed_until_it_is_contradicted():
    observables = simulated("static").observables[:8]
    near, far = (
        ntnfix.solve(observables, start=(SITE_DEG[0] + k, SITE_DEG[1], 1000), **KNOWN) for k in (0, 3)
    )
    assert near[-1].radius95_m < 1300 and near[-1].lat_deg == pytest.approx(SITE_DEG[0], abs=0.005)
    assert far[-1].lat_deg == without_gnss("static")[7].lat_deg


@pytest.mark.parametrize("bearing_deg", range(0, 360, 45))
def test_a_stored_position_from_far_away_is_reported_once(bearing_deg):
    north, east = math.cos(math.radians(bearing_deg)), math.sin(math.radians(bearing_deg))
    east /= math.cos(math.radians(SITE_DEG[0]))
    stored = Prior(SITE_DEG[0] + 100e3 * DEG_PER_M * north, SITE_DEG[1] + 100e3 * DEG_PER_M * east, 0.0, 10.0)
    navigator = WitnessedNavigator(NavSettings(height_m=0), stored)

    for seen in simulated("static").observables[:30]:
        navigator.update(seen.time_s, [seen])

    assert [event.code for event in navigator.take_events()] == ["start_rejected"]


@pytest.fixture
def restart(tmp_path):
    """Run with a state file for the first seconds, and return the last fix."""

    def run():
        with closing(Navigator(NavSettings(height_m=0), state_path=tmp_path / "state")) as session:
            for seen in simulated("static").observables[:8]:
                *_, fix, _ = session.answer(Epoch(seen.time_s, (seen,)))
        return replace(fix, error_m=horizontal_distance_m(fix.lat_deg, fix.lon_deg, *SITE_DEG))

    return run


def test_a_stored_position_is_tried_first_but_claims_nothing(restart, tmp_path):
    cold, file = restart(), StateFile(tmp_path / "state")
    assert file.load().lat_deg == cold.lat_deg
    for north_m, error_m in ((0, 0), (3e3, 3e3), (100e3, cold.error_m)):
        file.save(TerminalState(SITE_DEG[0] + north_m * DEG_PER_M, SITE_DEG[1], 0.0, 10.0))
        fix = restart()
        assert fix.error_m == pytest.approx(error_m, abs=30) and fix.radius95_m >= cold.radius95_m


@pytest.mark.parametrize(
    "text",
    [
        '{"format_version": 1, "lat_deg": -33.9, "lon',
        '{"format_version": 3, "lat_deg": 1, "lon_deg": 1, "height_m": 0, "radius95_m": 5}',
        '{"format_version": 1, "lat_deg": 91, "lon_deg": 1, "height_m": 0, "radius95_m": 5}',
        "\0\0\0\0",
    ],
)
def test_a_damaged_state_gives_a_warning_and_a_cold_start_and_is_kept(restart, tmp_path, text, caplog):
    (tmp_path / "state").write_text(text)
    assert restart().radius95_m > 5e3 and "cold start" in caplog.text
    assert (tmp_path / "state.damaged").read_text() == text and StateFile(tmp_path / "state").load()


def test_a_log_that_the_satellites_have_contradicted_stays_dropped():
    def too_fast(one):
        speed_mps = one.speed_mps and one.speed_mps + 3 * (one.time_s >= 250)
        return replace(one, speed_mps=speed_mps, gnss_lat_deg=None, has_gnss=False)

    last = solved("ship", too_fast)[-1]
    speed_mps = math.hypot(last.velocity_east_mps, last.velocity_north_mps)
    assert speed_mps == pytest.approx(6.2, abs=1.5)  # the log says 9.2
    assert last.error_m < last.radius95_m

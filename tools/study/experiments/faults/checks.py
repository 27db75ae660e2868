"""What must happen at each kind of fault, judged from a run's records alone."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ntnfix.ntn_core.geometry.geodesy import direction_cosines, geodetic_to_ecef_m, horizontal_distance_m
from ntnfix.ntn_core.geometry.orbits import light_path
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Fix
from ntnfix.tools.study.experiments.history import History, between
from ntnfix.tools.study.framework.scoring import CONFIDENTLY_WRONG_RADII

# These are the campaign's targets, and so design choices.
_SHORT_GAP_S = 30
_RELOCK_S = 1.0
_NEW_SEARCH_S = 60.0
_SETTLING_S = 2  # an epoch that a fault's edge touches may go either way
_TONE_LOSS_DB = 1.0
_SOUND_EPHEMERIS_M = 15.0  # along the line of sight; a fresh one is good to 1.5 m
_WANDER_M, _SHIFT_SIGMAS = 10.0, 4.0
_FINAL_ERROR_M = 100.0
_MAIN_LOBE = math.radians(1.8)  # to the first null, in direction cosines
_HOLDING_S = 60  # at the end of a trial, over which the radius must hold the truth again
_HOLDING_SHARE = 0.9
_CLIMB_S = 5  # for the beam to find the main lobe again
_ON_LOBE_SHARE = 0.9


class Outcome(NamedTuple):
    met: bool
    seen: str


@dataclass(frozen=True)
class FaultSpan:
    """When a fault was present, and until when its effects are laid at its door."""

    start_s: float
    end_s: float
    judged_until_s: float


def _all(*outcomes: Outcome) -> Outcome:
    return Outcome(all(each.met for each in outcomes), "; ".join(each.seen for each in outcomes if each.seen))


def _positions(history: History, start_s: float, end_s: float) -> list[Fix]:
    return [fix for fix in between(history.fixes, start_s, end_s) if fix.radius95_m is not None]


def _reported(history: History, span: FaultSpan, codes: Collection[str]) -> Outcome:
    times_s = history.event_times_s(codes, span.start_s - 1, span.judged_until_s)
    if not times_s:
        return Outcome(False, "not reported")
    return Outcome(True, f"reported after {max(0.0, times_s[0] - span.start_s):.0f} s")


def _honest(history: History, start_s: float, end_s: float) -> Outcome:
    score = history.score(start_s, end_s)
    if len(score.time_s) == 0:
        return Outcome(False, "the navigator said nothing")
    covered = score.error_m <= CONFIDENTLY_WRONG_RADII * score.radius_m
    wrong = int(np.sum(np.isfinite(score.error_m) & ~covered))
    return Outcome(wrong == 0, f"{wrong} fixes beyond three radii" if wrong else "")


def _fixes_again(history: History, span: FaultSpan) -> Outcome:
    """There are fixes at the end, and since the fault ended the radius has held the truth.

    An error may lie just outside a 95 % radius for minutes, so that need only hold as well as before.
    """
    last = between(history.fixes, span.judged_until_s - 3, span.judged_until_s)
    if not any(fix.status == "fix" for fix in last):
        return Outcome(False, "no fix afterwards")
    before = _errors_in_radii(history, span.start_s - 3, span.start_s - 0.5)
    ended_s = span.end_s + _SETTLING_S if span.end_s < span.judged_until_s else 0.0
    after = _errors_in_radii(history, max(ended_s, span.judged_until_s - _HOLDING_S), span.judged_until_s)
    inside = after <= max(1.0, 1.2 * np.nanmax(before, initial=0.0))
    outside = len(after) - int(inside.sum())
    holds = inside.any() and outside <= (1 - _HOLDING_SHARE) * len(after)
    holds = holds and np.nanmax(after) <= CONFIDENTLY_WRONG_RADII
    return Outcome(
        bool(holds), "" if holds else f"{outside} of the last {len(after)} fixes outside the radius"
    )


def _errors_in_radii(history: History, start_s: float, end_s: float) -> np.ndarray:
    """Begin with the first position. A later fix that has none, or no radius, gives NaN."""
    score = history.score(start_s, end_s)
    return (score.error_m / score.radius_m)[np.logical_or.accumulate(np.isfinite(score.error_m))]


def _relocked(history: History, span: FaultSpan, allowed_s: float) -> Outcome:
    # A short gap may pass with no `lock` event; an observable then vouches for the second around its time.
    measured_s = [seen.time_s + 0.5 for seen in between(history.observables, span.end_s, math.inf)][:1]
    locks_s = history.event_times_s(["lock", "handover"], span.end_s - 0.5)  # rain lifts gradually
    waited_s = max(0.0, min(locks_s + measured_s, default=math.inf) - span.end_s)
    return Outcome(waited_s <= allowed_s, f"lock after {waited_s:.2f} s")


def late_start(history: History, span: FaultSpan) -> Outcome:
    early = _positions(history, 0, span.end_s)
    quiet = Outcome(not early, "a position with no signal" if early else "none")
    return _all(quiet, _relocked(history, span, _NEW_SEARCH_S), _fixes_again(history, span))


def outage(history: History, span: FaultSpan, max_coast_s: float) -> Outcome:
    fixes = between(history.fixes, span.start_s + 0.5, span.end_s - 0.49)
    gap_s = span.end_s - span.start_s
    coasting = [fix.radius95_m or math.nan for fix in fixes if fix.status == "coasting"]
    due = ["coasting" if fix.time_s - span.start_s < max_coast_s else "none" for fix in fixes]
    unexpected = sum(fix.status != status for fix, status in zip(fixes, due, strict=True))
    told = " then ".join(dict.fromkeys(fix.status for fix in fixes))
    statuses = Outcome(len(fixes) >= gap_s - 1 and unexpected <= min(_SETTLING_S, len(fixes) // 2), told)
    growth = Outcome(True, "")
    if len(coasting) > 1:
        growth = Outcome(coasting[-1] > coasting[0], f"radius from {coasting[0]:.1f} to {coasting[-1]:.1f} m")
    relock = _relocked(history, span, _RELOCK_S if gap_s <= _SHORT_GAP_S else _NEW_SEARCH_S)
    return _all(
        statuses, growth, relock, _honest(history, span.start_s, span.end_s), _fixes_again(history, span)
    )


def jammer(history: History, span: FaultSpan) -> Outcome:
    real = {satellite.pci for truth in history.truths.values() for satellite in truth.satellites}
    statuses = between(history.statuses, span.start_s, span.judged_until_s)
    claimed = {cell.pci for status in statuses for cell in status.cells if cell.locked}
    false = (
        claimed.union(o.sat_id for o in between(history.observables, span.start_s, span.judged_until_s))
        - real
    )
    cells = Outcome(not false, f"{len(false)} false cells")
    return _all(_reported(history, span, ["jammer"]), cells, _fixes_again(history, span))


def tone(history: History, span: FaultSpan) -> Outcome:
    def shortfall_db(start_s: float, end_s: float) -> float:
        pairs = history.against_truth(start_s, end_s)
        shortfalls_db = [true.cn0_dbhz - seen.cn0_dbhz for seen, true in pairs if seen.cn0_dbhz is not None]
        return float(np.mean(shortfalls_db)) if len(shortfalls_db) > (end_s - start_s) / 2 else math.inf

    before_db = shortfall_db(2 * span.start_s - span.end_s, span.start_s - 1)
    loss_db = shortfall_db(span.start_s + _SETTLING_S, span.end_s - 1) - before_db
    return _all(jammer(history, span), Outcome(abs(loss_db) < _TONE_LOSS_DB, f"costs {loss_db:.2f} dB"))


def _spread_m2(fix: Fix) -> float:
    return float(np.square(np.array((fix.sigma_major_m, fix.sigma_minor_m), float)).sum())


def _stayed(history: History, span: FaultSpan) -> Outcome:
    """The position may shift only as far as what is learnt meanwhile explains, and within its radius.

    A sound estimate's shift has the variance that its error loses, so one that has settled must stand still.
    """
    before = _positions(history, span.start_s - 3, span.start_s - 0.5)
    after = _positions(history, span.start_s, span.judged_until_s)
    if not before or not after:
        return Outcome(False, "no fixes")
    places_deg = np.array([(fix.lat_deg, fix.lon_deg) for fix in (before[-1], *after)], float)
    shift_m = max(horizontal_distance_m(*places_deg[0], *place_deg) for place_deg in places_deg[1:])
    if math.isnan(learnt_m2 := _spread_m2(before[-1]) - _spread_m2(after[-1])):
        return Outcome(False, "no error ellipse")
    learnt_m = math.sqrt(max(learnt_m2, 0.0))
    allowed_m = min(_WANDER_M + _SHIFT_SIGMAS * learnt_m, before[-1].radius95_m or 0.0)
    return Outcome(shift_m <= allowed_m, f"the fix shifted by {shift_m:.0f} m of {allowed_m:.0f} m allowed")


def clock_event(history: History, span: FaultSpan, must_report: bool) -> Outcome:
    moved = history.event_times_s(["moved", "restart"], span.start_s - 1, span.judged_until_s)
    report = _reported(history, span, ["clock_step"]) if must_report else Outcome(True, "")
    return _all(
        report,
        _stayed(history, span),
        _honest(history, span.start_s, span.judged_until_s),
        Outcome(not moved, "taken for movement" if moved else ""),
        _fixes_again(history, span),
    )


def _ephemeris_sound(history: History, span: FaultSpan) -> Outcome:
    """Hold the satellite states that the navigator used against the true length of the path."""
    misses_m = []
    for seen, true in history.against_truth(span.start_s, span.judged_until_s):
        state = [seen.sat_x_m, seen.sat_y_m, seen.sat_z_m, seen.sat_vx_mps, seen.sat_vy_mps, seen.sat_vz_mps]
        if None not in state:
            truth = history.truths[round(seen.time_s)]
            here_m = geodetic_to_ecef_m(
                math.radians(truth.lat_deg), math.radians(truth.lon_deg), truth.height_m
            )
            path_m = light_path(np.array(state, float), here_m, np.zeros(3))[0] + (seen.feeder_range_m or 0.0)
            misses_m.append(abs(path_m - (true.path_m or math.inf)))
    worst_m = max(misses_m, default=math.inf)
    return Outcome(worst_m < _SOUND_EPHEMERIS_M, f"the orbit in use is at most {worst_m:.0f} m off")


def bad_sib19(history: History, span: FaultSpan) -> Outcome:
    report = _reported(history, span, ["sib19_rejected", "sib19_expired", "satellite_excluded"])
    honest = _honest(history, span.start_s, span.judged_until_s)
    return _all(report, _ephemeris_sound(history, span), honest, _fixes_again(history, span))


def ends_well(history: History, span: FaultSpan) -> Outcome:
    error_m = history.score(span.start_s, span.judged_until_s).error_at_m(math.inf)
    return _all(
        Outcome(error_m < _FINAL_ERROR_M, f"final error {error_m:.0f} m"), _fixes_again(history, span)
    )


def side_lobe(history: History, span: FaultSpan, jump_deg: float) -> Outcome:
    """The elevation of arrival jumps at the span's start and back at its end. The beam must follow both."""
    on_lobe_s = set()
    for seen, true in history.against_truth(span.start_s, span.judged_until_s):
        if seen.azimuth_deg is not None and seen.elevation_deg is not None:
            arrival_deg = true.elevation_deg + jump_deg * (seen.time_s < span.end_s)
            measured = direction_cosines(math.radians(seen.azimuth_deg), math.radians(seen.elevation_deg))
            arrival = direction_cosines(math.radians(true.azimuth_deg), math.radians(arrival_deg))
            if math.dist(measured, arrival) < _MAIN_LOBE / 2:
                on_lobe_s.add(round(seen.time_s))
    start_s, end_s = math.ceil(span.start_s), math.ceil(span.end_s)
    due_s = {*range(start_s + _CLIMB_S, end_s), *range(end_s + _CLIMB_S, 2 * end_s - start_s)}
    found = len(due_s & on_lobe_s)
    followed = Outcome(found >= _ON_LOBE_SHARE * len(due_s), f"on the main lobe in {found} of {len(due_s)} s")
    return _all(followed, ends_well(history, span))


def noticed(history: History, span: FaultSpan, code: EventCode) -> Outcome:
    """The cause is named, or said to be unknown; and in the end the radius holds the truth again."""
    report = _reported(history, span, [code, "cause_unknown", "no_model_fits"])
    after = _positions(history, span.start_s, span.judged_until_s)
    if not after:
        return Outcome(False, "no position")
    error_m = history.score(span.start_s, span.judged_until_s).error_at_m(math.inf)
    final = f"final error {error_m:.0f} m, radius {after[-1].radius95_m:.0f} m"
    return _all(Outcome(report.met, f"{report.seen}; {final}"), _fixes_again(history, span))

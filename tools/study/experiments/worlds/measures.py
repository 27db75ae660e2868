"""What is measured of one run in a world, and of all the world's runs together."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.tools.study.experiments.history import History
from ntnfix.tools.study.experiments.worlds.conditions import MIXES
from ntnfix.tools.study.experiments.worlds.world import World
from ntnfix.tools.study.framework.scoring import CONFIDENTLY_WRONG_RADII, Summary, percentile

# The error of the advance that each claim bears, beside a terminal's own timing error of 3.5 κTc. They are
# worked out here from the standard, so that a mistake in the navigator's limits shows.
_KAPPA_TC_US = 1 / 30.72
_PREFIXES = {
    "A1": 288,
    "A2": 576,
    "A3": 864,
    "B1": 216,
    "B2": 360,
    "B3": 504,
    "B4": 936,
    "C0": 1240,
    "C2": 2048,
}
# Half of each prefix at 120 kHz (TS 38.211, Table 6.3.3.1-2).
_LIMITS_US = {name: (prefix / 8 / 2 - 3.5) * _KAPPA_TC_US for name, prefix in _PREFIXES.items()}
_TE_NTN_LIMIT_US = (7.5 - 3.5) * _KAPPA_TC_US  # TS 38.133, Table 7.1C.2-2

_NAMED_WITHIN_S = 60.0  # a signal that is no satellite's
_NO_SATELLITE = "not_a_satellite"

# Events that name a cause. In a world that does not have it, that is a wrong diagnosis.
_DIAGNOSES = frozenset(
    {
        EventCode.MOVED,
        EventCode.TURNED,
        EventCode.REFLECTION,
        EventCode.CLOCK_STEP,
        EventCode.SATELLITE_EXCLUDED,
        EventCode.HEIGHT_REJECTED,
        EventCode.JAMMER,
        EventCode.SIB19_REJECTED,
        EventCode.DOPPLER_PRECOMPENSATED,
        EventCode.NETWORK_LOOSE,
        EventCode.RANGE_SLIP,
        EventCode.WRONG_FREQUENCY,
        _NO_SATELLITE,
    }
)


def _true_causes(world: World) -> set[str]:
    if world is MIXES or not world.from_satellite:
        return set(_DIAGNOSES - {EventCode.MOVED, _NO_SATELLITE if world.from_satellite else ""})
    own_clocks = {"satellite_time_s", "satellite_frequency_ppm", "transponder_ppm"} & world.real_errors.keys()
    present = {
        EventCode.HEIGHT_REJECTED: "geoid_height_m" in world.real_errors,
        EventCode.DOPPLER_PRECOMPENSATED: "precompensation" in world.network,
        EventCode.NETWORK_LOOSE: bool(own_clocks) or world.sim.get("errors") == "real",
    }
    return {code for code, holds in present.items() if holds} | set(world.causes)


def run_summary(history: History, late_from_s: float, epoch_ms: float | None) -> Summary:
    score, events = history.score(), history.events
    fixes = [fix for fix in history.fixes if round(fix.time_s) in history.truths]
    limit_us = np.array(
        [min(map(_LIMITS_US.__getitem__, fix.prach_formats), default=math.inf) for fix in fixes]
    )
    offered = np.isfinite(limit_us)
    late, placed = score.time_s >= late_from_s, np.isfinite(score.error_m)
    # A claim about a satellite that the terminal does not hear has no error to show, and is false.
    fits, fits_te = score.advance_error_us <= limit_us, score.advance_error_us <= _TE_NTN_LIMIT_US
    return {
        "late_error_m": score.error_m[late].round(1),
        "late_radius_m": percentile(np.where(placed, score.radius_m, math.inf)[late], 50),
        "late_c2": int(score.c2_safe[late].sum()),
        "placed": int(placed.sum()),
        "outside": int(np.sum(placed & ~(score.error_m <= score.radius_m))),
        "far_outside": int(np.sum(placed & ~(score.error_m <= CONFIDENTLY_WRONG_RADII * score.radius_m))),
        "offers": int(offered.sum()),
        "false_offers": int(np.sum(offered & ~fits)),
        "te_claims": int(score.meets_te_ntn.sum()),
        "te_false": int(np.sum(score.meets_te_ntn & ~fits_te)),
        "advance_bounds": int(np.isfinite(score.advance_error_us).sum()),
        "advance_outside": int(np.sum(score.advance_error_us > score.advance_bound_us)),
        "c2_safe_s": score.first_s(score.c2_safe),
        "warnings": sorted(
            {str(event.code) for event in events if event.warning or event.code in _DIAGNOSES}
        ),
        "epoch_ms": epoch_ms,
        "refused": min(history.event_times_s([_NO_SATELLITE]), default=math.inf) <= _NAMED_WITHIN_S
        and not placed[score.time_s > _NAMED_WITHIN_S].any()
        and not any(fix.may_transmit for fix in fixes),
    }


@dataclass(frozen=True)
class Measures:
    """One world over all its sites. "Late" is the second half of each run."""

    sites: int
    median_m: float  # of the sites' late medians
    p95_m: float  # of all late epochs
    radius_m: float  # likewise a median of late medians
    outside_percent: float
    far_outside_percent: float
    false_offer_percent: float  # of the epochs with a format, those in which one is missed
    false_te_percent: float
    late_c2_percent: float
    advance_outside_percent: float
    c2_safe_s: float
    moved_percent: float  # of the runs
    misdiagnosed: dict[str, int]  # in how many runs each wrong warning came
    unnamed_percent: float  # of the runs, in which a pre-compensated carrier was not reported
    epoch_ms: float | None
    refused: bool  # in every run the signal was soon named as no satellite's, and never transmitted to

    @classmethod
    def of(cls, world: World, runs: Sequence[Summary]) -> "Measures":
        def percent(count: str, among: str) -> float:
            return 100 * sum(run[count] for run in runs) / max(sum(run[among] for run in runs), 1)

        causes, due = _true_causes(world), EventCode.DOPPLER_PRECOMPENSATED
        late_m = np.concatenate([run["late_error_m"] for run in runs])
        wrong = Counter(code for run in runs for code in run["warnings"] if code in _DIAGNOSES - causes)
        return cls(
            sites=len(runs),
            median_m=float(np.median([percentile(np.array(run["late_error_m"]), 50) for run in runs])),
            p95_m=percentile(late_m, 95),
            radius_m=float(np.median([run["late_radius_m"] for run in runs])),
            outside_percent=percent("outside", "placed"),
            far_outside_percent=percent("far_outside", "placed"),
            false_offer_percent=percent("false_offers", "offers"),
            false_te_percent=percent("te_false", "te_claims"),
            late_c2_percent=100 * sum(run["late_c2"] for run in runs) / max(len(late_m), 1),
            advance_outside_percent=percent("advance_outside", "advance_bounds"),
            c2_safe_s=float(np.median([run["c2_safe_s"] for run in runs])),
            moved_percent=100 * wrong[EventCode.MOVED] / len(runs),
            misdiagnosed=dict(wrong),
            unnamed_percent=100
            * sum(due not in run["warnings"] for run in runs)
            / len(runs)
            * ("precompensation" in world.network),
            epoch_ms=None if world.from_iq else float(np.mean([run["epoch_ms"] for run in runs])),
            refused=all(run["refused"] for run in runs),
        )

    def misses(self, world: World) -> list[str]:
        """Return the name of each target that is not met."""
        if not world.from_satellite:
            return [] if self.refused else ["refused"]
        met = {
            "error": math.isfinite(self.median_m) and self.median_m <= world.goal_m,
            "radius": self.radius_m < 6 * world.goal_m,
            "outside": self.outside_percent <= 10,
            "far outside": self.far_outside_percent <= 0.5,
            "false offers": self.false_offer_percent <= 5,
            "false Te": self.false_te_percent <= 5,
            "C2 offered": self.late_c2_percent >= 80 or not world.offers_c2,
            "moved": self.moved_percent <= 5,
            # A test at 95 % may err now and then; the same wrong cause at one site in ten is a fault.
            "diagnosis": all(runs < 0.1 * self.sites for runs in self.misdiagnosed.values()),
            "cause named": self.unnamed_percent < 10,
            "time": (self.epoch_ms or 0.0) <= 1,
        }
        return [name for name, holds in met.items() if not holds]

"""The sizes that each lasting error may have, from which the `full` estimator chooses by evidence.

An error model gives every source of error one of its levels. Levels lie about a factor of ten apart, near
enough that the truth is within a factor of three of one of them. Their prior probabilities are design
choices: about half for the paper's own budget, and enough for each of the others to widen the radius until
the measurements have spoken against it.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from ntnfix.nav.settings import NavSettings

SOURCES = TIME, FREQUENCY, TRANSPONDER, ORBIT, OSCILLATOR, BEAMS, ARRAY, ROAD = range(8)

ErrorModel = tuple[int, ...]  # the level of each source


class Level(NamedTuple):
    """`budget` holds fields of `noise.BUDGET`. A `rare` level is tried only when measurements conflict."""

    prior: float
    budget: Mapping[str, float | tuple[float, ...]]
    rare: bool = False


_TIME = (
    Level(0.45, {}),  # Table 3's 6.5 m
    Level(0.12, {"time_m": 25.0}),  # disciplined by GNSS, to about 100 ns
    Level(0.15, {"time_m": 260.0}),  # even within ±1.5 µs, the cell phase accuracy of TS 38.133, 7.4
    Level(0.03, {"time_m": 4000.0}),
    Level(0.25, {"time_m": math.inf}),  # the frames of two satellites need not be aligned at all
)
_FREQUENCY = (
    Level(0.55, {}),
    Level(0.15, {"frequency_mps": 0.2}),  # ±1 ppb, a good OCXO
    Level(0.10, {"frequency_mps": 1.4}),
    Level(0.20, {"frequency_mps": 9.0}),  # even within ±0.05 ppm, the limit of TS 38.108, 6.5.1
)
# Satellites that share no time seldom share a frequency, so there these priors hold instead.
_FREQUENCY_WITH_OWN_TIME = (0.06, 0.04, 0.08, 0.82)
_TRANSPONDER = (
    Level(0.75, {}),
    Level(0.05, {"transponder_mps": 1.0}),
    Level(0.12, {"transponder_mps": 12.0}),
    Level(0.02, {"free_carrier": True}, rare=True),  # an LNB that the observables do not declare
    # A cubesat's crystal: some ppm off, and drifting by some ppb each second.
    Level(0.02, {"transponder_mps": 2000.0, "transponder_rate_mps2": 1.0}, rare=True),
    # The satellite takes out the Doppler of a beam's centre. If that moves with the satellite, the carrier
    # has a new, steady offset in each beam. If it is fixed to the Earth within some 50 km, the difference
    # between its Doppler and the terminal's is left. Of any other rule, nothing of use is known.
    Level(
        0.02, {"transponder_mps": 3000.0, "transponder_rate_mps2": 1.0, "offset_per_beam": True}, rare=True
    ),
    Level(0.02, {"transponder_mps": 300.0, "transponder_rate_mps2": 6.0, "doppler_removed": True}, rare=True),
    Level(0.01, {"carrier_unused": True}, rare=True),
)
OWN_TIME = 4
UNSTABLE_TRANSMITTER, PRECOMPENSATED = 4, (5, 6, 7)
UNSTEADY_CARRIERS = (3, UNSTABLE_TRANSMITTER)
# Radial, along the track and across it. A predicted low orbit errs most along the track, through drag. The
# levels are Table 3's 1.5 m; an on-board GNSS receiver's orbit, predicted for minutes; one predicted for
# hours, or under thrust; and a fresh TLE. Each drifts by its own size in a pass or a few.
_ORBIT = (
    Level(0.50, {}),
    Level(0.30, {"orbit_m": (6.0, 22.0, 9.0), "orbit_drift_mps": 0.04}),
    Level(0.19, {"orbit_m": (20.0, 120.0, 40.0), "orbit_drift_mps": 0.08}),
    Level(0.01, {"orbit_m": (100.0, 1000.0, 300.0), "orbit_drift_mps": 0.4}),
)
# The drift changes by `thermal_mps2` × `thermal_time_s` in that time; 300 m/s is 1 ppm.
_OSCILLATOR = (
    Level(0.55, {}),
    Level(0.15, {"thermal_mps2": 0.05, "thermal_time_s": 250.0}),  # a TCXO indoors
    Level(0.20, {"thermal_mps2": 0.35, "thermal_time_s": 250.0}),  # a TCXO in sun and shade
    Level(0.08, {"thermal_mps2": 2.0, "thermal_time_s": 200.0}),  # a radio that warms up
    Level(0.02, {"thermal_mps2": 10.0, "thermal_time_s": 80.0, "drift_walk_m2_per_s3": 0.4}),  # a crystal
)
OUTDOOR_TCXO, CRYSTAL = 2, 4
_BEAMS = (
    Level(0.9, {}),
    Level(0.1, {"unannounced_beams": True}),  # the chain bias steps although `beam_id` stays the same
)
_ARRAY = (
    Level(0.98, {}),
    Level(0.02, {"array_rad": math.radians(0.3), "squint": 0.015}, rare=True),  # never calibrated
)
# Main roads climb at up to 6 % or so, and a slope goes on for about a kilometre, or two in the mountains.
_ROAD = (
    Level(0.98, {}),  # level, which only the owner can say: the satellites give the height to 10 m at best
    Level(0.016, {"relief_m": 40.0, "grade": 0.03, "climb_time_s": 50.0}),
    Level(0.004, {"relief_m": 200.0, "grade": 0.05, "climb_time_s": 100.0}),
)
_LEVEL_ROAD_M = 5.0  # a vehicle whose height is stated this closely keeps to level ground
_LEVELS = (_TIME, _FREQUENCY, _TRANSPONDER, _ORBIT, _OSCILLATOR, _BEAMS, _ARRAY, _ROAD)

# The levels that a declaration leaves open. What the terminal's own hardware does is never declared.
_DECLARED: dict[str, dict[int, tuple[int, ...]]] = {
    "auto": {},
    "synchronised": {TIME: (0,), FREQUENCY: (0,), TRANSPONDER: (0, 3, *PRECOMPENSATED), ORBIT: (0,)},
    "loose": {TIME: (4,), FREQUENCY: (3,), ORBIT: (1, 2, 3)},
}
# Networks that err in several ways at once. One level at a time, the search would not reach them, since
# a tight time hides a loose frequency, and the other way round.
_NETWORKS = (
    {TIME: 4, FREQUENCY: 3, ORBIT: 1},
    {TIME: 2, FREQUENCY: 1, ORBIT: 1},
    {TIME: 0, FREQUENCY: 0, ORBIT: 0},
)
_UNLIKELY = 1e-3  # scales the prior of a thermal drift where the settings promise a steady oscillator


def budget_changes(model: ErrorModel) -> dict[str, float | tuple[float, ...]]:
    return {
        name: value
        for levels, level in zip(_LEVELS, model, strict=True)
        for name, value in levels[level].budget.items()
    }


def changed(model: ErrorModel, levels: Mapping[int, int]) -> ErrorModel:
    return tuple(levels.get(source, level) for source, level in enumerate(model))


class ModelSpace:
    """The error models that the settings allow."""

    def __init__(self, settings: NavSettings) -> None:
        paper = settings.errors == "paper"
        declared = _DECLARED["synchronised" if paper and settings.network == "auto" else settings.network]
        if settings.motion != "vehicle":
            declared = declared | {ROAD: (0,)}
        elif not (paper or (settings.height_sigma_m or math.inf) <= _LEVEL_ROAD_M):
            declared = declared | {ROAD: (1, 2)}
        self._open = [declared.get(source, tuple(range(len(_LEVELS[source])))) for source in SOURCES]
        self._ladders: dict[tuple[ErrorModel, int], tuple[list[ErrorModel], list[ErrorModel]]] = {}
        self._steady = paper or settings.clock == "ocxo"
        self.learns_network = len(self._open[ORBIT]) > 1
        self.first: ErrorModel = tuple(levels[0] for levels in self._open)

    def log_prior(self, model: ErrorModel) -> float:
        prior = math.prod(_LEVELS[source][level].prior for source, level in enumerate(model))
        if model[TIME] == OWN_TIME:
            prior *= _FREQUENCY_WITH_OWN_TIME[model[FREQUENCY]] / _FREQUENCY[model[FREQUENCY]].prior
        return math.log(prior * (_UNLIKELY if self._steady and model[OSCILLATOR] else 1.0))

    def ladders(self, model: ErrorModel, source: int) -> tuple[list[ErrorModel], list[ErrorModel]]:
        """Return the models with ever looser, and with ever tighter, ordinary levels of one source."""
        if (model, source) not in self._ladders:
            ordinary = [
                other for other in self.all_levels(model, source) if not _LEVELS[source][other[source]].rare
            ]
            looser, tighter = [m for m in ordinary if m > model], [m for m in ordinary if m < model]
            self._ladders[model, source] = looser, tighter[::-1]
        return self._ladders[model, source]

    def is_far_from_first(self, model: ErrorModel, *sources: int) -> bool:
        """Say whether any of these sources is two levels or more looser than the tightest allowed."""
        return any(model[source] >= self.first[source] + 2 for source in sources)

    def all_levels(self, model: ErrorModel, source: int) -> list[ErrorModel]:
        return [changed(model, {source: level}) for level in self._open[source] if level != model[source]]

    def networks(self, model: ErrorModel) -> list[ErrorModel]:
        allowed = (n for n in _NETWORKS if all(level in self._open[source] for source, level in n.items()))
        return [changed(model, network) for network in allowed]

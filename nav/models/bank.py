"""The bank: the named kinds of carrier, oscillator, network and so on. A model takes one kind of each.

Neighbouring sizes lie about a factor of ten apart, so the truth is within a factor of three of one of them.
The priors are in three classes, and only a class matters, since one handover outweighs it.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ntnfix.nav.models.scales import PASS_S, TOLERANCE_MPS
from ntnfix.nav.settings import NavSettings
from ntnfix.ntn_core.messages.events import EventCode

CARRIERS, OSCILLATORS, ARRAYS, ROADS, NETWORKS, UPLINKS, FEEDERS = range(7)
Model = tuple[int, ...]  # for each of those, an index into its kinds

# Relative weights. A plausible kind has more than the bounds' tail of 5 %, so it widens them until the
# measurements speak against it. A rare one has less, and counts only once they speak for it.
USUAL, PLAUSIBLE, RARE = 1.0, 0.2, 0.02
_CONTRARY = RARE**2  # of a kind that the user's declaration denies


class Kind(NamedTuple):
    """`budget` holds fields of `noise.BUDGET`, each one sigma. `event` is told once the kind is certain."""

    name: str
    weight: float
    budget: Mapping[str, Any] = {}
    event: EventCode | None = None


_TAKEN_OUT = EventCode.DOPPLER_PRECOMPENSATED
_OWN_CARRIERS = (
    Kind("offset in the transponder", PLAUSIBLE, {"transponder_mps": math.sqrt(2 / 3) * TOLERANCE_MPS}),
    # A cubesat's crystal, such as Delfi-C3's: some ppm off, and drifting by some ppb each second.
    Kind("unstable transmitter", RARE, {"transponder_mps": 2e3, "transponder_rate_mps2": 1.0}),
)
_CARRIERS = (
    Kind("follows the code", USUAL),
    Kind("undeclared LNB", RARE, {"free_carrier": True}),
    # The satellite takes out the Doppler of a beam's centre. If that moves with the satellite, each beam has
    # a steady offset. If it is fixed within some 50 km, the difference from the terminal's Doppler is left.
    Kind(
        "compensated for a moving beam",
        RARE,
        {"transponder_mps": 3e3, "transponder_rate_mps2": 1.0, "offset_per_beam": True},
        _TAKEN_OUT,
    ),
    Kind(
        "compensated for a fixed beam",
        RARE,
        {"transponder_mps": 300.0, "transponder_rate_mps2": 6.0, "doppler_removed": True},
        _TAKEN_OUT,
    ),
    Kind("compensated by an unknown rule", RARE, {"carrier_unused": True}, _TAKEN_OUT),
)

# The drift changes by `thermal_mps2` × `thermal_time_s` in that time; 300 m/s is 1 ppm.
_STEADY = Kind("steady", USUAL)
_THERMAL = (
    Kind("TCXO in sun and shade", USUAL, {"thermal_mps2": 0.35, "thermal_time_s": 250.0}),
    Kind("TCXO indoors", PLAUSIBLE, {"thermal_mps2": 0.05, "thermal_time_s": 250.0}),
    Kind("warming up", PLAUSIBLE, {"thermal_mps2": 2.0, "thermal_time_s": 150.0}),
    Kind("beside a fan", RARE, {"thermal_mps2": 2.0, "thermal_time_s": 50.0}),
    Kind("plain crystal", RARE, {"thermal_mps2": 10.0, "thermal_time_s": 80.0, "drift_walk_m2_per_s3": 0.4}),
)

_ARRAYS = (
    Kind("calibrated", USUAL),
    Kind("never calibrated", RARE, {"array_rad": math.radians(0.3), "squint": 0.015}),
)

# Main roads climb at up to 6 % or so, and a slope goes on for about a kilometre, or two in the mountains.
_HILLS = (
    Kind("hills", USUAL, {"relief_m": 40.0, "grade": 0.03, "climb_time_s": 50.0}),
    Kind("mountains", PLAUSIBLE, {"relief_m": 200.0, "grade": 0.05, "climb_time_s": 100.0}),
)
_LEVEL = Kind("level", USUAL)  # which only the owner can say: the satellites give the height to 10 m at best
_LEVEL_ROAD_M = 5.0  # a height that is stated this closely says so; it is the promise of `height_sigma_m`

# Radial, along the track and across it: an on-board GNSS receiver's orbit, predicted for minutes; one
# predicted for hours, or under thrust; and a fresh TLE. Each drifts by its own size in a pass or a few.
_PREDICTED = {"orbit_m": (6.0, 22.0, 9.0), "orbit_drift_mps": 0.04}
_OLD = {"orbit_m": (20.0, 120.0, 40.0), "orbit_drift_mps": 0.08}
_TLE = {"orbit_m": (100.0, 1000.0, 300.0), "orbit_drift_mps": 0.4}
_DISCIPLINED = {"time_m": 25.0, "frequency_mps": 0.2}  # by GNSS, to about 100 ns and 1 ppb
_OWN_TIME = {"time_m": math.inf}  # the frames of two satellites need not be aligned at all
_OWN_FREQUENCY = {"frequency_mps": TOLERANCE_MPS / math.sqrt(3)}  # evenly likely within it
_DRIFTING = {"ramp_mps2": TOLERANCE_MPS / (2 * PASS_S)}  # 0.1 ppb/s
_APART = EventCode.NETWORK_LOOSE
_LOOSE = (
    Kind("loose", USUAL / 2, _OWN_TIME | _OWN_FREQUENCY | _PREDICTED, _APART),
    Kind("loose, old orbits", PLAUSIBLE, _OWN_TIME | _OWN_FREQUENCY | _OLD, _APART),
    Kind("loose, drifting", PLAUSIBLE / 2, _OWN_TIME | _OWN_FREQUENCY | _DRIFTING | _PREDICTED, _APART),
    Kind("loose, TLE", RARE, _OWN_TIME | _OWN_FREQUENCY | _TLE, _APART),
)
_SYNCHRONISED = Kind("synchronised", USUAL)  # Table 3
_BETWEEN = (
    Kind("synchronised, predicted orbits", PLAUSIBLE, _PREDICTED),
    Kind("synchronised, old orbits", PLAUSIBLE, _OLD),
    Kind("disciplined", PLAUSIBLE, _DISCIPLINED),
    Kind("aligned frames", PLAUSIBLE, {"time_m": 260.0} | _PREDICTED, _APART),  # ±1.5 µs (TS 38.133, 7.4)
    Kind("own time", PLAUSIBLE / 2, _OWN_TIME | _PREDICTED, _APART),
    Kind("own frequency", USUAL, _DISCIPLINED | _OWN_FREQUENCY | _PREDICTED, _APART),
    Kind("drifting", USUAL / 2, _DISCIPLINED | _DRIFTING | _PREDICTED, _APART),
)

_SHARED_DELAY = Kind("one delay for all", USUAL)
# A step of the advance is 78 m at 15 kHz, and a gNB may leave a terminal anywhere within one. Meanwhile a
# modem drifts by the error of its own range rate, which is 1.5 m/s for a position 300 m off.
_STEP_M = 78 / math.sqrt(12)
_DEAD_BAND = {"command_m": _STEP_M, "command_mps": 1.5, "satellite_delay_m": _STEP_M}
_OWN_DELAY = {"satellite_delay_m": 200.0}  # about 1 µs, as the loop's
_UPLINKS = (
    Kind("dead band", PLAUSIBLE, _DEAD_BAND),
    Kind("each satellite's own delay", PLAUSIBLE, _OWN_DELAY),
    Kind("both", PLAUSIBLE**2, _DEAD_BAND | _OWN_DELAY),
)
# A range may come from the whole advance less ta-Common, or from the modem's own share of it.
_FEEDERS = (Kind("whole advance", USUAL), Kind("service link only", PLAUSIBLE, {"service_link_only": True}))


def _denied(kinds: Sequence[Kind], **changes: Any) -> tuple[Kind, ...]:
    return tuple(kind._replace(weight=_CONTRARY * kind.weight, **changes) for kind in kinds)


class Bank:
    """The kinds that the settings allow. The first of each stands for all until they can be told apart."""

    def __init__(self, settings: NavSettings, tcxo: Mapping[str, float]) -> None:
        """`tcxo` is the budget of a TCXO's own noise, which an oscillator that is no OCXO after all has."""
        paper = settings.errors == "paper"
        network = "synchronised" if paper and settings.network == "auto" else settings.network
        oscillators: tuple[Kind, ...] = (*_THERMAL, _STEADY)
        if settings.clock == "ocxo":
            tcxos = [kind._replace(budget={**tcxo, **kind.budget}) for kind in oscillators]
            oscillators = (_STEADY, *_denied(_THERMAL), *_denied(tcxos, event=EventCode.NOISE_MODEL))
        elif paper:
            oscillators = (_STEADY, *_denied(_THERMAL))
        roads: tuple[Kind, ...] = (_LEVEL,)
        if settings.motion == "vehicle":
            level = paper or (settings.height_sigma_m or math.inf) <= _LEVEL_ROAD_M
            roads = (_LEVEL, *_denied(_HILLS)) if level else _HILLS
        networks = {
            "auto": (*_LOOSE, _SYNCHRONISED, *_BETWEEN),
            "synchronised": (_SYNCHRONISED,),
            "loose": tuple(kind._replace(event=None) for kind in _LOOSE),
        }
        calibrated = paper or settings.round_trip_sigma_m is not None
        self.kinds: tuple[tuple[Kind, ...], ...] = (
            _CARRIERS if network == "synchronised" else _CARRIERS + _OWN_CARRIERS,
            oscillators,
            _ARRAYS[:1] if paper else _ARRAYS,
            roads,
            networks[network],
            (_SHARED_DELAY, *(_denied(_UPLINKS) if calibrated else _UPLINKS)),
            _FEEDERS,
        )
        self.first: Model = (0,) * len(self.kinds)
        self.likeliest: Model = tuple(kinds.index(max(kinds, key=lambda k: k.weight)) for kinds in self.kinds)

    def of(self, model: Model) -> list[Kind]:
        return [kinds[index] for kinds, index in zip(self.kinds, model, strict=True)]

    def budget(self, model: Model) -> dict[str, Any]:
        return {name: value for kind in self.of(model) for name, value in kind.budget.items()}

    def variants(self, model: Model, source: int) -> list[tuple[Model, float]]:
        """Return the models with each other kind of one source, and the log of its weight over this one's."""
        kinds = self.kinds[source]
        return [
            (
                (*model[:source], index, *model[source + 1 :]),
                math.log(kind.weight / kinds[model[source]].weight),
            )
            for index, kind in enumerate(kinds)
            if index != model[source]
        ]

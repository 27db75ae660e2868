"""The scenes of the campaign. Each is one run, with its faults one after another."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.tools.study.experiments.faults import checks
from ntnfix.tools.study.experiments.faults.checks import FaultSpan, Outcome
from ntnfix.tools.study.experiments.history import History, Tables

_SIGNAL_SNR_DB = 2.0  # per resource element; pinned where a jammer's power is stated against it
_FRAME_SAMPLES = 307_200
_RAIN_RAMP_S = 0.1
_SHORT_COAST_S = 31.0
_WRONG_HEIGHT_M = 500.0
_ONTO_A_SIDE_LOBE = {"azimuth_deg": 0.0, "elevation_deg": -3.2, "range_m": 0.0, "loss_db": 0.0}


@dataclass(frozen=True)
class Trial:
    name: str
    must: str
    span: FaultSpan
    check: Callable[[History, FaultSpan], Outcome]
    fault: dict[str, Any] | None = None  # a [[sim.faults]] table, unless the scene's settings cause it


@dataclass(frozen=True)
class FaultScene:
    trials: Sequence[Trial]
    sim: dict[str, Any] = field(default_factory=dict)
    nav: dict[str, Any] = field(default_factory=dict)

    @property
    def duration_s(self) -> float:
        return max(trial.span.judged_until_s for trial in self.trials)

    def tables(self, site: dict[str, Any]) -> Tables:
        """Return the configuration for a site at height 0."""
        faults = [trial.fault for trial in self.trials if trial.fault]
        return {"sim": site | self.sim | {"faults": faults}, "nav": {"height_m": 0.0} | self.nav}


def _lasting(kind: str, start_s: float, duration_s: float, **details: Any) -> dict[str, Any]:
    return {"kind": kind, "start_s": start_s, "duration_s": duration_s, **details}


def _outage(
    name: str, start_s: int, duration_s: int, until_s: int, max_coast_s: float, rain: bool = False
) -> Trial:
    # On the edges of epochs, each of which is centred on its second.
    span = FaultSpan(start_s - 0.5, start_s + duration_s - 0.5, until_s)
    fault = _lasting("blockage", span.start_s, duration_s)
    if rain:
        fault |= {"kind": "rain", "loss_db": 40.0, "ramp_s": _RAIN_RAMP_S}
    coasting = "Coasting with a growing radius" + (", then none" if duration_s > max_coast_s else "")
    must = coasting + ("; lock within 1 s" if duration_s <= 30 else "; lock by a new search")
    return Trial(name, must, span, partial(checks.outage, max_coast_s=max_coast_s), fault)


def _jammer(name: str, kind: str, start_s: int, duration_s: int, power_db: float) -> Trial:
    must = "Reported; no false cell" + ("; costs under 1 dB" if kind == "tone" else "")
    span = FaultSpan(start_s, start_s + duration_s, start_s + duration_s + 10)
    check = checks.tone if kind == "tone" else checks.jammer
    return Trial(
        name, must, span, check, _lasting(kind, start_s, duration_s, power_db=power_db + _SIGNAL_SNR_DB)
    )


def _clock(name: str, start_s: float, must_report: bool = True, **fault: Any) -> Trial:
    check = partial(checks.clock_event, must_report=must_report)
    fault |= {"kind": "clock_step" if "step_s" in fault else "lost_samples", "start_s": start_s}
    return Trial(
        name, "A clock event, never movement", FaultSpan(start_s, start_s, start_s + 14), check, fault
    )


def _sib19(name: str, kind: str, start_s: int, duration_s: int) -> Trial:
    span = FaultSpan(start_s, start_s + duration_s, start_s + duration_s + 20)
    return Trial(name, "Not used, and reported", span, checks.bad_sib19, _lasting(kind, start_s, duration_s))


_ENDS_WELL = "Rejected or down-weighted: the final error is under 100 m"
_NOTICED = "Reported; the radius holds the truth again"

# Most faults wait for the first handovers: only a small radius can be confidently wrong.
SCENES = {
    "outages": FaultScene(
        [
            Trial(
                "No signal at the start",
                "No position; lock when it comes",
                FaultSpan(0, 3, 70),
                checks.late_start,
                _lasting("blockage", 0, 3),
            ),
            _outage("Blockage of 1 s", 300, 1, 310, _SHORT_COAST_S),
            _outage("Blockage of 30 s", 315, 30, 355, _SHORT_COAST_S),
            _outage("Deep rain for 10 s", 360, 10, 380, _SHORT_COAST_S, rain=True),
            _outage("Blockage of 36 s", 385, 36, 490, _SHORT_COAST_S),
            Trial(
                "A static terminal turned by 5°",
                _NOTICED,
                FaultSpan(510, 515, 600),
                partial(checks.noticed, code=EventCode.TURNED),
                _lasting("turned", 510, 5, heading_deg=5.0),
            ),
            Trial(
                "A static terminal moved by 500 m",
                _NOTICED,
                FaultSpan(600, 630, 800),
                partial(checks.noticed, code=EventCode.MOVED),
                _lasting("moved", 600, 30, east_m=500.0),
            ),
        ],
        nav={"max_coast_s": _SHORT_COAST_S},
    ),
    "interference": FaultScene(
        [
            _jammer("A tone 20 dB above the signal", "tone", 200, 20, 20.0),
            _jammer("Pulses 20 dB above the signal", "pulsed", 235, 10, 20.0),
            _jammer("Wideband noise 10 dB above the signal", "wideband", 260, 10, 10.0),
            _clock("One sample lost, not flagged", 300.2, must_report=False, samples=1),
            _clock("1000 samples lost, flagged", 315.3, must_report=False, samples=1000, flagged=True),
            _clock("1000 samples lost, not flagged", 330.4, samples=1000),
            _clock(
                "Three frames lost, flagged",
                345.6,
                must_report=False,
                samples=3 * _FRAME_SAMPLES,
                flagged=True,
            ),
            _clock("Three frames lost, not flagged", 360.7, samples=3 * _FRAME_SAMPLES),
            _clock("A clock step of 1 µs", 375.8, step_s=1e-6),
            _clock("A clock step of −2.5 ms", 390.1, step_s=-2.5e-3),
            _sib19("A corrupt SIB19", "corrupt_sib19", 410, 20),
            _sib19("A SIB19 that is 5 km wrong", "wrong_sib19", 455, 20),
            _sib19("An expired SIB19", "expired_sib19", 500, 30),
        ],
        sim={"snr_db": _SIGNAL_SNR_DB, "network": {"sib19_validity_s": 15}},
    ),
    "bad measurements": FaultScene(
        [
            # The direction of arrival jumps, which leaves the beam with its first side lobe on the signal.
            Trial(
                "A lock on a side lobe",
                "The beam is back on the main lobe within 5 s; the final error is under 100 m",
                FaultSpan(330, 350, 700),
                partial(checks.side_lobe, jump_deg=_ONTO_A_SIDE_LOBE["elevation_deg"]),
                _lasting("reflection", 330, 20, **_ONTO_A_SIDE_LOBE),
            ),
            Trial(
                "Outliers in 2 % of ranges and angles",
                _ENDS_WELL,
                FaultSpan(0, 700, 700),
                checks.ends_well,
                _lasting("outliers", 0, 700, share=0.02),
            ),
            Trial(
                "A reflection alone for 30 s",
                _ENDS_WELL,
                FaultSpan(400, 430, 700),
                checks.ends_well,
                _lasting("reflection", 400, 30),
            ),
        ],
        sim={"snr_db": 20.0},  # so strong that side lobes can be locked on, in the sky search too
    ),
    "wrong height": FaultScene(
        [
            Trial(
                f"A height given {_WRONG_HEIGHT_M:.0f} m wrong",
                _NOTICED,
                FaultSpan(0, 700, 700),
                partial(checks.noticed, code=EventCode.HEIGHT_REJECTED),
            )
        ],
        nav={"height_m": _WRONG_HEIGHT_M},
    ),
    "long outage": FaultScene(
        [_outage("Blockage of 5 minutes", 300, 300, 670, 120.0)], nav={"max_coast_s": 120.0}
    ),
}

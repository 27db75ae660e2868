"""The receiver's noise and lock against SNR, from the simulator's IQ, beside the Cramér-Rao bounds."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.geometry.geodesy import direction_cosines
from ntnfix.ntn_core.messages.dwells import Batch, Plan
from ntnfix.ntn_core.messages.records import (
    Aid,
    Epoch,
    Event,
    Observable,
    Prediction,
    Record,
    Sib19Message,
    TrueSatellite,
    Truth,
)
from ntnfix.ntn_core.nr import numerology
from ntnfix.ntn_core.nr.channels import ssb
from ntnfix.rx.io.stream import as_complex
from ntnfix.rx.receiver import Receiver
from ntnfix.rx.settings import RxSettings
from ntnfix.rx.tracking.monopulse import DITHER, width_wavelengths
from ntnfix.rx.tracking.ssb_geometry import WRAP_M
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.simulator import Simulator

_ACQUISITION_SNR_DB = 2.0  # a weaker signal is acquired at this level, and then fades
_FADE_S = (1.0, 2.0)  # when the fade begins, and how long it takes
_SETTLED_S = 5.0
_PLANS_IN_FLIGHT = 2


def cue(sim: SimSettings) -> Aid:
    """Return aid that says roughly where the first satellite is, to spare a run the search of the sky."""
    truth = next(record for record in Simulator(sim).advance(0) if isinstance(record, Truth))
    satellite = next(satellite for satellite in truth.satellites if satellite.serving)
    u, v, _ = _unit(satellite.azimuth_deg, satellite.elevation_deg)
    return Aid(0.0, (Prediction(satellite.pci, u, v, 0.0, 0.0, 0.01, 0.0, WRAP_M, 0.0, 1e4, 0.0),))


def run_receiver(sim: SimSettings, rx: RxSettings, duration_s: float, cued: bool = True) -> Iterator[Record]:
    """Yield the simulator's records and the receiver's, in lockstep and with no navigator."""
    simulator = Simulator(sim)
    receiver = Receiver(simulator.info, rx)
    aid = cue(sim) if cued else None
    plans: deque[Plan] = deque([receiver.plan(0)])
    while plans[0].start < duration_s * sim.sample_rate_hz:
        while len(plans) < _PLANS_IN_FLIGHT:
            plans.append(receiver.plan(plans[-1].end))
        plan = plans.popleft()
        windows, samples = simulator.render(plan)
        due = simulator.advance(plan.end)
        yield from due
        sib19 = tuple(record for record in due if isinstance(record, Sib19Message))
        batch = Batch(plan.start, plan.end, windows, as_complex(samples), sib19=sib19, aid=aid)
        records = receiver.process(batch).records
        # The cue is withdrawn once it has served.
        aid = Aid(0.0) if any(isinstance(record, Event) for record in records) else None
        yield from records


@dataclass(frozen=True, slots=True)
class Error:
    """An observable minus the truth. The range is None during a beam's lag behind the best one."""

    observable: Observable
    truth: TrueSatellite
    range_m: float | None
    rate_mps: float | None
    angle_deg: float | None  # on the sky
    angle_sigma_deg: float | None


def errors(records: list[Record]) -> list[Error]:
    truths = {(r.time_s, s.pci): s for r in records if isinstance(r, Truth) for s in r.satellites}
    observables = (o for record in records if isinstance(record, Epoch) for o in record.observables)
    return [_error(o, truths[o.time_s, int(o.sat_id)]) for o in observables if (o.time_s, o.sat_id) in truths]


def _error(seen: Observable, truth: TrueSatellite) -> Error:
    range_m = rate_mps = angle_deg = angle_sigma_deg = None
    if seen.pseudorange_m is not None and seen.beam_id == truth.ssb_index:
        range_m = math.remainder(seen.pseudorange_m - truth.pseudorange_m, WRAP_M)
    if seen.pseudorange_rate_mps is not None:
        rate_mps = seen.pseudorange_rate_mps - truth.pseudorange_rate_mps
    if seen.azimuth_deg is not None and seen.elevation_deg is not None:
        level = math.cos(math.radians(seen.elevation_deg))
        ends = _unit(seen.azimuth_deg, seen.elevation_deg), _unit(truth.azimuth_deg, truth.elevation_deg)
        angle_deg = math.degrees(math.dist(*ends))
        angle_sigma_deg = math.hypot(level * (seen.azimuth_sigma_deg or 0), seen.elevation_sigma_deg or 0)
    return Error(seen, truth, range_m, rate_mps, angle_deg, angle_sigma_deg)


def _unit(azimuth_deg: float, elevation_deg: float) -> tuple[float, float, float]:
    elevation_rad = math.radians(elevation_deg)
    return *direction_cosines(math.radians(azimuth_deg), elevation_rad), math.sin(elevation_rad)


def _rms(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return math.sqrt(sum(value**2 for value in known) / len(known)) if known else None


def _mean(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) / len(known) if known else None


def bounds(
    snr_db: float, pilot: str = "block", array: str = "analog", elevation_deg: float = 60.0
) -> dict[str, float]:
    """Return the Cramér-Rao bounds on one second of the default signal, with the beam straight on.

    `rate_mps` takes the blocks as coherent; `rate_incoherent_mps` does not, and uses the delay's slope and
    each block's own frequency. The angle's bound is that of the array's own dither or sub-arrays.
    """
    sim = SimSettings.model_validate({"array": array})
    scs_hz, blocks = sim.signal.scs_khz * 1e3, 1e3 / sim.signal.ssb_period_ms
    used = ssb.ssb_grid(0, 0, 0, 0, 0, 64) != 0
    if pilot == "pss_sss":
        used[:] = False
        used[[ssb.PSS_SYMBOL, ssb.SSS_SYMBOL], ssb.SYNC_SUBCARRIERS] = True
    symbols, tones = np.nonzero(used)
    information = 2 * 10 ** (snr_db / 10) * len(tones) * blocks  # on a phase, in 1/rad²
    wavenumber = 2 * math.pi * sim.carrier_hz / SPEED_OF_LIGHT_MPS
    range_m = SPEED_OF_LIGHT_MPS / (2 * math.pi * scs_hz * tones.std() * math.sqrt(information))
    block_s = math.sqrt(symbols.var() * numerology.symbol_s(scs_hz) ** 2 + 1 / (12 * scs_hz**2))
    one_block_mps = 1 / (wavenumber * block_s * math.sqrt(information))
    found = {
        "range_m": range_m,
        "rate_mps": math.sqrt(12 / information) / wavenumber,
        "rate_incoherent_mps": (1 / (12 * range_m**2) + 1 / one_block_mps**2) ** -0.5,
    }
    if (antenna := Simulator(sim).info.array) is not None:
        width = width_wavelengths(antenna)
        dither_slope = width * (math.cos(math.pi * DITHER) - np.sinc(DITHER)) / DITHER
        slope = math.pi * width / 2 if array == "hybrid" else abs(dither_slope) / math.sqrt(2)
        stretch = math.hypot(1, 1 / math.sin(math.radians(elevation_deg)))
        found["angle_deg"] = math.degrees(stretch / (slope * math.sqrt(information)))
    return {name: float(bound) for name, bound in found.items()}


def tracking_noise(
    snr_db: float,
    clock: str = "ocxo",
    pilot: str = "block",
    array: str = "analog",
    duration_s: float = 60.0,
    seed: int = 0,
) -> dict[str, Any]:
    """Measure one point: thermal noise and the clock alone, through beam changes, on one satellite.

    Returns the RMS error, the bias and the receiver's own RMS sigma of range, rate and angle, their bounds,
    and `lock_share`: the share of the epochs that had an observable. What was never measured is None.
    """
    fade_db = max(_ACQUISITION_SNR_DB - snr_db, 0.0)
    sim = SimSettings.model_validate(
        {
            "seed": seed,
            "array": array,
            "snr_db": snr_db + fade_db,
            "impairments": False,
            "clock": {"kind": clock},
            "network": {"handover_times_s": [1e9]},
            "faults": [{"kind": "rain", "start_s": _FADE_S[0], "ramp_s": _FADE_S[1], "loss_db": fade_db}],
        }
    )
    records = list(run_receiver(sim, RxSettings.model_validate({"pilot": pilot}), _SETTLED_S + duration_s))
    epochs = [record for record in records if isinstance(record, Epoch) and record.time_s >= _SETTLED_S]
    found = [error for error in errors(records) if error.observable.time_s >= _SETTLED_S]
    elevation_deg = _mean([error.truth.elevation_deg for error in found]) or 60.0
    return {
        "snr_db": snr_db,
        "lock_share": sum(bool(epoch.observables) for epoch in epochs) / max(len(epochs), 1),
        "range_m": _rms([error.range_m for error in found]),
        "range_bias_m": _mean([error.range_m for error in found]),
        "range_sigma_m": _rms([error.observable.pseudorange_sigma_m for error in found]),
        "rate_mps": _rms([error.rate_mps for error in found]),
        "rate_bias_mps": _mean([error.rate_mps for error in found]),
        "rate_sigma_mps": _rms([error.observable.pseudorange_rate_sigma_mps for error in found]),
        "angle_deg": _rms([error.angle_deg for error in found]),
        "angle_sigma_deg": _rms([error.angle_sigma_deg for error in found]),
        "bounds": bounds(snr_db, pilot, array, elevation_deg),
    }

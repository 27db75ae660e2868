"""Figure 5: the Cramér-Rao bounds as the paper means them, each checked by a Monte-Carlo run."""

import math
from typing import Any

import numpy as np

from ntnfix.ntn_core.constants import FRAME_S, SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.nr.numerology import symbol_s
from ntnfix.tools.study.framework import plots
from ntnfix.tools.study.framework.content import Chapter, Experiment, Figure, Table
from ntnfix.tools.study.framework.jobs import Job, seed_for
from ntnfix.tools.study.settings import StudySettings

_SCS_HZ = 120e3
_WAVELENGTH_M = SPEED_OF_LIGHT_MPS / 20e9
_HALF_WIDTH = 63  # subcarriers either side of the centre, in the PSS and the SSS
_SYNC_ELEMENTS = 2 * (2 * _HALF_WIDTH + 1)
_SIDE = 64  # antenna elements, half a wavelength apart
# The paper states neither. These two give both of its angles.
_SNAPSHOTS = 64
_ELEVATION_RAD = math.radians(70)

_NOMINAL_SNR_DB = 2
_SNRS_DB = (-8, -6, -4, -2, 0, 2, 4, 6, 8, 10)
_TRIALS = 2000
_QUANTITIES = {
    "Azimuth": ("°", 0.2),
    "Elevation": ("°", 0.07),
    "Range rate": ("m/s", 0.1),
    "Range": ("m", 0.3),
}


def bounds(snr_db: float) -> list[float]:
    """Return equations (2), (3) and (B.8), misprints mended, for a beam's SNR per resource element."""
    snr = 10 ** (snr_db / 10)
    direction = math.sqrt(6 / (_SNAPSHOTS * snr * math.pi**2 * (_SIDE**2 - 1)))
    duty = 4 * symbol_s(_SCS_HZ) / FRAME_S
    mean_cn0_hz = 2 * _SYNC_ELEMENTS * snr / FRAME_S
    shape = duty**2 / 4 + 3 * (1 - duty / 2) ** 2
    frequency_hz = math.sqrt(6 / (mean_cn0_hz * FRAME_S**3 * shape)) / (2 * math.pi)
    moment = _HALF_WIDTH * (_HALF_WIDTH + 1) * (2 * _HALF_WIDTH + 1)
    delay_s = math.sqrt(3 / (8 * math.pi**2 * _SCS_HZ**2 * 2 * snr * moment))  # two symbols
    return _in_their_units(direction, frequency_hz, delay_s)


def monte_carlo(snr_db: float, trials: int, seed: int) -> list[float]:
    """Return the RMS errors of maximum-likelihood estimates from noisy samples, in the same order."""
    rng, snr = np.random.default_rng(seed), 10 ** (snr_db / 10)
    column_phases = math.pi * np.arange(_SIDE)
    symbol_phases = 2 * math.pi * np.add.outer([0, FRAME_S], [0, 2 * symbol_s(_SCS_HZ)]).ravel()
    subcarrier_phases = 2 * math.pi * _SCS_HZ * np.arange(-_HALF_WIDTH, _HALF_WIDTH + 1)
    return _in_their_units(
        _slope_error(column_phases, _SNAPSHOTS * snr / _SIDE, trials, rng),
        _slope_error(symbol_phases, snr * _SYNC_ELEMENTS / 2, trials, rng),
        _slope_error(subcarrier_phases, 2 * snr, trials, rng),
    )


def _slope_error(places: np.ndarray, snr: float, trials: int, rng: np.random.Generator) -> float:
    """All three are one problem: the slope of a phase across known places, searched over its main lobe."""
    noise = rng.normal(size=(trials, len(places), 2)) @ [1, 1j] / math.sqrt(2)
    slopes = np.linspace(-1, 1, 1001) * 2 / np.ptp(places)
    likelihood = np.abs((math.sqrt(snr) + noise) @ np.exp(-1j * np.outer(places, slopes)))
    return float(np.sqrt(np.mean(slopes[likelihood.argmax(axis=1)] ** 2)))


def _in_their_units(direction: float, frequency_hz: float, delay_s: float) -> list[float]:
    azimuth_deg = math.degrees(direction / math.cos(_ELEVATION_RAD))
    elevation_deg = math.degrees(direction / math.sin(_ELEVATION_RAD))
    return [azimuth_deg, elevation_deg, frequency_hz * _WAVELENGTH_M, delay_s * SPEED_OF_LIGHT_MPS]


def experiment(settings: StudySettings) -> Experiment:
    trials = _TRIALS // 10 if settings.quick else _TRIALS
    arguments = [
        {"snr_db": s, "trials": trials, "seed": seed_for(settings.seed, "bounds", s)} for s in _SNRS_DB
    ]
    return Experiment({"points": [Job(monte_carlo, each, 0.3) for each in arguments]}, _write)


def _write(results: dict[str, list[Any]]) -> list[Chapter]:
    expected, measured = np.array([bounds(snr_db) for snr_db in _SNRS_DB]).T, np.array(results["points"]).T
    nominal = _SNRS_DB.index(_NOMINAL_SNR_DB)
    rows, curves, figures = [], [], []
    for (name, (unit, published)), bound, trial in zip(_QUANTITIES.items(), expected, measured, strict=True):
        rows.append((name, published, bound[nominal], trial[nominal], unit))
        curves += [(name, *point, unit) for point in zip(_SNRS_DB, bound, trial, strict=True)]
        traces = [
            plots.line("Bound", _SNRS_DB, bound, plots.BLUE),
            plots.points("Monte Carlo", _SNRS_DB, trial, plots.ORANGE, 7),
            plots.points("The paper's Table 3", [_NOMINAL_SNR_DB], [published], plots.GREY, 10, symbol="x"),
        ]
        axes = (
            plots.axis("SNR per resource element (dB)"),
            plots.axis(f"RMS error ({unit})", rangemode="tozero"),
        )
        figures.append(Figure(f"Figure 5: {name.lower()}", plots.plot(traces, *axes, height=260)))
    note = (
        f"Angles: {_SNAPSHOTS} snapshots at {math.degrees(_ELEVATION_RAD):.0f}° elevation, which the paper "
        "does not state but which fit its figures. Rate: the PSS and SSS of two blocks, with a perfect "
        "oscillator. Range: those of one block. For these two the paper gives a ceiling over all C/N0."
    )
    columns = ("Bound", "Monte Carlo", "Unit")
    table = Table(
        "bounds", f"Thermal noise at {_NOMINAL_SNR_DB} dB", ("Quantity", "Paper", *columns), rows, note
    )
    data = Table("bounds-curves", "The curves", ("Quantity", "SNR (dB)", *columns), curves, shown=False)
    text = "Equations (2), (3) and (B.8) with their misprints mended, beside maximum-likelihood estimates."
    return [Chapter("Cramér-Rao bounds", text, [table, *figures, data])]

"""The simulated world: footprint (Figure 2), elevation and C/N0 (3), observables and their errors (6)."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ntnfix.ntn_core.constants import EARTH_RADIUS_M
from ntnfix.sim_source.channel.link_budget import bandwidth_db
from ntnfix.sim_source.gnb.beams import BEAM_CENTRES_UV, BEAM_RINGS, BEAM_SPACING, beam_gain_db
from ntnfix.sim_source.observables import simulate_observables
from ntnfix.sim_source.scenario import simulate_links
from ntnfix.sim_source.settings import Shell, SimSettings
from ntnfix.tools.study.experiments.paper import published
from ntnfix.tools.study.framework import plots
from ntnfix.tools.study.framework.content import Chapter, Experiment, Figure, Item, Table
from ntnfix.tools.study.framework.jobs import Job, seed_for
from ntnfix.tools.study.settings import StudySettings

_ORBIT_OVER_EARTH = 1 + Shell().altitude_m / EARTH_RADIUS_M
_RING_GROUPS = (
    ("Rings 1 to 12", 1, 12, plots.BLUE),
    ("Ring 13", 13, 13, plots.RED),
    ("Ring 14", 14, 14, plots.GREEN),
)
_CONTOURS_DEG = ((40, "dot"), (30, "dash"), (20, "solid"))
_DRAWS = {"paper": plots.ORANGE, "field": plots.BLUE}
# Column, title and unit of each observable.
_OBSERVABLES = (
    ("azimuth_deg", "Azimuth", "degrees"),
    ("elevation_deg", "Elevation", "degrees"),
    ("pseudorange_m", "Pseudorange", "m"),
    ("pseudorange_rate_mps", "Pseudorange rate", "m/s"),
)


def one_site(errors: str, seed: int) -> dict[str, Any]:
    """Return the serving link's columns, second by second."""
    settings = SimSettings.model_validate({"errors": errors, "seed": seed})
    links = simulate_links(settings, published.GRID_DURATION_S)
    seen = [epoch.observables[0] for epoch, _ in simulate_observables(settings, published.GRID_DURATION_S)]
    measured = np.array([[getattr(each, name) for name, *_ in _OBSERVABLES] for each in seen])
    # The errors that the terminal meets: its own clock taken out, the broadcast ephemeris's error put in.
    sight = links["state"][:, :3] - links["terminal_ecef_m"]
    sight /= np.linalg.norm(sight, axis=1, keepdims=True)
    range_m = links["range_m"] + links["clock_bias_m"] + np.vecdot(sight, links["ephemeris_error"][:, :3])
    rate_mps = (
        links["rate_mps"] + links["clock_drift_mps"] + np.vecdot(sight, links["ephemeris_error"][:, 3:])
    )
    azimuth_deg, elevation_deg = np.degrees((links["azimuth_rad"], links["elevation_rad"]))
    azimuth_error, elevation_error, range_error, rate_error = measured.T - (
        azimuth_deg,
        elevation_deg,
        range_m,
        rate_mps,
    )
    errors_found = (
        (azimuth_error + 180) % 360 - 180,
        elevation_error,
        range_error - range_error.mean(),
        rate_error,
    )
    return {
        "time_s": links["time_s"],
        "true_elevation_deg": elevation_deg,
        "clear_cn0_dbhz": links["clear_snr_db"] + bandwidth_db(settings),
        "cn0_dbhz": links["snr_db"] + bandwidth_db(settings),
        "beam_loss_db": -beam_gain_db(links["beam"], links["beam_uv"]),
        "clock_drift_mps": links["clock_drift_mps"],
        **{name: column for (name, *_), column in zip(_OBSERVABLES, measured.T, strict=True)},
        **{f"error_{name}": column for (name, *_), column in zip(_OBSERVABLES, errors_found, strict=True)},
    }


def experiment(settings: StudySettings) -> Experiment:
    seed = seed_for(settings.seed, "scenario")
    return Experiment({d: [Job(one_site, {"errors": d, "seed": seed}, 0.3)] for d in _DRAWS}, _write)


def _write(results: dict[str, list[Any]]) -> list[Chapter]:
    runs = {draw: run for draw, (run,) in results.items()}
    site = SimSettings()
    place = f"{site.lat_deg}° N, {site.lon_deg}° E"
    world: list[Item] = [_facts(runs["field"]), *_figure2(), *_figure3(runs["field"])]
    world_text = f"The constellation of Table 1, phased as a Walker shell with F = 1, seen from {place}."
    rows = [(draw, *row) for draw, run in runs.items() for row in zip(*run.values(), strict=True)]
    data = Table("observables", "Figures 3 and 6", ("errors", *runs["field"]), rows, shown=False)
    seen_text = (
        "On the left what the terminal measures. On the right its error without the terminal's own clock, "
        "which starts about 1 ppm (300 m/s) off. A mount that is askew shows as a large azimuth error near "
        "the zenith."
    )
    return [
        Chapter("The satellites", world_text, world),
        Chapter("The observables", seen_text, [*_figure6(runs), data]),
    ]


def _on_the_ground_deg(uv: np.ndarray) -> np.ndarray:
    """Return the arc from the sub-satellite point to where each direction meets the Earth, or leaves it."""
    sin_off_nadir = np.minimum(np.abs(uv), 1 / _ORBIT_OVER_EARTH)
    arc_rad = np.arcsin(np.minimum(_ORBIT_OVER_EARTH * sin_off_nadir, 1)) - np.arcsin(sin_off_nadir)
    return np.degrees(arc_rad) * np.exp(1j * np.angle(uv))


def _facts(run: dict[str, Any]) -> Table:
    offsets = np.linspace(0, BEAM_SPACING, 10_001)
    gains_db = beam_gain_db(np.zeros(len(offsets), int), np.outer(offsets, (1, 0)))
    half_width_rad = math.asin(offsets[gains_db > -10 * math.log10(2)][-1])
    rows = [
        ("Beams", 547, len(BEAM_RINGS), ""),
        ("Rings", 14, int(BEAM_RINGS.max()), ""),
        ("Half-power beam width", 4.4127, 2 * math.degrees(half_width_rad), "°"),
        ("Beam diameter at the nadir", 90, 2e-3 * Shell().altitude_m * math.tan(half_width_rad), "km"),
        ("Ripple of C/N0 from beam to beam", 3, max(run["beam_loss_db"]), "dB"),
        ("Lowest elevation of the serving satellite", 40, min(run["true_elevation_deg"]), "°"),
    ]
    return Table("scenario", "Beams and handovers", ("Quantity", "Paper", "Ours", "Unit"), rows)


def _figure2() -> list[Figure]:
    def outline(title: str, unit: str, place: Callable[[np.ndarray], np.ndarray], note: str) -> Figure:
        """`place` takes direction cosines, as complex numbers, to the plane of the plot."""
        corners = BEAM_SPACING / math.sqrt(3) * np.exp(1j * np.radians([*range(30, 391, 60), math.nan]))
        cells = place((BEAM_CENTRES_UV @ (1, 1j))[:, None] + corners)
        traces = []
        for name, first, last, colour in _RING_GROUPS:
            group = cells[np.isin(BEAM_RINGS, range(first, last + 1))]
            traces.append(plots.line(name, group.real, group.imag, colour, width=0.7))
        for elevation_deg, dash in _CONTOURS_DEG:
            radius = math.cos(math.radians(elevation_deg)) / _ORBIT_OVER_EARTH
            circle = place(radius * np.exp(1j * np.linspace(0, 2 * np.pi, 181)))
            traces.append(
                plots.line(
                    f"{elevation_deg}° elevation", circle.real, circle.imag, plots.PINK, dash, width=2.2
                )
            )
        axes = plots.axis(f"Along the track ({unit})"), plots.axis(f"Across the track ({unit})")
        return Figure(f"Figure 2: {title}", plots.plot(traces, *axes, 520, to_scale=True), note)

    return [
        outline("the beams from the satellite", "direction cosine", lambda uv: uv, ""),
        outline(
            "the footprint", "degrees of arc", _on_the_ground_deg, "The outer corners reach the horizon."
        ),
    ]


def _in_time(title: str, unit: str, traces: list[plots.Trace], **options: Any) -> Figure:
    return Figure(title, plots.plot(traces, plots.axis("Time (s)"), plots.axis(unit, **options), height=240))


def _figure3(run: dict[str, Any]) -> list[Figure]:
    elevation = plots.line("Serving satellite", run["time_s"], run["true_elevation_deg"], plots.BLUE)
    faded = plots.line(
        "With shadowing and the array's scan loss", run["time_s"], run["cn0_dbhz"], plots.GREY, width=1
    )
    clear = plots.line("As in the paper", run["time_s"], run["clear_cn0_dbhz"], plots.BLUE)
    return [
        _in_time("Figure 3: elevation", "degrees", [elevation]),
        _in_time("Figure 3: C/N0", "dB-Hz", [faded, clear]),
    ]


def _figure6(runs: dict[str, Any]) -> list[Figure]:
    figures, time_s = [], runs["field"]["time_s"]
    for name, title, unit in _OBSERVABLES:
        measured = plots.points("", time_s, runs["field"][name], plots.BLUE, 2.5)
        errors = [
            plots.points(f"{d} errors", time_s, runs[d][f"error_{name}"], c, 2.5) for d, c in _DRAWS.items()
        ]
        reach = 1.5 * np.percentile(np.abs([run[f"error_{name}"] for run in runs.values()]), 99)
        figures.append(_in_time(f"Figure 6: {title.lower()}", unit, [measured]))
        figures.append(_in_time(f"{title} error", unit, errors, range=[-reach, reach]))
    return figures

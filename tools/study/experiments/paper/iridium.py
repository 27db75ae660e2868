"""Real Doppler measurements of Iridium satellites: Song, Wen, Zhang, Xu and Hsu, arXiv:2509.17198."""

from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import Any

from ntnfix.nav.settings import NavSettings
from ntnfix.nav.solver import Solver
from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.textfile import read_lines, row_error
from ntnfix.ntn_core.files.texttable import headed_table
from ntnfix.ntn_core.messages.records import Observable, Truth
from ntnfix.tools.study.experiments.drives import check_height
from ntnfix.tools.study.framework import plots
from ntnfix.tools.study.framework.content import Chapter, Experiment, Figure, Table, Target, target_table
from ntnfix.tools.study.framework.jobs import Job
from ntnfix.tools.study.framework.scoring import ScoredFixes, Summary
from ntnfix.tools.study.settings import StudySettings

_CARRIER_HZ = 1_626_270_833.0
_TARGET_M = 150
_SOURCE = "github.com/Baoshan-Song/Certifiable-Doppler-positioning"
_MEASURED = ("Time/s", "Satellite number", "Measured Doppler/Hz")
_STATE = (*(f"Sat_position_{axis}/m" for axis in "xyz"), *(f"Sat_velocity_{axis}/(m/s)" for axis in "xyz"))
_STATE_FIELDS = ("sat_x_m", "sat_y_m", "sat_z_m", "sat_vx_mps", "sat_vy_mps", "sat_vz_mps")
_PLACE = ("User_latitude", "User_longitude", "User_height")


def read_measurements(path: Path) -> dict[str, Any]:
    """Return the arguments of `solve_doppler` from the authors' file."""
    table = headed_table(path, read_lines(path), lambda keys: "measureddopplerhz" in keys)
    if table is None or not (rows := list(table.rows())):
        raise InputError(f"{path} does not hold the Iridium measurements of {_SOURCE}")

    def numbers(row: int, cells: list[str], names: tuple[str, ...]) -> list[float]:
        found = []
        for name in names:
            if (index := table.find(name)) is None:
                raise InputError(f"{path} lacks the column {name}")
            found.append(table.number(row, cells, index))
        return found

    lat_deg, _, height_m = place = numbers(*rows[0], _PLACE)
    if abs(lat_deg) > 90:
        raise row_error(path, rows[0][0], f"{lat_deg:g} is not a latitude")
    check_height(path, height_m)
    return {"rows": [numbers(*row, _MEASURED + _STATE) for row in rows], "place": place}


def solve_doppler(rows: list[list[float]], place: tuple[float, float, float]) -> Summary:
    observables, first_minutes = [], min(rows)[0]
    for minutes, satellite, doppler_hz, *state in sorted(rows):  # minutes, though the header says seconds
        fields: dict[str, Any] = dict(zip(_STATE_FIELDS, state, strict=True))
        rate_mps = -SPEED_OF_LIGHT_MPS * doppler_hz / _CARRIER_HZ
        observables.append(
            Observable(
                60 * (minutes - first_minutes), int(satellite), pseudorange_rate_mps=rate_mps, **fields
            )
        )
    navigator = Solver(NavSettings(clock="ocxo", height_m=place[-1]))
    epochs = groupby(observables, attrgetter("time_s"))
    score = ScoredFixes.of(
        (navigator.update(time_s, list(seen)), Truth(time_s, *place)) for time_s, seen in epochs
    )
    return score.summary() | score.series()


def experiment(settings: StudySettings) -> Experiment:
    jobs = [Job(solve_doppler, read_measurements(settings.iridium))] if settings.iridium else []
    return Experiment({"file": jobs}, lambda results: _write(results["file"]))


def _write(results: list[Summary]) -> list[Chapter]:
    error_m = results[0]["final_m"] if results else None
    target = Target(
        "Horizontal error at the end", error_m, "m", _TARGET_M, reference="130 in three dimensions"
    )
    note = (
        ""
        if results
        else f"To run it, give --iridium the file Iridium_Doppler_measurements.csv of {_SOURCE}."
    )
    items: list[Table | Figure] = [target_table("iridium", "Doppler alone", [target], note, "Its authors")]
    items += [Figure("The error in time", plots.error_and_radius(run), per_row=1) for run in results]
    text = (
        "Real measurements of Iridium satellites by Song, Wen, Zhang, Xu and Hsu (arXiv:2509.17198), "
        "solved by full with an OCXO's model and the height known. There is no angle and no range, and no "
        "first guess."
    )
    return [Chapter("Real Iridium Doppler", text, items)]

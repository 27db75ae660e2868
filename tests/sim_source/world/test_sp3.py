import numpy as np
import pytest

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.geometry.orbits import Elements, propagate, state_from_elements
from ntnfix.sim_source.scenario import simulate_links
from ntnfix.sim_source.settings import SimSettings
from ntnfix.sim_source.world.sp3 import PreciseOrbits
from ntnfix.sim_source.world.true_orbits import all_states

START = state_from_elements(Elements(7.2e6, 0.001, 0.0, 1.0, 1.7, 0.3))


def sp3_text(minutes=59):
    lines = ["#cP2020  1  1  0  0  0.00000000      59 ORBIT ITRF  FIT  XYZ", "/* PL01 is made up"]
    for minute in range(minutes):
        x, y, z = propagate(START, 60.0 * minute)[:3] / 1e3
        lines += [
            f"*  2020  1  1  0 {minute:2d}  0.00000000",
            f"PL01{x:14.6f}{y:14.6f}{z:14.6f} 999999.999999",
        ]
        lines += [
            "PG01  15000.000000  15000.000000  15000.000000",
            "PL02      0.000000      0.000000      0.000000",
        ]
    return "\n".join([*lines, "EOF", ""])


def written(tmp_path, text, encoding="ascii"):
    (tmp_path / "orbit.sp3").write_bytes(text.encode(encoding))
    return tmp_path / "orbit.sp3"


@pytest.mark.parametrize(("newline", "encoding"), [("\n", "ascii"), ("\r\n", "utf-16")])
def test_the_low_orbit_is_followed_between_its_positions(tmp_path, newline, encoding):
    orbits = PreciseOrbits(written(tmp_path, sp3_text().replace("\n", newline), encoding), 1, 0.0)

    assert len(orbits) == 1
    assert all_states(orbits, 100.0)[0] == pytest.approx(propagate(START, 348.0 + 100), abs=0.002)
    with pytest.raises(InputError, match="ask for a shorter run"):
        orbits.advanced(3200.0)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (sp3_text(5), "holds no satellite between 250 and 3000 km"),
        (sp3_text().replace("2020  1  1  0  7", "2020 13  1  0  7"), "an epoch's date"),
        (sp3_text().replace("PG01  15000.0", "PG01  15OOO.0"), "a position's x, y and z"),
    ],
    ids=["short", "date", "number"],
)
def test_a_useless_file_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        PreciseOrbits(written(tmp_path, text), None, 0.0)


def test_a_real_orbit_fills_the_sky_and_leaves_two_body_motion_with_j2_by_metres(shared):
    path = shared / "orbits" / "sentinel-3a.sp3"
    orbits = PreciseOrbits(path, 100, 0.5)
    coasted = np.array([propagate(state, 240.0) for state in all_states(orbits, 0.0)])
    links = simulate_links(SimSettings(constellation={"orbits": path}), 600)

    assert 2.5 < np.median(np.linalg.norm((all_states(orbits, 240.0) - coasted)[:, :3], axis=1)) < 5
    assert len(links) == 600 and np.degrees(np.median(links["elevation_rad"])) > 40

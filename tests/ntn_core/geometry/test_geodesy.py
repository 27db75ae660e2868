import math

import numpy as np
import pymap3d
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from pymap3d.vincenty import vreckon

from ntnfix.ntn_core.geometry import geodesy

latitudes, longitudes = st.floats(-90, 90), st.floats(-180, 180)
heights = st.floats(-1e3, 3e4) | st.floats(3e4, 4e7)


@given(latitudes, longitudes, heights)
@example(90.0, 0.0, 2835.0)
@example(-90.0, 180.0, 0.0)
@example(0.0, -180.0, 35_786e3)
def test_geodetic_and_ecef_agree_with_pymap3d_both_ways(lat_deg, lon_deg, height_m):
    theirs_m = np.array(pymap3d.geodetic2ecef(lat_deg, lon_deg, height_m))

    ours_m = geodesy.geodetic_to_ecef_m(math.radians(lat_deg), math.radians(lon_deg), height_m)
    back = geodesy.ecef_to_geodetic(theirs_m)

    assert ours_m == pytest.approx(theirs_m, abs=1e-4)
    assert np.array(pymap3d.geodetic2ecef(*back, deg=False)) == pytest.approx(theirs_m, abs=1e-3)
    assert back[2] == pytest.approx(height_m, abs=1e-3)


@given(latitudes, longitudes, st.floats(0, 360), st.floats(0, 90))
def test_directions_agree_with_pymap3d(lat_deg, lon_deg, azimuth_deg, elevation_deg):
    site = lat_deg, lon_deg, 0.0
    toward = (
        np.subtract(pymap3d.aer2ecef(azimuth_deg, elevation_deg, 1e6, *site), pymap3d.geodetic2ecef(*site))
        / 1e6
    )

    enu = geodesy.enu_from_ecef(math.radians(lat_deg), math.radians(lon_deg)) @ toward
    u, v = geodesy.direction_cosines(math.radians(azimuth_deg), math.radians(elevation_deg))
    back = pymap3d.aer2enu(*geodesy.azimuth_elevation_rad(u, v), 1.0, deg=False)

    assert enu == pytest.approx([u, v, math.sin(math.radians(elevation_deg))], abs=1e-9)
    assert back == pytest.approx(enu, abs=1e-7)


@given(st.floats(-89, 89), longitudes, st.floats(0, 360), st.floats(1, 1e5))
def test_horizontal_distance_is_the_geodesic_to_about_a_metre(lat_deg, lon_deg, azimuth_deg, distance_m):
    there = vreckon(lat_deg, lon_deg, distance_m, azimuth_deg)

    assert geodesy.horizontal_distance_m(lat_deg, lon_deg, *there) == pytest.approx(
        distance_m, rel=1.1e-5, abs=1e-3
    )

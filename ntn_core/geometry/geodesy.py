"""WGS 84 coordinates and local directions, for one point at a time. Azimuth runs clockwise from north."""

import math

import numpy as np

from ntnfix.ntn_core.constants import EARTH_ECCENTRICITY_SQUARED, EARTH_RADIUS_M


def geodetic_to_ecef_m(lat_rad: float, lon_rad: float, height_m: float) -> np.ndarray:
    return np.array(_ecef_m(lat_rad, lon_rad, height_m))


def _ecef_m(lat_rad: float, lon_rad: float, height_m: float) -> tuple[float, float, float]:
    sin_lat, cos_lat = math.sin(lat_rad), math.cos(lat_rad)
    normal_m = EARTH_RADIUS_M / math.sqrt(1 - EARTH_ECCENTRICITY_SQUARED * sin_lat**2)
    from_axis_m = (normal_m + height_m) * cos_lat
    z_m = (normal_m * (1 - EARTH_ECCENTRICITY_SQUARED) + height_m) * sin_lat
    return from_axis_m * math.cos(lon_rad), from_axis_m * math.sin(lon_rad), z_m


def ecef_to_geodetic(position_ecef_m: np.ndarray) -> tuple[float, float, float]:
    """Return latitude (rad), longitude (rad) and ellipsoidal height (m); sound at the poles too."""
    x_m, y_m, z_m = position_ecef_m[0], position_ecef_m[1], position_ecef_m[2]
    from_axis_m = math.hypot(x_m, y_m)
    lat_rad = math.atan2(z_m, from_axis_m * (1 - EARTH_ECCENTRICITY_SQUARED))
    for _ in range(5):
        sin_lat = math.sin(lat_rad)
        normal_m = EARTH_RADIUS_M / math.sqrt(1 - EARTH_ECCENTRICITY_SQUARED * sin_lat**2)
        lat_rad = math.atan2(z_m + EARTH_ECCENTRICITY_SQUARED * normal_m * sin_lat, from_axis_m)
    sin_lat = math.sin(lat_rad)
    surface_m = EARTH_RADIUS_M * math.sqrt(1 - EARTH_ECCENTRICITY_SQUARED * sin_lat**2)
    return lat_rad, math.atan2(y_m, x_m), float(from_axis_m * math.cos(lat_rad) + z_m * sin_lat - surface_m)


def enu_from_ecef(lat_rad: float, lon_rad: float) -> np.ndarray:
    """Return the rotation whose rows are east, north and up in ECEF."""
    sin_lat, cos_lat = math.sin(lat_rad), math.cos(lat_rad)
    sin_lon, cos_lon = math.sin(lon_rad), math.cos(lon_rad)
    return np.array(
        (
            (-sin_lon, cos_lon, 0.0),
            (-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat),
            (cos_lat * cos_lon, cos_lat * sin_lon, sin_lat),
        )
    )


def direction_cosines(azimuth_rad: float, elevation_rad: float) -> tuple[float, float]:
    """Return (u, v): the east and north components of the unit vector."""
    return math.cos(elevation_rad) * math.sin(azimuth_rad), math.cos(elevation_rad) * math.cos(azimuth_rad)


def azimuth_elevation_rad(u: float, v: float) -> tuple[float, float]:
    """Invert `direction_cosines` for the upper half of the sky."""
    return math.atan2(u, v) % (2 * math.pi), math.acos(min(1.0, math.hypot(u, v)))


def horizontal_distance_m(lat_deg: float, lon_deg: float, to_lat_deg: float, to_lon_deg: float) -> float:
    """Return the chord between two points on the ellipsoid: 1 m short of the geodesic at 100 km."""
    here_m = _ecef_m(math.radians(lat_deg), math.radians(lon_deg), 0.0)
    return math.dist(here_m, _ecef_m(math.radians(to_lat_deg), math.radians(to_lon_deg), 0.0))

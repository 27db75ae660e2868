"""Sets of pointings that cover a part of the sky, in direction cosines."""

import math
from collections.abc import Iterator

from ntnfix.ntn_core.geometry.almanac import Almanac
from ntnfix.rx.settings import RxSettings

GOLDEN_ANGLE_RAD = math.pi * (3 - math.sqrt(5))  # turning by this never repeats a direction
_EDGE_MARGIN_DEG = 1.0  # below the elevation of handover: three sigmas of the paper's mount error
_MOST_SATELLITES = 6  # a design choice: a dense constellation has dozens in view, which would save nothing


def spiral(step: float, radius: float, turn_rad: float) -> Iterator[tuple[float, float, float]]:
    """Yield points as dense as a hexagonal grid of this step, each with the share of the disc before it."""
    pitch = step * math.sqrt(3) / 2
    count = math.ceil(math.pi * radius**2 / (step * pitch))
    for index in range(count):
        distance = radius * math.sqrt(index / count)
        angle_rad = turn_rad + 2 * math.pi * distance / pitch
        yield distance * math.sin(angle_rad), distance * math.cos(angle_rad), index / count


def hexagon(step: float, radius: float, turn_rad: float) -> list[tuple[float, float]]:
    """Return the points of a hexagonal grid that cover a small disc, from its centre outwards."""
    reach = radius / step + 0.5
    rings = range(-math.ceil(1.2 * reach), math.ceil(1.2 * reach) + 1)
    points = sorted((complex(q + r / 2, r * math.sqrt(3) / 2) for q in rings for r in rings), key=abs)
    turn = step * complex(math.cos(turn_rad), math.sin(turn_rad))
    return [((point * turn).real, (point * turn).imag) for point in points if abs(point) <= reach]


def sky_radius(settings: RxSettings, low: bool) -> float:
    """Return the radius of the sky in which a serving satellite is expected, or with `low` of all of it."""
    high_deg = max(settings.serving_elevation_deg - _EDGE_MARGIN_DEG, settings.min_elevation_deg)
    return math.cos(math.radians(settings.min_elevation_deg if low else high_deg))


def almanac_sweep(
    almanac: Almanac, settings: RxSettings, number: int, time_s: float, step: float
) -> list[tuple[float, float]]:
    """Return one sweep's pointings. Every other sweep is of the highest satellite, the likeliest to serve."""
    patches = almanac.patches(time_s - (almanac.time_s or 0.0), _MOST_SATELLITES if number % 2 else 1)
    high = [one for one in patches if math.hypot(one.u, one.v) < sky_radius(settings, low=False) + one.radius]
    return [
        (patch.u + east, patch.v + north)
        for patch in high or patches[:1]
        for east, north in hexagon(step, patch.radius, number * GOLDEN_ANGLE_RAD)
        if math.hypot(patch.u + east, patch.v + north) < 1
    ]

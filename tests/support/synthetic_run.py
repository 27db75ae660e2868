"""A plausible stream of records, cheap to make, for the tests of what shows and stores them."""

import math
import random

import pymap3d

from ntnfix.ntn_core.messages.records import (
    Aid,
    CellStatus,
    Event,
    Fix,
    Observable,
    Prediction,
    ReceiverStatus,
    Truth,
)

SITE_DEG = (41.39, 2.11)
SEARCH_S = 8
PASS_S = 200
_DIRECTIONS_A_SECOND = 150


class FakeClock:
    """A monotonic clock that a test moves by hand."""

    def __init__(self):
        self.now_s = 1000.0

    def __call__(self):
        return self.now_s


def fix_at(time_s, lat_deg=SITE_DEG[0], lon_deg=SITE_DEG[1], **fields):
    defaults = {"status": "fix", "stage": "J3", "height_m": 120.0, "radius95_m": 49.0}
    return Fix(float(time_s), lat_deg=lat_deg, lon_deg=lon_deg, **(defaults | fields))


def feed_all(sinks, records):
    for record in records:
        for sink in sinks:
            sink.feed(record)


def run(start_s, stop_s, site_deg=SITE_DEG):
    """Yield a sky search, then fixes that converge through passes of PASS_S, with two neighbours."""
    for second in range(start_s, stop_s):
        time_s = float(second)
        yield Truth(time_s, *site_deg, 120.0)
        yield from _searching(time_s) if second < SEARCH_S else _tracking(time_s, site_deg)


def _spectrum_db(time_s, signal_db):
    noise = random.Random(time_s)
    return tuple(noise.gauss(0, 0.3) + signal_db * (4 <= index < 124) for index in range(128))


def _searching(time_s):
    first = int(time_s) * _DIRECTIONS_A_SECOND
    spiral = [(0.017 * math.sqrt(n), 2.39996 * n) for n in range(first, first + _DIRECTIONS_A_SECOND)]
    tried = tuple((reach * math.sin(turn), reach * math.cos(turn)) for reach, turn in spiral)
    progress = (time_s + 1) / (1.5 * SEARCH_S)
    yield ReceiverStatus(
        time_s, "searching", (), tried[-1], progress, tried, _spectrum_db(time_s, 0), load=0.8
    )
    yield Fix(time_s, "none", "J0")


def _tracking(time_s, site_deg):
    noise = random.Random(time_s)
    number, into_s = divmod(time_s - SEARCH_S, PASS_S)
    along = 2 * into_s / PASS_S - 1
    pci, beam = 101 + 37 * int(number % 20), int(time_s // 16) % 64
    u, v = 0.3 * math.cos(2.4 * number) + 0.2 * along, 0.6 * along
    azimuth_deg, elevation_deg = math.degrees(math.atan2(u, v)), math.degrees(math.acos(math.hypot(u, v)))
    range_m = 600e3 / math.sin(math.radians(elevation_deg))
    x_m, y_m, z_m = map(float, pymap3d.aer2ecef(azimuth_deg, elevation_deg, range_m, *site_deg, 0))
    cn0_dbhz = 76 - 3 * along**2 - 3 * (time_s % 16 / 8 - 1) ** 2
    blocks = 100 * int(time_s)
    cells = (
        CellStatus(pci, True, True, beam, cn0_dbhz, -3e5 * along, u, v, blocks, blocks),
        CellStatus(pci + 5, True, False, 3, 70.2, 1e5, -0.7, 0.3 * along, blocks // 2, blocks),
        CellStatus(pci + 9, False, False, u=0.75, v=-0.3),
    )
    if into_s == 0:
        yield Event(time_s, "handover" if number else "lock", f"Tracking cell {pci}")
    yield ReceiverStatus(
        *(time_s, "tracking", cells, (u, v)),
        spectrum_db=_spectrum_db(time_s, 4),
        correlation=tuple(abs(math.sin(x / 3) / (x / 3)) if x else 1.0 for x in range(-24, 25)),
        correlation_step_s=4e-9,
        sample_rate_hz=30.72e6,
        load=0.12,
    )
    yield Observable(
        *(time_s, pci, beam, azimuth_deg % 360, elevation_deg, range_m, 4500 * along),
        cn0_dbhz=cn0_dbhz,
        sat_x_m=x_m,
        sat_y_m=y_m,
        sat_z_m=z_m,
        sat_vx_mps=0.0,
        sat_vy_mps=0.0,
        sat_vz_mps=7e3,
    )
    radius_m = 25 + 30e3 / (1 + ((time_s - SEARCH_S) / 20) ** 2.5)
    east_m, north_m = 0.35 * radius_m * math.sin(time_s / 17), 0.2 * radius_m * math.cos(time_s / 23)
    lat_deg, lon_deg, _ = map(float, pymap3d.enu2geodetic(east_m, north_m, 0, *site_deg, 0))
    bound_us = radius_m / 250
    yield fix_at(
        *(time_s, lat_deg, lon_deg),
        stage="J1" if time_s < 2 * SEARCH_S else "J3",
        radius95_m=radius_m,
        timing_advance_us=range_m / 149.896,
        timing_advance_95_us=bound_us,
        uplink_doppler_hz=4.5e5 * along,
        prach_formats=tuple(name for name, limit_us in (("C2", 4.17), ("C0", 2.52)) if bound_us < limit_us),
        may_transmit=True,
        meets_te_ntn=bound_us < 0.244,
        sigma_major_m=radius_m / 2.1,
        sigma_minor_m=radius_m / 5,
        major_azimuth_deg=70.0,
        range_residual_m=noise.gauss(0, 0.05),
        rate_residual_mps=noise.gauss(0, 0.02),
        angle_residual_deg=abs(noise.gauss(0, 0.02)),
        error_m=math.hypot(east_m, north_m),
    )
    yield Aid(time_s, (Prediction(pci + 14, -0.2, -0.85, 0, 0, 0.01, 1e6, 10, 0, 1, 0),))

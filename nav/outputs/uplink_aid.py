"""Between the navigator and a receiver that runs random access: the aid one way, and ranges the other."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ntnfix.nav.outputs.feeder_lead import lead_us
from ntnfix.nav.outputs.places import Hint, Mode, likely_paths
from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.geometry.geodesy import enu_from_ecef, geodetic_to_ecef_m
from ntnfix.ntn_core.messages.records import Fix, Observable, Prediction
from ntnfix.ntn_core.messages.uplink import UplinkAid

_SHARP_US = 4.0  # a bound of half the shortest repeat, which no hint improves on
_ORBIT_RATE_SIGMA_MPS = 0.3  # SIB19's velocity, and tens of metres along the track at 5 mrad/s
_VELOCITY_SIGMA_MPS = 5.0  # a design choice for a terminal that moves, since a fix gives no sigma for it


def with_range(observable: Observable) -> Observable:
    """Turn a measured timing advance into `range_m`, once the satellite's feeder delay is known."""
    if observable.timing_advance_us is None or observable.range_m is not None or observable.sat_x_m is None:
        return observable
    path_m = observable.timing_advance_us * 1e-6 * SPEED_OF_LIGHT_MPS / 2
    return replace(observable, range_m=path_m - (observable.feeder_range_m or 0.0))


def uplink_aid(
    fix: Fix,
    observables: Sequence[Observable],
    predictions: Sequence[Prediction],
    places: Callable[[], tuple[list[Mode], list[Hint]]] = lambda: ([], []),
) -> UplinkAid | None:
    """Return None unless the fix has uplink figures, for a satellite that is predicted."""
    serving = next((one for one in observables if one.sat_id == fix.sat_id), None)
    seen = next((one for one in predictions if one.pci == fix.sat_id), None)
    if serving is None or seen is None or serving.sat_vx_mps is None:
        return None
    if fix.timing_advance_us is None or fix.timing_advance_95_us is None:
        return None
    rate_sigma_mps, correlation = _rate_error(fix, seen)
    aid = UplinkAid(
        pci=seen.pci,
        may_transmit=fix.may_transmit,
        timing_advance_us=fix.timing_advance_us + lead_us(fix, serving),  # the link applies that itself
        timing_advance_95_us=fix.timing_advance_95_us,
        range_rate_mps=_range_rate_mps(fix, serving),
        range_rate_sigma_mps=rate_sigma_mps,
        range_acceleration_mps2=seen.pseudorange_acceleration_mps2,
        correlation=correlation,
        feeder_range_m=serving.feeder_range_m or 0.0,
        feeder_rate_mps=seen.feeder_rate_mps,
    )
    if aid.may_transmit and aid.timing_advance_95_us < _SHARP_US:
        return aid
    modes, hints = places()
    if not modes or (aid.may_transmit and not hints):
        return aid
    moving_mps = 0.0 if fix.velocity_east_mps is None else _VELOCITY_SIGMA_MPS
    paths = likely_paths(modes, hints, serving, moving_mps)
    listed = tuple(path.place(aid.feeder_range_m) for path in paths)
    if aid.may_transmit or not listed:
        return replace(aid, places=listed)
    first = listed[0]
    return replace(
        aid,
        may_transmit=True,
        timing_advance_us=first.timing_advance_us,
        timing_advance_95_us=max(
            abs(one.timing_advance_us - first.timing_advance_us) + one.timing_advance_95_us for one in listed
        ),
        range_rate_mps=first.range_rate_mps,
        range_rate_sigma_mps=first.range_rate_sigma_mps,
        range_acceleration_mps2=paths[0].acceleration_mps2,
        correlation=first.correlation,
        places=listed,
        ambiguous=True,
    )


def _range_rate_mps(fix: Fix, satellite: Observable) -> float:
    lat_rad, lon_rad = math.radians(fix.lat_deg or 0.0), math.radians(fix.lon_deg or 0.0)
    ground_mps = np.array((fix.velocity_east_mps or 0.0, fix.velocity_north_mps or 0.0, 0.0))
    position = satellite.sat_x_m, satellite.sat_y_m, satellite.sat_z_m
    state = np.array((*position, satellite.sat_vx_mps, satellite.sat_vy_mps, satellite.sat_vz_mps), float)
    sight_m = state[:3] - geodetic_to_ecef_m(lat_rad, lon_rad, fix.height_m or 0.0)
    return float(sight_m @ (state[3:] - ground_mps @ enu_from_ecef(lat_rad, lon_rad))) / math.hypot(*sight_m)


def _rate_error(fix: Fix, seen: Prediction) -> tuple[float, float]:
    """Return the sigma of the range rate, and its correlation with the range, from the fix's ellipse.

    A shift of the terminal changes the range along the line of sight, and the rate along that line's turn.
    """
    up = math.sqrt(max(1 - seen.u**2 - seen.v**2, 1e-6))
    sight = np.array((seen.u, seen.v, up))
    turn = np.array((seen.u_rate_per_s, seen.v_rate_per_s, 0.0))
    turn[2] = -(turn @ sight) / up
    azimuth_rad = math.radians(fix.major_azimuth_deg or 0.0)
    sine, cosine = math.sin(azimuth_rad), math.cos(azimuth_rad)
    sigmas_m = np.array([fix.sigma_major_m or 0.0, fix.sigma_minor_m or 0.0, fix.height_sigma_m or 0.0])
    axes_m = sigmas_m[:, None] * ((sine, cosine, 0), (cosine, -sine, 0), (0, 0, 1))
    ranges_m, rates_mps = axes_m @ sight, axes_m @ turn
    moving_mps = 0.0 if fix.velocity_east_mps is None else _VELOCITY_SIGMA_MPS
    sigma_mps = math.hypot(*rates_mps, _ORBIT_RATE_SIGMA_MPS, moving_mps)
    return sigma_mps, float(ranges_m @ rates_mps) / (sigma_mps * max(math.hypot(*ranges_m), 1.0))

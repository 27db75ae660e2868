"""Makes one cell's observable for each epoch."""

import math

import numpy as np

from ntnfix.ntn_core.geometry.geodesy import azimuth_elevation_rad
from ntnfix.ntn_core.messages.records import Observable
from ntnfix.rx.observables.epoch_fit import EPOCH_S, EpochFitter, fit_direction
from ntnfix.rx.observables.scalar_estimate import ScalarEstimate
from ntnfix.rx.tracking.loops import EAST, NORTH
from ntnfix.rx.tracking.tracking_channel import TrackingChannel


class Observer:
    """Without a wavelength, the rate is the slope of the delay."""

    def __init__(self, channel: TrackingChannel, wavelength_m: float | None) -> None:
        self._channel = channel
        self._free_carrier = channel.geometry.info.free_carrier and wavelength_m is not None
        self.fitter = EpochFitter(wavelength_m, channel.geometry.info.free_carrier)

    def observe(
        self,
        time_s: float,
        *,
        framed: bool,
        with_angles: bool,
        with_carrier: bool,
        serving: bool,
        clock_epoch: int,
    ) -> Observable | None:
        """Return the observable of the second around `time_s`, and forget its blocks."""
        channel, end_s = self._channel, time_s + EPOCH_S / 2
        log = channel.blocks
        log = log[: log["time_s"].searchsorted(end_s)]
        blocks = log if log["hit"].all() else log.compress(log["hit"])
        if channel.step_variance_m2:
            blocks = blocks.copy()
            blocks["range_variance_m2"] += channel.step_variance_m2
        observable = None
        if (motion := self.fitter.fit(blocks, time_s, with_carrier)) is not None:
            snrs = blocks["snr"][blocks["snr"] > 0]
            azimuth, elevation = self._angles_deg(log, time_s) if with_angles else (None, None)
            observable = Observable(
                time_s,
                channel.pci,
                motion.ssb_index if framed else None,
                azimuth_deg=azimuth and azimuth.value,
                elevation_deg=elevation and elevation.value,
                pseudorange_m=motion.range_m and motion.range_m.value,
                pseudorange_rate_mps=motion.rate_mps.value,
                azimuth_sigma_deg=azimuth and azimuth.sigma,
                elevation_sigma_deg=elevation and elevation.sigma,
                pseudorange_sigma_m=motion.range_m and motion.range_m.sigma,
                pseudorange_rate_sigma_mps=motion.rate_mps.sigma,
                cn0_dbhz=channel.cn0_dbhz(float(snrs.mean()) if len(snrs) else None),
                serving=serving,
                clock_epoch=clock_epoch,
                free_carrier=self._free_carrier and with_carrier,
            )
        channel.forget_before(end_s)
        return observable

    def _angles_deg(
        self, log: np.ndarray, time_s: float
    ) -> tuple[ScalarEstimate | None, ScalarEstimate | None]:
        found = fit_direction(log, time_s, self._channel.loops[EAST], self._channel.loops[NORTH])
        if not found or math.hypot(found[0].value, found[1].value) >= 1:
            return None, None
        east, north = found
        azimuth_rad, elevation_rad = azimuth_elevation_rad(east.value, north.value)
        sin2, cos2 = math.sin(azimuth_rad) ** 2, math.cos(azimuth_rad) ** 2
        across = (cos2 * east.variance + sin2 * north.variance) / max(math.cos(elevation_rad) ** 2, 1e-12)
        along = (sin2 * east.variance + cos2 * north.variance) / math.sin(elevation_rad) ** 2
        to_deg2 = math.degrees(1.0) ** 2
        return (
            ScalarEstimate(math.degrees(azimuth_rad), min(across * to_deg2, 180.0**2)),
            ScalarEstimate(math.degrees(elevation_rad), along * to_deg2),
        )

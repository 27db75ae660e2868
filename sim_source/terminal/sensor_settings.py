"""The [sim.sensors] table, and the faults of the sensors."""

from typing import Literal

from pydantic import Field

from ntnfix.ntn_core.settings import Section


def _rate(default: float) -> float:
    return Field(default=default, ge=0.1, le=200.0, description="Readings a second.")


def _latency(default: float) -> float:
    return Field(default=default, ge=0.0, le=5.0, description="How old a reading is when it arrives.")


def _noise(default: float) -> float:
    return Field(default=default, ge=0.0, le=100.0, description="Of each reading, one sigma.")


def _bias(default: float) -> float:
    return Field(default=default, ge=0.0, le=100.0, description="Its lasting error, one sigma.")


Sensor = Literal["attitude", "compass", "log", "gnss"]


class SensorSettings(Section):
    """[sim.sensors]: a mid-range motion sensor, a gyrocompass, a speed log and a plain GNSS receiver."""

    attitude: bool | None = Field(
        default=None, description="Heading, pitch, roll and heave. Unset: on for a ship or an aircraft."
    )
    compass: bool | None = Field(default=None, description="Heading. Unset: on for a ship or an aircraft.")
    log: bool | None = Field(
        default=None, description="Speed through the water or the air. Unset: on for a ship or an aircraft."
    )
    gnss: bool | None = Field(
        default=None, description="Position. Unset: on if a fault of GNSS is scheduled."
    )
    attitude_rate_hz: float = _rate(20.0)
    attitude_latency_s: float = _latency(0.04)
    attitude_noise_deg: float = _noise(0.02)
    attitude_bias_deg: float = _bias(0.1)
    compass_rate_hz: float = _rate(5.0)
    compass_latency_s: float = _latency(0.1)
    compass_noise_deg: float = _noise(0.03)
    compass_bias_deg: float = _bias(0.5)
    log_rate_hz: float = _rate(1.0)
    log_latency_s: float = _latency(0.3)
    log_noise_mps: float = _noise(0.05)
    log_scale_error: float = Field(default=0.02, ge=0.0, le=1.0, description="As a share, one sigma.")
    gnss_rate_hz: float = _rate(1.0)
    gnss_latency_s: float = _latency(0.12)
    gnss_noise_m: float = _noise(0.3)
    gnss_bias_m: float = _bias(1.5)
    gnss_forward_m: float = Field(default=0.0, ge=-500, le=500, description="From the array to its antenna.")
    gnss_starboard_m: float = Field(default=0.0, ge=-500, le=500, description="Likewise.")

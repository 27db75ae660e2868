"""What the navigator may be told besides the satellites' observables. It believes these records."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class PositionMeasurement:
    """A position at the epoch's instant, such as a GNSS receiver's. `sigma_m` holds for each level axis."""

    lat_deg: float
    lon_deg: float
    height_m: float | None = None
    sigma_m: float = 5.0


@dataclass(frozen=True, slots=True)
class LoopDelay:
    """What cables, radios and the gNB add to every round trip, in metres one way."""

    mean_m: float
    sigma_m: float


@dataclass(frozen=True, slots=True)
class Prior:
    """What is known before the first epoch. The mount and the drift are as `Belief` gives them."""

    lat_deg: float
    lon_deg: float
    height_m: float | None
    sigma_m: float
    mount_rotation_rad: tuple[float, float, float] | None = None
    mount_sigma_rad: float = 1e-3  # 0.06°, the array's own errors
    clock_drift_mps: float | None = None
    clock_drift_sigma_mps: float = 150.0  # 0.5 ppm, a TCXO's usual stability over temperature
    loop_delay: LoopDelay | None = None

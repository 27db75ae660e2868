"""SIB19, the satellite's broadcast of its orbit and timing (TS 38.331), in SI units."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ntnfix.ntn_core.constants import FRAME_S
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.geometry.orbits import Elements, state_from_elements
from ntnfix.ntn_core.nr.rrc import bcch, uper
from ntnfix.ntn_core.nr.rrc.syntax import ntn as syntax

MAX_OCTETS = bcch.MAX_OCTETS
MAX_NEIGHBOURS = 2 * syntax.NEIGHBOURS_PER_LIST
VALIDITIES_S = syntax.VALIDITIES_S

POSITION_STEP_M = 1.3
VELOCITY_STEP_MPS = 0.06
_SUBFRAME_S = 1e-3
_SERVICE_STEP_S = 0.01
_DISTANCE_STEP_M = 50.0
_LATITUDE_STEP_DEG = 90 / 2**23
_LONGITUDE_STEP_DEG = 360 / 2**24
_LOWEST_AXIS_M = 6_500_000.0
_AXIS_STEP_M = 4.249e-3
_ECCENTRICITY_STEP = 1.431e-8
_ANGLE_STEP_RAD = 2.341e-8
_TA_STEPS = {"ta-Common-r17": 4.072e-9, "ta-CommonDrift-r17": 0.2e-9, "ta-CommonDriftVariant-r17": 0.02e-9}

Polarization = Literal["rhcp", "lhcp", "linear"]


@dataclass(frozen=True, slots=True)
class EpochTime:
    """The start of a downlink subframe as it passes the uplink time synchronisation reference point."""

    sfn: int
    subframe: int = 0

    @property
    def seconds(self) -> float:
        """The network's time, modulo 10.24 s."""
        return self.sfn * FRAME_S + self.subframe * _SUBFRAME_S


@dataclass(frozen=True, slots=True)
class StateVector:
    position_ecef_m: tuple[float, float, float]
    velocity_ecef_mps: tuple[float, float, float]


@dataclass(frozen=True, slots=True)
class CommonDelay:
    """ta-Info: the round trip between the satellite and the reference point (TS 38.213, 4.2)."""

    round_trip_s: float = 0.0
    drift_s_per_s: float = 0.0
    drift_variant_s_per_s2: float = 0.0  # multiplies the squared time, with no factor ½; never negative

    def one_way_s(self, since_epoch_s: float) -> float:
        slope = self.drift_s_per_s + self.drift_variant_s_per_s2 * since_epoch_s
        return (self.round_trip_s + slope * since_epoch_s) / 2

    def one_way_rate(self, since_epoch_s: float) -> float:
        return self.drift_s_per_s / 2 + self.drift_variant_s_per_s2 * since_epoch_s


@dataclass(frozen=True, slots=True)
class NtnConfig:
    """One satellite's part of SIB19. None stands for a field that is absent."""

    epoch: EpochTime | None = None
    validity_s: int | None = None  # one of VALIDITIES_S, from the epoch
    ephemeris: StateVector | Elements | None = None
    common_delay: CommonDelay | None = None
    k_offset_ms: int | None = None
    k_mac_ms: int | None = None
    polarization_dl: Polarization | None = None
    polarization_ul: Polarization | None = None
    ta_report: bool = False

    def state(self) -> np.ndarray | None:
        """Return the satellite's state at the epoch, as `orbits` takes it, whichever form it came in."""
        if isinstance(self.ephemeris, StateVector):
            return np.array((*self.ephemeris.position_ecef_m, *self.ephemeris.velocity_ecef_mps), float)
        return None if self.ephemeris is None else state_from_elements(self.ephemeris)


@dataclass(frozen=True, slots=True)
class Neighbour:
    """Where an entry leaves its configuration out, decoding fills in the one that the standard implies."""

    pci: int | None = None
    config: NtnConfig | None = None
    arfcn: int | None = None


@dataclass(frozen=True, slots=True)
class SatelliteSwitch:
    """satSwitchWithReSync: the satellite that takes the cell over by t-Service, under the same PCI."""

    config: NtnConfig
    service_start_s: float | None = None  # t-ServiceStart, UTC since 1900. Until t-Service both then serve.
    ssb_offset_ms: int | None = None  # of its SSBs after the old satellite's, at the reference point


@dataclass(frozen=True, slots=True)
class Sib19:
    config: NtnConfig | None = None
    neighbours: tuple[Neighbour, ...] = ()
    service_end_s: float | None = None  # t-Service: UTC since 1900
    reference_location_deg: tuple[float, float] | None = None  # latitude, longitude
    distance_threshold_m: float | None = None
    switch: SatelliteSwitch | None = None


def encode(sib19: Sib19, *, wrapped: bool = False) -> bytes:
    """Return the UPER octets, bare or as a BCCH-DL-SCH message, with each value rounded to its step."""
    fields = to_fields(sib19)
    return bcch.encode({"sib19": fields}) if wrapped else uper.encode(syntax.SIB19, "SIB19", fields)


def decode(octets: bytes) -> Sib19:
    """Decode a SIB19, bare or in its BCCH-DL-SCH message."""
    try:
        if len(octets) > MAX_OCTETS:
            raise InputError(f"it has more than {MAX_OCTETS} octets")
        content = from_fields(_decode_fields(octets))
        if (content.config is None or content.config.ephemeris is None) and _is_sib1(octets):
            raise InputError
        return content
    except InputError as error:
        cause = "it is a SIB1, which only schedules SIB19" if _is_sib1(octets) else error
        hint = "; three octets may be a MIB" if len(octets) == 3 else ""
        raise InputError(f"no valid SIB19: {cause}{hint}") from None


def _is_sib1(octets: bytes) -> bool:
    """Its message begins with the same bits as a bare SIB19."""
    try:
        return "servingCellConfigCommon" in bcch.find(octets, "sib1")
    except InputError:
        return False


def _decode_fields(octets: bytes) -> dict[str, Any]:
    # A message begins with three zero bits; a bare SIB19 does so only if it has no ntn-Config.
    if octets and octets[0] >> 5 == 0:
        try:
            return bcch.find(octets, "sib19")
        except InputError as as_message:
            try:
                return uper.decode(syntax.SIB19, "SIB19", octets)
            except InputError:
                raise as_message from None
    return uper.decode(syntax.SIB19, "SIB19", octets)


def to_fields(sib19: Sib19) -> dict[str, Any]:
    """Return the standard's own names and integers, ready for JSON."""
    entries = [
        uper.present(
            {
                "ntn-Config-r17": entry.config and _config_fields(entry.config),
                "carrierFreq-r17": entry.arfcn,
                "physCellId-r17": entry.pci,
            }
        )
        for entry in sib19.neighbours
    ]
    location = sib19.reference_location_deg
    return uper.present(
        {
            "ntn-Config-r17": sib19.config and _config_fields(sib19.config),
            "t-Service-r17": _steps(sib19.service_end_s, _SERVICE_STEP_S),
            "referenceLocation-r17": location and _location_hex(*location),
            "distanceThresh-r17": _steps(sib19.distance_threshold_m, _DISTANCE_STEP_M),
            "ntn-NeighCellConfigList-r17": entries[: syntax.NEIGHBOURS_PER_LIST] or None,
            "ntn-NeighCellConfigListExt-v1720": entries[syntax.NEIGHBOURS_PER_LIST :] or None,
            "satSwitchWithReSync-r18": sib19.switch and _switch_fields(sib19.switch),
        }
    )


def _switch_fields(switch: SatelliteSwitch) -> dict[str, Any]:
    return uper.present(
        {
            "ntn-Config-r18": _config_fields(switch.config),
            "t-ServiceStart-r18": _steps(switch.service_start_s, _SERVICE_STEP_S),
            "ssb-TimeOffset-r18": switch.ssb_offset_ms,
        }
    )


def _steps(value: float | None, step: float) -> int | None:
    if value is not None and not math.isfinite(value / step):
        raise InputError(f"SIB19 cannot hold the value {value}")
    return None if value is None else round(value / step)


def _config_fields(config: NtnConfig) -> dict[str, Any]:
    epoch, delay = config.epoch, config.common_delay
    return uper.present(
        {
            "epochTime-r17": epoch and {"sfn-r17": epoch.sfn, "subFrameNR-r17": epoch.subframe},
            "ntn-UlSyncValidityDuration-r17": None if config.validity_s is None else f"s{config.validity_s}",
            "cellSpecificKoffset-r17": config.k_offset_ms,
            "kmac-r17": config.k_mac_ms,
            "ta-Info-r17": delay and _delay_fields(delay),
            "ntn-PolarizationDL-r17": config.polarization_dl,
            "ntn-PolarizationUL-r17": config.polarization_ul,
            "ephemerisInfo-r17": config.ephemeris and _ephemeris_fields(config.ephemeris),
            "ta-Report-r17": "enabled" if config.ta_report else None,
        }
    )


def _delay_fields(delay: CommonDelay) -> dict[str, Any]:
    terms = zip(_TA_STEPS.items(), dataclasses.astuple(delay), strict=True)
    return {name: _steps(value, step) for (name, step), value in terms if value or name == "ta-Common-r17"}


def _ephemeris_fields(ephemeris: StateVector | Elements) -> dict[str, Any]:
    if isinstance(ephemeris, StateVector):
        steps = [_steps(value, POSITION_STEP_M) for value in ephemeris.position_ecef_m]
        steps += [_steps(value, VELOCITY_STEP_MPS) for value in ephemeris.velocity_ecef_mps]
        names = syntax.POSITION_FIELDS + syntax.VELOCITY_FIELDS
        return {"positionVelocity-r17": dict(zip(names, steps, strict=True))}
    inclination_rad = ephemeris.inclination_rad
    if not 0 <= inclination_rad <= math.pi:
        raise InputError("inclination_rad must lie between 0 and π")
    if inclination_rad > math.pi / 2:
        inclination_rad = min(inclination_rad - math.pi, -_ANGLE_STEP_RAD)
    orbital = {
        "semiMajorAxis-r17": _steps(ephemeris.semi_major_axis_m - _LOWEST_AXIS_M, _AXIS_STEP_M),
        "eccentricity-r17": _steps(ephemeris.eccentricity, _ECCENTRICITY_STEP),
        "periapsis-r17": _steps(ephemeris.periapsis_rad % math.tau, _ANGLE_STEP_RAD),
        "longitude-r17": _steps(ephemeris.node_longitude_rad % math.tau, _ANGLE_STEP_RAD),
        "inclination-r17": _steps(inclination_rad, _ANGLE_STEP_RAD),
        "meanAnomaly-r17": _steps(ephemeris.mean_anomaly_rad % math.tau, _ANGLE_STEP_RAD),
    }
    return {"orbital-r17": orbital}


def _location_hex(lat_deg: float, lon_deg: float) -> str:
    """TS 23.032 gives each code the interval above it."""
    if not (abs(lat_deg) <= 90 and abs(lon_deg) <= 360):
        raise InputError("the reference location is no latitude and longitude")
    point = {
        "latitudeSign": "south" if lat_deg < 0 else "north",
        "degreesLatitude": min(math.floor(abs(lat_deg) / _LATITUDE_STEP_DEG), 2**23 - 1),
        "degreesLongitude": (math.floor(lon_deg / _LONGITUDE_STEP_DEG) + 2**23) % 2**24 - 2**23,
    }
    return uper.encode(syntax.ELLIPSOID_POINT, "referenceLocation", point).hex()


def from_fields(fields: dict[str, Any]) -> Sib19:
    service, distance = fields.get("t-Service-r17"), fields.get("distanceThresh-r17")
    return Sib19(
        config=_config(fields.get("ntn-Config-r17")),
        neighbours=_neighbours(
            fields.get("ntn-NeighCellConfigList-r17", []), fields.get("ntn-NeighCellConfigListExt-v1720", [])
        ),
        service_end_s=None if service is None else service * _SERVICE_STEP_S,
        reference_location_deg=_location_deg(fields.get("referenceLocation-r17")),
        distance_threshold_m=None if distance is None else distance * _DISTANCE_STEP_M,
        switch=_switch(fields.get("satSwitchWithReSync-r18")),
    )


def _switch(fields: dict[str, Any] | None) -> SatelliteSwitch | None:
    if fields is None:
        return None
    start = fields.get("t-ServiceStart-r18")
    return SatelliteSwitch(
        config=_config(fields["ntn-Config-r18"]) or NtnConfig(),
        service_start_s=None if start is None else start * _SERVICE_STEP_S,
        ssb_offset_ms=fields.get("ssb-TimeOffset-r18"),
    )


def _neighbours(first: list[dict[str, Any]], extension: list[dict[str, Any]]) -> tuple[Neighbour, ...]:
    """An entry of the first list inherits from the one before; one of the second, from the one beside it."""
    found: list[Neighbour] = []
    for index, entry in enumerate(first + extension):
        source = index - 1 if index < len(first) else index - len(first)
        config = _config(entry.get("ntn-Config-r17"))
        if config is None and 0 <= source < min(index, len(first)):
            config = found[source].config
        found.append(Neighbour(entry.get("physCellId-r17"), config, entry.get("carrierFreq-r17")))
    return tuple(found)


def _config(fields: dict[str, Any] | None) -> NtnConfig | None:
    if fields is None:
        return None
    epoch, validity = fields.get("epochTime-r17"), fields.get("ntn-UlSyncValidityDuration-r17")
    delay, ephemeris = fields.get("ta-Info-r17"), fields.get("ephemerisInfo-r17")
    return NtnConfig(
        epoch=epoch and EpochTime(epoch["sfn-r17"], epoch["subFrameNR-r17"]),
        validity_s=validity and int(validity.removeprefix("s")),
        ephemeris=ephemeris and _ephemeris(ephemeris),
        common_delay=delay and CommonDelay(*(delay.get(name, 0) * step for name, step in _TA_STEPS.items())),
        k_offset_ms=fields.get("cellSpecificKoffset-r17"),
        k_mac_ms=fields.get("kmac-r17"),
        polarization_dl=fields.get("ntn-PolarizationDL-r17"),
        polarization_ul=fields.get("ntn-PolarizationUL-r17"),
        ta_report="ta-Report-r17" in fields,
    )


def _ephemeris(choice: dict[str, dict[str, int]]) -> StateVector | Elements:
    if "positionVelocity-r17" in choice:
        x, y, z, vx, vy, vz = choice["positionVelocity-r17"].values()
        return StateVector(
            (x * POSITION_STEP_M, y * POSITION_STEP_M, z * POSITION_STEP_M),
            (vx * VELOCITY_STEP_MPS, vy * VELOCITY_STEP_MPS, vz * VELOCITY_STEP_MPS),
        )
    orbital = choice["orbital-r17"]
    inclination_rad = orbital["inclination-r17"] * _ANGLE_STEP_RAD
    return Elements(
        semi_major_axis_m=_LOWEST_AXIS_M + orbital["semiMajorAxis-r17"] * _AXIS_STEP_M,
        eccentricity=orbital["eccentricity-r17"] * _ECCENTRICITY_STEP,
        periapsis_rad=orbital["periapsis-r17"] * _ANGLE_STEP_RAD,
        node_longitude_rad=orbital["longitude-r17"] * _ANGLE_STEP_RAD,
        inclination_rad=inclination_rad + math.pi if inclination_rad < 0 else inclination_rad,
        mean_anomaly_rad=orbital["meanAnomaly-r17"] * _ANGLE_STEP_RAD,
    )


def _location_deg(octets_hex: str | None) -> tuple[float, float] | None:
    if octets_hex is None:
        return None
    try:
        point = uper.decode(syntax.ELLIPSOID_POINT, "referenceLocation", bytes.fromhex(octets_hex))
    except InputError:
        return None  # opaque to the standard's own syntax, so no reason to lose the ephemeris
    sign = -1 if point["latitudeSign"] == "south" else 1
    return (
        sign * (point["degreesLatitude"] + 0.5) * _LATITUDE_STEP_DEG,
        (point["degreesLongitude"] + 0.5) * _LONGITUDE_STEP_DEG,
    )

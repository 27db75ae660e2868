"""The configuration file: its tables, how flags override it, and what is said when it is wrong."""

import difflib
import re
import tomllib
from collections.abc import Container, Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self, get_args

import tomli_w
from pydantic import BaseModel, Field, ValidationError, field_validator, model_validator

from ntnfix.nav.settings import USUAL_UPLINK_HZ, NavSettings
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.textfile import quoted, read_text
from ntnfix.ntn_core.messages.sockets import Endpoints, is_endpoint
from ntnfix.ntn_core.sensors.settings import ROLLING_MOTIONS
from ntnfix.ntn_core.sensors.streams import is_stream
from ntnfix.ntn_core.settings import Section
from ntnfix.rx.io.settings import InputSettings
from ntnfix.rx.settings import RxSettings
from ntnfix.sim_source.band_defaults import KA_BAND_FROM_HZ, paired_uplink
from ntnfix.sim_source.settings import SimSettings
from ntnfix.tools.monitor.settings import MonitorSettings
from ntnfix.tools.outputs.settings import OutputSettings
from ntnfix.tools.scenarios import SCENARIOS
from ntnfix.tools.study.settings import StudySettings
from ntnfix.tools.sweep.settings import SweepSettings

FORMAT_VERSION = 1
_MAX_CHARACTERS = 1 << 20
# What pydantic calls these, TOML's users do not.
_TOML_TYPES = {
    "tuple_type": "should be a list: [a, b], or tables in [[double brackets]]",
    "model_type": "should be a table",
}


class RunSettings(Section):
    """How long and how fast a run goes, and what it reads and records besides its input."""

    duration_s: float | None = Field(None, gt=0, le=1e8, description="Seconds of signal. Unset: no end.")
    speed: Literal["1", "max"] = Field("1", description="The simulator's pace: real time, or lockstep.")
    sib19: str | None = Field(None, description="A file or ZeroMQ endpoint that gives SIB19.")
    sensors: tuple[str, ...] = Field(
        (), max_length=16, description="Files, serial ports or addresses that give attitude, speed or GNSS."
    )
    sensors_start: str | None = Field(
        None, description="The UTC time of day of the input's start. Unset: that of the NMEA logs' start."
    )
    state: Path | None = Field(None, description="Keeps the position and calibration from run to run.")
    record: Path | None = Field(None, description="Stem of a SigMF recording of the input.")
    record_all: bool = Field(False, description="Record every sample, not only the windows in use.")
    uplink: Path | None = Field(None, description="Stem of a SigMF file for the preambles of `rx.access`.")
    orbits: Path | None = Field(None, description="A TLE or OMM file that points the first search.")
    orbits_utc: datetime | None = Field(
        None, description="When the input begins, for `orbits`. Unset: by the host's clock."
    )

    @field_validator("speed", mode="before")
    @classmethod
    def _speed_may_be_a_number(cls, value: object) -> object:
        return "1" if value == 1 else value


class Config(Section):
    format_version: int = Field(FORMAT_VERSION, ge=1, le=FORMAT_VERSION, description="Of this file.")
    run: RunSettings = Field(default_factory=RunSettings)
    sim: SimSettings = Field(default_factory=SimSettings)
    input: InputSettings = Field(default_factory=InputSettings)
    rx: RxSettings = Field(default_factory=RxSettings)
    nav: NavSettings = Field(default_factory=NavSettings)
    monitor: MonitorSettings = Field(default_factory=MonitorSettings)
    outputs: OutputSettings = Field(default_factory=OutputSettings)
    endpoints: Endpoints = Field(default_factory=Endpoints)
    study: StudySettings = Field(default_factory=StudySettings)
    sweep: SweepSettings = Field(default_factory=SweepSettings)

    @model_validator(mode="after")
    def _wait_for_a_gnb(self) -> Self:
        """Few hosts run one in real time beside the rest."""
        if self.sim.gnb is not None and "speed" not in self.run.model_fields_set:
            vars(self)["run"] = self.run.model_copy(update={"speed": "max"})
        return self

    def to_toml(self, *tables: str) -> str:
        """Return a file that gives these tables back, from whatever folder it is read in."""
        kept = with_paths_from(self, Path.cwd())
        fields = kept.model_dump(mode="json", include={"format_version", *tables}, exclude_none=True)
        if "height_m" not in self.sim.model_fields_set:  # written down, it would count as known
            fields.get("sim", {}).pop("height_m", None)
        for key in (
            "state",
            "record",
            "record_all",
            "uplink",
        ):  # a repeat would run into this run's recording
            fields.get("run", {}).pop(key, None)
        return tomli_w.dumps(fields)


def with_defaults(config: Config, defaults: dict[str, dict[str, Any]]) -> Config:
    """Return the configuration with these values wherever neither the file nor a flag has set one."""
    tables = config.model_dump(exclude_unset=True)
    for name, values in defaults.items():
        tables[name] = values | tables.get(name, {})
    return validated(tables)


def informed(config: Config, flags: Container[str] = ()) -> Config:
    """Tell `rx` and `nav` what a terminal's owner knows of it, unless their own tables say otherwise.

    That is its height if one was given, whether it moves, and the grade of the paper's errors.
    It is never where the terminal is, nor which of the real errors it has.
    `flags` are the keys that the command line has set, which win over those tables.
    """
    sim = config.sim
    if config.nav.motion in ROLLING_MOTIONS and (
        "motion" not in sim.model_fields_set or "nav.motion" in flags
    ):
        sim = sim.model_copy(update={"motion": config.nav.motion})
    known: dict[str, dict[str, Any]] = {
        "nav": {"errors": "paper" if sim.errors == "paper" else "field", "aoa_scale": sim.aoa_scale},
        "rx": {
            "motion": sim.motion,
            "mount": sim.mount,
            "neighbours": sim.neighbours,
            "ssb_offset_hz": sim.signal.ssb_offset_hz,
            "noise_floor_db": sim.front_end.level_db,
        },
    }
    if sim.errors == "paper":
        known["nav"]["network"] = "synchronised"
    if sim.gnb is not None:  # the rest is on the air
        del known["rx"]["ssb_offset_hz"]
    elif sim.network.ephemeris == "modem":  # which would know the uplink's frequency too
        in_ka_band = sim.carrier_hz >= KA_BAND_FROM_HZ
        uplink_hz = USUAL_UPLINK_HZ if in_ka_band else paired_uplink(sim.carrier_hz)[1]
        known["nav"]["uplink_frequency_hz"] = uplink_hz
    if "height_m" in sim.model_fields_set:
        known["nav"]["height_m"] = sim.height_m - sim.error_sizes.geoid_height_m
    if sim.motion != "static" or sim.track is not None:
        known["nav"]["motion"] = "vehicle" if sim.motion == "static" else sim.motion
    tables: dict[str, Any] = {"sim": sim}
    for name, values in known.items():
        table = getattr(config, name)
        told = {k: v for k, v in values.items() if k not in table.model_fields_set or f"sim.{k}" in flags}
        tables[name] = table.model_copy(update=told)
    return config.model_copy(update=tables)


def at_sea(config: Config) -> Config:
    """Start a ship that was given no place in the Ligurian Sea, since the default place is inland."""
    sim = config.sim
    placed = {"lat_deg", "lon_deg", "track"} & sim.model_fields_set or config.nav.start
    if sim.motion != "ship" or placed:
        return config
    return config.model_copy(update={"sim": sim.model_copy(update={"lat_deg": 43.4, "lon_deg": 8.6})})


class Override(NamedTuple):
    key: str  # such as sim.lat_deg
    value: Any
    flag: str


def with_scenario(scenario: str | None, tables: dict[str, Any]) -> dict[str, Any]:
    """Return a built-in scenario's tables with these over them, key by key. A list is replaced whole."""
    if scenario is None:
        return tables
    if scenario not in SCENARIOS:
        raise InputError(f"there is no scenario {quoted(scenario)}; choose one of {', '.join(SCENARIOS)}")
    return _merged(_read_toml(SCENARIOS[scenario]), tables)


def _merged(under: Any, over: Any) -> Any:
    if not (isinstance(under, dict) and isinstance(over, dict)):
        return over
    return under | {key: _merged(under.get(key), value) for key, value in over.items()}


def load_config(
    path: str | Path | None, overrides: Sequence[Override] = (), scenario: str | None = None
) -> Config:
    """Put the file over the scenario, and the flags over both. Paths are relative to the file's folder."""
    tables: dict[str, Any] = {}
    if path is not None:
        from_file = with_paths_from(validated(_read_toml(Path(path)), f"{path}: "), Path(path).parent)
        tables = from_file.model_dump(exclude_unset=True)
    tables = with_scenario(scenario, tables)
    for override in overrides:
        *parents, name = override.key.split(".")
        table = tables
        for parent in parents:
            table = table.setdefault(parent, {})
            if not isinstance(table, dict):
                raise InputError(f"unknown key {override.key}: {parent} is not a table")
        table[name] = override.value
    return validated(tables, "", overrides)


def _read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, max_chars=_MAX_CHARACTERS)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is not valid TOML: its values are nested too deeply") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))  # quoted, the line shows a character that looks right
        line = ": " + quoted(text.split("\n")[int(place[1]) - 1]) if place else ""
        raise InputError(f"{path} is not valid TOML: {error}{line}") from None


def with_paths_from(value: Any, folder: Path) -> Any:
    if isinstance(value, Path):
        return folder / value.expanduser()
    if isinstance(value, tuple):
        return tuple(with_paths_from(item, folder) for item in value)
    if not isinstance(value, BaseModel):
        return value
    changed = {name: with_paths_from(getattr(value, name), folder) for name in value.model_fields_set}
    if isinstance(value, RunSettings) and value.sib19 is not None and not is_endpoint(value.sib19):
        changed["sib19"] = str(folder / value.sib19)
    if isinstance(value, RunSettings) and value.sensors:
        changed["sensors"] = tuple(name if is_stream(name) else str(folder / name) for name in value.sensors)
    return value.model_copy(update=changed)


def validated(tables: dict[str, Any], where: str = "", overrides: Sequence[Override] = ()) -> Config:
    try:
        return Config.model_validate(tables)
    except ValidationError as error:
        raise InputError(
            where + describe(error, Config, {item.key: item.flag for item in overrides})
        ) from None


def describe(error: ValidationError, model: type[BaseModel], flag_of: dict[str, str]) -> str:
    """Return the first complaint as a sentence, naming the flag where one set the key."""
    # A misspelt key is the likelier cause of whatever else is wrong.
    first = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
    key = ".".join(part for part in first["loc"] if isinstance(part, str))
    if first["type"] == "extra_forbidden":
        return f"unknown key {key}{_suggestion(key, model)}"
    reason = first["msg"].removeprefix("Value error, ").replace("Input should", "should")
    reason = _TOML_TYPES.get(first["type"], reason).partition(", unable to parse")[0]
    if first["type"] == "union_tag_invalid":
        reason = "kind should be one of {expected_tags}, not {tag!r:.60}".format(**first["ctx"])
    if isinstance(first["input"], dict):
        return f"{key}: {reason}" if key else reason
    return f"{flag_of.get(key, key)} {reason[0].lower()}{reason[1:]}, not {quoted(first['input'])}"


def keys_of(annotation: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the dotted name and the field of every table and key under a model."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield prefix + name, field
            yield from keys_of(field.annotation, f"{prefix}{name}.")
    for part in get_args(annotation):
        yield from keys_of(part, prefix)


def _suggestion(key: str, model: type[BaseModel]) -> str:
    table, _, name = key.rpartition(".")

    def likeness(known: str) -> float:
        known_table, _, known_name = known.rpartition(".")
        alike = difflib.SequenceMatcher(None, name[:80].lower(), known_name).ratio()
        return alike + 0.3 * known_name.startswith(name[:3].lower()) + 0.2 * (known_table == table)

    nearest = max((known for known, _ in keys_of(model)), key=likeness)
    return f"; did you mean {nearest}?" if likeness(nearest) > 0.7 else ""

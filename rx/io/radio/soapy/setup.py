"""Sets a radio up and reads every value back, since a setter may round, clamp or do nothing."""

import math
import time
from contextlib import suppress
from ctypes import byref, c_double
from dataclasses import dataclass, field

from ntnfix.ntn_core.errors import InputError
from ntnfix.rx.io.radio.soapy.library import RX, Device, RadioError
from ntnfix.rx.io.settings import MAX_SAMPLE_RATE_HZ, InputSettings
from ntnfix.rx.io.tuning import tuning_for

DEFAULT_SAMPLE_RATE_HZ = 30.72e6  # the lowest of NR's rates that holds a 120 kHz SSB

# SoapySDR has no call for a bias tee; drivers list it among their settings, each under its own key.
_BIAS_TEE_KEYS = ("biastee_rx", "biastee", "bias_tee", "biast_ctrl", "bias_tx", "bias")
_TRUE = ("true", "1", "on")
# bladeRF's driver reads these as false whatever was written (SoapyBladeRF, bladeRF_Settings.cpp).
_WRITE_ONLY_KEYS = ("biastee_rx", "biastee_tx")
# bladeRF's own 32 buffers of 4096 samples last 4.3 ms at 30.72 MS/s, about one time slice. These last 68 ms.
_STREAM_ARGS = {"bladerf": {"buffers": "128", "buflen": "16384"}}
_LOCK_SENSOR = "ref_locked"
_LOCK_TIMEOUT_S, _LOCK_POLL_S = 3.0, 0.05  # design choice: a reference's PLL settles within a second
# A 120 kHz SSB fills 94 % of 30.72 MS/s, and the widest filter of an AD9361 passes 91 % of its highest rate.
_LEAST_BANDWIDTH_SHARE = 0.9


@dataclass
class ReadBack:
    """The radio as it really is."""

    driver: str
    channels: list[int]
    sample_rate_hz: float = 0.0
    frequency_hz: float = 0.0
    sample_format: str = "CF32"
    stream_args: dict[str, str] = field(default_factory=dict)
    values: dict[str, str] = field(default_factory=dict)  # for the user to read
    warnings: list[str] = field(default_factory=list)


def set_up(device: Device, settings: InputSettings) -> ReadBack:
    state = ReadBack(device.text("getDriverKey"), list(settings.channels or (0,)))
    available = device.call("getNumChannels", RX) or 1  # 0 from a driver that does not say
    if max(state.channels) >= available:
        raise InputError(f"the radio has no receive channel {max(state.channels)}; it has {available}")
    setter = _Setter(device, settings, state)
    setter.set_device()
    for channel in state.channels:
        setter.set_channel(channel)
    rates_hz = {device.call("getSampleRate", RX, channel) for channel in state.channels}
    if len(rates_hz) > 1:
        raise InputError("the radio's channels run at different sample rates")
    setter.check_reference()
    setter.choose_stream_args()
    state.sample_format = _cheapest_format(device, state.channels[0])
    return state


def _cheapest_format(device: Device, channel: int) -> str:
    """Return CS16, half the size of CF32, wherever it loses nothing."""
    native = device.text("getNativeStreamFormat", RX, channel, byref(c_double()))
    offered = device.texts("getStreamFormats", RX, channel)
    wide = native.startswith("CF") or native.endswith("32")
    return "CS16" if "CS16" in offered and not (wide and "CF32" in offered) else "CF32"


class _Setter:
    def __init__(self, device: Device, settings: InputSettings, state: ReadBack) -> None:
        self._device = device
        self._settings = settings
        self._radio = settings.radio
        self._state = state

    def set_device(self) -> None:
        device, source = self._device, self._radio.clock_source
        if source is not None:  # first, since a new reference may reset the rate and the tuning
            device.call("setClockSource", _choice("clock source", source, device.texts("listClockSources")))
            self._note_text("clock source", source, device.text("getClockSource"))
        for key, value in self._radio.options.items():
            device.call("writeSetting", key, value)
            self._note_text(key, value, self._read_setting(key))
        if self._radio.bias_tee is not None:
            self._set_bias_tee(self._radio.bias_tee)

    def set_channel(self, channel: int) -> None:
        device, radio, where = self._device, self._radio, (RX, channel)
        if radio.antenna is not None:
            device.call(
                "setAntenna", *where, _choice("antenna", radio.antenna, device.texts("listAntennas", *where))
            )
            self._note_text("antenna", radio.antenna, device.text("getAntenna", *where))
        self._set_rate(channel)
        self._tune(channel)
        if radio.bandwidth_hz is None:
            self._fit_bandwidth(channel)
        else:
            device.call("setBandwidth", *where, radio.bandwidth_hz)
            self._read_back_hz("bandwidth", radio.bandwidth_hz, device.call("getBandwidth", *where))
        self._set_gains(channel)

    def check_reference(self) -> None:
        """A USRP reads back an external reference with nothing connected. Only its sensor tells."""
        device = self._device
        source = self._radio.clock_source or device.text("getClockSource")
        if source.lower() in ("", "internal"):
            return
        if _LOCK_SENSOR not in device.texts("listSensors"):
            if self._radio.clock_source is not None:
                self._warn(f"The radio's driver cannot tell whether the {source} reference has locked.")
            return
        deadline_s = time.monotonic() + min(_LOCK_TIMEOUT_S, self._radio.timeout_s)
        while device.text("readSensor", _LOCK_SENSOR).lower() not in _TRUE:
            if time.monotonic() > deadline_s:
                raise RadioError(
                    f"the radio has not locked to its {source} reference; "
                    "connect it, or use --clock-source internal"
                )
            time.sleep(_LOCK_POLL_S)
        self._state.values["reference"] = "locked"

    def choose_stream_args(self) -> None:
        state, wanted = self._state, self._radio.stream_args
        state.stream_args = _STREAM_ARGS.get(state.driver.lower(), {}) | wanted
        listed = self._device.keys("getStreamArgsInfo", RX, state.channels[0]) if wanted else []
        for key in wanted:
            if key not in listed:
                self._warn(
                    f"The radio's driver does not list the stream argument {key}, and may pass it over."
                )
        for key in self._radio.options:
            if key in state.stream_args or key in self._device.keys(
                "getStreamArgsInfo", RX, state.channels[0]
            ):
                self._warn(f"{key} is an argument of the stream, so it belongs in input.radio.stream_args.")

    def _fit_bandwidth(self, channel: int) -> None:
        """Open the analog filter as wide as the rate. A bladeRF 2.0 would leave it at 18 MHz."""
        device, rate_hz = self._device, self._state.sample_rate_hz
        spans = device.ranges("getBandwidthRange", channel)
        wide_enough = [max(low, rate_hz) for low, high in spans if high >= rate_hz]
        wanted_hz = min(wide_enough, default=max((high for _, high in spans), default=rate_hz))
        with suppress(RadioError):  # the user did not ask for it, and the value read back tells the rest
            device.call("setBandwidth", RX, channel, wanted_hz)
        if read_hz := device.call("getBandwidth", RX, channel):
            self._state.values["bandwidth"] = _in_mhz(read_hz)
            if read_hz < _LEAST_BANDWIDTH_SHARE * rate_hz:
                self._warn(f"The radio's analog filter passes only {_in_mhz(read_hz)} of {_in_mhz(rate_hz)}.")

    def _limits(self, name: str, channel: int) -> tuple[float, float]:
        """Only the ends count, since a driver may list a few usual values and accept all between them."""
        spans = self._device.ranges(name, channel) or [(0.0, math.inf)]
        return min(low for low, _ in spans), max(high for _, high in spans)

    def _set_rate(self, channel: int) -> None:
        wanted_hz = self._settings.sample_rate_hz or DEFAULT_SAMPLE_RATE_HZ
        try:
            self._device.call("setSampleRate", RX, channel, wanted_hz)
        except RadioError as error:
            raise RadioError(f"{error}; choose a --sample-rate other than {wanted_hz:.0f}") from None
        # A HackRF echoes any rate. The range is asked for only now, since a B210's follows the rate set.
        lowest_hz, highest_hz = self._limits("getSampleRateRange", channel)
        read_hz = self._device.call("getSampleRate", RX, channel)
        if self._settings.sample_rate_hz is None and (read_hz or wanted_hz) > highest_hz + 1:
            self._device.call("setSampleRate", RX, channel, highest_hz)
            read_hz = self._device.call("getSampleRate", RX, channel) or highest_hz
        rate_hz = self._read_back_hz("sample rate", wanted_hz, read_hz)
        if not lowest_hz - 1 <= rate_hz <= highest_hz + 1:
            raise InputError(
                f"the radio samples at {lowest_hz / 1e6:g} to {highest_hz / 1e6:g} MS/s, and not at "
                f"{rate_hz / 1e6:g}; choose another --sample-rate"
            )
        if not 0 < rate_hz <= MAX_SAMPLE_RATE_HZ:
            raise RadioError(f"the radio reports a sample rate of {rate_hz:g} Hz")
        self._state.sample_rate_hz = rate_hz

    def _tune(self, channel: int) -> None:
        wanted_hz = tuning_for(self._settings.center_frequency_hz, self._settings).radio_hz
        if wanted_hz is not None:
            self._device.set_frequency(channel, wanted_hz)
        read_hz = self._device.call("getFrequency", RX, channel)
        if wanted_hz is None:
            if not read_hz > 0:
                raise InputError("the radio is not tuned; give --center-frequency")
            self._state.warnings.append(f"No --center-frequency: the radio stays at {read_hz:.0f} Hz.")
            wanted_hz = read_hz
        lowest_hz, highest_hz = self._limits("getFrequencyRange", channel)
        if read_hz == wanted_hz and not lowest_hz <= read_hz <= highest_hz:  # a HackRF echoes this too
            raise InputError(
                f"the radio tunes from {lowest_hz / 1e6:g} to {highest_hz / 1e6:g} MHz, and not to "
                f"{wanted_hz / 1e6:g} MHz; behind an LNB, give its frequency with --lnb-lo"
            )
        self._state.frequency_hz = self._read_back_hz("frequency", wanted_hz, read_hz)
        if not abs(self._state.frequency_hz - wanted_hz) < self._state.sample_rate_hz / 2:
            raise InputError(
                f"the radio tunes to {read_hz / 1e6:g} MHz when asked for {wanted_hz / 1e6:g} MHz; "
                "behind an LNB, give its frequency with --lnb-lo"
            )

    def _set_gains(self, channel: int) -> None:
        device, radio, where = self._device, self._radio, (RX, channel)
        if (radio.gain_db is not None or radio.gains_db) and device.call("hasGainMode", *where):
            device.call("setGainMode", *where, False)
        if radio.gain_db is not None:
            device.call("setGain", *where, radio.gain_db)
            self._note_db("gain", radio.gain_db, device.call("getGain", *where))
        for name, gain_db in radio.gains_db.items():
            stage = _choice("gain stage", name, device.texts("listGains", *where))
            device.call("setGainElement", *where, stage, gain_db)
            self._note_db(f"{stage} gain", gain_db, device.call("getGainElement", *where, stage))

    def _set_bias_tee(self, powered: bool) -> None:
        keys = {key.lower(): key for key in self._device.keys("getSettingInfo")}
        key = next((keys[name] for name in _BIAS_TEE_KEYS if name in keys), None)
        if key is None and powered:
            raise InputError("the radio's driver lists no bias tee; name its key in input.radio.options")
        if key is not None:
            self._device.call("writeSetting", key, str(powered).lower())
            read = self._read_setting(key).lower()
            self._note_text(
                "bias tee", "on" if powered else "off", read and ("on" if read in _TRUE else "off")
            )

    def _read_setting(self, key: str) -> str:
        return "" if key in _WRITE_ONLY_KEYS else self._device.text("readSetting", key)

    def _read_back_hz(self, name: str, wanted_hz: float, read_hz: float) -> float:
        """Return the value to use. A driver that lacks the getter reads 0, and is taken at its word."""
        self._note_text(name, _in_mhz(wanted_hz), _in_mhz(read_hz) if read_hz else "")
        return read_hz or wanted_hz

    def _note_db(self, name: str, wanted_db: float, read_db: float) -> None:
        self._note_text(name, f"{wanted_db:.1f} dB", f"{read_db:.1f} dB")

    def _note_text(self, name: str, wanted: str, read: str) -> None:
        self._state.values[name] = read or "unknown"
        outcome = (
            f"is {read}, and not {wanted} as asked"
            if read
            else f"was set to {wanted}, but cannot be read back"
        )
        if read.lower() != wanted.lower():
            self._warn(f"The radio's {name} {outcome}.")

    def _warn(self, warning: str) -> None:
        if warning not in self._state.warnings:
            self._state.warnings.append(warning)


def _in_mhz(value_hz: float) -> str:
    return f"{round(value_hz, 0) / 1e6:.12g} MHz"


def _choice(what: str, wanted: str, offered: list[str]) -> str:
    for name in offered:
        if name.lower() == wanted.lower():
            return name
    raise InputError(f"the radio has no {what} {wanted!r}; it has {', '.join(offered) or 'none to choose'}")

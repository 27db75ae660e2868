"""libSoapySDR's C interface, ABI 0.7 and 0.8, through ctypes."""

import ctypes
import ctypes.util
import os
from ctypes import POINTER, byref, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from typing import Any

from ntnfix.ntn_core.errors import InputError

LIBRARY_VARIABLE = "NTNFIX_SOAPY_LIBRARY"
RX = 1
HAS_TIME = 4

_MISSING = (
    "libSoapySDR is not installed; on Debian or Ubuntu run `apt install libsoapysdr0.8` and add your radio's "
    f"module, such as soapysdr-module-uhd, or name the library's file in {LIBRARY_VARIABLE}"
)
# Design choice: a timed start must reach the radio before it is due, even from a busy host.
_START_MARGIN_S = 0.25
_FILE_NAMES = ("libSoapySDR.so.0.8", "libSoapySDR.so.0.7")


class RadioError(InputError):
    """The radio or its driver has failed, which may pass. A wrong setting is a plain InputError."""


class _Kwargs(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))


class _ArgInfo(ctypes.Structure):
    _fields_ = (
        ("key", c_char_p),
        ("value_name_description_units", c_char_p * 4),
        ("type", c_int),
        ("range", c_double * 3),
        ("option_count", c_size_t),
        ("options_and_names", c_void_p * 2),
    )


class _Range(ctypes.Structure):
    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


_TEXT, _TEXTS, _COUNT = c_void_p, POINTER(c_char_p), POINTER(c_size_t)  # a text is ours to free
_CHANNEL = (c_int, c_size_t)
_STREAM_SETUP = (c_int, c_char_p, _COUNT, c_size_t, POINTER(_Kwargs))
# The result, then the arguments after the device. An int result of a setter is a status.
_METHODS: dict[str, tuple[Any, ...]] = {
    "unmake": (c_int,),
    "getDriverKey": (_TEXT,),
    "getNumChannels": (c_size_t, c_int),
    "setSampleRate": (c_int, *_CHANNEL, c_double),
    "getSampleRate": (c_double, *_CHANNEL),
    "getSampleRateRange": (POINTER(_Range), *_CHANNEL, _COUNT),
    "getFrequencyRange": (POINTER(_Range), *_CHANNEL, _COUNT),
    "getBandwidthRange": (POINTER(_Range), *_CHANNEL, _COUNT),
    "setFrequency": (c_int, *_CHANNEL, c_double, POINTER(_Kwargs)),
    "getFrequency": (c_double, *_CHANNEL),
    "setBandwidth": (c_int, *_CHANNEL, c_double),
    "getBandwidth": (c_double, *_CHANNEL),
    "hasGainMode": (c_bool, *_CHANNEL),
    "setGainMode": (c_int, *_CHANNEL, c_bool),
    "setGain": (c_int, *_CHANNEL, c_double),
    "getGain": (c_double, *_CHANNEL),
    "listGains": (_TEXTS, *_CHANNEL, _COUNT),
    "setGainElement": (c_int, *_CHANNEL, c_char_p, c_double),
    "getGainElement": (c_double, *_CHANNEL, c_char_p),
    "listAntennas": (_TEXTS, *_CHANNEL, _COUNT),
    "setAntenna": (c_int, *_CHANNEL, c_char_p),
    "getAntenna": (_TEXT, *_CHANNEL),
    "listClockSources": (_TEXTS, _COUNT),
    "setClockSource": (c_int, c_char_p),
    "getClockSource": (_TEXT,),
    "listSensors": (_TEXTS, _COUNT),
    "readSensor": (_TEXT, c_char_p),
    "hasHardwareTime": (c_bool, c_char_p),
    "getHardwareTime": (c_longlong, c_char_p),
    "getStreamArgsInfo": (POINTER(_ArgInfo), *_CHANNEL, _COUNT),
    "getSettingInfo": (POINTER(_ArgInfo), _COUNT),
    "writeSetting": (c_int, c_char_p, c_char_p),
    "readSetting": (_TEXT, c_char_p),
    "getStreamFormats": (_TEXTS, *_CHANNEL, _COUNT),
    "getNativeStreamFormat": (_TEXT, *_CHANNEL, POINTER(c_double)),
    "setupStream": (c_void_p, *_STREAM_SETUP),
    "activateStream": (c_int, c_void_p, c_int, c_longlong, c_size_t),
    "deactivateStream": (c_int, c_void_p, c_int, c_longlong),
    "closeStream": (c_int, c_void_p),
    "readStream": (c_int, c_void_p, POINTER(c_void_p), c_size_t, POINTER(c_int), POINTER(c_longlong), c_long),
}


def _load() -> ctypes.CDLL:
    chosen = os.environ.get(LIBRARY_VARIABLE)
    for name in (chosen,) if chosen else (ctypes.util.find_library("SoapySDR"), *_FILE_NAMES):
        try:
            if name:
                return ctypes.CDLL(name)
        except OSError:
            continue
    raise InputError(_MISSING)


def _text(value: bytes | None) -> str:
    return (value or b"").decode("utf-8", "replace")


class Library:
    def __init__(self) -> None:
        self._library = _load()
        abi = _text(self.function("SoapySDR_getABIVersion", c_char_p)())
        if not abi.startswith(("0.7", "0.8")):
            raise InputError(f"libSoapySDR has ABI {abi}, and ntnfix works with 0.7 and 0.8")
        self.is_0_7 = abi.startswith("0.7")
        self.free = ctypes.CDLL(None).free if self.is_0_7 else self._library.SoapySDR_free
        self.free.restype, self.free.argtypes = None, (c_void_p,)
        self._last_error = self.function("SoapySDRDevice_lastError", c_char_p)

    def function(self, name: str, result: Any, *arguments: Any) -> Any:
        return ctypes.CFUNCTYPE(result, *arguments)((name, self._library))

    def last_error(self) -> str:
        """Return, as one line, why this thread's last call failed; nothing if it did not."""
        return " ".join(_text(self._last_error()).split())

    def enumerate(self, args: str) -> list[dict[str, str]]:
        count = c_size_t()
        search = self.function("SoapySDRDevice_enumerateStrArgs", POINTER(_Kwargs), c_char_p, _COUNT)
        found = search(args.encode(), byref(count))
        devices = [
            {_text(device.keys[index]): _text(device.values[index]) for index in range(device.size)}
            for device in found[: count.value]
        ]
        self.function("SoapySDRKwargsList_clear", None, POINTER(_Kwargs), c_size_t)(found, count)
        return devices


class Device:
    """An open radio. Methods go by their C names, take and give Python values, and raise RadioError."""

    def __init__(self, library: Library, args: str) -> None:
        self.library = library
        self.handle = library.function("SoapySDRDevice_makeStrArgs", c_void_p, c_char_p)(args.encode())
        if not self.handle:
            cause = library.last_error()
            if "no match" in cause:
                cause = "no such radio is attached, or its module is not installed; see `ntnfix devices`"
            raise RadioError(f"cannot open soapy:{args}: {cause}")

    def method(self, name: str) -> Any:
        """Return the bare C function, whose first argument is `handle`."""
        result, *arguments = _METHODS[name]
        return self.library.function(f"SoapySDRDevice_{name}", result, c_void_p, *arguments)

    def call(self, name: str, *arguments: Any) -> Any:
        result = self.method(name)(self.handle, *(a.encode() if isinstance(a, str) else a for a in arguments))
        # A getter that throws returns a plausible value, so the text is the only sure sign.
        cause = self.library.last_error()
        if cause or (_METHODS[name][0] is c_int and result != 0):
            raise RadioError(f"the radio refused {name}: {cause or f'error {result}'}")
        return result

    def text(self, name: str, *arguments: Any) -> str:
        address = self.call(name, *arguments)
        value = _text(ctypes.cast(address, c_char_p).value)
        self.library.free(address)
        return value

    def texts(self, name: str, *arguments: Any) -> list[str]:
        count = c_size_t()
        listed = self.call(name, *arguments, byref(count))
        values = [_text(value) for value in listed[: count.value]]
        self.library.function("SoapySDRStrings_clear", None, POINTER(_TEXTS), c_size_t)(byref(listed), count)
        return values

    def ranges(self, name: str, channel: int) -> list[tuple[float, float]]:
        """Return the (lowest, highest) spans that the driver states; none if it cannot say."""
        count = c_size_t()
        listed = self.method(name)(self.handle, RX, channel, byref(count))
        spans = [(span.minimum, span.maximum) for span in listed[: count.value] if span.maximum > 0]
        self.library.free(listed)
        return spans

    def keys(self, name: str, *arguments: int) -> list[str]:
        """Return the keys of the settings or arguments that a method lists."""
        count = c_size_t()
        listed = self.call(name, *arguments, byref(count))
        keys = [_text(info.key) for info in listed[: count.value]]
        self.library.function("SoapySDRArgInfoList_clear", None, POINTER(_ArgInfo), c_size_t)(listed, count)
        return keys

    def set_frequency(self, channel: int, frequency_hz: float) -> None:
        self.call("setFrequency", RX, channel, frequency_hz, byref(_Kwargs()))

    def setup_stream(self, sample_format: str, channels: list[int], options: dict[str, str]) -> int:
        keys, values = (
            (c_char_p * len(options))(*map(str.encode, texts)) for texts in (options, options.values())
        )
        arguments = (
            RX,
            sample_format.encode(),
            (c_size_t * len(channels))(*channels),
            len(channels),
            _Kwargs(len(options), keys, values),
        )
        stream = c_void_p()
        if self.library.is_0_7:  # the same symbol, with the stream as an output and a status as the result
            setup = self.library.function(
                "SoapySDRDevice_setupStream", c_int, c_void_p, POINTER(c_void_p), *_STREAM_SETUP
            )
            setup(self.handle, byref(stream), *arguments)
        else:
            stream.value = self.method("setupStream")(self.handle, *arguments)
        # Some drivers hand out 0 as a stream, so that only the text tells of failure.
        if cause := self.library.last_error():
            raise RadioError(f"the radio cannot stream: {cause}")
        return stream.value or 0

    def activate(self, stream: int) -> float:
        """Start the stream, and return the seconds until its first sample.

        UHD refuses to start several channels "now", since they would not be aligned, and a Pluto refuses
        to start at any other time.
        """
        try:
            self.call("activateStream", stream, 0, 0, 0)
        except RadioError:
            if not self.call("hasHardwareTime", ""):
                raise
            start_ns = self.call("getHardwareTime", "") + round(_START_MARGIN_S * 1e9)
            self.call("activateStream", stream, HAS_TIME, start_ns, 0)
            return _START_MARGIN_S
        return 0.0

"""The radios that SoapySDR can see."""

from contextlib import closing

from ntnfix.rx.io.radio.soapy.radio_process import RadioProcess

PREFIX = "soapy:"

# In order of preference: the first that a driver gives tells its radios apart.
_IDENTITY_KEYS = ("serial", "uri", "addr", "remote", "device_id")


def list_devices(args: str = "") -> list[dict[str, str]]:
    """Return what each driver says of its radios, and under "input" the name by which to open one.

    Without `driver=` in `args` every installed module is asked, and some search the local network.
    """
    with closing(RadioProcess()) as radio:
        devices = radio.ask("list", args=args.removeprefix(PREFIX))["devices"]
    return [{**device, "input": _input_name(device)} for device in devices]


def _input_name(device: dict[str, str]) -> str:
    identity = [key for key in _IDENTITY_KEYS if device.get(key)][:1]
    return PREFIX + ",".join(f"{key}={device.get(key, '')}" for key in ("driver", *identity))

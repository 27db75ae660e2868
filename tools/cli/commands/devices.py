"""`ntnfix devices`: the radios that SoapySDR can reach."""

import json
import logging
from argparse import Namespace

from ntnfix.rx.io.radio.soapy.devices import list_devices
from ntnfix.tools.runtime.config import Config
from ntnfix.tools.runtime.exits import DONE, NOTHING_FOUND, printable

_LOG = logging.getLogger(__name__)


def main(config: Config, args: Namespace) -> int:
    devices = list_devices(args.input.removeprefix("soapy:"))
    for device in devices:
        line = f"{device['input']}  {device.get('label', '')}".rstrip()
        print(json.dumps(device) if args.json else printable(line))
    if not devices:
        _LOG.info("No radio was found. Is it plugged in, and is its SoapySDR module installed?")
    return DONE if devices else NOTHING_FOUND

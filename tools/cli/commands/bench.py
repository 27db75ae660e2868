"""`ntnfix bench`: speed and memory on this machine."""

import importlib
import json
import logging
from argparse import Namespace
from collections.abc import Callable, Iterable
from dataclasses import asdict

from ntnfix.ntn_core.errors import InputError
from ntnfix.tools.bench import link, soak, system
from ntnfix.tools.bench.result import Result, WrongResultError
from ntnfix.tools.bench.yardstick import fft_pass_s
from ntnfix.tools.runtime.config import Config
from ntnfix.tools.runtime.exits import DONE, FAILED

_LOG = logging.getLogger(__name__)

_Group = Callable[[bool], Iterable[Result]]


def _module(name: str) -> _Group:
    return lambda _: importlib.import_module(f"ntnfix.tools.bench.{name}").run()


_GROUPS: dict[str, _Group] = {
    "yardstick": lambda _: [Result("fft_pass", 1e3 * fft_pass_s(), "ms")],
    **{
        name: _module(name)
        for name in (
            "search",
            "scanning",
            "source",
            "tracking",
            "decoding",
            "link",
            "navigation",
            "recordings",
            "streams",
        )
    },
    "start_up": lambda _: system.start_up(),
    "full_speed": system.full_speed,
    "real_time": system.real_time,
    "realistic": system.realistic,
    "link_real_time": link.real_time,
    "cold_start": lambda _: system.cold_start(),
    "study": lambda _: system.study(),
    "soak": soak.run,
    "sensor_logs": lambda long: importlib.import_module("ntnfix.tools.bench.sensor_logs").run(long),
}
_ONLY_BY_NAME = ("soak", "sensor_logs")  # each takes minutes, and with --long half an hour


def _row(result: Result) -> str:
    baseline = "" if result.baseline is None else f"{result.baseline:.4g}"
    target = "" if result.target is None else f"{'>=' if result.higher_is_better else '<='} {result.target:g}"
    verdict = {None: "", True: "met", False: "MISSED"}[result.met]
    measured = f"{result.name:<32}{result.value:>10.4g} {result.unit:<12}"
    return f"{measured}{baseline:>10}  {target:<9}{verdict}".rstrip()


def main(config: Config, args: Namespace) -> int:
    if unknown := set(args.only or ()) - set(_GROUPS):
        raise InputError(f"there is no group {min(unknown)}; choose from {', '.join(_GROUPS)}")
    if not args.json:
        print(f"{'benchmark':<32}{'value':>10} {'':<12}{'baseline':>10}  target")
    status, too_slow = DONE, False
    for name in args.only or [name for name in _GROUPS if name not in _ONLY_BY_NAME]:
        try:
            for result in _GROUPS[name](args.long):
                print(
                    json.dumps(asdict(result) | {"met": result.met}) if args.json else _row(result),
                    flush=True,
                )
                too_slow |= result.name.endswith("_dropped") and not result.met
        except WrongResultError as error:
            _LOG.error("ntnfix: %s gave a wrong result, so its time is not shown: %s", name, error)
            status = FAILED
    if too_slow:
        _LOG.warning("This host did not keep real time. Close other programs, or simulate with --speed max.")
    return status

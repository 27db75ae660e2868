"""The command line. It imports nothing heavy, so that --help answers at once."""

import argparse
import importlib
import signal
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Any

from ntnfix import __version__
from ntnfix.tools.cli.flags.common import add_json, add_overwrite
from ntnfix.tools.cli.flags.experiments import add_bench, add_study, add_sweep
from ntnfix.tools.cli.flags.inputs import add_devices, add_input
from ntnfix.tools.cli.flags.navigation import add_estimator, add_navigator, add_observables
from ntnfix.tools.cli.flags.platform import (
    add_receiver_motion,
    add_sensors,
    add_simulated_motion,
    add_start,
    add_state,
)
from ntnfix.tools.cli.flags.presentation import add_monitor, add_outputs, add_page, add_pcap, add_service
from ntnfix.tools.cli.flags.reception import add_orbits, add_receiver, add_recording
from ntnfix.tools.cli.flags.scenario import add_scenario, add_simulated_access
from ntnfix.tools.cli.parser import Parser
from ntnfix.tools.runtime.exits import guarded

_WORKERS = {"demo": ("source", "rx", "nav"), "run": ("rx", "nav")}


_Flags = Callable[[Parser], None]
_COMMANDS: dict[str, tuple[str, Sequence[_Flags]]] = {
    "demo": (
        "simulate a sky and find the position from its IQ",
        [
            add_scenario,
            add_estimator,
            add_start,
            add_state,
            add_orbits,
            add_simulated_access,
            add_recording,
            add_page,
            add_outputs,
            add_service,
            add_json,
        ],
    ),
    "run": (
        "find the position from a radio or a recording",
        [
            add_input,
            add_receiver,
            add_sensors,
            add_navigator,
            add_start,
            add_state,
            add_page,
            add_outputs,
            add_service,
            add_json,
        ],
    ),
    "scan": ("search for NR cells and print their blocks", [add_input, add_json]),
    "sib": (
        "read and print what each cell broadcasts: SIB1, SIB19 and the rest",
        [add_input, add_pcap, add_overwrite, add_json],
    ),
    "source": ("run the simulator alone", [add_scenario, add_simulated_motion]),
    "rx": (
        "run the receiver alone and print observables",
        [add_input, add_receiver, add_sensors, add_receiver_motion, add_start, add_overwrite, add_json],
    ),
    "nav": (
        "run the navigator alone and print fixes",
        [
            add_observables,
            add_sensors,
            add_navigator,
            add_start,
            add_state,
            add_page,
            add_outputs,
            add_service,
            add_json,
        ],
    ),
    "monitor": ("watch a running system, or replay a log", [add_monitor, add_page, add_outputs, add_json]),
    "devices": ("list SoapySDR radios", [add_devices, add_json]),
    "config": ("print every key of the configuration, with its value and meaning", []),
    "sweep": ("vary some settings over many simulated sites, and write a report", [add_sweep]),
    "study": ("redo the paper's experiments and write a report", [add_study]),
    "bench": ("measure speed and memory", [add_bench, add_json]),
}


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        print("ntnfix", __version__)
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="ntnfix",
        description="Position and timing advance from a 5G satellite's own downlink, without GNSS.",
        epilog="Start with 'ntnfix demo'. Exit status: 0 done, 1 nothing found, 2 bad input, 3 a crash.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (summary, groups) in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        for add_flags in groups:
            add_flags(command)
        command.add_argument("--config", metavar="FILE.toml", help="settings; flags win over them")
    return parser


def _run(args: argparse.Namespace) -> int:
    if vars(args).get("outputs.service"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # no log is open yet
    if args.command not in _WORKERS:
        return _configure_and_run(args)
    from ntnfix.tools.runtime.supervisor import Supervisor

    # The workers take longest to load, so they start before anything else is imported.
    with closing(Supervisor(_WORKERS[args.command])) as args.supervisor:
        return _configure_and_run(args)


def _configure_and_run(args: argparse.Namespace) -> int:
    from ntnfix.tools.runtime.config import Override, load_config

    flags = getattr(args, "flag_of", {})
    given = [
        Override(key, vars(args)[key], flag) for key, flag in flags.items() if vars(args)[key] is not None
    ]
    implied = [
        Override(key, value, key)
        for cause, values in getattr(args, "implied_by", {}).items()
        if vars(args)[cause]
        for key, value in values.items()
    ]
    args.overrides = implied + given
    config = load_config(args.config, args.overrides, getattr(args, "scenario", None))
    return importlib.import_module(f"ntnfix.tools.cli.commands.{args.command}").main(config, args)


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    return guarded(lambda: _run(args))

"""The command line. It imports nothing heavy, so that --help answers at once.

A flag whose destination is a dotted name sets that key of the configuration.
"""

import argparse
import difflib
import importlib
import re
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Any, NoReturn

from ntnfix.tools.exits import BAD_INPUT, guarded

_PREFIXES = {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_LOWEST_RADIO_HZ = 1e5
_WORKERS = {"demo": ("source", "rx", "nav"), "run": ("rx", "nav")}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"^-\.?\d")  # so that -8.25e6 is a value, not a flag

    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"{self.prog}: {message} (see '{self.prog} --help')\n")

    def parse_known_args(self, *args: Any, **options: Any) -> Any:
        """Refuse an unknown flag here, where the command's own flags are known."""
        parsed, unknown = super().parse_known_args(*args, **options)
        if unknown:
            word = unknown[0].partition("=")[0]
            nearest = difflib.get_close_matches(word, self._option_string_actions, 1, 0.75)
            self.error(f"{word} is not understood" + "".join(f"; did you mean {flag}?" for flag in nearest))
        return parsed, unknown

    def sets(self, flag: str, key: str, help: str, **options: Any) -> None:
        """Add a flag that sets a key of the configuration."""
        if "choices" in options:
            options["type"] = str.lower  # fixes say J3
        elif "const" not in options:
            options.setdefault("type", _text)
        self.add_argument(flag, dest=key, default=None, help=help, **options)
        self.set_defaults(flag_of={**(self.get_default("flag_of") or {}), key: flag})

    def number(self, flag: str, key: str, metavar: str, help: str, kind: Any = None) -> None:
        self.sets(flag, key, help, metavar=metavar, type=kind or _number)

    def switch(self, flag: str, key: str, help: str, value: bool = True) -> None:
        self.sets(flag, key, help, action="store_const", const=value)


def _number(text: str) -> float:
    """Read 30720000, 30.72e6, 30.72M or 1/3."""
    top, _, bottom = text.strip().partition("/")
    try:
        scale = _PREFIXES.get(top[-1:], 1.0)
        return float(top if scale == 1 else top[:-1]) * scale / float(bottom or 1)
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def _hertz(text: str) -> float:
    """Read a number, or 30.72MHz or 30.72 MS/s."""
    return _number(re.sub(r"(?i)(hz|sps|s/s)$", "", text.strip()))


def _radio_hertz(text: str) -> float:
    if 0 < (value := _hertz(text)) < _LOWEST_RADIO_HZ:
        raise argparse.ArgumentTypeError(f"{text} is taken in Hz; for MHz, write {value:.10g}e6")
    return value


def _text(text: str) -> str:
    """An empty path, as from a shell variable that is not set, would mean the current folder."""
    if not text:
        raise argparse.ArgumentTypeError("it is empty")
    return text


def _duration(parser: _Parser) -> None:
    parser.number("--duration", "run.duration_s", "S", "stop after this many seconds of signal")


def _json(parser: _Parser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON Lines, and nothing else")


def _scenario(parser: _Parser) -> None:
    parser.number("--lat", "sim.lat_deg", "DEG", "the terminal's true latitude")
    parser.number("--lon", "sim.lon_deg", "DEG", "the terminal's true longitude")
    parser.number("--height", "sim.height_m", "M", "its height above the ellipsoid; demo tells the navigator")
    parser.sets("--track", "sim.track", "drive along an NMEA, GPX or CSV track", metavar="FILE")
    _duration(parser)
    parser.sets("--speed", "run.speed", "real time (default), or as fast as possible", choices=["1", "max"])
    parser.number("--seed", "sim.seed", "N", "the same seed gives the same run", int)
    parser.sets(
        "--errors",
        "sim.errors",
        "errors last (default), or are drawn each second",
        choices=["field", "paper"],
    )
    parser.sets("--array", "sim.array", "the antenna (default: analog)", choices=["analog", "hybrid", "dish"])
    parser.switch("--neighbours", "sim.neighbours", "neighbouring satellites light the terminal too")


def _input(parser: _Parser) -> None:
    parser.add_argument(
        "input", metavar="INPUT", type=_text, help="a recording, soapy:driver=..., or a ZeroMQ endpoint"
    )
    parser.sets("--datatype", "input.datatype", "sample type, such as ci16_le or cf32_le", metavar="TYPE")
    parser.number("--sample-rate", "input.sample_rate_hz", "HZ", "such as 30.72e6 or 30.72M", _hertz)
    parser.number(
        "--center-frequency", "input.center_frequency_hz", "HZ", "the frequency at DC", _radio_hertz
    )
    parser.number(
        "--ssb-offset", "rx.ssb_offset_hz", "HZ", "the SSB's centre minus the centre frequency", _hertz
    )
    parser.number(
        "--max-doppler", "rx.max_doppler_hz", "HZ", "largest offset searched (480e3 above 10 GHz)", _hertz
    )
    parser.number("--scs", "rx.scs_khz", "KHZ", "subcarrier spacing: 15, 30, 120 or 240", int)
    parser.switch("--swap-iq", "input.swap_iq", "I and Q are swapped")
    parser.number("--lnb-lo", "input.lnb.lo_hz", "HZ", "the local oscillator of an LNB", _radio_hertz)
    parser.number("--gain", "input.radio.gain_db", "DB", "the radio's gain")
    parser.sets("--antenna", "input.radio.antenna", "the radio's input port", metavar="NAME")
    parser.sets(
        "--channel",
        "input.channels",
        "a channel to use; may be repeated",
        metavar="N",
        type=int,
        action="append",
    )
    parser.number("--bandwidth", "input.radio.bandwidth_hz", "HZ", "the radio's analog bandwidth", _hertz)
    parser.sets(
        "--clock-source", "input.radio.clock_source", "the radio's frequency reference", metavar="NAME"
    )
    parser.switch("--bias-tee", "input.radio.bias_tee", "power the antenna port")
    _duration(parser)


def _recording(parser: _Parser) -> None:
    parser.sets("--record", "run.record", "record the IQ as SigMF", metavar="STEM")
    parser.switch("--record-all", "run.record_all", "record every sample, not only the windows in use")


def _overwrite(parser: _Parser) -> None:
    parser.switch("--overwrite", "outputs.overwrite", "replace an earlier run's files")


def _receiver(parser: _Parser) -> None:
    parser.sets("--sib19", "run.sib19", "where the ephemeris comes from", metavar="FILE_OR_ENDPOINT")
    _recording(parser)
    parser.switch("--neighbours", "rx.neighbours", "visit the neighbouring satellites too")


def _estimator(parser: _Parser) -> None:
    parser.sets("--estimator", "nav.estimator", "default: full", choices=["j0", "j1", "j2", "j3", "full"])
    parser.sets(
        "--motion", "nav.motion", "default: static, or vehicle on a track", choices=["static", "vehicle"]
    )
    parser.sets("--clock", "nav.clock", "the oscillator assumed (default: tcxo)", choices=["tcxo", "ocxo"])


def _navigator(parser: _Parser) -> None:
    parser.number("--height", "nav.height_m", "M", "known height above the ellipsoid; else it is estimated")
    _estimator(parser)
    parser.sets("--errors", "nav.errors", "the noise model (default: field)", choices=["field", "paper"])
    parser.number("--aoa-scale", "nav.aoa_scale", "X", "angle errors: 1/3 Best, 1 Nominal, 3 Worst")


def _outputs(parser: _Parser) -> None:
    parser.sets("--out", "outputs.directory", "write logs, track and position here", metavar="DIR")
    _overwrite(parser)
    parser.number("--nmea-port", "outputs.nmea_port", "N", "serve NMEA 0183 on this TCP port", int)
    parser.sets("--nmea-file", "outputs.nmea_file", "write NMEA 0183 here", metavar="FILE")


def _page(parser: _Parser) -> None:
    parser.number("--port", "monitor.port", "N", "the monitor page's port; 0 takes any free one", int)
    parser.sets(
        "--host", "monitor.host", "the address that it listens on (default: loopback)", metavar="ADDRESS"
    )
    parser.switch("--no-monitor", "monitor.enabled", "serve no page", value=False)


def _observables(parser: _Parser) -> None:
    parser.add_argument(
        "input", metavar="FILE_OR_ENDPOINT", type=_text, help="observables, or a running receiver"
    )


def _monitor(parser: _Parser) -> None:
    parser.add_argument(
        "input", metavar="PATH_OR_ENDPOINT", nargs="?", help="a log to replay, or a system's fixes"
    )
    parser.sets("--speed", "run.speed", "replay in real time (default), or at once", choices=["1", "max"])


def _devices(parser: _Parser) -> None:
    parser.add_argument("input", metavar="ARGS", nargs="?", default="", help="such as driver=uhd")


def _study(parser: _Parser) -> None:
    parser.sets("--out", "study.directory", "where the report goes (default: ./study)", metavar="DIR")
    parts = "of paper, curves (the default two), receiver, neighbours, faults, soak"
    parser.sets("--parts", "study.parts", parts, metavar="PART", nargs="+")
    parser.number("--runs", "study.runs", "N", "Monte-Carlo repeats", int)
    parser.number("--seed", "study.seed", "N", "the same seed gives the same figures", int)
    parser.switch("--quick", "study.quick", "a few short runs, to try it out")
    parser.sets("--track", "study.tracks", "a real drive; may be repeated", metavar="FILE", action="append")
    parser.sets("--iridium", "study.iridium", "real Iridium Doppler measurements", metavar="FILE")
    parser.sets("--scheduler", "study.scheduler", "send the work to a Dask cluster", metavar="ADDRESS")
    parser.number("--workers", "study.workers", "N", "local processes (default: one a core)", int)


def _bench(parser: _Parser) -> None:
    parser.add_argument("--only", nargs="+", metavar="GROUP", help="run some of the groups")
    parser.add_argument("--long", action="store_true", help="stream for ten minutes, and with more options")


_Flags = Callable[[_Parser], None]
_COMMANDS: dict[str, tuple[str, Sequence[_Flags]]] = {
    "demo": (
        "simulate a sky and find the position from its IQ",
        [_scenario, _estimator, _recording, _page, _outputs, _json],
    ),
    "run": (
        "find the position from a radio or a recording",
        [_input, _receiver, _navigator, _page, _outputs, _json],
    ),
    "scan": ("search for NR cells and print their blocks", [_input, _json]),
    "source": ("run the simulator alone", [_scenario]),
    "rx": ("run the receiver alone and print observables", [_input, _receiver, _overwrite, _json]),
    "nav": ("run the navigator alone and print fixes", [_observables, _navigator, _outputs, _json]),
    "monitor": ("watch a running system, or replay a log", [_monitor, _page, _outputs, _json]),
    "devices": ("list SoapySDR radios", [_devices, _json]),
    "config": ("print every key of the configuration, with its value and meaning", []),
    "study": ("redo the paper's experiments and write a report", [_study]),
    "bench": ("measure speed and memory", [_bench, _json]),
}


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        print("ntnfix", importlib.import_module("importlib.metadata").version("ntnfix"))
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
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
    if args.command not in _WORKERS:
        return _configure_and_run(args)
    from ntnfix.tools.supervisor import Supervisor

    # The workers take longest to load, so they start before anything else is imported.
    with closing(Supervisor(_WORKERS[args.command])) as args.supervisor:
        return _configure_and_run(args)


def _configure_and_run(args: argparse.Namespace) -> int:
    from ntnfix.tools.config import Override, load_config

    flags = getattr(args, "flag_of", {})
    given = [
        Override(key, vars(args)[key], flag) for key, flag in flags.items() if vars(args)[key] is not None
    ]
    config = load_config(args.config, given)
    return importlib.import_module(f"ntnfix.tools.commands.{args.command}").main(config, args)


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    return guarded(lambda: _run(args))

"""The flags of `sweep`, `study` and `bench`."""

from ntnfix.tools.cli.flags.navigation import add_estimator
from ntnfix.tools.cli.flags.scenario import add_scenario_name, add_world
from ntnfix.tools.cli.parser import Parser


def add_sweep(parser: Parser) -> None:
    vary = "a key of the configuration, or scenario, and its values; may be repeated"
    parser.sets("--vary", "sweep.vary", vary, metavar="KEY=A,B,...", action="append")
    parser.number("--sites", "sweep.sites", "N", "sites for each combination (default: 20)", int)
    parser.number("--duration", "run.duration_s", "S", "seconds of signal in each run (default: 120)")
    parser.sets("--out", "sweep.directory", "where the report goes (default: ./sweep)", metavar="DIR")
    _add_workers(parser, "sweep")
    add_scenario_name(parser)
    add_world(parser)
    add_estimator(parser)


def _add_workers(parser: Parser, table: str) -> None:
    parser.sets("--scheduler", f"{table}.scheduler", "send the work to a Dask cluster", metavar="ADDRESS")
    parser.number("--workers", f"{table}.workers", "N", "local processes (default: one a core)", int)


def add_study(parser: Parser) -> None:
    parser.sets("--out", "study.directory", "where the report goes (default: ./study)", metavar="DIR")
    parts = (
        "of paper, curves (the default two), worlds, access, ranging, platforms, "
        "downlink, receiver, neighbours, faults, soak"
    )
    parser.sets("--parts", "study.parts", parts, metavar="PART", nargs="+")
    parser.number("--runs", "study.runs", "N", "Monte-Carlo repeats", int)
    parser.number("--seed", "study.seed", "N", "the same seed gives the same figures", int)
    parser.switch("--quick", "study.quick", "a few short runs, to try it out")
    parser.sets("--worlds", "study.worlds", "run only these worlds", metavar="NAME", nargs="+")
    parser.number("--sites", "study.sites", "N", "sites in each world or case (default: 20)", int)
    parser.sets("--track", "study.tracks", "a real drive; may be repeated", metavar="FILE", action="append")
    parser.sets("--ship", "study.ship", "a real ship's log, for the part platforms", metavar="FILE")
    parser.sets("--iridium", "study.iridium", "real Iridium Doppler measurements", metavar="FILE")
    _add_workers(parser, "study")


def add_bench(parser: Parser) -> None:
    parser.add_argument("--only", nargs="+", metavar="GROUP", help="groups, as docs/study.md lists them")
    parser.add_argument("--long", action="store_true", help="stream for ten minutes, and with more options")

"""The flags of `study` and `bench`."""

from ntnfix.tools.cli.parser import Parser


def add_study(parser: Parser) -> None:
    parser.sets("--out", "study.directory", "where the report goes (default: ./study)", metavar="DIR")
    parts = (
        "of paper, curves (the default two), worlds, access, platforms, "
        "downlink, receiver, neighbours, faults, soak"
    )
    parser.sets("--parts", "study.parts", parts, metavar="PART", nargs="+")
    parser.number("--runs", "study.runs", "N", "Monte-Carlo repeats", int)
    parser.number("--seed", "study.seed", "N", "the same seed gives the same figures", int)
    parser.switch("--quick", "study.quick", "a few short runs, to try it out")
    parser.sets("--worlds", "study.worlds", "run only these worlds", metavar="NAME", nargs="+")
    parser.number("--sites", "study.sites", "N", "sites in each world (default: 20)", int)
    parser.sets("--track", "study.tracks", "a real drive; may be repeated", metavar="FILE", action="append")
    parser.sets("--ship", "study.ship", "a real ship's log, for the part platforms", metavar="FILE")
    parser.sets("--iridium", "study.iridium", "real Iridium Doppler measurements", metavar="FILE")
    parser.sets("--scheduler", "study.scheduler", "send the work to a Dask cluster", metavar="ADDRESS")
    parser.number("--workers", "study.workers", "N", "local processes (default: one a core)", int)


def add_bench(parser: Parser) -> None:
    parser.add_argument("--only", nargs="+", metavar="GROUP", help="run some of the groups")
    parser.add_argument("--long", action="store_true", help="stream for ten minutes, and with more options")

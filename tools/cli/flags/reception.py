"""The receiver's flags."""

from ntnfix.tools.cli.parser import Parser


def add_recording(parser: Parser) -> None:
    parser.sets("--record", "run.record", "record the IQ as SigMF", metavar="STEM")
    parser.switch("--record-all", "run.record_all", "record every sample, not only the windows in use")


def add_access(parser: Parser) -> None:
    parser.switch(
        "--access", "rx.access", "run random access, and range from its answers; no radio transmits"
    )
    parser.sets("--uplink", "run.uplink", "with --access, write the uplink as SigMF", metavar="STEM")
    parser.implies("run.uplink", {"rx.access": True})


def add_orbits(parser: Parser) -> None:
    parser.sets(
        "--orbits", "run.orbits", "TLE or OMM that, with --start, points the first search", metavar="FILE"
    )


def add_receiver(parser: Parser) -> None:
    parser.sets("--sib19", "run.sib19", "where the ephemeris comes from", metavar="FILE_OR_ENDPOINT")
    add_recording(parser)
    add_access(parser)
    add_orbits(parser)
    parser.switch("--neighbours", "rx.neighbours", "visit the neighbouring satellites too")

"""The receiver's flags."""

from ntnfix.tools.cli.parser import Parser


def add_recording(parser: Parser) -> None:
    parser.sets("--record", "run.record", "record the IQ as SigMF", metavar="STEM")
    parser.switch("--record-all", "run.record_all", "record every sample, not only the windows in use")


def add_receiver(parser: Parser) -> None:
    parser.sets("--sib19", "run.sib19", "where the ephemeris comes from", metavar="FILE_OR_ENDPOINT")
    add_recording(parser)
    parser.switch("--neighbours", "rx.neighbours", "visit the neighbouring satellites too")

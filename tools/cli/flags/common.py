"""Flags that many commands share."""

from ntnfix.tools.cli.parser import Parser


def add_duration(parser: Parser) -> None:
    parser.number("--duration", "run.duration_s", "S", "stop after this many seconds of signal")


def add_json(parser: Parser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON Lines, and nothing else")


def add_overwrite(parser: Parser) -> None:
    parser.switch("--overwrite", "outputs.overwrite", "replace an earlier run's files")

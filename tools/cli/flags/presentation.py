"""The flags of the outputs and the monitor."""

from ntnfix.tools.cli.flags.common import add_overwrite
from ntnfix.tools.cli.parser import Parser, filled


def add_outputs(parser: Parser) -> None:
    parser.sets("--out", "outputs.directory", "write logs, track and position here", metavar="DIR")
    add_overwrite(parser)
    parser.number("--nmea-port", "outputs.nmea_port", "N", "serve NMEA 0183 on this TCP port", int)
    parser.sets(
        "--nmea-file",
        "outputs.nmea_file",
        "write NMEA 0183 to a file, a serial port or udp://HOST:PORT",
        metavar="FILE",
    )
    parser.sets(
        "--nmea-udp",
        "outputs.nmea_udp",
        "send NMEA 0183 here; may be repeated",
        metavar="udp://HOST:PORT",
        action="append",
    )


def add_service(parser: Parser) -> None:
    parser.switch(
        "--service",
        "outputs.service",
        "run unattended: continue in --out, and outlast lost inputs and full disks",
    )


def add_page(parser: Parser) -> None:
    parser.number("--port", "monitor.port", "N", "the monitor page's port; 0 takes any free one", int)
    parser.sets(
        "--host", "monitor.host", "the address that it listens on (default: loopback)", metavar="ADDRESS"
    )
    parser.switch("--no-monitor", "monitor.enabled", "serve no page", value=False)


def add_monitor(parser: Parser) -> None:
    parser.add_argument(
        "input", metavar="PATH_OR_ENDPOINT", nargs="?", help="a log to replay, or a system's fixes"
    )
    parser.sets("--speed", "run.speed", "replay in real time (default), or at once", choices=["1", "max"])


def add_pcap(parser: Parser) -> None:
    parser.add_argument("--pcap", metavar="FILE", type=filled, help="also write the messages for Wireshark")

"""The flags that describe the platform and its other sensors."""

import argparse

from ntnfix.tools.cli.parser import Parser, number

MOTIONS = ["static", "vehicle", "ship", "aircraft"]


def add_sensors(parser: Parser) -> None:
    parser.sets(
        "--sensors",
        "run.sensors",
        "attitude, speed or GNSS: a file, DEVICE@BAUD, gpsd, or tcp:// or udp://HOST:PORT; may be repeated",
        metavar="FILE_OR_ADDRESS",
        action="append",
    )
    parser.sets(
        "--sensors-start", "run.sensors_start", "when the input began, in an NMEA log's time", metavar="UTC"
    )


def add_simulated_motion(parser: Parser) -> None:
    parser.sets("--motion", "sim.motion", "a ship or an aircraft rolls and pitches", choices=MOTIONS)


def add_receiver_motion(parser: Parser) -> None:
    parser.sets("--motion", "nav.motion", "what carries the antenna (default: static)", choices=MOTIONS)


def add_start(parser: Parser) -> None:
    parser.number(
        "--start", "nav.start", "LAT,LON,RADIUS_M", "a rough position, and its 95 %% radius", _start
    )


def add_state(parser: Parser) -> None:
    parser.sets("--state", "run.state", "keep the position and calibration across restarts", metavar="FILE")


def _start(text: str) -> tuple[float, ...]:
    if text.count(",") != 2:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form 45.8,8.6,5000")
    return tuple(map(number, text.split(",")))

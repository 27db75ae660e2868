"""The navigator's flags."""

from ntnfix.tools.cli.flags.platform import MOTIONS
from ntnfix.tools.cli.parser import Parser, filled


def add_estimator(parser: Parser) -> None:
    parser.sets("--estimator", "nav.estimator", "default: full", choices=["j0", "j1", "j2", "j3", "full"])
    parser.sets("--motion", "nav.motion", "default: static, or vehicle on a track", choices=MOTIONS)
    parser.number("--height-sigma", "nav.height_sigma_m", "M", "how well a given height is known")
    parser.number(
        "--round-trip-sigma",
        "nav.round_trip_sigma_m",
        "M",
        "how well the round trip is calibrated, one way; else its delay is learnt",
    )
    parser.sets(
        "--network",
        "nav.network",
        "whether the satellites share their time and frequency (default: auto, which finds out)",
        choices=["auto", "synchronised", "loose"],
    )
    parser.sets("--clock", "nav.clock", "the oscillator assumed (default: tcxo)", choices=["tcxo", "ocxo"])


def add_navigator(parser: Parser) -> None:
    parser.number("--height", "nav.height_m", "M", "known height above the ellipsoid; else it is estimated")
    add_estimator(parser)
    parser.sets("--errors", "nav.errors", "the noise model (default: field)", choices=["field", "paper"])
    parser.number("--aoa-scale", "nav.aoa_scale", "X", "angle errors: 1/3 Best, 1 Nominal, 3 Worst")


def add_observables(parser: Parser) -> None:
    parser.add_argument(
        "input", metavar="FILE_OR_ENDPOINT", type=filled, help="observables, or a running receiver"
    )

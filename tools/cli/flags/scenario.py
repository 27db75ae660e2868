"""The simulator's flags."""

from ntnfix.tools.cli.flags.common import add_duration
from ntnfix.tools.cli.flags.reception import add_access
from ntnfix.tools.cli.parser import Parser
from ntnfix.tools.scenarios import SCENARIOS

_ACCESS = {"sim.network.ephemeris": "air", "rx.access": True}  # the occasions are in SIB1
REALISTIC = _ACCESS | {"sim.errors": "real", "sim.signal.ssb_period_ms": 20}


def add_scenario_name(parser: Parser) -> None:
    help = f"a built-in network and terminal, under --config and the flags: {', '.join(SCENARIOS)}"
    parser.add_argument("--scenario", choices=list(SCENARIOS), type=str.lower, metavar="NAME", help=help)


def add_scenario(parser: Parser) -> None:
    add_scenario_name(parser)
    add_world(parser)
    add_duration(parser)
    parser.sets("--speed", "run.speed", "real time (default), or as fast as possible", choices=["1", "max"])
    gnb = "be the channel to OpenAirInterface's gNB: 'rfsim://HOST:PORT?rate=HZ&downlink=HZ&uplink=HZ'"
    parser.sets("--gnb", "sim.gnb", gnb, metavar="URL")


def add_world(parser: Parser) -> None:
    parser.number("--lat", "sim.lat_deg", "DEG", "the terminal's true latitude")
    parser.number("--lon", "sim.lon_deg", "DEG", "the terminal's true longitude")
    parser.number("--height", "sim.height_m", "M", "its height above the ellipsoid; demo tells the navigator")
    parser.sets("--track", "sim.track", "drive along an NMEA, GPX or CSV track", metavar="FILE")
    realistic = "short for --ephemeris air, --errors real, --access and an SSB every 20 ms"
    parser.add_argument("--realistic", action="store_true", help=realistic)
    parser.implies("realistic", REALISTIC)
    parser.number("--seed", "sim.seed", "N", "the same seed gives the same run", int)
    parser.sets(
        "--errors",
        "sim.errors",
        "the paper's errors last (default) or are drawn each second; real adds those of real hardware",
        choices=["field", "paper", "real"],
    )
    parser.sets(
        "--ephemeris",
        "sim.network.ephemeris",
        "the cells transmit SIB1 and SIB19, or a modem hands SIB19 over (default)",
        choices=["air", "modem"],
    )
    parser.number(
        "--beam-hopping",
        "sim.signal.beam_hopping_ms",
        "MS",
        "light the cell only every 20, 40, 80 or 160 ms",
        int,
    )
    antennas = ["analog", "hybrid", "dish", "omni"]
    parser.sets("--array", "sim.array", "the antenna (default: analog)", choices=antennas)
    parser.switch("--neighbours", "sim.neighbours", "neighbouring satellites light the terminal too")


def add_simulated_access(parser: Parser) -> None:
    add_access(parser)
    for key in ("rx.access", "run.uplink"):
        parser.implies(key, _ACCESS)

"""The flags that describe a recording or a radio."""

from ntnfix.tools.cli.flags.common import add_duration
from ntnfix.tools.cli.parser import Parser, filled, hertz, radio_hertz


def add_input(parser: Parser) -> None:
    parser.add_argument(
        "input",
        metavar="INPUT",
        type=filled,
        help="a recording, soapy:driver=..., a ZeroMQ endpoint, or for scan and sib - for a pipe",
    )
    parser.sets("--datatype", "input.datatype", "sample type, such as ci16_le or cf32_le", metavar="TYPE")
    parser.number("--sample-rate", "input.sample_rate_hz", "HZ", "such as 30.72e6 or 30.72M", hertz)
    parser.number("--center-frequency", "input.center_frequency_hz", "HZ", "the frequency at DC", radio_hertz)
    parser.number(
        "--ssb-offset", "rx.ssb_offset_hz", "HZ", "the SSB's centre minus the centre frequency", hertz
    )
    parser.number(
        "--max-doppler", "rx.max_doppler_hz", "HZ", "largest offset searched (480e3 above 10 GHz)", hertz
    )
    parser.number("--scs", "rx.scs_khz", "KHZ", "subcarrier spacing: 15, 30, 120 or 240", int)
    parser.switch("--swap-iq", "input.swap_iq", "I and Q are swapped")
    parser.number("--lnb-lo", "input.lnb.lo_hz", "HZ", "the local oscillator of an LNB", radio_hertz)
    parser.switch("--lnb-high-side", "input.lnb.high_side", "the LNB's oscillator lies above the signal")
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
    parser.number("--bandwidth", "input.radio.bandwidth_hz", "HZ", "the radio's analog bandwidth", hertz)
    parser.sets(
        "--clock-source", "input.radio.clock_source", "the radio's frequency reference", metavar="NAME"
    )
    parser.switch("--bias-tee", "input.radio.bias_tee", "power the antenna port")
    add_duration(parser)


def add_devices(parser: Parser) -> None:
    parser.add_argument("input", metavar="ARGS", nargs="?", default="", help="such as driver=uhd")

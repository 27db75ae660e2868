"""The argument parser, and how numbers are typed. A flag with a dotted destination sets that key."""

import argparse
import difflib
import re
from typing import Any, NoReturn

from ntnfix.tools.runtime.exits import BAD_INPUT, printable

_PREFIXES = {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_LOWEST_RADIO_HZ = 1e5


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"^-\.?\d")  # so that -8.25e6 is a value, not a flag

    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"{self.prog}: {printable(message)} (see '{self.prog} --help')\n")

    def parse_known_args(self, *args: Any, **options: Any) -> Any:
        """Refuse an unknown flag here, where the command's own flags are known."""
        parsed, unknown = super().parse_known_args(*args, **options)
        if unknown:
            word = unknown[0].partition("=")[0]
            nearest = difflib.get_close_matches(word, self._option_string_actions, 1, 0.75)
            self.error(f"{word} is not understood" + "".join(f"; did you mean {flag}?" for flag in nearest))
        return parsed, unknown

    def sets(self, flag: str, key: str, help: str, **options: Any) -> None:
        """Add a flag that sets a key of the configuration."""
        if "choices" in options:
            options["type"] = str.lower  # fixes say J3
        elif "const" not in options:
            options.setdefault("type", filled)
        self.add_argument(flag, dest=key, default=None, help=help, **options)
        self.set_defaults(flag_of={**(self.get_default("flag_of") or {}), key: flag})

    def implies(self, key: str, values: dict[str, Any]) -> None:
        """Let the flag with this destination set other keys too. Their own flags still win."""
        self.set_defaults(implied_by={**(self.get_default("implied_by") or {}), key: values})

    def number(self, flag: str, key: str, metavar: str, help: str, kind: Any = None) -> None:
        self.sets(flag, key, help, metavar=metavar, type=kind or number)

    def switch(self, flag: str, key: str, help: str, value: bool = True) -> None:
        self.sets(flag, key, help, action="store_const", const=value)


def number(text: str) -> float:
    """Read 30720000, 30.72e6, 30.72M or 1/3."""
    top, _, bottom = text.strip().partition("/")
    try:
        scale = _PREFIXES.get(top[-1:], 1.0)
        return float(top if scale == 1 else top[:-1]) * scale / float(bottom or 1)
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def hertz(text: str) -> float:
    """Read a number, or 30.72MHz or 30.72 MS/s."""
    return number(re.sub(r"(?i)(hz|sps|s/s)$", "", text.strip()))


def radio_hertz(text: str) -> float:
    if 0 < (value := hertz(text)) < _LOWEST_RADIO_HZ:
        raise argparse.ArgumentTypeError(f"{text} is taken in Hz; for MHz, write {value:.10g}e6")
    return value


def filled(text: str) -> str:
    """An empty path, as from a shell variable that is not set, would mean the current folder."""
    if not text:
        raise argparse.ArgumentTypeError("it is empty")
    return text

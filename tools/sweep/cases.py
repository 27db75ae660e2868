"""From `--vary` to one checked configuration for each combination of values."""

import itertools
import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import tomli_w

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.textfile import quoted
from ntnfix.tools.runtime.config import Config, Override, load_config
from ntnfix.tools.runtime.simulation import acts_in_process

SCENARIO_KEY = "scenario"
UNSET = "none"
_DEFAULT_SCENARIO = "ka-leo-1200"
_MOST_CASES = 1000
# A value runs to the next comma that is outside quotation marks, brackets and braces.
_TOKEN = re.compile(r""""[^"]*"|'[^']*'|.""", re.DOTALL)


@dataclass(frozen=True)
class Case:
    values: dict[str, Any]  # of the varied keys
    scenario: str
    config: Config
    flags: tuple[str, ...]  # the keys that the command line has set

    @property
    def label(self) -> str:
        return ", ".join(f"{key} = {shown(value)}" for key, value in self.values.items())


def cases_of(
    vary: Sequence[str], path: str | None, overrides: Sequence[Override], scenario: str | None
) -> list[Case]:
    """A varied value wins over the flags, as they do over the file and that over the scenario."""
    choices: dict[str, list[Any]] = {}
    for key, listed in map(_choices, vary):
        if choices.setdefault(key, listed) is not listed:
            raise InputError(f"--vary names {key} twice; give all its values in one")
    combinations = list(itertools.islice(itertools.product(*choices.values()), _MOST_CASES + 1))
    if len(combinations) > _MOST_CASES:
        raise InputError(f"--vary gives more than {_MOST_CASES} combinations")
    cases = []
    for combination in combinations:
        values = dict(zip(choices, combination, strict=True))
        varied = [Override(key, value, key) for key, value in values.items() if key != SCENARIO_KEY]
        name = str(values.get(SCENARIO_KEY, scenario or _DEFAULT_SCENARIO))
        config = load_config(path, [*overrides, *varied], name)
        cases.append(Case(values, name, config, tuple(item.key for item in (*overrides, *varied))))
    for key in choices:  # only now, so that a misspelt key has had its suggestion
        if key != SCENARIO_KEY and not acts_in_process(key):
            raise InputError(f"{key} has no effect on a sweep: vary a key of [sim], [rx] or [nav]")
    return cases


def shown(value: Any) -> str:
    """Return a value as it could be typed."""
    if value is None or isinstance(value, str):
        return UNSET if value is None else value
    if isinstance(value, list):
        return f"[{', '.join(map(shown, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key} = {shown(item)}' for key, item in value.items())}}}"
    return f"{value:.12g}" if isinstance(value, float) else tomli_w.dumps({"v": value})[4:-1]


def _choices(text: str) -> tuple[str, list[Any]]:
    key, _, listed = text.partition("=")
    words, depth = [""], 0
    for token in _TOKEN.findall(listed):
        depth += (token in "[{") - (token in "]}")
        if token == "," and depth == 0:
            words.append("")
        else:
            words[-1] += token
    if not key.strip() or not all(word.strip() for word in words):
        raise InputError(f"--vary takes KEY=A,B,... with no empty value, not {quoted(text)}")
    values = [_value(word.strip()) for word in words]
    if len(set(map(shown, values))) < len(values):
        raise InputError(f"--vary gives {key} the same value twice")
    return key.strip(), values


def _value(word: str) -> Any:
    """A value is written as in the configuration file, except that text needs no quotation marks."""
    try:
        return None if word == UNSET else tomllib.loads(f"v = {word}")["v"]
    except (ValueError, RecursionError):
        return word

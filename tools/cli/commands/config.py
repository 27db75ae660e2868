"""`ntnfix config`: a configuration file to start from, in which every key is explained."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import tomli_w
from pydantic import BaseModel

from ntnfix.tools.runtime.config import Config
from ntnfix.tools.runtime.exits import DONE


def _inline(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_inline(key)} = {_inline(item)}' for key, item in value.items())}}}"
    return tomli_w.dumps({"key": value}).removeprefix("key = ").rstrip()


def _lines(table: BaseModel, prefix: str = "") -> Iterator[str]:
    """A key that was never set is commented out: some, such as a height, count as known once written."""
    values = table.model_dump(mode="json", exclude_none=True)
    inner = {name: value for name, value in table if isinstance(value, BaseModel)}
    for name, field in type(table).model_fields.items():
        if name not in inner:
            mark = "" if name in table.model_fields_set else "# "
            value = _inline(values[name]) if name in values else "..."
            yield f"{mark}{name} = {value}  # {field.description}"
    for name, section in inner.items():
        yield f"\n[{prefix}{name}]"
        yield from _lines(section, f"{prefix}{name}.")


def main(config: Config, args: Namespace) -> int:
    print("\n".join(_lines(config)))
    return DONE

"""Records as plain maps, for msgpack and JSON."""

import dataclasses
import json
from functools import cache
from typing import Any, TypeVar

from pydantic import ConfigDict, TypeAdapter, ValidationError

from ntnfix.ntn_core.errors import InputError

_T = TypeVar("_T")
_ALREADY_PLAIN = (str, bytes, int)
_JSON = json.JSONEncoder(default=bytes.hex, allow_nan=False)


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    # Wrapped, because a plain dataclass takes its configuration only from a type around it.
    return TypeAdapter(tuple[kind], config=ConfigDict(allow_inf_nan=False))  # type: ignore[valid-type]


def to_map(record: Any) -> dict[str, Any]:
    """Return a record's fields as built-in types, with None for a number that is not finite."""
    return {name: _plain(getattr(record, name)) for name in _field_names(record.__class__)}


@cache
def _field_names(kind: type) -> tuple[str, ...]:
    return tuple(field.name for field in dataclasses.fields(kind))


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if value - value == 0 else None
    if value is None or isinstance(value, _ALREADY_PLAIN):
        return value
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return to_map(value) if dataclasses.is_dataclass(value) else _plain(value.tolist())


def from_map(kind: type[_T], fields: Any) -> _T:
    """Return the validated record. Unknown keys are passed over, so that a newer writer can add some."""
    try:
        return _adapter(kind).validate_python((fields,))[0]  # type: ignore[arg-type]
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(str(part) for part in first["loc"][1:]) or kind.__name__
        raise InputError(f"{place}: {first['msg'].lower()}") from None


def to_json(record: Any) -> str:
    """Return a record as one line of JSON, with bytes as hex."""
    return _JSON.encode(to_map(record))

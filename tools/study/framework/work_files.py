"""The files in which a study keeps finished work between runs."""

import dataclasses
import json
from pathlib import Path
from typing import Any

from ntnfix.ntn_core.errors import InputError

VERSION = 1


def fields_of(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}


def write_text(path: Path, text: str) -> None:
    """Write a file so that an interruption leaves the old one or the new one, never half of it."""
    partial = path.with_name(path.name + ".partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_text(text, encoding="utf-8", newline="")
        partial.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def save(path: Path, content: Any) -> None:
    write_text(path, json.dumps({"version": VERSION, "content": content}, default=fields_of))


def load(path: Path) -> Any:
    """Return what was saved; None if the file is absent, damaged or of another version."""
    try:
        saved = json.loads(path.read_bytes())
        return saved["content"] if saved["version"] == VERSION else None
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None

"""Names the file in whatever goes wrong while it is read."""

from collections.abc import Iterator
from contextlib import contextmanager

from ntnfix.ntn_core.errors import InputError


@contextmanager
def naming_file(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if name in str(error) else f"{name}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {error.filename or name}: {error.strerror or error}") from None

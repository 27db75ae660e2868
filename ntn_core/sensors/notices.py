"""What a source sends and is not used, told once."""

import logging

_LOG = logging.getLogger(__name__)
_MOST_TOLD = 64  # bounds what a damaged source can print


class Notices:
    """Without a source's name, it tells nothing."""

    def __init__(self, source: str | None = None) -> None:
        self._source = source
        self._told: set[tuple[str, str]] = set()

    def pass_over(self, what: str, why: str, level: int = logging.WARNING) -> None:
        if self._source is not None and (what, why) not in self._told and len(self._told) < _MOST_TOLD:
            self._told.add((what, why))
            _LOG.log(level, "%s: %s is not used: %s", self._source, what, why + "." * (why[-1] != "?"))

    def has_told(self, what: str) -> bool:
        return (
            self._source is None or len(self._told) >= _MOST_TOLD or any(what == one for one, _ in self._told)
        )

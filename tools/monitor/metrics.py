"""The monitor's figures for Prometheus. What is not current has no sample, so no old value passes as new."""

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ntnfix import __version__
from ntnfix.ntn_core.messages.records import Fix
from ntnfix.tools.monitor.board import Board
from ntnfix.tools.monitor.situation import STATES


def _gauge(name: str, meaning: str, value: float | None, scale: float = 1.0) -> Metric:
    return GaugeMetricFamily(f"ntnfix_{name}", meaning, None if value is None else scale * value)


def _labelled(kind: type, name: str, meaning: str, label: str, values: dict[str, int]) -> Metric:
    family = kind(f"ntnfix_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family


class BoardCollector(Collector):
    def __init__(self, board: Board) -> None:
        self._board = board

    def collect(self) -> Iterator[Metric]:
        now = self._board.reading()
        fix, status = now.fix or Fix(0.0, "none", "J0"), now.status
        cell = status and next((cell for cell in status.cells if cell.serving and cell.locked), None)
        yield _labelled(
            GaugeMetricFamily, "build_info", "The software's version.", "version", {__version__: 1}
        )
        yield _gauge("healthy", "1 while /health answers 200.", now.is_healthy)
        states = {state: int(state == now.state) for state in STATES}
        yield _labelled(GaugeMetricFamily, "state", "1 for the status that the page shows.", "state", states)
        yield _gauge("fix_age_seconds", "Time since the last fix came.", now.fix_age_s)
        yield _gauge("radius95_meters", "The radius that holds the truth 95 % of the time.", fix.radius95_m)
        yield _gauge(
            "timing_advance_95_seconds",
            "The 95 % bound on the timing advance.",
            fix.timing_advance_95_us,
            1e-6,
        )
        yield _gauge("may_transmit", "1 while the timing advance can be trusted.", fix.may_transmit)
        yield _gauge("connected", "1 while random access has succeeded.", fix.access == "connected")
        yield _gauge("cn0_dbhz", "The serving cell's C/N0.", cell.cn0_dbhz if cell else None)
        yield _gauge(
            "load_ratio", "The receiver's CPU time over signal time.", status.load if status else None
        )
        standing = dict.fromkeys(now.warnings, 1)
        yield _labelled(GaugeMetricFamily, "warning", "1 for each warning that stands.", "code", standing)
        yield _labelled(CounterMetricFamily, "fixes", "Fixes, by their status.", "status", now.fixes)
        yield _labelled(CounterMetricFamily, "events", "Events, by their code.", "code", now.events)
        if status is not None:
            yield CounterMetricFamily("ntnfix_dropped_samples", "Samples lost.", status.dropped_samples)
            yield CounterMetricFamily("ntnfix_bad_messages", "Messages skipped.", status.bad_messages)

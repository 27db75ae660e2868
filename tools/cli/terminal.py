"""The run in a terminal: a compact live view, or plain lines where output goes elsewhere."""

import logging
import math
import sys
import time
from typing import TextIO

from rich.console import Console, Group
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import CellStatus, Event, Fix, ReceiverStatus, Record
from ntnfix.ntn_core.messages.uplink import AccessAttempt
from ntnfix.tools.cli.access_view import access_summary, attempt_line, attempt_strip
from ntnfix.tools.monitor.situation import Situation
from ntnfix.tools.outputs.freshness import Clock
from ntnfix.tools.outputs.sink import Sink
from ntnfix.tools.runtime.exits import printable

_LOG = logging.getLogger(__name__)
_REDRAW_PERIOD_S = 0.2
_PROGRESS_PERIOD_S = 2.0  # of receiver time, while searching
_CELLS_PERIOD_S = 5.0  # likewise, while tracking without a position
_EVENTS_SHOWN = 4
_CELLS_SHOWN = 6
_BAR_WIDTH = 30
_COLOURS = {"fix": "green", "coasting": "yellow", "ambiguous": "yellow", "stale": "red"}
_GNSS_STYLES = {"agrees": "green", "absent": "yellow", "conflicts": "bold red"}
_ACCESS_STYLES = {"connected": "bold green", "probing": "bold yellow"}


def terminal_view(stream: TextIO, progress: TextIO | None = None, clock: Clock = time.monotonic) -> Sink:
    """Return a live view if `stream` is a terminal.

    Otherwise each fix is a line on `stream`, and progress goes to `progress` (standard error).
    """
    console = Console(file=stream, highlight=False)
    if stream.isatty() and not console.is_dumb_terminal:
        return _LiveView(console, clock)
    return _Lines(stream, progress or sys.stderr, clock)


def progress_view(*, navigates: bool = True) -> Sink:
    """Return a view that writes only progress and events, for when standard output has another use.

    A receiver alone does not navigate, so it does not remark that there is no position.
    """
    return _Lines(None, sys.stderr, time.monotonic, navigates)


class EventLog:
    """All that a service prints: its events, and when it gains or loses its position."""

    def __init__(self, clock: Clock = time.monotonic) -> None:
        self._situation = Situation(clock)
        self._placed = False

    @property
    def status(self) -> str:
        fix = self._situation.position if self._placed else None
        radius = "" if fix is None else f" ± {_distance(fix.radius95_m)}"
        titles = [warning.title for warning in self._situation.warnings.all]
        return "; ".join([f"{self._situation.state}{radius}", *titles])

    def feed(self, record: Record) -> None:
        self._situation.feed(record)
        if isinstance(record, Event) and record.code not in (EventCode.FIXES_STOPPED, EventCode.BEAM_CHANGE):
            _LOG.info("%s", _stamped(record.time_s, ("Warning: " if record.warning else "") + record.text))
        elif isinstance(record, Fix) and record.status == "fix" and not self._placed:
            self._placed = True
            _LOG.info(
                "%s", _stamped(record.time_s, f"There is a fix, within {_distance(record.radius95_m)}.")
            )

    def tick(self) -> None:
        last = self._situation.freshness.last
        if self._placed and last is not None and self._situation.state not in ("fix", "coasting"):
            self._placed = False
            _LOG.info("%s", _stamped(last.time_s, f"Warning: {self._situation.summary}"))

    def close(self) -> None:
        """Every line has been flushed already."""


class _Lines:
    def __init__(self, fixes: TextIO | None, progress: TextIO, clock: Clock, navigates: bool = True) -> None:
        self._navigates = navigates
        self._fixes = fixes
        self._progress = progress
        self._situation = Situation(clock)
        self._progress_s = -math.inf
        self._tenths_read = 0
        self._said_stale = False

    def feed(self, record: Record) -> None:
        self._situation.feed(record)
        match record:
            case Fix():
                if self._said_stale:
                    self._said_stale = False
                    _write(self._progress, record.time_s, "Fixes are coming again.")
                if self._fixes is not None and record.status != "none":
                    _write(self._fixes, record.time_s, _fix_line(record))
            case Event() if record.code != EventCode.FIXES_STOPPED:  # `tick` says that
                _write(self._progress, record.time_s, ("Warning: " if record.warning else "") + record.text)
            case AccessAttempt():
                _write(self._progress, record.time_s, attempt_line(record))
            case ReceiverStatus():
                self._report_progress(record)
                self._report_input(record)

    def _report_input(self, status: ReceiverStatus) -> None:
        tenths = math.floor(10 * (status.input_progress or 0.0))
        if tenths > self._tenths_read:
            self._tenths_read = tenths
            _write(self._progress, status.time_s, f"Read {10 * tenths} % of the recording.")

    def _report_progress(self, status: ReceiverStatus) -> None:
        period_s = _CELLS_PERIOD_S if status.state == "tracking" else _PROGRESS_PERIOD_S
        if self._situation.position or 0 <= status.time_s - self._progress_s < period_s:
            return
        self._progress_s = status.time_s
        cells = [_cell_line(cell) for cell in status.cells if cell.locked]
        summary = "Tracking." if cells and not self._navigates else self._situation.summary
        _write(self._progress, status.time_s, "  ".join([summary, *cells]))

    def tick(self) -> None:
        last = self._situation.position
        if last is not None and self._situation.freshness.stale and not self._said_stale:
            self._said_stale = True
            _write(self._progress, last.time_s, self._situation.summary)

    def close(self) -> None:
        """Every line has been flushed already."""


class _LiveView:
    def __init__(self, console: Console, clock: Clock) -> None:
        self._clock = clock
        self._situation = Situation(clock)
        self._live = Live(console=console, auto_refresh=False)
        self._redraw_due_s = math.inf  # until the first record, the terminal may show the compiler's bar

    def feed(self, record: Record) -> None:
        self._situation.feed(record)
        if self._redraw_due_s == math.inf:
            self._redraw_due_s = -math.inf

    def tick(self) -> None:
        if self._clock() >= self._redraw_due_s:
            self._redraw_due_s = self._clock() + _REDRAW_PERIOD_S
            self._live.start()  # only now, so that what the command says at its start stands above
            self._live.update(_panel(self._situation, ended=False), refresh=True)

    def close(self) -> None:
        self._live.start()
        self._live.update(_panel(self._situation, ended=True))
        self._live.stop()


def _panel(situation: Situation, ended: bool) -> Panel:
    state = "ended" if ended else situation.state
    colour = _COLOURS.get(state, "blue")
    fix, status = situation.position, situation.status
    rows = Table.grid(padding=(0, 2))
    rows.add_column(style="dim", no_wrap=True)
    rows.add_column()
    headline = Text(f" {state.upper()} ", f"bold reverse {colour}")
    rows.add_row("Status", Text.assemble(headline, "  ", _remark(situation, ended)))
    for warning in situation.warnings.all:
        rows.add_row("Warning", Text(warning.title, "bold red"))
    if state == "searching" and status is not None and status.search_progress is not None:
        rows.add_row("Sky", _bar(status.search_progress))
    if status is not None and status.input_progress is not None:
        rows.add_row("Recording", _bar(status.input_progress))
    if fix is not None:
        _add_fix(rows, fix, current=state not in ("stale", "ended"))
    for attempt in situation.attempts:
        colour_of_attempt = "green" if attempt.outcome == "connected" else "dim"
        line = f"{attempt_strip(attempt)} {attempt_line(attempt)}"
        rows.add_row("", Text(printable(line), colour_of_attempt, no_wrap=True, overflow="ellipsis"))
    if status is not None:
        _add_receiver(rows, status)
    events = [
        Text(
            _stamped(event.time_s, event.text),
            "yellow" if event.warning else "dim",
            no_wrap=True,
            overflow="ellipsis",
        )
        for event in list(situation.events)[-_EVENTS_SHOWN:]
    ]
    body = Group(rows, Text(), *events) if events else rows
    return Panel(body, title="ntnfix", title_align="left", border_style=colour, width=100)


def _bar(share: float) -> Text:
    done = round(_BAR_WIDTH * min(1.0, share))
    return Text.assemble(("━" * done, "blue"), ("─" * (_BAR_WIDTH - done), "dim"), f" {100 * share:.0f} %")


def _remark(situation: Situation, ended: bool) -> str:
    fix, age_s = situation.position, situation.age_s
    parts = []
    if fix is not None:
        parts.append(f"stage {fix.stage} at {fix.time_s:.0f} s" + ("" if ended else f", {age_s:.1f} s old"))
    if not ended or fix is None:
        parts.append(printable(situation.explanation))
    return ". ".join(filter(None, parts))


def _add_fix(rows: Table, fix: Fix, current: bool) -> None:
    style = "bold" if current else "dim"
    height = "" if fix.height_m is None else f"  height {fix.height_m:.0f} m"
    rows.add_row("Position" if current else "Last known", Text.assemble((_place(fix), style), height))
    error = "" if fix.error_m is None else f"  true error {_distance(fix.error_m)}"
    rows.add_row("95 % radius", Text.assemble((_distance(fix.radius95_m), style), error))
    if current and fix.prach_formats:
        rows.add_row("Transmit", Text(printable(_access(fix)), "green"))
    elif fix.access is None:
        rows.add_row("Transmit", Text("no PRACH format is safe", "red" if current else "dim"))
    if current and fix.timing_advance_us is not None:
        doppler = "" if fix.uplink_doppler_hz is None else f"  Doppler {fix.uplink_doppler_hz / 1e3:+.2f} kHz"
        rows.add_row("Uplink", Text(f"advance {_advance(fix)}{doppler}"))
    if fix.gnss is not None:
        apart = (
            ""
            if fix.gnss_distance_m is None
            else f", {_distance(fix.gnss_distance_m)} from the satellites' fix"
        )
        rows.add_row("GNSS", Text(fix.gnss + apart, _GNSS_STYLES.get(fix.gnss, "") if current else "dim"))
    if fix.access is not None:
        rows.add_row(
            "Access", Text(access_summary(fix), _ACCESS_STYLES.get(fix.access, "") if current else "dim")
        )


def _add_receiver(rows: Table, status: ReceiverStatus) -> None:
    for cell in sorted(status.cells, key=lambda cell: (not cell.serving, not cell.locked))[:_CELLS_SHOWN]:
        rows.add_row("Serving" if cell.serving else "Neighbour", Text(printable(_cell_line(cell))))
    health = Text(status.state if status.load is None else f"{status.state}  load {100 * status.load:.0f} %")
    health.append(f"  {status.dropped_samples} samples dropped", "yellow" if status.dropped_samples else "")
    if status.bad_messages:
        health.append(f"  {status.bad_messages} bad messages", "yellow")
    if status.jammer:
        health.append(printable(f"  {status.jammer} jammer"), "red")
    rows.add_row("Receiver", health)


def _fix_line(fix: Fix) -> str:
    parts = [f"{fix.status} {fix.stage}", _place(fix), f"± {_distance(fix.radius95_m):>8}"]
    if fix.error_m is not None:
        parts.append(f"error {_distance(fix.error_m):>8}")
    if fix.timing_advance_us is not None:
        parts.append(f"TA {_advance(fix)}")
    return "  ".join(
        [
            *parts,
            _access(fix),
            *([fix.access] if fix.access else []),
            *([f"GNSS {fix.gnss}"] if fix.gnss else []),
        ]
    )


def _cell_line(cell: CellStatus) -> str:
    if not cell.locked:
        return f"PCI {cell.pci}  not locked"
    parts = [f"PCI {cell.pci}"]
    if cell.ssb_index is not None:
        parts.append(f"SSB {cell.ssb_index}")
    if cell.cn0_dbhz is not None:
        parts.append(f"C/N0 {cell.cn0_dbhz:.1f} dB-Hz")
    if cell.doppler_hz is not None:
        parts.append(f"Doppler {cell.doppler_hz / 1e3:+.2f} kHz")
    if cell.cell_identity is not None:
        parts.append(f"cell {cell.network} {cell.cell_identity}")
    if cell.ephemeris_age_s is not None:
        parts.append(f"SIB19 {cell.ephemeris_age_s:.0f} s old")
    return "  ".join(parts)


def _place(fix: Fix) -> str:
    if fix.lat_deg is None or fix.lon_deg is None:
        return "no position"
    north_south, east_west = "S" if fix.lat_deg < 0 else "N", "W" if fix.lon_deg < 0 else "E"
    return f"{abs(fix.lat_deg):.6f} {north_south} {abs(fix.lon_deg):.6f} {east_west}"


def _distance(distance_m: float | None) -> str:
    if distance_m is None:
        return "unknown"
    if distance_m < 1e3:
        return f"{distance_m:.1f} m"
    return f"{distance_m / 1e3:.2f} km" if distance_m < 1e5 else f"{distance_m / 1e3:.0f} km"


def _advance(fix: Fix) -> str:
    bound = "" if fix.timing_advance_95_us is None else f" ± {fix.timing_advance_95_us:.3f}"
    return f"{fix.timing_advance_us:.3f}{bound} us"


def _access(fix: Fix) -> str:
    return f"PRACH {' '.join(fix.prach_formats) or 'none'}" + (", Te_NTN met" if fix.meets_te_ntn else "")


def _stamped(time_s: float, text: str) -> str:
    return f"{time_s:7.1f} s  {printable(text)}"


def _write(stream: TextIO, time_s: float, text: str) -> None:
    encoding = stream.encoding or "utf-8"
    stream.write(_stamped(time_s, text).encode(encoding, "replace").decode(encoding) + "\n")
    stream.flush()

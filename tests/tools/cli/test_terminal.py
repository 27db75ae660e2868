import io

from ntnfix.ntn_core.messages.records import CellStatus, Event, Fix, ReceiverStatus
from ntnfix.ntn_core.messages.uplink import AccessAttempt
from ntnfix.tools.cli.terminal import progress_view, terminal_view
from tests.support.synthetic_run import FakeClock, feed_all, fix_at, run


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def take(self):
        text = self.getvalue()
        self.seek(0)
        self.truncate()
        return text


def test_plain_lines_keep_fixes_apart_from_progress():
    fixes, progress, clock = io.StringIO(), io.StringIO(), FakeClock()
    view = terminal_view(fixes, progress, clock)
    feed_all([view], [*run(0, 8), fix_at(8, -1.5, -2.25, error_m=1234.0, prach_formats=("C2",))])
    assert "Searching the sky: 25 %" in progress.getvalue()
    line = " ".join(fixes.getvalue().split())
    assert line == "8.0 s fix J3 1.500000 S 2.250000 W ± 49.0 m error 1.23 km PRACH C2"

    clock.now_s += 2.75
    view.tick()
    view.tick()
    assert progress.getvalue().count("Fixes have stopped") == 1


def test_without_a_position_the_cell_and_the_reason_are_shown(capsys):
    records = [
        Event(1, "no_sib19", "No SIB19 has come", warning=True),
        Event(1, "clock_step", "The clock stepped", warning=True),
        Fix(1, "none", "J0"),
        ReceiverStatus(2, "tracking", (CellStatus(7, True, True, 2, 71.5, -12.5e3),), input_progress=0.31),
        fix_at(3),
    ]
    feed_all([progress_view()], records)
    output = capsys.readouterr()
    assert output.out == ""
    assert output.err.count("No SIB19 has come") == 1
    assert "with no position.  PCI 7  SSB 2  C/N0 71.5 dB-Hz  Doppler -12.50 kHz" in output.err
    assert "30 % of the recording" in output.err


def test_plain_lines_survive_an_ascii_stream():
    stream = io.TextIOWrapper(io.BytesIO(), "ascii")
    terminal_view(stream).feed(fix_at(1))
    assert b"41.390000 N" in stream.buffer.getvalue()


def test_live_view_withdraws_the_position_and_keeps_text_as_text(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    screen, clock = Terminal(), FakeClock()
    view = terminal_view(screen, clock=clock)
    feed_all([view], [*run(0, 300), Event(299, "odd", "[/bold] \x1b]0;title\x07")])
    view.tick()
    shown = screen.take()
    assert all(part in shown for part in ("FIX", "41.3", "PRACH C2 C0", "true error", "Neighbour", "[/bold]"))
    assert "\x1b]" not in shown

    clock.now_s += 2.75
    view.tick()
    shown = screen.take()
    assert "STALE" in shown and "Last known" in shown and "PRACH C2" not in shown

    view.feed(fix_at(300, prach_formats=("C2",)))
    view.close()
    shown = screen.take()
    assert "ENDED" in shown and "PRACH C2" not in shown


def test_each_preamble_is_shown_against_the_bound(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    records = [
        AccessAttempt(1.7, 1, 7, "C2", 5, -32.0, 8.3, 40.0, "no_answer"),
        fix_at(2, access="probing", access_attempts=1),
    ]
    screen, lines = Terminal(), io.StringIO()
    live = terminal_view(screen)
    feed_all([live, terminal_view(lines, lines)], records)
    live.close()

    assert "██━━━━━━━━━━━━━━" in screen.take()
    assert "Preamble 1 at -32.00 us, bound ± 40.00 us: no answer." in lines.getvalue()
    assert lines.getvalue().endswith("probing\n")

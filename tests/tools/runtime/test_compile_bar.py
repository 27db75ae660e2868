import io
import sys

from ntnfix.ntn_core.kernels.progress import PROGRESS_LOG, report_progress
from ntnfix.tools.runtime.compile_bar import CompileBar, send_progress_to


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown_on(stream, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(sys, "__stderr__", stream)
    monkeypatch.setattr(PROGRESS_LOG, "handlers", [])
    send_progress_to(CompileBar())
    for compiled in range(51):
        report_progress(compiled, 100, busy=compiled < 50)
    return stream.getvalue()


def test_a_terminal_gets_a_bar_that_is_erased_at_the_end(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    shown = shown_on(Terminal(), monkeypatch)

    assert "Compiling" in shown and " 50%" in shown
    assert shown.endswith("\x1b[2K") and sys.stderr is sys.__stderr__


def test_a_log_gets_a_few_whole_lines(monkeypatch):
    assert [line[-3:] for line in shown_on(io.StringIO(), monkeypatch).splitlines()] == ["20%", "40%"]

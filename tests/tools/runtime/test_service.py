import logging
import re
import subprocess
import sys
import tomllib
from pathlib import Path
from textwrap import dedent

from ntnfix.tools.cli.main import build_parser
from ntnfix.tools.runtime.config import validated
from ntnfix.tools.runtime.exits import printable
from ntnfix.tools.runtime.service import RepeatFilter
from tests.support.processes import program
from tests.support.synthetic_run import FakeClock

MANUAL = (Path(__file__).parents[3] / "docs/service.md").read_text()


def block(language):
    return dedent(re.search(f"```{language}\n(.*?) *```", MANUAL, re.S)[1])


def test_systemd_accepts_the_manuals_unit_and_ntnfix_its_command(tmp_path):
    unit = tmp_path / "ntnfix.service"
    unit.write_text(block("ini").replace("/opt/ntnfix/bin/ntnfix", sys.executable))
    done = subprocess.run([program("systemd-analyze"), "verify", unit], capture_output=True, text=True)

    assert (done.returncode, "ntnfix" in done.stdout + done.stderr) == (0, False), done.stderr
    arguments = build_parser().parse_args(re.search("ExecStart=(.*)", block("ini"))[1].split()[1:])
    assert vars(arguments)["outputs.service"]
    assert validated(tomllib.loads(block("toml"))).outputs.max_mb == 2000


def test_a_warning_that_keeps_coming_is_counted_and_shown_again_after_a_lull(caplog):
    log, repeats = logging.getLogger("test"), RepeatFilter(clock := FakeClock())
    caplog.handler.addFilter(repeats)
    for second in range(3000):
        if second < 1200 or second == 2999:
            log.warning("Lost %d samples.", second)
        if second == 700:
            log.warning("Something else.")
        clock.now_s += 1
        repeats.summarise()
    caplog.handler.removeFilter(repeats)

    assert caplog.messages == [
        *(f"Lost {second} samples." for second in range(3)),
        "Repeated 597 more times in 600 s, lastly: Lost 599 samples.",
        "Something else.",
        "Repeated 600 more times in 600 s, lastly: Lost 1199 samples.",
        "Lost 2999 samples.",
    ]


def test_control_characters_are_spelt_out_and_letters_are_not():
    assert printable("é°\x1b]0;x\x07\r\n\x9b\u202e") == r"é°\x1b]0;x\x07\r\n\x9b\u202e"

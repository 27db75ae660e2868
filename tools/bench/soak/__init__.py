"""A service left alone for a day of signal, while it is killed, starved of disk and cut off."""

import json
import shutil
import subprocess
import sys
from collections.abc import Iterator

from ntnfix.ntn_core.errors import InputError
from ntnfix.tools.bench.result import Result, require

_DAY_S, _SHORT_S = 86_400, 3_600
_ROUNDS, _SHORT_ROUNDS = 3, 1


def run(long: bool) -> Iterator[Result]:
    """Run it in a mount namespace of its own, where it may mount a small disk."""
    for program in ("unshare", "mount", "logrotate"):
        if shutil.which(program) is None:
            raise InputError(f"the soak needs the program {program} on the PATH")
    arguments = (_DAY_S, _ROUNDS) if long else (_SHORT_S, _SHORT_ROUNDS)
    command = [sys.executable, "-P", "-m", f"{__name__}.campaign", *map(str, arguments)]
    done = subprocess.run(
        ["unshare", "--map-root-user", "--mount", *command], stdout=subprocess.PIPE, text=True
    )
    require(done.returncode == 0, f"the soak ended with status {done.returncode}")
    return (Result(**json.loads(line)) for line in done.stdout.splitlines())

"""The entry point of a supervised process: `python -m ntnfix.tools.runtime.worker ROLE`.

Its job is one line of JSON on standard input, and is all that it ever learns. When that pipe closes,
the supervisor has gone, however it died, and the worker follows.
"""

import json
import os
import signal
import sys
import threading
import time
from typing import Any

from ntnfix.tools.runtime.compile_bar import send_progress_to_supervisor
from ntnfix.tools.runtime.exits import DONE, FAILED, guarded

_GRACE_S = 3.0


def _stop_with_the_supervisor() -> None:
    while os.read(0, 1):
        pass
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(_GRACE_S)
    os._exit(FAILED)


def _read_job() -> dict[str, Any]:
    line = sys.stdin.readline()
    if not line:
        raise KeyboardInterrupt
    threading.Thread(target=_stop_with_the_supervisor, daemon=True).start()
    return json.loads(line)


def _source() -> None:
    from ntnfix.ntn_core.messages.codec import from_map
    from ntnfix.sim_source.process import SourceJob, run_source

    run_source(from_map(SourceJob, _read_job()), supervised=True)


def _rx() -> None:
    from ntnfix.ntn_core.messages.codec import from_map
    from ntnfix.rx.process import ReceiverJob, run_receiver

    run_receiver(from_map(ReceiverJob, _read_job()), supervised=True)


def _nav() -> None:
    from ntnfix.nav.process import NavigatorJob, run_navigator
    from ntnfix.ntn_core.messages.codec import from_map

    run_navigator(from_map(NavigatorJob, _read_job()), supervised=True)


def _work() -> int:
    send_progress_to_supervisor()
    try:
        {"source": _source, "rx": _rx, "nav": _nav}[sys.argv[1]]()
    except KeyboardInterrupt:
        return FAILED  # stopped before its input ended, which the supervisor must hear of
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
    return DONE


if __name__ == "__main__":
    sys.exit(guarded(_work))

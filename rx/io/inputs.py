"""Opens whatever INPUT names: a recording, a SoapySDR radio or a ZeroMQ endpoint."""

import logging
import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.messages.sockets import is_endpoint
from ntnfix.rx.io import overrides, source_link
from ntnfix.rx.io.base import FrontEnd
from ntnfix.rx.io.files import Recording, open_recording
from ntnfix.rx.io.files.file_input import FileFrontEnd
from ntnfix.rx.io.files.pipe import is_pipe, open_pipe
from ntnfix.rx.io.journal.recorded_batches import open_replay
from ntnfix.rx.io.radio.gnuradio import GnuRadioStream
from ntnfix.rx.io.radio.live_stream import LiveFrontEnd, captured
from ntnfix.rx.io.radio.senders import Sender
from ntnfix.rx.io.radio.soapy.devices import PREFIX
from ntnfix.rx.io.radio.soapy.radio import RadioStream
from ntnfix.rx.io.settings import InputSettings, PointingSettings
from ntnfix.rx.io.supply import SilenceWatch
from ntnfix.rx.io.tuning import advice_on_inversion, tuning_for

_log = logging.getLogger(__name__)

_TRY_S = 0.5  # design choice: two greetings
_PATIENCE_S = 2.0  # design choice: a user who has seen nothing for this long wants to know why


def is_live(name: str) -> bool:
    return name.startswith(PREFIX) or is_endpoint(name)


def open_front_end(name: str, settings: InputSettings, wait_s: float | None = None) -> FrontEnd:
    """Open an input for the receiver. An endpoint is awaited for `wait_s`; None is for ever."""
    if name.startswith(PREFIX):
        overrides.warn_of_unused(name, settings, overrides.UNUSED_BY_RADIO)
        overrides.warn_of_overrides(name, settings, None, None)
        return LiveFrontEnd(RadioStream(name.removeprefix(PREFIX), settings), settings.antenna)
    if is_endpoint(name):
        return _connect(name, settings, wait_s)
    if is_pipe(name):
        raise InputError("only scan and sib read a pipe; give a file, or a radio as soapy:driver=...")
    if "://" in name:
        raise InputError(f"{name} is no input that ntnfix knows; an endpoint begins with tcp:// or ipc://")
    if replay := open_replay(Path(name), settings):
        overrides.warn_of_unused(name, settings, overrides.UNUSED_BY_REPLAY)
        return replay
    return FileFrontEnd(open_recording(name, settings))


def capture(name: str, settings: InputSettings, duration_s: float, pipe_s: float | None = None) -> Recording:
    """Return a file, a pipe's first `pipe_s`, or `duration_s` of a live input, wherever it points."""
    if is_pipe(name):
        return open_pipe(name, settings, pipe_s)
    if not is_live(name):
        return open_recording(name, settings)
    unsteered = settings.model_copy(update={"antenna": PointingSettings()})
    with closing(open_front_end(name, unsteered, settings.radio.timeout_s)) as front_end:
        recording = captured(name, front_end, duration_s, settings.radio.timeout_s)
    recording.inversion_advice = advice_on_inversion(
        tuning_for(settings.center_frequency_hz, settings), settings
    )
    return recording


def recorded_settings(name: str) -> dict[str, Any]:
    """Return the tables with which one of our own recordings was made; none for any other input."""
    try:
        replay = None if is_live(name) else open_replay(Path(name), InputSettings())
    except InputError:
        return {}  # opening it for its samples, with the user's flags, will say what is wrong
    if replay is None:
        return {}
    with closing(replay):
        return replay.recorded_settings


def _connect(endpoint: str, settings: InputSettings, wait_s: float | None) -> FrontEnd:
    """Our own source answers a greeting; GNU Radio just sends; a virtual radio answers a request."""
    began_s, told = time.monotonic(), False
    with ExitStack() as undo:
        sender = undo.enter_context(closing(Sender(endpoint, settings.virtual_radio.uplink)))
        while not sender.is_heard(0.05):
            if (source := source_link.connect(endpoint, _TRY_S)) is not None:
                overrides.warn_of_unused(endpoint, settings, overrides.UNUSED_BY_SIMULATOR)
                return source
            waited_s = time.monotonic() - began_s
            if wait_s is not None and waited_s > wait_s and not sender.is_heard(0.0):
                raise InputError(f"no samples came from {endpoint} within {wait_s:g} s")
            if waited_s > _PATIENCE_S and not told:
                _log.info("Waiting for samples from %s.", endpoint)
                told = True
        overrides.warn_of_unused(endpoint, settings, overrides.UNUSED_BY_SENDER)
        silence = SilenceWatch(endpoint, settings.radio.timeout_s)
        front_end = LiveFrontEnd(GnuRadioStream(sender, settings), settings.antenna, silence)
        undo.pop_all()
    return front_end

"""IQ files in the forms in which people have them, read piece by piece."""

from ntnfix.rx.frontends.recordings.opening import open_recording
from ntnfix.rx.frontends.recordings.recording import Recording

__all__ = ["Recording", "open_recording"]

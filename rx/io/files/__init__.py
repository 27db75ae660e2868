"""IQ files in the forms in which people have them, read piece by piece."""

from ntnfix.rx.io.files.formats import open_recording
from ntnfix.rx.io.files.recording import Recording

__all__ = ["Recording", "open_recording"]

"""Recordings as people save them: raw, WAV, SigMF, NumPy and text. docs/formats.md is the manual."""

from radio.files.contents import Layout
from radio.files.formats import open_recordings
from radio.files.recording import Recording

__all__ = ["Layout", "Recording", "open_recordings"]

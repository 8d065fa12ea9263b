"""Recordings: append-only segments that hold everything, and an index that can be rebuilt from them."""

from basestation.recording.reader import Camera, Recording
from basestation.recording.recorder import Recorder, StorageFullError
from basestation.recording.timeline import Activity, Span

__all__ = ["Activity", "Camera", "Recorder", "Recording", "Span", "StorageFullError"]

"""Recordings: append-only segments that hold everything, and an index that can be rebuilt from them."""

from basestation.recording.reader import RecordedCamera, Recording
from basestation.recording.timeline import Activity, TimeSpan
from basestation.recording.writing.recorder import Recorder, StorageFullError

__all__ = ["Activity", "RecordedCamera", "Recorder", "Recording", "StorageFullError", "TimeSpan"]

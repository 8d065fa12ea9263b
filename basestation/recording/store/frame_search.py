"""Finds frames by their times, without decoding, however long the gaps between them are."""

from collections.abc import Sequence

from basestation.recording.reader import Recording

NEAR_MS = 250
_LONGEST_HOLD_MS = 60_000


def next_frame(recording: Recording, camera: int, from_ms: int) -> int | None:
    """The first at or after that time."""
    return next(recording.frame_times(camera, from_ms), None)


def previous_frame(recording: Recording, camera: int, before_ms: int) -> int | None:
    """The last before that time."""
    low, high, last = 0, before_ms, None
    middle = max(0, before_ms - NEAR_MS)  # where it usually is
    while low < high:  # nothing lies from `high` on
        found = next(recording.frame_times(camera, middle, high), None)
        if found is None:
            high = middle
        elif high - found <= NEAR_MS:
            return max(recording.frame_times(camera, found, high), default=found)
        else:
            low, last = found + 1, found
        middle = (low + high) // 2
    return last


def nearest_frame(recording: Recording, camera: int, at_ms: int) -> int | None:
    """Not the last one before, or a camera that captured a millisecond later would be a frame behind."""
    near = recording.frame_times(camera, at_ms - NEAR_MS, at_ms + NEAR_MS)
    return min(near, key=lambda time: abs(time - at_ms), default=None)


def shown_frame(recording: Recording, camera: int, at_ms: int) -> int | None:
    """The frame that playback shows at that instant. None in a gap."""
    if (nearest := nearest_frame(recording, camera, at_ms)) is not None:
        return nearest
    # A slow camera's picture stands until its next one is due.
    last = previous_frame(recording, camera, at_ms)
    if last is None or at_ms - last > _LONGEST_HOLD_MS:
        return None
    earlier = previous_frame(recording, camera, last)
    other = next_frame(recording, camera, at_ms) if earlier is None else earlier
    return last if other is not None and at_ms - last < 1.5 * abs(last - other) else None


def step(recording: Recording, cameras: Sequence[int], at_ms: int, direction: int) -> int:
    """One frame on or back from what is shown at that instant. At the recording's end, the shown one.

    It follows the first camera whose video runs there, or else goes to the closest frame of any.
    """
    candidates, standing = [], []
    for camera in cameras:
        shown = shown_frame(recording, camera, at_ms)
        since = at_ms if shown is None else shown
        if direction > 0:
            found = next_frame(recording, camera, since + 1)
        else:
            found = previous_frame(recording, camera, since)
        if shown is not None:
            if found is not None and abs(found - shown) <= NEAR_MS:
                return found
            standing.append(shown)
        if found is not None:
            candidates.append(found)
    return min(candidates or standing or [at_ms], key=lambda time: abs(time - at_ms))

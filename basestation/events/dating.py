"""How late a camera may date its video, when site time has been set back under it."""

from collections.abc import Iterable


class FormerTimes:
    """A camera keeps the old time until it has joined again, and may deliver that video much later."""

    def __init__(self) -> None:
        self._lead_ms: dict[int, int] = {}  # how far each is ahead, until it joins again
        self._reached_ms: dict[int, int] = {}  # where its former time had got to by then

    def stepped(self, cameras: Iterable[int], step_ms: int) -> None:
        """`cameras` are those that have been on site time."""
        self._lead_ms |= {camera: self._lead_ms.get(camera, 0) - step_ms for camera in cameras}

    def joined(self, camera: int, site_ms: int) -> None:
        if camera in self._lead_ms:
            self._reached_ms[camera] = self.latest_ms(camera, site_ms)
            del self._lead_ms[camera]

    def latest_ms(self, camera: int, site_ms: int) -> int:
        """The latest time that the camera can have had from this base."""
        return max(site_ms, site_ms + self._lead_ms.get(camera, 0), self._reached_ms.get(camera, 0))

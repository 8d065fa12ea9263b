"""A Raspberry Pi camera module, through picamera2. Written from its source; it has not run on a board."""

import concurrent.futures
import importlib
import logging
import threading
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any

from node_agent.capture.conversion.convert import fit
from node_agent.capture.live.phase import PhaseLock
from node_agent.capture.source import Capture
from node_agent.capture.timeline import DEFAULT_RATE
from shared_proto.errors import OverhearError
from shared_proto.media.picture import Picture, Plane, from_planes

log = logging.getLogger(__name__)

DEFAULT_SIZE = (640, 360)
CAPTURE_TIMEOUT_S = 2.0
SETTLE_S = 2  # for exposure and white balance, before they are locked
RETRY_S = 1.0
# Each reopening can leak contiguous memory, which only a new process or a reboot returns.
MAX_REOPENINGS = 3
_BINNED_RATE = 40  # each of Raspberry Pi's modules reaches this in its binned mode
_LOCKED_CONTROLS = ("ExposureTime", "AnalogueGain", "ColourGains")
_FAULTS = (RuntimeError, OSError, concurrent.futures.TimeoutError, concurrent.futures.CancelledError)


def unpadded(array: Plane, width: int, height: int) -> Picture:
    """picamera2's YUV420 array has rows of the stride's length, and two chroma rows in each of those."""
    chroma = array[height:].reshape(2, height // 2, array.shape[1] // 2)[..., : width // 2]
    return from_planes(array[:height, :width], chroma[0], chroma[1])


class PiCameraSource:
    """Must work when opened. Later it reopens a camera that stops, and raises if that does not help."""

    live = True

    def __init__(
        self,
        index: int,
        size: tuple[int, int] | None,
        rate: Fraction | None,
        lock_exposure: bool = False,
        upside_down: bool = False,
    ) -> None:
        self.width, self.height = size or DEFAULT_SIZE
        self.rate = rate or DEFAULT_RATE
        self.frame_count: int | None = None
        self.origin_us = 0  # the first frame's exposure, on the monotonic clock
        self.grid_offset_us: int | None = None  # set by the node: the frame grid's clock minus that clock
        self._index, self._lock_exposure, self._upside_down = index, lock_exposure, upside_down
        self._locked: dict[str, Any] = {}
        self._phase = PhaseLock(self.rate)
        self._closed, self._in_use = threading.Event(), threading.Lock()
        self._camera: Any = None
        try:
            self._open()
            self._capture()
        except _FAULTS as error:
            self._release()
            raise OverhearError(f"picamera: {_cause(error)}") from error
        except OverhearError:
            self._release()
            raise

    @property
    def skew_us(self) -> int | None:
        """How far the last frame was exposed from its place on the shared grid."""
        return self._phase.skew_us

    def frames(self) -> Iterator[Capture]:
        count, last_us = 0, -1
        while captured := self._next():
            picture, metadata = captured
            exposed_us = metadata["SensorTimestamp"] // 1000
            if count == 0:
                self.origin_us = exposed_us
            count += 1
            with self._in_use:
                if self._camera is not None:
                    self._steer(exposed_us, metadata, settled=count > SETTLE_S * self.rate)
            last_us = max(last_us + 1, exposed_us - self.origin_us)
            yield Capture(picture, last_us)

    def close(self) -> None:
        self._closed.set()
        with self._in_use:
            self._release()

    def _next(self) -> tuple[Picture, dict[str, Any]] | None:
        for attempt in range(MAX_REOPENINGS + 1):
            if self._closed.wait(RETRY_S if attempt else 0):
                return None
            with self._in_use:
                try:
                    if self._camera is None and not self._closed.is_set():
                        self._open()
                    return None if self._closed.is_set() else self._capture()
                except (*_FAULTS, OverhearError) as error:
                    cause = _cause(error)
                    log.warning("picamera: %s", cause)
                    self._release()
        raise OverhearError(f"picamera: {cause}")

    def _open(self) -> None:
        try:
            picamera2, libcamera = (importlib.import_module(name) for name in ("picamera2", "libcamera"))
        except (ImportError, ValueError) as error:  # ValueError: built for another numpy
            raise OverhearError(
                f"picamera2 does not load ({str(error).splitlines()[0]}); install python3-picamera2 and numpy"
                " with apt, and make the environment with --system-site-packages"
            ) from error
        if self._index >= len(picamera2.Picamera2.global_camera_info()):
            raise OverhearError("no camera module was found; power off and reseat both ends of its ribbon")
        self._camera = camera = picamera2.Picamera2(self._index)
        duration_us = round(1_000_000 / self.rate)
        # Left alone, the matrix would depend on the size. This is the one that all pictures have.
        colour_space = libcamera.ColorSpace.Smpte170m()
        camera.configure(
            camera.create_video_configuration(
                main={"format": "YUV420", "size": (self.width, self.height)},
                sensor=self._sensor_mode(*camera.sensor_resolution),
                transform=libcamera.Transform(hflip=self._upside_down, vflip=self._upside_down),
                colour_space=colour_space,
                controls={"FrameDurationLimits": (duration_us, duration_us), **self._locked},
            )
        )
        self._delivered_size = camera.camera_configuration()["main"]["size"]
        if str(delivered := camera.camera_configuration()["colour_space"]) != str(colour_space):
            log.warning("picamera: it gives %s, not %s; colours will be off", delivered, colour_space)
        self._shortest_us, self._longest_us = camera.camera_controls["FrameDurationLimits"][:2]
        if not self._shortest_us <= duration_us <= self._longest_us:
            raise OverhearError(
                f"at {self.width}x{self.height} this camera gives {1e6 / self._longest_us:.2g} to"
                f" {1e6 / self._shortest_us:.1f} frames/s, not {float(self.rate):g}"
            )
        camera.start()

    def _sensor_mode(self, width: int, height: int) -> dict[str, tuple[int, int]]:
        """Left alone, picamera2 takes the mode nearest in size, which is often a crop of the sensor.

        That would shrink what neighbours have in common. The 2x2 binned mode sees all that the lens does.
        """
        suffices = self.width <= width // 2 and self.height <= height // 2 and self.rate <= _BINNED_RATE
        return {"output_size": (width // 2, height // 2)} if suffices else {}

    def _capture(self) -> tuple[Picture, dict[str, Any]]:
        # The first frame comes only after the pipeline has dropped a few.
        request = self._camera.capture_request(wait=CAPTURE_TIMEOUT_S + 10 / float(self.rate))
        try:
            array, metadata = request.make_array("main"), request.get_metadata()
        finally:
            request.release()
        return fit(unpadded(array, *self._delivered_size), self.width, self.height), metadata

    def _steer(self, exposed_us: int, metadata: dict[str, Any], settled: bool) -> None:
        if self._lock_exposure and settled and not self._locked:
            offered = self._camera.camera_controls  # a monochrome sensor has no colour gains
            self._locked = {
                key: metadata[key] for key in _LOCKED_CONTROLS if key in offered and key in metadata
            }
            self._camera.set_controls(self._locked)
        if self.grid_offset_us is not None:
            wanted_us = self._phase.next_duration_us(exposed_us + self.grid_offset_us)
            duration_us = max(self._shortest_us, min(self._longest_us, wanted_us))
            self._camera.set_controls({"FrameDurationLimits": (duration_us, duration_us)})

    def _release(self) -> None:
        camera, self._camera = self._camera, None
        if camera is not None:
            # In this order: stop() would queue behind the capture that never came.
            for step in (camera.cancel_all_and_flush, camera.stop, camera.close):
                with suppress(*_FAULTS):
                    step()


def _cause(error: BaseException) -> str:
    if isinstance(error, concurrent.futures.TimeoutError):
        return "the camera sends no frames; check its ribbon, and keep that short"
    if isinstance(error, OverhearError):
        return str(error)
    return f"the camera does not start ({error.__cause__ or error}); another program may be using it"

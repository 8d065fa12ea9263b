"""Opens the camera that node.toml names."""

from node_agent.capture import Source, open_source
from node_agent.capture.live.picamera import DEFAULT_SIZE, PiCameraSource
from node_agent.capture.timeline import DEFAULT_RATE
from overhear.config.node import CameraSection


def open_camera(camera: CameraSection) -> Source:
    kind, _, number = camera.source.partition(":")
    if kind == "picamera":
        index = int(number or 0)
        return PiCameraSource(index, camera.size, camera.fps, camera.lock_exposure, camera.upside_down)
    if kind == "scene":
        from overhear.scene import SceneSource  # a real camera never needs it

        index = int(number)
        return SceneSource(index, max(4, index + 1), camera.size or DEFAULT_SIZE, camera.fps or DEFAULT_RATE)
    return open_source(camera.source, size=camera.size, rate=camera.fps)

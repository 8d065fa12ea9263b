"""Prometheus metrics."""

from collections.abc import Callable, Iterator

from fastapi import APIRouter, Response
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from basestation.web.context import Context, Shared
from basestation.web.models import Camera

router = APIRouter(tags=["site"])

_PER_CAMERA: list[tuple[type[Gauge] | type[Counter], str, str, Callable[[Camera], float | None]]] = [
    (Gauge, "online", "Whether the camera is connected.", lambda camera: camera.online),
    (Gauge, "overhearing", "Whether it can overhear.", lambda camera: camera.online and not camera.hearing),
    (Counter, "frames", "Frames stored.", lambda camera: camera.frames),
    (Counter, "inter_view_frames", "Frames coded against a neighbour.", lambda c: c.inter_view_frames),
    (Counter, "air_bytes", "Bytes on the air, both ways.", lambda camera: camera.air_bytes),
    (Gauge, "loss_ratio", "Datagrams lost on the way to the base.", lambda camera: camera.loss),
    (Gauge, "qp", "The quantiser in use.", lambda camera: camera.qp),
    (
        Gauge,
        "last_frame_timestamp_seconds",
        "When the newest stored frame was captured.",
        lambda camera: camera.last_frame_ms and camera.last_frame_ms / 1000,
    ),
]


class _SiteCollector(Collector):
    def __init__(self, context: Context) -> None:
        self._context = context

    def collect(self) -> Iterator[Metric]:
        site, hub = self._context.site(), self._context.hub
        cameras = [(camera, [str(camera.id), camera.name]) for camera in site.cameras if not camera.revoked]
        labels = ["camera", "name"]
        for kind, name, about, read in _PER_CAMERA:
            family = kind(f"overhear_camera_{name}", about, labels=labels)
            for camera, own in cameras:
                if (value := read(camera)) is not None:
                    family.add_metric(own, value)
            yield family

        saving = Gauge(
            "overhear_camera_saving_ratio", "Air saved by overhearing.", labels=[*labels, "source"]
        )
        health = Gauge("overhear_camera_health", "Figures from the node's report.", labels=[*labels, "item"])
        for camera, own in cameras:
            if camera.saving is not None:
                saving.add_metric(
                    [*own, "measured" if camera.saving_measured else "estimated"], camera.saving
                )
            for item, reported in camera.health.items():
                if not isinstance(reported, str):
                    health.add_metric([*own, item], reported)
        dropped = Counter("overhear_dropped_datagrams", "Datagrams refused.", labels=["cause"])
        for cause, count in site.dropped.items():
            dropped.add_metric([cause], count)
        yield from (saving, health, dropped)

        yield Gauge("overhear_air_bits_per_second", "Air used by all cameras.", site.bit_rate)
        if site.budget:
            yield Gauge("overhear_budget_bits_per_second", "The limit on that.", site.budget)
        if site.saving_over_rtsp is not None:
            about = "Air saved against ordinary H.264 streams of equal quality, from samples."
            yield Gauge("overhear_saving_over_rtsp_ratio", about, site.saving_over_rtsp)
        yield Gauge("overhear_alerts", "Things that are wrong now.", len(site.alerts))
        yield Gauge("overhear_recording_bytes", "The recording's size.", self._context.recording.size_bytes())
        yield Gauge("overhear_viewers", "Live connections.", len(hub.viewers))
        yield Gauge("overhear_viewer_encoders", "Encoders that serve them.", hub.encoders)
        yield Counter("overhear_viewer_skips", "Times that a slow viewer skipped ahead.", hub.skips)


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def metrics(shared: Shared) -> Response:
    """Prometheus's text format."""
    registry = CollectorRegistry()
    registry.register(_SiteCollector(shared))
    ProcessCollector(registry=registry)
    return Response(generate_latest(registry), media_type="text/plain; version=0.0.4; charset=utf-8")

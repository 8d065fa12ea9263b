"""Describes the base's core as a SiteStatus."""

from collections.abc import Mapping

from basestation.camera import CameraState
from basestation.core import BaseCore
from basestation.events.supervision import cut_off_by
from basestation.status import CameraStatus, SiteStatus
from shared_proto.radio.hearing import Hearing

_DROPPED = "forged", "replayed", "malformed", "unknown", "stale"


def snapshot(core: BaseCore, now: float, revoked: Mapping[int, str] | None = None) -> SiteStatus:
    planner = core.planner
    cameras = [_camera(core, camera, now) for camera in core.cameras.values()]
    cameras += [
        CameraStatus(i, name, online=False, revoked=True, last_frame_ms=core.recorded.get(i))
        for i, name in (revoked or {}).items()
    ]
    limits = [(camera.link.congestion.limit, camera) for camera in core.cameras.values() if camera.online]
    carried = sum(limit or camera.link.air.rate(now) for limit, camera in limits)
    return SiteStatus(
        now_ms=core.clock.site_ms(now),
        cameras=tuple(sorted(cameras, key=lambda camera: camera.id)),
        planner=planner.name,
        order=planner.current.order,
        overlap=planner.scenes.known_among(core.cameras),
        bit_rate=sum(camera.bit_rate for camera in cameras),
        budget=core.director.budget,
        link_limit=round(8 * carried) if any(limit for limit, _ in limits) else None,
        dropped={cause: core.authenticator.dropped[cause] for cause in _DROPPED},
        budget_fill=core.director.fill,
        alerts=tuple(core.alerts.shown().values()),
        clock=core.clock.status(),
    )


def _camera(core: BaseCore, camera: CameraState, now: float) -> CameraStatus:
    planner, hearing = core.planner, camera.reports.listening.hearing
    ancestors = planner.current.ancestors(camera.id)
    mesh = core.mesh
    report = mesh.reports.get(camera.id)
    reference = core.director.reference_in_use(camera)
    saving = None if reference is None else camera.stored.usage.saving(reference)
    status = CameraStatus(
        id=camera.id,
        name=camera.name,
        online=camera.online,
        mode=camera.mode.name,
        width=camera.reports.stream_info.width if camera.reports.stream_info else 0,
        height=camera.reports.stream_info.height if camera.reports.stream_info else 0,
        fps=camera.fps,
        last_frame_ms=camera.stored.last_frame_ms,
        frames=camera.stored.frames,
        inter_view_frames=camera.stored.inter_view_frames,
        air_bytes=camera.link.air.total,
        bit_rate=8 * camera.link.air.rate(now),
        qp=camera.reports.qp,
        priority=camera.settings.priority,
        references=() if reference is None else (reference,),
        group=ancestors[-1] if ancestors else camera.id,
        hearing="" if hearing is Hearing.OK else hearing.reason,
        hears={other: 1 - percent / 100 for other, percent in camera.reports.listening.losses},
        loss=camera.link.session.meter.loss if camera.link.session else 0.0,
        route=mesh.relays_of(camera.id) if camera.online else camera.link.route,
        cut_off_by=relay.id if (relay := cut_off_by(camera, core.cameras)) else None,
        links={other: percent / 100 for other, percent in report.links} if report else {},
        saving=saving,
        saving_measured=saving is not None,
        rtsp=camera.stored.usage.rtsp_rates(camera.link.hops, now),
        health=camera.reports.health,
        settings=camera.own_settings.effective(camera.settings).values(),
        own_settings=camera.own_settings.status(camera.settings),
    )
    for controller in core.modes:
        status = controller.describe(camera, status)
    return status

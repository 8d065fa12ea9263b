"""Describes the base's core as a SiteStatus."""

from collections.abc import Mapping

from basestation.camera import CameraState
from basestation.core import BaseCore
from basestation.events.supervision import cut_off_by
from basestation.status import CameraStatus, SiteStatus
from shared_proto.radio.hearing import Hearing

_DROPPED = "forged", "replayed", "malformed", "unknown", "stale"


def snapshot(core: BaseCore, now: float, revoked: Mapping[int, str] | None = None) -> SiteStatus:
    planner = core.director.planner
    cameras = [_camera(core, camera, now) for camera in core.cameras.values()]
    cameras += [
        CameraStatus(i, name, online=False, revoked=True, last_frame_ms=core.recorded.get(i))
        for i, name in (revoked or {}).items()
    ]
    limits = [(camera.congestion.limit, camera) for camera in core.cameras.values() if camera.online]
    carried = sum(limit or camera.air.rate(now) for limit, camera in limits)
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
        alerts=tuple(core.alerts.standing.values()),
        clock=core.clock.status(),
    )


def _camera(core: BaseCore, camera: CameraState, now: float) -> CameraStatus:
    planner, hearing = core.director.planner, camera.listening.hearing
    ancestors = planner.current.ancestors(camera.id)
    mesh = core.director.mesh
    report = mesh.reports.get(camera.id)
    reference = core.director.reference_in_use(camera)
    saving = None if reference is None else camera.usage.saving(reference)
    return CameraStatus(
        id=camera.id,
        name=camera.name,
        online=camera.online,
        mode=camera.settings.mode.name.lower(),
        width=camera.stream_info.width if camera.stream_info else 0,
        height=camera.stream_info.height if camera.stream_info else 0,
        fps=camera.fps,
        last_frame_ms=camera.last_frame_ms,
        frames=camera.frames,
        inter_view_frames=camera.inter_view_frames,
        air_bytes=camera.air.total,
        bit_rate=8 * camera.air.rate(now),
        qp=camera.qp,
        priority=camera.settings.priority,
        references=() if reference is None else (reference,),
        group=ancestors[-1] if ancestors else camera.id,
        hearing="" if hearing is Hearing.OK else hearing.reason,
        hears={other: 1 - percent / 100 for other, percent in camera.listening.losses},
        loss=camera.session.meter.loss if camera.session else 0.0,
        route=mesh.relays_of(camera.id) if camera.online else camera.route,
        cut_off_by=relay.id if (relay := cut_off_by(camera, core.cameras)) else None,
        links={other: percent / 100 for other, percent in report.links} if report else {},
        saving=saving,
        saving_measured=saving is not None,
        rtsp=camera.usage.rtsp_rates(camera.hops, now),
        originals=core.refinements.kept(camera),
        health=camera.health | camera.findings.get(camera.settings.mode, {}),
        settings=camera.settings.values(),
    )

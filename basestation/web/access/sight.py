"""What a caller may learn. A viewer who is limited to some cameras gets only what derives from those.

Of the site as a whole, the rules list what is shown, so that a new field or kind of event starts hidden.
"""

from collections.abc import Iterable
from dataclasses import replace

from basestation.status import CameraStatus, Notice, SiteStatus
from basestation.web.access.accounts import Identity
from shared_proto.wire.hello import BASE

_FOR_ADMINS = frozenset({"user", "token", "accounts", "accounts_ok", "dashboard", "dashboard_ok"})
# Of the site as a whole, these bear on every camera's video and say nothing of any one.
_FOR_EVERYONE = frozenset({"disk_full", "disk_ok", "clock", "clock_ok", "started", "stopped"})
# The full text of these can name another camera: a relay, or the one that was predicted from.
_PLAIN_TEXTS = {"offline": "is offline", "online": "is online", "damaged": "sent video that is not shown"}
_OF_OTHERS = frozenset({"relay_overflow"})  # in a camera's health, what other cameras' traffic causes


def status_for(caller: Identity, status: SiteStatus) -> SiteStatus:
    alerts = tuple(notices_for(caller, status.alerts, status))
    if caller.cameras is None:
        return replace(status, alerts=alerts)
    own = {camera.id: camera for camera in status.cameras if caller.may_see(camera.id)}
    return SiteStatus(
        now_ms=status.now_ms,
        cameras=tuple(_camera_among(own, camera) for camera in own.values()),
        planner=status.planner,
        order=tuple(camera for camera in status.order if camera in own),
        overlap={pair: share for pair, share in status.overlap.items() if own.keys() >= set(pair)},
        bit_rate=sum(camera.bit_rate for camera in own.values()),
        budget=None,
        link_limit=None,
        dropped={},
        alerts=alerts,
        clock=status.clock,
    )


def may_know(caller: Identity, notice: Notice) -> bool:
    if notice.kind in _FOR_ADMINS:
        return caller.role == "admin"
    if notice.camera is None:
        return caller.cameras is None or notice.kind in _FOR_EVERYONE
    return caller.may_see(notice.camera)


def notices_for(caller: Identity, notices: Iterable[Notice], status: SiteStatus) -> list[Notice]:
    kept = [notice for notice in notices if may_know(caller, notice)]
    if caller.cameras is None:
        return kept
    names: dict[int | None, str] = {camera.id: camera.name for camera in status.cameras}
    return [
        replace(notice, text=f"{names.get(notice.camera, 'A camera')} {_PLAIN_TEXTS[notice.kind]}")
        if notice.kind in _PLAIN_TEXTS
        else notice
        for notice in kept
    ]


def _camera_among(own: dict[int, CameraStatus], camera: CameraStatus) -> CameraStatus:
    """One that predicts from a hidden camera is shown as if it coded alone."""
    references = tuple(other for other in camera.references if other in own)
    helped = bool(references) and references == camera.references
    root, passed = camera, {camera.id}
    while root.references and root.references[0] in own.keys() - passed:
        root = own[root.references[0]]
        passed.add(root.id)
    return replace(
        camera,
        references=references,
        group=root.id,
        inter_view_frames=camera.inter_view_frames if helped else 0,
        saving=camera.saving if helped else None,
        saving_measured=camera.saving_measured and helped,
        hears={other: share for other, share in camera.hears.items() if other in own},
        route=tuple(other for other in camera.route if other in own),
        cut_off_by=camera.cut_off_by if camera.cut_off_by in own else None,
        links={other: share for other, share in camera.links.items() if other in own or other == BASE},
        health={item: value for item, value in camera.health.items() if item not in _OF_OTHERS},
    )

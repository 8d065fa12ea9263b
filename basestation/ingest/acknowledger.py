"""Decides what each camera is told is on disk: only what was stored before a sync that has succeeded."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from basestation.camera import CameraState
from basestation.ingest.authenticator import Session
from basestation.ingest.tracker import RecordTracker
from shared_proto.wire.messages import Ack, RecordSpan

_MAX_SPANS = 24
_MAX_JOINS = 256
# After this long, the answer goes without records, so that a slow disk does not pass for a dead base.
_JOIN_WAIT_S = 0.1
_PROBE_WAIT_S = 2.0


@dataclass
class _Request:
    """A join, or a probe with its token."""

    session: Session
    since: float
    token: int = 0
    arrived: float = 0.0
    spans: tuple[RecordSpan, ...] | None = None  # what was stored when the sync began
    settled: bool = False


class Acknowledger:
    def __init__(self, cameras: Mapping[int, CameraState], tracker: RecordTracker) -> None:
        self._cameras, self._tracker = cameras, tracker
        self._joins: dict[tuple[int, int], _Request] = {}  # by camera and stream
        self._probes: dict[int, _Request] = {}

    @property
    def must_sync(self) -> bool:
        return any(request.spans is None for request in self._requests())

    def join(self, session: Session, now: float) -> None:
        """Of joins that have queued up, the camera still waits only for the last."""
        key = session.camera, session.stream
        if key in self._joins or len(self._joins) < _MAX_JOINS:
            self._joins[key] = _Request(session, self._joins[key].since if key in self._joins else now)

    def probe(self, session: Session, token: int, arrived: float, now: float) -> None:
        """One answer serves a probe and its repeats."""
        waiting = self._probes.get(session.camera)
        if waiting is None or waiting.session is not session:
            self._probes[session.camera] = _Request(session, now, token, arrived)
        elif waiting.spans is None:
            waiting.token, waiting.arrived = token, arrived

    def forget_joins(self) -> None:
        self._joins.clear()

    def begin_sync(self) -> None:
        for request in self._joins.values():
            if request.spans is None:
                request.spans = self._latest(request.session, _MAX_SPANS)
        for camera, request in self._probes.items():
            if request.spans is None and camera in self._cameras:
                offered = self._cameras[camera].intake.take_offered()
                spans = (
                    *self._latest(request.session, 8),
                    *filter(None, map(self._tracker.span_of, reversed(offered))),
                )
                request.spans = tuple(dict.fromkeys(spans))[: 2 * _MAX_SPANS]

    def end_sync(self, *, synced: bool) -> None:
        for request in self._requests():
            if request.spans is not None and not request.settled:
                request.spans, request.settled = request.spans if synced else (), True

    def due_joins(self, now: float, *, can_store: bool) -> list[tuple[Session, tuple[RecordSpan, ...]]]:
        wait_s = _JOIN_WAIT_S * can_store
        due = [key for key, join in self._joins.items() if join.settled or now >= join.since + wait_s]
        return [(join.session, _confirmed(join)) for join in map(self._joins.pop, due)]

    def due_ack(self, camera: CameraState, now: float, offset_ms: float, *, can_store: bool) -> Ack | None:
        """`offset_ms` turns `now` into site time."""
        probe = self._probes.get(camera.id)
        if probe is None or not (probe.settled or now >= probe.since + _PROBE_WAIT_S * can_store):
            return None
        if probe.spans is not None and not probe.settled and can_store:
            # The camera gets a sign of life now, and the records once the sync has ended.
            probe.since = now
        else:
            del self._probes[camera.id]
        if probe.session is not camera.link.session:
            return None
        held_ms = round(max(0, now - probe.arrived) * 1000)
        return Ack(probe.token, round(probe.arrived * 1000 + offset_ms), held_ms, _confirmed(probe))

    def next_time(self) -> float:
        joins = (join.since + _JOIN_WAIT_S for join in self._joins.values())
        probes = (p.since + _PROBE_WAIT_S for camera, p in self._probes.items() if camera in self._cameras)
        return min([math.inf, *joins, *probes])

    def _requests(self) -> list[_Request]:
        return [*self._joins.values(), *(p for camera, p in self._probes.items() if camera in self._cameras)]

    def _latest(self, session: Session, count: int) -> tuple[RecordSpan, ...]:
        return tuple(self._tracker.latest_spans(session.camera, session.stream, count))


def _confirmed(request: _Request) -> tuple[RecordSpan, ...]:
    return (request.spans or ()) if request.settled else ()

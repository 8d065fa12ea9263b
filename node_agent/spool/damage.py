"""Works out what damage in a spool file has cost, from the records on either side of it."""

from collections.abc import Iterator, Sequence

from node_agent.spool.chunks import Damage, Loss, Notes, Spooled
from shared_proto.wire.gap import Cause
from shared_proto.wire.record import Mode

_NEAR_MS = 5_000  # a damaged record's own times are believed if they are this close to a neighbour's


def losses(entries: Sequence[Spooled | Notes | Damage], camera: int, fallback: Loss) -> Iterator[Loss]:
    """`fallback` stands for a loss of which nothing tells the time."""

    def is_own(entry: Spooled | Notes | Damage | None) -> bool:
        return isinstance(entry, Spooled) and entry.record.id.camera == camera

    sound = [(at, entry) for at, entry in enumerate(entries) if isinstance(entry, Spooled) and is_own(entry)]
    own = [(at, entry) for at, entry in sound if entry.record.mode is not Mode.GAP]
    for at, damage in enumerate(entries):
        if not isinstance(damage, Damage):
            continue
        before = next((entry for place, entry in reversed(own) if place < at), None)
        after = next((entry for place, entry in own if place > at), None)
        remains = damage.remains if isinstance(damage.remains, Spooled) else None
        if before and after and before.record.id[:2] == after.record.id[:2]:
            if before.record.id.step(1) == after.record.id:
                continue
        elif isinstance(damage.remains, Notes) or (remains and _is_foreign(remains, entries, camera)):
            continue
        yield _interval(before, remains, after, fallback)._replace(cause=Cause.SPOOL_DAMAGED)


def _is_foreign(remains: Spooled, entries: Sequence[Spooled | Notes | Damage], camera: int) -> bool:
    """A neighbour's record, which the base most likely has. One of ours that needs it shows if not."""
    streams = {entry.record.id[:2] for entry in entries if isinstance(entry, Spooled)}
    return remains.record.id.camera != camera and (camera, remains.record.id.stream) not in streams


def _interval(before: Spooled | None, remains: Spooled | None, after: Spooled | None, fallback: Loss) -> Loss:
    if before and after and before.provisional != after.provisional:
        before = None
    if (neighbour := after or before) is None:
        first_ms, last_ms = 0, fallback.last_ms
    else:
        fallback = fallback._replace(provisional=neighbour.provisional)
        first_ms = before.record.times_ms[-1] + 1 if before else neighbour.record.times_ms[0] - _NEAR_MS
        last_ms = after.record.times_ms[0] - 1 if after else first_ms + _NEAR_MS
    if remains and first_ms <= remains.record.times_ms[0] and remains.record.times_ms[-1] <= last_ms:
        times_ms = remains.record.times_ms
        # The damage may lie in those times, so the gap still reaches a neighbour that is this close.
        first_ms = first_ms if before and times_ms[0] - first_ms <= _NEAR_MS else times_ms[0]
        last_ms = last_ms if after and last_ms - times_ms[-1] <= _NEAR_MS else times_ms[-1]
    elif not before:
        first_ms = last_ms = max(0, last_ms)
    elif not after:
        last_ms = first_ms
    return fallback._replace(first_ms=first_ms, last_ms=max(first_ms, last_ms))

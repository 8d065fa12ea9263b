"""The two published planners: Domino's chain, and clusters by common sensed area."""

from collections.abc import Callable, Mapping, Sequence

from shared_proto.media.features import hamming

ALPHA_THRESHOLD = 0.5
CLUSTER_SIZE = 8


def domino_order(hashes: Mapping[int, int]) -> list[int]:
    """From the lowest id on, each camera is followed by the one whose hash is nearest to its own."""
    left = sorted(hashes)
    order = [left.pop(0)] if left else []
    while left:
        order.append(min(left, key=lambda camera: hamming(hashes[order[-1]], hashes[camera])))
        left.remove(order[-1])
    return order


def join_heads(
    cameras: Sequence[int],
    heads: Sequence[int],
    alpha: Callable[[int, int], float],
    threshold: float = ALPHA_THRESHOLD,
    size: int = CLUSTER_SIZE,
) -> dict[int, int]:
    """Each camera's head: the one that it overlaps most, above the threshold, among those with room."""
    pairs = [
        (alpha(camera, head), camera, head) for camera in cameras if camera not in heads for head in heads
    ]
    joined: dict[int, int] = {}
    room = dict.fromkeys(heads, size - 1)
    for overlap, camera, head in sorted(pairs, key=lambda pair: -pair[0]):
        if overlap >= threshold and camera not in joined and room[head] > 0:
            joined[camera] = head
            room[head] -= 1
    return joined


def choose_heads(
    cameras: Sequence[int],
    alpha: Callable[[int, int], float],
    current: Sequence[int] = (),
    threshold: float = ALPHA_THRESHOLD,
    size: int = CLUSTER_SIZE,
) -> list[int]:
    """The paper takes heads as given. Here, each is the camera that covers the rest best."""
    near = {
        head: sorted(
            ((a, c) for c in cameras if c != head and (a := alpha(c, head)) >= threshold), reverse=True
        )
        for head in cameras
    }
    left, heads = dict.fromkeys(cameras), []
    while left:
        members = {head: [pair for pair in near[head] if pair[1] in left][: size - 1] for head in left}
        head = max(left, key=lambda c: sum(a for a, _ in members[c]) * (1.25 if c in current else 1))
        heads.append(head)
        for camera in (head, *(camera for _, camera in members[head])):
            del left[camera]
    return heads

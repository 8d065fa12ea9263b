"""The best plan by exhaustive search, as a yardstick for the planner."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product

from basestation.control.planner.planner import MAX_CHAIN_DEPTH

MAX_CAMERAS = 6  # 16,807 forests


def forests(cameras: Sequence[int]) -> Iterator[dict[int, int]]:
    """Every way to give each camera one reference or none, without a cycle."""
    for choice in product(*([None, *(c for c in cameras if c != camera)] for camera in cameras)):
        references = {c: r for c, r in zip(cameras, choice, strict=True) if r is not None}
        if all(_reaches_a_root(camera, references) for camera in references):
            yield references


def ranked(cameras: Sequence[int], gains: Mapping[tuple[int, int], float]) -> list[dict[int, int]]:
    """Best first. `gains` holds what each camera saves with each reference."""
    return sorted(forests(cameras), key=lambda forest: -sum(gains[edge] for edge in forest.items()))


def _reaches_a_root(camera: int, references: Mapping[int, int]) -> bool:
    for _ in range(MAX_CHAIN_DEPTH + 1):
        if camera not in references:
            return True
        camera = references[camera]
    return False

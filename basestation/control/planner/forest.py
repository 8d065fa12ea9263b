"""A forest of bounded depth that saves the most bytes.

With the bound, the problem is NP-hard. Give each camera a level, and let it predict from its best
camera on any lower level: every choice of levels is then a valid forest, and the levels can be searched.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Gains: TypeAlias = NDArray[np.float64]  # [i, j]: saved if i predicts from j; 0 where it cannot
Levels: TypeAlias = NDArray[np.intp]


def best_forest(gains: Gains, max_depth: int, current: Levels | None = None) -> list[int | None]:
    """Each camera's reference. The search starts from a spanning tree, and from the current levels."""
    if not len(gains):
        return []
    starts = [_spanning_levels(gains, max_depth)]
    if current is not None:
        starts.insert(0, current.clip(0, max_depth))
    offers = max((_offers(gains, _improved(gains, start, max_depth)) for start in starts), key=_total)
    return [int(row.argmax()) if row.max() > 0 else None for row in offers]


def audible_forest(
    gains: Gains, hears: Callable[[int, int], bool], max_depth: int, current: Levels | None = None
) -> list[int | None]:
    """The same where a camera may not hear its reference's own references, as along a line of relays.

    The edges that lead out of earshot are struck out and the search repeated, a few times at most.
    """
    gains, best, most = gains.copy(), [], -1.0
    for _ in range(max_depth + 1):
        parents, struck = best_forest(gains, max_depth, current), []
        for camera in sorted(range(len(parents)), key=lambda each: len(_line(parents, each))):
            edges = pairwise(_line(parents, camera))
            if unheard := next((edge for edge in edges if not hears(camera, edge[1])), None):
                parents[camera] = None
                struck.append(unheard)
        total = sum(gains[camera, parent] for camera, parent in enumerate(parents) if parent is not None)
        if total > most:
            best, most = parents, total
        if not struck:
            break
        for edge in struck:
            gains[edge] = 0
    return best


def _line(parents: list[int | None], camera: int) -> list[int]:
    """From the camera to its root."""
    parent = parents[camera]
    return [camera] if parent is None else [camera, *_line(parents, parent)]


def _offers(gains: Gains, levels: Levels) -> Gains:
    offers: Gains = gains * (levels[None] < levels[:, None])
    return offers


def _total(offers: Gains) -> float:
    return float(offers.max(1).sum())


def _improved(gains: Gains, levels: Levels, max_depth: int) -> Levels:
    """Moves one camera at a time to another level, always taking the move that gains most."""
    levels, everyone = levels.copy(), np.arange(len(gains))
    choices = np.arange(max_depth + 1)[:, None]
    for _ in range(2 * len(gains)):
        offers = _offers(gains, levels)
        parents, best = offers.argmax(1), offers.max(1)
        offers[everyone, parents] = 0
        without = np.repeat(best[:, None], len(gains), 1)  # [i, j]: what i would save if j were not on offer
        without[everyone, parents] = offers.max(1)
        as_parent = (levels > choices) @ np.maximum(gains - without, 0)
        as_child = np.stack([(gains * below).max(1) for below in levels < choices])
        worth = as_parent + as_child
        change = worth - worth[levels, everyone]
        level, camera = np.unravel_index(change.argmax(), change.shape)
        if change[level, camera] <= 1e-9 * best.sum():
            break
        levels[camera] = level
    return levels


def _spanning_levels(gains: Gains, max_depth: int) -> Levels:
    """Prim's spanning forest, with each tree hung from the root that keeps most of it within the depth."""
    count = len(gains)
    weights = gains + gains.T
    hops = np.zeros((count, count), np.intp)
    tree, parent = np.full(count, -1), np.arange(count)
    attach, nearest = np.zeros(count), np.zeros(count, np.intp)
    for _ in range(count):
        camera = int(np.where(tree < 0, attach, -1).argmax())
        if attach[camera] > 0:
            parent[camera] = nearest[camera]
            hops[camera] = hops[:, camera] = hops[parent[camera]] + 1
            hops[camera, camera] = 0
        tree[camera] = tree[parent[camera]] if attach[camera] > 0 else camera
        nearest[weights[camera] > attach] = camera
        attach = np.maximum(attach, weights[camera])
    everyone = np.arange(count)
    # [root, edge]: the edge points away from the root, and counts if its far end is shallow enough.
    outward = hops > hops[:, parent]
    kept = np.where(outward, gains[everyone, parent], gains[parent, everyone])
    kept *= (np.maximum(hops, hops[:, parent]) <= max_depth) & (tree[:, None] == tree)
    # Among equals, the shallower tree has less delay.
    scores = kept.sum(1) * (1 - 1e-3 * (hops * (tree[:, None] == tree)).max(1))
    levels = np.zeros(count, np.intp)
    for label in np.unique(tree):
        members = np.flatnonzero(tree == label)
        levels[members] = hops[members[np.round(scores[members], 6).argmax()], members]
    return levels.clip(0, max_depth)

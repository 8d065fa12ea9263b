"""Which stations are in range of each other, as `--links` gives it."""

from collections.abc import Sequence
from itertools import combinations
from typing import TypeAlias

from basestation.control.routing import Network, RouteLink
from shared_proto.errors import OverhearError
from shared_proto.wire.hello import BASE, MAX_HOPS

Pairs: TypeAlias = frozenset[frozenset[int]]


def parse_pairs(option: str, text: str | None, names: Sequence[str]) -> Pairs:
    """Such as `base-cam1,cam1-cam2`. Names may hold hyphens themselves."""
    ids = {"base": BASE} | {name: camera for camera, name in enumerate(names, 1)}
    known = {f"{a}-{b}": frozenset((ids[a], ids[b])) for a in ids for b in ids if a != b}
    pairs = [pair.strip() for pair in text.split(",")] if text else []
    if unknown := [pair for pair in pairs if pair not in known]:
        raise OverhearError(f"{option}: {unknown[0]!r} is not two of {', '.join(ids)} joined by a hyphen")
    return frozenset(known[pair] for pair in pairs)


def parse_links(text: str | None, names: Sequence[str]) -> Pairs | None:
    """None if all are in range of each other. Every camera must have a way to the base."""
    if text is None:
        return None
    if "base" in names:
        raise OverhearError("--links: a camera is called base, as the base is; rename its file")
    links, network = parse_pairs("--links", text, names), Network()
    for one, other in links:
        network.connect(one, other, RouteLink())
    reached = network.fewest_hops()
    if cut_off := [name for camera, name in enumerate(names, 1) if camera not in reached]:
        raise OverhearError(f"--links gives {', '.join(cut_off)} no way to the base within {MAX_HOPS} hops")
    return links


def out_of_range(links: Pairs | None, cameras: int) -> Pairs:
    everyone = frozenset(map(frozenset, combinations(range(cameras + 1), 2)))
    return frozenset() if links is None else everyone - links

"""What a simulation came to, for each camera."""

from collections import defaultdict
from typing import Any

import numpy as np
from rich.table import Table
from rich.text import Text

from basestation.ingest.tracker import Arrival
from node_agent.capture import padding_of
from overhear.simulation.air import BASE
from overhear.simulation.site import SimulatedSite
from shared_proto.modes.registry import spec_of
from shared_proto.wire.record import Mode


class Tally:
    """Make it before the site runs."""

    def __init__(self, site: SimulatedSite) -> None:
        self._site = site
        self._times: dict[int, list[int]] = defaultdict(list)
        self._references: dict[int, set[int]] = defaultdict(set)
        self.delays_ms: dict[int, list[float]] = defaultdict(list)  # from capture until stored
        site.base.on_stored.append(self._count)

    def summary(self) -> dict[str, Any]:
        site, cameras = self._site, []
        status = site.status()
        for camera, source in zip(status.cameras, site.sources, strict=True):
            times, sent = self._times[camera.id] or [0], site.air.sent[camera.id]
            seconds = (max(times) - min(times)) / 1000 + float(1 / source.rate)
            cameras.append(
                {
                    "name": camera.name,
                    "width": source.width - padding_of(source)[0],
                    "height": source.height - padding_of(source)[1],
                    "captured": site.nodes[camera.id].captured,
                    "frames": len(self._times[camera.id]),
                    "inter_view_frames": camera.inter_view_frames,
                    "references": [site.keys[other].name for other in sorted(self._references[camera.id])],
                    "route": [site.keys[relay].name for relay in camera.route],
                    "air_bytes": sent,
                    "bit_rate": round(8 * sent / seconds),
                    "delay_p95_ms": round(float(np.percentile(self.delays_ms[camera.id] or [0], 95))),
                }
            )
        return {
            "cameras": cameras,
            "base_air_bytes": site.air.sent[BASE],
            "air_bytes": site.air.sent.total(),
            "dropped": dict(status.dropped),
        }

    def _count(self, arrival: Arrival) -> None:
        record, now_ms = arrival.record, self._site.base.now * 1000
        if record.mode is not Mode.GAP:
            camera = record.id.camera
            stage_of = spec_of(record.mode).stage_of
            is_refinement = stage_of is not None and stage_of(record.payload) > 0
            self._times[camera] += () if is_refinement else record.times_ms
            self._references[camera] |= {other.camera for other in record.references} - {camera}
            self.delays_ms[camera] += [now_ms - time_ms for time_ms in record.times_ms]


def summary_table(summary: dict[str, Any], stills: bool = False) -> Table:
    """Stills skip frames on purpose, and have no steady rate."""
    total, base = summary["air_bytes"] / 1000, summary["base_air_bytes"] / 1000
    table = Table(box=None, caption=f"{total:,.1f} kB on air, {base:,.1f} kB of it from the base")
    table.add_column("Camera", overflow="fold")
    for heading in ("Size", "Stills" if stills else "Frames", "Overheard", "kB", *["kbit/s"] * (not stills)):
        table.add_column(heading, justify="right", no_wrap=True)
    table.add_column("Predicts from", overflow="fold")
    if relayed := any(camera["route"] for camera in summary["cameras"]):
        table.add_column("Next hop", overflow="fold")
        table.caption = f"{table.caption}. A camera's bytes include those that it relays."
    for camera in summary["cameras"]:
        table.add_row(
            Text(camera["name"]),
            f"{camera['width']}×{camera['height']}",
            str(camera["frames"]) if stills else f"{camera['frames']}/{camera['captured']}",
            str(camera["inter_view_frames"]),
            f"{camera['air_bytes'] / 1000:,.1f}",
            *[f"{camera['bit_rate'] / 1000:,.0f}"] * (not stills),
            Text(", ".join(camera["references"]) or "–"),
            *[Text(next(iter(camera["route"]), "base"))] * relayed,
        )
    return table

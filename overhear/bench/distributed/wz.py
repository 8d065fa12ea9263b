"""Wyner-Ziv: the methods of side information, air against quality, and what it all costs."""

import statistics
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from basestation.modes.distributed.controller import DistributedController
from basestation.modes.distributed.motion import to_bytes
from basestation.modes.distributed.views import NeighbourViews
from basestation.modes.wz.decoder import guess_between
from node_agent.modes import CODERS
from node_agent.modes.wz.coder import WzCoder, prepare
from overhear.bench.distributed.clip import MIN_FRAMES, ViewPair
from overhear.bench.distributed.measure import (
    SUBJECT,
    Tables,
    coding_times,
    extra_air_percent,
    point,
    psnr,
    site_for,
    video_points,
)
from overhear.bench.tables import Row
from overhear.simulation.site import SimulatedSite
from shared_proto.media.picture import from_planes
from shared_proto.modes.distributed import METHODS, Method
from shared_proto.settings import Settings
from shared_proto.wire.record import Mode, Record

QPS = (26, 30, 34, 38)
_REFERENCE_QPS = (22, *QPS, 42)


class _IntraOnly(WzCoder):
    """The same encoder, records and packets, with no parity-only frames."""

    def produce(self, *, flush: bool) -> Record | None:
        return super().produce(flush=True)


def measure(clip: ViewPair, progress: Callable[[str], object]) -> Tables:
    progress("Compiling the parity decoder")
    opening = [replace(view, pictures=view.pictures[:MIN_FRAMES]) for view in clip.views]
    with site_for(replace(clip, views=opening), Settings(Mode.WZ)) as site:
        site.run()
    tables: Tables = {"side_information": [], "wyner_ziv": [], "exchange": []}
    for qp, method in [
        *((Settings.qp, each) for each in METHODS[:-1]),
        *((each, METHODS[-1]) for each in QPS),
    ]:
        progress(f"QP {qp}, {method}")
        with site_for(clip, Settings(Mode.WZ, qp, options={"side_info": method})) as site:
            site.run()
            result = point(site, clip)
            if qp == Settings.qp:
                quality: Row = {"method": method, "guess_db": _guess_psnr(site, clip, method)}
                tables["side_information"].append(quality | {k: result[k] for k in ("kbit_s", "psnr_db")})
            if method == METHODS[-1]:
                tables["wyner_ziv"].append({"qp": qp, **result})
                tables["exchange"].append({"qp": qp, **_exchange(site)})
    progress("Intra only, and video mode")
    tables["intra_only"] = [_intra_only(clip, qp) for qp in _REFERENCE_QPS]
    tables["video_mode"] = video_points(clip, _REFERENCE_QPS)
    rivals = (
        ("intra-only H.264, on air", "intra_only", "kbit_s"),
        ("intra-only H.264, bare bitstream", "intra_only", "bitstream_kbit_s"),
        ("video mode, on air", "video_mode", "kbit_s"),
    )
    tables["at_equal_psnr"] = [
        {"against": name, "extra_air_percent": extra_air_percent(tables["wyner_ziv"], tables[table], column)}
        for name, table, column in rivals
    ]
    tables["node_cpu"] = coding_times(clip, {"wz, parity-only frame": partial(prepare, qp=Settings.qp)})
    return tables


def _guess_psnr(site: SimulatedSite, clip: ViewPair, method: Method) -> float:
    """Over every second frame, whether or not the base went on to solve it."""
    recording, pool = site.recording, site.recording.pool()
    views, records = NeighbourViews(recording.records, pool.get), list(recording.records(SUBJECT))
    others = [camera for camera in site.keys if camera != SUBJECT]
    scores = []
    for at in range(1, len(records) - 1, 2):
        keys = [pool.get(records[at + step].id) for step in (-1, 1)]
        guess = guess_between(keys, records[at].times_ms[0], method, others, views)
        scores.append(psnr(clip.views[SUBJECT - 1].pictures[at], from_planes(*map(to_bytes, guess.image))))
    return statistics.fmean(scores)


def _exchange(site: SimulatedSite) -> Row:
    """The base's time is all that it spent on the site, the neighbours' video included."""
    counts = site.core.modes.find(DistributedController).wz[SUBJECT].counts
    offered, records = counts["solved"] + counts["refused"], list(site.recording.records(SUBJECT))
    intra, solved = (
        [len(r.payload) for r in records if bool(r.references) is kind] for kind in (False, True)
    )
    return {
        "solved": counts["solved"],
        "refused": counts["refused"],
        "requests_each": counts["requests"] / offered if offered else None,
        "parity_bytes": counts["parity_bytes"] / offered if offered else None,
        "intra_bytes": statistics.fmean(intra),
        "stored_bytes": statistics.fmean(solved) if solved else None,
        "base_fps": offered / site.base.cpu_s,
    }


def _intra_only(clip: ViewPair, qp: int) -> Row:
    view = clip.views[SUBJECT - 1]
    alone = replace(clip, views=[view])
    with site_for(alone, Settings(Mode.WZ, qp, inter_view=False), {**CODERS, Mode.WZ: _IntraOnly}) as site:
        site.run()
        size = statistics.fmean(len(record.payload) for record in site.recording.records(1))
        return {"qp": qp, **point(site, alone, 1), "bitstream_kbit_s": 8 * size * float(view.rate) / 1000}

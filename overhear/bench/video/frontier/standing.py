"""Measures Overhear and its rivals on one set of footage, and says where Overhear stands."""

import time
from collections.abc import Callable, Mapping, Sequence

from overhear.bench.tables import Row
from overhear.bench.video.footage import Footage
from overhear.bench.video.frontier.quality import CoderResult, ViewQuality
from overhear.bench.video.frontier.rivals import BASELINE, RIVALS
from overhear.bench.video.points import saving_percent, site_of
from overhear.bench.video.study import QPS
from overhear.simulation.site import Scenario
from shared_proto.settings import Settings

OURS = "Overhear"
Curves = Mapping[str, Sequence[CoderResult]]


def measure_all(footage: Footage, hold_s: float, progress: Callable[[str], object]) -> Curves:
    """The coders take turns at each quality, so that a change in the machine's load falls on all alike."""
    rivals = [rival for rival in RIVALS if rival.runs_on(footage)]
    curves: dict[str, list[CoderResult]] = {name: [] for name in (*(rival.name for rival in rivals), OURS)}
    for qp in QPS:
        for rival in rivals:
            progress(f"{rival.name} at QP {qp}")
            curves[rival.name].append(rival.measure(footage, qp, hold_s))
        progress(f"{OURS} at QP {qp}")
        curves[OURS].append(_overhear(footage, Settings(qp=qp, hold=hold_s)))
    return curves


def frontier_rows(name: str, curves: Curves) -> list[Row]:
    return [
        {
            "footage": name,
            "coder": coder,
            "cpu": _cpu(curves, coder),
            "saved_percent": _saved(curves, BASELINE, coder),
            "saved_by_ssim_percent": _saved(curves, BASELINE, coder, by_ssim=True),
            "psnr_db": curve[len(curve) // 2].psnr_db,
            "ssim": curve[len(curve) // 2].ssim,
        }
        for coder, curve in curves.items()
    ]


def standing_row(name: str, curves: Curves) -> Row:
    """Against the rival that is hardest to beat, by each measure, and the hardest that needs no more CPU."""

    def hardest(among: Sequence[str], *, by_ssim: bool = False) -> tuple[float | None, str | None]:
        leads = ((_saved(curves, rival, OURS, by_ssim=by_ssim), rival) for rival in among)
        return min(((lead, rival) for lead, rival in leads if lead is not None), default=(None, None))

    rivals, cpu = [coder for coder in curves if coder != OURS], _cpu(curves, OURS)
    best, best_by_ssim = hardest(rivals), hardest(rivals, by_ssim=True)
    lead = hardest([rival for rival in rivals if _cpu(curves, rival) <= max(cpu, 1)])
    return {
        "footage": name,
        "cpu": cpu,
        **dict(zip(("best_percent", "best_rival"), best, strict=True)),
        **dict(zip(("best_by_ssim_percent", "best_rival_by_ssim"), best_by_ssim, strict=True)),
        **dict(zip(("lead_percent", "rival_at_no_more_cpu"), lead, strict=True)),
    }


def _overhear(footage: Footage, settings: Settings) -> CoderResult:
    """Its CPU is all of the site's: cameras, simulated air, and the base's storing and decoding."""
    with site_of(footage, Scenario(settings)) as site:
        began = time.process_time()
        site.run()
        site.recorder.sync()
        cpu_s = time.process_time() - began
        clips = dict(enumerate(footage.values(), 1))
        views = {camera: ViewQuality() for camera in clips}
        for camera, _, picture in site.recording.frames_of(list(clips)):
            view = views[camera]
            view.add(clips[camera].captures[len(view.errors)].picture, picture)
        assert all(len(views[camera].errors) == len(clip.captures) for camera, clip in clips.items())
        return CoderResult.of(site.air.sent.total(), cpu_s, list(views.values()))


def _cpu(curves: Curves, coder: str) -> float:
    own, baseline = (sum(point.cpu_s for point in curves[each]) for each in (coder, BASELINE))
    return own / max(baseline, 1e-6)


def _saved(curves: Curves, against: str, coder: str, *, by_ssim: bool = False) -> float | None:
    before, after = ([p.by_ssim if by_ssim else p.by_psnr for p in curves[each]] for each in (against, coder))
    return saving_percent(before, after)

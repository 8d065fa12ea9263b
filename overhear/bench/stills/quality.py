"""Quality against bytes on air. All but JPEG 2000 run through the real cameras and base."""

import io
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image

from basestation.modes.stills.png import colours
from node_agent.capture import open_source
from overhear.bench.stills.sets import read
from overhear.simulation.site import Scenario, SimulatedSite
from shared_proto.modes.stills.schedule import Schedule
from shared_proto.settings import Settings
from shared_proto.wire.record import Mode

STAGES = 3
OVERHEARD, ALONE, CENTRAL, JPEG_2000 = "overheard", "alone", "centralised", "JPEG 2000"
_FIRST_SHARES = (1.0, 1.3)  # of an even split: one encoder of all views may favour the one that others use
_LUMA = np.array([0.114, 0.587, 0.299], np.float32)


class QualityPoint(NamedTuple):
    bpp: float  # of all that crossed the air, in both directions
    psnr: float  # of luma, averaged over the cameras
    rgb_psnr: float


def _point(
    size: float, originals: Sequence[NDArray[np.uint8]], decoded: Sequence[NDArray[np.uint8]]
) -> QualityPoint:
    """From RGB at both ends, so that every method is judged alike, its colour conversion included."""
    errors = [a.astype(np.float32) - b for a, b in zip(originals, decoded, strict=True)]
    squares = [(np.mean(np.square(error @ _LUMA)), np.mean(np.square(error))) for error in errors]
    luma, rgb = np.mean(10 * np.log10(255**2 / np.maximum(squares, 1e-3)), axis=0)
    return QualityPoint(8 * size / sum(image.size // 3 for image in originals), float(luma), float(rgb))


def simulated(
    paths: Sequence[Path], bpp: float, stages: int, *, inter_view: bool = True, first_share: float = 1.0
) -> QualityPoint:
    def settings(share: float) -> Settings:
        schedule = replace(Schedule.unattended(), bpp=round(min(bpp * share, 4.0), 5), stages=stages)
        return Settings(Mode.STILLS, inter_view=inter_view, options=schedule.options())

    others = (len(paths) - first_share) / (len(paths) - 1)
    scenario = Scenario(settings(others), camera_settings={1: settings(first_share)})
    with ExitStack() as stack:
        sources = [stack.enter_context(closing(open_source(str(path), pad=True))) for path in paths]
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="overhear-bench-")))
        site = stack.enter_context(
            SimulatedSite({f"cam{n}": s for n, s in enumerate(sources, 1)}, folder, scenario)
        )
        site.run()
        pool = site.recording.pool()
        decoded = [colours(pool.get(list(site.recording.records(camera))[-1].id)) for camera in site.keys]
        return _point(site.air.sent.total(), list(map(read, paths)), decoded)


def jpeg_2000(paths: Sequence[Path], bpp: float) -> QualityPoint:
    """OpenJPEG, with a quality layer for each stage. It pays for no packet and no session."""
    originals, decoded, size = list(map(read, paths)), [], 0
    for image in originals:
        pixels, stream = image.size // 3, io.BytesIO()
        ratios = [
            3 * pixels / Schedule(bpp=bpp, stages=STAGES).total(pixels, stage) for stage in range(STAGES)
        ]
        Image.fromarray(cv2.cvtColor(image, cv2.COLOR_BGR2RGB)).save(
            stream, "JPEG2000", no_jp2=True, irreversible=True, mct=1, quality_layers=ratios
        )
        size += len(stream.getvalue())
        decoded.append(np.asarray(Image.open(stream))[..., ::-1])
    return _point(size, originals, decoded)


def at_rate(curve: Sequence[QualityPoint], bpp: float) -> QualityPoint:
    """No run lands exactly on its rate, so the rest of the way is a straight line in log rate."""
    near, *others = sorted(curve, key=lambda point: abs(np.log(point.bpp / bpp)))
    far = next((point for point in others if abs(np.log(point.bpp / near.bpp)) > 0.1), None)
    if far is None:
        return near
    way = float(np.log(bpp / near.bpp) / np.log(far.bpp / near.bpp))
    return QualityPoint(bpp, *(a + way * (b - a) for a, b in zip(near[1:], far[1:], strict=True)))


def curves(
    paths: Sequence[Path], rates: Sequence[float], progress: Callable[[], object] = lambda: None
) -> dict[str, list[QualityPoint]]:
    """By method, one point for each rate."""
    found: dict[str, list[QualityPoint]] = {OVERHEARD: [], ALONE: [], CENTRAL: [], JPEG_2000: []}
    # With one stage and no loss, each camera holds all that a central predictive encoder would use.
    one_shot: dict[float, list[QualityPoint]] = {share: [] for share in _FIRST_SHARES}
    for bpp in rates:
        found[OVERHEARD].append(simulated(paths, bpp, STAGES))
        found[ALONE].append(simulated(paths, bpp, STAGES, inter_view=False))
        found[JPEG_2000].append(jpeg_2000(paths, bpp))
        for share, curve in one_shot.items():
            curve.append(simulated(paths, bpp, 1, first_share=share))
        progress()
    for index, bpp in enumerate(rates):
        found[CENTRAL].append(max(one_shot.values(), key=lambda curve: at_rate(curve, bpp).psnr)[index])
    return found


def margins(found: Mapping[str, Sequence[QualityPoint]]) -> list[dict[str, QualityPoint]]:
    """For each rate, every method at the bytes that overhearing took."""
    return [{name: at_rate(curve, own.bpp) for name, curve in found.items()} for own in found[OVERHEARD]]

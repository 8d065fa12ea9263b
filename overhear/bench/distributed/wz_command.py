"""`overhear bench wz`."""

from overhear.bench.distributed import report, wz
from overhear.commands.options import Json


def bench_wz(
    folder: report.Folder = None, frames: report.Frames = 48, plot: report.Plot = None, as_json: Json = False
) -> None:
    """Measure Wyner-Ziv: each method of side information, air against intra-only H.264, and CPU."""
    report.run(wz.measure, folder, frames, plot, as_json=as_json)

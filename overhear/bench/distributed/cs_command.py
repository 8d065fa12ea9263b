"""`overhear bench cs`."""

from overhear.bench.distributed import cs, report
from overhear.commands.options import Json


def bench_cs(
    folder: report.Folder = None, frames: report.Frames = 48, plot: report.Plot = None, as_json: Json = False
) -> None:
    """Measure compressed sensing: joint against independent decoding, the blind estimate, air and CPU."""
    report.run(cs.measure, folder, frames, plot, as_json=as_json)

"""Runs one of the two benchmarks, and shows its tables and plots."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import cv2
import typer
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from rich.console import Console

from overhear.bench.distributed.clip import MIN_FRAMES, ViewPair, load
from overhear.bench.distributed.measure import SUBJECT, Tables
from overhear.bench.tables import Row, print_tables
from overhear.commands.options import check_plot
from shared_proto.errors import OverhearError

Folder = Annotated[
    Path | None,
    typer.Argument(metavar="[FOLDER]", help="A video for each camera. Default: three views of a scene."),
]
Frames = Annotated[int, typer.Option(metavar="N", min=MIN_FRAMES, max=1000, help="Use the first N frames.")]
Plot = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Also draw the results, in a new .png, .svg or .pdf file.")
]

_BELOW: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16), "fontsize": "small"}
_TITLES = {
    "joint_decoding": "Luma PSNR of the CS-view, and what joint decoding gains",
    "cost": "Air, the node's CPU time for a frame, and frames decoded in a CPU second",
    "blind_estimate": "The blind estimate of PSNR, while loss swings between 0 and 30 %",
    "solvers": "Independent decoding of the first frame, by GPSR and by Overhear's solver",
    "side_information": "Side information at QP 30, and what the camera then comes to",
    "wyner_ziv": "Wyner-Ziv with fused side information",
    "exchange": "For each parity-only frame",
    "intra_only": "Intra-only H.264",
    "video_mode": "Video mode, without overhearing",
    "at_equal_psnr": "Wyner-Ziv's air at equal PSNR; negative is a saving",
    "node_cpu": "CPU time to code one frame",
}


def run(
    measure: Callable[[ViewPair, Callable[[str], object]], Tables],
    folder: Path | None,
    frames: int,
    plot: Path | None,
    *,
    as_json: bool,
) -> None:
    if plot:
        check_plot(plot)
    cv2.setNumThreads(1)  # times are those of one core
    clip = load(folder, frames)
    with Console(stderr=True).status("") as status:
        tables = measure(clip, status.update)
    view = clip.views[SUBJECT - 1]
    title = f"{clip.name}: {len(clip.views)} views, {len(view.pictures)} frames of {view.width}×{view.height}"
    if as_json:
        about = {"clip": clip.name, "views": len(clip.views), "frames": len(view.pictures)}
        typer.echo(json.dumps({**about, "width": view.width, "height": view.height, **tables}, indent=1))
    else:
        shown = {name: tables[name] for name in _TITLES if name in tables}
        print_tables(f"{title}. The second is measured.", shown, _TITLES)
    if plot:
        _draw(title, tables, plot)


def _draw(title: str, tables: Tables, path: Path) -> None:
    figure = Figure((11, 4.4), layout="constrained")
    figure.suptitle(title, parse_math=False)
    curves, detail = figure.subplots(1, 2)
    if "joint_decoding" in tables:
        rows = [one | other for one, other in zip(tables["joint_decoding"], tables["cost"], strict=True)]
        _line(curves, rows, "kbit_s", "joint_db", "o-", "Compressed sensing, joint")
        _line(curves, rows, "kbit_s", "independent_db", "o--", "Compressed sensing, independent")
        for number, row in enumerate(rows):
            own = [frame for frame in tables["blind_frames"] if frame["rate"] == row["rate"]]
            _line(detail, own, "frame", "true_db", f"C{number}.", f"True, rate {row['rate']}")
            _line(detail, own, "frame", "estimated_db", f"C{number}-", "Estimated")
        detail.set(xlabel="Frame", ylabel="Luma PSNR (dB)", title="Blind estimate under varying loss")
        detail.legend(ncols=3, **_BELOW)
    else:
        _line(curves, tables["wyner_ziv"], "kbit_s", "psnr_db", "o-", "Wyner-Ziv")
        _line(curves, tables["intra_only"], "kbit_s", "psnr_db", "o--", "Intra-only H.264")
        methods = tables["side_information"]
        bars = detail.bar([str(row["method"]) for row in methods], _column(methods, "guess_db"))
        detail.bar_label(bars, fmt="%.2f")
        detail.set(ylabel="Luma PSNR (dB)", title="Side information")
    _line(curves, tables["video_mode"], "kbit_s", "psnr_db", "s:", "Video mode")
    curves.set(xscale="log", xlabel="kbit/s on air", ylabel="Luma PSNR (dB)", title="Air against quality")
    curves.grid(alpha=0.3, which="both")
    curves.legend(ncols=2, **_BELOW)
    try:
        figure.savefig(path)
    except OSError as error:
        raise OverhearError(f"cannot write {path}: {error.strerror}") from error


def _line(axes: Axes, rows: Sequence[Row], x: str, y: str, style: str, label: str) -> None:
    axes.plot(_column(rows, x), _column(rows, y), style, label=label)


def _column(rows: Sequence[Row], name: str) -> list[float]:
    return [float(row[name] or 0) for row in rows]

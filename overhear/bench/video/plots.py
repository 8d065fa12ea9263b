"""Draws the video benchmark."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import groupby
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from overhear.bench.tables import Row
from overhear.bench.video.frontier.plot import draw_frontier
from shared_proto.errors import OverhearError

_COLUMNS = 4


def draw(title: str, tables: Mapping[str, Sequence[Row]], path: Path) -> None:
    panels: list[Callable[[Axes], None]] = [
        partial(draw_frontier, rows=list(rows), title=str(name))
        for name, rows in groupby(tables.get("frontier", ()), lambda row: row["footage"])
    ]
    frontiers = len(panels)
    panels += [partial(panel, tables=tables) for name, panel in _PANELS.items() if name in tables]
    columns, lines = min(len(panels), _COLUMNS), math.ceil(len(panels) / _COLUMNS)
    width, height = (3.6, 3.5) if frontiers > 1 else (5.5, 5.6)
    figure = Figure((width * columns, height * lines), layout="constrained")
    figure.suptitle(title, parse_math=False)
    for number, panel in enumerate(panels, 1):
        panel(figure.add_subplot(lines, columns, number))
    if frontiers:
        entries = figure.axes[0].get_legend_handles_labels()
        figure.legend(*entries, loc="outside lower center", ncols=2 * columns, frameon=False)
    try:
        figure.savefig(path)
    except OSError as error:
        raise OverhearError(f"cannot write {path}: {error.strerror}") from error


def _curves(axes: Axes, tables: Mapping[str, Sequence[Row]]) -> None:
    for name, group in groupby(tables["rate_distortion"], lambda row: str(row["coder"])):
        rows, style = list(group), "s:" if name.startswith("x264") else "o--" if "off" in name else "o-"
        axes.plot(_column(rows, "kbit_s"), _column(rows, "psnr_db"), style, label=name, markersize=4)
    axes.set(
        xscale="log", xlabel="kbit/s on air, whole site", ylabel="Luma PSNR (dB)", title="Air against quality"
    )
    axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter=ScalarFormatter())
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3, which="both")
    axes.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2, frameon=False)


def _savings(axes: Axes, tables: Mapping[str, Sequence[Row]]) -> None:
    rows = tables["savings"][::-1]
    axes.bar_label(
        axes.barh([str(row["saving"]) for row in rows], _column(rows, "percent")), fmt="%.1f", padding=2
    )
    axes.set(xlabel="Air saved at equal PSNR (%)", title="Where the saving comes from")
    axes.margins(x=0.12)


def _model(axes: Axes, tables: Mapping[str, Sequence[Row]]) -> None:
    rows = tables["gain_model"]
    for name, style, label in (
        ("measured", "o", "Measured"),
        ("model", "x", "Model"),
        ("refitted", "+", "Refitted"),
    ):
        axes.plot(_column(rows, "alpha"), _column(rows, f"{name}_eta"), style, label=label)
    axes.set(xlabel="Common sensed area α", ylabel="η, the pair's saving", title="Gain model")
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")


def _column(rows: Sequence[Row], name: str) -> list[float]:
    return [float(row[name] or 0) for row in rows]


_PANELS = {"rate_distortion": _curves, "savings": _savings, "gain_model": _model}

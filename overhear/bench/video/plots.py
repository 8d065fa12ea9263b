"""Draws the video benchmark."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from overhear.bench.tables import Row
from shared_proto.errors import OverhearError


def draw(title: str, tables: Mapping[str, Sequence[Row]], path: Path) -> None:
    panels = [panel for name, panel in _PANELS.items() if name in tables]
    figure = Figure((5.5 * len(panels), 5.6), layout="constrained")
    figure.suptitle(title, parse_math=False)
    for panel, axes in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
        panel(axes, tables)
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

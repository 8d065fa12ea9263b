"""A survey's report as one picture: the views and their plan, the overlaps, and the air."""

import io
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import cv2
import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from overhear.survey.report import SurveyReport
from shared_proto.media.picture import Picture

SIGNATURE = "Overhear survey"

_INK, _GREY, _BLUE, _ORANGE = "#1f2933", "#9aa5b1", "#2563eb", "#d97706"
_STYLE: Any = {"text.parse_math": False, "font.size": 9, "text.color": _INK, "axes.edgecolor": _GREY}
_HALF_WIDTH, _HALF_HEIGHT = 0.44, 0.3  # of a view, where neighbours are 1 apart


def draw(report: SurveyReport, views: Sequence[Picture]) -> bytes:
    """As PNG."""
    count = len(views)
    # A name in a script that the font lacks still has its number beside it.
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure = Figure(figsize=(max(10, 1.1 * count), max(7.5, 0.45 * count)), dpi=120, layout="constrained")
        figure.suptitle(textwrap.fill(report.verdict, 95), fontsize=12, fontweight="bold")
        rows = figure.add_gridspec(2, 1, height_ratios=(1, max(1, count / 12)))
        panels = rows[1].subgridspec(1, 1 + len(report.rows()), width_ratios=[2] + [1] * len(report.rows()))
        _plan(figure.add_subplot(rows[0]), report, views)
        _overlap(figure.add_subplot(panels[0]), report)
        for at in range(len(report.rows())):
            _air(figure.add_subplot(panels[1 + at]), report, at)
        figure.savefig(png := io.BytesIO(), format="png", metadata={"Software": SIGNATURE})
    return png.getvalue()


def _label(report: SurveyReport, at: int) -> str:
    name = report.positions[at].name
    return f"{at + 1} {name if len(name) <= 14 else name[:13] + '…'}"


def _plan(axes: Axes, report: SurveyReport, views: Sequence[Picture]) -> None:
    places = {each.name: at for at, each in enumerate(report.positions)}
    groups = {name: number for number, group in enumerate(report.groups, 1) for name in group}

    def arrow(start: int, end: int, height: float, colour: str) -> None:
        lean = 0.12 if end > start else -0.12
        bend = min(0.5, 0.9 / abs(end - start)) * (-1 if (end > start) == (height > 0) else 1)
        ends = (start + lean, height), (end - lean, height)
        style = {"arrowstyle": "-|>", "connectionstyle": f"arc3,rad={bend}", "mutation_scale": 12}
        axes.add_patch(FancyArrowPatch(*ends, color=colour, linewidth=1.5, **style))  # type: ignore[arg-type]

    for at, (each, view) in enumerate(zip(report.positions, views, strict=True)):
        scale = min(_HALF_WIDTH / each.width, _HALF_HEIGHT / each.height)
        across, up = scale * each.width, scale * each.height
        axes.imshow(cv2.cvtColor(view, cv2.COLOR_YUV2RGB_I420), extent=(at - across, at + across, -up, up))
        axes.text(at, -0.34, f"{_label(report, at)}\ngroup {groups[each.name]}", ha="center", va="top")
        if each.reference:
            arrow(places[each.reference], at, 0.33, _BLUE)
        if report.relayed:
            arrow(at, places[each.route[0]] if each.route else -1, -0.62, _ORANGE)
    axes.plot([], [], color=_BLUE, label="From a reference to the camera that predicts from it")
    if report.relayed:
        axes.text(-1, -0.58, "Base", ha="center", fontweight="bold")
        axes.plot([], [], color=_ORANGE, label="Next hop")
    axes.set(xlim=(-0.5 - 0.8 * report.relayed, len(views) - 0.5), ylim=(-0.6 - 0.5 * report.relayed, 0.85))
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)
    axes.set_axis_off()


def _overlap(axes: Axes, report: SurveyReport) -> None:
    matrix, everyone = [each.overlap for each in report.positions], range(len(report.positions))
    axes.imshow(matrix, cmap="Blues", vmin=0, vmax=1)
    axes.set_title("Overlap, %")
    axes.set_xticks(everyone, [str(at + 1) for at in everyone])
    axes.set_yticks(everyone, [_label(report, at) for at in everyone])
    for row in everyone:
        for column, alpha in enumerate(matrix[row]):
            colour = "white" if alpha > 0.55 else _INK
            axes.text(column, row, f"{100 * alpha:.0f}", ha="center", va="center", color=colour, fontsize=8)


def _air(axes: Axes, report: SurveyReport, at: int) -> None:
    title, unit, per_unit, air = report.rows()[at]
    bars = [("Each\nalone", air.alone, _GREY), ("Over-\nhearing", air.with_adapters, _BLUE)]
    if report.relayed:
        bars.insert(1, ("Relays\nonly", air.without_adapters, _ORANGE))
    labels, sizes, colours = zip(*bars, strict=True)
    axes.bar_label(axes.bar(labels, [size / per_unit for size in sizes], color=colours), fmt="{:,.0f}")
    axes.set_title(f"{title}, {unit}\n{round(100 * air.saving)}% saved")
    axes.set_yticks([])
    axes.margins(y=0.08)
    axes.spines[["top", "right", "left"]].set_visible(False)

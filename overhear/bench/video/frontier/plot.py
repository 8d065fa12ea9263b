"""Draws air against CPU."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, NullLocator, ScalarFormatter

from overhear.bench.tables import Row
from overhear.bench.video.frontier.rivals import BASELINE
from overhear.bench.video.frontier.standing import OURS

_STYLES = {"x264": ("o", "#0072b2"), "x265": ("s", "#009e73"), "SVT-AV1": ("^", "#cc79a7")}


def draw_frontier(axes: Axes, rows: Sequence[Row], title: str) -> None:
    """Of one set of footage. Each family's presets are joined, from the fastest to the slowest."""
    places = {
        str(row["coder"]): (float(row["cpu"] or 0), float(row["saved_percent"]))
        for row in rows
        if row["saved_percent"] is not None
    }
    for family, (marker, colour) in _STYLES.items():
        own = {c.removeprefix(family).strip(): at for c, at in places.items() if c.startswith(family)}
        line = {preset: at for preset, at in own.items() if "," not in preset}
        if line:
            axes.plot(
                *zip(*line.values(), strict=True), marker=marker, color=colour, label=family, lw=1, ms=5
            )
        for preset, at in line.items():
            axes.annotate(
                preset,
                at,
                (-4, 5) if family == "SVT-AV1" else (3, -10),
                textcoords="offset points",
                fontsize=7,
                color=colour,
            )
    if BASELINE in places:
        axes.plot(*places[BASELINE], "x", color="black", label=f"Baseline: {BASELINE}")
    if OURS in places:
        axes.plot(*places[OURS], "*", color="#d55e00", ms=14, label=OURS)
    axes.set_title(title, parse_math=False, fontsize=11)
    axes.set(xscale="log", xlabel="CPU, times the baseline's", ylabel="Air saved at equal PSNR (%)")
    axes.xaxis.set(major_locator=FixedLocator([0.5, 1, 2, 4, 8, 16, 32]), minor_locator=NullLocator())
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.margins(0.1)
    axes.grid(alpha=0.3)

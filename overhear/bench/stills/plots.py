"""The plots: quality against rate for each set, and overhearing's lead over each other method."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryFile

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from overhear.bench.stills.quality import ALONE, CENTRAL, JPEG_2000, OVERHEARD, QualityPoint, margins
from shared_proto.errors import OverhearError

Curves = Mapping[str, Mapping[str, Sequence[QualityPoint]]]  # by set and method

_STYLES = {OVERHEARD: "C0o-", ALONE: "C1s--", CENTRAL: "C2^:", JPEG_2000: "C7x-."}
_COLUMNS = 3


def prepare(folder: Path) -> None:
    """Before the measuring, which takes minutes."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError as error:
        raise OverhearError(f"cannot write to {folder}: {error.strerror}") from error


def draw(curves: Curves, folder: Path) -> list[Path]:
    figures = {folder / "stills-quality.png": _quality(curves), folder / "stills-lead.png": _leads(curves)}
    for path, figure in figures.items():
        try:
            figure.savefig(path, dpi=110)
        except OSError as error:
            raise OverhearError(f"cannot write {path}: {error.strerror}") from error
    return list(figures)


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    rows, columns = -(-count // _COLUMNS), min(count, _COLUMNS)
    figure = Figure((4.2 * columns, 3.4 * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def _label(axes: Axes, title: str, quantity: str, curves: Curves) -> None:
    rates = [point.bpp for point in next(iter(curves.values()))[JPEG_2000]]
    axes.set(xscale="log", xlabel="bits on air per pixel", ylabel=quantity)
    axes.set_title(title, parse_math=False)
    axes.set_xticks(rates, [f"{rate:.2g}" for rate in rates])
    axes.minorticks_off()
    axes.grid(alpha=0.3)


def _quality(curves: Curves) -> Figure:
    figure, panels = _panels(len(curves))
    for axes, (name, methods) in zip(panels, curves.items(), strict=True):
        for method, points in methods.items():
            axes.plot([p.bpp for p in points], [p.psnr for p in points], _STYLES[method], label=method)
        _label(axes, name, "luma PSNR, dB", curves)
    panels[0].legend()
    return figure


def _leads(curves: Curves) -> Figure:
    figure, panels = _panels(3)
    for axes, method in zip(panels, (ALONE, CENTRAL, JPEG_2000), strict=True):
        for name, methods in curves.items():
            rows = margins(methods)
            leads = [row[OVERHEARD].psnr - row[method].psnr for row in rows]
            axes.plot([row[OVERHEARD].bpp for row in rows], leads, "o-", label=name.replace("$", r"\$"))
        axes.axhline(0, color="black", linewidth=0.8)
        _label(axes, f"Lead over {method}", "dB", curves)
    panels[0].legend()
    return figure

"""The results as rows and tables."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table

from overhear.bench.stills import codecs, cost
from overhear.bench.stills.quality import ALONE, CENTRAL, JPEG_2000, OVERHEARD, STAGES, QualityPoint, margins

_RIVALS = {"alone": ALONE, "centralised": CENTRAL, "jpeg_2000": JPEG_2000}


def quality_rows(curves: Mapping[str, Sequence[QualityPoint]]) -> list[dict[str, float]]:
    """For each rate, what overhearing reached, and its lead in dB over each other method at equal bytes."""
    rows = []
    for points in margins(curves):
        own = points[OVERHEARD]
        row = own._asdict()
        for key, method in _RIVALS.items():
            row[f"over_{key}"] = own.psnr - points[method].psnr
            row[f"rgb_over_{key}"] = own.rgb_psnr - points[method].rgb_psnr
        rows.append({key: round(value, 4) for key, value in row.items()})
    return rows


def show(results: Mapping[str, Any], console: Console) -> None:
    def table(title: str, columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        made = Table(box=box.SIMPLE_HEAD, pad_edge=False)
        for index, column in enumerate(columns):
            made.add_column(column, justify="right" if index else "left", overflow="fold")
        for row in rows:
            made.add_row(*row)
        console.print(title, style="bold")
        console.print(made)

    if "quality" in results:
        title = f"Luma PSNR after {STAGES} stages, and its lead in dB at equal bytes on air (RGB in brackets)"
        table(title, ("set", "bpp", "dB", *_RIVALS.values()), _quality_cells(results["quality"]))
        console.print(f"Plots: {', '.join(results['plots'])}\n")
    if "cost" in results:
        table(
            "A camera's CPU seconds for each stage of {}×{}, and its peak memory".format(*cost.SIZE),
            ("set", "camera", *(f"stage {n + 1}" for n in range(STAGES)), "MB"),
            (
                (name, str(camera), *(f"{s:.2f}" for s in each["cpu_s"]), f"{each['peak_mb']:.0f}")
                for name, cameras in results["cost"].items()
                for camera, each in enumerate(cameras, 1)
            ),
        )
    if "codecs" in results:
        table(
            f"Candidates for the layers: luma PSNR at {codecs.BPP} bpp",
            ("codec", "picture", "residual", "CPU s/megapixel"),
            ((name, *(f"{value:.2f}" for value in row.values())) for name, row in results["codecs"].items()),
        )
    if "gaussian" in results:
        table(
            f"Unit Gaussians with ρ = {results['gaussian']['rho']:g}, taking turns",
            ("stage", "sum rate", "distortion X", "distortion Y", "Wagner's least rate"),
            (
                (f"{index + 1} ({'XY'[index % 2]})", *(f"{value:.6g}" for value in stage.values()))
                for index, stage in enumerate(results["gaussian"]["stages"])
            ),
        )


def _quality_cells(found: Mapping[str, Sequence[Mapping[str, float]]]) -> Iterable[Sequence[str]]:
    def leads(rows: Sequence[Mapping[str, float]]) -> list[str]:
        means = {key: np.mean([row[key] for row in rows]) for key in rows[0]}
        return [f"{means[f'over_{key}']:+.2f} ({means[f'rgb_over_{key}']:+.2f})" for key in _RIVALS]

    for name, rows in found.items():
        for row in rows:
            yield name if row is rows[0] else "", f"{row['bpp']:.3f}", f"{row['psnr']:.2f}", *leads([row])
        yield "", "mean", "", *leads(rows)

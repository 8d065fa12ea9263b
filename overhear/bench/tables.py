"""Shows a benchmark's results."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from rich import box
from rich.console import Console
from rich.table import Table

Row: TypeAlias = dict[str, float | str | None]

_WORDS = {
    "kbit_s": "kbit/s",
    "_db": " dB",
    "_mb": " MB",
    "percent": "%",
    "psnr": "PSNR",
    "ssim": "SSIM",
    "cpu": "CPU",
    "qp": "QP",
    "_": " ",
}


def print_tables(heading: str, tables: Mapping[str, Sequence[Row]], titles: Mapping[str, str]) -> None:
    console = Console(highlight=False, markup=False)
    console.print(f"{heading}\n")
    for name, rows in tables.items():
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
        for column, value in rows[0].items():
            for word, shown in _WORDS.items():
                column = column.replace(word, shown)
            table.add_column(column, justify="left" if isinstance(value, str) else "right", overflow="fold")
        for row in rows:
            table.add_row(*(_text(value, column) for column, value in row.items()))
        console.print(titles[name], style="bold")
        console.print(table)


def _text(value: float | str | None, column: str) -> str:
    if isinstance(value, float) and column == "ssim":
        return f"{value:.4f}"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.2f}"
    return "–" if value is None else str(value)

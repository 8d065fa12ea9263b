import json
from typing import Annotated

import typer
from rich import box
from rich.console import Console
from rich.table import Table

from overhear.bench.network.study import studies


def bench_network(
    runs: Annotated[int, typer.Option(min=1, max=1000, help="Seeded random fields for each figure.")] = 100,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Repeat the common sensed area paper's cluster and multi-hop studies with Overhear's planners."""
    if as_json:
        found = {s.name: [dict(zip(s.columns, row, strict=True)) for row in s.rows] for s in studies(runs)}
        print(json.dumps(found, indent=2))
        return
    console = Console(highlight=False, markup=False)
    for study in studies(runs):
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
        for column in study.columns:
            table.add_column(column.replace("_", " "), justify="right")
        for row in study.rows:
            table.add_row(*(f"{value:.2f}" if isinstance(value, float) else str(value) for value in row))
        console.print(study.title, style="bold")
        console.print(table)

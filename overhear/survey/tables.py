"""A survey's report for the terminal."""

from rich.console import Console
from rich.table import Table
from rich.text import Text

from overhear.survey.report import AirCost, SurveyReport

_MATRIX_COLUMNS = 12


def print_report(report: SurveyReport, console: Console) -> None:
    for table in (*_overlap(report), _plan(report), _air(report)):
        console.print(table)
        console.print()
    console.print(Text(report.verdict, "bold"))


def _table(*left: str, right: tuple[str, ...] = ()) -> Table:
    table = Table(box=None, pad_edge=False)
    for heading in left:
        table.add_column(heading, overflow="fold")
    for heading in right:
        table.add_column(heading, justify="right", no_wrap=True)
    return table


def _overlap(report: SurveyReport) -> list[Table]:
    tables, count = [], len(report.positions)
    for start in range(0, count, _MATRIX_COLUMNS):
        columns = range(start, min(start + _MATRIX_COLUMNS, count))
        tables.append(table := _table("Overlap, %", right=tuple(str(column + 1) for column in columns)))
        for row, each in enumerate(report.positions):
            cells = ("·" if column == row else f"{100 * each.overlap[column]:.0f}" for column in columns)
            table.add_row(Text(f"{row + 1} {each.name}"), *cells)
    return tables


def _plan(report: SurveyReport) -> Table:
    route = ["Next hop"] * report.relayed
    table = _table("Group", "Sends in turn", "Size", "Predicts from", *route, right=("Saves",))
    by_name = {each.name: each for each in report.positions}
    for number, group in enumerate(report.groups, 1):
        for each in map(by_name.__getitem__, group):
            table.add_row(
                str(number),
                Text(each.name),
                f"{each.width}×{each.height}",
                Text(each.reference or "–"),
                *[Text(next(iter(each.route), "base"))] * report.relayed,
                _saving(each.air),
            )
    return table


def _air(report: SurveyReport) -> Table:
    relaying = ["Relays only"] * report.relayed
    table = _table("Air", right=("Each alone", *relaying, "Overhearing", "Saved"))
    for title, unit, per_unit, air in report.rows():
        sizes = air if report.relayed else (air.alone, air.with_adapters)
        table.add_row(f"{title}, {unit}", *(f"{size / per_unit:,.1f}" for size in sizes), _saving(air))
    return table


def _saving(air: AirCost) -> str:
    return f"{round(100 * air.saving)}%"

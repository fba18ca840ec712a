"""A result on the terminal."""

from typing import Literal

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from trafolab.report.values import cell, heading, is_numeric
from trafolab.results.result import Columns, Result, rows_of

_MOST_NOTES = 4
_WIDEST_PROSE = 100


def print_result(result: Result) -> None:
    """The conclusion, the findings, the short tables, then the first warnings and assumptions."""
    console = Console(highlight=False)
    console.print(Text(result._heading, "bold"))
    if not result._fills_screen:
        console.print(Text(f"{result._opening}\n"), width=min(console.width, _WIDEST_PROSE))
    console.print(_grid([(label, text, "bold") for label, text in result._findings()]))
    for caption, columns in ({} if result._fills_screen else result._highlights()).items():
        print_table(caption, columns)
    notes = []
    for label, texts, style in (
        ("Warning", result.warnings, "yellow"),
        ("Assumed", result.assumptions, "dim"),
    ):
        notes += [(label, text, style) for text in texts[:_MOST_NOTES]]
        if len(texts) > _MOST_NOTES:
            notes.append((label, f"{len(texts) - _MOST_NOTES} more; --json lists them all.", style))
    if notes:
        console.print()
        console.print(_grid(notes))


def print_table(caption: str, columns: Columns) -> None:
    rows = rows_of(columns)
    if not rows:
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name, values in zip(columns, zip(*rows, strict=True), strict=True):
        side: Literal["left", "right"] = "right" if is_numeric(name, values) else "left"
        table.add_column(Text(heading(name)), justify=side, overflow="fold")
    for row in rows:
        table.add_row(*(Text(cell(name, value)) for name, value in zip(columns, row, strict=True)))
    console = Console(highlight=False)
    console.print(Text(f"\n{caption}", "bold"))
    console.print(table)


def _grid(rows: list[tuple[str, str, str]]) -> Table:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(no_wrap=True)
    grid.add_column(overflow="fold")
    for label, text, style in rows:
        grid.add_row(Text(label, style), Text(text))
    return grid

"""Print results for people."""

from collections.abc import Mapping, Sequence
from typing import Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_LONGEST_TABLE = 30


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    if isinstance(value, list):
        return ", ".join(map(_cell, value)) or "-"
    return "-" if value is None else str(value)


def print_verdict(sentences: Sequence[str]) -> None:
    typer.echo("\n".join(["Verdict", *(f"  {sentence}" for sentence in sentences), ""]))


def print_table(rows: Sequence[Mapping[str, Any]], title: str | None = None) -> None:
    if not rows:
        return
    table = Table(*rows[0], box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in rows:
        table.add_row(*(Text(_cell(row.get(key))) for key in rows[0]))
    typer.echo(f"\n{title}\n" if title else "", nl=False)
    Console(width=200).print(table)


def print_values(values: Mapping[str, Any], indent: str = "") -> None:
    """Plain values first, then any tables and groups among them."""
    tables = {
        k: v for k, v in values.items() if isinstance(v, list) and v and isinstance(v[0], dict)
    }
    groups = {k: v for k, v in values.items() if isinstance(v, dict)}
    for key, value in values.items():
        if key not in tables and key not in groups:
            typer.echo(f"{indent}{key:<20} {_cell(value)}")
    for key, group in groups.items():
        typer.echo(f"{indent}{key}")
        print_values(group, indent + "  ")
    for key, rows in tables.items():
        cut = f" (the first {_LONGEST_TABLE} of {len(rows)})" if len(rows) > _LONGEST_TABLE else ""
        print_table(rows[:_LONGEST_TABLE], key + cut)

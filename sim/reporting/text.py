"""Laying out a result's wording as plain text and as HTML."""

import html
import io
from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from rcpsim.sim.reporting.display import TextTable, printable

_LONGEST_DETAIL = 60
_RULE_UNDER_HEADING = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)


def as_text(parts: Iterable[TextTable | str], width: int = 80) -> str:
    """Tables and paragraphs, fitted to `width` columns. Nothing in them is taken as markup."""
    stream = io.StringIO()
    console = Console(file=stream, width=width, color_system=None, force_jupyter=False)
    for part in parts:
        if isinstance(part, str):
            console.print(Text(printable(part)))
        elif part.detail and len(part.rows) > _LONGEST_DETAIL:
            where = "they are in the JSON output and the report"
            console.print(Text(f"{printable(part.title)}: {len(part.rows):,} rows; {where}."))
        else:
            console.print(Text(printable(part.title)))
            for table in _fitting(part, width):
                console.print(table)
        console.print()
    return "\n".join(line.rstrip() for line in stream.getvalue().rstrip().split("\n"))


def _fitting(table: TextTable, width: int) -> Iterable[Table]:
    """The table, in several with the same names if its numbers don't fit side by side."""
    headings = [printable(heading) for heading in table.columns]
    cells = list(zip(*table.rows, strict=True)) or [()] * len(headings)
    widest = [
        max(map(len, [*heading.split(), *column]), default=0)
        for heading, column in zip(headings, cells, strict=True)
    ]
    names = list(range(table.names))
    room = width - sum(min(widest[at], 16) + 2 for at in names)
    groups: list[list[int]] = [[]]
    for at in range(table.names, len(headings)):
        if groups[-1] and sum(widest[other] + 2 for other in [*groups[-1], at]) - 2 > room:
            groups.append([])
        groups[-1].append(at)
    for group in groups:
        laid_out = Table(
            box=_RULE_UNDER_HEADING, show_edge=False, pad_edge=False, collapse_padding=True
        )
        for at in names:
            laid_out.add_column(Text(headings[at]), overflow="fold")
        for at in group:
            laid_out.add_column(Text(headings[at]), justify="right", width=widest[at])
        for row in zip(*(cells[at] for at in names + group), strict=True):
            laid_out.add_row(*map(Text, row))
        yield laid_out


def as_html(parts: Iterable[TextTable | str]) -> str:
    """Tables and paragraphs as HTML, with all text escaped."""
    return "\n".join(
        f"<p>{_escaped(part)}</p>" if isinstance(part, str) else _html_table(part) for part in parts
    )


def _escaped(text: str) -> str:
    # Notebooks typeset what lies between two dollar signs, unless they are in separate elements.
    return html.escape(printable(text)).replace("$", "<span>$</span>")


def _html_table(table: TextTable) -> str:
    def row(tag: str, cells: Iterable[str]) -> str:
        sides = ("left" if at < table.names else "right" for at in range(len(table.columns)))
        return "".join(
            f'<{tag} style="text-align:{side}">{_escaped(cell)}</{tag}>'
            for side, cell in zip(sides, cells, strict=True)
        )

    body = "".join(f"<tr>{row('td', cells)}</tr>" for cells in table.rows)
    laid_out = f"<thead><tr>{row('th', table.columns)}</tr></thead><tbody>{body}</tbody></table>"
    title = _escaped(table.title)
    if table.detail and len(table.rows) > _LONGEST_DETAIL:
        summary = f"<summary>{title} ({len(table.rows):,} rows)</summary>"
        return f"<details>{summary}<table>{laid_out}</details>"
    return f"<table><caption>{title}</caption>{laid_out}"

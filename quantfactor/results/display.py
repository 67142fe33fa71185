"""A result's summary, as text and as HTML for a notebook."""

import math
from collections.abc import Iterable
from html import escape
from itertools import cycle
from typing import Any

# A paragraph, or a table as rows of text with the header first. None and empty text are skipped.
SummaryPart = str | list[list[str]] | None

_MOST_HTML_ROWS = 60


def figures(values: Iterable[float], *formats: str) -> list[str]:
    """Format each value, taking the `formats` in turn. NaN becomes an empty string."""
    return ["" if math.isnan(value) else format(value, own) for value, own in zip(values, cycle(formats))]


def statistics_table(rows: Iterable[tuple[Any, ...]]) -> list[list[str]]:
    """Rows of `Statistic` as a table of a summary."""
    table = [["", "estimate", "std error", "statistic", "p", "method"]]
    for name, term, *numbers, method in rows:
        table.append([f"{name} {term or ''}".rstrip(), *figures(numbers, ".5f", ".5f", ".2f", ".3f"), method or ""])
    return table


def as_text(title: str, parts: Iterable[SummaryPart]) -> str:
    return "\n\n".join([title, *(part if isinstance(part, str) else _aligned(part) for part in parts if part)])


def as_html(title: str, parts: Iterable[SummaryPart]) -> str:
    """Plain HTML, which takes the notebook's own style."""
    body = [_paragraph(part) if isinstance(part, str) else _html_table(part) for part in parts if part]
    return f"<p><b>{escape(title)}</b></p>{''.join(body)}"


def _aligned(table: list[list[str]]) -> str:
    """The first column is aligned to the left, and the others to the right."""
    first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
    return "\n".join("  ".join([label.ljust(first), *map(str.rjust, rest, widths)]).rstrip() for label, *rest in table)


def _paragraph(text: str) -> str:
    return "<p>" + escape(text).replace("\n", "<br>") + "</p>"


def _html_table(table: list[list[str]]) -> str:
    header, *rows = table
    head = "".join(f"<th>{escape(name)}</th>" for name in header)
    body = "".join(f"<tr>{''.join(f'<td>{escape(text)}</td>' for text in row)}</tr>" for row in rows[:_MOST_HTML_ROWS])
    note = _paragraph(f"The first {_MOST_HTML_ROWS} of {len(rows):,} rows.") if len(rows) > _MOST_HTML_ROWS else ""
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{note}"

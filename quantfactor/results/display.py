"""How a result shows itself in a notebook."""

import math
from html import escape

import polars as pl

_MOST_ROWS = 60


def html_table(title: str, rows: pl.DataFrame, note: str | None = None) -> str:
    """Plain HTML, which takes the notebook's own style. A column with no value is left out."""
    cells = {name: [_text(value) for value in rows[name].head(_MOST_ROWS)] for name in rows.columns}
    cells = {name: own for name, own in cells.items() if any(own)}
    head = "".join(f"<th>{escape(name)}</th>" for name in cells)
    body = "".join(
        f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>" for row in zip(*cells.values(), strict=True)
    )
    cut = f"The first {_MOST_ROWS} of {len(rows):,} rows." if len(rows) > _MOST_ROWS else None
    notes = "".join(f"<p>{escape(each)}</p>" for each in (cut, note) if each)
    return f"<p><b>{escape(title)}</b></p><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{notes}"


def _text(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.4g}"
    return "" if value is None else str(value)

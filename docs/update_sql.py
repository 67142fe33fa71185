"""Rewrites the last section of sql.md from the comments of the public tables: `python docs/update_sql.py`."""

from pathlib import Path

from quantfactor.schemas.table import SqlTable
from quantfactor.schemas.tables import TABLES

PAGE = Path(__file__).with_name("sql.md")
COMMAND = "python docs/update_sql.py"
MARK = f"<!-- What follows is generated. Change the comments in schemas/, then run: {COMMAND} -->"


def updated(page: str) -> str:
    written, _ = page.split(MARK)
    index = ", ".join(f"[`{name}`](#{name})" for name in TABLES)
    return written + "\n\n".join([MARK, f"{index}.", *(_section(name, table) for name, table in TABLES.items())]) + "\n"


def _section(name: str, table: SqlTable) -> str:
    key = f" Key: {', '.join(f'`{column}`' for column in table.key)}." if table.key else ""
    rows = [f"| `{column.name}` | {column.kind} | {_plain(column.comment)} |" for column in table.columns]
    heading = [f"### {name}", "", _plain(table.comment) + key, "", "| column | type | meaning |", "|---|---|---|"]
    return "\n".join(heading + rows)


def _plain(text: str) -> str:
    return text.translate({ord(sign): f"\\{sign}" for sign in "|*<"})


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text(encoding="utf-8")), encoding="utf-8", newline="\n")
